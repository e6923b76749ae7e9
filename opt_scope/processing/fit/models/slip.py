"""The specimen turns smoothly on its mount, or the stage's speed wanders."""

import numpy as np

from opt_scope.processing.fit.model import Term

_DEG_PER_PARAMETER = 10.0  # a budget. Faster changes of the angle need beads


def slip(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    """A steady slip is the model `arc`, and a constant one only turns the volume."""
    steady = np.column_stack([np.ones(len(progress)), angles_deg])
    most = min(round(np.ptp(angles_deg) / _DEG_PER_PARAMETER), len(progress) // 3)
    return [Term.in_time("turn", progress, steady, progress[:, None] ** 2, most)]
