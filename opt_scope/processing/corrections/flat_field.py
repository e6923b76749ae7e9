"""The first step: from counts to line integrals, by the references and the camera's response."""

from dataclasses import dataclass

import numpy as np

from opt_scope.processing.conversion import Conversion, CorrectedFrames
from opt_scope.processing.corrections.mode import contradicting_mode, detect_mode
from opt_scope.processing.corrections.references import ReferencesUsed, conversion_for
from opt_scope.processing.corrections.rings import RingScale
from opt_scope.processing.corrections.sample import Sample, take_sample
from opt_scope.processing.corrections.survey import Survey, survey
from opt_scope.processing.corrections.unsound import sound_references
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.processing.settings import CorrectionSettings
from opt_scope.robust import contrast
from opt_scope.storage.channel import Channel
from opt_scope.storage.input_options import Mode

_SATURATED = 0.001  # of the pixels of a view
_BLINDED = 0.5


@dataclass(eq=False)
class Pixels(Record):
    bad_pixels: int
    bad_values: int
    saturated_percent: float
    lost: np.ndarray  # for each view, whether it has no sound pixel
    opaque_readings: int | None = None


def correct_flat_field(views: Projections, context: Context) -> Projections:
    channel, settings, record = views.channel, context.settings.corrections, ReferencesUsed()
    sample = take_sample(channel, settings)
    trusted = sound_references(channel, sample, record)
    conversion = conversion_for(trusted, _mode(trusted, sample, settings, record), sample, settings, record)
    frames = CorrectedFrames.evenly_lit(channel.frames, conversion)
    ring_scale = RingScale.of(conversion, contrast(sample.counts), sample.noise_counts)
    found = survey(frames, channel.angles_deg, ring_scale if settings.rings else None)
    records = (record, _pixels(channel, conversion, found), *filter(None, [found.pattern]))
    return views.with_records(*records, converted=frames, coarse=found.coarse)


def _mode(channel: Channel, sample: Sample, settings: CorrectionSettings, record: Record) -> Mode:
    wide = channel.overview  # it has clear bath in view, which a zoomed scan may lack
    mode = channel.mode or (detect_mode(wide, take_sample(wide, settings)) if wide else detect_mode(channel, sample))
    if not channel.mode:
        kind = "ready line integrals" if mode == "linear" else mode
        record.tell("mode-detected", f"The views look like {kind}. If they are not, give --mode.")
    elif seen := contradicting_mode(channel, sample):
        message = f"The views were given as {mode}, but look like {seen}. Reconstruct them with --mode {seen}."
        record.tell("mode-contradicted", message, "rescan")
    return mode


def _pixels(channel: Channel, conversion: Conversion, found: Survey) -> Pixels:
    _, height, width = channel.frames.shape
    bad = int(np.isnan(np.broadcast_to(conversion.scale, (height, width))).sum())
    strays, opaque = int(np.maximum(found.replaced - bad, 0).sum()), int(found.opaque.sum())
    saturated = float(found.saturated.max()) / (height * width)
    record = Pixels(bad, strays, round(100 * saturated, 3), found.replaced == height * width, opaque or None)
    if bad:
        record.tell("bad-pixels", f"Bad pixels of the camera were replaced from their neighbours: {bad}.")
    if strays:
        message = f"Zero, negative, saturated or non-finite readings were replaced from their neighbours: {strays}."
        record.tell("bad-values", message)
    if opaque:
        message = (
            f"Readings at or below the dark level were given the greatest attenuation that can be measured: {opaque}."
        )
        record.tell("opaque", message)
    if saturated > _SATURATED and all(finding.code != "saturated" for finding in channel.findings):
        record.tell(
            "saturated",
            f"The camera saturates in {saturated:.1%} of view {found.saturated.argmax()}, so values there are wrong. "
            "Shorten the exposure, or dim the lamp.",
            "rescan" if np.median(found.saturated) > _BLINDED * height * width else "warning",
        )
    return record
