"""The first step: from counts to line integrals, by the references and the camera's response."""

from dataclasses import dataclass, replace

import numpy as np

from opt_scope.camera.clipping import MOST_SATURATED
from opt_scope.codes import Code
from opt_scope.findings import Action, Change
from opt_scope.processing.conversion import CorrectedFrames
from opt_scope.processing.corrections.mode import contradicting_mode, detect_mode
from opt_scope.processing.corrections.references import ReferencesUsed, conversion_for
from opt_scope.processing.corrections.rings import RingScale
from opt_scope.processing.corrections.sample import Sample, take_sample
from opt_scope.processing.corrections.saturation import clipped_detail
from opt_scope.processing.corrections.survey import Survey, survey
from opt_scope.processing.corrections.unsound import sound_references
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.processing.settings import CorrectionSettings
from opt_scope.robust import contrast
from opt_scope.storage.channel import Channel
from opt_scope.storage.input_options import Mode

_RUINED = 0.4  # of the detail. The figure is a low one, so half is then truly lost
_BLINDED = 0.5  # of a brightfield view
_NOTABLE = 0.1  # of the detail


@dataclass(eq=False)
class Pixels(Record):
    bad_pixels: int
    bad_values: int
    saturated_percent: float
    lost: np.ndarray  # for each view, whether it has no sound pixel
    opaque_readings: int | None = None
    clipped_detail_percent: float | None = None


def converted_again(views: Projections, channel: Channel, context: Context) -> Projections:
    """After a step has mended the camera's frames. Light that was made linear is still no ready line integral."""
    return correct_flat_field(replace(views, channel=channel), context, may_be_linear=views.mode == "linear")


def correct_flat_field(views: Projections, context: Context, may_be_linear: bool = True) -> Projections:
    channel, settings, record = views.channel, context.settings.corrections, ReferencesUsed()
    sample = take_sample(channel, settings)
    sample = replace(sample, may_be_linear=may_be_linear and sample.may_be_linear)
    trusted = sound_references(channel, sample, record)
    conversion = conversion_for(trusted, _mode(trusted, sample, settings, record), sample, settings, record)
    frames = CorrectedFrames.evenly_lit(channel.frames, conversion)
    ring_scale = RingScale.of(conversion, contrast(sample.counts), sample.noise_counts)
    found = survey(frames, channel.angles_deg, ring_scale if settings.rings else None)
    records = (record, _pixels(frames, found), *filter(None, [found.pattern]))
    return views.with_records(*records, converted=frames, coarse=found.coarse)


def _mode(channel: Channel, sample: Sample, settings: CorrectionSettings, record: Record) -> Mode:
    wide = channel.overview  # it has clear bath in view, which a zoomed scan may lack
    mode = channel.mode or (detect_mode(wide, take_sample(wide, settings)) if wide else detect_mode(channel, sample))
    if not channel.mode:
        kind = "ready line integrals" if mode == "linear" else mode
        record.tell(Code.MODE_DETECTED, f"The views look like {kind}.", Change("mode", purpose="If they are not"))
    elif seen := contradicting_mode(channel, sample):
        statement = f"The views were given as {mode}, but look like {seen}."
        record.tell(Code.MODE_CONTRADICTED, statement, Change("mode", seen, mends=True))
    return mode


def _pixels(frames: CorrectedFrames, found: Survey) -> Pixels:
    _, height, width = frames.shape
    bad = int(np.isnan(np.broadcast_to(frames.conversion.scale, (height, width))).sum())
    strays, opaque = int(np.maximum(found.replaced - bad, 0).sum()), int(found.opaque.sum())
    saturated = found.saturated / (height * width)
    lost = found.replaced == height * width
    record = Pixels(bad, strays, round(100 * float(saturated.max()), 3), lost, opaque or None)
    if bad:
        record.tell(Code.BAD_PIXELS, f"Bad pixels of the camera were replaced from their neighbours: {bad}.")
    if strays:
        statement = f"Zero, negative, saturated or non-finite readings were replaced from their neighbours: {strays}."
        record.tell(Code.BAD_VALUES, statement)
    if opaque:
        what = "Readings at or below the dark level were given the greatest attenuation that can be measured"
        record.tell(Code.OPAQUE, f"{what}: {opaque}.")
    if saturated.any():
        _tell_saturation(frames, saturated, record)
    return record


def _tell_saturation(frames: CorrectedFrames, shares: np.ndarray, record: Pixels) -> None:
    """`shares` are of each view's pixels. In brightfield it is the bath that clips, against which all is measured."""
    statement = f"The camera saturates in {shares.max():.2%} of view {shares.argmax()}, so values there are wrong."
    if frames.conversion.mode == "brightfield":
        harm, most = float(np.median(shares)), _BLINDED
    else:
        harm, most = clipped_detail(frames), _RUINED
        record.clipped_detail_percent = round(100 * harm, 1)
        if harm > _NOTABLE:
            statement += f" That cuts off an estimated {harm:.0%} of the specimen's detail."
    if shares.max() > MOST_SATURATED or harm > _NOTABLE:
        remedy = Action("Shorten the exposure, or dim the lamp.")
        record.tell(Code.SATURATED, statement, remedy, severity="rescan" if harm > most else "warning")
