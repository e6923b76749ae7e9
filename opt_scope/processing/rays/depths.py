"""Fourier rebinning (Defrise et al. 1997): taking out the magnification that perspective gives each depth.

In the transform of a sinogram, the harmonic m at the frequency f comes from the depth -m / (2 pi f). So each
coefficient can be taken from the row in which its own depth shows the wanted height.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from opt_scope.compiled import helper, kernel, parallel_map
from opt_scope.processing.rays.spectra import SinogramTransform
from opt_scope.processing.reconstruction.lanes import aligned_zeros
from opt_scope.vectors import HALF, WIDTH, load_half, positive_part, store

# (row, view, column) of the rows from a start to a stop.
Sinograms = Callable[[int, int], np.ndarray]


def depths_px(steps: int, columns: int, radius_px: float) -> np.ndarray:
    """Toward the camera, for each coefficient of `rfft2` of a sinogram that goes round in even `steps`.

    Beyond `radius_px` there is only noise, and the fringe of what lies at that radius.
    """
    harmonics, frequencies = fft.fftfreq(steps, 1 / steps)[:, None], 2 * np.pi * fft.rfftfreq(columns)
    depths = np.clip(-harmonics / np.maximum(frequencies, 1e-9), -radius_px, radius_px)
    depths[:, 0] = 0
    return depths.astype(np.float32)


class DepthRebinning:
    """Sinograms of `shape` (step, column), for a pupil at the row `pupil_row` that is 1 / `convergence` away.

    `sinograms(start, stop)` gives those of the rays that pass the axis in these rows. Rows that are asked for in order
    are each transformed only once. A `tip_rad` of the axis toward the camera is taken out in the same way.
    """

    def __init__(
        self, sinograms: Sinograms, shape: tuple[int, int], height: int, convergence: float, pupil_row: float,
        radius_px: float, most_rows: int, tip_rad: float = 0.0,
    ) -> None:  # fmt: skip
        self._sinograms, self._height, self._pupil_row, self._most_rows = sinograms, height, pupil_row, most_rows
        self._shape, self._transform = shape, SinogramTransform(*shape)
        blocks, steps, _ = self._transform.shape
        depths = depths_px(steps, self._transform.columns, radius_px)[:, :-1]
        depths = np.ascontiguousarray(depths.reshape(steps, blocks, HALF).swapaxes(0, 1))
        self._scales = 1 / (1 - np.clip(depths * np.float32(convergence), -0.5, 0.5))
        self._lifts = depths * np.float32(tip_rad) * self._scales
        self._extremes = np.array([self._scales.min(), self._scales.max()], float)
        self._most_lift = float(np.abs(self._lifts).max())
        most = max(len(self._needed(start, start + most_rows)) for start in range(height))
        self._spectra = aligned_zeros((most, *self._transform.shape))  # a ring, by the row
        self._held = range(0)

    def rebinned(self, start: int, stop: int) -> np.ndarray:
        """The `Sinograms` of parallel rays, for up to `most_rows`."""
        self._hold(self._needed(start, stop))
        (steps, width), slots = self._shape, np.array(self._held) % len(self._spectra)
        out = np.empty((stop - start, self._transform.padded_steps, width), np.float32)

        def rebin(row: int) -> None:
            spectrum = aligned_zeros(self._transform.shape)
            height, origin = row - self._pupil_row, self._pupil_row - self._held.start
            _gather(self._spectra, slots, self._scales, self._lifts, height, origin, spectrum)
            self._transform.inverse(spectrum, out[row - start])

        parallel_map(rebin, range(start, stop))
        return out[:, :steps]

    def _needed(self, start: int, stop: int) -> range:
        rows = self._pupil_row + np.outer(np.array([start, stop - 1]) - self._pupil_row, self._extremes)
        first = min(max(math.floor(rows.min() - self._most_lift) - 1, 0), self._height - 1)
        return range(first, max(min(math.floor(rows.max() + self._most_lift) + 3, self._height), first + 1))

    def _hold(self, rows: range) -> None:
        """Transform those of these rows that the ring lacks."""
        first = self._held.stop if rows.start in self._held else rows.start
        self._held = range(0)  # in case the work is cancelled
        for top in range(first, rows.stop, self._most_rows):
            sinograms = self._sinograms(top, min(top + self._most_rows, rows.stop))
            spectra = [self._spectra[(top + n) % len(self._spectra)] for n in range(len(sinograms))]
            parallel_map(lambda pair: self._transform.forward(*pair), zip(sinograms, spectra, strict=True))
        self._held = rows


@kernel
def _gather(
    spectra: np.ndarray, slots: np.ndarray, scales: np.ndarray, lifts: np.ndarray, height: float, origin: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Each coefficient from the row `origin + height * scale + lift`. `slots` finds each row's spectrum."""
    f32, steps = np.float32, out.shape[1]
    source, target, places = spectra.reshape(-1), out.reshape(-1), np.empty(steps * HALF, np.float32)
    for block in range(len(out)):
        own_scales, own_lifts = scales[block].reshape(-1), lifts[block].reshape(-1)
        for n in range(len(places)):
            places[n] = min(max(f32(origin) + f32(height) * own_scales[n] + own_lifts[n], f32(0)), f32(len(slots) - 1))
        for n in range(steps):
            # Past the first frequency, the depth changes one way only.
            ends = (places[n * HALF], places[n * HALF + 1], places[n * HALF + HALF - 1])
            wanted, cell = load_half(places, n * HALF), (block * steps + n) * WIDTH
            real = imaginary = f32(0) * wanted
            for row in range(int(min(ends)) - 1, int(max(ends)) + 3):
                weights, at = _cubic(f32(row) - wanted), slots[min(max(row, 0), len(slots) - 1)] * len(target) + cell
                real = real + weights * load_half(source, at)
                imaginary = imaginary + weights * load_half(source, at + HALF)
            store(target, cell, real)
            store(target, cell + HALF, imaginary)


@helper
def _cubic(offsets: Any) -> Any:
    """Catmull-Rom's weights, for a vector of samples that lie so far from the places that are wanted."""
    away = 2.0 * positive_part(offsets) - offsets
    far, near = positive_part(2.0 - away), positive_part(1.0 - away)
    return near * near * (1.0 - 2.0 * near) - 0.5 * far * far * (1.0 - far)
