"""Direct back-projection of a slab. All slices share their geometry, so they are the innermost, vectorised axis."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from opt_scope.compiled import kernel, parallel_map
from opt_scope.processing.reconstruction.filters import Filter, filter_response

LANES = 64  # slices per slab. It is a constant so that the compiler unrolls the inner loop
_TILE = 16
_VIEWS_PER_PASS = 4


class Direct:
    """Turns projections `columns` wide, centred on the axis, into slices `width` wide."""

    def __init__(self, angles_rad: np.ndarray, columns: int, width: int, filter: Filter, scale: float) -> None:
        self._directions, self._columns = len(angles_rad), columns
        angles = np.pad(angles_rad, (0, -len(angles_rad) % _VIEWS_PER_PASS))
        self._cos, self._sin = np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)
        self._outside = max((columns - width) // 2 - 2, 0)  # columns that no voxel falls on
        self._length = fft.next_fast_len(columns + width + 6, real=True)
        self._response = filter_response(self._length, filter)[: self._length // 2 + 1] * np.float32(scale)

    def reconstruct(self, projection: Callable[[int], np.ndarray], out: np.ndarray, add: bool) -> None:
        """Fill the inscribed circle of `out` (z, y, x). `projection(direction)` gives its rows, as (z, column)."""
        kept = self._columns - 2 * self._outside
        filtered = _aligned_zeros((len(self._cos), kept, LANES))

        def prepare(direction: int) -> None:
            spectrum = fft.rfft(projection(direction), self._length)
            spectrum *= self._response
            rows = fft.irfft(spectrum, self._length, overwrite_x=True)
            filtered[direction, :, : len(out)] = rows[:, self._outside : self._outside + kept].T

        def strip(top: int) -> None:
            tile = _aligned_zeros((_TILE * _TILE * LANES,))
            _back_project_strip(filtered.reshape(-1), kept, self._cos, self._sin, top, tile, add, out)

        parallel_map(prepare, range(self._directions))
        parallel_map(strip, range(0, out.shape[1], _TILE))


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start at a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


@kernel
def _back_project_strip(
    projections: np.ndarray, columns: int, cos: np.ndarray, sin: np.ndarray, top: int, tile: np.ndarray, add: bool,
    out: np.ndarray,
) -> None:  # fmt: skip
    f32, u64 = np.float32, np.uint64
    slices, _, size = out.shape
    middle, axis = (size - 1) / 2, f32((columns - 1) / 2)
    lanes, per_view = u64(LANES), u64(columns * LANES)
    rows = min(_TILE, size - top)
    for left in range(0, size, _TILE):
        width = min(_TILE, size - left)
        tile[:] = 0
        for v in range(0, len(cos), _VIEWS_PER_PASS):
            for i in range(rows):
                y = f32(top + i - middle)
                chord = math.sqrt(max((size / 2) ** 2 - y * y, 0.0))
                for j in range(max(math.ceil(middle - chord) - left, 0), min(int(middle + chord) + 1 - left, width)):
                    x = f32(left + j - middle)
                    u0, u1 = axis + x * cos[v] + y * sin[v], axis + x * cos[v + 1] + y * sin[v + 1]
                    u2, u3 = axis + x * cos[v + 2] + y * sin[v + 2], axis + x * cos[v + 3] + y * sin[v + 3]
                    i0, i1, i2, i3 = np.int32(u0), np.int32(u1), np.int32(u2), np.int32(u3)
                    w0, w1, w2, w3 = u0 - f32(i0), u1 - f32(i1), u2 - f32(i2), u3 - f32(i3)
                    m0, m1, m2, m3 = f32(1) - w0, f32(1) - w1, f32(1) - w2, f32(1) - w3
                    p0, p1 = u64(v) * per_view + u64(i0) * lanes, u64(v + 1) * per_view + u64(i1) * lanes
                    p2, p3 = u64(v + 2) * per_view + u64(i2) * lanes, u64(v + 3) * per_view + u64(i3) * lanes
                    pixel = u64((i * _TILE + j) * LANES)
                    for k in range(lanes):
                        tile[pixel + k] += (
                            m0 * projections[p0 + k] + w0 * projections[p0 + lanes + k]
                            + m1 * projections[p1 + k] + w1 * projections[p1 + lanes + k]
                            + m2 * projections[p2 + k] + w2 * projections[p2 + lanes + k]
                            + m3 * projections[p3 + k] + w3 * projections[p3 + lanes + k]
                        )  # fmt: skip
        for z in range(slices):
            for i in range(rows):
                line = out[z, top + i, left : left + width]
                for j in range(width):
                    value = tile[u64((i * _TILE + j) * LANES + z)]
                    line[u64(j)] = line[u64(j)] + value if add else value
