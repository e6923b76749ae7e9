"""Whether other poses give a better reconstruction."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.motion.anchoring import centred_on, distance_px
from opt_scope.processing.motion.binned import centred, in_pixels_of
from opt_scope.processing.motion.outcome import Motion, Subject
from opt_scope.processing.reconstruction.choice import reconstructor_for
from opt_scope.storage.frames import ArrayFrames, BinnedFrames

_PLACES = 3  # along the axis
_SLICES = 5  # at each, which are smoothed together against noise


@dataclass(frozen=True, eq=False)
class Trial:
    slice: np.ndarray
    sharpness: float
    normalised_variance: float


class Trials:
    """Reconstructs a few slices that are rich in detail, binned as far as a motion like that of `moved` still shows."""

    def __init__(self, subject: Subject, moved: Geometry) -> None:
        self._steady, coarse = subject.geometry, subject.corrected.coarse
        factor = max(int(2 * distance_px(moved, subject)), 1)
        binned = BinnedFrames(subject.corrected.frames, min(factor, coarse.factor))
        self._grid = binned if factor < coarse.factor else coarse
        self._frames = binned if factor < coarse.factor else ArrayFrames(coarse.stack)
        rows = self._frames.shape[1]
        middles = (_richest_rows(coarse.stack) + 0.5) * rows / coarse.stack.shape[1]
        self._thickness = min(_SLICES, rows)
        self._starts = np.clip(middles - self._thickness / 2, 0, rows - self._thickness).astype(int)

    def __call__(self, geometry: Geometry) -> Trial:
        poses, width = in_pixels_of(self._grid, centred_on(geometry, self._steady)), self._frames.shape[2]
        reconstructor = reconstructor_for(self._frames, poses, "ramp", width, 1.0)
        slabs = [reconstructor.slices(start, start + self._thickness) for start in self._starts]
        shown = slabs[0][self._thickness // 2]
        return Trial(shown, float(np.mean([_sharpness(slab) for slab in slabs])), normalised_variance(shown))


def with_trials(motion: Motion, before: Trial, after: Trial) -> Motion:
    """`motion` with its slices and figures for the report."""
    figures = {
        "sharpness_gain": after.sharpness / (before.sharpness or 1),
        "normalised_variance_before": before.normalised_variance,
        "normalised_variance_after": after.normalised_variance,
    }
    return replace(motion, details=motion.details | figures, slices=(before.slice, after.slice))


def normalised_variance(image: np.ndarray) -> float:
    """The measure of Zhu et al. 2012, equation 26."""
    return float(image.var(dtype=float) / (abs(image.mean(dtype=float)) or 1))


def _sharpness(slab: np.ndarray) -> float:
    """The 4-norm of the gradient: high where edges are gathered in few voxels, and little moved by noise or streaks.

    The variance would not do: over half a turn, shifting the views hardly changes it.
    """
    edges = ndimage.gaussian_gradient_magnitude(slab, 1.0, mode="nearest")[len(slab) // 2].astype(float)
    edges = edges[np.hypot(*np.meshgrid(*map(centred, edges.shape))) < max(0.47 * len(edges) - 2, 1)]
    return float(np.mean(edges**4) ** 0.25)


def _richest_rows(stack: np.ndarray) -> np.ndarray:
    """The row with the most detail in each part of the specimen, away from the frame's ends. The richest is first."""
    sample = ndimage.gaussian_filter(stack[:: max(len(stack) // 12, 1)], (0, 1, 1), order=(0, 0, 1), mode="nearest")
    detail = (sample.astype(float) ** 2).sum(axis=(0, 2))
    rows = np.arange(len(detail) // 8, len(detail) - len(detail) // 8)
    rows = rows[detail[rows] >= 0.2 * detail[rows].max()]
    best = np.array([part[detail[part].argmax()] for part in np.array_split(rows, min(_PLACES, len(rows)))])
    return best[np.argsort(-detail[best])]
