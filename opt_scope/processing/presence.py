"""Whether the views show a specimen at all."""

from typing import Literal

import numpy as np
from scipy import ndimage

from opt_scope.processing.detail import noise_variance

_VIEWS = 24
_SPECKS = 0.03  # of the frame. What stands still and covers less is dirt


def presence(stack: np.ndarray) -> Literal["nothing", "still", "moving"]:
    """Of line integrals (view, row, column). A tube on the axis stands still, and so does a stalled specimen."""
    views = stack[np.unique(np.linspace(0, len(stack), _VIEWS, endpoint=False).astype(int))]
    if views.shape[2] < 8:
        return "moving"
    noise = float(np.sqrt(np.median(noise_variance(views))))
    blurred = ndimage.gaussian_filter(views, (0, 2, 2), mode="reflect")
    spread = noise / np.sqrt(7 * min(7, views.shape[1]))  # what that blur leaves of the noise
    features = blurred - ndimage.gaussian_filter(blurred, (0, 8, 8), mode="nearest")
    still = np.median(features, axis=0)
    scale = max(float(np.abs(still).max()), 1e-4 * float(np.abs(blurred).max()))
    # The median over the views disregards a few spoiled ones.
    moving = np.abs(features - still)
    if np.median(np.sqrt(np.mean(moving**2, axis=(1, 2)))) > 1.3 * spread + 0.003 * scale:
        return "moving"
    if np.median(moving.max(axis=(1, 2))) > 7 * spread + 0.05 * scale:
        return "moving"
    profile = np.median(blurred, axis=0)
    profile = np.abs(profile - np.median(profile))
    covered = np.mean(profile > max(0.3 * profile.max(), 4 * spread, 1e-3 * scale))
    return "still" if covered > _SPECKS and np.abs(still).max() > 4 * spread else "nothing"
