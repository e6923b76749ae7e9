"""Bands from a pulsed lamp and a rolling shutter: each row of each view has a gain of its own.

In brightfield the clear bath at a row's two ends measures that gain.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import fft

FEWEST_LINES = 16
_END = 32  # the bath is read in this part of a line, at each end
_CLEAR = 0.8  # of the brighter end's light. An end with less lies behind something
_FAINTEST = 0.003  # RMS. Fainter bands are within what a drifting lamp is left with
_SURE = 3.0
_TINY = 1e-30


def ends_of(frames: np.ndarray, dark: float | np.floating = 0.0) -> np.ndarray:
    """(..., line, 2) from (..., line, pixel): the logarithm of the light at each end."""
    return np.log(np.maximum(means_at_ends(frames) - dark, _TINY))


def means_at_ends(frames: np.ndarray) -> np.ndarray:
    reach = max(frames.shape[-1] // _END, 1)
    ends = [frames[..., :reach].mean(axis=-1), frames[..., -reach:].mean(axis=-1)]
    return np.nan_to_num(np.stack(ends, axis=-1, dtype=float))


def parabola_through(ends: np.ndarray) -> np.ndarray:
    """(line, 2): as vignetting alone would give them."""
    lines = np.linspace(-1, 1, len(ends))
    return polynomial.polyval(lines, polynomial.polyfit(lines, ends, 2)).T


def are_banded(ends: np.ndarray) -> bool:
    """Whether both ends of a line change alike from view to view, and unlike the other lines."""
    if ends.shape[1] < FEWEST_LINES or ends.min() <= np.log(_TINY):
        return False
    change = without_level(ends - ends.mean(axis=0))
    return _size(change.mean(axis=-1)) > max(_FAINTEST, _SURE * _size(np.diff(change)[..., 0]) / 2)


def share_at_the_sides(ends: np.ndarray) -> float:
    """Of the variance of that change. A long specimen changes the lines along its axis too, but not those out there."""
    change = without_level(ends - ends.mean(axis=0)).mean(axis=-1)
    side = max(change.shape[1] // 10, 3)
    return float(min(np.var(change[:, :side]), np.var(change[:, -side:])) / (np.var(change) + _TINY))


def are_stripes(ends: np.ndarray) -> bool:
    """Whether that change repeats over the lines, which the outline of a specimen wider than the frame does not."""
    change = without_level(ends - ends.mean(axis=0)).mean(axis=-1)
    power = np.mean(np.abs(fft.rfft(change * np.hanning(ends.shape[1]))) ** 2, axis=0)
    peak = int(power.argmax())
    return peak >= 3 and bool(power[peak] > _SURE * power[: peak // 2 + 1].max())


def without_level(change: np.ndarray) -> np.ndarray:
    return change - change.mean(axis=1, keepdims=True)


def bath_without_bands(ends: np.ndarray) -> np.ndarray:
    """(line, 2) from the ends of all views, with NaN for an end that is not clear.

    The bands do not quite average out. So a parabola is taken if the mean is no further from it than that.
    """
    mean = ends.mean(axis=0)
    doubt = np.std(without_level(ends - mean)) / len(ends) ** 0.5
    is_clear = mean >= mean.max(axis=1, keepdims=True) + np.log(_CLEAR)
    smooth = parabola_through(mean)
    fits = np.std(mean - smooth, axis=0) < _SURE * doubt
    return np.where(is_clear, np.where(fits, smooth, mean), np.nan)


def gains_from_bath(ends: np.ndarray, bath: np.ndarray) -> np.ndarray:
    """(..., line). Where the two ends differ by more than noise, the darker has something in front of it."""
    change = np.where(np.isnan(bath), np.nanmax(ends - bath, axis=-1, keepdims=True), ends - bath)
    apart = np.abs(change[..., 0] - change[..., 1])
    return np.exp(np.where(apart > 2 * _SURE * np.median(apart), change.max(axis=-1), change.mean(axis=-1)))


def _size(change: np.ndarray) -> float:
    """The RMS in the typical view."""
    return float(np.median(np.sqrt(np.mean(change**2, axis=1))))
