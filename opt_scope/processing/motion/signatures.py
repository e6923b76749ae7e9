"""Each view reduced to a few hundred numbers that are linear in it, and how they change when it moves."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.motion.resampling import rectified_view

FEWEST_ROWS = 12  # to measure motion along the axis, or roll

_COMPONENTS = 12
_SAMPLE_VIEWS = 8
_SLOWEST_CYCLES = (0.0, 0.25, 0.5)  # these hold the mass and its centre


@dataclass(frozen=True, eq=False)
class Signatures:
    """Each is (view, even or odd part, row component, frequency across the frame)."""

    values: np.ndarray
    per_across_px: np.ndarray  # the change when the pose is moved by a full-size pixel
    per_along_px: np.ndarray
    per_roll_deg: np.ndarray
    fastest: np.ndarray  # at each frequency, the highest harmonic of the turn for a specimen that fills the frame


class Reducer:
    """Keeps up to `cycles` periods across the frame, in the few combinations of rows that hold the most detail.

    Any combination of rows is a sinogram in its own right, so the signatures are consistent if the views are.
    """

    def __init__(self, coarse: Binned, cycles: int) -> None:
        _, rows, columns = coarse.stack.shape
        self.coarse = coarse.downsample(min(columns // (4 * cycles), rows // (2 * FEWEST_ROWS)))
        _, self.rows, self.columns = self.coarse.stack.shape
        self._unit = float(np.abs(self.coarse.stack).max()) or 1.0
        self.cycles = min(cycles, self.columns // 4)
        self.period_px = self.coarse.factor * self.columns / self.cycles  # the shortest, in full-size pixels
        self._frequencies = np.array([*_SLOWEST_CYCLES, *range(1, self.cycles + 1)])

    def __call__(self, geometry: Geometry) -> Signatures:
        poses = self.coarse.poses(geometry)
        reach = math.ceil(min(np.abs(poses.du_px).max(), self.columns / 2))
        across = centred(self.columns + 2 * (reach + self.columns // 8))
        waves = self._waves(across) / self._unit
        rectified = functools.partial(rectified_view, self.coarse.stack, poses, len(across))
        sample = np.unique(np.linspace(0, len(poses) - 1, _SAMPLE_VIEWS).astype(int))
        basis = self._row_basis(poses, np.hstack([rectified(view) @ _slope(waves) for view in sample]))
        stacked = np.hstack([basis, -_slope(basis), basis * centred(self.rows)[:, None]]).T.astype(np.float32)
        plain, along, levered = np.split(np.array([stacked @ rectified(view) for view in range(len(poses))]), 3, 1)

        def transform(profiles: np.ndarray, kernels: np.ndarray) -> np.ndarray:
            flat = profiles.reshape(-1, len(across)) @ kernels.astype(np.float32)
            return np.ascontiguousarray(flat.reshape(*profiles.shape[:2], 2, -1).transpose(0, 2, 1, 3))

        return Signatures(
            transform(plain, waves),
            transform(plain, -_slope(waves) / self.coarse.factor),
            transform(along, waves / self.coarse.factor),
            (transform(levered, -_slope(waves)) - transform(along, waves * across[:, None])) * np.float32(np.pi / 180),
            np.pi * self._frequencies + np.cbrt(np.pi * self._frequencies),
        )

    def _waves(self, across: np.ndarray) -> np.ndarray:
        """Cosines and then sines as (column, wave), which fade out beyond the frame."""
        phase = 2 * np.pi / self.columns * np.outer(across, self._frequencies)
        return np.hstack([np.cos(phase), np.sin(phase)]) * _window(len(across), 0, self.columns / 8)[:, None]

    def _row_basis(self, poses: Geometry, sample: np.ndarray) -> np.ndarray:
        """The principal components of `sample` as (row, component): smooth, and zero on rows that leave the frame."""
        if self.rows < FEWEST_ROWS:
            return np.eye(self.rows)
        slant = np.abs(np.tan(np.radians(poses.roll_deg))) * self.columns / 2
        margin = min((np.abs(poses.dv_px) + slant).max() + 1, self.rows / 4)
        window = _window(self.rows, margin, max(self.rows / 12, 3))[:, None]
        blur = min(self.columns / (4 * self.cycles), self.rows / 24)
        components = np.linalg.svd(ndimage.gaussian_filter1d(sample * window, blur, axis=0), full_matrices=False)[0]
        return ndimage.gaussian_filter1d(components[:, :_COMPONENTS], blur, axis=0) * window


def _window(count: int, margin: float, fade: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((count / 2 - margin - np.abs(centred(count))) / fade, 0, 1)) ** 2


def _slope(columns: np.ndarray) -> np.ndarray:
    """The derivative down each column, by the five-point rule."""
    return ndimage.correlate1d(columns, np.array([1, -8, 0, 8, -1]) / 12, axis=0, mode="nearest")
