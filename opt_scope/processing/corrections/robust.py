"""Statistics that a minority of wild values cannot move."""

import numpy as np

_MOST_SAMPLES = 200_000


def thinned(values: np.ndarray) -> np.ndarray:
    """An even sample of `values`, flat, that is large enough for a median."""
    flat = np.ravel(values)
    return flat[:: flat.size // _MOST_SAMPLES | 1]


def spread(values: np.ndarray) -> float:
    """The standard deviation of the bulk of `values`, from their median absolute deviation."""
    sample = thinned(values)
    return 1.4826 * float(np.median(np.abs(sample - np.median(sample)))) if sample.size else 0.0
