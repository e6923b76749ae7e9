"""The step that corrects motion: the choice of the channel to measure it in, and of the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opt_scope.errors import InputError
from opt_scope.findings import Finding
from opt_scope.processing.alignment.axis import Axis, is_axis_given
from opt_scope.processing.motion.anchoring import anchored, axis_offset_px, distance_px
from opt_scope.processing.motion.automatic import find_motion
from opt_scope.processing.motion.beads import prominence
from opt_scope.processing.motion.markerless import match_offset
from opt_scope.processing.motion.named import named_motion
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.motion.resampling import shifted
from opt_scope.processing.motion.trial_slice import with_slices
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.settings import MotionSettings

_FEWEST_VIEWS = 16
_FEWEST_COLUMNS = 24
_UNCHECKED_IN_HALF_TURN = 0.3  # of the motion. Its slow part leaves half a turn's views in agreement


def correct_motion(channels: Sequence[Projections], context: Context) -> list[Projections]:
    if all(views.channel.geometry for views in channels):
        return list(channels)
    motions = zip(channels, measure_motion(channels, context.settings.motion), strict=True)
    return [_moved(views, motion) for views, motion in motions]


def _moved(views: Projections, motion: Motion) -> Projections:
    """Where the volume is anchored changes no residual, so the examination of these poses still holds."""
    examined = [replace(motion.examination, geometry=motion.geometry)] if motion.examination else []
    if motion.method != "none":
        motion = with_slices(motion, views)
    return views.with_records(*_settled(views, motion), *examined, motion, geometry=motion.geometry)


def _settled(views: Projections, motion: Motion) -> list[Axis]:
    """A specimen that moves biases the axis and makes it uncertain. The fit of its motion knows better."""
    if motion.axis_offset_px is None or is_axis_given(views) or not (axis := views.record(Axis)):
        return []
    findings = tuple(finding for finding in axis.findings if finding.code == "axis-method-replaced")
    roll_deg = float(motion.geometry.roll_deg.mean())
    return [replace(axis, offset_px=motion.axis_offset_px, roll_deg=roll_deg, findings=findings)]


def measure_motion(channels: Sequence[Projections], settings: MotionSettings) -> list[Motion]:
    """The poses of one channel, or of several that were interleaved and so share their motion."""
    if settings.method == "none":
        return [Motion("none", views.geometry) for views in channels]
    refusals = []
    for source in _sources(channels, settings):
        try:
            motion = _measure(source, settings)
        except UnsuitableError as error:
            refusals.append(Finding(error.code, f"Motion was not corrected. {error}", channel=source.channel.name))
        else:
            return [motion if views is source else _shared(motion, source, views) for views in channels]
    told = () if settings.method == "auto" else refusals
    return [
        Motion("none", one.geometry, findings=tuple(f for f in told if f.channel == one.channel.name))
        for one in channels
    ]


def _sources(channels: Sequence[Projections], settings: MotionSettings) -> list[Projections]:
    """The channels in which to look, in turn. Brightfield is the truer line integral."""
    if len(channels) < 2:
        return list(channels)
    if settings.channel is None and settings.method == "beads":
        return sorted(channels, key=lambda views: -prominence(views, settings))
    if settings.channel is None:
        return sorted(channels, key=lambda views: views.mode == "fluorescence")
    if named := [views for views in channels if views.channel.name == settings.channel]:
        return named
    names = ", ".join(views.channel.name for views in channels)
    raise InputError(f"motion.channel is '{settings.channel}', but the channels are {names}. Name one of them.")


def _measure(views: Projections, settings: MotionSettings) -> Motion:
    _check_views(views)
    motion = (find_motion if settings.method == "auto" else named_motion)(views, settings)
    if motion.geometry is views.geometry:
        return motion
    if motion.method == "none":  # only the arc or the axis was wrong
        return replace(motion, axis_offset_px=float(motion.geometry.du_px[0]))
    if motion.x_px is None:  # polynomials start from zero already
        motion = replace(motion, geometry=anchored(motion.geometry, views))
    moved_px = distance_px(motion.geometry, views)
    if motion.method != "beads" and np.ptp(motion.geometry.angle_deg) < 270:
        motion = replace(motion, unchecked_px=_UNCHECKED_IN_HALF_TURN * moved_px)
    note = f"The specimen moved by {moved_px:.1f} px RMS. The {motion.method} method corrected that."
    findings = (Finding("motion-corrected", note, "note"), *motion.findings)
    offset_px = axis_offset_px(motion.geometry, views) if motion.axis_offset_px is None else motion.axis_offset_px
    return replace(motion, findings=findings, moved_px=moved_px, axis_offset_px=offset_px)


def _check_views(views: Projections) -> None:
    coarse = views.coarse
    count, rows, columns = coarse.stack.shape
    if min(count, len(np.unique(views.geometry.angle_deg.round(1) % 360))) < _FEWEST_VIEWS or columns < _FEWEST_COLUMNS:
        message = f"It takes views at {_FEWEST_VIEWS} or more angles, each {_FEWEST_COLUMNS} or more pixels wide."
        raise UnsuitableError("motion-views", message)
    # Noise does not go on from one pixel to the next, or from one view to the next. A specimen does.
    pairs = np.argsort(views.geometry.angle_deg)[np.linspace(0, count - 2, 8).astype(int)[:, None] + [0, 1]]
    small = coarse.with_data(coarse.stack[pairs.T.ravel()]).downsample(min(columns // 24, rows)).stack
    one, other = np.split(small - small.mean(axis=2, keepdims=True, dtype=float), 2)
    if np.sum(one * other) <= 0.15 * np.sum(one**2 + other**2):
        raise UnsuitableError("motion-blank", "The views show nothing to follow. Check the lamp and the exposure.")


def _shared(motion: Motion, source: Projections, views: Projections) -> Motion:
    """The motion of `source`, for a channel that was taken at the same stops."""
    if motion.axis_offset_px is None or len(views.stated_deg) != len(source.stated_deg):
        return Motion("none", views.geometry)
    lent = source.all_poses(motion.geometry).select(views.numbers)
    if is_axis_given(views) and is_axis_given(source):
        geometry = shifted(lent, views.geometry.du_px[0] - source.geometry.du_px[0], 0.0)
    else:
        geometry = match_offset(views, lent)
    offset_px = motion.axis_offset_px + float(np.mean(geometry.du_px - lent.du_px))
    return Motion(
        motion.method, geometry, moved_px=motion.moved_px, measured_in=source.channel.name, axis_offset_px=offset_px
    )
