"""Whether the specimen reaches past the sides of the frame."""

import numpy as np

from opt_scope.processing.corrections.robust import cells, noise

_EDGE = 0.05  # of the specimen's bright parts
_FEWEST = 0.02  # of the rows, in all views. A bead that drifts past the edge is fewer


def overhang(stack: np.ndarray) -> np.ndarray:
    """The share of the rows of line integrals that the left edge cuts, and the right. A negligible share is zero."""
    some = stack[:: len(stack) // 64 + 1]
    bands = cells(some, 64, some.shape[2]) if some.shape[1] > 64 else some
    limit = max(_EDGE * float(np.percentile(bands[:, :, :: bands.shape[2] // 64 + 1], 99.9)), 6 * noise(bands))
    shares = (bands[..., [0, -1]] > limit).mean(axis=(0, 1))
    return np.where(shares > _FEWEST, shares, 0.0)


def is_full_turn(angles_deg: np.ndarray) -> bool:
    """Whether no gap between the views is much wider than the rest."""
    angles = np.unique(np.round(angles_deg, 2) % 360)
    return bool(np.diff(angles, append=angles[0] + 360).max() < min(max(2.5 * 360 / len(angles), 15), 90))
