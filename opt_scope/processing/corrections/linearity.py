"""The step that undoes a camera's gamma: as it was given, as the files name it, or as the views show it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from opt_scope.camera.gamma import Gamma, measure_gamma
from opt_scope.camera.photon_transfer import noise_is_compressed
from opt_scope.codes import Code
from opt_scope.findings import Action, Change
from opt_scope.processing.corrections.flat_field import converted_again
from opt_scope.processing.corrections.scale import Rescaled
from opt_scope.processing.corrections.unmeasured import FieldStop, mask_field_stop
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import bin_image, some_views
from opt_scope.storage.transfer import LINEAR, Transfer

_VIEWS = 48  # a budget
_HARMLESS = 0.15  # of a gamma. So much changes a volume's detail by about a tenth
_MOST_BY_SHADOWS = 1.5  # a specimen that absorbs its own light can seem to have this gamma
_NEARLY_ALL = 0.9
_LINEAR_TOP = 2**16 - 1  # the counts of linear light, which 8 bits could not hold
_STATE_IT = Change("gamma", purpose="To state it, as 1 if there is none", mends=True)


@dataclass(eq=False)
class Linearity(Record):
    gamma: float | None = None
    gamma_from: Literal["given", "files", "views"] | None = None


def undo_known_gamma(views: Projections, context: Context) -> Projections:
    """Before bands and zingers, which are best found in linear light."""
    return _undone(views, context) if views.channel.gamma or views.channel.transfer else views


def undo_unknown_gamma(views: Projections, context: Context) -> Projections:
    """After them, since they would mislead its measurement."""
    return views if views.channel.gamma or views.channel.transfer else _undone(views, context)


def _undone(views: Projections, context: Context) -> Projections:
    channel, record = views.channel, Linearity()
    may_look = context.settings.corrections.gamma and views.mode != "linear"
    measured = _measured(views) if may_look else None
    if channel.gamma:
        transfer = _as_given(channel.gamma, measured, record)
    elif not may_look:
        return views
    elif channel.transfer:
        transfer = _as_tagged(channel.transfer, bool(channel.view_numbers), measured, record)
    else:
        transfer = _as_measured(views, measured, record)
    if transfer != LINEAR:
        record.gamma = round(transfer.overall_gamma, 2)
        if views.record(Rescaled) and views.mode == "fluorescence":
            statement = "The stretch has hidden the level of darkness, so the gamma is only partly undone."
            record.tell(Code.GAMMA_UNCERTAIN, statement, Action("Save the camera's counts as they are."))
        linear = replace(views, channel=_linearised(channel, transfer))
        if not views.record(FieldStop):  # a gamma makes a glowing bath look like a specimen that fills the stop
            linear = mask_field_stop(linear, context)
        views = converted_again(linear, linear.channel, context)
    return views.with_records(record)


def _measured(views: Projections) -> Gamma | None:
    """In brightfield, a gamma only scales the attenuation, which the views cannot show."""
    stack, conversion = views.coarse.stack, views.converted.conversion
    if views.mode != "fluorescence" or len(stack) < _VIEWS // 2:
        return None
    some = np.unique(np.linspace(0, len(stack), _VIEWS, endpoint=False).astype(int))
    subtracted = np.broadcast_to(np.nan_to_num(conversion.dark + conversion.glow), views.converted.shape[1:])
    readings = stack[some] + bin_image(subtracted, views.coarse.factor)
    angles_deg, highest = views.channel.angles_deg[some], 0.98 * conversion.full_scale
    return measure_gamma(readings, angles_deg, views.progress()[some], highest, bool(views.record(Rescaled)))


def _is_precise(measured: Gamma) -> bool:
    return measured.margin < _HARMLESS * measured.value


def _excludes(measured: Gamma, gamma: float) -> bool:
    return abs(measured.value - gamma) > max(measured.margin, _HARMLESS * measured.value)


def _is_gamma(measured: Gamma) -> bool:
    """Whether one is surely there, and is known well enough."""
    return _is_precise(measured) and _excludes(measured, 1) and measured.explained > 0.5


def _is_linear(measured: Gamma) -> bool:
    return _is_precise(measured) and not _excludes(measured, 1)


def _as_given(gamma: float, measured: Gamma | None, record: Linearity) -> Transfer:
    if gamma != 1:
        record.gamma_from = "given"
        record.tell(Code.GAMMA, f"The camera's gamma of {gamma:g} was undone, as was given.")
    if measured and _excludes(measured, gamma) and (_is_gamma(measured) or _is_linear(measured)):
        statement = f"The views agree with each other at a gamma of {measured.value:.2f}, and not at {gamma:g}."
        record.tell(Code.GAMMA_UNCERTAIN, statement, Change.leave_out("gamma", mends=True))
    return Transfer(gamma)


def _as_tagged(tagged: Transfer, views_are_own: bool, measured: Gamma | None, record: Linearity) -> Transfer:
    """Programs tag their files by habit, so the views may overrule them."""
    source = "The scan recorded" if views_are_own else "The files name"
    named = f"{source} a gamma of about {tagged.overall_gamma:.1f}"
    if measured and _excludes(measured, tagged.overall_gamma):
        if _is_gamma(measured):
            return _found(measured, record, f" {named}.")
        if _is_linear(measured):
            record.tell(Code.GAMMA, f"{named}, but the views agree with each other without one.", _STATE_IT)
            return LINEAR
    if tagged != LINEAR:
        record.gamma_from = "files"
        record.tell(Code.GAMMA, f"{named}, which was undone.", Change("gamma", 1, "If the frames hold plain counts"))
    return tagged


def _as_measured(views: Projections, measured: Gamma | None, record: Linearity) -> Transfer:
    """Cameras use a gamma to fit their range into 8 bits. So such files must show that they have none."""
    has_few_bits = views.channel.full_scale == 255
    if measured and _is_gamma(measured):
        is_slight = 1 / _MOST_BY_SHADOWS < measured.value < _MOST_BY_SHADOWS  # as a drifting specimen can seem to have
        if has_few_bits or not is_slight or measured.explained > _NEARLY_ALL:
            return _found(measured, record)
    is_slight_at_most = measured is not None and measured.value + measured.margin < _MOST_BY_SHADOWS
    if not is_slight_at_most and _looks_compressed(views, measured):
        statement = "The views look compressed, as by a camera's gamma, but they do not show its size well enough."
        record.tell(Code.GAMMA_UNCERTAIN, statement, _STATE_IT)
    elif has_few_bits and views.mode == "brightfield":
        statement = "Files of 8 bits often have a gamma. It keeps the shapes, but divides every attenuation."
        record.tell(Code.GAMMA, statement, replace(_STATE_IT, mends=False))
    elif has_few_bits and not is_slight_at_most:
        statement = "Files of 8 bits often have a gamma, which distorts the volume. These views cannot show if they do."
        record.tell(Code.GAMMA_UNCERTAIN, statement, _STATE_IT)
    return LINEAR


def _looks_compressed(views: Projections, measured: Gamma | None) -> bool:
    """By the rows' sums, or by the noise, which shadows do not mislead."""
    if measured and measured.explained > 0.5 and measured.value - measured.margin > _MOST_BY_SHADOWS:
        return True
    if views.mode != "fluorescence":
        return False
    frames = views.channel.frames
    firsts = range(0, len(frames) - 1, max(len(frames) // _VIEWS, 2))
    pairs = ((frames.read(view), frames.read(view + 1)) for view in firsts)
    return noise_is_compressed(pairs, views.channel.unmeasured())


def _found(measured: Gamma, record: Linearity, despite: str = "") -> Transfer:
    record.gamma_from = "views"
    statement = f"The views show a gamma of {measured.value:.2f}, which was undone.{despite}"
    record.tell(Code.GAMMA, statement, Change("gamma", purpose="If you know the camera's"))
    return Transfer(measured.value)


def _linearised(channel: Channel, transfer: Transfer) -> Channel:
    """A camera applies its gamma last, so the dark level is within it."""
    some = some_views(channel.frames)
    are_counts, brightest = some.dtype.kind != "f" or bool(channel.full_scale), abs(float(np.nanmax(some))) or 1.0
    top = channel.full_scale or (2.0 ** np.ceil(np.log2(brightest + 1)) - 1 if are_counts else brightest)

    def linear(frame: np.ndarray) -> np.ndarray:
        light = transfer.light(frame.astype(np.float32) / np.float32(top))
        return light * np.float32(_LINEAR_TOP if are_counts else top)

    # A calibration's curves were fitted to the readings. Its bad pixels still hold.
    camera = channel.calibration
    camera = camera and replace(camera, dark=linear(camera.dark), curvature=0 * camera.curvature)
    full_scale = _LINEAR_TOP if channel.full_scale or (brightest == top and are_counts) else None
    return replace(channel.edited(linear), full_scale=full_scale, calibration=camera)
