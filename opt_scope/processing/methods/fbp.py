"""Filtered back-projection."""

import numpy as np
from numpy.typing import ArrayLike

from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import Fill, on_grid
from opt_scope.storage.frames import ArrayFrames, FiniteFrames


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
    return Projector(geometry, stack.shape[1:]).filtered_back(FiniteFrames(ArrayFrames(stack)))


def filtered_back_projection(views: Projections, grid: VolumeGrid, settings: Settings) -> Fill:
    """The method `fbp`."""
    projector, frames, scale = on_grid(views, grid, settings, back_projecting=True)
    return lambda z, out: projector.fill(out, frames, z, settings.filter, scale)
