"""Whether the views close a whole turn, whatever their angles say."""

import numpy as np
from scipy import ndimage

from opt_scope.robust import cells

_BANDS, _COLUMNS = 12, 96
_BLUR_CELLS = 1.5


def comes_full_circle(stack: np.ndarray) -> bool:
    """Whether the last view leads on to the first, and not to its mirror image. `stack` is (view, row, column)."""
    apart = distances(slopes_of(stack[[0, -1, 1, -2]]))
    return bool(apart[0, 1] < 3 * max(apart[0, 2], apart[1, 3]))


def slopes_of(stack: np.ndarray) -> np.ndarray:
    """(view, band of rows, cell): the slopes across the frame, smoothed against noise."""
    coarse = np.nan_to_num(cells(stack, _BANDS, _COLUMNS)).astype(float)
    return ndimage.gaussian_filter1d(np.diff(coarse), _BLUR_CELLS)


def distances(features: np.ndarray) -> np.ndarray:
    """(view, view): 0 for two that are alike but for their brightness, and 1 for unrelated ones."""
    flat = features.reshape(len(features), -1)
    flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30)
    return np.maximum(1 - flat @ flat.T, 1e-7)
