"""The width of each bead in the volume, at half of its height."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from opt_scope.processing.volume import Slabs

DIRECTIONS = ("radial", "tangential", "axial")
_STEP_PX = 0.1
# The squared widths that back-projection adds, since it interpolates each row linearly. That has a variance of 1/6.
_INTERPOLATION_PX2 = 8 * math.log(2) / 6 * np.array([1, 1, 0])


def widths_px(slabs: Slabs, beads: np.ndarray, sigma_px: float, advance: Callable[[float], None]) -> np.ndarray:
    """(bead, direction), or NaN for one that is cut off or touches another. `beads` is (bead, 3) as x, y and z."""
    reach = math.ceil(5 * sigma_px) + 3
    voxels = (beads[:, ::-1] + (np.array(slabs.grid.shape) - 1) / 2).round().astype(int)
    boxes = _boxes(slabs, voxels - reach, 2 * reach + 1, advance)
    in_volume = np.array([_widths_px(box, bead, sigma_px) for box, bead in zip(boxes, beads, strict=True)])
    return np.sqrt(np.maximum(in_volume**2 - _INTERPOLATION_PX2, 1))  # nothing is narrower than its pixel


def _boxes(slabs: Slabs, corners: np.ndarray, size: int, advance: Callable[[float], None]) -> np.ndarray:
    """Cubes of the volume, with NaN beyond it. The volume is made a slab at a time, and is not kept."""
    grid, boxes = slabs.grid, np.full((len(corners), size, size, size), np.nan, np.float32)
    for z in grid.starts():
        shape = grid.slab_shape(z)
        starts = corners - (z, 0, 0)
        lows, highs = starts.clip(0, shape), (starts + size).clip(0, shape)
        if len(reached := np.flatnonzero((highs > lows).all(axis=1))):
            slabs.fill(z, slab := np.empty(shape, np.float32))
        for n in reached:
            within = tuple(map(slice, lows[n] - starts[n], highs[n] - starts[n]))
            boxes[n][within] = slab[tuple(map(slice, lows[n], highs[n]))]
        advance((z + shape[0]) / grid.shape[0])
    return boxes


def _widths_px(box: np.ndarray, bead: np.ndarray, sigma_px: float) -> list[float]:
    is_inside = np.isfinite(box)
    box = np.where(is_inside, box - np.nanmedian(box), 0) if is_inside.any() else np.zeros(box.shape)
    centre, angle = _centre(box, sigma_px), math.atan2(bead[1], bead[0])
    ways = np.array([(0, math.sin(angle), math.cos(angle)), (0, math.cos(angle), -math.sin(angle)), (1, 0, 0)])
    steps = np.arange(0, len(box) / 2, _STEP_PX)
    places = centre[:, None, None, None] + ways.T[:, :, None, None] * np.array(
        [steps, -steps]
    )  # (zyx, way, side, step)
    profiles = ndimage.map_coordinates(box, places)
    was_seen = ndimage.map_coordinates(ndimage.minimum_filter(is_inside, 3), places, order=0)
    half = profiles[..., :3].max() / 2
    ends = np.argmax(profiles < half, axis=2)[..., None]
    if not (half > 0 and ends.all() and np.take_along_axis(was_seen, ends, 2).all()):
        return [math.nan] * len(ways)
    before, after = np.take_along_axis(profiles, ends - 1, 2), np.take_along_axis(profiles, ends, 2)
    return (_STEP_PX * (ends - (half - after) / (before - after))).sum(axis=(1, 2)).tolist()


def _centre(box: np.ndarray, sigma_px: float) -> np.ndarray:
    """Of the bright part of the bead that is nearest to the box's middle."""
    places, centre = np.indices(box.shape).reshape(3, -1), (np.array(box.shape) - 1) / 2
    for _ in range(4):
        values = box.ravel() * (np.linalg.norm(places - centre[:, None], axis=0) < 2 * sigma_px + 1)
        weights = np.maximum(values - values.max() / 2, 0)
        centre = places @ weights / weights.sum() if weights.any() else centre
    return centre
