"""A shift for every view, by projection matching from coarse to fine."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.motion.consistency import Turn
from opt_scope.processing.motion.matching import Matching
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.motion.plausible import believed
from opt_scope.processing.motion.resampling import shifted
from opt_scope.processing.motion.signatures import Reducer
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality.examination import examine

_CYCLES = (4, 8, 16, 32, 64)  # across the frame, at each level
_ROUNDS = 6
_NEGLIGIBLE_PX = 0.01
_IDEAL_OPTICS = 0.015  # the most that blur and shadows explain of the detail, if they are to mimic no motion
_SHADOWED = 0.1  # the scatter of the views' sums, from which only fine detail is matched
_SLOW_HARMONICS = 5  # of the turn. A shadow mimics motion in these
_SHADOW_REACH = 0.006  # the most that it has been seen to mimic, with a margin, as a share of the frame's width


def match_views(views: Projections) -> Motion:
    turn, coarse, steady = Turn(views.geometry.angle_deg), views.coarse, views.geometry
    if not turn.closed:
        raise UnsuitableError(
            "motion-arc", "Matching views needs half a turn without wide gaps. Scan a whole turn, or use beads."
        )
    shadowed = mass_scatter(coarse) > _SHADOWED
    found = _match(turn, _relief(coarse), steady, _CYCLES[1:]) if shadowed else _match(turn, coarse, steady, _CYCLES)
    shifts = np.column_stack([found.du_px - steady.du_px, found.dv_px - steady.dv_px])
    if shadowed:
        slow = _slow_part(shifts, steady.angle_deg)
        shifts -= slow * (slow.std(axis=0) < _SHADOW_REACH * views.frames.shape[2])
    plausible, doubt_px = believed(shifts, steady.angle_deg)
    if shadowed or np.std(plausible - shifts) < _NEGLIGIBLE_PX or examine(views, found).optics() > _IDEAL_OPTICS**2:
        shifts = plausible
    geometry = replace(
        steady if shadowed else found, du_px=steady.du_px + shifts[:, 0], dv_px=steady.dv_px + shifts[:, 1]
    )
    return Motion("markerless", geometry, shadowed=shadowed, unchecked_px=doubt_px)


def apparent_motion_px(views: Projections, coarse: Binned) -> float:
    """The quick test: how far one coarse step finds the views shifted, beyond noise and shadows."""
    turn = Turn(views.geometry.angle_deg)
    if not turn.closed:
        return 0.0
    scatter = mass_scatter(coarse)
    matching = Matching(turn, Reducer(_relief(coarse) if scatter > _SHADOWED else coarse, 16), views.geometry)
    shifts = matching.step()[:, :2]
    fast = shifts - _slow_part(shifts, views.geometry.angle_deg)
    width = views.frames.shape[2]
    mimicked = width * scatter
    noise = 2 * matching.noise_px()
    beyond = np.maximum(shifts.std(axis=0) - 0.1 * mimicked, fast.std(axis=0) - 0.004 * mimicked) - noise
    return float(np.linalg.norm(np.maximum(beyond, 0)))


def match_offset(views: Projections, geometry: Geometry) -> Geometry:
    """Another channel's poses, moved across the axis to suit this one. A filter can shift the picture."""
    turn, coarse = Turn(geometry.angle_deg), views.coarse
    if not turn.closed or mass_scatter(coarse) > _SHADOWED:
        return geometry
    for cycles in (8, 16, 32, 32):
        geometry = shifted(geometry, Matching(turn, Reducer(coarse, cycles), geometry).offset_px(), 0.0)
    return geometry


def mass_scatter(coarse: Binned) -> float:
    """How much the views' sums differ, as a share of their size. Shadows raise it, and motion does not."""
    sums = coarse.stack.sum(axis=(1, 2), dtype=float)
    size = np.abs(coarse.stack[:: max(len(sums) // 16, 1)]).sum(axis=(1, 2), dtype=float).mean()
    return float(sums.std() / (size or 1))


def _match(turn: Turn, coarse: Binned, geometry: Geometry, levels: tuple[int, ...]) -> Geometry:
    for cycles in levels:
        reducer = Reducer(coarse, cycles)
        for _ in range(_ROUNDS):
            limit = np.array([reducer.period_px / 2, reducer.period_px / 2, 1.0])
            across, along, roll = np.clip(Matching(turn, reducer, geometry).step(), -limit, limit).T
            geometry = replace(shifted(geometry, across, along), roll_deg=geometry.roll_deg + roll)
            if np.sqrt(np.mean(across**2 + along**2)) < 0.004 * reducer.period_px:
                break
        if reducer.cycles < cycles:
            break
    return geometry


def _relief(coarse: Binned) -> Binned:
    """The fine detail of the views' logarithms, in which a shadow counts for little."""
    floor = float(np.quantile(np.abs(coarse.stack[:: max(len(coarse.stack) // 16, 1)]), 0.9)) / 2 or 1.0
    logs = np.log1p(np.maximum(ndimage.gaussian_filter(coarse.stack, (0, 0.7, 0.7), mode="nearest"), 0) / floor)
    logs -= ndimage.gaussian_filter(logs, (0, 2, 2), mode="nearest")
    return coarse.with_data(logs)


def _slow_part(shifts: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    phases = np.outer(np.radians(angles_deg), np.arange(_SLOW_HARMONICS + 1))
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    return waves @ np.linalg.lstsq(waves, shifts, rcond=0.05)[0]
