"""The one resampling of a frame: from the camera's pixels to rows that are square to the axis and centred on it."""

import math

import numpy as np

from opt_scope.compiled import helper, kernel
from opt_scope.geometry import Geometry
from opt_scope.storage.frames import Frames

_MARGIN = 4  # of zeros beside a row, so that all taps of a pixel near the edge exist
# Catmull-Rom: the weight of each of the four taps, as a polynomial in the fraction.
_TAPS = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]], np.float32) / 2


def rectified_width(frame_shape: tuple[int, ...], geometry: Geometry, volume_width: int) -> int:
    """A width about the axis that holds every pixel of every view, and the volume's circle too."""
    height, width = frame_shape
    slant = np.abs(np.tan(np.radians(geometry.roll_deg))) * (height / 2 + np.abs(geometry.dv_px))
    reach = (width / 2 + np.abs(geometry.du_px) + slant) / np.cos(np.radians(geometry.roll_deg))
    return width + 2 * math.ceil(max(reach.max(), volume_width / 2) - width / 2 + 2)


def add_rectified(
    frames: Frames, geometry: Geometry, view: int, z: int, mirrored: bool, row_step: float, out: np.ndarray,
    weights: np.ndarray, extend: bool = True,
) -> None:  # fmt: skip
    """Add the rectified rows of `view` from `z` on to `out` (row, column), each column times its weight.

    The rows lie `row_step` apart in the frame. Beside it lies zero. Above and below, the outermost row goes on if
    `extend`, and otherwise there is zero too.
    """
    rows, grid = _placed(frames.shape[1:], out.shape, geometry, view, z, row_step)
    band = np.ascontiguousarray(frames.read(view, rows), np.float32).view()
    band.flags.writeable = False  # so that one compiled kernel serves frames that are and that are not
    _add_bicubic(band, grid, weights, mirrored, extend, out)


def rectified(image: np.ndarray, geometry: Geometry, view: int, columns: int) -> np.ndarray:
    """A whole frame that was taken in the pose of `view`, with the axis down the middle of `columns`."""
    out = np.zeros((len(image), columns), np.float32)
    rows, grid = _placed(image.shape, out.shape, geometry, view, 0, 1.0)
    band = np.ascontiguousarray(image[rows], np.float32).view()
    band.flags.writeable = False
    _add_bicubic(band, grid, np.ones(columns, np.float32), False, True, out)
    return out


def rectified_padded(stack: np.ndarray, geometry: Geometry, view: int, columns: int) -> np.ndarray:
    """The same for one view of a stack, whose outermost columns go on, so that the frame shows no edge."""
    width = stack.shape[2]
    margin = max(columns - width, 0) // 2 + min(math.ceil(abs(geometry.du_px[view])), width) + _MARGIN
    return rectified(stack[view].take(np.arange(-margin, width + margin), 1, mode="clip"), geometry, view, columns)


def add_unrectified(
    rows: np.ndarray, geometry: Geometry, view: int, z: int, mirrored: bool, row_step: float, frame: np.ndarray
) -> None:
    """The adjoint of `add_rectified` without `extend`: add the rectified `rows` from `z` on to `frame`."""
    band, grid = _placed(frame.shape, rows.shape, geometry, view, z, row_step)
    _spread_bicubic(rows, grid, mirrored, frame[band])


def _placed(
    frame_shape: tuple[int, ...], shape: tuple[int, ...], geometry: Geometry, view: int, z: int, row_step: float
) -> tuple[slice, tuple[float, ...]]:
    """The band of the frame's rows that is needed, and the rectified grid in it: its start, its roll and its step."""
    (height, width), (rows, columns) = frame_shape, shape
    roll = math.radians(geometry.roll_deg[view])
    cos, sin = math.cos(roll), math.sin(roll)
    a, c = -(columns - 1) / 2, (z - (height - 1) / 2) * row_step
    column = (width - 1) / 2 + geometry.du_px[view] + a * cos + c * sin
    row = (height - 1) / 2 + geometry.dv_px[view] - a * sin + c * cos
    # The frame's own columns may reach beyond the grid's, but those take no part.
    corners = [row + down * cos - across * sin for down in (0, (rows - 1) * row_step) for across in (-3, columns + 2)]
    top = min(max(math.floor(min(corners)) - 1, 0), height - 1)
    bottom = max(min(math.floor(max(corners)) + 3, height), top + 1)
    return slice(top, bottom), (float(row - top), float(column), cos, sin, float(row_step))


@helper
def _run_down(j: int, start_y: float, start_x: float, slope: float, width: int) -> tuple[int, np.float32, int]:
    """From column `j` on: the row above a slanted line, how far below that it is, and for how long that row holds."""
    y = start_y - (j - start_x) * slope
    iy = math.floor(y)
    run = int(min(width - j, (y - iy if slope > 0 else iy + 1 - y) / abs(slope) + 1 if slope else width))
    return iy, np.float32(y - iy), run


@helper
def _run_across(j: int, start_x: float, cos: float, columns: int, length: int) -> tuple[int, np.float32, int]:
    """The same along the line. Beside the frame, the first number is -1."""
    x = start_x + _MARGIN + j * cos
    ix = math.floor(x)
    if not 1 <= ix <= length - 3:
        return -1, np.float32(0), max(1, -ix) if ix < 1 else columns
    return (
        ix,
        np.float32(x - ix),
        int(min(columns - j, length - 2 - ix, (x - ix) / (1 - cos) + 1 if cos < 1 else columns)),
    )


@helper
def _cubic(t: np.float32, p0: np.float32, p1: np.float32, p2: np.float32, p3: np.float32) -> np.float32:
    f32 = np.float32
    bend = p0 + p0 - f32(5) * p1 + f32(4) * p2 - p3 + t * (f32(3) * (p1 - p2) + p3 - p0)
    return p1 + f32(0.5) * t * (p2 - p0 + t * bend)


@helper
def _add_tap(
    source: np.ndarray, tap: int, fraction: np.float32, fall: np.float32, run: int, target: np.ndarray
) -> None:
    a, b, c, d = _TAPS[tap, 0], _TAPS[tap, 1], _TAPS[tap, 2], _TAPS[tap, 3]
    for n in range(np.uint64(run)):
        t = fraction - np.float32(np.int32(n)) * fall
        target[n] += (a + t * (b + t * (c + t * d))) * source[n]


@kernel
def _add_bicubic(  # noqa: C901
    band: np.ndarray, grid: tuple, weights: np.ndarray, mirrored: bool, extend: bool, out: np.ndarray
) -> None:
    """Catmull-Rom samples of `band` on `grid`.

    An output row is a slanted line. It is sampled where it crosses each column of the band, and then along itself.
    Both passes go in runs whose taps lie at fixed offsets, so that all loads are contiguous and vectorise.
    """
    f32, u64 = np.float32, np.uint64
    (height, width), columns, (row, column, cos, sin, row_step) = band.shape, out.shape[1], grid
    crossings, line = np.zeros(width + 2 * _MARGIN, np.float32), np.empty(columns, np.float32)
    for i in range(out.shape[0]):
        start_y, start_x = row + i * row_step * cos, column + i * row_step * sin
        j = 0
        while j < width:
            iy, fraction, run = _run_down(j, start_y, start_x, sin / cos, width)
            r0, r1 = band[min(max(iy - 1, 0), height - 1), j:], band[min(max(iy, 0), height - 1), j:]
            r2, r3 = band[min(max(iy + 1, 0), height - 1), j:], band[min(max(iy + 2, 0), height - 1), j:]
            piece, fall = crossings[j + _MARGIN :], f32(sin / cos)
            if fraction == 0 and fall == 0 and (extend or 0 <= iy < height):
                for n in range(u64(run)):
                    piece[n] = r1[n]
            elif extend or 1 <= iy < height - 2:
                for n in range(u64(run)):
                    piece[n] = _cubic(fraction - f32(np.int32(n)) * fall, r0[n], r1[n], r2[n], r3[n])
            else:
                piece[:run] = 0
                for tap in range(max(1 - iy, 0), min(height + 1 - iy, 4)):
                    _add_tap(band[iy - 1 + tap, j:], tap, fraction, fall, run, piece)
            j += run

        line[:] = 0
        j = 0
        while j < columns:
            ix, fraction, run = _run_across(j, start_x, cos, columns, len(crossings))
            taps, piece, fall = crossings[ix - 1 :], line[j:], f32(1 - cos)
            for n in range(u64(run if ix > 0 else 0)):
                t = fraction - f32(np.int32(n)) * fall
                piece[n] = _cubic(t, taps[n], taps[n + u64(1)], taps[n + u64(2)], taps[n + u64(3)])
            j += run

        target = out[i]
        if mirrored:
            for n in range(u64(columns)):
                target[u64(columns - 1) - n] += weights[n] * line[n]
        else:
            for n in range(u64(columns)):
                target[n] += weights[n] * line[n]


@kernel
def _spread_bicubic(rows: np.ndarray, grid: tuple, mirrored: bool, band: np.ndarray) -> None:
    """The adjoint of `_add_bicubic`."""
    (height, width), columns, (row, column, cos, sin, row_step) = band.shape, rows.shape[1], grid
    crossings, line = np.empty(width + 2 * _MARGIN, np.float32), np.empty(columns, np.float32)
    for i in range(len(rows)):
        start_y, start_x = row + i * row_step * cos, column + i * row_step * sin
        for n in range(np.uint64(columns)):
            line[n] = rows[i, np.uint64(columns - 1) - n] if mirrored else rows[i, n]
        crossings[:] = 0
        j = 0
        while j < columns:
            ix, fraction, run = _run_across(j, start_x, cos, columns, len(crossings))
            for tap in range(4 if ix > 0 else 0):
                _add_tap(line[j:], tap, fraction, np.float32(1 - cos), run, crossings[ix - 1 + tap :])
            j += run
        j = 0
        while j < width:
            iy, fraction, run = _run_down(j, start_y, start_x, sin / cos, width)
            for tap in range(max(1 - iy, 0), min(height + 1 - iy, 4)):
                _add_tap(crossings[j + _MARGIN :], tap, fraction, np.float32(sin / cos), run, band[iy - 1 + tap, j:])
            j += run
