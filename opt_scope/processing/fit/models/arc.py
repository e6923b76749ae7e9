"""The views cover another arc than stated, in steps that are all too long or too short."""

import numpy as np

from opt_scope.processing.fit.model import Term


def arc(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    return [Term.single("turn", angles_deg - angles_deg.mean())]
