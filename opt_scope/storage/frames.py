"""Stacks of frames that are read a band of rows at a time, so that memory stays bounded."""

from abc import ABC, abstractmethod

import numpy as np

ALL_ROWS = slice(None)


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


class ArrayFrames(Frames):
    """Frames that are already in memory."""

    def __init__(self, stack: np.ndarray) -> None:
        self._stack = stack
        self.shape = stack.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._stack[view, rows]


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
        self._top, self._left = height % factor // 2, width % factor // 2
        self.middle_shift_px = (-(height % factor % 2) / 2, -(width % factor % 2) / 2)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        factor = self.factor
        start, stop, _ = rows.indices(self.shape[1])
        band = self._frames.read(view, slice(self._top + start * factor, self._top + stop * factor))
        band = band[:, self._left : self._left + self.shape[2] * factor]
        summed_rows = band.reshape(stop - start, factor, band.shape[1]).sum(axis=1, dtype=np.float32)
        binned = summed_rows[:, ::factor].copy()
        for column in range(1, factor):
            binned += summed_rows[:, column::factor]
        binned *= np.float32(1 / factor**2)
        return binned
