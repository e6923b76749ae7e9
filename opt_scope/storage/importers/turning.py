"""Whether an axis of a stack is that of the views.

Half a turn along that axis the specimen is its own mirror image, and after a whole turn it looks as it did at first.
Slopes across the views are compared, in which uneven light counts for little.
"""

import numpy as np
from scipy import fft

from opt_scope.robust import cells

_COLUMNS, _UPSAMPLING = 40, 4  # budgets
_LEAST_DIFFERENCE = 0.1  # of 1 − correlation. Between pictures that are more alike, noise decides


def shows_turning(stack: np.ndarray, needs_both: bool = False) -> float:
    """Of (row, view, column): up to 1 for either sign of a turn, and near 0 for neither.

    The top and the bottom of a round specimen are alike too. With `needs_both`, some mirroring must bear that sign out.
    """
    slopes = np.diff(cells(stack, stack.shape[1], _COLUMNS).astype(float), axis=2)
    slopes -= slopes.mean(axis=2, keepdims=True)
    opposition, closure = _opposition(_normalised(slopes)), _closure(_normalised(slopes - slopes.mean(axis=0)))
    return max(opposition, min(closure, 2 * opposition) if needs_both else closure)


def _opposition(slopes: np.ndarray) -> float:
    """How much better views at some distance mirror each other than themselves, about the same column."""
    views, length = slopes.shape[1], 2 * _COLUMNS
    spectra = fft.rfft(slopes, length).transpose(2, 1, 0)
    products = spectra @ spectra.swapaxes(1, 2)  # (frequency, view, view). Without a conjugate, one is mirrored
    own = np.diagonal(products, 0, 1, 2)
    lags = range(views // 8 + 1, views)  # of up to four turns
    opposed = np.array([np.diagonal(products, lag, 1, 2).mean(axis=1) for lag in lags])
    alone = np.array([(own[:, lag:] + own[:, :-lag]).mean(axis=1) / 2 for lag in lags])
    match, symmetry = (-_UPSAMPLING * fft.irfft(one, _UPSAMPLING * length) for one in (opposed, alone))
    return float(_gain(match, symmetry).max())


def _closure(slopes: np.ndarray) -> float:
    """How much more the last view is like the first than most are."""
    likeness = np.einsum("rc,rvc->v", slopes[:, 0], slopes)
    return float(_gain(likeness[-1], np.quantile(likeness, 0.25)))


def _gain(correlation: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    """The share of the way from a correlation that says nothing to a perfect one."""
    by_chance = np.maximum(by_chance, 0)
    return (correlation - by_chance) / np.maximum(1 - by_chance, _LEAST_DIFFERENCE)


def _normalised(slopes: np.ndarray) -> np.ndarray:
    return slopes / (np.sqrt(np.sum(slopes**2, axis=(0, 2), keepdims=True)) + 1e-300)
