"""The axis of a half turn, where the refiner alone cannot be trusted: beside a vessel's walls, and under shadows."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.estimate import AxisEstimate
from opt_scope.processing.alignment.mirror import (
    SURE_MATCH,
    best_offset_px,
    facing_views,
    matches_by_column,
    symmetry,
    trial_rolls_deg,
)
from opt_scope.processing.alignment.pairs import opposed_pairs
from opt_scope.processing.binned import FINEST_SIGMA, Binned
from opt_scope.processing.fit.cross_validation import best_of, can_cross_validate
from opt_scope.processing.fit.parameters import shadowed_share
from opt_scope.processing.fit.refine import reach_px
from opt_scope.processing.fit.rule import STANDARD_ERRORS, stands_out
from opt_scope.robust import spread


def beside_walls(views: Binned, poses: Geometry, estimate: AxisEstimate) -> AxisEstimate:
    """One pair of views is little evidence. A vessel's walls mirror each other about the axis too, unless it is fixed.

    Where they put the axis elsewhere, and the views are predicted no worse for it, the uncertainty reaches there.
    """
    walls = symmetry(views, estimate.roll_deg)
    miss_px = abs(walls.offset_px - estimate.offset_px)
    if walls.match < SURE_MATCH or miss_px < reach_px(views) or not can_cross_validate(views):
        return estimate
    is_ruled_out = best_of(views, [Geometry.about_axis(poses.angle_deg, walls.offset_px, walls.roll_deg), poses])
    return estimate if is_ruled_out else replace(estimate, uncertainty_px=math.hypot(miss_px, estimate.uncertainty_px))


def under_shadows(views: Binned, angles_deg: np.ndarray, estimate: AxisEstimate) -> AxisEstimate:
    """Each end then shows another side of the specimen. That misleads all but the fine detail which both show."""
    columns = views.frames.shape[2]
    misled_px = shadowed_share(views.stack, angles_deg) * columns * views.factor / 4
    if misled_px < reach_px(views):
        return estimate
    unsure = AxisEstimate(estimate.offset_px, math.hypot(misled_px, estimate.uncertainty_px), basis=estimate.basis)
    if not opposed_pairs(angles_deg, 1):
        return unsure
    moving = facing_views(views, angles_deg).stack - views.stack.mean(axis=0)
    slopes = views.with_data(ndimage.gaussian_filter(np.gradient(moving, axis=2), (0, 1, 1)))
    curves = {roll_deg: matches_by_column(slopes, roll_deg) for roll_deg in trial_rolls_deg(views, FINEST_SIGMA)}
    chance = spread(curves[0][columns // 2 : -columns // 2]) + 1e-30
    roll_deg = max(curves, key=lambda roll_deg: curves[roll_deg].max())
    if not stands_out(curves[roll_deg].max() - curves[0].max(), chance**2):
        roll_deg = 0.0
    if not stands_out(curves[roll_deg].max(), chance**2, trials=columns * len(curves)):
        return unsure
    offset_px, uncertainty_px = best_offset_px(curves[roll_deg], slopes), FINEST_SIGMA * views.factor / STANDARD_ERRORS
    rolls_agree = min(curves, key=lambda one: abs(one - estimate.roll_deg)) == roll_deg
    if rolls_agree and math.hypot(offset_px - estimate.offset_px, estimate.uncertainty_px) < uncertainty_px:
        return estimate
    return AxisEstimate(offset_px, uncertainty_px, roll_deg, basis=estimate.basis)
