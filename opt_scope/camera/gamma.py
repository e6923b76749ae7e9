"""Measuring a camera's gamma from fluorescence views.

The specimen gives the same light from every side. But a gamma compresses bright parts, so that a row's sum falls
whenever its light gathers in a few pixels. The right gamma is that under which the sum no longer depends on this.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from opt_scope.compiled import parallel_map
from opt_scope.robust import cells, noise

LEAST, MOST = 0.3, 4.0
_BANDS, _ROWS = 16, 128  # budgets
_EDGE = 0.05  # of the readings' range
_ROUNDS = 8
_FEWEST_VIEWS = 12
_SIGMAS = 3.0
_SELDOM = 3.0  # times its mean: the power that chance gives a harmonic in one scan of twenty
# Shadows make opposed views' sums differ, as no gamma does. But they also dim both where the specimen is seen end on,
# which passes for a gamma. In a long body that is up to so many times as much.
_HIDDEN_SHADOWS = 2.0


@dataclass(frozen=True)
class Gamma:
    value: float
    margin: float  # three standard errors, and what shadows may add
    explained: float  # the share of the sums' changes that it takes away


@dataclass(frozen=True)
class _Fit:
    gamma: float
    error: float  # relative
    explained: float
    one_sided: float  # the relative change of gamma that would alter the sums by as much as opposed views differ


def measure_gamma(
    views: np.ndarray, angles_deg: np.ndarray, progress: np.ndarray, highest: float, were_rescaled: bool = False
) -> Gamma | None:
    """From views all round the turn, taken at `progress` from 0 to 1. Readings clip at `highest`.

    The totals of views that `were_rescaled` are alike whatever the gamma.
    """
    if len(views) < _FEWEST_VIEWS or views.shape[2] < 16:
        return None
    readings = np.nan_to_num(views, posinf=0, neginf=0).clip(0)
    readings /= readings.max() or 1
    # Saturation compresses too, and light that leaves the frame is missing from a sum.
    clipped = cells(np.max(views >= highest, axis=(0, 2))[:, None], _BANDS, 1)[:, 0] > 0
    sides = cells(readings[..., [0, -1]], _BANDS, 2)
    clipped |= np.ptp(sides, axis=0).max(axis=1) > _EDGE * np.ptp(readings) + 8 * noise(readings[0])
    if clipped.mean() > 0.5:
        return None
    thinned = readings[:, :: readings.shape[1] // _ROWS + 1]
    by_totals = (False,) if were_rescaled else (False, True)
    fits = list(filter(None, parallel_map(partial(_fit, thinned, angles_deg, progress, ~clipped), by_totals)))
    if not fits:
        return None
    best = min(fits, key=lambda fit: fit.error)
    # Shadows show in both fits. A leaning axis only moves light from one band to the next.
    shadows = _HIDDEN_SHADOWS * min(fit.one_sided for fit in fits)
    return Gamma(best.gamma, best.gamma * math.hypot(_SIGMAS * best.error, shadows), best.explained)


def _fit(
    readings: np.ndarray, angles_deg: np.ndarray, progress: np.ndarray, sound: np.ndarray, shared: bool
) -> _Fit | None:
    """From what the bands of rows share, or from the rest, which a flickering lamp does not touch."""
    gamma, scatters = 1.0, []
    for _ in range(_ROUNDS):
        if not (found := _changes(readings**gamma, progress, sound, shared)):
            return None
        sums, gathering = found
        if (power := np.sum(gathering**2)) <= 0:
            return None
        slope = float(np.sum(sums * gathering) / power)
        scatters.append(float(np.sum(sums**2) / power))
        gamma = float(np.clip(gamma * np.exp(-np.clip(slope, -0.7, 0.7)), LEAST, MOST))
        if abs(slope) < 0.005:
            break
    # Neighbouring bands and views err alike, and opposed views are twins.
    independent = max(sums.size / (4 if shared else 16), 2)
    before, left = scatters[0] or 1.0, scatters[-1]
    odd, _ = np.linalg.qr(np.column_stack([np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))]))
    by_chance = left * odd.shape[1] / len(sums)
    opposed = float(np.sum((odd.T @ sums) ** 2) / power) - _SELDOM * by_chance
    return _Fit(gamma, math.sqrt(left / independent), 1 - left / before, math.sqrt(max(opposed, 0)))


def _changes(
    light: np.ndarray, progress: np.ndarray, sound: np.ndarray, shared: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """(view, band): the logarithm of each sum, and how gathered its light is: its negative entropy."""
    light = light - np.percentile(np.median(light[::4], axis=0), 10)
    masses = cells(light, _BANDS, 1)[..., 0].astype(float)
    usual = masses.mean(axis=0)
    lit = sound & (masses.min(axis=0) > 0.05 * usual.max())
    if lit.sum() < (1 if shared else 3):
        return None
    # With this floor, the bath's noise counts for nothing.
    positive, floor = np.maximum(light, 0), np.float32(3 * noise(light[0]) + 1e-6)
    totals = cells(positive, _BANDS, 1)[..., 0][:, lit]
    gathering = cells(positive * np.log(positive + floor), _BANDS, 1)[..., 0][:, lit] / totals - np.log(totals)
    weights = usual[lit] / np.linalg.norm(usual[lit])
    slope = ndimage.correlate1d(usual, [-0.5, 0, 0.5], mode="nearest")[lit]
    # A label bleaches, and a specimen may move along the axis.
    in_time, _ = np.linalg.qr(np.vander(progress, 2))
    in_space, _ = np.linalg.qr(np.column_stack([weights, slope]))
    changes = []
    for values in (np.log(masses[:, lit]) * weights, gathering * weights):
        values = values - in_time @ (in_time.T @ values)
        changes.append(values @ weights[:, None] if shared else values - values @ in_space @ in_space.T)
    return changes[0], changes[1]
