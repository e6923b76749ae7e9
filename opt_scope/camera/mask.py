"""Pixels that hold no measurement, and what stands in for them."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

Filling = tuple[np.ndarray, sparse.csr_array]  # the flat indices of some pixels, and each one's weights over all

_AVERAGED = 3


class Mask:
    """Each masked pixel takes the nearest measured ones on its four sides, weighted by the inverse squared distance.

    `corner` is the row and the column of the frame at which `unmeasured` begins, if it covers only a part.
    `along_rows` takes the mean of a few pixels of the same row instead. Beyond a field stop that keeps each row's own
    gain, and spreads little noise.
    """

    def __init__(self, unmeasured: np.ndarray, corner: tuple[int, int] = (0, 0), along_rows: bool = False) -> None:
        self.unmeasured, self._along_rows = unmeasured, along_rows
        (top, left), (height, width) = corner, unmeasured.shape
        self.part = np.s_[top : top + height, left : left + width]
        self._passes: list[Filling] = []
        left_over = unmeasured.copy()
        for weigh in (_in_rows if along_rows else _from_four_sides, _from_four_sides):
            # a pixel with none in its row or column takes those that the first pass filled
            if left_over.any():
                targets, weights = weigh(left_over)
                self._passes.append((targets, weights))
                left_over.flat[targets] = False

    @classmethod
    def of_box(cls, box: tuple[slice, slice], shape: tuple[int, ...]) -> "Mask":
        """These rows and columns of a frame of this shape."""
        whole = np.zeros(shape, bool)
        whole[box] = True
        top, left = (max(span.start - 1, 0) for span in box)
        return cls(whole[top : box[0].stop + 1, left : box[1].stop + 1].copy(), (top, left))

    def cropped(self, rows: slice, columns: slice, shape: tuple[int, ...]) -> "Mask":
        """What lies in these rows and columns of a frame of this shape."""
        return Mask(covered_by([self], shape)[rows, columns], along_rows=self._along_rows)

    def filled(self, frame: np.ndarray) -> np.ndarray:
        """A copy, of the same type."""
        out = frame.copy()
        values = out[self.part].astype(np.float32).ravel()
        for targets, weights in self._passes:
            values[targets] = weights @ values
        out[self.part][self.unmeasured] = like(frame, values[self.unmeasured.ravel()])
        return out


def covered_by(masks: Iterable[Mask], shape: tuple[int, ...]) -> np.ndarray:
    """True where any of them lies in a frame of this shape."""
    whole = np.zeros(shape, bool)
    for mask in masks:
        whole[mask.part] |= mask.unmeasured
    return whole


def like(frame: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` in the frame's type. Counts are rounded, and stay within what the type holds."""
    if frame.dtype.kind == "f":
        return values.astype(frame.dtype, copy=False)
    limits = np.iinfo(frame.dtype)
    return np.clip(np.rint(values), limits.min, limits.max).astype(frame.dtype)


def _nearest(unmeasured: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """For each masked pixel, the flat indices of the measured ones before and after it. Where there is none, -1."""
    places = np.arange(unmeasured.size, dtype=np.int32).reshape(unmeasured.shape)
    before = np.maximum.accumulate(np.where(unmeasured, -1, places), axis)
    after = np.flip(np.minimum.accumulate(np.flip(np.where(unmeasured, places.size, places), axis), axis), axis)
    return before[unmeasured], np.where(after == places.size, -1, after)[unmeasured]


def _from_four_sides(unmeasured: np.ndarray) -> Filling:
    sources = np.column_stack([*_nearest(unmeasured, 0), *_nearest(unmeasured, 1)])
    strides = np.repeat([unmeasured.shape[1], 1], 2)
    distances = (sources - np.flatnonzero(unmeasured)[:, None]) / strides
    return _filling(unmeasured, sources, np.where(sources < 0, 0, 1 / distances**2))


def _in_rows(unmeasured: np.ndarray) -> Filling:
    (before, after), targets, width = _nearest(unmeasured, 1), np.flatnonzero(unmeasured), unmeasured.shape[1]
    goes_left = (after < 0) | ((before >= 0) & (targets - before < after - targets))
    nearest, way = np.where(goes_left, before, after)[:, None], np.where(goes_left, -1, 1)[:, None]
    sources = (nearest + way * np.arange(_AVERAGED)).clip(0, unmeasured.size - 1)
    is_sound = (nearest >= 0) & (sources // width == nearest // width) & ~unmeasured.ravel()[sources]
    return _filling(unmeasured, sources, is_sound)


def _filling(unmeasured: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Filling:
    """From each masked pixel's sources and their weights. One whose weights are all 0 is left out."""
    reached = weights.any(axis=1)
    weights = (weights[reached] / weights[reached].sum(axis=1, keepdims=True)).astype(np.float32)
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    entries = (weights.ravel(), sources[reached].clip(0).ravel(), starts)
    matrix = sparse.csr_array(entries, (len(weights), unmeasured.size))
    matrix.eliminate_zeros()
    return np.flatnonzero(unmeasured)[reached], matrix
