"""Between a slab as (z, y, x) and the order that the kernels work in, with the slices as the innermost axis."""

import math

import numpy as np

from opt_scope.compiled import helper, kernel
from opt_scope.vectors import WIDTH, load, store, transpose

LANES = 64  # the most slices in a slab


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start at a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


@helper
def chord_ends(y: int, size: int) -> tuple[int, int]:
    """The first voxel of a line that lies in the inscribed circle, and the one after the last."""
    middle = (size - 1) / 2
    chord = math.sqrt(max((size / 2) ** 2 - (y - middle) ** 2, 0.0))
    return max(math.ceil(middle - chord), 0), min(int(middle + chord) + 1, size)


@helper
def to_lanes(slab: np.ndarray, y: int, left: int, right: int, target: np.ndarray, start: int, lanes: int) -> None:
    """A part of one line of a contiguous slab, with zeros for what lies outside the inscribed circle."""
    slices, size, _ = slab.shape
    first, last = chord_ends(y, size) if y < size else (0, 0)
    first, last, values = min(max(first, left), right), min(last, right), slab.reshape(-1)
    if first > left or last < right:
        target[start : start + (right - left) * lanes] = 0
    whole = first + max(last - first, 0) // 8 * 8
    for z in range(0, slices - 7, 8):
        for x in range(first, whole, 8):
            transpose(values, (z * size + y) * size + x, size * size, target, start + (x - left) * lanes + z, lanes)
    for z in range(slices):
        for x in range(whole if z < slices // 8 * 8 else first, last):
            target[start + (x - left) * lanes + z] = slab[z, y, x]


@helper
def from_lanes(
    source: np.ndarray, start: int, lanes: int, slab: np.ndarray, y: int, left: int, right: int, add: bool
) -> None:
    """The reverse, for up to 16 voxels, which may be added to the slab."""
    for z in range(len(slab)):
        line = slab[z, y, left:right]
        for x in range(np.uint64(right - left)):
            value = source[np.uint64(start + z) + x * np.uint64(lanes)]
            line[x] = line[x] + value if add else value


@kernel
def from_rows(rows: np.ndarray, lines: np.ndarray) -> None:
    """From `rows` (row, column) to the start of `lines` (sixteen rows, column, row)."""
    (count, columns), source, target = rows.shape, rows.reshape(-1), lines.reshape(-1)
    for z in range(count):
        start, whole = z // WIDTH * lines.shape[1] * WIDTH + z % WIDTH, columns // 8 * 8 * (z < count // 8 * 8)
        for x in range(0, whole * (z % 8 == 0), 8):
            transpose(source, z * columns + x, columns, target, start + x * WIDTH, WIDTH)
        for x in range(whole, columns):
            target[start + x * WIDTH] = rows[z, x]


@kernel
def to_rows(lines: np.ndarray, order: np.ndarray, z: int, rows: np.ndarray) -> None:
    """From `lines` (line, column in `order`, row) to `rows` (line, row from `z` on, column)."""
    _, count, columns = rows.shape
    source, target, eight = lines.reshape(-1), rows.reshape(-1), np.empty(8 * WIDTH, np.float32)
    for line in range(len(lines)):
        for x in range(0, columns - 7, 8):
            for n in range(8):
                store(eight, n * WIDTH, load(source, (line * lines.shape[1] + order[x + n]) * WIDTH))
            for half in (0, 8):
                transpose(eight, half, WIDTH, target, (line * count + z + half) * columns + x, columns)
        for x in range(columns // 8 * 8, columns):
            for n in range(WIDTH):
                rows[line, z + n, x] = lines[line, order[x], n]
