"""Pixels that hold no measurement, and what stands in for them."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse


class Mask:
    """Each masked pixel takes the nearest measured ones on its four sides, weighted by the inverse squared distance.

    `corner` is the row and the column of the frame at which `unmeasured` begins, if it covers only a part.
    """

    def __init__(self, unmeasured: np.ndarray, corner: tuple[int, int] = (0, 0)) -> None:
        self.unmeasured = unmeasured
        (top, left), (height, width) = corner, unmeasured.shape
        self.part = np.s_[top : top + height, left : left + width]
        self._passes: list[tuple[np.ndarray, sparse.csr_array]] = []
        left_over = unmeasured.copy()
        for _ in range(2):  # a pixel with none in its row or column takes those that the first pass filled
            if left_over.any():
                targets, weights = _weights(left_over)
                self._passes.append((targets, weights))
                left_over.flat[targets] = False

    @classmethod
    def of_box(cls, box: tuple[slice, slice], shape: tuple[int, ...]) -> "Mask":
        """These rows and columns of a frame of this shape."""
        whole = np.zeros(shape, bool)
        whole[box] = True
        top, left = (max(span.start - 1, 0) for span in box)
        return cls(whole[top : box[0].stop + 1, left : box[1].stop + 1].copy(), (top, left))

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


def _weights(unmeasured: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The flat indices of the pixels that can be filled, and for each a row of weights over all pixels."""
    places = np.arange(unmeasured.size, dtype=np.int32).reshape(unmeasured.shape)
    targets = places[unmeasured]
    sources, weights = np.zeros((len(targets), 4), np.int32), np.zeros((len(targets), 4), np.float32)
    for axis, stride in enumerate((unmeasured.shape[1], 1)):
        before = np.maximum.accumulate(np.where(unmeasured, -1, places), axis)
        after = np.flip(np.minimum.accumulate(np.flip(np.where(unmeasured, places.size, places), axis), axis), axis)
        for side, nearest in enumerate((before[unmeasured], after[unmeasured]), 2 * axis):
            exists = (nearest >= 0) & (nearest < places.size)
            sources[exists, side] = nearest[exists]
            weights[exists, side] = (stride / (nearest - targets)[exists]) ** 2
    reached = weights.any(axis=1)
    sources, weights = sources[reached], weights[reached] / weights[reached].sum(axis=1, keepdims=True)
    starts = np.arange(0, weights.size + 1, 4)
    matrix = sparse.csr_array((weights.ravel(), sources.ravel(), starts), (len(weights), places.size))
    matrix.eliminate_zeros()
    return targets[reached], matrix
