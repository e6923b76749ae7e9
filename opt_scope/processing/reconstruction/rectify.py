"""The one resampling of a frame: from the camera's pixels to rows that are square to the axis and centred on it."""

import math

import numpy as np

from opt_scope.compiled import kernel
from opt_scope.geometry import Geometry
from opt_scope.storage.frames import Frames

_MARGIN = 4  # of zeros beside a row, so that all taps of a pixel near the edge exist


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
    band = np.ascontiguousarray(frames.read(view, slice(top, bottom)), np.float32).view()
    band.flags.writeable = False  # so that one compiled kernel serves frames that are and that are not
    _add_bicubic(band, row - top, column, cos, sin, row_step, weights, mirrored, out)


@kernel
def _add_bicubic(
    band: np.ndarray, row: float, column: float, cos: float, sin: float, row_step: float, weights: np.ndarray,
    mirrored: bool, out: np.ndarray,
) -> None:  # fmt: skip
    """Catmull-Rom samples of `band` on a grid that starts at (row, column) and is turned by the roll.

    An output row is a slanted line. It is sampled where it crosses each column of the band, and then along itself.
    Both passes go in runs whose taps lie at fixed offsets, so that all loads are contiguous and vectorise.
    """
    f32, u64 = np.float32, np.uint64
    height, width = band.shape
    columns = out.shape[1]
    crossings, line = np.zeros(width + 2 * _MARGIN, np.float32), np.empty(columns, np.float32)
    half, slope, lag = f32(0.5), sin / cos, 1 - cos

    def cubic(t: np.float32, p0: np.float32, p1: np.float32, p2: np.float32, p3: np.float32) -> np.float32:
        bend = p0 + p0 - f32(5) * p1 + f32(4) * p2 - p3 + t * (f32(3) * (p1 - p2) + p3 - p0)
        return p1 + half * t * (p2 - p0 + t * bend)

    for i in range(out.shape[0]):
        start_y, start_x = row + i * row_step * cos, column + i * row_step * sin
        j = 0
        while j < width:
            y = start_y - (j - start_x) * slope
            iy = math.floor(y)
            run = int(min(width - j, (y - iy if slope > 0 else iy + 1 - y) / abs(slope) + 1 if slope else width))
            r0, r1 = band[min(max(iy - 1, 0), height - 1), j:], band[min(max(iy, 0), height - 1), j:]
            r2, r3 = band[min(max(iy + 1, 0), height - 1), j:], band[min(max(iy + 2, 0), height - 1), j:]
            piece, fraction, fall = crossings[j + _MARGIN :], f32(y - iy), f32(slope)
            for n in range(u64(run)):
                piece[n] = cubic(fraction - f32(np.int32(n)) * fall, r0[n], r1[n], r2[n], r3[n])
            j += run
        line[:] = 0
        j = 0
        while j < columns:
            x = start_x + _MARGIN + j * cos
            ix = math.floor(x)
            if ix < 1:
                j += max(1, -ix)
                continue
            if ix > len(crossings) - 3:
                break
            run = int(min(columns - j, len(crossings) - 2 - ix, (x - ix) / lag + 1 if lag else columns))
            taps, piece, fraction, fall = crossings[ix - 1 :], line[j:], f32(x - ix), f32(lag)
            for n in range(u64(run)):
                t = fraction - f32(np.int32(n)) * fall
                piece[n] = cubic(t, taps[n], taps[n + u64(1)], taps[n + u64(2)], taps[n + u64(3)])
            j += run
        target = out[i]
        if mirrored:
            for n in range(u64(columns)):
                target[u64(columns - 1) - n] += weights[n] * line[n]
        else:
            for n in range(u64(columns)):
                target[n] += weights[n] * line[n]
