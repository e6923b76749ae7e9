"""The axis leans in the frame."""

import numpy as np

from opt_scope.processing.fit.model import Term


def roll(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    return [Term.single("roll", np.ones(len(angles_deg)))]
