"""Whether the axis runs down the frame or across it, and turning frames upright."""

import numpy as np

from opt_scope.camera import bands
from opt_scope.camera.field_stop import find_unlit
from opt_scope.camera.mask import Mask
from opt_scope.codes import Code
from opt_scope.compiled import parallel_map
from opt_scope.findings import Change
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.input_options import Orientation

_SAMPLED_VIEWS = 13  # a prime, so that no symmetry of the specimen makes them all alike
_BINS = 48
_THINNEST_PX = 8
_CLEAR_RATIO = 3.0


class UprightFrames(Frames):
    """Another stack turned a quarter turn clockwise, which unlike a transposition does not mirror the specimen."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self.shape = (frames.shape[0], frames.shape[2], frames.shape[1])

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return upright(self._frames.read(view))[rows]


def upright(frame: np.ndarray) -> np.ndarray:
    turned = np.empty(frame.shape[::-1], frame.dtype)
    for start in range(0, len(frame), 64):  # in strips, which stay in the processor's cache
        turned[:, start : start + 64] = frame[::-1][start : start + 64].T
    return turned


def find_orientation(stacks: list[Frames], given: Orientation | None, remarks: Remarks) -> Orientation:
    """The axis's direction in the channels of one input."""
    ratio = 1.0 if given else float(np.prod([sideways_ratio(frames) for frames in stacks]) ** (1 / len(stacks)))
    orientation = given or ("horizontal" if ratio > _CLEAR_RATIO else "vertical")
    if orientation == "horizontal":
        remarks.tell(
            Code.HORIZONTAL_AXIS,
            "The axis runs across the frames, so they were turned a quarter turn clockwise: their left edge is the top "
            "of the volume.",
            *([] if given else [Change("orientation", "vertical", "If it runs down them")]),
        )
    elif not given and ratio > 1 / 1.5:
        remarks.tell(
            Code.ORIENTATION_ASSUMED,
            "The views do not show clearly which way the axis runs, so it was taken to run down the frames.",
            Change("orientation", "horizontal", "If it runs across them"),
        )
    return orientation


def sideways_ratio(frames: Frames) -> float:
    """How much more the sums of rows change from view to view than the sums of columns.

    A turning specimen's points stay in their planes across the axis, so each plane keeps its sum. The ratio is
    therefore far below 1 for a vertical axis, and far above for a horizontal one.
    """
    views, height, width = frames.shape
    if min(height, width) < _THINNEST_PX:
        return 1e-3 if height <= width else 1e3
    bins = min(_BINS, height, width)
    sampled = np.unique(np.linspace(0, views, _SAMPLED_VIEWS, endpoint=False).astype(int))
    small = np.array(parallel_map(lambda view: shrunk(frames.read(view), bins, bins), sampled))
    small = _without_bands(small)
    # One torn frame would outweigh all the rest, so the quarter of the views that stand out most are left out.
    apart = np.abs(small - np.median(small, axis=0)).mean(axis=(1, 2))
    usual = np.sort(np.argsort(apart)[: len(small) - len(small) // 4])
    small, sampled = small[usual], sampled[usual]
    profiles = [small.mean(axis=axis) for axis in (2, 1)]
    floor = 1e-12 * float(np.mean(small**2)) + 1e-300
    rows, columns = (_change(profile, sampled) + floor for profile in profiles)
    # A nearly round specimen that slides along the axis changes the sums of rows most, but not their shape.
    row_shapes, column_shapes = (_change(_spectra(profile), sampled) + floor for profile in profiles)
    if row_shapes < column_shapes / _CLEAR_RATIO:
        return min(rows / columns, row_shapes / column_shapes)
    return rows / columns


def _without_bands(small: np.ndarray) -> np.ndarray:
    """A pulsed lamp's bands change the sums of the sensor's rows, whichever way the axis runs."""
    unlit = find_unlit(small)
    for axis in (-1, -2):
        lines = np.swapaxes(small, axis, -1)
        if unlit:  # the bath then ends at the stop
            stop = Mask(np.ascontiguousarray(np.swapaxes(unlit.unmeasured, axis, -1)), along_rows=True)
            lines = np.array([stop.filled(np.ascontiguousarray(one)) for one in lines])
        ends = bands.ends_of(lines)
        if bands.are_banded(ends) and bands.share_at_the_sides(ends) > 1 / 4:  # half as strong there as overall
            return small / np.expand_dims(bands.gains_from_bath(ends, ends.mean(axis=0)), axis)
    return small


def _spectra(profiles: np.ndarray) -> np.ndarray:
    """What a shift leaves the same."""
    ramps = np.linspace(profiles[:, 0], profiles[:, -1], profiles.shape[1], axis=1)
    return np.abs(np.fft.rfft(profiles - ramps, norm="ortho"))[:, 1:]


def shrunk(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The means of a grid of blocks, with 0 for those that hold a value that is not finite."""
    row_edges, column_edges = (
        np.linspace(0, size, bins + 1).astype(int) for size, bins in zip(image.shape, (rows, columns), strict=True)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        strips = np.array([band.mean(axis=0, dtype=np.float32) for band in np.split(image, row_edges[1:-1])])
        means = np.add.reduceat(strips, column_edges[:-1], axis=1, dtype=float) / np.diff(column_edges)
    return np.where(np.isfinite(means), means, 0)


def _change(profiles: np.ndarray, views: np.ndarray) -> float:
    """The variance over views that is left when brightness, level and a steady drift are allowed for."""
    mean = profiles.mean(axis=0)
    change = profiles - mean
    light = np.column_stack([mean, np.ones_like(mean)])
    change -= (light @ np.linalg.lstsq(light, change.T)[0]).T
    if len(views) > 4:
        trend = (views - views.mean())[:, None]
        change -= trend @ np.linalg.lstsq(trend, change)[0]
    return float(np.mean(change**2))
