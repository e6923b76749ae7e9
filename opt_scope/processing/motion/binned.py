"""Binned views in memory, and poses in their pixels."""

from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import Coarse, Corrected
from opt_scope.processing.reconstruction.rectify import add_rectified
from opt_scope.storage.frames import ALL_ROWS, ArrayFrames, BinnedFrames, Frames

_FEW_PIXELS = 2**24


def binned_further(coarse: Coarse, factor: int) -> Coarse:
    """The same views, with `factor` times larger pixels."""
    if factor <= 1:
        return coarse
    frames = BinnedFrames(ArrayFrames(coarse.stack), factor)
    down, across = np.add(coarse.middle_shift_px, np.multiply(frames.middle_shift_px, coarse.factor))
    return Coarse(np.array([frames.read(view) for view in range(len(frames))]), coarse.factor * factor, (down, across))


def finest(corrected: Corrected) -> Coarse:
    """The views unbinned if they are few and small, as a single sinogram is, or else the binned ones."""
    frames = corrected.frames
    if corrected.coarse.factor == 1 or np.prod(frames.shape) > _FEW_PIXELS:
        return corrected.coarse
    return Coarse(np.array([frames.read(view) for view in range(len(frames))]), 1, (0.0, 0.0))


def in_pixels_of(coarse: Coarse | BinnedFrames, geometry: Geometry) -> Geometry:
    """Full-size poses as poses of the binned views."""
    return geometry.binned(coarse.factor, coarse.middle_shift_px)


def shifted(geometry: Geometry, across_px: np.ndarray | float, along_px: np.ndarray | float) -> Geometry:
    """The poses of a specimen that has moved across the axis and along it."""
    cos, sin = np.cos(np.radians(geometry.roll_deg)), np.sin(np.radians(geometry.roll_deg))
    return replace(
        geometry,
        du_px=geometry.du_px + across_px * cos + along_px * sin,
        dv_px=geometry.dv_px - across_px * sin + along_px * cos,
    )


def rectified_view(stack: np.ndarray, poses: Geometry, columns: int, view: int) -> np.ndarray:
    """One view, square to the axis and centred on it. The frame's edge is not taken for a part of the specimen."""
    image = np.zeros((stack.shape[1], columns), np.float32)
    add_rectified(
        _Padded(stack, columns - stack.shape[2] + 4), poses, view, 0, np.ones(columns, np.float32), False, image
    )
    return image


def centred(count: int) -> np.ndarray:
    """Pixel centres, measured from the middle."""
    return np.arange(count) - (count - 1) / 2


class _Padded(Frames):
    """Views whose outermost columns go on."""

    def __init__(self, stack: np.ndarray, columns: int) -> None:
        self._stack = stack
        self._source = np.arange(-columns, stack.shape[2] + columns)
        self.shape = (len(stack), stack.shape[1], len(self._source))

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._stack[view, rows].take(self._source, axis=1, mode="clip")
