"""The outline of a small bright blot, and a frame without it."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from opt_scope.camera.mask import Mask
from opt_scope.robust import spread

WIDEST_PX = 15  # in the binned views
SIGMAS = 8.0  # which noise reaches in no scan

_FRINGE = 0.1  # of its height: where a blot ends


def without_zingers(frame: np.ndarray, places: Iterable[tuple[int, int]], factor: int = 1) -> np.ndarray:
    """One frame. The places are rows and columns of the same frame when it is binned by `factor`."""
    top, left = (size % factor // 2 for size in frame.shape)
    corners = [(top + row * factor, left + column * factor) for row, column in places]
    widest_px = WIDEST_PX * factor | 1
    masks = [
        _mask_of(frame, slice(row, row + factor), slice(column, column + factor), widest_px) for row, column in corners
    ]
    for mask in masks:
        frame = mask.filled(frame)
    return frame


def blots_in_reference(reference: np.ndarray, views: np.ndarray) -> Mask:
    """What zingers left in a mean of frames: bright spots that the views lack, as they would not lack hot pixels."""
    own, shared = (top_hat(one.astype(np.float32), WIDEST_PX) for one in (reference, np.median(views, axis=0)))
    blots = own > np.median(own) + SIGMAS * max(spread(own), 0.5)
    parts, count = ndimage.label(blots, np.ones((3, 3)))
    own_sums, shared_sums = (
        ndimage.sum_labels(one, parts, np.arange(count + 1)) for one in (own, shared - np.median(shared))
    )
    return Mask(ndimage.binary_dilation(blots & (shared_sums < own_sums / 2)[parts]))


def top_hat(images: np.ndarray, width_px: int) -> np.ndarray:
    """What stands out along the rows, and is narrower than this."""
    return images - ndimage.maximum_filter1d(ndimage.minimum_filter1d(images, width_px), width_px)


def blot_at(patch: np.ndarray, peak: tuple[int, int], widest_px: int, share: float) -> tuple[np.ndarray, int]:
    """The pixels about `peak` that reach this share of its height, and the least width that shows its whole height."""
    whole = top_hat(patch[peak[0]], widest_px)[peak[1]]
    width_px = next(
        one for one in (*range(3, widest_px, 2), widest_px) if top_hat(patch[peak[0]], one)[peak[1]] >= 0.7 * whole
    )
    width_px = min(width_px + 2 * (width_px // 4 + 1), widest_px)
    narrow = top_hat(patch, width_px)
    parts, _ = ndimage.label(narrow >= share * narrow[peak], np.ones((3, 3)))
    return parts == parts[peak], width_px


def _mask_of(frame: np.ndarray, rows: slice, columns: slice, widest_px: int) -> Mask:
    """The blot whose top lies within these rows and columns of a whole frame."""
    top, left = max(rows.start - widest_px, 0), max(columns.start - 2 * widest_px, 0)
    patch = np.nan_to_num(frame[top : rows.stop + widest_px, left : columns.stop + 2 * widest_px].astype(np.float32))
    inner = np.s_[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    row, column = np.unravel_index(top_hat(patch, widest_px)[inner].argmax(), patch[inner].shape)
    blot, _ = blot_at(patch, (int(row) + inner[0].start, int(column) + inner[1].start), widest_px, _FRINGE)
    return Mask(ndimage.binary_dilation(blot), (top, left))
