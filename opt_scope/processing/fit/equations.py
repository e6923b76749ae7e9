"""The misfit of the left-out views near some poses, as a quadratic in the changes of each view's pose."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from opt_scope.compiled import parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.processing.fit.kriging import learn
from opt_scope.processing.fit.model import Change
from opt_scope.processing.fit.sinograms import Sinograms

_ROW_PARTS = 6  # whose results are compared, to see how far a result can be trusted


@dataclass(frozen=True, eq=False)
class _Band:
    """Arrays are (2, view, sinogram), but for the precision."""

    precision: np.ndarray
    values: np.ndarray
    slopes: dict[Change, np.ndarray]


class Equations:
    """The frequencies are pooled in half octaves, which share their statistics."""

    def __init__(self, sinograms: Sinograms, angles_deg: np.ndarray, changes: Collection[Change]) -> None:
        _, views, _, self._rows = sinograms.values.shape
        full_turn = AngularCoverage(angles_deg).is_full_turn
        half_octaves = np.ceil(2 * np.log2(sinograms.cycles) - 1e-9)

        def band(half_octave: float) -> _Band:
            some = half_octaves == half_octave
            values = sinograms.values[:, :, some].reshape(2, views, -1)
            kriging = learn(values, angles_deg, sinograms.harmonics[some].max(), full_turn)
            slopes = {
                change: -kriging.per_radian(values)
                if change == "turn"
                else kriging.denoised(sinograms.slopes[change][:, :, some].reshape(values.shape), change != "along")
                for change in changes
            }
            return _Band(kriging.precision, values * kriging.weights, slopes)

        self._bands = parallel_map(band, np.unique(half_octaves)[::-1].tolist())

    def curvature(self, one: Change, other: Change) -> np.ndarray:
        """(view, view)."""
        total = np.zeros(self._bands[0].precision.shape[1:])
        for band, part in itertools.product(self._bands, range(2)):
            total += (band.slopes[one][part] @ band.slopes[other][part].T) * band.precision[part]
        return total

    def gradients(self, steps: Mapping[Change, np.ndarray]) -> dict[Change, np.ndarray]:
        """For each change, (view, band of frequencies, part of the rows), once the views have taken these steps."""
        starts = np.unique(np.linspace(0, self._rows, _ROW_PARTS, endpoint=False).astype(int))
        found: dict[Change, list[np.ndarray]] = {change: [] for change in self._bands[0].slopes}
        for band in self._bands:
            moved = band.values + sum(
                band.slopes[one] * step[:, None].astype(np.float32) for one, step in steps.items()
            )
            residuals = band.precision @ moved
            for change, slopes in band.slopes.items():
                by_row = (
                    np.einsum("pvn,pvn->vn", slopes, residuals).reshape(slopes.shape[1], -1, self._rows).sum(axis=1)
                )
                found[change].append(np.add.reduceat(by_row, starts, axis=1))
        return {change: np.stack(parts, axis=1).astype(float) for change, parts in found.items()}
