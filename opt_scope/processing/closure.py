"""Whether the views close a whole turn, whatever their angles say."""

import numpy as np
from scipy import fft, ndimage

from opt_scope.robust import cells

_BANDS, _COLUMNS, _SOME_VIEWS = 12, 96, 9  # budgets
_BLUR_CELLS = 1.5


def comes_full_circle(stack: np.ndarray) -> bool:
    """Whether the last view leads on to the first, and not to its mirror image. `stack` is (view, row, column)."""
    apart = distances(slopes_of(stack[[0, -1, 1, -2]]))
    return bool(apart[0, 1] < 3 * max(apart[0, 2], apart[1, 3]))


def closes_early(stack: np.ndarray, angles_deg: np.ndarray) -> bool:
    """Whether they do, although their angles cover less than three quarters of a turn.

    The ends must be far more alike than other views are, and than a half turn's mirror images would be.
    """
    if np.ptp(angles_deg) >= 270 or not comes_full_circle(stack):
        return False
    slopes = slopes_of(stack[np.linspace(0, len(stack) - 1, _SOME_VIEWS).round().astype(int)])
    *others, ends = distances(slopes)[0, 1:]
    return bool(2 * ends < min(np.median(others), mirrored_distance(slopes[0], slopes[-1])))


def mirrored_distance(one: np.ndarray, other: np.ndarray) -> float:
    """As `distances`, between the slopes of one view and those of another's mirror image, about the best column."""
    length, finer = 2 * one.shape[1], 4
    matches = finer * fft.irfft(-(fft.rfft(one, length) * fft.rfft(other, length)).sum(axis=0), finer * length)
    return 1 - float(matches.max() / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def slopes_of(stack: np.ndarray) -> np.ndarray:
    """(view, band of rows, cell): the slopes across the frame, smoothed against noise."""
    coarse = np.nan_to_num(cells(stack, _BANDS, _COLUMNS)).astype(float)
    return ndimage.gaussian_filter1d(np.diff(coarse), _BLUR_CELLS)


def distances(features: np.ndarray) -> np.ndarray:
    """(view, view): 0 for two that are alike but for their brightness, and 1 for unrelated ones."""
    flat = features.reshape(len(features), -1)
    flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30)
    return np.maximum(1 - flat @ flat.T, 1e-7)
