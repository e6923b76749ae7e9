"""From the residuals of cross-validation to the error that inconsistent projections put into a volume's detail."""

import math
from dataclasses import dataclass

import numpy as np

from opt_scope.processing.fit.cross_validation import CrossValidation
from opt_scope.processing.fit.model import NEGLIGIBLE_PX
from opt_scope.processing.fit.prediction import Residuals

GOOD = 0.18  # the most that a good volume's error may be estimated at. The promise is 0.2

# These were set on simulated scans below seed 10000, and on a measured fish.
_FLOOR = 0.12  # the residual that a perfect scan leaves, since half of the views predict the rest only so well
_OPTICS = 4.0  # real optics leave so many times the part that depends on depth alone
_RICHEST = 2.0  # times the detail of the median view. Debris that adds more must not pass for a part in shadow
_HIDDEN = 5.0  # a slow error of the poses hides in the volume, as arcs, and is so many times what shows of it
_MOST_HIDDEN = 0.5  # a larger error no longer hides


@dataclass(frozen=True)
class Inconsistency:
    """As shares of the volume's detail."""

    displaced: float
    unexplained: float

    @property
    def error(self) -> float:
        return math.hypot(self.displaced, self.unexplained)


def inconsistency(validation: CrossValidation) -> Inconsistency:
    """At whichever scale each part is greater."""
    displaced = max(float(displaced_by_kind(validation, one).sum()) for one in validation.scales)
    unexplained = max(
        float(unexplained_by_view(validation, one).mean() - one.displaced.clip(0).sum()) for one in validation.scales
    )
    return Inconsistency(math.sqrt(displaced), math.sqrt(max(unexplained, 0)))


def displaced_by_kind(validation: CrossValidation, scale: Residuals) -> np.ndarray:
    """Squared errors. A wrong axis and a tip cannot hide in the volume, and blur less than they displace."""
    visible = np.maximum(scale.displaced, 0)
    # Optics mimic a displacement, and each kind of displacement mimics the others.
    mimicked = validation.mimicry() * scale.residual.mean() + visible.sum() / _HIDDEN
    hidden = _HIDDEN**2 * np.maximum(scale.slowly_displaced - mimicked, 0) * (1, 1, 1, 0)
    steady = np.clip(scale.steadily_displaced, 0, visible) * (1, 0, 0, 1)
    return visible - steady / 2 + as_hidden(hidden)


def as_hidden(squared_errors: np.ndarray) -> np.ndarray:
    """Errors that are inferred from a slight trace. They are capped, since a larger one would show in full."""
    return squared_errors / (1 + squared_errors.sum() / _MOST_HIDDEN**2)


def unexplained_by_view(validation: CrossValidation, scale: Residuals) -> np.ndarray:
    """Squared errors. Half of the views put a quarter as much noise again into their prediction."""
    by_optics = _OPTICS * validation.depth_share() * np.minimum(scale.energy, _RICHEST * np.median(scale.energy))
    return scale.residual - 1.25 * scale.noise - _FLOOR**2 * scale.energy - by_optics


def may_hide_motion(validation: CrossValidation) -> bool:
    """Whether anything is left that a motion could explain, beyond a negligible one and what the optics mimic."""
    for scale in validation.scales:
        moving = float(np.sum((scale.displaced - scale.steadily_displaced)[:3]))
        if moving > max(validation.mimicry() * scale.residual.mean(), (NEGLIGIBLE_PX * scale.per_px / _HIDDEN) ** 2):
            return True
    return inconsistency(validation).unexplained > GOOD / 2
