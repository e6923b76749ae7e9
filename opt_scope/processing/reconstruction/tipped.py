"""Filtered back-projection along the true rays, for poses that tip out of the plane (Russell et al. 2021).

A tipped view shows the voxel (x, y, z) at c = b sin(tip) + z cos(tip). Once its rows are resampled cos(tip) apart, that
is row z + b tan(tip). So a column of voxels still reads consecutive rows, and the inner loop has no gathers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from opt_scope.compiled import kernel, parallel_map
from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.directions import column_shares, fold
from opt_scope.processing.reconstruction.filters import Filter, filter_response
from opt_scope.processing.reconstruction.rectify import add_rectified, rectified_width
from opt_scope.storage.frames import Frames

MAX_TIP_DEG = 45.0

_LANES = 64  # slices per slab. It is a constant so that the compiler unrolls the inner loop
_TILE = 32
_BATCH_BYTES = 2**27  # of filtered views that are held at once


@dataclass(frozen=True, eq=False)
class _View:
    index: int
    weights: np.ndarray  # per column


class TippedReconstructor:
    """Makes any slices of the volume of `frames`, for any poses. It has the interface and values of `Reconstructor`."""

    slab = _LANES

    def __init__(
        self, frames: Frames, geometry: Geometry, filter: Filter = "ramp", width: int | None = None, scale: float = 1.0
    ) -> None:
        steepest_deg = float(np.abs(geometry.tip_deg).max())
        if steepest_deg > MAX_TIP_DEG:
            raise InputError(f"A view tips by {steepest_deg:g}°, over the limit of {MAX_TIP_DEG:g}°. Correct its pose.")
        self._frames = frames
        self._geometry = geometry
        self.width = width or frames.shape[2]
        self._columns = rectified_width(frames, geometry, self.width)
        self._outside = max((self._columns - self.width) // 2 - 2, 0)  # columns that no voxel falls on
        self._margin = math.ceil(self.width / 2 * math.tan(math.radians(steepest_deg))) + 2  # rows beside a slab
        self._length = fft.next_fast_len(self._columns + self.width + 6, real=True)
        self._response = filter_response(self._length, filter)[: self._length // 2 + 1]
        self._views = list(self._weighted_views(scale))

    def slices(self, start: int, stop: int, out: np.ndarray | None = None) -> np.ndarray:
        """The slices from `start` up to `stop`, as (z, y, x): new, or written to `out`."""
        if out is None:
            out = np.empty((stop - start, self.width, self.width), np.float32)
        out[:] = 0
        shape = (self._columns - 2 * self._outside, _LANES + 2 * self._margin)
        batch = max(_BATCH_BYTES // (4 * math.prod(shape)), 1)
        bands = np.zeros((min(batch, len(self._views)), *shape), np.float32)
        for z in range(start, stop, self.slab):
            for first in range(0, len(self._views), batch):
                self._add_views(self._views[first : first + batch], z, bands, out[z - start : z - start + self.slab])
        return out

    def _weighted_views(self, scale: float) -> Iterator[_View]:
        for direction in fold(self._geometry.angle_deg, self.width / 2):
            shares = column_shares(
                direction, self._geometry.du_px, min(self.width, self._frames.shape[2]), self._columns
            )
            for view, weights in zip(direction.views, shares, strict=True):
                # A tipped ray runs 1 / cos(tip) times as far through each slice's worth of specimen.
                yield _View(view, weights * np.float32(scale * math.cos(math.radians(self._geometry.tip_deg[view]))))

    def _add_views(self, views: list[_View], z: int, bands: np.ndarray, out: np.ndarray) -> None:
        """Filter `views` into `bands` (view, column, row), and smear them over the slab `out`, which starts at `z`."""
        poses = self._geometry.select([view.index for view in views])
        angles, tips = np.radians(poses.angle_deg), np.radians(poses.tip_deg)
        rays = np.column_stack([np.cos(angles), np.sin(angles), np.tan(tips)]).astype(np.float32)

        def prepare(n: int) -> None:
            reach = min(math.ceil(self.width / 2 * abs(rays[n, 2])) + 2, self._margin)
            rows = np.zeros((len(out) + 2 * reach, self._columns), np.float32)
            view = views[n]
            add_rectified(
                self._frames, self._geometry, view.index, z - reach, view.weights, False, rows, math.cos(tips[n])
            )
            filtered = fft.irfft(fft.rfft(rows, self._length) * self._response, self._length, overwrite_x=True)
            top = self._margin - reach
            bands[n, :, top : top + len(rows)] = filtered[:, self._outside : self._columns - self._outside].T

        parallel_map(prepare, range(len(views)))
        parallel_map(lambda top: _back_project_strip(bands, rays, top, out), range(0, self.width, _TILE))


@kernel
def _back_project_strip(bands: np.ndarray, rays: np.ndarray, top: int, out: np.ndarray) -> None:
    """Add the views to the voxels from y = `top`. `rays` has cos(angle), sin(angle) and tan(tip) of each."""
    f32, u64 = np.float32, np.uint64
    slices, _, size = out.shape
    _, columns, depth = bands.shape
    samples, tile = bands.reshape(-1), np.empty(_TILE * _TILE * _LANES, np.float32)
    middle, axis, margin = (size - 1) / 2, f32((columns - 1) / 2), f32((depth - _LANES) // 2)
    rows = min(_TILE, size - top)
    for left in range(0, size, _TILE):
        width = min(_TILE, size - left)
        tile[:] = 0
        for v in range(len(rays)):
            cos, sin, slope = rays[v, 0], rays[v, 1], rays[v, 2]
            for i in range(rows):
                y = f32(top + i - middle)
                chord = math.sqrt(max((size / 2) ** 2 - y * y, 0.0))
                for j in range(max(math.ceil(middle - chord) - left, 0), min(int(middle + chord) + 1 - left, width)):
                    x = f32(left + j - middle)
                    a, c = axis + x * cos + y * sin, margin + (y * cos - x * sin) * slope
                    column, row = np.int32(a), np.int32(c)
                    s, t = a - f32(column), c - f32(row)
                    w11 = s * t
                    w00, w01, w10 = f32(1) - s - t + w11, t - w11, s - w11
                    p00 = (u64(v) * u64(columns) + u64(column)) * u64(depth) + u64(row)
                    p01, p10, p11 = p00 + u64(1), p00 + u64(depth), p00 + u64(depth + 1)
                    pixel = u64((i * _TILE + j) * _LANES)
                    for k in range(u64(_LANES)):
                        tile[pixel + k] += (
                            w00 * samples[p00 + k] + w01 * samples[p01 + k]
                            + w10 * samples[p10 + k] + w11 * samples[p11 + k]
                        )  # fmt: skip
        for z in range(slices):
            for i in range(rows):
                line = out[z, top + i, left : left + width]
                for j in range(width):
                    line[u64(j)] += tile[u64((i * _TILE + j) * _LANES + z)]
