"""The resampling of one frame, so that its columns are evenly spaced rays and its rows are heights in the specimen."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from opt_scope.compiled import helper, kernel
from opt_scope.geometry import Geometry
from opt_scope.processing.rays.paths import RayPaths, Traced, contraction
from opt_scope.storage.frames import Frames
from opt_scope.vectors import HALF, load_half, store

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
def _seen_at(lines: np.ndarray, lens: Any, z: np.float32, ray: int) -> tuple[np.float32, np.float32]:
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
def _cubic_weights(t: Any) -> tuple[Any, Any, Any, Any]:
    """Catmull-Rom's, for four samples of which the second lies `t` before the place. It takes vectors too."""
    half, rest = np.float32(0.5), np.float32(1) - t
    first, last = -half * t * rest * rest, -half * t * t * rest
    return first, rest - first - first + last, t - last - last + first, last


@kernel
def _resample(
    band: np.ndarray, top: int, lines: np.ndarray, lens: np.ndarray, first_z: float, gain: np.float32, out: np.ndarray
) -> None:
    """The places of a whole row come first, since that loop vectorises."""
    f32, i32 = np.float32, np.int32
    (height, width), rays, pixels = band.shape, out.shape[1], band.reshape(-1)
    corners, across, down = np.empty(rays, np.int32), np.empty(rays, np.float32), np.empty(rays, np.float32)
    own_lens = (lens[0], lens[1] - f32(top), lens[2])
    for i in range(len(out)):
        z, target = f32(first_z + i), out[i]
        for j in range(rays):
            x, y = _seen_at(lines, own_lens, z, j)
            x, y = min(max(x, f32(0)), f32(width - 5)), min(max(y, f32(0)), f32(height - 5))
            column, row = i32(x), i32(y)
            corners[j] = (row + i32(1)) * i32(width) + column + i32(1)
            across[j], down[j] = x - f32(column), y - f32(row)
        for first in range(0, rays, HALF):
            if first + HALF <= rays and _are_neighbours(corners, first):
                fractions = load_half(across, first), load_half(down, first)
                store(target, first, gain * _bicubic(load_half, pixels, width, corners[first], *fractions))
            else:
                for j in range(first, min(first + HALF, rays)):
                    target[j] = gain * _bicubic(_load_one, pixels, width, corners[j], across[j], down[j])


@helper
def _are_neighbours(corners: np.ndarray, first: int) -> bool:
    """Most runs of rays fall on neighbouring pixels. They can be taken as one vector."""
    strays = 0
    for n in range(1, HALF):
        strays |= corners[np.uint64(first + n)] - corners[np.uint64(first)] - n
    return strays == 0


@helper
def _load_one(pixels: np.ndarray, at: int) -> np.float32:
    return pixels[np.uint64(at)]


@helper
def _bicubic(read: Callable[..., Any], pixels: np.ndarray, width: int, corner: int, across: Any, down: Any) -> Any:
    """Of the 4 × 4 pixels from `corner` on, at these fractions beyond the second of each."""
    w0, w1, w2, w3 = _cubic_weights(across)
    total, at = across - across, np.int64(corner)
    for weight in _cubic_weights(down):
        line = w0 * read(pixels, at) + w1 * read(pixels, at + 1) + w2 * read(pixels, at + 2) + w3 * read(pixels, at + 3)
        total, at = total + weight * line, at + width
    return total
