"""A guess at what lies beside a truncated view: each row goes on from its edge, and falls smoothly to zero."""

import numpy as np

from opt_scope.storage.frames import ALL_ROWS, Frames

_MARGIN = 0.75  # of the width
_EDGE_PX = 3


class PaddedFrames(Frames):
    """A row that is nearly as high at its edge as inside is far from its end, as that of a cylinder would be."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        views, height, width = frames.shape
        self._margin = round(_MARGIN * width)
        self.shape = (views, height, width + 2 * self._margin)
        self._distances = np.arange(1, self._margin + 1, dtype=np.float32)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        band = self._frames.read(view, rows)
        inside = np.maximum(band.mean(axis=1), 1e-30)
        left, right = (self._tails(side[:, :_EDGE_PX].mean(axis=1), inside) for side in (band, band[:, ::-1]))
        return np.hstack([left[:, ::-1], band, right])

    def _tails(self, edges: np.ndarray, inside: np.ndarray) -> np.ndarray:
        lengths = (self._margin - 1) * (np.clip(edges, 0, inside) / inside) ** 3
        along = np.minimum(self._distances / (lengths.round()[:, None] + 1), 1)
        return edges[:, None] * np.cos(np.float32(np.pi / 2) * along) ** 2
