"""The one rule: a gain counts if it exceeds its own scatter by three standard errors."""

import numpy as np
from scipy import special

STANDARD_ERRORS = 3.0  # which chance passes about once in a thousand times
_CHANCE = float(special.ndtr(-STANDARD_ERRORS))
SECTORS = 16  # of a scan. Neighbouring views err alike, so more views are no more evidence


def stands_out(estimates: np.ndarray | float, variances: np.ndarray | float, trials: int = 1) -> bool:
    """Whether estimates with these variances differ from zero, taken together. They are the best of so many trials."""
    return bool(np.sum(np.square(estimates) / variances) > special.chdtri(np.size(estimates), 2 * _CHANCE / trials))


def student_factor(degrees_of_freedom: float) -> float:
    """A scatter that was taken from few values may be too small by chance. A standard error must grow by this."""
    return float(special.stdtrit(degrees_of_freedom, 1 - _CHANCE)) / STANDARD_ERRORS


def is_gain(before: np.ndarray, after: np.ndarray) -> bool:
    """For the residuals of the same left-out views under two models, in the views' order.

    A knock is mended in a few sectors only, so gains that differ are no scatter. Losses are, and so is the change
    from one view to the next.
    """
    gains = np.log((before + 1e-30) / (after + 1e-30))
    sectors = np.array([one.mean() for one in np.array_split(gains, min(SECTORS, len(gains)))])
    variance = 2 * np.mean(np.minimum(sectors, 0) ** 2) / len(sectors) + np.var(np.diff(gains)) / 2 / len(gains)
    return gains.mean() > 0 and stands_out(gains.mean(), variance + 1e-30)


def outliers(residuals: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """Which views' residuals stand out from the rest, or from those `among`. Up to half of all may do so."""
    logs = np.log(np.maximum(residuals if among is None else among, 1e-30))
    low, usual = np.quantile(logs, [0.1, 0.5])
    return np.log(np.maximum(residuals, 1e-30)) > usual + STANDARD_ERRORS * (usual - low) / special.ndtri(0.9)
