"""Views that are changed as whole frames while they are read. The files stay as they are."""

from collections.abc import Callable, Sequence

import numpy as np

from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.spill import SpilledFrames

Edit = Callable[[int, np.ndarray], np.ndarray]  # of a view's number and its frame, which it leaves unchanged


class EditedFrames(Frames):
    """Each view is edited once, and then kept. Edits of edited frames join them, so that only the last are kept."""

    def __init__(self, frames: Frames, edit: Edit) -> None:
        earlier = frames._chain if isinstance(frames, EditedFrames) else _Chain(frames, ())
        self._chain: _Chain = _Chain(earlier.source, (*earlier.edits, edit))
        self._kept, self.shape = SpilledFrames(self._chain), frames.shape

    @classmethod
    def alike(cls, frames: Frames, edit: Callable[[np.ndarray], np.ndarray]) -> "EditedFrames":
        return cls(frames, lambda _, frame: edit(frame))

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._kept.read(view, rows)


class _Chain(Frames):
    def __init__(self, source: Frames, edits: Sequence[Edit]) -> None:
        self.source, self.edits, self.shape = source, edits, source.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        frame = self.source.read(view)
        for edit in self.edits:
            frame = edit(view, frame)
        return frame[rows]
