"""The axis lies at another column."""

import numpy as np

from opt_scope.processing.fit.model import Term


def axis(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    return [Term.single("across", np.ones(len(angles_deg)))]
