"""From a channel's raw frames to line integrals (Walls et al. 2005, doi:10.1088/0031-9155/50/19/015).

`correct` does all that can be done before the axis is known, and `truncation.complete` does the rest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opt_scope.processing.corrections import rings
from opt_scope.processing.corrections.conversion import Conversion, CorrectedFrames
from opt_scope.processing.corrections.glance import Glance, glance_at
from opt_scope.processing.corrections.lighting import even_out
from opt_scope.processing.corrections.mode import contradicting_mode, detect_mode
from opt_scope.processing.corrections.references import conversion_for
from opt_scope.processing.corrections.results import Coarse, Corrected, Record
from opt_scope.processing.corrections.robust import contrast
from opt_scope.processing.corrections.settings import CorrectionSettings
from opt_scope.processing.corrections.survey import Survey, survey
from opt_scope.storage.channel import Channel

__all__ = ["Coarse", "Corrected", "CorrectionSettings", "correct", "live_corrector"]

_SATURATED = 0.001  # of the pixels of a view


def correct(channel: Channel, settings: CorrectionSettings) -> Corrected:
    record = Record()
    glance, conversion = _set_up(channel, settings, record)
    ones = np.ones(len(channel.frames))
    frames = CorrectedFrames(channel.frames, conversion, ones, ones)
    ring_scale = rings.Scale.of(conversion, contrast(glance.counts), glance.noise_counts)
    found = survey(frames, channel.angles_deg, ring_scale if settings.rings else None)
    _tell_of_pixels(channel, conversion, found, record)
    lost = found.replaced == glance.bad.size
    lighting = even_out(channel, found.coarse, lost, conversion, settings, record)
    frames = replace(frames, gains=lighting.gains, baths=lighting.baths, stand_ins=lighting.stand_ins)
    findings = tuple(record.findings)
    return Corrected(frames, found.coarse, conversion.mode, lighting.gains, findings, record.details, found.pattern)


def live_corrector(pilots: Channel, settings: CorrectionSettings) -> Callable[[np.ndarray], np.ndarray]:
    """A function from each raw frame of a running scan to line integrals. `pilots` has a few early views.

    It corrects what one frame allows. Lighting, rings and truncation need the whole turn, and wait for `correct`.
    """
    _, conversion = _set_up(pilots, settings, Record())
    return lambda frame: conversion.apply(frame)[0]


def _set_up(channel: Channel, settings: CorrectionSettings, record: Record) -> tuple[Glance, Conversion]:
    glance = glance_at(channel, settings)
    wide = channel.overview  # it has clear bath in view, which a zoomed scan may lack
    mode = channel.mode or (detect_mode(wide, glance_at(wide, settings)) if wide else detect_mode(channel, glance))
    if not channel.mode:
        kind = "ready line integrals" if mode == "linear" else mode
        record.tell("mode-detected", f"The views look like {kind}. If they are not, give --mode.")
    elif seen := contradicting_mode(channel, glance):
        message = f"The views were taken as {mode}, but look like {seen}. If they are, correct --mode."
        record.tell("mode-contradicted", message, "warning")
    return glance, conversion_for(channel, mode, glance, settings, record)


def _tell_of_pixels(channel: Channel, conversion: Conversion, found: Survey, record: Record) -> None:
    _, height, width = channel.frames.shape
    bad = int(np.isnan(np.broadcast_to(conversion.scale, (height, width))).sum())
    strays = int(np.maximum(found.replaced - bad, 0).sum())
    saturated = float(found.saturated.max()) / (height * width)
    record.details |= {"bad_pixels": bad, "bad_values": strays, "saturated_percent": round(100 * saturated, 3)}
    if bad:
        record.tell("bad-pixels", f"Bad pixels of the camera were replaced from their neighbours: {bad}.")
    if strays:
        message = f"Zero, negative, saturated or non-finite readings were replaced from their neighbours: {strays}."
        record.tell("bad-values", message)
    if opaque := int(found.opaque.sum()):
        record.details["opaque_readings"] = opaque
        message = (
            f"Readings at or below the dark level were given the greatest attenuation that can be measured: {opaque}."
        )
        record.tell("opaque", message)
    if saturated > _SATURATED and all(finding.code != "saturated" for finding in channel.findings):
        record.tell(
            "saturated",
            f"The camera saturates in {saturated:.1%} of view {found.saturated.argmax()}, so values there are wrong. "
            "Shorten the exposure, or dim the lamp.",
            "warning",
        )
