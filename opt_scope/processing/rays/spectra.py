"""The transform of one sinogram over its columns and its angles, in the cells of `fourier`.

Along the columns, eight views travel as the real part of a cell and the next eight as its imaginary part. Their spectra
are then told apart, and eight neighbouring frequencies make a cell for the transform over the angles.
"""

import math

import numpy as np

from opt_scope.compiled import kernel
from opt_scope.processing.reconstruction.fourier import fast_length, transform_of
from opt_scope.processing.reconstruction.lanes import aligned_zeros, from_rows, to_rows
from opt_scope.vectors import HALF, WIDTH, load, load_half, store, transpose

_MARGIN = 1 / 32  # of the width, on each side of a sinogram
_PARTS = 4  # real and imaginary, of the first eight views and of the next


class SinogramTransform:
    """A spectrum's `shape` is (eight frequencies, harmonic, 16), for the frequencies below half a cycle per pixel."""

    def __init__(self, steps: int, width: int) -> None:
        self._width, self.columns = width, fast_length(width * (1 + 2 * _MARGIN))
        self._along_rows, self._along_turn = transform_of(self.columns), transform_of(steps)
        self._lines_shape = (math.ceil(steps / WIDTH), self.columns, WIDTH)
        self._fade = np.linspace(0, 1, self.columns - width + 2, dtype=np.float32)[1:-1, None]
        self.shape = (self.columns // WIDTH, steps, WIDTH)
        self.padded_steps = self._lines_shape[0] * WIDTH

    def forward(self, sinogram: np.ndarray, out: np.ndarray) -> None:
        """A ramp in the margins leads from each view's last column to its first."""
        lines, spectrum = aligned_zeros(self._lines_shape), aligned_zeros(self.shape)
        from_rows(sinogram, lines)
        first, last = lines[:, :1], lines[:, self._width - 1 : self._width]
        lines[:, self._width :] = last + (first - last) * self._fade
        self._along_rows(lines)
        _split(lines, self._along_rows.forward, spectrum)
        self._along_turn(spectrum)
        np.take(spectrum, self._along_turn.forward, axis=1, out=out, mode="clip")  # this mode needs no buffer

    def inverse(self, spectrum: np.ndarray, out: np.ndarray) -> None:
        """It overwrites `spectrum`. `out` has `padded_steps` views."""
        lines = aligned_zeros(self._lines_shape)
        self._along_turn(spectrum)
        _merge(spectrum, self._along_turn.inverse, lines)
        self._along_rows(lines)
        to_rows(lines, self._along_rows.inverse, 0, out.reshape(-1, WIDTH, self._width))


@kernel
def _split(lines: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """From `lines` (sixteen views, frequency in `order`, view) to `out` (eight frequencies, view, 16).

    A real view's spectrum mirrors itself, so the sum and the difference with the mirror image part the two.
    """
    source, target, columns, steps = lines.reshape(-1), out.reshape(-1), lines.shape[1], out.shape[1]
    by_frequency, by_view = np.empty(HALF * _PARTS * HALF, np.float32), np.empty(WIDTH * WIDTH, np.float32)
    gain = np.float32(0.5 / (columns * steps))
    for line, block in np.ndindex(len(lines), len(out)):
        for n in range(HALF):
            frequency, at = block * HALF + n, n * _PARTS * HALF
            own, mirror = (line * columns + order[frequency]) * WIDTH, (line * columns + order[-frequency]) * WIDTH
            real, imaginary = load_half(source, own), load_half(source, own + HALF)
            mirror_real, mirror_imaginary = load_half(source, mirror), load_half(source, mirror + HALF)
            store(by_frequency, at, gain * (real + mirror_real))
            store(by_frequency, at + HALF, gain * (imaginary - mirror_imaginary))
            store(by_frequency, at + 2 * HALF, gain * (imaginary + mirror_imaginary))
            store(by_frequency, at + 3 * HALF, gain * (mirror_real - real))
        for part in range(_PARTS):
            transpose(by_frequency, part * HALF, _PARTS * HALF, by_view, (part // 2 * WIDTH + part % 2) * HALF, WIDTH)
        for n in range(min(WIDTH, steps - line * WIDTH)):
            store(target, (block * steps + line * WIDTH + n) * WIDTH, load(by_view, n * WIDTH))


@kernel
def _merge(spectra: np.ndarray, order: np.ndarray, lines: np.ndarray) -> None:
    """The reverse of `_split`, with the views in `order` and the frequencies in their own."""
    source, target, columns, steps = spectra.reshape(-1), lines.reshape(-1), lines.shape[1], spectra.shape[1]
    by_frequency, by_view = np.empty(HALF * _PARTS * HALF, np.float32), np.empty(WIDTH * WIDTH, np.float32)
    for line, block in np.ndindex(len(lines), len(spectra)):
        for n in range(WIDTH):
            view = min(line * WIDTH + n, steps - 1)
            store(by_view, n * WIDTH, load(source, (block * steps + order[view]) * WIDTH))
        for part in range(_PARTS):
            transpose(by_view, (part // 2 * WIDTH + part % 2) * HALF, WIDTH, by_frequency, part * HALF, _PARTS * HALF)
        for n in range(HALF):
            frequency, at = block * HALF + n, n * _PARTS * HALF
            own, mirror = (line * columns + frequency) * WIDTH, (line * columns + -frequency % columns) * WIDTH
            real, imaginary = load_half(by_frequency, at), load_half(by_frequency, at + HALF)
            next_real, next_imaginary = load_half(by_frequency, at + 2 * HALF), load_half(by_frequency, at + 3 * HALF)
            store(target, own, real - next_imaginary)
            store(target, own + HALF, next_real + imaginary)
            store(target, mirror, real + next_imaginary)
            store(target, mirror + HALF, next_real - imaginary)
