"""The dark, the flat and the background: measured where they were, and estimated where they were not."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from opt_scope.codes import Code
from opt_scope.findings import Action, Change
from opt_scope.processing.conversion import LEAST_TRANSMISSION, Conversion
from opt_scope.processing.corrections.empty_field import estimate_background, estimate_flat
from opt_scope.processing.corrections.sample import CELLS, Sample
from opt_scope.processing.record import Record
from opt_scope.processing.settings import CorrectionSettings
from opt_scope.robust import cells, thinned
from opt_scope.storage.channel import Channel
from opt_scope.storage.input_options import Mode

_UNLIT = 0.02  # of the flat's bright parts: a pixel that gets less is dead, or lies behind the field stop
_TINY = 1e-12


@dataclass(eq=False)
class ReferencesUsed(Record):
    dark: Literal["measured", "calibration", "none", "off"] = "none"
    response: Literal["calibration", "none", "off"] = "none"
    flat: Literal["measured", "estimated", "unknown", "off"] | None = None
    background: Literal["measured", "estimated", "unknown", "off"] | None = None


def line_integrals(frame: np.ndarray, mode: Mode, dark: np.ndarray | float, empty: np.ndarray | float) -> np.ndarray:
    """One frame as float32, with no other correction. `empty` is the flat or the background, with the dark in it."""
    if mode != "brightfield":
        return np.subtract(frame, empty, dtype=np.float32)
    light = np.subtract(frame, dark, dtype=np.float32)
    light /= np.maximum(np.subtract(empty, dark, dtype=np.float32), np.float32(_TINY))
    return -np.log(np.maximum(light, LEAST_TRANSMISSION))


def conversion_for(
    channel: Channel, mode: Mode, sample: Sample, settings: CorrectionSettings, record: ReferencesUsed
) -> Conversion:
    """The camera's response and the references, as one conversion."""
    camera = _camera(channel, mode, sample, settings, record)
    light = sample.counts - cells(np.broadcast_to(camera.dark, sample.bad.shape), CELLS, CELLS)
    light *= 1 + np.median(thinned(camera.curvature)) * light
    if mode == "brightfield":
        return _with_flat(camera, _flat(channel, camera, light, sample, record), sample, settings, record)
    return replace(_with_background(channel, mode, camera, light, sample, settings, record), mode=mode)


def _with_flat(
    camera: Conversion, flat: np.ndarray, sample: Sample, settings: CorrectionSettings, record: ReferencesUsed
) -> Conversion:
    bright = float(np.percentile(thinned(flat), 90))
    if not settings.flat:
        flat, record.flat = np.full_like(flat[:1], bright), "off"
    scale = camera.scale / np.where(flat > _UNLIT * bright, flat, np.float32(np.nan))
    half_a_count = min(0.5 * sample.whole_numbers / bright, 0.01)
    return replace(camera, mode="brightfield", scale=scale, least_transmission=max(LEAST_TRANSMISSION, half_a_count))


def _with_background(
    channel: Channel, mode: Mode, camera: Conversion, light: np.ndarray, sample: Sample, settings: CorrectionSettings,
    record: ReferencesUsed,
) -> Conversion:  # fmt: skip
    background = channel.background
    if channel.flat is not None and mode == "fluorescence":
        flat = camera.apply(channel.flat)[0]
        if np.median(thinned(flat)) > 2 * max(np.percentile(light, 10), 5 * sample.noise_counts):
            camera, light = _shaded(camera, light, flat, record) if settings.flat else (camera, light)
        elif background is None:
            background = channel.flat  # by another name
    if not settings.background:
        record.background = "off"
    elif background is not None:
        record.background = "measured"
        camera = replace(camera, glow=camera.apply(background)[0])
    elif mode == "fluorescence":
        camera = replace(camera, glow=_estimated_background(channel, light, record))
    return camera


def _camera(
    channel: Channel, mode: Mode, sample: Sample, settings: CorrectionSettings, record: ReferencesUsed
) -> Conversion:
    """From counts to light."""
    camera, calibration = sample.repair, channel.calibration
    dark, record.dark = channel.dark, "measured"
    if not settings.dark:
        dark, record.dark = None, "off"
    elif dark is None:
        dark, record.dark = (calibration.dark, "calibration") if calibration else (None, "none")
    if dark is not None:
        camera = replace(camera, dark=replace(camera, least_stray_jump=np.inf).apply(dark)[0])
    elif record.dark == "none" and mode == "brightfield":
        statement = "There is no dark frame, so the camera's offset is taken as zero."
        record.tell(Code.NO_DARK, statement, Change("dark", purpose="For true values in the densest parts"))
    record.response = "none" if settings.response else "off"
    if calibration and settings.response:
        curvature = calibration.curvature * np.float32(camera.unit)
        camera = replace(camera, scale=camera.scale * calibration.gain, curvature=curvature)
        record.response = "calibration"
    return camera


def _flat(
    channel: Channel, camera: Conversion, light: np.ndarray, sample: Sample, record: ReferencesUsed
) -> np.ndarray:
    measured = channel.background if channel.flat is None else channel.flat
    if measured is not None:
        flat = camera.apply(measured)[0]
        if np.percentile(thinned(flat), 90) > max(0.2 * np.percentile(light, 90), 3 * sample.whole_numbers, _TINY):
            record.flat = "measured"
            return flat
        remedy = Action("Take it again with the lamp on and the specimen out.")
        record.tell(Code.DARK_FLAT, "The flat is nearly dark, so it was not used.", remedy)
    brightest = max(float(np.percentile(light, 99.9)), _TINY)
    surface = estimate_flat(light / brightest, channel.unmeasured())
    record.flat = "unknown" if surface is None else "estimated"
    how = "the brightest part of the views stands in for it" if surface is None else "it was estimated from the scan"
    record.tell(Code.FLAT_ESTIMATED, f"There is no flat, so {how}.", Change("flat", purpose="For true attenuations"))
    return brightest * (np.ones_like(camera.glow) if surface is None else channel.filled(surface))


def _shaded(
    camera: Conversion, light: np.ndarray, flat: np.ndarray, record: ReferencesUsed
) -> tuple[Conversion, np.ndarray]:
    """The flat of a glowing slide tells how unevenly the frame is lit and seen."""
    shading = np.maximum(flat / np.median(thinned(flat)), np.float32(0.1))
    record.flat = "measured"
    return replace(camera, scale=camera.scale / shading), light / cells(shading, CELLS, CELLS)


def _estimated_background(channel: Channel, light: np.ndarray, record: ReferencesUsed) -> np.ndarray:
    surface = estimate_background(light, channel.unmeasured())
    record.background = "unknown" if surface is None else "estimated"
    how = "none was subtracted: no part of the frame is clear" if surface is None else "it was estimated from the scan"
    remedy = Change("background", purpose="To do better")
    record.tell(Code.BACKGROUND_ESTIMATED, f"There is no background, so {how}.", remedy)
    return np.zeros((1, channel.frames.shape[2]), np.float32) if surface is None else channel.filled(surface)
