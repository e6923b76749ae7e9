"""Views that were each scaled to their own range when they were saved."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage, optimize

from opt_scope.robust import noise, thinned

Stretch = Literal["both", "top"]  # the ends of the range that each view was fitted to

_MOST_AT_LIMIT = 0.02  # of the pixels. Programs that stretch let a small, fixed share clip
_NEARLY_ALL = 0.9
_SURE = 6.0  # standard errors
_FINE_COUNTS = 1000
_SLOW = 0.02  # of the scan. Shadows change little within so many views
_STEADY_NOISE = 0.06  # RMS, by which the light that a specimen scatters may change the bath's noise
_LEAST_DEPTH, _MOST_DEPTH = 0.02, 0.999  # of the bath's light: what the darkest part of the deepest view takes away


@dataclass(frozen=True, eq=False)
class Scales:
    """A view's light is (reading + offset) × gain."""

    offsets: np.ndarray
    gains: np.ndarray


def find_stretch(frames: np.ndarray) -> Stretch | None:
    """From a few views. No camera gives each the same brightest reading in as many pixels, unless it clips."""
    if len(frames) < 4 or frames[0].size < 256 or np.array_equal(frames[0], frames[2]):
        return None
    top = float(np.median(frames.max(axis=(1, 2))))
    if not np.isfinite(top):
        return None
    if frames.dtype.kind != "f" and top < _FINE_COUNTS and top != 255:  # coarse readings are often equal by chance
        return None
    frames = np.nan_to_num(frames, posinf=0, neginf=0) if frames.dtype.kind == "f" else frames
    if not _is_fitted(frames, 1):
        return None
    counts = np.sum(frames == top, axis=(1, 2))
    # In few bits, a dark bath rounds to zero in any number of pixels. But no specimen saturates as steadily as this.
    is_set = np.median(counts) > 2 and np.ptp(counts) <= 2 + 0.1 * np.median(counts)
    if np.median(frames.min(axis=(1, 2))) == 0 and (is_set or _is_fitted(frames, -1)):
        return "both"
    return "top" if np.median(counts) <= 2 else None


def is_stretched_dark(dark: np.ndarray, full_scale: float) -> bool:
    """Whether a camera has spread the noise of its dark frames over its range. It then lies about the middle."""
    return bool(np.median(thinned(dark)) > full_scale / 4 and noise(dark[:: len(dark) // 32 + 1]) > full_scale / 200)


def _is_fitted(frames: np.ndarray, sign: int) -> bool:
    """Whether the highest or the lowest reading is the same in all frames, in equally few pixels, and no stray one."""
    limits, counts, is_stray = [], [], []
    for frame in frames:
        row, column = np.unravel_index(frame.argmax() if sign > 0 else frame.argmin(), frame.shape)
        limits.append(limit := float(frame[row, column]))
        if limits.count(limits[0]) < len(limits) - 2:
            return False
        counts.append(int(np.sum(frame == limit)))
        nearby = frame[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].astype(float)
        nearest = np.sort(np.abs(nearby - limit), axis=None)[1:3].mean()
        is_stray.append(nearest > (float(frame.max()) - float(frame.min())) / 2)
    count = float(np.median(counts))
    is_steady = np.mean(np.abs(np.subtract(counts, count)) <= 2 + 3 * count**0.5) >= _NEARLY_ALL
    if np.mean(np.equal(limits, np.median(limits))) < _NEARLY_ALL or np.mean(is_stray) > 0.25:
        return False
    return bool(is_steady) and count < _MOST_AT_LIMIT * frames[0].size


def bath_noise(frame: np.ndarray) -> float:
    """At the quieter of a frame's two sides. It is 0 where rounding hides it."""
    width = max(frame.shape[1] // 8, 3)
    sides = (
        np.nan_to_num(side.astype(np.float32), posinf=0, neginf=0) for side in (frame[:, :width], frame[:, -width:])
    )
    least = min(map(noise, sides))
    return least if least > 1 or frame.dtype.kind == "f" else 0.0


def fluorescence_scales(small: np.ndarray, noises: np.ndarray) -> Scales:
    """From all views, binned, and the `bath_noise` of each.

    The bath reads alike in all of them, and the specimen gives the same light. Where shadows or bleaching change that
    light, the bath's noise shows it. That is less exact from one view to the next, and so is averaged over several.
    """
    baths = _baths(small, 25)
    masses = np.maximum(small.mean(axis=(1, 2)) - baths, 1e-30)
    gains = masses.min() / masses if masses.min() > np.median(masses) / 10 else np.ones(len(masses))
    if noises.min() > 0:
        dimming = ndimage.gaussian_filter1d(np.log(noises * gains), len(small) * _SLOW, mode="nearest")
        if dimming.std() > _STEADY_NOISE:
            gains = gains * np.exp(-dimming)
            gains /= gains.max()
    return Scales(np.max(baths * gains) / gains - baths, gains)  # which leaves no reading below zero


def brightfield_scales(small: np.ndarray, kind: Stretch) -> Scales:
    """The specimen has the same attenuation in all views. How much is shown by each row, for which that holds too."""
    baths = _baths(small, 75)
    if kind == "top":
        return Scales(0 * baths, baths.min() / baths)
    taken = np.clip(1 - small / baths[:, None, None], -1, 1)  # of the view's own range

    def sums(depths: np.ndarray) -> np.ndarray:
        return -np.log1p(-depths[:, None, None].astype(np.float32) * taken).mean(axis=2)

    def depths_for(deepest: float) -> np.ndarray:
        depths = np.full(len(small), deepest)
        masses = sums(depths).mean(axis=1)
        wanted = np.quantile(masses, 0.02)
        for _ in range(6):  # Newton's method
            slopes = np.mean(taken / (1 - depths[:, None, None].astype(np.float32) * taken), axis=(1, 2))
            depths = np.clip(depths - (masses - wanted) / np.maximum(slopes, 1e-9), 1e-4, _MOST_DEPTH)
            masses = sums(depths).mean(axis=1)
        return depths

    def inconsistency(deepest: float) -> float:
        return _inconsistency(sums(depths_for(deepest)))

    best = optimize.minimize_scalar(inconsistency, bounds=(_LEAST_DEPTH, _MOST_DEPTH), options={"xatol": 0.005})
    lights = baths / depths_for(float(best.x))
    return Scales(lights - baths, float(np.median(baths)) / lights)


def lacks_offset(small: np.ndarray, offset: float) -> bool:
    """Whether brightfield views, binned, are far more consistent with this added to their readings."""
    baths = _baths(small, 75)[:, None, None]
    without, added = (-np.log(np.maximum((small + one) / (baths + one), 1e-4)).mean(axis=2) for one in (0, offset))
    by_chance = np.var(without, axis=0).mean() / np.mean(without**2) / without.size**0.5
    return _inconsistency(without) > max(2 * _inconsistency(added), _SURE * by_chance)


def _inconsistency(sums: np.ndarray) -> float:
    """Of attenuations (view, row), which should be the same in all views. Neighbours share no noise."""
    change = sums - sums.mean(axis=0)
    return float(np.mean(change[1:] * change[:-1]) / (np.mean(sums**2) + 1e-30))


def _baths(small: np.ndarray, percentile: float) -> np.ndarray:
    """Each view's mean in those cells at the sides that are clear in all views."""
    sides = np.concatenate([small[..., :2], small[..., -2:]], axis=-1).reshape(len(small), -1).astype(float)
    sign = 1 if percentile > 50 else -1
    worst = np.quantile(sign * (sides - np.percentile(sides, percentile, axis=1, keepdims=True)), 0.1, axis=0)
    return sides[:, worst >= np.median(worst)].mean(axis=1)
