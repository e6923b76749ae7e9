"""Faults of the simulated camera and lamps, and dirt in the bath. Frames count from 0 when the bench is made."""

from typing import Literal

import numpy as np
from pydantic import Field

from opt_scope.simulators.debris import Debris
from opt_scope.text_files import Section


class FaultSettings(Section):
    stale_frames: Literal["never", "after-lamp-change", "always"] = "never"
    timeouts_at_frames: tuple[int, ...] = ()
    dark_at_frames: tuple[int, ...] = ()  # the lamp drops out
    lamp_dies_at_frame: int | None = None
    dropped_frames: tuple[int, ...] = ()  # of a stream
    timing_jitter_ms: float = Field(0.0, ge=0, le=1000)  # of a stream's timestamps
    buffer_frames: int = Field(100, ge=1)  # with more waiting, a stream loses them all
    dust: int = Field(0, ge=0, le=1000)  # specks that hang still in the bath, dark in white light and bright otherwise
    debris: tuple[Debris, ...] = ()


def dust_cover(specks: int, shape: tuple[int, int], seed: int) -> np.ndarray:
    """How much of each pixel is covered, from 0 to 1."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    cover = np.zeros(shape, np.float32)
    for row, column, size in np.random.default_rng([seed, 9]).uniform(size=(specks, 3)):
        distance = np.hypot(rows - row * shape[0], columns - column * shape[1])
        cover = np.maximum(cover, np.clip(1 + size * shape[1] / 80 - distance, 0, 1, dtype=np.float32))
    return cover
