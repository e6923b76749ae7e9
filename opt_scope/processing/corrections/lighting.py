"""How brightly each view was lit, and the correction of the binned views for it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.processing.corrections.bath import bath_levels
from opt_scope.processing.corrections.brightness import fit_brightness, specimen_light
from opt_scope.processing.corrections.conversion import Conversion
from opt_scope.processing.corrections.overhang import overhang
from opt_scope.processing.corrections.results import Coarse, Record
from opt_scope.processing.corrections.robust import noise
from opt_scope.processing.corrections.settings import CorrectionSettings
from opt_scope.processing.corrections.survey import bin_frame
from opt_scope.storage.channel import Channel

_BLANK = 0.1  # of the light in the views before and after
_LEAST_DRIFT = 0.001
_NOTABLE = 0.02


@dataclass(frozen=True, eq=False)
class Lighting:
    gains: np.ndarray
    baths: np.ndarray
    stand_ins: dict[int, int]


def even_out(
    channel: Channel, coarse: Coarse, lost: np.ndarray, conversion: Conversion, settings: CorrectionSettings,
    record: Record,
) -> Lighting:  # fmt: skip
    """Measure each view's lighting, and correct `coarse` for it in place. `lost` marks views without a sound pixel."""
    stack = coarse.stack
    blank = lost | _unlit(stack, conversion) if settings.bad_values else lost
    stand_ins = _stand_ins(blank, channel.angles_deg, record)
    for view, other in stand_ins.items():
        stack[view] = stack[other]
    gains = baths = np.ones(len(stack))
    if conversion.mode == "brightfield" and settings.lamp_drift:
        gains = _remove_drift(stack, record)
    elif conversion.mode == "fluorescence":
        glow = bin_frame(np.broadcast_to(conversion.glow, channel.frames.shape[1:]), coarse.factor)
        baths = _remove_bath(stack, glow)
        gains = _remove_flicker_and_decay(channel, stack, baths, settings, record)
    return Lighting(gains, baths, stand_ins)


def _unlit(stack: np.ndarray, conversion: Conversion) -> np.ndarray:
    """A lamp that failed for a view or two, or a frame that the camera dropped."""
    means = stack.mean(axis=(1, 2), dtype=float)
    light = np.exp(-means) if conversion.mode == "brightfield" else means
    usual = ndimage.median_filter(light, 7, mode="mirror")
    steady = usual > 10 * np.median(np.abs(np.diff(light, append=light[0])))
    return steady & (light < _BLANK * usual) & (conversion.mode != "linear")


def _stand_ins(blank: np.ndarray, angles_deg: np.ndarray, record: Record) -> dict[int, int]:
    views, sound = np.flatnonzero(blank).tolist(), np.flatnonzero(~blank)
    if not views or not sound.size:
        return {}
    record.details["blank_views"] = len(views)
    record.tell(
        "blank-views",
        f"{len(views)} of the {len(blank)} views show no picture, the first being view {views[0]}. The nearest sound "
        "view takes the place of each. Check the lamp and the camera's cable.",
        "warning",
    )
    return {v: int(sound[np.abs((angles_deg[sound] - angles_deg[v] + 180) % 360 - 180).argmin()]) for v in views}


def _remove_drift(stack: np.ndarray, record: Record) -> np.ndarray:
    levels = bath_levels(stack)
    record.details["lamp_drift_percent"] = None if levels is None else round(100 * float(np.ptp(np.exp(-levels))), 2)
    if levels is None or np.sqrt(np.mean(levels**2)) < _LEAST_DRIFT:
        return np.ones(len(stack))
    stack -= levels.astype(np.float32)[:, None, None]
    gains = np.exp(-levels)
    if np.ptp(gains) > _NOTABLE:
        record.tell("lamp-drift", f"The lamp's brightness changed by {np.ptp(gains):.0%}. This was corrected.")
    return gains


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
    channel: Channel, stack: np.ndarray, baths: np.ndarray, settings: CorrectionSettings, record: Record
) -> np.ndarray:
    # A label bleaches while it is lit, and not during a pause, so views are counted and not timed.
    order = np.arange(len(stack)) if channel.times_s is None else channel.times_s.argsort(kind="stable").argsort()
    light = specimen_light(stack, truncated=bool(overhang(stack).any()))
    found = fit_brightness(light, channel.angles_deg, order / max(len(stack) - 1, 1), baths)
    gains = np.ones(len(stack))
    if settings.flicker:
        gains, size = gains * found.flicker, float(np.std(found.flicker))
        record.details["flicker_percent"] = round(100 * size, 2)
        if size > _NOTABLE:
            record.tell("flicker", f"The lamp flickered by {size:.1%}. This was corrected. An arc lamp may be old.")
    if settings.bleaching:
        gains, size = gains * found.decay, 1 - float(found.decay[order.argmax()])
        record.details["bleaching_percent"] = round(100 * size, 2)
        if size > _NOTABLE:
            record.tell("bleaching", f"The signal faded by {size:.0%} during the scan. This was corrected.")
    stack /= gains.astype(np.float32)[:, None, None]
    return gains
