"""The step that measures the rays, and rebins the views where the left-out ones show that they were not parallel."""

import math
from dataclasses import replace

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.alignment.ray_record import described
from opt_scope.processing.detail import reach_px
from opt_scope.processing.fit.cross_validation import can_cross_validate, cross_validate
from opt_scope.processing.fit.model import NEGLIGIBLE_PX
from opt_scope.processing.fit.rays.models import AXIS, CURVATURE, MODELS, MOTIONS, ROLL
from opt_scope.processing.fit.rays.refine import RayFit, can_refine_rays, refine_rays
from opt_scope.processing.fit.rays.spots import fit_distortion
from opt_scope.processing.fit.rule import stands_out
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.processing.rays.rebinning import Rebinning
from opt_scope.processing.rays.stated import stated_rays

_SNUG = 1.2  # until the views show more, a cylinder is taken to be so much wider than the specimen in it
_SHADOW_HARMONICS = 3

# The standard error of each parameter that the views can show. `doubt_px` is the size of what they only suggest.
Errors = dict[str, float]


def correct_rays(views: Projections, context: Context) -> Projections:
    """It starts afresh from the camera's views, with their present poses."""
    if context.settings.rays == "parallel":
        return views
    views, stated = views.as_seen(), stated_rays(views.channel)
    start, lender = with_rays(views, stated), None
    if (lent := _lent(views, context)) and not _is_worse(borrowing := with_rays(views, lent[1]), start):
        start, lender = borrowing, lent[0]
    found, errors = measure_rays(start)
    before, after = (one.rebinning.rays if one.rebinning else RayPaths() for one in (start, found))
    record = described(found, before, after, errors, lender)
    return found.with_records(record, *_moved_axis(views, found, errors))


def measure_rays(start: Projections) -> tuple[Projections, Errors]:
    """From the rays that `start` was rebinned with, if any."""
    if not can_cross_validate(start.coarse) or presence(start.coarse.stack) == "nothing":
        return start, {}
    start = _validated(start)
    found, errors = _by_opposed_views(start)
    rays = _rebinning(found).rays
    if not (spots := fit_distortion(found.coarse, found.geometry, rays)):
        return found, errors
    if not spots.bent.is_ideal:
        return found, errors | {"doubt_px": spots.bent.displacement_px(_rebinning(found).radius_px / 2)}
    errors = errors | {"distortion": spots.doubt}
    change = spots.rays.distortion - rays.distortion
    if not stands_out(change, spots.doubt**2) or abs(change) * _rebinning(found).radius_px ** 3 < NEGLIGIBLE_PX:
        return found, errors
    # The other models were fitted to distorted views, so they start again.
    lens = {name: getattr(spots.rays, name) for name in ("distortion", "centre_column_px", "centre_row_px")}
    if not stands_out(lens["distortion"], spots.doubt**2):
        lens["distortion"] = 0.0
    undistorted, new_errors = _by_opposed_views(with_rays(start, replace(_rebinning(start).rays, **lens)))
    # A slender specimen hides nearly all of a distortion from cross-validation. Then the spots must be twice as sure.
    is_sure = stands_out(change, (2 * spots.doubt) ** 2)
    if _is_worse(found, undistorted) or (is_sure and not _is_worse(undistorted, found)):
        return undistorted, new_errors | {"distortion": spots.error}
    return found, errors | {"distortion": max(spots.doubt, abs(change) / 2)}


def with_rays(views: Projections, rays: RayPaths) -> Projections:
    """Rebinned with these in place of any others."""
    views = views.as_seen()
    return views if rays.is_ideal else _rebinned(views, replace(_rebinning(views), rays=rays))


def magnified(views: Projections, factor: float) -> Projections:
    """For a channel that shows things `factor` times too large."""
    if factor == 1:
        return views
    seen, rebinning = views.as_seen(), _rebinning(views)
    rays, radius_px = rebinning.rays.magnified(factor), rebinning.radius_px / factor
    return _rebinned(seen, replace(rebinning, rays=rays, poses=seen.geometry, radius_px=radius_px))


def _by_opposed_views(start: Projections) -> tuple[Projections, Errors]:
    start, seen, rebinning = _validated(start), start.as_seen(), _rebinning(start)
    if not can_refine_rays(seen.coarse, seen.geometry):
        return start, {}
    axis = seen.record(Axis)
    free = [AXIS, ROLL] if axis and axis.method == "auto" else []
    stated = stated_rays(seen.channel).curvature
    curvature = stated or rebinning.rays.curvature or 1 / (_SNUG * rebinning.radius_px)
    rebinning = replace(rebinning, rays=replace(rebinning.rays, curvature=curvature))
    models = [replace(one, companions=()) if stated and CURVATURE in one.companions else one for one in MODELS]
    fit = refine_rays(seen.coarse, rebinning, free, models if seen.channel.geometry else [*models, *MOTIONS])
    if fit.rebinning is rebinning:
        return start, fit.errors
    rays = _without_traces(fit.rebinning.rays, rebinning.radius_px)
    found = _validated(seen if rays.is_ideal else _rebinned(seen, replace(fit.rebinning, rays=rays)))
    must_gain = fit.kept and (rebinning.rays.power or not _is_surely_a_gel(fit))
    is_kept = _is_worse(start, found) if must_gain else not _is_worse(found, start)
    return found if is_kept else start, fit.errors


def _is_surely_a_gel(fit: RayFit) -> bool:
    """A slender specimen hides a gel from cross-validation, as it does a distortion. Then it must be twice as sure."""
    if not all("power" in (one.parameters[0].name, one.refines) for one in fit.kept):
        return False
    return stands_out(fit.rebinning.rays.power, (2 * fit.errors["power"]) ** 2)


def _without_traces(rays: RayPaths, radius_px: float) -> RayPaths:
    """A stated value that the views contradict ends next to zero."""
    traces = [name for name in ("convergence", "power") if abs(getattr(rays, name)) * radius_px**2 < NEGLIGIBLE_PX]
    return replace(rays, **dict.fromkeys(traces, 0.0))


def _rebinning(views: Projections) -> Rebinning:
    """Its own, or one that changes nothing."""
    if views.rebinning:
        return views.rebinning
    coarse, poses = views.coarse, views.geometry
    radius_px = reach_px(coarse.stack, float(coarse.poses(poses).du_px.mean())) * coarse.factor
    return Rebinning(RayPaths(), poses, views.progress(), np.ones(len(poses)), radius_px, 0.0)


def _rebinned(seen: Projections, rebinning: Rebinning) -> Projections:
    offset_px = round(float(rebinning.rays.ideal_poses(rebinning.poses).du_px.mean()))
    return seen.rebinned(replace(rebinning, gains=_gains(seen, rebinning), offset_px=offset_px))


def _gains(seen: Projections, rebinning: Rebinning) -> np.ndarray:
    """With these, a specimen that shrinks has the same total in every view: the one that it had halfway.

    It may keep its label, so that its views' sums stay, or its density, so that they fall as its volume does. Such a
    fall in fluorescence was taken for bleaching, and made up to the first view.
    """
    sizes = rebinning.rays.sizes(rebinning.progress)
    sums = seen.coarse.stack.sum(axis=(1, 2), dtype=float)
    if not rebinning.rays.shrinkage or sums.min() <= 0:
        return np.ones(len(sizes))
    phases = np.outer(np.radians(seen.geometry.angle_deg), np.arange(1, _SHADOW_HARMONICS + 1))
    terms = np.column_stack([np.log(sizes), np.ones(len(sizes)), np.cos(phases), np.sin(phases)])
    decay = seen.gains if seen.mode == "fluorescence" else np.ones(len(sizes))
    left, made_up = np.linalg.lstsq(terms, np.log(np.column_stack([sums, decay])))[0][0]
    left = np.clip(left, 0, 3)
    return sizes ** (2 - left) / sizes[rebinning.progress.argmin()] ** np.clip(made_up, 0, 3 - left)


def _lent(views: Projections, context: Context) -> tuple[str, RayPaths] | None:
    """The name and the rays of an earlier channel or height, which had the same lens and the same gel."""
    for other in (*context.earlier, *context.other_heights):
        if other.rebinning and other.converted.shape[1:] == views.converted.shape[1:]:
            rays = other.rebinning.rays.magnified(1 / other.rebinning.rays.magnification)
            group = views.channel.interleaved_in
            if not (group and group == other.channel.interleaved_in and other in context.earlier):
                rays = replace(rays, shrinkage=0.0, slowing=0.0)
            if not (rays := replace(rays, magnification=1.0)).is_ideal:
                return other.channel.name, rays
    return None


def _validated(views: Projections) -> Projections:
    return views.with_records(cross_validate(views)) if can_cross_validate(views.coarse) else views


def _is_worse(one: Projections, other: Projections) -> bool:
    """At predicting left-out views. Blur and shadows do not mimic these models, so any gain counts."""
    return can_cross_validate(one.coarse) and cross_validate(other).is_better_than(cross_validate(one), margin=0.0)


def _moved_axis(before: Projections, after: Projections, errors: Errors) -> list[Axis]:
    """Rays that are not parallel bias the axis, and make it seem uncertain."""
    axis, poses = before.record(Axis), after.as_seen().geometry
    if not (axis and after.rebinning and axis.method == "auto"):
        return []
    offset_px = axis.offset_px + float(np.mean(poses.du_px - before.geometry.du_px))
    roll_deg = axis.roll_deg + float(np.mean(poses.roll_deg - before.geometry.roll_deg))
    if not AngularCoverage(poses.angle_deg).is_full_turn or not axis.found:
        return [replace(axis, offset_px=offset_px, roll_deg=roll_deg)]
    uncertainty_px = min(axis.uncertainty_px, errors.get(AXIS.name, math.inf))
    return [replace(axis, offset_px=offset_px, roll_deg=roll_deg, uncertainty_px=uncertainty_px, findings=())]
