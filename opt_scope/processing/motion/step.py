"""The step that corrects motion: the choice of the channel to measure it in, and of the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change, Finding
from opt_scope.processing.alignment.axis import Axis, is_axis_given
from opt_scope.processing.fit.model import changed
from opt_scope.processing.motion.anchoring import anchored, axis_offset_px, distance_px
from opt_scope.processing.motion.automatic import arcs_deg, find_motion
from opt_scope.processing.motion.beads import prominence
from opt_scope.processing.motion.models import with_own_axis
from opt_scope.processing.motion.named import named_motion
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.motion.trial_slice import with_slices
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.settings import MotionSettings

_FEWEST_VIEWS = 16
_FEWEST_COLUMNS = 24


def correct_motion(channels: Sequence[Projections], context: Context) -> list[Projections]:
    if all(views.channel.geometry for views in channels):
        return list(channels)
    motions = zip(channels, measure_motion(channels, context.settings.motion), strict=True)
    return [_moved(views, motion) for views, motion in motions]


def _moved(views: Projections, motion: Motion) -> Projections:
    """Where the volume is anchored changes no residual, so the cross-validation of these poses still holds."""
    validated = [replace(motion.validation, geometry=motion.geometry)] if motion.validation else []
    if motion.method != "none":
        motion = with_slices(motion, views)
    return views.with_records(*_settled(views, motion), *validated, motion, geometry=motion.geometry)


def _settled(views: Projections, motion: Motion) -> list[Axis]:
    """A specimen that moves biases the axis. The fit of its motion knows better, and leaves nothing to warn of."""
    if motion.axis_offset_px is None or not (axis := views.record(Axis)):
        return []
    offset_px = axis.offset_px if is_axis_given(views) else motion.axis_offset_px
    roll_deg, uncertainty_px = (
        float(motion.geometry.roll_deg.mean()),
        max(axis.uncertainty_px, motion.unchecked_px or 0),
    )
    roll_uncertainty_deg = max(axis.roll_uncertainty_deg, abs(roll_deg - axis.roll_deg))
    return [Axis(offset_px, roll_deg, axis.method, "the fit of the motion", uncertainty_px, roll_uncertainty_deg)]


def measure_motion(channels: Sequence[Projections], settings: MotionSettings) -> list[Motion]:
    """The poses of one channel, or of several that were interleaved and so share their motion."""
    if settings.method == "none":
        return [Motion("none", views.geometry) for views in channels]
    refusals = []
    for source in _sources(channels, settings):
        try:
            motion = _measure(source, settings)
        except UnsuitableError as error:
            refusals.append(_refusal(error, source, settings))
        else:
            return [motion if views is source else _shared(motion, source, views) for views in channels]
    told = () if settings.method == "auto" else refusals
    return [
        Motion("none", one.geometry, findings=tuple(f for f in told if f.channel == one.channel.name))
        for one in channels
    ]


def _refusal(error: UnsuitableError, views: Projections, settings: MotionSettings) -> Finding:
    statement, refused = f"Motion was not corrected. {error}", Change("motion", settings.method)
    return error.code.finding(statement, *error.remedies, channel=views.channel.name, refused=refused)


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
    require_followable(views)
    motion = (find_motion if settings.method == "auto" else named_motion)(views, settings)
    if motion.geometry is views.geometry:
        return motion
    if motion.method == "none":  # only the arc or the axis was wrong
        back_rad = np.radians(views.geometry.angle_deg[0] - motion.geometry.angle_deg[0])
        as_begun = changed(motion.geometry, "turn", back_rad)
        return replace(motion, geometry=as_begun, axis_offset_px=float(as_begun.du_px[0]))
    if motion.x_px is None:  # polynomials start from zero already
        motion = replace(motion, geometry=anchored(motion.geometry, views))
    moved_px = distance_px(motion.geometry, views)
    stated_deg, found_deg = arcs_deg(views, motion.geometry)
    turned = f", and turned through {found_deg:.0f}°, not {stated_deg:.0f}°" * (abs(found_deg - stated_deg) > 1)
    note = f"The specimen moved by {moved_px:.1f} px RMS{turned}. The {motion.method} method corrected that."
    findings = (Code.MOTION_CORRECTED.finding(note), *motion.findings)
    offset_px = axis_offset_px(motion.geometry, views) if motion.axis_offset_px is None else motion.axis_offset_px
    return replace(motion, findings=findings, moved_px=moved_px, axis_offset_px=offset_px)


def require_followable(views: Projections) -> None:
    angles = len(AngularCoverage(views.geometry.angle_deg).distinct_deg)
    if angles < _FEWEST_VIEWS or views.coarse.frames.shape[2] < _FEWEST_COLUMNS:
        statement = f"It takes views at {_FEWEST_VIEWS} or more angles, each {_FEWEST_COLUMNS} or more pixels wide."
        raise UnsuitableError(Code.MOTION_VIEWS, statement)
    if presence(views.coarse.stack) == "nothing":
        remedy = Action("Check the lamp and the exposure.")
        raise UnsuitableError(Code.MOTION_BLANK, "The views show nothing to follow.", remedy)


def _shared(motion: Motion, source: Projections, views: Projections) -> Motion:
    """The motion of `source`, for a channel that was taken at the same stops."""
    if motion.axis_offset_px is None or len(views.stated_deg) != len(source.stated_deg):
        return Motion("none", views.geometry)
    lent = source.all_poses(motion.geometry).select(views.numbers)
    if is_axis_given(views) and is_axis_given(source):
        geometry = changed(lent, "across", views.geometry.du_px[0] - source.geometry.du_px[0])
    else:
        geometry = with_own_axis(views, lent)
    offset_px = motion.axis_offset_px + float(np.mean(geometry.du_px - lent.du_px))
    shared = Motion(motion.method, geometry, moved_px=motion.moved_px, unchecked_px=motion.unchecked_px)
    return replace(shared, measured_in=source.channel.name, axis_offset_px=offset_px)
