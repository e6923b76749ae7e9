"""The few rows of each view that one slice needs. Correcting only those gives a quick first look."""

import math
from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.storage.channel import Channel

_SPARE_ROWS = 16  # on each side, so that the corrections have something to measure
_WORTH_IT = 1 / 3  # of the frame's height


def rows_for(channel: Channel, poses: Geometry, binned_z: int, factor: int) -> tuple[slice, int] | None:
    """The rows, in whole bins, and the slice's number among those that they give. None if that saves too little."""
    _, height, width = channel.frames.shape
    x, y, z, shift = poses.matrices()[:, 1].T
    reach_px = np.max(np.hypot(x, y) * width / 2 + np.abs(z - 1) * height / 2 + np.abs(shift))
    half = math.ceil((reach_px + _SPARE_ROWS) / factor)
    count = 2 * half + 1
    if channel.overview or channel.below or count * factor > _WORTH_IT * height:
        return None
    first = int(np.clip(binned_z - half, 0, height // factor - count))
    top = height % factor // 2 + first * factor
    return slice(top, top + count * factor), binned_z - first


def strip_of(channel: Channel, poses: Geometry, rows: slice, factor: int) -> tuple[Channel, Geometry]:
    """The channel and its poses, as if the camera had only these rows."""
    middle_px = (rows.start + rows.stop - channel.frames.shape[1]) / 2
    unbinned_rows = channel.frames.shape[1] % factor  # an odd number of them puts the bins half a pixel off the slices
    moved = poses.moved(0, 0, middle_px + unbinned_rows % 2 / 2)
    return channel.cropped(rows), replace(moved, dv_px=moved.dv_px - middle_px)
