"""Telling fluorescence, brightfield and ready line integrals apart."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.processing.conversion import LEAST_TRANSMISSION
from opt_scope.processing.corrections.sample import Sample
from opt_scope.robust import contrast
from opt_scope.storage.channel import Channel
from opt_scope.storage.input_options import Mode

_NEARLY_ZERO = 0.03  # of the contrast
_CLEARLY = 2.0  # times the variance
_SURE = 3.0  # standard errors
_VIGNETTING = 0.02  # of the light at the sides: the most by which a lamp's bright spot stands out as a feature


def detect_mode(channel: Channel, sample: Sample) -> Mode:
    """A specimen adds light in fluorescence, and takes it away in brightfield."""
    counts = sample.counts
    if channel.background is not None:
        return "brightfield" if _darker_than(counts, sample.in_cells(channel.background)) else "fluorescence"
    if channel.flat is not None:
        flat = sample.in_cells(channel.flat)
        return "brightfield" if _darker_than(counts, flat) and not _bright_on_dark(counts, flat) else "fluorescence"
    if channel.dark is None and sample.may_be_linear and _rests_on_zero(counts, sample.noise_counts):
        return "linear"
    if _is_silhouette(counts):
        return "brightfield"
    vignetting = _VIGNETTING * float(np.median(counts[..., [0, -1]]))
    return "brightfield" if vignetting > 0 and _skew(counts, vignetting) <= 0 else "fluorescence"


def contradicting_mode(channel: Channel, sample: Sample) -> Mode | None:
    """The mode that the views plainly show, if the channel states another."""
    if channel.mode is None:
        return None
    if channel.mode == "linear":
        return "brightfield" if _is_transmitted_light(channel, sample) else None
    counts = sample.counts
    darkest, middle, brightest = np.percentile(counts, [1, 50, 99.5])
    sides = np.median(counts[..., [0, -1]])
    if channel.mode == "brightfield":
        plain = sides < 0.3 * brightest and middle < 0.5 * brightest
    else:
        plain = sides > 0.7 * brightest and darkest < 0.8 * sides
    other: Mode = "fluorescence" if channel.mode == "brightfield" else "brightfield"
    signs = [plain, detect_mode(replace(channel, flat=None, background=None), sample) == other]
    if channel.flat is not None or channel.background is not None:
        signs = [any(signs), detect_mode(channel, sample) == other]
    return other if all(signs) else None


def _is_transmitted_light(channel: Channel, sample: Sample) -> bool:
    """Negative line integrals on an offset are dark on bright too. But their sum along a row is the same in all views.

    Of transmitted light, that holds for the logarithm. Where the two are too alike to tell, counts or a flat decide.
    """
    counts = sample.counts.astype(float)
    darkest, brightest = np.percentile(counts, [0.2, 99.8])
    baths = np.median(counts[..., [0, -1]], axis=(1, 2), keepdims=True)
    if counts.min() < 0 or baths.min() <= (darkest + brightest) / 2 or detect_mode(channel, sample) != "brightfield":
        return False
    attenuation = -np.log(np.maximum(counts / baths, LEAST_TRANSMISSION))
    shade = 1 - counts / baths  # the same, where it is faint
    as_light, as_integrals = _strays(attenuation), _strays(shade)
    if sample.whole_numbers or channel.full_scale or channel.flat is not None:
        noise_gain = attenuation.var(axis=0).sum() / (shade.var(axis=0).sum() or 1)  # of the logarithm
        return bool(as_light.var() <= _CLEARLY * noise_gain * as_integrals.var())
    # Where dense parts overlap, light's sum falls short by just what the logarithm adds. Noise would do the opposite.
    added = as_light - as_integrals
    standard_error = added.std() * as_integrals.std() / np.sqrt(added.size)
    return bool(-np.mean(added * as_integrals) > _SURE * standard_error)


def _strays(integrals: np.ndarray) -> np.ndarray:
    """(view, row): how far each row's sum lies from its usual one. A change of all rows alike is the lamp's."""
    sums = integrals.sum(axis=2)
    if sums.shape[1] > 1:
        sums -= sums.mean(axis=1, keepdims=True)
    return sums - sums.mean(axis=0)


def _is_silhouette(counts: np.ndarray) -> bool:
    """Whether the middle of the frame gets under half of the light of both sides. No vignetting does that."""
    width = counts.shape[2]
    dimmer_side = np.median(counts[..., [0, -1]], axis=(0, 1)).min()
    return bool(0 <= np.median(counts[..., width // 3 : width - width // 3]) < dimmer_side / 2)


def _rests_on_zero(counts: np.ndarray, noise_counts: float) -> bool:
    span = contrast(counts)
    bath = np.percentile(np.abs(counts[..., [0, -1]]), 25)
    return bool(bath <= _NEARLY_ZERO * span and counts.min() <= 3 * noise_counts + 1e-3 * span)


def _darker_than(counts: np.ndarray, empty: np.ndarray) -> bool:
    """The lamp may have changed since `empty` was taken, so where the views exceed it their features decide."""
    low, high = np.percentile(counts - empty, [0.1, 99.9])
    return bool(high < -0.2 * low or (low < -0.2 * high and _skew(counts - empty) < 0) or _dimmed(counts, empty))


def _dimmed(counts: np.ndarray, empty: np.ndarray) -> bool:
    ratio = counts / np.maximum(empty, 1e-30)
    low, sides, high = np.percentile(ratio, 0.1), np.median(ratio[..., [0, -1]]), np.percentile(ratio, 99.9)
    return bool(high - sides < 0.2 * (sides - low))


def _bright_on_dark(counts: np.ndarray, flat: np.ndarray) -> bool:
    """Fluorescence may come with a flat too: the picture of an evenly glowing slide."""
    sides = np.median((counts / np.maximum(flat, 1e-30))[..., [0, -1]])
    return bool(sides < 0.25 and counts.mean() > np.median(counts[..., [0, -1]]) and _skew(counts) > 0)


def _skew(counts: np.ndarray, least: float = 0.0) -> float:
    """Positive if compact features are brighter than their surroundings. A median ignores vignetting and stops."""
    some = counts[:: len(counts) // 5 + 1].astype(float)
    surroundings = ndimage.median_filter(some, (1, 1, some.shape[2] // 4 | 1), mode="nearest")
    features = some - surroundings
    return float(np.sum(features[np.abs(features) > least] ** 3))
