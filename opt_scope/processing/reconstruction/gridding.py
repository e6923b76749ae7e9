"""Rays that stay in their slices, by way of the Fourier domain. The cost hardly grows with the number of views.

Each projection's spectrum is a line through its slice's. The lines are spread onto a square grid with a Kaiser-Bessel
kernel, the grid is transformed back, and the kernel's own transform is divided out. Two slices travel as the real and
imaginary part of one, and sixteen as one cell of `fourier`. The forward projection retraces those steps.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft, special

from opt_scope.compiled import kernel, parallel_map
from opt_scope.processing.reconstruction.directions import Direction
from opt_scope.processing.reconstruction.filters import filter_response
from opt_scope.processing.reconstruction.fourier import fast_length, store_twiddled, transform_of
from opt_scope.processing.reconstruction.lanes import aligned_zeros, chord_ends, from_rows, to_rows
from opt_scope.processing.settings import Filter
from opt_scope.vectors import WIDTH, load, load_half, store, transpose

_LANES = WIDTH  # slices at a time
_OVERSAMPLING = 1.25
_TAPS = 4
_BETA = math.pi * math.sqrt((_TAPS / _OVERSAMPLING * (_OVERSAMPLING - 0.5)) ** 2 - 0.8)
_TABLE_STEPS = 2048  # per grid cell
_LINES = 4  # that one thread transforms at a time
_BAND = 16  # lines of the grid that one thread spreads and transforms while they are in its cache


class Gridding:
    """`Rays` between projections `columns` wide, centred on the axis, and slices `width` wide."""

    def __init__(self, directions: Sequence[Direction], columns: int, width: int) -> None:
        self.margins, self._columns, self._width = [0] * len(directions), columns, width
        angles_rad = np.array([one.angle_rad for one in directions])
        self._size = fast_length(width * _OVERSAMPLING)
        length = fast_length(columns + width)
        frequencies, cos, sin = fft.fftfreq(length), np.cos(angles_rad), np.sin(angles_rad)
        self._steps = np.column_stack([cos, sin]) * self._size / length  # on the grid, from sample to sample
        # The squared sinc is what the direct method's linear interpolation does to a projection.
        response = np.sinc(frequencies) ** 2 / length
        origins = (columns - 1) / 2 + (width // 2 - (width - 1) / 2) * (cos + sin)
        self._factors = (response * np.exp(2j * np.pi * np.outer(origins, frequencies))).astype(np.complex64)
        self._table = _kaiser_bessel((np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS)[:, None] + 1 - np.arange(_TAPS))
        positions = np.arange(width) - width // 2
        # The sign undoes the shift that put frequency zero in the grid's middle.
        self._gains = ((-1.0) ** positions / _transformed_kaiser_bessel(positions / self._size)).astype(np.float32)
        self._along_rays, self._along_grid = transform_of(length), transform_of(self._size)
        self._wrapped = positions % self._size  # the cell of each voxel of a line

    def forward(self, slab: np.ndarray, take: Callable[[int, np.ndarray], None]) -> None:
        (directions, length), size, factors = self._factors.shape, self._size, self._factors.conj()
        rows = np.empty((directions, -(-len(slab) // _LANES) * _LANES, self._columns), np.float32)
        halfway = aligned_zeros((size, self._width, _LANES))  # (frequency along x, y, slice)
        grid = aligned_zeros((size, size, _LANES))  # (frequency along x, along y, slice), the latter out of order
        in_order, by_frequency = np.arange(length), self._along_grid.forward

        def transform_along_x(z: int, top: int) -> None:
            lines = aligned_zeros((min(_LINES, self._width - top), size, _LANES))
            _load(slab[z : z + _LANES], self._gains, top, self._wrapped, lines)
            self._along_grid(lines)
            _transpose(lines, by_frequency, top, halfway)

        def transform_along_y(first: int) -> None:
            lines = grid[first : first + _LINES]
            lines[:, self._width - self._width // 2 : size - self._width // 2] = 0
            lines[:, : self._width - self._width // 2] = halfway[first : first + _LINES, self._width // 2 :]
            lines[:, size - self._width // 2 :] = halfway[first : first + _LINES, : self._width // 2]
            self._along_grid(lines)

        def transform_projections(z: int, first: int) -> None:
            some = slice(first, first + _LINES)
            spectra = aligned_zeros((len(self._steps[some]), length, _LANES))
            _sample(grid, by_frequency, self._steps[some], self._table, spectra)
            _multiply(spectra, in_order, factors[some].view(np.float32), spectra)
            self._along_rays(spectra)
            to_rows(spectra, self._along_rays.inverse, z, rows[some])

        for z in range(0, len(slab), _LANES):
            parallel_map(partial(transform_along_x, z), range(0, self._width, _LINES))
            parallel_map(transform_along_y, range(0, size, _LINES))
            parallel_map(partial(transform_projections, z), range(0, directions, _LINES))
        parallel_map(lambda direction: take(direction, rows[direction, : len(slab)]), range(directions))

    def back(self, projection: Callable[[int], np.ndarray], out: np.ndarray, add: bool, filter: Filter | None) -> None:
        (directions, length), size = self._factors.shape, self._size
        factors = self._factors * filter_response(length, filter) if filter else self._factors
        starts, cells = range(0, len(out), _LANES), self._along_grid.inverse[self._wrapped]
        spectra = aligned_zeros((len(starts), directions, length, _LANES))
        halfway = aligned_zeros((self._width, size, _LANES))  # (y, frequency along x, slice)

        def transform_projection(direction: int) -> None:
            lines = aligned_zeros((len(starts), length, _LANES))
            from_rows(np.ascontiguousarray(projection(direction)), lines)
            self._along_rays(lines)
            for line, batch in zip(lines, spectra, strict=True):
                one = slice(direction, direction + 1)
                _multiply(line[None], self._along_rays.forward, factors[one].view(np.float32), batch[one])

        def transform_along_y(samples: np.ndarray, first: int) -> None:
            band = aligned_zeros((_BAND + 2 * (_TAPS - 1), size, _LANES))
            _spread(samples.reshape(-1), self._steps, self._table, first, _BAND, size, band.reshape(-1))
            self._along_grid(lines := band[_TAPS - 1 : _TAPS - 1 + _BAND])
            _transpose(lines, cells, first, halfway)

        def transform_along_x(slab: np.ndarray, top: int) -> None:
            self._along_grid(lines := halfway[top : top + _LINES])
            _store(lines, self._gains, top, cells, add, slab)

        parallel_map(transform_projection, range(directions))
        for samples, z in zip(spectra, starts, strict=True):
            parallel_map(partial(transform_along_y, samples), range(0, size, _BAND))
            parallel_map(partial(transform_along_x, out[z : z + _LANES]), range(0, self._width, _LINES))


def _kaiser_bessel(distance: np.ndarray) -> np.ndarray:
    """Lowered to end at zero. A step there would be lopsided, and leak each slice of a pair into the other."""
    return ((special.i0(_BETA * np.sqrt(1 - (2 * distance / _TAPS) ** 2)) - 1) / special.i0(_BETA)).astype(np.float32)


def _transformed_kaiser_bessel(frequency: np.ndarray) -> np.ndarray:
    root = np.sqrt(_BETA**2 - (np.pi * _TAPS * frequency) ** 2)
    return _TAPS * (np.sinh(root) / root - np.sinc(_TAPS * frequency)) / special.i0(_BETA)


@kernel
def _spread(
    samples: np.ndarray, steps: np.ndarray, table: np.ndarray, first: int, count: int, size: int, band: np.ndarray
) -> None:
    """Add every sample that reaches the grid's `count` lines from `first` on. `band` has three spare lines each side.

    `samples` is (direction, frequency, slice) and `band` is (line, cell, slice), both flat.
    """
    u64 = np.uint64
    length = len(samples) // (len(steps) * _LANES)
    middle = size // 2
    reach = (middle - 2) * length // size - 1  # the last few frequencies would fall off the grid
    for direction in range(len(steps)):
        step_x, step_y = steps[direction, 0], steps[direction, 1]
        slope = step_x if abs(step_x) > 1e-12 else 1e-12
        one, other = (first - 2 - middle) / slope, (first + count + 1 - middle) / slope
        for k in range(int(max(min(one, other) - 1, -reach)), int(min(max(one, other) + 1, reach)) + 1):
            x, y = middle + k * step_x, middle + k * step_y
            i, j = int(x), int(y)
            if not first - 2 <= i <= first + count:
                continue
            a, b = u64((x - i) * _TABLE_STEPS + 0.5), u64((y - j) * _TABLE_STEPS + 0.5)
            x0, x1, x2, x3 = table[a, 0], table[a, 1], table[a, 2], table[a, 3]
            y0, y1, y2, y3 = table[b, 0], table[b, 1], table[b, 2], table[b, 3]
            value = load(samples, (direction * length + (k if k >= 0 else k + length)) * _LANES)
            corner = ((i - first + 2) * size + j - 1) * _LANES
            for weight in (x0, x1, x2, x3):
                part = weight * value
                store(band, corner, load(band, corner) + y0 * part)
                store(band, corner + _LANES, load(band, corner + _LANES) + y1 * part)
                store(band, corner + 2 * _LANES, load(band, corner + 2 * _LANES) + y2 * part)
                store(band, corner + 3 * _LANES, load(band, corner + 3 * _LANES) + y3 * part)
                corner += size * _LANES


@kernel
def _sample(grid: np.ndarray, order: np.ndarray, steps: np.ndarray, table: np.ndarray, spectra: np.ndarray) -> None:
    """The adjoint of `_spread`: from `grid` (line, cell in `order`, slice) to `spectra` (direction, k, slice)."""
    u64 = np.uint64
    size, length = len(grid), spectra.shape[1]
    cells, samples, middle = grid.reshape(-1), spectra.reshape(-1), size // 2
    reach = (middle - 2) * length // size - 1
    for direction in range(len(steps)):
        for k in range(-reach, reach + 1):
            x, y = middle + k * steps[direction, 0], middle + k * steps[direction, 1]
            i, j = int(x), int(y)
            a, b = u64((x - i) * _TABLE_STEPS + 0.5), u64((y - j) * _TABLE_STEPS + 0.5)
            target, line = (direction * length + (k if k >= 0 else k + length)) * _LANES, (i - 1) * size * _LANES
            total = load(samples, target)
            for weight in (table[a, 0], table[a, 1], table[a, 2], table[a, 3]):
                for tap in range(_TAPS):
                    total = total + (weight * table[b, tap]) * load(cells, line + order[u64(j - 1 + tap)] * _LANES)
                line += size * _LANES
            store(samples, target, total)


@kernel
def _multiply(lines: np.ndarray, order: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """The cells of each line, taken in `order`, times that line's complex factors."""
    source, target, length = lines.reshape(-1), out.reshape(-1), lines.shape[1]
    for line in range(len(lines)):
        for k in range(length):
            at = (line * length + order[k]) * _LANES
            real, imaginary = load_half(source, at), load_half(source, at + _LANES // 2)
            store_twiddled(target, (line * length + k) * _LANES, real, imaginary, factors[line], 2 * k)


@kernel
def _transpose(lines: np.ndarray, cells: np.ndarray, first: int, out: np.ndarray) -> None:
    """These cells of each line become a column of `out` (cell, line, slice), from the column `first` on."""
    source, target = lines.reshape(-1), out.reshape(-1)
    for n in range(len(cells)):
        for line in range(len(lines)):
            cell = load(source, (line * lines.shape[1] + cells[n]) * _LANES)
            store(target, (n * out.shape[1] + first + line) * _LANES, cell)


@kernel
def _load(slab: np.ndarray, gains: np.ndarray, top: int, cells: np.ndarray, lines: np.ndarray) -> None:
    """The adjoint of `_store`."""
    u64, width, target = np.uint64, slab.shape[2], lines.reshape(-1)
    pitch = (width + 8) | 16
    rows, eight = np.zeros(_LANES * pitch, np.float32), np.empty(8 * _LANES, np.float32)
    for i in range(len(lines)):
        left, right = chord_ends(top + i, width)
        for z in range(len(slab)):
            row, start, row_gain = slab[z, top + i], u64(z * pitch), gains[top + i]
            for x in range(u64(left), u64(right)):
                rows[start + x] = row[x] * gains[x] * row_gain
        for x in range(left, right, 8):
            transpose(rows, x, pitch, eight, 0, _LANES)
            transpose(rows, 8 * pitch + x, pitch, eight, 8, _LANES)
            for n in range(min(8, right - x)):
                store(target, (i * lines.shape[1] + cells[u64(x + n)]) * _LANES, load(eight, n * _LANES))


@kernel
def _store(lines: np.ndarray, gains: np.ndarray, top: int, cells: np.ndarray, add: bool, out: np.ndarray) -> None:
    """From `lines` (y, cell, slice), in which each x lies in one of `cells`, to the rows of `out` from `top` on."""
    u64, (slices, _, width), source = np.uint64, out.shape, lines.reshape(-1)
    pitch = (width + 8) | 16  # rows that lay a power of two apart would evict each other from the cache
    rows, eight = np.empty(_LANES * pitch, np.float32), np.zeros(8 * _LANES, np.float32)
    for i in range(len(lines)):
        left, right = chord_ends(top + i, width)
        for x in range(left, right, 8):
            for n in range(min(8, right - x)):
                store(eight, n * _LANES, load(source, (i * lines.shape[1] + cells[u64(x + n)]) * _LANES))
            transpose(eight, 0, _LANES, rows, x, pitch)
            transpose(eight, 8, _LANES, rows, 8 * pitch + x, pitch)
        for z in range(slices):
            row, start, row_gain = out[z, top + i], u64(z * pitch), gains[top + i]
            if not add:
                row[:] = 0
            for x in range(u64(left), u64(right)):
                row[x] += rows[start + x] * gains[x] * row_gain
