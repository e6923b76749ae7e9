"""Interpolation between views, where each column of a view belongs to an angle of its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from opt_scope.compiled import kernel, parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.vectors import WIDTH, load, store

_VIEWS_AT_ONCE = 32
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
        self._steps, self._runs = steps + 1, _runs(steps)
        weights = np.array([_lanczos(density), _lanczos(1)])[(misses_deg > 0).astype(int), fractions]
        self._weights = np.ascontiguousarray(weights.swapaxes(1, 2))
        self._shape = (len(wanted_deg), columns)

    def __call__(self, views: np.ndarray) -> np.ndarray:
        """From (view, row, column) to the rows' sinograms. Several rows share the cost of reading the weights."""
        if self._opposed_columns is not None:
            views = np.vstack([views, views[..., self._opposed_columns]])
        out = np.empty((views.shape[1], *self._shape), np.float32)
        tables = (self._sources, self._steps, self._runs, self._weights)
        interpolate = partial(_interpolate, np.ascontiguousarray(views), *tables, out)
        parallel_map(interpolate, range(0, len(self._steps), _VIEWS_AT_ONCE))
        return out


def even_turn_deg(angles_deg: np.ndarray, density: int = 1) -> np.ndarray:
    """Even steps all round, `density` times as fine as those of the views. For an even turn, they hold its angles."""
    coverage = AngularCoverage(angles_deg)
    steps = density * max(round(360 * (len(coverage.distinct_deg) - 1) / max(360 - coverage.widest_gap[1], 90)), 4)
    return angles_deg[0] + np.arange(steps) * 360 / steps


def from_even_turn(steps_deg: np.ndarray, wanted_deg: np.ndarray, columns: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function from sinograms at those steps to those at the wanted angles, which often only need picking out."""
    places = (wanted_deg - steps_deg[0]) * len(steps_deg) / 360
    if np.abs(places - places.round()).max() > 1 / _FRACTIONS:
        interpolate = AngularInterpolation(np.repeat(steps_deg[:, None], columns, 1), wanted_deg, np.arange(columns))
        return lambda sinograms: interpolate(sinograms.swapaxes(0, 1))
    picked = places.round().astype(int) % len(steps_deg)
    are_all = np.array_equal(picked, np.arange(len(steps_deg)))
    return lambda sinograms: sinograms if are_all else sinograms[:, picked]


def _places(nodes_deg: np.ndarray, wanted_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(wanted, column): the fractional number of each among the nodes, and how far it lies beyond them."""
    numbers = np.arange(len(nodes_deg))
    places = np.column_stack([np.interp(wanted_deg, column, numbers) for column in nodes_deg.T])
    misses_deg = np.maximum(nodes_deg[0] - wanted_deg[:, None], wanted_deg[:, None] - nodes_deg[-1])
    return places, misses_deg.clip(0)


def _runs(steps: np.ndarray) -> np.ndarray:
    """For each (view, column), how many columns from it on have the same step."""
    columns = np.arange(steps.shape[1], dtype=np.int32)
    ends = np.where(np.diff(steps, append=-1) != 0, columns + 1, len(columns))
    return np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1] - columns


def _lanczos(density: int) -> np.ndarray:
    """(fraction, tap). The kernel is `density` times narrower than the step from view to view, and as much higher."""

    def at(places: np.ndarray) -> np.ndarray:
        return np.sinc(places) * np.sinc(places / (_TAPS // 2)) * (np.abs(places) < _TAPS // 2)

    away = density * (np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS)
    sums = at(away[:, :1] % 1 + np.arange(-_TAPS // 2, _TAPS // 2)).sum(axis=1, keepdims=True)
    return (density * at(away) / sums).astype(np.float32)


@kernel
def _interpolate(
    views: np.ndarray, sources: np.ndarray, steps: np.ndarray, runs: np.ndarray, weights: np.ndarray, out: np.ndarray,
    first: int,
) -> None:  # fmt: skip
    """Some of the wanted views, in runs of columns that read the same known ones."""
    rows, wanted, columns = out.shape
    known, factors, target = views.reshape(-1), weights.reshape(-1), out.reshape(-1)
    for view, row in np.ndindex(min(_VIEWS_AT_ONCE, wanted - first), rows):
        view, column = view + first, 0
        while column < columns:
            step, at = steps[view, column], view * _TAPS * columns + column
            if runs[view, column] >= WIDTH:
                total = load(factors, at) - load(factors, at)
                for tap in range(_TAPS):
                    source = (sources[step + tap] * rows + row) * columns + column
                    total = total + load(factors, at + tap * columns) * load(known, source)
                store(target, (row * wanted + view) * columns + column, total)
                following = runs[view, column] - WIDTH
                column += WIDTH if following >= WIDTH or following == 0 else following  # the last ones overlap
            else:
                value = np.float32(0)
                for tap in range(_TAPS):
                    value += weights[view, tap, column] * views[sources[step + tap], row, column]
                out[row, view, column] = value
                column += 1
