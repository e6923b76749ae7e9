"""Whether the noise grows with the readings, as photon noise does in a linear camera. A gamma evens it out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from opt_scope.robust import spread

_MOST_READ_NOISE = 20.0  # electrons, as in an old CCD
_ORDER = 4  # of the differences along the rows and the columns, which leave little of a picture but its noise
_FEWEST_PIXELS = 500  # at one level
_SCATTER = 3.7  # over the root of their number: the relative error of a variance, from the median of such differences
_SIGMAS = 3.0
_UNEVEN = 1.25  # by which a linear camera's gain and the specimen's texture may change a variance
_SMOOTH_LEVELS = 2  # the bath and the faintest of the specimen. Brighter ones may be mostly edges
_UNCLIPPED = 0.9  # of the brightest readings
_LIFTED = 0.03  # of the same. A gamma of 2 lifts a thousandth of the light to this
_LEVELS, _MOST_PIXELS = 12, 2**14  # budgets, the second for each view


@dataclass(frozen=True)
class _Level:
    reading: float
    variance: float  # of a pixel. Edges in the picture add to it
    pixels: int
    is_smooth: bool  # the sum of two views is no rougher there than their difference

    def least_variance_at(self, reading: float, darkest: "_Level") -> float:
        """A linear camera's variance rises by its gain with each count.

        This level's reading and noise bound how many electrons it holds, and so the gain. So does the rise up to it.
        """
        gain = self.variance / (abs(self.reading) + _MOST_READ_NOISE * math.sqrt(self.variance))
        if self is not darkest:
            rise = self.variance / self.tolerance(darkest) - darkest.variance
            gain = max(gain, rise / (self.reading - darkest.reading))
        return self.variance + gain * (reading - self.reading)

    def tolerance(self, other: "_Level") -> float:
        """The factor by which the ratio of their variances may be wrong."""
        return _UNEVEN * math.exp(_SIGMAS * _SCATTER * math.sqrt(1 / self.pixels + 1 / other.pixels))


def noise_is_compressed(pairs: Iterable[tuple[np.ndarray, np.ndarray]], unmeasured: np.ndarray) -> bool:
    """From some pairs of neighbouring views. False also where they cannot show it."""
    if min(unmeasured.shape) <= _ORDER:
        return False
    first, second = np.stack([[_bands(frame, unmeasured) for frame in pair] for pair in pairs], axis=1)
    is_usual = _without_stray_light(first + second)
    levels = _photon_transfer_curve(first[is_usual], second[is_usual])
    if not levels or _is_subtracted(levels):
        return False
    rounding = float(np.diff(np.unique(first[np.isfinite(first)])).min(initial=np.inf))  # is alike at every level
    smooth = [level for level in levels[:_SMOOTH_LEVELS] if level.is_smooth and level.variance > rounding**2]
    return any(
        level.tolerance(brighter) * brighter.variance < level.least_variance_at(brighter.reading, levels[0])
        for level in smooth
        for brighter in levels
        if brighter.reading > level.reading
    )


def _without_stray_light(bands: np.ndarray) -> np.ndarray:
    """The views whose bath is about as dark as any. A drifting offset would raise a level, and not its noise."""
    baths, brightest = np.percentile(np.nan_to_num(bands).reshape(len(bands), -1), [30, 99.9], axis=1)
    return baths - baths.min() <= (brightest.max() - baths.min()) / (2 * _LEVELS)


def _is_subtracted(levels: list[_Level]) -> bool:
    """A glow that was subtracted leaves its noise at every level too. But a gamma lifts the darkest, or its noise."""
    darkest, brightest = levels[0], levels[-1]
    is_noisier = any(darkest.variance > darkest.tolerance(level) * level.variance for level in levels)
    return darkest.reading < _LIFTED * brightest.reading and not is_noisier


def _photon_transfer_curve(first: np.ndarray, second: np.ndarray) -> list[_Level]:
    """From the darkest level up."""
    noise, texture = _differences(second - first), _differences(second + first)
    if not (is_sound := np.isfinite(noise)).any():
        return []
    readings = (first + second)[:, :, _ORDER // 2 : -_ORDER // 2].mean(axis=3) / 2
    noise, texture, readings = noise[is_sound], texture[is_sound], readings[is_sound]
    highest = _UNCLIPPED * np.percentile(readings, 99.9)
    numbers = np.digitize(readings, np.sort(np.linspace(readings.min(), highest, _LEVELS + 1)))
    levels = []
    for number in range(1, _LEVELS + 1):
        within = numbers == number
        if within.sum() >= _FEWEST_PIXELS:
            variance = spread(noise[within]) ** 2
            is_smooth = spread(texture[within]) ** 2 < _UNEVEN * variance
            levels.append(_Level(float(np.median(readings[within])), variance, int(within.sum()), is_smooth))
    return levels


def _differences(bands: np.ndarray) -> np.ndarray:
    """Of a sum or a difference of two frames. They have the variance of one frame's noise."""
    differences = np.diff(np.diff(bands, _ORDER, axis=3)[..., 0], _ORDER, axis=2)
    return differences / (math.sqrt(2) * math.comb(2 * _ORDER, _ORDER))


def _bands(frame: np.ndarray, unmeasured: np.ndarray) -> np.ndarray:
    """(band, column, row): enough rows for one difference, at some heights. What was not measured is NaN."""
    tops = np.arange(0, len(frame) - _ORDER, frame.size // _MOST_PIXELS + 1)
    rows = tops[:, None] + np.arange(_ORDER + 1)
    bands = frame[rows].astype(float)
    return np.where(unmeasured[rows] | np.isinf(bands), np.nan, bands).swapaxes(1, 2)
