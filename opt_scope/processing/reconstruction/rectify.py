"""The one resampling of a frame: from the camera's pixels to rows that are square to the axis and centred on it."""

import math

import numpy as np

from opt_scope.compiled import kernel
from opt_scope.geometry import Geometry
from opt_scope.storage.frames import Frames

_MARGIN = 4  # of zeros beside a band, so that all taps of a pixel near the edge exist


def rectified_width(frames: Frames, geometry: Geometry, volume_width: int) -> int:
    """A width about the axis that holds every pixel of every view, and the volume's circle too."""
    _, height, width = frames.shape
    slant = np.abs(np.tan(np.radians(geometry.roll_deg))) * (height / 2 + np.abs(geometry.dv_px))
    reach = (width / 2 + np.abs(geometry.du_px) + slant) / np.cos(np.radians(geometry.roll_deg))
    return width + 2 * math.ceil(max(reach.max(), volume_width / 2) - width / 2 + 2)


def add_rectified(
    frames: Frames, geometry: Geometry, view: int, z: int, weights: np.ndarray, mirrored: bool, out: np.ndarray,
    row_step: float = 1.0,
) -> None:  # fmt: skip
    """Add the rectified rows of `view` from `z` on to `out` (row, column), each column times its weight.

    The rows lie `row_step` apart in the frame. Beside it lies zero. Above and below, the outermost row goes on.
    """
    _, height, width = frames.shape
    rows, columns = out.shape
    roll = math.radians(geometry.roll_deg[view])
    cos, sin = math.cos(roll), math.sin(roll)
    a, c = -(columns - 1) / 2, (z - (height - 1) / 2) * row_step
    column = (width - 1) / 2 + geometry.du_px[view] + a * cos + c * sin
    row = (height - 1) / 2 + geometry.dv_px[view] - a * sin + c * cos
    corners = [row + down * cos - across * sin for down in (0, (rows - 1) * row_step) for across in (0, columns - 1)]
    top = min(max(math.floor(min(corners)) - 1, 0), height - 1)
    bottom = max(min(math.floor(max(corners)) + 3, height), top + 1)
    band = np.empty((bottom - top, width + 2 * _MARGIN), np.float32)
    band[:, :_MARGIN] = band[:, -_MARGIN:] = 0
    band[:, _MARGIN:-_MARGIN] = frames.read(view, slice(top, bottom))
    _add_bicubic(band, row - top, column + _MARGIN, cos, sin, row_step, weights, mirrored, out)


@kernel
def _add_bicubic(
    band: np.ndarray, row: float, column: float, cos: float, sin: float, row_step: float, weights: np.ndarray,
    mirrored: bool, out: np.ndarray,
) -> None:  # fmt: skip
    """Catmull-Rom samples of `band` on a grid that starts at (row, column) and is turned by the roll.

    Each output row is cut into runs that take the same four rows of the band at a fixed column offset. Within a run
    all loads are contiguous, so it vectorises.
    """
    f32, u64 = np.float32, np.uint64
    height, width = band.shape
    columns = out.shape[1]
    line = np.empty(columns, np.float32)
    half, lag, rise = f32(0.5), f32(1 - cos), f32(sin)
    for i in range(out.shape[0]):
        line[:] = 0
        j = 0
        while j < columns:
            y, x = row + i * row_step * cos - j * sin, column + i * row_step * sin + j * cos
            iy, ix = math.floor(y), math.floor(x)
            if ix < 1:
                j += max(1, -ix)
                continue
            if ix > width - 3:
                break
            run = min(columns - j, width - 2 - ix)
            if sin != 0:
                until_next_row = (y - iy if sin > 0 else iy + 1 - y) / abs(sin)
                run = int(min(run, until_next_row + 1, (x - ix) / max(1 - cos, 1e-12) + 1))
            r0, r1 = band[min(max(iy - 1, 0), height - 1), ix - 1 :], band[min(max(iy, 0), height - 1), ix - 1 :]
            r2, r3 = band[min(max(iy + 1, 0), height - 1), ix - 1 :], band[min(max(iy + 2, 0), height - 1), ix - 1 :]
            piece = line[j:]
            fy, fx = f32(y - iy), f32(x - ix)
            for n in range(run):
                k0, k1, k2, k3 = u64(n), u64(n + 1), u64(n + 2), u64(n + 3)
                s, t = fx - f32(np.int32(n)) * lag, fy - f32(np.int32(n)) * rise
                ms, mt = f32(1) - s, f32(1) - t
                a0, a3 = -half * s * ms * ms, -half * s * s * ms
                a1, a2 = ms - a0 - a0 + a3, s - a3 - a3 + a0
                b0, b3 = -half * t * mt * mt, -half * t * t * mt
                b1, b2 = mt - b0 - b0 + b3, t - b3 - b3 + b0
                piece[k0] = (
                    b0 * (a0 * r0[k0] + a1 * r0[k1] + a2 * r0[k2] + a3 * r0[k3])
                    + b1 * (a0 * r1[k0] + a1 * r1[k1] + a2 * r1[k2] + a3 * r1[k3])
                    + b2 * (a0 * r2[k0] + a1 * r2[k1] + a2 * r2[k2] + a3 * r2[k3])
                    + b3 * (a0 * r3[k0] + a1 * r3[k1] + a2 * r3[k2] + a3 * r3[k3])
                )
            j += run
        target = out[i]
        if mirrored:
            for n in range(columns):
                target[u64(columns - 1 - n)] += weights[u64(n)] * line[u64(n)]
        else:
            for n in range(columns):
                target[u64(n)] += weights[u64(n)] * line[u64(n)]
