"""How brightly each view was lit, and the correction of the binned views for it."""

from dataclasses import dataclass, replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.processing.corrections.bath import bath_levels
from opt_scope.processing.corrections.brightness import fit_brightness, specimen_light
from opt_scope.processing.overhang import cause_of_overhang, overhang
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.processing.settings import CorrectionSettings
from opt_scope.robust import noise
from opt_scope.storage.frames import bin_image

_LEAST_DRIFT = 0.001
_NOTABLE = 0.02


@dataclass(eq=False)
class Lighting(Record):
    flicker_percent: float | None = None
    bleaching_percent: float | None = None


@dataclass(eq=False)
class LampDrift(Record):
    lamp_drift_percent: float | None  # None if the specimen hides the bath


def correct_lighting(views: Projections, context: Context) -> Projections:
    """Flicker, photobleaching and a drifting lamp."""
    conversion, settings = views.converted.conversion, context.settings.corrections
    stack, record = views.coarse.stack.copy(), Lighting()
    gains = baths = np.ones(len(stack))
    if conversion.mode == "brightfield" and settings.lamp_drift:
        gains, drift = _remove_drift(stack)
        views = views.with_records(drift)
    elif conversion.mode == "fluorescence":
        baths = _remove_bath(stack, _glow(views))
        gains = _remove_flicker_and_decay(views, stack, baths, settings, record)
    converted = replace(views.converted, gains=gains, baths=baths)
    return views.with_records(record, converted=converted, coarse=views.coarse.with_data(stack), gains=gains)


def as_lit(views: Projections) -> np.ndarray:
    """The binned views without this correction, whose errors must not be blamed on the bench."""
    frames, stack = views.converted, views.coarse.stack
    gains, baths = (one.astype(np.float32)[:, None, None] for one in (frames.gains, frames.baths))
    return stack - np.log(gains) if views.mode == "brightfield" else stack * gains + (baths - 1) * _glow(views)


def _glow(views: Projections) -> np.ndarray:
    frames = views.converted
    return bin_image(np.broadcast_to(np.nan_to_num(frames.conversion.glow), frames.shape[1:]), views.coarse.factor)


def _remove_drift(stack: np.ndarray) -> tuple[np.ndarray, LampDrift]:
    levels = bath_levels(stack)
    record = LampDrift(None if levels is None else round(100 * float(np.ptp(np.exp(-levels))), 2))
    if levels is None or np.sqrt(np.mean(levels**2)) < _LEAST_DRIFT:
        return np.ones(len(stack)), record
    stack -= levels.astype(np.float32)[:, None, None]
    gains = np.exp(-levels)
    if np.ptp(gains) > _NOTABLE:
        record.tell(Code.LAMP_DRIFT, f"The clear bath's light changed by {np.ptp(gains):.0%}. This was corrected.")
    return gains, record


def _remove_bath(stack: np.ndarray, glow: np.ndarray) -> np.ndarray:
    """The bath's glow flickers with the lamp, so the background is scaled to each view."""
    visible = np.median(glow[:, [0, -1]]) > noise(stack[:: len(stack) // 8 + 1])
    levels = bath_levels(stack, glow) if visible else None
    if levels is None:
        return np.ones(len(stack))
    for view, level in zip(stack, levels.tolist(), strict=True):
        view -= level * glow
    return 1 + levels


def _remove_flicker_and_decay(
    views: Projections, stack: np.ndarray, baths: np.ndarray, settings: CorrectionSettings, record: Lighting
) -> np.ndarray:
    # A label bleaches while it is lit, and not during a pause, so views are counted and not timed.
    channel = views.channel
    order = views.numbers if channel.times_s is None else channel.times_s.argsort(kind="stable").argsort()
    truncated = bool(overhang(stack).any())
    if truncated and cause_of_overhang(stack) == "backdrop":
        return np.ones(len(stack))  # a view's light is then no measure of the specimen's
    light = specimen_light(stack, truncated)
    found = fit_brightness(light, channel.angles_deg, order / max(order.max(), 1), baths)
    gains = np.ones(len(stack))
    if settings.flicker:
        gains, size = gains * found.flicker, float(np.std(found.flicker))
        record.flicker_percent = round(100 * size, 2)
        if size > _NOTABLE:
            record.tell(Code.FLICKER, f"The views' brightness flickered by {size:.1%}. This was corrected.")
    if settings.bleaching:
        gains, size = gains * found.decay, 1 - float(found.decay[order.argmax()])
        record.bleaching_percent = round(100 * size, 2)
        if size > _NOTABLE:
            record.tell(Code.BLEACHING, f"The signal faded by {size:.0%} during the scan. This was corrected.")
    stack /= gains.astype(np.float32)[:, None, None]
    return gains
