"""One slice before a correction of the motion or of the rays and after it, for the report."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.processing.detail import richest_rows
from opt_scope.processing.motion.anchoring import centred_on
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.projector import Projector


def with_slices(motion: Motion, views: Projections) -> Motion:
    """`motion` with the slices and their figures."""
    before, after = _slices(views, replace(views, geometry=centred_on(motion.geometry, views.geometry)))
    return replace(
        motion,
        slices=(before, after),
        sharpness_gain=_sharpness(after) / (_sharpness(before) or 1),
        normalised_variance_before=normalised_variance(before),
        normalised_variance_after=normalised_variance(after),
    )


def slices_of(rebinned: Projections) -> tuple[np.ndarray, np.ndarray]:
    """From the camera's views, and from the rebinned ones."""
    return _slices(rebinned.as_seen(), rebinned)


def _slices(before: Projections, after: Projections) -> tuple[np.ndarray, np.ndarray]:
    rows = richest_rows(before.coarse.stack, 5, len(before.coarse.stack[0]) // 8)
    middle = (rows.start + rows.stop) // 2

    def made(views: Projections) -> np.ndarray:
        projector = Projector(views.coarse.poses(views.geometry), views.coarse.frames.shape[1:])
        return projector.filtered_back(views.coarse.frames, middle, middle + 1)[0]

    return made(before), made(after)


def normalised_variance(image: np.ndarray) -> float:
    """The measure of Zhu et al. 2012, equation 26."""
    return float(image.var(dtype=float) / (abs(image.mean(dtype=float)) or 1))


def _sharpness(image: np.ndarray) -> float:
    """The 4-norm of the gradient: high where edges are gathered in few voxels."""
    return float(np.mean(ndimage.gaussian_gradient_magnitude(image, 1.0).astype(float) ** 4) ** 0.25)
