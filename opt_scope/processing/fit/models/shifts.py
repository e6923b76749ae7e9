"""The specimen or the axis drifts, shakes or is knocked: each view has a shift of its own."""

import numpy as np

from opt_scope.processing.fit.model import Term


def shifts(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    """A sinusoid across the axis and a constant along it only move the volume, so they are left out."""
    ones, cos, sin = np.ones(len(progress)), np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))
    orbit = np.column_stack([cos, sin, ones])
    return [
        Term.in_time("across", progress, orbit, orbit * progress[:, None], len(progress)),
        Term.in_time("along", progress, ones[:, None], progress[:, None], len(progress)),
    ]
