"""Interpolation between views, where each column of a view belongs to an angle of its own."""

from collections.abc import Callable

import numpy as np

from opt_scope.compiled import kernel
from opt_scope.coverage import AngularCoverage

_TAPS = 8  # of a Lanczos kernel, which passes three quarters of the harmonics that the views can hold
_FRACTIONS = 256


class AngularInterpolation:
    """From sinograms whose (view, column) lie at `known_deg` to sinograms at the angles `wanted_deg`.

    Less than a turn lacks some rays. Each is taken from the other end of its line, if that was seen, or else from the
    nearest view. `opposed_columns` gives each column's mirror image about the axis.

    Interpolation blurs what moves by over a pixel from view to view. So for back-projection, `density` times as many
    views can be made, in which each measured ray is gathered close to its own angle, with nothing in between.
    """

    def __init__(
        self, known_deg: np.ndarray, wanted_deg: np.ndarray, opposed_columns: np.ndarray, density: int = 1
    ) -> None:
        (views, columns), middle_deg = known_deg.shape, known_deg.mean(axis=1)
        coverage = AngularCoverage(middle_deg)
        start_deg = sum(coverage.widest_gap) - coverage.widest_gap[1] / 2
        within_deg = (middle_deg - start_deg) % 360
        order = np.argsort(within_deg, kind="stable")
        nodes_deg = np.maximum.accumulate((known_deg + (within_deg - middle_deg)[:, None])[order])
        wanted_deg = (wanted_deg - start_deg) % 360
        self._opposed_columns = None if coverage.is_full_turn else opposed_columns
        if coverage.is_full_turn:
            nodes_deg = np.maximum.accumulate(np.vstack([nodes_deg - 360, nodes_deg, nodes_deg + 360]))
            places, misses_deg = _places(nodes_deg, wanted_deg)
            sources = np.tile(order, 3)
        else:
            own, own_miss = _places(nodes_deg, wanted_deg)
            opposed, opposed_miss = _places(nodes_deg[:, opposed_columns], (wanted_deg + 180) % 360)
            padded = np.pad(order, _TAPS, "edge")
            places = np.where(opposed_miss < own_miss, opposed + len(padded), own) + _TAPS
            sources, misses_deg = np.append(padded, padded + views), np.minimum(own_miss, opposed_miss)
        steps, fractions = np.divmod((places * _FRACTIONS).round().astype(np.int32), _FRACTIONS)
        self._sources = np.pad(sources, _TAPS // 2, "edge").astype(np.int32)
        self._steps = steps + 1
        weights = np.array([_lanczos(density), _lanczos(1)])[(misses_deg > 0).astype(int), fractions]
        self._weights = np.ascontiguousarray(weights.swapaxes(1, 2))
        self._shape = (len(wanted_deg), columns)

    def __call__(self, sinogram: np.ndarray) -> np.ndarray:
        if self._opposed_columns is not None:
            sinogram = np.vstack([sinogram, sinogram[:, self._opposed_columns]])
        out = np.zeros(self._shape, np.float32)
        _interpolate(np.ascontiguousarray(sinogram), self._sources, self._steps, self._weights, out)
        return out


def even_turn_deg(angles_deg: np.ndarray, density: int = 1) -> np.ndarray:
    """Even steps all round, `density` times as fine as those of the views. For an even turn, they hold its angles."""
    coverage = AngularCoverage(angles_deg)
    steps = density * max(round(360 * (len(coverage.distinct_deg) - 1) / max(360 - coverage.widest_gap[1], 90)), 4)
    return angles_deg[0] + np.arange(steps) * 360 / steps


def from_even_turn(steps_deg: np.ndarray, wanted_deg: np.ndarray, columns: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function from a sinogram at those steps to one at the wanted angles, which often only need picking out."""
    places = (wanted_deg - steps_deg[0]) * len(steps_deg) / 360
    if np.abs(places - places.round()).max() > 1 / _FRACTIONS:
        return AngularInterpolation(np.repeat(steps_deg[:, None], columns, 1), wanted_deg, np.arange(columns))
    picked = places.round().astype(int) % len(steps_deg)
    return lambda sinogram: sinogram if np.array_equal(picked, range(len(sinogram))) else sinogram[picked]


def _places(nodes_deg: np.ndarray, wanted_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(wanted, column): the fractional number of each among the nodes, and how far it lies beyond them."""
    numbers = np.arange(len(nodes_deg))
    places = np.column_stack([np.interp(wanted_deg, column, numbers) for column in nodes_deg.T])
    misses_deg = np.maximum(nodes_deg[0] - wanted_deg[:, None], wanted_deg[:, None] - nodes_deg[-1])
    return places, misses_deg.clip(0)


def _lanczos(density: int) -> np.ndarray:
    """(fraction, tap). The kernel is `density` times narrower than the step from view to view, and as much higher."""

    def at(places: np.ndarray) -> np.ndarray:
        return np.sinc(places) * np.sinc(places / (_TAPS // 2)) * (np.abs(places) < _TAPS // 2)

    away = density * (np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS)
    sums = at(away[:, :1] % 1 + np.arange(-_TAPS // 2, _TAPS // 2)).sum(axis=1, keepdims=True)
    return (density * at(away) / sums).astype(np.float32)


@kernel
def _interpolate(
    sinogram: np.ndarray, sources: np.ndarray, steps: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """In runs of columns that read the same views, so that the inner loop vectorises."""
    columns = out.shape[1]
    for view in range(len(out)):
        start = 0
        while start < columns:
            step, stop = steps[view, start], start + 1
            while stop < columns and steps[view, stop] == step:
                stop += 1
            target = out[view, start:stop]
            for tap in range(_TAPS):
                source, weight = sinogram[sources[step + tap], start:stop], weights[view, tap, start:stop]
                for n in range(np.uint64(stop - start)):
                    target[n] += weight[n] * source[n]
            start = stop
