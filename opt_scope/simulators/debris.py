"""Debris that drifts through the bath, in front of the specimen."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from opt_scope.text_files import Section


class Debris(Section):
    """It crosses the frame once. Frames count from 0 when the bench is made, and places are shares of the frame."""

    from_frame: int = Field(ge=0)
    frames: int = Field(ge=1)
    radius: float = Field(0.07, gt=0, le=1)  # of the frame's width
    path: tuple[tuple[float, float], tuple[float, float]] = ((0.2, 0.35), (0.8, 0.6))  # down and right, at each end
    strength: float = Field(1.0, gt=0, le=100)  # against a speck of dust


def debris_cover(pieces: Sequence[Debris], frame: int, shape: tuple[int, int]) -> np.ndarray | float:
    """How much of each pixel is covered in this frame, where 1 is a speck of dust."""
    cover: np.ndarray | float = 0.0
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    for piece in pieces:
        progress = (frame - piece.from_frame) / piece.frames
        if 0 <= progress < 1:
            start, end = np.array(piece.path) * shape
            row, column = start + progress * (end - start)
            inside_px = piece.radius * shape[1] - np.hypot(rows - row, columns - column)
            cover = cover + piece.strength * np.clip(inside_px / 2 + 0.5, 0, 1, dtype=np.float32)
    return cover
