"""Lamp flicker and bleaching, from the light in each fluorescence view (Walls et al. 2005, 4.1 and 4.2).

The paper scales each view to a low-passed curve, which keeps the slow part of the flicker. Here the curve is a decay
times a function of the angle, with only as many harmonics as the scan proves. Where nothing casts a shadow that is
none, and the whole flicker goes.
"""

from dataclasses import dataclass

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.robust import noise

_FEWEST_VIEWS = 8
_MOST_HARMONICS = 40
_LEAST_FLICKER = 0.001
_LEAST_DECAY = 0.003
_MOST_DECAY = 4.0  # as a logarithm
_STRAIGHT = 15.0  # more than enough to refuse half a wave of shadow
_SURE_SIGMAS = 2.5
_SURE_LAMP = 2.0  # the bath is trusted as a lamp meter if it explains the flicker down to a half


@dataclass(frozen=True, eq=False)
class Brightness:
    flicker: np.ndarray  # a factor for each view, about 1
    decay: np.ndarray  # and one that starts at 1


@dataclass(frozen=True, eq=False)
class _Fit:
    weights: np.ndarray
    errors: np.ndarray
    terms: np.ndarray
    scatter: float

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values - self.terms @ np.linalg.lstsq(self.terms, values)[0]


def specimen_light(stack: np.ndarray, truncated: bool) -> np.ndarray:
    """(2, view): the light in the even and the odd rows, summed over wherever the specimen ever shows.

    If it overhangs the frame, the sides count for less, so that a bright part that leaves does so gradually.
    """
    some = stack[:: len(stack) // 8 + 1]
    weights = (stack.max(axis=0) > 5 * noise(some)).astype(np.float32)
    if truncated:
        weights *= np.hanning(stack.shape[2] + 2)[1:-1]
    rows = np.einsum("vrc,rc->vr", stack, weights).astype(float)
    return np.array([rows[:, ::2].sum(axis=1), rows[:, min(1, rows.shape[1] - 1) :: 2].sum(axis=1)])


def fit_brightness(halves: np.ndarray, angles_deg: np.ndarray, progress: np.ndarray, bath: np.ndarray) -> Brightness:
    """`halves` is from `specimen_light`, `progress` runs from 0 to 1 in time, and `bath` is each view's glow."""
    ones = np.ones(len(progress))
    if len(ones) < _FEWEST_VIEWS or halves.min() <= 0:
        return Brightness(ones, ones)
    light = np.log(halves.sum(axis=0))
    fit = _best_fit(light, np.column_stack([ones, progress]), angles_deg)
    metered = np.zeros(len(ones))
    if np.ptp(bath) > 0:
        with_lamp = _best_fit(light, np.column_stack([ones, progress, bath - bath.mean()]), angles_deg)
        if _SURE_LAMP * with_lamp.scatter < fit.scatter:
            metered = np.log(np.maximum(1 + with_lamp.weights[2] * (bath - bath.mean()), 0.1))
            fit = _best_fit(light - metered, np.column_stack([ones, progress]), angles_deg)
    residual = fit.residual(light - metered)
    noise_variance = np.var(fit.residual(np.log(halves[0] / halves[1]))) / 4
    flicker = metered + residual * max(1 - noise_variance / max(np.var(residual), 1e-30), 0)
    rate = _decay_rate(fit, progress, angles_deg)
    return Brightness(np.exp(flicker) if np.std(flicker) > _LEAST_FLICKER else ones, np.exp(rate * progress))


def _decay_rate(fit: _Fit, progress: np.ndarray, angles_deg: np.ndarray) -> float:
    """Shadows come back after a full turn, and a bleached label does not. On less, only a plain decay is believed."""
    rate, error = fit.weights[1], fit.errors[1]
    if not AngularCoverage(angles_deg).is_full_turn:
        curve = fit.terms @ fit.weights
        rate, start = np.polyfit(progress, curve, 1)
        error = np.hypot(fit.scatter * np.sqrt(12 / len(curve)), _STRAIGHT * np.std(curve - start - rate * progress))
    return float(rate) if max(_SURE_SIGMAS * error, _LEAST_DECAY) < abs(rate) < _MOST_DECAY else 0.0


def _best_fit(values: np.ndarray, fixed: np.ndarray, angles_deg: np.ndarray) -> _Fit:
    """The `fixed` terms, and the number of harmonics that has the best Bayesian information criterion."""
    count = len(values)
    phases = np.outer(np.radians(angles_deg), np.arange(1, min(count // 5, _MOST_HARMONICS) + 1))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(count, -1)
    best, best_score = None, np.inf
    for used in range(0, waves.shape[1] + 1, 2):
        terms = np.column_stack([fixed, waves[:, :used]])
        free = count - terms.shape[1]
        inverse = np.linalg.inv(terms.T @ terms + 1e-9 * np.eye(terms.shape[1]))
        weights = inverse @ (terms.T @ values)
        scatter = max(float(np.sqrt(np.sum((values - terms @ weights) ** 2) / free)), _LEAST_FLICKER / 2)
        score = 2 * count * np.log(scatter) + used * (np.log(count) - 1)
        if score < best_score:
            best, best_score = _Fit(weights, scatter * np.sqrt(np.abs(np.diag(inverse))), terms, scatter), score
    assert best
    return best
