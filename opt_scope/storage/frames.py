"""Stacks of frames that are read a band of rows at a time, so that memory stays bounded."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from opt_scope.compiled import parallel_map

ALL_ROWS = slice(None)

_SOME_VIEWS, _SOME_PIXELS = 12, 2**25  # budgets


class Frames(ABC):
    """A lazy (view, row, column) stack. `read` may be called from several threads at once."""

    shape: tuple[int, int, int]

    @abstractmethod
    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        """Consecutive rows of one view. The caller must not write to the result."""

    def __len__(self) -> int:
        return self.shape[0]

    def mean(self) -> np.ndarray:
        """The mean frame, as float32."""
        total = np.zeros(self.shape[1:])
        for view in range(len(self)):
            total += self.read(view)
        return (total / len(self)).astype(np.float32)


class MappedFrames(Frames):
    """Another stack, with a function applied to each band of rows as it is read. It may not change the band's size."""

    def __init__(self, frames: Frames, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._frames, self._function, self.shape = frames, function, frames.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._function(self._frames.read(view, rows))


class SelectedFrames(Frames):
    """Some views of another stack."""

    def __init__(self, frames: Frames, views: np.ndarray) -> None:
        self._frames, self._views, self.shape = frames, views.tolist(), (len(views), *frames.shape[1:])

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._frames.read(self._views[view], rows)


class Region(Frames):
    """Consecutive rows and columns of another stack."""

    def __init__(self, frames: Frames, rows: slice, columns: slice = ALL_ROWS) -> None:
        self._frames, self._rows, self._columns = frames, range(frames.shape[1])[rows], columns
        self.shape = (len(frames), len(self._rows), len(range(frames.shape[2])[columns]))

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        kept = self._rows[rows]
        return self._frames.read(view, slice(kept.start, kept.stop))[:, self._columns]


class FiniteFrames(MappedFrames):
    """Another stack as float32, with whatever is not a number interpolated from its row."""

    def __init__(self, frames: Frames) -> None:
        super().__init__(frames, _finite)


class ArrayFrames(Frames):
    """Frames that are already in memory."""

    def __init__(self, stack: np.ndarray) -> None:
        self.stack = stack
        self.shape = stack.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self.stack[view, rows]


class BinnedFrames(Frames):
    """Another stack with each square of `factor` pixels replaced by its mean, as float32.

    Pixels that do not fill a square are dropped from both ends. Where their number is odd, the binned frame's middle
    lies half a pixel of the original before the original's: `middle_shift_px` gives that as (row, column).
    """

    def __init__(self, frames: Frames, factor: int) -> None:
        self._frames = frames
        self.factor = factor
        views, height, width = frames.shape
        self.shape = (views, height // factor, width // factor)
        self._top = height % factor // 2
        self.middle_shift_px = (-(height % factor % 2) / 2, -(width % factor % 2) / 2)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[1])
        band = self._frames.read(view, slice(self._top + start * self.factor, self._top + stop * self.factor))
        return bin_image(band, self.factor)


def some_numbers(frames: Frames) -> np.ndarray:
    """Of a few views from the first to the last. Large frames give fewer."""
    count = int(np.clip(_SOME_PIXELS / (frames.shape[1] * frames.shape[2]), 4, _SOME_VIEWS))
    return np.unique(np.linspace(0, len(frames) - 1, count).round().astype(int))


def some_views(frames: Frames, step: int = 0) -> np.ndarray:
    """Those views, or the ones that lie `step` after them."""
    views = some_numbers(frames)
    views = np.where(views + step < len(frames), views + step, np.maximum(views - step, 0))
    first = frames.read(int(views[0]))
    stack = np.empty((len(views), *first.shape), first.dtype)
    stack[0] = first
    parallel_map(lambda place: np.copyto(stack[place], frames.read(int(views[place])), "unsafe"), range(1, len(views)))
    return stack


def of_all_views(frames: Frames, measure: Callable[[np.ndarray], np.ndarray | float]) -> np.ndarray:
    return np.array(parallel_map(lambda view: measure(frames.read(view)), range(len(frames))))


def bin_image(image: np.ndarray, factor: int) -> np.ndarray:
    """One frame, binned as by BinnedFrames."""
    (rows, top), (columns, left) = (divmod(size, factor) for size in image.shape)
    kept = image[top // 2 : top // 2 + rows * factor, left // 2 : left // 2 + columns * factor]
    summed_rows = kept.reshape(rows, factor, columns * factor).sum(axis=1, dtype=np.float32)
    binned = summed_rows[:, ::factor].copy()
    for column in range(1, factor):
        binned += summed_rows[:, column::factor]
    binned *= np.float32(1 / factor**2)
    return binned


def _finite(band: np.ndarray) -> np.ndarray:
    band = np.asarray(band, np.float32)
    if (finite := np.isfinite(band)).all():
        return band
    columns, repaired = np.arange(band.shape[1]), np.zeros_like(band)
    for row in np.flatnonzero(finite.any(axis=1)):
        repaired[row] = np.interp(columns, columns[finite[row]], band[row, finite[row]])
    return repaired
