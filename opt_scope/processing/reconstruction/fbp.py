"""Filtered back-projection of line integrals, a slab of slices at a time."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from opt_scope.compiled import parallel_map
from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction import direct
from opt_scope.processing.reconstruction.directions import Direction, column_shares, fold
from opt_scope.processing.reconstruction.filters import Filter, filter_response
from opt_scope.processing.reconstruction.rectify import add_rectified, rectified_width
from opt_scope.storage.frames import ArrayFrames, Frames


def fbp(projections: ArrayLike, angles_deg: ArrayLike, axis_px: float | None = None) -> np.ndarray:
    """Reconstruct line integrals (view, row, column) with the plain ramp filter.

    The angles may cover any arc, in any order and spacing. `axis_px` is the column of the rotation axis, by default
    the middle one. The result is float32 (z, y, x), centred on the axis, in the projections' unit per pixel, and zero
    outside the inscribed circle.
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
    return Reconstructor(ArrayFrames(stack), geometry).slices(0, stack.shape[1])


class Reconstructor:
    """Makes any slices of the volume of `frames`, for poses that stay in the plane.

    The volume has one slice per row and is `width` voxels square, by default the frames' width. Its values are in the
    frames' unit per pixel, times `scale`. `equal_weights` is for a batch of views out of many: see `fold`.
    """

    slab = direct.LANES  # the number of slices that is made most efficiently

    def __init__(
        self, frames: Frames, geometry: Geometry, filter: Filter = "ramp", width: int | None = None, scale: float = 1.0,
        equal_weights: bool = False,
    ) -> None:  # fmt: skip
        self._frames = frames
        self._geometry = geometry
        self.width = width or frames.shape[2]
        self._directions = fold(geometry.angle_deg, self.width / 2, equal_weights)
        self._columns = rectified_width(frames, geometry, self.width)
        self._length = fft.next_fast_len(self._columns + self.width + 6, real=True)
        self._response = filter_response(self._length, filter)[: self._length // 2 + 1] * np.float32(scale)

    def slices(self, start: int, stop: int, out: np.ndarray | None = None, add: bool = False) -> np.ndarray:
        """The slices from `start` up to `stop`, as (z, y, x): new, written to `out`, or added to it."""
        if out is None:
            out = np.empty((stop - start, self.width, self.width), np.float32)
        for z in range(start, stop, self.slab):
            self._make_slab(z, out[z - start : z - start + self.slab], add)
        return out

    def _make_slab(self, z: int, out: np.ndarray, add: bool) -> None:
        outside = max((self._columns - self.width) // 2 - 2, 0)  # columns that no voxel falls on
        projections = direct.empty_projections(len(self._directions), self._columns - 2 * outside)

        def prepare(index: int) -> None:
            spectrum = fft.rfft(self._folded(self._directions[index], z, len(out)), self._length)
            spectrum *= self._response
            filtered = fft.irfft(spectrum, self._length, overwrite_x=True)
            projections[index, :, : len(out)] = filtered[:, outside : self._columns - outside].T

        parallel_map(prepare, range(len(self._directions)))
        direct.back_project(projections, np.array([direction.angle_rad for direction in self._directions]), out, add)

    def _folded(self, direction: Direction, z: int, rows: int) -> np.ndarray:
        """The weighted sum of a direction's views, as (row, column) about the axis."""
        total = np.zeros((rows, self._columns), np.float32)
        shares = column_shares(direction, self._geometry.du_px, self._frames.shape[2], self._columns)
        for view, opposed, weights in zip(direction.views, direction.opposed, shares, strict=True):
            add_rectified(self._frames, self._geometry, view, z, weights, bool(opposed), total)
        return total
