"""Each view was taken a little earlier or later than a clock says, while the stage turned."""

import numpy as np

from opt_scope.processing.fit.model import Term


def timing(angles_deg: np.ndarray, progress: np.ndarray) -> list[Term]:
    constant = np.ones((len(progress), 1))
    return [Term.in_time("turn", progress, constant, progress[:, None], len(progress))]
