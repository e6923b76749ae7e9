"""Filtered back-projection of line integrals, a slab of slices at a time."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.direct import LANES, Direct
from opt_scope.processing.reconstruction.directions import column_shares, fold
from opt_scope.processing.reconstruction.filters import Filter
from opt_scope.processing.reconstruction.gridding import Gridding
from opt_scope.processing.reconstruction.rectify import add_rectified, rectified_width
from opt_scope.storage.frames import ALL_ROWS, ArrayFrames, Frames

# Below either, the direct method is as fast.
_GRIDDING_FROM_WIDTH = 300
_GRIDDING_FROM_DIRECTIONS = 48


def fbp(projections: ArrayLike, angles_deg: ArrayLike, axis_px: float | None = None) -> np.ndarray:
    """Reconstruct line integrals (view, row, column) with the plain ramp filter.

    The angles may cover any arc, in any order and spacing. `axis_px` is the column of the rotation axis, by default
    the middle one. The result is float32 (z, y, x), centred on the axis, in the projections' unit per pixel, and zero
    outside the inscribed circle. A pixel that is not finite is interpolated from its row.
    """
    stack, angles = np.asarray(projections), np.asarray(angles_deg, dtype=float)
    if stack.ndim != 3 or stack.size == 0 or stack.dtype.kind not in "fiub":
        raise InputError(f"projections must be real numbers as (view, row, column), not {stack.dtype} {stack.shape}.")
    if angles.shape != stack.shape[:1]:
        raise InputError(f"There are {len(stack)} views but {angles.size} angles. Give one angle per view.")
    width = stack.shape[2]
    if axis_px is not None and not 0 <= axis_px <= width - 1:
        raise InputError(f"axis_px is {axis_px}, outside the frame. Give a column from 0 to {width - 1}.")
    geometry = Geometry.about_axis(angles, 0.0 if axis_px is None else axis_px - (width - 1) / 2)
    return Reconstructor(_FiniteFrames(stack), geometry).slices(0, stack.shape[1])


class _FiniteFrames(ArrayFrames):
    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        band = np.asarray(super().read(view, rows), np.float32)
        finite = np.isfinite(band)
        if finite.all():
            return band
        columns = np.arange(band.shape[1])
        return np.array(
            [
                np.interp(columns, columns[good], row[good]) if good.any() else 0 * columns
                for row, good in zip(band, finite, strict=True)
            ]
        )


class Reconstructor:
    """Makes any slices of the volume of `frames`, for poses that stay in the plane.

    The volume has one slice per row and is `width` voxels square, by default the frames' width. Its values are in the
    frames' unit per pixel, times `scale`. `equal_weights` is for a batch of views out of many: see `fold`.
    `method` is by default the faster one. Both give the same slices.
    """

    slab = LANES  # the number of slices that is made most efficiently

    def __init__(
        self, frames: Frames, geometry: Geometry, filter: Filter = "ramp", width: int | None = None, scale: float = 1.0,
        equal_weights: bool = False, method: type[Direct | Gridding] | None = None,
    ) -> None:  # fmt: skip
        self._frames = frames
        self._geometry = geometry
        self.width = width or frames.shape[2]
        self._directions = fold(geometry.angle_deg, self.width / 2, equal_weights)
        self._columns = rectified_width(frames, geometry, self.width)
        measured = min(self.width, frames.shape[2])  # padded frames are wider than the camera's
        self._shares = [column_shares(one, geometry.du_px, measured, self._columns) for one in self._directions]
        large = self.width >= _GRIDDING_FROM_WIDTH and len(self._directions) >= _GRIDDING_FROM_DIRECTIONS
        angles_rad = np.array([direction.angle_rad for direction in self._directions])
        self._method = (method or (Gridding if large else Direct))(angles_rad, self._columns, self.width, filter, scale)

    def slices(self, start: int, stop: int, out: np.ndarray | None = None, add: bool = False) -> np.ndarray:
        """The slices from `start` up to `stop`, as (z, y, x): new, written to `out`, or added to it."""
        if out is None:
            out = np.empty((stop - start, self.width, self.width), np.float32)
        for z in range(start, stop, self.slab):
            slab = out[z - start : z - start + self.slab]
            self._method.reconstruct(functools.partial(self._folded, z, len(slab)), slab, add)
        return out

    def _folded(self, z: int, rows: int, index: int) -> np.ndarray:
        """The weighted sum of a direction's views, as (row, column) about the axis."""
        total, direction = np.zeros((rows, self._columns), np.float32), self._directions[index]
        for view, opposed, weights in zip(direction.views, direction.opposed, self._shares[index], strict=True):
            add_rectified(self._frames, self._geometry, view, z, weights, bool(opposed), total)
        return total
