"""Bringing the specimen onto the axis: COM-AR (Cheddad et al. 2012, section II-A), closed through the XY stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError, ScanError
from opt_scope.findings import Action
from opt_scope.processing.alignment.axis import find_axis
from opt_scope.protocols.events import Centring
from opt_scope.protocols.steps.sighting import Sighting, Viewer, across, fit_orbit, wholly_seen
from opt_scope.protocols.steps.steering import steering
from opt_scope.storage.frames import ArrayFrames

_ROUNDS = 8
HARMLESS_OFFSET = 0.01  # of the frame's width: an offset that is left without a warning
_ZOOM_OUT = Action("Centre it at a lower zoom.")
_TOO_WIDE = Code.NOT_CENTRED.finding("The specimen is wider than the frame, so its centre cannot be found.", _ZOOM_OUT)


def centre(viewer: Viewer, point_px: Sequence[float] | None = None, move: bool = True) -> Centring:
    """Centre the specimen's centre of mass, or the point that now lies in these columns at 0° and at 90°.

    Without an XY stage, or without `move`, it only measures.
    """
    imager, rig = viewer.imager, viewer.imager.rig
    width = rig.camera.shape()[1]
    if point_px is not None and not all(0 <= column <= width - 1 for column in point_px):
        raise InputError(f"The point to centre lies outside the frame. Give two columns from 0 to {width - 1}.")
    first = viewer.survey()
    state = _measure(viewer, first, first, point_px, None)
    imager.announce(state)
    if not (rig.xy and rig.file.xy and rig.file.xy.centres and move):
        return replace(state, centred=_distance_px(state) <= HARMLESS_OFFSET * width)
    if point_px is None and _too_wide(first):
        imager.announce(_TOO_WIDE)
        return state
    return _steer_home(viewer, state, first, point_px)


def _steer_home(viewer: Viewer, state: Centring, first: list[Sighting], point_px: Sequence[float] | None) -> Centring:
    imager, rig, sightings = viewer.imager, viewer.imager.rig, first
    assert rig.xy and rig.file.xy
    harmless_px = HARMLESS_OFFSET * rig.camera.shape()[1]
    steer, tolerance_px = steering(viewer, sightings)
    axis_px = None
    for _ in range(_ROUNDS):
        if _distance_px(state) <= tolerance_px:
            break
        # Two views suffice once opposed views of the whole specimen have given the axis.
        if rig.file.xy.mounted == "on-rotor" and (point_px is not None or wholly_seen(sightings)):
            axis_px = state.axis_px
        before, positions = state, imager.positions
        steer(state)
        sightings = viewer.survey() if axis_px is None else viewer.survey((0, 90))
        state = _measure(viewer, sightings, first, point_px, axis_px)
        imager.announce(state)
        if point_px is None and _too_wide(sightings):
            imager.announce(_TOO_WIDE)
            return state
        if not rig.xy.device.manual and _distance_px(state) > 1.5 * _distance_px(before) + harmless_px:
            imager.go_to(positions)
            if wholly_seen(sightings):
                raise ScanError("A move took the specimen further from the axis, and was undone. Fix it more firmly.")
            state = before
            break
    centred = _distance_px(state) <= max(tolerance_px, harmless_px)
    if not centred:
        remedy = Action("Check the XY stage for play.") if wholly_seen(sightings) else _ZOOM_OUT
        statement = f"Centring left the specimen {_distance_px(state):.1f} px off the axis."
        imager.announce(Code.NOT_CENTRED.finding(statement, remedy))
    return replace(state, centred=centred)


def _too_wide(sightings: Sequence[Sighting]) -> bool:
    return any(sighting.outline and sighting.outline.spans_frame for sighting in sightings)


def _measure(
    viewer: Viewer, sightings: list[Sighting], first: list[Sighting], point_px: Sequence[float] | None,
    axis_px: float | None,
) -> Centring:  # fmt: skip
    if point_px is None:
        axis_px, offsets_px = fit_orbit(sightings, axis_px)
    else:
        axis_px = _axis_by_registration(sightings) if axis_px is None else axis_px
        shifts = [_shift(now, before) for now, before in zip(sightings[:2], first[:2], strict=True)]
        offsets_px = np.array(point_px) + shifts - axis_px
    pair = sightings[:2]
    return Centring(
        tuple(sighting.frame for sighting in pair),
        tuple(s.outline.mask if s.outline else np.zeros(s.frame.shape, bool) for s in pair),
        tuple((axis_px + across((0, 90)) @ offsets_px).tolist()),
        axis_px,
        viewer.imager.pixel_size_um,
        centred=False,
    )


def _axis_by_registration(sightings: Sequence[Sighting]) -> float:
    """A chosen point is often part of a specimen that overhangs the frame, whose outline says nothing of the axis."""
    signals = np.array([sighting.signal for sighting in sightings])
    axis = find_axis(ArrayFrames(signals), np.array([sighting.angle_deg for sighting in sightings], dtype=float))
    return (signals.shape[2] - 1) / 2 + axis.offset_px


def _shift(now: Sighting, before: Sighting) -> float:
    shift = now.outline.shift_from(before.outline) if now.outline and before.outline else None
    if shift is None:
        raise ScanError("The chosen point cannot be followed: no edge of the specimen is in view. Zoom out to centre.")
    return shift


def _distance_px(state: Centring) -> float:
    return float(np.abs(state.offsets_px).max())
