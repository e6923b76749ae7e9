"""The picture without the specimen, estimated from the parts of the frame that the specimen leaves clear."""

import numpy as np
from numpy.polynomial import polynomial

from opt_scope.robust import cells, contrast, noise, spread

_STEADY = 0.015  # of the contrast: a clear cell changes by less from view to view
_CLOSEST, _FARTHEST = 0.001, 0.01  # of the contrast: the limits of how near to the surface a clear cell must lie
_FEWEST_SIDE_CELLS = 0.05
_STEEPEST_GLOW = 1.0  # of its level
_STEEPEST_SHADE = 0.1  # a lamp is brightest in the middle, so hardly any
_MOST_FLICKER = 0.15
_ONE_SIDED = 4.0  # how much more one side must change than the other, to be taken for specimen
_ROUNDS = 25
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of the row and the column. The last bulges the middle


def estimate_background(light: np.ndarray, unmeasured: np.ndarray) -> np.ndarray | None:
    """A frame like the mask `unmeasured`, from some views as (view, row, column) in cells. None if nothing is clear."""
    level = abs(float(np.percentile(light[..., [0, -1]], 20)))
    return _surface_under(light, unmeasured, _STEEPEST_GLOW * level, _MOST_FLICKER * level)


def estimate_flat(light: np.ndarray, unmeasured: np.ndarray) -> np.ndarray | None:
    """The same for brightfield, with `light` from 0 to about 1."""
    surface = _surface_under(-np.log(np.maximum(light, 0.01)), unmeasured, _STEEPEST_SHADE, _MOST_FLICKER)
    return None if surface is None else np.exp(-np.clip(surface, -1, 3))


def _surface_under(
    signal: np.ndarray, unmeasured: np.ndarray, steepest: float, unsteadiest: float
) -> np.ndarray | None:
    """A second-order surface, to which the specimen adds. It is grown from the sides, through the cells that lie on it.

    Sides that rise inward by more than `steepest` per half width, or vary by more than `unsteadiest`, are no bath.
    """
    shape, columns = unmeasured.shape, signal.shape[2]
    measured = cells(unmeasured, *signal.shape[1:]) == 0 if unmeasured.any() else np.ones(signal.shape[1:], bool)
    inward = np.minimum(measured.cumsum(axis=1), measured[:, ::-1].cumsum(axis=1)[:, ::-1])
    if not (sides := measured & (inward <= columns // 32 + 1)).any():
        return None
    lamp = np.percentile(signal[:, sides], 20, axis=1)
    signal = signal - (lamp - np.median(lamp))[:, None, None]
    low, floor, middle = np.percentile(signal, [10, 30, 50], axis=0)
    span, cell_noise = contrast(signal), noise(signal)
    steady = measured & (middle - low <= max(_STEADY * span, 4 * cell_noise))
    rises = np.diff([floor[:, :2], floor[:, :-3:-1]]) - _CLOSEST * span - 2 * cell_noise
    even = rises.size and np.percentile(rises, 10) * columns / 2 <= steepest
    if not even or steady[sides].mean() < _FEWEST_SIDE_CELLS or spread(lamp) > unsteadiest + _STEADY * span:
        return None
    limits = (max(_CLOSEST * span, 1.5 * cell_noise), max(_FARTHEST * span, 1.5 * cell_noise))
    left, right = -np.percentile(middle[:, [0, -1]] - low[:, [0, -1]], 75, axis=0)
    if (
        min(left, right) < _ONE_SIDED * max(left, right) - _CLOSEST * span
        and np.ptp(np.median(floor[:, [0, -1]], axis=0)) > 0.1 * span
    ):
        # With an offset axis, one side is never clear. A surface that was grown would climb into faint tissue.
        steady = steady & sides & ((np.arange(columns) < columns / 2) == (left > right))
        floor = np.broadcast_to(np.median(floor[:, sides[0] & steady.any(axis=0)], axis=1, keepdims=True), floor.shape)
        steady, sides = np.broadcast_to(steady.any(axis=1, keepdims=True), floor.shape), np.ones_like(sides)
    coefficients = _grow(floor, steady, steady & sides, limits)
    coefficients[0, 0] += 0.5 * cell_noise  # by which the 30th percentile lies under the mean
    return polynomial.polygrid2d(_centres(shape[0]), _centres(shape[1]), coefficients).astype(np.float32)


def _grow(floor: np.ndarray, steady: np.ndarray, seeds: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    down, across = np.meshgrid(*map(_centres, floor.shape), indexing="ij")
    terms = np.stack([down**i * across**j for i, j in _POWERS], axis=-1)
    clear = seeds
    for turn in range(_ROUNDS):
        seeding = turn < _ROUNDS // 3
        weights = _fit(terms[clear], floor[clear], bulging=not seeding and np.ptp(np.abs(across[clear])) > 0.1)
        above = floor - terms @ weights
        tolerance = np.clip(3 * spread(above[clear]), *limits)
        clear = (seeds if seeding else steady) & (above <= max(tolerance, above[clear].min()))
    coefficients = np.zeros((3, 3))
    coefficients[tuple(zip(*_POWERS, strict=True))] = weights
    return coefficients


def _fit(terms: np.ndarray, values: np.ndarray, bulging: bool) -> np.ndarray:
    """Least squares, with a light regularisation toward a level surface wherever the cells leave the shape open."""
    regularisation = np.diag([0, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5 if bulging else 1e6]) * len(values)
    return np.linalg.solve(terms.T @ terms + regularisation, terms.T @ values)


def _centres(count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) / count - 1
