"""The angles at which the views' moments are consistent.

By the Helgason-Ludwig conditions, the moment of order n of a band of rows holds no angular harmonic above n. Neither
the axis nor a roll matters.
"""

import numpy as np
from scipy import optimize

from opt_scope.processing.binned import centred
from opt_scope.robust import cells

_BANDS, _COLUMNS, _TRIALS, _ORDERS = 16, 128, 300, 6  # budgets
_MODEL_ERROR = 0.03  # the angles could be bent to fit any one moment, so none is trusted beyond this share


def likely_step_deg(stack: np.ndarray, slots: np.ndarray, arcs_deg: tuple[float, float]) -> tuple[float, float]:
    """A start for the refiner: the step between the views' `slots`, and the share of the moments that it explains."""
    bands = cells(stack, _BANDS, _COLUMNS).astype(float)
    moments = _moments(bands, np.abs(bands).sum(axis=(1, 2)))[:3]
    steps_deg = np.geomspace(*arcs_deg, _TRIALS) / np.ptp(slots)
    unexplained = [np.sum(_misfits(moments, step_deg * slots) ** 2) for step_deg in steps_deg]
    return float(steps_deg[np.argmin(unexplained)]), 1 - float(min(unexplained) / (np.sum(moments**2) or 1))


def with_steadiest_speed(angles_deg: np.ndarray) -> np.ndarray:
    """An error that comes back every half turn only shears the volume, so the refiner leaves it to chance."""
    waves = _shears(angles_deg)
    speeds, steps = np.gradient(waves, axis=0), np.gradient(angles_deg)
    even = np.abs(steps) < 1.5 * np.median(np.abs(steps))  # not beside a missing view
    return angles_deg - waves @ np.linalg.lstsq(speeds[even] - speeds[even].mean(axis=0), steps[even])[0]


def without_shear(stack: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """The moments do show that error. They are divided by each view's sum, which takes out the bleaching."""
    bands = cells(stack, _BANDS, stack.shape[2]).astype(float)  # cells of unequal widths would bias them
    waves, moments = _shears(angles_deg), _moments(bands, bands.sum(axis=(1, 2)))
    amounts_deg = np.zeros(waves.shape[1])
    for _ in range(3):  # each moment counts by how well it can be fitted at all
        scatter = _misfits(moments, angles_deg + waves @ amounts_deg).std(axis=1, keepdims=True)
        scatter = np.hypot(scatter, _MODEL_ERROR * moments.std(axis=1, keepdims=True)) + 1e-3 * moments.std()
        amounts_deg = optimize.least_squares(
            lambda amounts, scatter: (_misfits(moments, angles_deg + waves @ amounts) / scatter).ravel(),
            amounts_deg,
            args=(scatter,),
        ).x
    return angles_deg + waves @ amounts_deg


def _shears(angles_deg: np.ndarray) -> np.ndarray:
    phases = np.outer(np.radians(angles_deg), [2, 4])
    return np.hstack([np.cos(phases), np.sin(phases)])


def _moments(bands: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """(order from 1, view, band), about their means."""
    bands = bands / (masses[:, None, None] + 1e-300)
    places = centred(bands.shape[2]) * 2 / bands.shape[2]
    moments = np.moveaxis(bands @ np.polynomial.legendre.legvander(places, _ORDERS)[:, 1:], 2, 0)
    return moments - moments.mean(axis=1, keepdims=True)


def _misfits(moments: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    phases = np.outer(np.radians(angles_deg), np.arange(1, len(moments) + 1))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(angles_deg), -1)
    waves = np.linalg.qr(waves - waves.mean(axis=0))[0]
    allowed = (waves[:, : 2 * order] for order in range(1, len(moments) + 1))
    return np.array([one - some @ (some.T @ one) for one, some in zip(moments, allowed, strict=True)])
