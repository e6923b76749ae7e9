"""Projection along the true rays, for iterative methods on views that are too few to be interpolated."""

import math

import numpy as np

from opt_scope.compiled import helper, kernel, parallel_map
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.rays.paths import trace
from opt_scope.processing.rays.rebinning import Rebinning
from opt_scope.processing.reconstruction.direct import Direct
from opt_scope.processing.reconstruction.lanes import chord_ends
from opt_scope.processing.reconstruction.projector import Projector

_STRIP = 8  # lines of a slice that one thread takes at a time


class TrueRayProjector(Projector):
    """`project` and `backproject` join `Rebinning.unmixed` views to the slices from `start` on, by Joseph's method.

    `geometry` is that of the rebinned views, in the pixels of `views`. Its tips are not followed.
    """

    def __init__(self, views: Binned, rebinning: Rebinning, geometry: Geometry, width: int) -> None:
        super().__init__(geometry, views.frames.shape[1:], width, rays=Direct, apart=True)
        (rays, poses), height = rebinning.for_frames(views), views.frames.shape[1]
        traced = trace(rays, poses, rebinning.progress, centred(self.columns))
        angles = np.radians(traced.angles_deg + (geometry.angle_deg - poses.angle_deg)[:, None])
        self._tables = np.stack([np.cos(angles), np.sin(angles), np.gradient(angles, axis=1)], axis=2).astype(
            np.float32
        )
        self._climb = rays.climb
        self._pupil_row = (height - 1) / 2 + float(rays.pupil_px(poses)[1].mean() - geometry.dv_px.mean())
        steepest = abs(self._climb) * max(self._pupil_row, height - self._pupil_row)
        self.margin = math.ceil(steepest * rebinning.radius_px / views.factor)
        self.rays.margins = [self.margin] * len(geometry)
        self.start = 0

    def project(self, volume: np.ndarray) -> np.ndarray:
        voxels = np.ascontiguousarray(np.moveaxis(volume, 0, -1))
        out = np.zeros((len(self._tables), self.columns, len(volume) + 2 * self.margin), np.float32)
        parallel_map(lambda view: _project(voxels, self._tables[view], *self._cone(), out[view]), range(len(out)))
        return np.ascontiguousarray(out.swapaxes(1, 2))

    def backproject(self, projections: np.ndarray, out: np.ndarray) -> None:
        rays = np.ascontiguousarray(projections.swapaxes(1, 2))
        parallel_map(
            lambda top: _backproject(rays, self._tables, *self._cone(), top, out), range(0, self.width, _STRIP)
        )

    def _cone(self) -> tuple[np.float32, np.float32, int]:
        return np.float32(self._climb), np.float32(self._pupil_row - self.start), self.margin


@helper
def _crossing(table: np.ndarray, x: float, y: float) -> tuple[int, float, float, float, float]:
    """The column whose ray passes nearest to a point, the weights of it and its two neighbours, and the depth."""
    middle = (len(table) - 1) / 2
    column = int(middle)
    for _ in range(4):
        cos, sin, turning = table[column, 0], table[column, 1], table[column, 2]
        depth = y * cos - x * sin
        spacing = max(1 - depth * turning, 0.5)  # of the rays there
        away = x * cos + y * sin - (column - middle)
        nearer = min(max(column + round(away / spacing), 1), len(table) - 2)
        if nearer == column:
            break
        column, away = nearer, away - (nearer - column) * spacing
    height = 1 / max(abs(cos), abs(sin))
    before, own = max(1 - abs(away + spacing) * height, 0), max(1 - abs(away) * height, 0)
    return column, height * before, height * own, height * max(1 - abs(away - spacing) * height, 0), depth


@helper
def _resample(source: np.ndarray, first: np.float32, step: np.float32, out: np.ndarray) -> None:
    """Linearly. Beyond the ends of `source`, its last values go on."""
    last = np.float32(len(source) - 1)
    for n in range(len(out)):
        place = min(max(first + np.float32(n) * step, np.float32(0)), last)
        below = np.uint64(np.int32(place))
        value, following = source[below], source[min(below + np.uint64(1), np.uint64(len(source) - 1))]
        out[n] = value + (place - np.float32(np.int32(place))) * (following - value)


@kernel
def _project(
    voxels: np.ndarray, table: np.ndarray, climb: np.float32, pupil: np.float32, margin: int, out: np.ndarray
) -> None:
    """From `voxels` (y, x, z) to one view, as (column, row)."""
    f32, size, rows = np.float32, len(voxels), np.empty(out.shape[1], np.float32)
    for i in range(size):
        first, last = chord_ends(i, size)
        for j in range(first, last):
            column, before, own, after, depth = _crossing(table, j - (size - 1) / 2, i - (size - 1) / 2)
            scale = f32(1 - depth * climb)
            _resample(voxels[i, j], pupil - (pupil + f32(margin)) * scale, scale, rows)
            for tap, weight in enumerate((f32(before), f32(own), f32(after))):
                target = out[column - 1 + tap]
                for n in range(np.uint64(len(rows) if weight else 0)):
                    target[n] += weight * rows[n]


@kernel
def _backproject(
    rays: np.ndarray, tables: np.ndarray, climb: np.float32, pupil: np.float32, margin: int, top: int, out: np.ndarray
) -> None:
    """From `rays` (view, column, row) to some lines of `out` (z, y, x)."""
    f32, (slices, size, _) = np.float32, out.shape
    rows, values = np.empty(rays.shape[2], np.float32), np.empty(slices, np.float32)
    for i in range(top, min(top + _STRIP, size)):
        line, (first, last) = np.zeros((size, slices), np.float32), chord_ends(i, size)
        for view in range(len(rays)):
            for j in range(first, last):
                column, before, own, after, depth = _crossing(tables[view], j - (size - 1) / 2, i - (size - 1) / 2)
                a, b, c, total = rays[view, column - 1], rays[view, column], rays[view, column + 1], line[j]
                for n in range(np.uint64(len(rows))):
                    rows[n] = f32(before) * a[n] + f32(own) * b[n] + f32(after) * c[n]
                scale = f32(1 / (1 - depth * climb))
                _resample(rows, f32(margin) + pupil - pupil * scale, scale, values)
                for n in range(np.uint64(slices)):
                    total[n] += values[n]
        out[:, i] += line.T
