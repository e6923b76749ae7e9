"""The resampling of one frame, so that its columns are evenly spaced rays and its rows are heights in the specimen."""

import math

import numpy as np

from opt_scope.compiled import helper, kernel
from opt_scope.geometry import Geometry
from opt_scope.processing.rays.paths import RayPaths, Traced, contraction
from opt_scope.storage.frames import Frames

_PROBES = 33  # places along a row at which the band of the frame that it needs is found


class Warp:
    """Beyond the frame, its outermost pixels go on. `gains` multiply each view. The middle row shows `middle_z`."""

    def __init__(
        self, frames: Frames, poses: Geometry, rays: RayPaths, traced: Traced, gains: np.ndarray, middle_z: float
    ) -> None:
        self._frames, self._gains = frames, gains.astype(np.float32)
        _, height, width = frames.shape
        self.views, self.columns = traced.across.shape
        self._top_z = middle_z - (height - 1) / 2
        cos, sin = (one(np.radians(poses.roll_deg))[:, None] for one in (np.cos, np.sin))
        # An ideal lens shows each ray at a column and a row from its centre. Both are linear in the height.
        column = poses.du_px[:, None] - rays.centre_column_px + traced.across * cos + traced.lowest * sin
        row = poses.dv_px[:, None] - rays.centre_row_px - traced.across * sin + traced.lowest * cos
        self._lines = np.stack([column, traced.rise * sin, row, traced.rise * cos], axis=1).astype(np.float32)
        centre = ((width - 1) / 2 + rays.centre_column_px, (height - 1) / 2 + rays.centre_row_px)
        self._lens = np.array([*centre, rays.distortion], np.float32)

    def fill(self, view: int, first_row: int, out: np.ndarray) -> None:
        """`out` is (row, ray), for rows that are counted as the frame's are."""
        height, first_z = self._frames.shape[1], self._top_z + first_row
        lowest, highest = _rows_reached(self._lines[view], self._lens, first_z, len(out))
        top = min(max(math.floor(lowest) - 2, 0), height - 1)
        bottom = max(min(math.floor(highest) + 4, height), top + 1)
        band = _with_margins(self._frames.read(view, slice(top, bottom)))
        _resample(band, top, self._lines[view], self._lens, first_z, self._gains[view], out)


def _with_margins(band: np.ndarray) -> np.ndarray:
    """Two more pixels on every side, so that all taps exist."""
    wider = np.empty((len(band) + 4, band.shape[1] + 4), np.float32)
    wider[2:-2, 2:-2], wider[2:-2, :2], wider[2:-2, -2:] = band, band[:, :1], band[:, -1:]
    wider[:2], wider[-2:] = wider[2], wider[-3]
    return wider


@helper
def _seen_at(lines: np.ndarray, lens: np.ndarray, z: np.float32, ray: int) -> tuple[np.float32, np.float32]:
    x, y = lines[0, ray] + z * lines[1, ray], lines[2, ray] + z * lines[3, ray]
    factor = contraction(lens[2] * (x * x + y * y))
    return lens[0] + x * factor, lens[1] + y * factor


@kernel
def _rows_reached(lines: np.ndarray, lens: np.ndarray, first_z: float, rows: int) -> tuple[float, float]:
    lowest, highest = np.inf, -np.inf
    for probe in range(_PROBES):
        for z in (first_z, first_z + rows - 1):
            _, row = _seen_at(lines, lens, np.float32(z), probe * (lines.shape[1] - 1) // (_PROBES - 1))
            lowest, highest = min(lowest, float(row)), max(highest, float(row))
    return lowest, highest


@helper
def cubic_weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Catmull-Rom's, for four samples of which the second lies `t` before the place."""
    half, rest = np.float32(0.5), np.float32(1) - t
    first, last = -half * t * rest * rest, -half * t * t * rest
    return first, rest - first - first + last, t - last - last + first, last


@kernel
def _resample(
    band: np.ndarray, top: int, lines: np.ndarray, lens: np.ndarray, first_z: float, gain: np.float32, out: np.ndarray
) -> None:
    """The places and weights of a whole row come first, since that loop vectorises."""
    f32, u64 = np.float32, np.uint64
    (height, width), rays, pixels = band.shape, out.shape[1], band.reshape(-1)
    corners, weights = np.empty(rays, np.int32), np.empty((8, rays), np.float32)
    for i in range(len(out)):
        z, target = f32(first_z + i), out[i]
        for j in range(rays):
            x, y = _seen_at(lines, lens, z, j)
            x, y = min(max(x, f32(0)), f32(width - 5)), min(max(y - f32(top), f32(0)), f32(height - 5))
            column, row = np.int32(x), np.int32(y)
            corners[j] = (row + np.int32(1)) * np.int32(width) + column + np.int32(1)
            weights[0, j], weights[1, j], weights[2, j], weights[3, j] = cubic_weights(x - f32(column))
            weights[4, j], weights[5, j], weights[6, j], weights[7, j] = cubic_weights(y - f32(row))
        for j in range(rays):
            w0, w1, w2, w3, total = weights[0, j], weights[1, j], weights[2, j], weights[3, j], f32(0)
            for tap in range(4):
                at = u64(corners[j]) + u64(tap * width)
                line = w0 * pixels[at] + w1 * pixels[at + u64(1)] + w2 * pixels[at + u64(2)] + w3 * pixels[at + u64(3)]
                total += weights[4 + tap, j] * line
            target[j] = gain * total
