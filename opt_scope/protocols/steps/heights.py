"""The lift's positions at which overlapping frames cover a tall specimen."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import ScanError
from opt_scope.findings import Action
from opt_scope.protocols.model import MAX_HEIGHTS, Heights
from opt_scope.protocols.steps.sighting import Viewer

_END_ROWS = 3  # an outline that comes this near to the frame's top or bottom goes on beyond it


def plan_heights(viewer: Viewer, plan: Heights) -> tuple[float, ...]:
    """Top first, and it leaves the lift there. Toward `out_um` the specimen rises, and so shows its lower parts."""
    imager, rig = viewer.imager, viewer.imager.rig
    start_um, pixel_um = imager.positions.lift_um, imager.pixel_size_um
    assert rig.lift and rig.file.lift and pixel_um and start_um is not None
    rows, (low, high) = rig.camera.shape()[0], rig.lift.mechanics.limits[0]
    step_um = round(rows * (1 - plan.overlap)) * pixel_um * (1 if rig.file.lift.out_um > start_um else -1)
    if plan.count:
        lifts_um = (start_um + step_um * np.arange(plan.count)).tolist()
        if not low <= lifts_um[-1] <= high:
            raise ScanError(
                f"{plan.count} heights would take the lift to {lifts_um[-1]:.0f} µm, beyond its limits. Ask for fewer."
            )
        return tuple(lifts_um)
    first = _covered(viewer, start_um)
    above, below = (_onward(viewer, start_um, first, way * step_um) for way in (-1, 1))
    lifts_um = [*above[::-1], start_um, *below][:MAX_HEIGHTS]
    imager.go_to(replace(imager.positions, lift_um=lifts_um[0]))
    return tuple(lifts_um)


def _onward(viewer: Viewer, lift_um: float, covered: np.ndarray, step_um: float) -> list[float]:
    """While a further frame shows more of the specimen than its overlap does. The camera may be either way up."""
    imager = viewer.imager
    assert imager.rig.lift and imager.pixel_size_um
    found: list[float] = []
    while len(found) < MAX_HEIGHTS and (covered[:_END_ROWS].any() or covered[-_END_ROWS:].any()):
        next_um = float(np.clip(lift_um + step_um, *imager.rig.lift.mechanics.limits[0]))
        moved_px = abs(next_um - lift_um) / imager.pixel_size_um
        if moved_px < _END_ROWS:
            if covered[:_END_ROWS].any() and covered[-_END_ROWS:].any():
                statement = "The lift is at its limit, and the specimen goes on beyond the frame."
                imager.announce(Code.LIFT_LIMIT.finding(statement, Action("Mount it lower or higher.")))
            break
        covered = _covered(viewer, next_um)
        if covered.sum() <= len(covered) - moved_px:
            break
        found.append(lift_um := next_um)
    return found


def _covered(viewer: Viewer, lift_um: float) -> np.ndarray:
    """The rows that show some of the specimen."""
    viewer.imager.go_to(replace(viewer.imager.positions, lift_um=lift_um))
    sighting = viewer.look(0)
    return sighting.outline.mask.max(axis=1) if sighting.outline else np.zeros(len(sighting.frame), bool)
