"""One slice before a correction of motion and after it, for the report."""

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
    coarse, row = views.coarse, richest_rows(views.coarse.stack, 5, len(views.coarse.stack[0]) // 8)
    middle = (row.start + row.stop) // 2
    before, after = (
        Projector(coarse.poses(poses), coarse.frames.shape[1:]).filtered_back(coarse.frames, middle, middle + 1)[0]
        for poses in (views.geometry, centred_on(motion.geometry, views.geometry))
    )
    return replace(
        motion,
        slices=(before, after),
        sharpness_gain=_sharpness(after) / (_sharpness(before) or 1),
        normalised_variance_before=normalised_variance(before),
        normalised_variance_after=normalised_variance(after),
    )


def normalised_variance(image: np.ndarray) -> float:
    """The measure of Zhu et al. 2012, equation 26."""
    return float(image.var(dtype=float) / (abs(image.mean(dtype=float)) or 1))


def _sharpness(image: np.ndarray) -> float:
    """The 4-norm of the gradient: high where edges are gathered in few voxels."""
    return float(np.mean(ndimage.gaussian_gradient_magnitude(image, 1.0).astype(float) ** 4) ** 0.25)
