"""The step that finds the rays and the motion. Each hides the other, and each can pass for a part of the other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.alignment.rays import correct_rays
from opt_scope.processing.fit.cross_validation import can_cross_validate, cross_validate
from opt_scope.processing.fit.inconsistency import GOOD, inconsistency
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.motion.step import correct_motion
from opt_scope.processing.projections import Context, Projections, Step


def correct_rays_and_motion(channels: Sequence[Projections], context: Context) -> list[Projections]:
    """The rays come first. But rebinning mixes neighbouring views, so a shake must be taken out before it."""
    straightened = _with_rays(channels, context)
    if not any(views.rebinning for views in straightened):
        return _motion_first(straightened, context)
    rays_first = _with_motion(straightened, context)
    if all(_is_settled(before, after) for before, after in zip(channels, rays_first, strict=True)):
        return rays_first
    motion_first = _motion_first(channels, context, fallback=rays_first)
    pairs = zip(rays_first, motion_first, strict=True)
    is_better = any(cross_validate(one).is_better_than(cross_validate(other)) for one, other in pairs)
    return rays_first if is_better else motion_first


def _with_rays(channels: Sequence[Projections], context: Context) -> list[Projections]:
    """Of interleaved channels, any may lend its rays to one that shows none."""
    found = Step(correct_rays).run(channels, context)
    if lenders := [views for views in found if views.rebinning]:
        lending = replace(context, earlier=(*context.earlier, *lenders))
        first = next(number for number, views in enumerate(found) if views.rebinning)
        found[:first] = [correct_rays(views, lending) for views in found[:first]]
    return found


def _motion_first(
    channels: Sequence[Projections], context: Context, fallback: list[Projections] | None = None
) -> list[Projections]:
    moved = correct_motion(channels, context)
    if not any(after.geometry is not before.geometry for before, after in zip(channels, moved, strict=True)):
        return fallback or moved
    straightened = _with_rays(moved, context)
    return _with_motion(straightened, context) if any(views.rebinning for views in straightened) else straightened


def _with_motion(channels: Sequence[Projections], context: Context) -> list[Projections]:
    """Of rebinned views. The records stay those of the camera's."""
    found = []
    for before, after in zip(channels, correct_motion(channels, context), strict=True):
        axis, new_axis, earlier = before.record(Axis), after.record(Axis), before.record(Motion)
        if before.rebinning and axis and new_axis and new_axis is not axis:
            offset_px = axis.offset_px + (new_axis.offset_px - before.rebinning.offset_px) * (axis.method != "given")
            roll_deg = axis.roll_deg + float(np.mean(after.geometry.roll_deg))
            after = after.with_records(replace(new_axis, offset_px=offset_px, roll_deg=roll_deg))
        found.append(after.with_records(earlier) if earlier and _has_moved(before) else after)
    return found


def _has_moved(views: Projections) -> bool:
    return bool((motion := views.record(Motion)) and motion.axis_offset_px is not None)


def _is_settled(before: Projections, after: Projections) -> bool:
    """Whether the rays alone explain the fault. They also explain a little of wrong angles, at a great cost."""
    if _has_moved(after):
        return False
    if not can_cross_validate(after.coarse):
        return True
    validation = cross_validate(after)
    is_explained = not after.rebinning or validation.explains_most_of(cross_validate(before))
    return is_explained and inconsistency(validation).error <= GOOD
