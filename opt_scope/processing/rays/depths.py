"""Fourier rebinning (Defrise et al. 1997): taking out the magnification that perspective gives each depth.

In the transform of a sinogram, the harmonic m at the frequency f comes from the depth -m / (2 pi f). So each
coefficient can be taken from the row in which its own depth shows the wanted height.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import fft

from opt_scope.compiled import helper, kernel, parallel_map
from opt_scope.processing.rays.warp import cubic_weights, load_one
from opt_scope.vectors import WIDTH, load_half, store

_RUN = WIDTH // 2
_MARGIN = 1 / 32  # of the width, on each side of a sinogram

# For the rows from a start to a stop, a function for each that makes its (view, column). They hold until the next call.
Sinograms = Callable[[int, int], list[Callable[[], np.ndarray]]]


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
        steps, self._width = shape
        self._columns = fft.next_fast_len(self._width + 2 * math.ceil(_MARGIN * self._width), real=True)
        depths = np.repeat(depths_px(steps, self._columns, radius_px), 2, axis=1)  # for real and imaginary parts
        self._scales = 1 / (1 - np.clip(depths * convergence, -0.5, 0.5))
        self._lifts = depths * np.float32(tip_rad) * self._scales
        self._extremes = np.array([self._scales.min(), self._scales.max()], float)
        self._most_lift = float(np.abs(self._lifts).max())
        most = max(len(self._needed(start, start + most_rows)) for start in range(height))
        self._spectra = np.empty((most, steps, self._columns // 2 + 1), np.complex64)  # a ring, by the row
        self._held = range(0)

    def rebinned(self, start: int, stop: int) -> list[Callable[[], np.ndarray]]:
        """The `Sinograms` of parallel rays, for up to `most_rows`."""
        needed = self._needed(start, stop)
        first = self._held.stop if needed.start in self._held else needed.start
        self._held = range(0)  # in case the work is cancelled
        for top in range(first, needed.stop, self._most_rows):
            self._transform(top, self._sinograms(top, min(top + self._most_rows, needed.stop)))
        self._held = needed
        return [functools.partial(self._row, row, needed) for row in range(start, stop)]

    def _needed(self, start: int, stop: int) -> range:
        rows = self._pupil_row + np.outer(np.array([start, stop - 1]) - self._pupil_row, self._extremes)
        first = min(max(math.floor(rows.min() - self._most_lift) - 1, 0), self._height - 1)
        return range(first, max(min(math.floor(rows.max() + self._most_lift) + 3, self._height), first + 1))

    def _transform(self, top: int, sinograms: Iterable[Callable[[], np.ndarray]]) -> None:
        fade = np.linspace(0, 1, self._columns - self._width + 2, dtype=np.float32)[1:-1]

        def transform(numbered: tuple[int, Callable[[], np.ndarray]]) -> None:
            sinogram = numbered[1]()
            bridge = sinogram[:, -1:] * (1 - fade) + sinogram[:, :1] * fade
            self._spectra[numbered[0] % len(self._spectra)] = fft.rfft2(np.hstack([sinogram, bridge]))

        parallel_map(transform, enumerate(sinograms, top))

    def _row(self, row: int, held: range) -> np.ndarray:
        spectrum = np.empty_like(self._spectra[0])
        slots = np.clip(np.arange(held.start - 1, held.stop + 2), held.start, held.stop - 1) % len(self._spectra)
        height, origin = row - self._pupil_row, self._pupil_row - held.start
        _gather(self._spectra, slots, self._scales, self._lifts, height, origin, spectrum)
        return fft.irfft2(spectrum, (len(spectrum), self._columns), overwrite_x=True)[:, : self._width]


@kernel
def _gather(
    spectra: np.ndarray, slots: np.ndarray, scales: np.ndarray, lifts: np.ndarray, height: float, origin: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Each coefficient from the row `origin + height * scale + lift`. `slots` finds the spectra, from row -1 on."""
    values, target = spectra.reshape(-1).view(np.float32), out.reshape(-1).view(np.float32)
    starts, width = slots * len(target), scales.shape[1]
    rows, fractions = np.empty(width, np.int32), np.empty(width, np.float32)
    for harmonic in range(len(scales)):
        for n in range(width):
            place = np.float32(origin) + np.float32(height) * scales[harmonic, n] + lifts[harmonic, n]
            place = min(max(place, np.float32(0)), np.float32(len(slots) - 4))
            rows[n], fractions[n] = np.int32(place), place - np.float32(np.int32(place))
        # Past the first frequency, the depth changes one way only. So a run whose ends share a row lies in it.
        for first in range(0, width, _RUN):
            at = harmonic * width + first
            if 0 < first <= width - _RUN and rows[first] == rows[first + _RUN - 1]:
                store(target, at, _cubic(load_half, values, starts, rows[first], at, load_half(fractions, first)))
            else:
                for n in range(first, min(first + _RUN, width)):
                    target[at + n - first] = _cubic(load_one, values, starts, rows[n], at + n - first, fractions[n])


@helper
def _cubic(read: Callable[..., Any], values: np.ndarray, starts: np.ndarray, row: int, at: int, fraction: Any) -> Any:
    w0, w1, w2, w3 = cubic_weights(fraction)
    upper = w0 * read(values, starts[row] + at) + w1 * read(values, starts[row + 1] + at)
    return upper + w2 * read(values, starts[row + 2] + at) + w3 * read(values, starts[row + 3] + at)
