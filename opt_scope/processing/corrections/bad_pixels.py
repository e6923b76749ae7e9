"""Pixels that lie more than 7 σ from their neighbours whatever the picture (Walls et al. 2005, 4.3)."""

from collections.abc import Sequence

import numpy as np

from opt_scope.robust import spread, thinned

_SIGMAS = 7.0
_LEVELS = 12
_WAYS = ((1, 0), (0, 1), (1, 1), (1, -1))


def lone_pixels(images: Sequence[np.ndarray], least: float, unmeasured: np.ndarray) -> np.ndarray:
    """A mask of the pixels that stand out alone, and the same way, in all `images`, by `least` or more.

    The optics spread a real point over its neighbours, and the turning specimen carries it elsewhere.
    What is `unmeasured` was filled in smoothly, and says nothing of the noise.
    """
    mean = sum(images[1:], images[0]) / np.float32(len(images))
    bad = np.zeros(mean.shape, bool)
    if min(mean.shape) < 2:
        return bad
    rows, columns = np.nonzero(_outliers(mean, least, unmeasured))
    signs = sum(_standing_out(image, rows, columns) for image in images)
    bad[rows, columns] = np.abs(signs) == len(images)
    return bad


def _outliers(image: np.ndarray, least: float, unmeasured: np.ndarray) -> np.ndarray:
    """Noise grows with the light, so each pixel is held against those that are as bright."""
    padded = np.pad(image, ((0, 0), (1, 1)), "reflect")
    level = (padded[:, :-2] + padded[:, 2:]) / 2
    error = image - level
    order = np.argsort(thinned(level))
    if len(measured := order[~thinned(unmeasured)[order]]):
        order = measured
    groups = np.array_split(order, min(_LEVELS, len(order) // 50 + 1))
    levels = [thinned(level)[group[len(group) // 2]] for group in groups]
    limits = [max(_SIGMAS * spread(thinned(error)[group]), least) for group in groups]
    outliers = np.abs(error) > min(limits)
    outliers[outliers] = np.abs(error[outliers]) > np.interp(level[outliers], levels, limits)
    return outliers & ~unmeasured


def _standing_out(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """1 or -1 for each of these pixels that lies far above or below its eight neighbours, and otherwise 0."""
    padded = np.pad(image, 1, "reflect")
    pairs = (
        np.array([padded[rows + 1 + i, columns + 1 + j] + padded[rows + 1 - i, columns + 1 - j] for i, j in _WAYS]) / 2
    )
    excess = image[rows, columns] - pairs.mean(axis=0)  # the mean of two opposite neighbours is blind to a slope
    halo = pairs[:2].mean(axis=0) - pairs[2:].mean(axis=0)
    return np.sign(excess) * ((np.abs(excess) > 1.5 * np.ptp(pairs, axis=0)) & (halo * excess < 0.15 * excess**2))
