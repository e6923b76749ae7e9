"""Placing the focal plane halfway between the axis and the specimen's near side (Walls et al. 2005, figure 1).

The depth of field then covers the near half, and a full turn shows every part in focus once.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.devices.rig import Rig
from opt_scope.errors import InputError
from opt_scope.findings import Action
from opt_scope.protocols.steps.sighting import QUARTERS_DEG, Viewer

_PLANES = 9
_SWEEPS = 4
_PARALLAX_PX = 1.5  # how far the specimen's rim moves between the two views that tell near from far


def can_focus(rig: Rig) -> bool:
    return bool(rig.focus and not rig.focus.device.manual and rig.pixel_size_um)


def find_focus(viewer: Viewer) -> float:
    """Move the focus there, and return its position in µm, before any channel's offset."""
    imager = viewer.imager
    start_um, pixel_um = imager.positions.focus_um, imager.pixel_size_um
    if start_um is None or pixel_um is None or not can_focus(imager.rig):
        raise InputError("Focusing needs a motorised [focus] and the pixel size. Add them to the rig file.")
    outlines = [sighting.outline for sighting in viewer.survey((0, 90)) if sighting.outline]
    radius_px = float(np.mean([outline.mask.sum(axis=1).max() for outline in outlines])) / 2
    axis_um = _axis_plane(viewer, start_um, 2 * radius_px * pixel_um)
    if axis_um is None:
        imager.focus_at(start_um)
        statement = "No sharpest plane was found, so the focus was left as it was."
        imager.announce(Code.FOCUS_NOT_FOUND.finding(statement, Action("Check it in the live view.")))
        return start_um
    sides_um = _within_limits(viewer, axis_um + np.array([-0.5, 0.5]) * radius_px * pixel_um)
    step_deg = float(np.degrees(_PARALLAX_PX / radius_px))
    near_um = float(max(sides_um, key=lambda focus_um: imager.sign * _drift_px(viewer, focus_um, step_deg)))
    imager.focus_at(near_um)
    on_axis_um = axis_um + viewer.light.plan.focus_offset_um
    imager.positions = replace(imager.positions, axis_focus_um=on_axis_um, focus_nears=1 if near_um > axis_um else -1)
    return near_um


def _axis_plane(viewer: Viewer, centre_um: float, reach_um: float) -> float | None:
    """The sharpness of opposed views, summed, is symmetric about the plane of the axis wherever the detail lies."""
    for _ in range(_SWEEPS):
        planes_um = np.unique(_within_limits(viewer, centre_um + np.linspace(-reach_um, reach_um, _PLANES)))
        sharpness = np.zeros(len(planes_um))
        for angle_deg in filter(viewer.imager.can_turn_to, QUARTERS_DEG):
            viewer.imager.turn_to(angle_deg)
            for index, focus_um in enumerate(planes_um):
                viewer.imager.focus_at(focus_um)
                sharpness[index] += np.mean(_detail(viewer.signal()) ** 2)
        if np.ptp(sharpness) < 0.02 * sharpness.max():
            return None
        weights = np.maximum(sharpness - max(sharpness[0], sharpness[-1]), 0)
        if sharpness[weights > 0].size >= 3:
            return float(np.average(planes_um, weights=weights))
        centre_um = float(planes_um[sharpness.argmax()])
    return None


def _drift_px(viewer: Viewer, focus_um: float, step_deg: float) -> float:
    """How far the sharp detail moves right as the stage turns. It tells the near side, which no rig file states."""
    viewer.imager.focus_at(focus_um)
    moved = weight = 0.0
    for angle_deg in filter(lambda angle: viewer.imager.can_turn_to(angle + step_deg), QUARTERS_DEG):
        views = []
        for step in (0, step_deg):
            viewer.imager.turn_to(angle_deg + step)
            views.append(_detail(viewer.signal()))
        slope = np.gradient(views[0] + views[1], axis=1) / 2
        moved -= float(np.sum((views[1] - views[0]) * slope))
        weight += float(np.sum(slope**2))
    return moved / weight


def _detail(signal: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(signal, 1.0) - ndimage.gaussian_filter(signal, 2.0)


def _within_limits(viewer: Viewer, positions_um: np.ndarray) -> np.ndarray:
    assert viewer.imager.rig.focus
    low, high = viewer.imager.rig.focus.mechanics.limits[0]
    offset_um = viewer.light.plan.focus_offset_um
    return np.clip(positions_um, low - offset_um, high - offset_um)
