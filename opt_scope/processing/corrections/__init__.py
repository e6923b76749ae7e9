"""From a channel's raw frames to line integrals."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opt_scope.findings import Finding
from opt_scope.processing.corrections.references import line_integrals
from opt_scope.storage.channel import Channel, Mode
from opt_scope.storage.frames import ALL_ROWS, ArrayFrames, BinnedFrames, Frames
from opt_scope.text_files import Section


class CorrectionSettings(Section):
    """A switch for each correction."""

    background: bool = True


@dataclass(frozen=True, eq=False)
class Coarse:
    """The line integrals, binned and in memory, so that alignment need not go over the files again."""

    stack: np.ndarray  # float32 (view, row, column)
    factor: int
    middle_shift_px: tuple[float, float]  # as in BinnedFrames


@dataclass(frozen=True, eq=False)
class Corrected:
    frames: Frames  # float32 line integrals, computed as they are read
    coarse: Coarse
    mode: Mode
    gains: np.ndarray  # the brightness factor that was divided out of each view
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # what each correction found, for report.json


def correct(channel: Channel, settings: CorrectionSettings) -> Corrected:
    first = channel.frames.read(0)
    bath = float(np.median(first[:, [0, -1]]))
    mode = channel.mode or ("brightfield" if channel.flat is not None or bath > first.mean() else "fluorescence")
    empty = channel.flat if mode == "brightfield" else channel.background
    if empty is None:
        empty = np.full(first.shape, 0 if mode == "linear" else bath, np.float32)
    dark = np.zeros(first.shape, np.float32) if channel.dark is None else channel.dark
    frames = _CorrectedFrames(channel.frames, mode, dark, empty)
    binned = BinnedFrames(frames, min(max(round(first.shape[1] / 256), 1), first.shape[0]))
    coarse = Coarse(np.array([binned.read(view) for view in range(len(frames))]), binned.factor, binned.middle_shift_px)
    return Corrected(frames, coarse, mode, np.ones(len(frames)))


def live_corrector(pilots: Channel, settings: CorrectionSettings) -> Callable[[np.ndarray], np.ndarray]:
    """A function from each raw frame of a running scan, in turn, to line integrals. `pilots` has a few early views."""
    return lambda frame: correct(replace(pilots, frames=ArrayFrames(frame[None])), settings).frames.read(0)


class _CorrectedFrames(Frames):
    def __init__(self, raw: Frames, mode: Mode, dark: np.ndarray, empty: np.ndarray) -> None:
        self._raw, self._mode, self._dark, self._empty = raw, mode, dark, empty
        self.shape = raw.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return line_integrals(self._raw.read(view, rows), self._mode, self._dark[rows], self._empty[rows])
