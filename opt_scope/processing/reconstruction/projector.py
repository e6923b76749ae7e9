"""The one projector: from a volume to its views and back, for any Geometry.

Each way has two stages. A frame is resampled once, so that the axis runs straight down its middle (`rectify`), and
rays then join the rectified views to the voxels. Both stages keep slices as their innermost, vectorised axis.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from opt_scope.compiled import parallel_map
from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.direct import Direct
from opt_scope.processing.reconstruction.directions import (
    Direction,
    column_shares,
    fold,
    is_offset_scan,
    offset_shares,
    unfolded,
)
from opt_scope.processing.reconstruction.gridding import Gridding
from opt_scope.processing.reconstruction.lanes import LANES
from opt_scope.processing.reconstruction.rectify import add_rectified, add_unrectified, rectified_width
from opt_scope.processing.reconstruction.tipped import MAX_TIP_DEG, Tipped
from opt_scope.processing.settings import Filter
from opt_scope.storage.frames import ArrayFrames, Frames

_NEGLIGIBLE_PX = 0.25  # by which a tip moves a voxel at the volume's rim out of its slice, RMS over the views
# Below either, the direct method is as fast.
_GRIDDING_FROM_WIDTH = 300
_GRIDDING_FROM_DIRECTIONS = 48


class Rays(Protocol):
    """Joins a slab of up to LANES slices, in their inscribed circle, to a (row, column) projection per direction."""

    margins: list[int]  # for each direction, the rows above and below the slab that its voxels reach

    def back(self, projection: Callable[[int], np.ndarray], out: np.ndarray, add: bool, filter: Filter | None) -> None:
        """Smear `projection(direction)` over the slab `out`. With no filter, this is the adjoint of `forward`."""

    def forward(self, slab: np.ndarray, take: Callable[[int, np.ndarray], None]) -> None:
        """Call `take(direction, projection)` for each direction, from any thread."""


class Projector:
    """For frames of `frame_shape` (rows, columns), and a volume with a slice for each row and `width` voxels square.

    `measured_width` is the middle part of the frames that the camera saw, if the rest is padding. `rays` is by default
    the fastest kind that suits the poses. All give the same values. With `apart`, each view is a direction of its own.
    """

    def __init__(
        self, geometry: Geometry, frame_shape: tuple[int, ...], width: int | None = None,
        measured_width: int | None = None, rays: type[Direct | Gridding | Tipped] | None = None, apart: bool = False,
    ) -> None:  # fmt: skip
        if (steepest_deg := float(np.abs(geometry.tip_deg).max())) > MAX_TIP_DEG:
            raise InputError(f"A view tips by {steepest_deg:g}°, over the limit of {MAX_TIP_DEG:g}°. Correct its pose.")
        self.geometry, self.frame_shape = geometry, frame_shape
        self.width = width = width or frame_shape[1]
        self.columns = rectified_width(frame_shape, geometry, width)
        folded = fold(geometry.angle_deg, width / 2)
        self._shares = np.empty((len(geometry), self.columns), np.float32)  # of each view's rays in the half turn
        for one in folded:
            self._shares[one.views] = column_shares(one, geometry.du_px, measured_width or frame_shape[1], self.columns)
        self._weights = self._shares  # the same, for back-projection
        self._measured_width = measured_width or frame_shape[1]
        if is_offset_scan(geometry, self._measured_width, width):
            self.blend_as(geometry)

        if rays is None and np.radians(np.sqrt(np.mean(geometry.tip_deg**2))) * width / 2 > _NEGLIGIBLE_PX:
            rays = Tipped
        large = width >= _GRIDDING_FROM_WIDTH and len(folded) >= _GRIDDING_FROM_DIRECTIONS
        rays = rays or (Gridding if large else Direct)
        level = replace(geometry, tip_deg=np.zeros(len(geometry)))
        self.directions = unfolded(geometry) if rays is Tipped else unfolded(level) if apart else folded
        self.rays: Rays = rays(self.directions, self.columns, width)
        self.margin = max(self.rays.margins)

    def forward(self, volume: np.ndarray, start: int = 0, out: np.ndarray | None = None) -> np.ndarray:
        """The line integrals (view, row, column) through the slices from `start` on: new, or added to `out`."""
        views = np.zeros((len(self.geometry), *self.frame_shape), np.float32) if out is None else out

        def spread(z: int, index: int, projection: np.ndarray) -> None:
            one, top = self.directions[index], z - self.rays.margins[index]
            for view, opposed in zip(one.views, one.opposed, strict=True):
                add_unrectified(projection, self.geometry, view, top, bool(opposed), math.cos(one.tip_rad), views[view])

        for z in range(0, len(volume), LANES):
            slab = np.ascontiguousarray(volume[z : z + LANES], np.float32)
            self.rays.forward(slab, functools.partial(spread, start + z))
        return views

    def back(self, views: np.ndarray, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The adjoint of `forward`: the slices from `start` up to `stop`, as (z, y, x)."""
        return self._back(ArrayFrames(views), np.ones_like(self._shares), None, start, self._slices(start, stop), False)

    def filtered_back(
        self, frames: Frames, start: int = 0, stop: int | None = None, filter: Filter = "ramp", scale: float = 1.0
    ) -> np.ndarray:
        """Filtered back-projection: slices in the frames' unit per pixel, times `scale`, whatever the angles."""
        return self.fill(self._slices(start, stop), frames, start, filter, scale)

    def fill(
        self,
        out: np.ndarray,
        frames: Frames,
        start: int,
        filter: Filter | None,
        scale: float | np.ndarray,
        add: bool = False,
    ) -> np.ndarray:
        """As `filtered_back`, but written or added to `out`. `scale` may hold a number for each view."""
        weights = self._weights * np.reshape(scale, (-1, 1)).astype(np.float32)
        for one in self.directions:
            weights[one.views] *= math.cos(one.tip_rad)  # a tipped ray runs further through each slice
        return self._back(frames, weights, filter, start, out, add)

    def blend_as(self, whole_turn: Geometry) -> None:
        """Weight the views as if they had these poses, about an axis near the frame's edge."""
        self._weights = offset_shares(whole_turn, self._measured_width, self.columns)

    def blends(self) -> np.ndarray | None:
        """(direction, 1, column) for an offset axis: how much each ray counts, against one through the axis."""
        if self._weights is self._shares:
            return None
        sums = np.array([
            np.where(one.opposed[:, None], self._weights[one.views, ::-1], self._weights[one.views]).sum(axis=0)
            for one in self.directions
        ])  # fmt: skip
        return (sums / sums.mean(axis=1, keepdims=True))[:, None]

    def axis_weights(self) -> np.ndarray:
        """As `view_weights`, but those with which it back-projects."""
        return self._weights[:, (self.columns - 1) // 2 : self.columns // 2 + 1].mean(axis=1, dtype=float)

    def view_weights(self) -> np.ndarray:
        """The part of the half turn, in radians, that each view stands for at the axis."""
        return self._shares[:, self.columns // 2].astype(float)

    def rectified(self, frames: Frames, start: int, stop: int) -> np.ndarray:
        """(direction, row, column): the mean of each direction's views about the axis, with `margin` more rows.

        Iterative methods work between these and the volume, by `project` and `backproject`, so they resample only once.
        """
        weights = np.ones_like(self._shares)
        for one in (one for one in self.directions if len(one.views) > 1):
            weights[one.views] = self._shares[one.views] / one.weight_rad
        rows = (start - self.margin, stop - start + 2 * self.margin)
        return np.array(parallel_map(lambda one: self._summed(frames, weights, True, one, *rows), self.directions))

    def project(self, volume: np.ndarray) -> np.ndarray:
        """What `rectified` would give for views of `volume`."""
        out = np.zeros((len(self.directions), len(volume) + 2 * self.margin, self.columns), np.float32)

        def take(z: int, index: int, projection: np.ndarray) -> None:
            top = z + self.margin - self.rays.margins[index]
            out[index, top : top + len(projection)] += projection / math.cos(self.directions[index].tip_rad)

        for z in range(0, len(volume), LANES):
            self.rays.forward(volume[z : z + LANES], functools.partial(take, z))
        return out

    def backproject(self, projections: np.ndarray, out: np.ndarray) -> None:
        """Add the adjoint of `project` to `out`, but for the cosine of each tip."""

        def rows(z: int, slices: int, index: int) -> np.ndarray:
            margin = self.rays.margins[index]
            return projections[index, z + self.margin - margin : z + self.margin + slices + margin]

        for z in range(0, len(out), LANES):
            slab = out[z : z + LANES]
            self.rays.back(functools.partial(rows, z, len(slab)), slab, True, None)

    def _slices(self, start: int, stop: int | None) -> np.ndarray:
        return np.empty(((self.frame_shape[0] if stop is None else stop) - start, self.width, self.width), np.float32)

    def _summed(
        self, frames: Frames, weights: np.ndarray, extend: bool, one: Direction, top: int, rows: int
    ) -> np.ndarray:
        """The weighted sum of a direction's views, as (row, column) about the axis."""
        total = np.zeros((rows, self.columns), np.float32)
        for view, opposed in zip(one.views, one.opposed, strict=True):
            add_rectified(
                frames, self.geometry, view, top, bool(opposed), math.cos(one.tip_rad), total, weights[view], extend
            )
        return total

    def _back(
        self, frames: Frames, weights: np.ndarray, filter: Filter | None, start: int, out: np.ndarray, add: bool
    ) -> np.ndarray:
        def projection(z: int, slices: int, index: int) -> np.ndarray:
            margin = self.rays.margins[index]
            return self._summed(frames, weights, bool(filter), self.directions[index], z - margin, slices + 2 * margin)

        for z in range(0, len(out), LANES):
            slab = out[z : z + LANES]
            self.rays.back(functools.partial(projection, start + z, len(slab)), slab, add, filter)
        return out
