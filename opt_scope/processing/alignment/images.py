"""How far one picture is displaced from another."""

from collections.abc import Sequence

import numpy as np
from scipy import fft


def cross_correlation(one: np.ndarray, other: np.ndarray, reaches: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """The sum of other(x) one(x + d) over all parts on the first axis, for each d up to `reaches` either way.

    It wraps around at `shape`, to which both are padded.
    """
    cross = sum(
        fft.rfftn(a, shape, workers=-1) * fft.rfftn(b, shape, workers=-1).conj()
        for a, b in zip(one, other, strict=True)
    )
    lags = (np.arange(-reach, reach + 1) % size for reach, size in zip(reaches, shape, strict=True))
    return fft.irfftn(cross, shape, workers=-1)[np.ix_(*lags)]
