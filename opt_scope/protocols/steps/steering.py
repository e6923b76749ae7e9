"""Moving the specimen toward the axis, with each kind of XY stage.

A motorised stage is never trusted to go the way that its axes are named: a small test move shows its scale and
direction first.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.devices.rig import Rig
from opt_scope.errors import ScanError
from opt_scope.findings import Action
from opt_scope.protocols.events import Centring
from opt_scope.protocols.steps.sighting import Sighting, Viewer, across

# Makes one correction, from the offsets at 0° and 90°.
Steer = Callable[[Centring], None]

_TEST_MOVE = 0.04  # of the frame's width
_BLIND_TEST_UM = 50.0  # where the pixel size is unknown
_LEAST_SHIFT_PX = 1.5
_DIRECTIONS = {"+x": (1, 0), "-x": (-1, 0), "+y": (0, 1), "-y": (0, -1)}


def steering(viewer: Viewer, sightings: Sequence[Sighting]) -> tuple[Steer, float]:
    """How to steer this rig's stage, and the offset in pixels below which that is not worth it."""
    rig = viewer.imager.rig
    assert rig.xy and rig.file.xy
    if rig.xy.device.manual:
        return lambda centring: _ask(viewer, centring), max(1.0, sightings[0].frame.shape[1] / 200)
    size_px, pixel_size_um = max(_TEST_MOVE * sightings[0].frame.shape[1], 5), viewer.imager.pixel_size_um
    angles_deg, px_per_um = try_moves(viewer, sightings, size_px * pixel_size_um if pixel_size_um else _BLIND_TEST_UM)
    if rig.file.xy.mounted == "on-rotor":
        px_per_um = np.linalg.solve(across(angles_deg), px_per_um)
        scales = np.linalg.svd(px_per_um, compute_uv=False)
        if scales[1] < 0.3 * scales[0]:
            raise ScanError(
                "The XY stage moves the specimen along one line only, so it was left where it was. Check both of "
                'its axes. If it lies beneath the rotation stage, set xy.mounted = "under-rotor" in the rig file.'
            )
        scale, steer = float(scales.mean()), lambda centring: _move_on_rotor(viewer, px_per_um, centring)
    else:
        sideways = px_per_um.mean(axis=0)
        scale = float(np.linalg.norm(sideways))
        if turns_with_specimen(px_per_um):
            raise ScanError('The XY stage turns with the specimen. Set xy.mounted = "on-rotor" in the rig file.')
        steer = lambda centring: _follow_orbit(viewer, sideways, centring)  # noqa: E731
    _compare_scale(viewer, scale)
    rig.picture_axes[:] = (px_per_um / scale).tolist()
    return steer, max(0.1, rig.xy.device.step * scale)


def along_picture(rig: Rig, angle_deg: float) -> np.ndarray:
    """(2, stage axis): the XY stage's moves that take the specimen 1 µm to the right, and 1 µm toward the camera.

    Until set-up or a centring has measured its axes, x is taken to lead right at 0°, and y at 90°.
    """
    assert rig.file.xy
    axes = np.array(rig.picture_axes or rig.file.xy.picture_axes or np.eye(2))
    if rig.file.xy.mounted == "under-rotor":
        right = axes[0] / np.linalg.norm(axes[0])
        return np.array([right, _nearer(right, rig.file.xy.toward_camera or "+y")])
    sign = 1 if rig.file.rotation.near_side_moves == "right" else -1
    moves = np.linalg.solve(axes, across([angle_deg, angle_deg + 90 * sign]).T).T
    return moves / np.linalg.norm(moves, axis=1, keepdims=True)


def _nearer(right_um: np.ndarray, toward_camera: str) -> np.ndarray:
    square_um = np.array([-right_um[1], right_um[0]])
    return -square_um if square_um @ _DIRECTIONS[toward_camera] < 0 else square_um


def turns_with_specimen(px_per_um: np.ndarray) -> bool:
    """Whether the stage's moves show differently at the two angles of `try_moves`."""
    return bool(np.linalg.norm(px_per_um[0] - px_per_um[1]) > 0.4 * np.linalg.norm(px_per_um.mean(axis=0)))


def try_moves(viewer: Viewer, sightings: Sequence[Sighting], size_um: float) -> tuple[list[float], np.ndarray]:
    """Two angles, and (angle, stage axis): how far the picture moves at each, in pixels per µm."""
    imager = viewer.imager
    stage, home = imager.rig.xy, imager.positions
    assert stage and home.xy_um
    seen = [sighting for sighting in sightings if sighting.outline]
    pair = max(itertools.combinations(seen, 2), key=_worth)
    size_um = max(size_um, 4 * stage.device.step)
    room = [high - at >= at - low for at, (low, high) in zip(home.xy_um, stage.mechanics.limits, strict=True)]
    steps_um = np.diag(np.where(room, size_um, -size_um))
    shifts_px = np.zeros((2, 2))
    for row, sighting in enumerate(pair):
        imager.go_to(home)
        before = viewer.look(sighting.angle_deg)  # afresh, since lost steps or a drift would pass for the stage's move
        for axis, step_um in enumerate(steps_um):
            imager.positions = replace(home, xy_um=tuple(step_um + home.xy_um))
            stage.move_to(*(step_um + home.xy_um))
            after = viewer.look(before.angle_deg)
            shift = after.outline.shift_from(before.outline) if after.outline and before.outline else None
            shifts_px[row, axis] = np.nan if shift is None else shift
    imager.go_to(home)
    if not np.abs(shifts_px).max() >= _LEAST_SHIFT_PX:
        raise ScanError(
            f"Nothing in the picture followed a test move of {size_um:.0f} µm, so the stage was left where it was. "
            "Either there is no specimen in view, only dust, or the XY stage does not move. Check both."
        )
    return [sighting.angle_deg for sighting in pair], shifts_px / np.diag(steps_um)


def _worth(pair: tuple[Sighting, Sighting]) -> float:
    """Test moves show best at right angles, and with much of the specimen in view."""
    area = min(int(sighting.outline.mask.sum()) for sighting in pair if sighting.outline)
    return abs(float(np.linalg.det(across([sighting.angle_deg for sighting in pair])))) * area


def _compare_scale(viewer: Viewer, px_per_um: float) -> None:
    stated_um = viewer.imager.pixel_size_um
    if stated_um and not 0.85 < stated_um * px_per_um < 1.15:
        statement = (
            f"By the XY stage a pixel is {1 / px_per_um:.3g} µm, but the rig says {stated_um:.3g} µm, and the voxel "
            "size comes from that."
        )
        remedy = Action("Check the zoom, and pixel_size_um and the stage's units in the rig file.")
        viewer.imager.announce(Code.PIXEL_SIZE.finding(statement, remedy))


def _move_on_rotor(viewer: Viewer, px_per_um: np.ndarray, centring: Centring) -> None:
    positions = viewer.imager.positions
    target_um = np.array(positions.xy_um) - np.linalg.solve(px_per_um, centring.offsets_px)
    viewer.imager.go_to(replace(positions, xy_um=tuple(target_um.tolist())))


def _follow_orbit(viewer: Viewer, sideways: np.ndarray, centring: Centring) -> None:
    """Cancel the orbit in every view (equation 1 of Cheddad et al. 2012), about the frame's middle."""
    imager, stage = viewer.imager, viewer.imager.rig.xy
    assert stage and imager.rig.file.xy
    right_um = sideways / (sideways @ sideways)  # the move that shifts the picture by one pixel
    x, y = centring.offsets_px
    orbit_um = np.array(imager.positions.orbit_um or np.zeros((2, 2))) - np.outer([x, y], right_um)
    if toward := imager.rig.file.xy.toward_camera:
        orbit_um -= imager.sign * np.outer([y, -x], _nearer(right_um, toward))
    middle_px = (centring.frames[0].shape[1] - 1) / 2
    centre_um = np.array(imager.positions.xy_um) + (middle_px - centring.axis_px) * right_um
    for side in (-1, 1):
        stage.check_limits(*(centre_um + side * np.linalg.norm(orbit_um, axis=0)))
    orbit = tuple(tuple(row) for row in orbit_um.tolist())
    imager.positions = replace(imager.positions, xy_um=tuple(centre_um.tolist()), orbit_um=orbit)


def _ask(viewer: Viewer, centring: Centring) -> None:
    for angle_deg, offset_px, request in zip((0, 90), centring.offsets_px, centring.advice(), strict=True):
        if abs(offset_px) >= 0.5:
            viewer.imager.turn_to(angle_deg)
            viewer.imager.ask(request)
