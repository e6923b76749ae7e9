"""Bands that run along the axis, from a camera that lies on its side.

A column may show no bath, and its sum changes as the specimen turns. But the lamp's pulses give every view the same
wave, and only its phase differs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

_FEWEST_COLUMNS, _FEWEST_PERIODS = 32, 4
_FINER = 32  # steps of frequency in one of the spectrum's own
_STANDS_OUT = 10.0  # times the power at the frequencies beside it
_STEADY = 0.3  # the most scatter in the wave's height. What a specimen leaves at one frequency scatters by 0.52
_FAINTEST = 0.003
_NEIGHBOURS = np.array([1, 2, 0, 2, 1]) / 6  # weights of the two views before and after. The nearer count more
_ORDERS, _STRIPS, _ROUNDS = range(1, 8), 8, 3  # budgets


@dataclass(frozen=True, eq=False)
class Profiles:
    """(view, strip of rows, column): the logarithm of the light, and how far each value is to be trusted."""

    logs: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, light: np.ndarray) -> "Profiles":
        """From the `strips_of` some views."""
        width, floor = light.shape[2], 0.1 * abs(float(np.median(light.max(axis=(1, 2))))) + 1e-30
        weights = np.minimum(ndimage.gaussian_filter1d(np.maximum(light, 0), width / 32) / floor / 3, 1)
        return cls(np.log(np.maximum(light, floor / 10)), weights * np.hanning(width + 2)[1:-1])

    def waves(self, frequency: float) -> np.ndarray:
        """For each view, the complex height of the wave with so many periods to a column.

        The bands are alike in all strips. So a strip counts for less, the more it differs from the others.
        """
        slow = ndimage.gaussian_filter1d(self.logs, 1 / _aliased(frequency), mode="nearest")
        turns, totals = (
            np.exp(-2j * np.pi * frequency * np.arange(self.logs.shape[2])),
            self.weights.sum(axis=2) + 1e-30,
        )
        waves, trust = 2 * ((self.logs - slow) * self.weights) @ turns / totals, totals
        for _ in range(3):
            shared = np.sum(waves * trust, axis=1) / trust.sum(axis=1)
            scatter = np.mean(np.abs(waves - shared[:, None]) ** 2, axis=0) + 1e-30
            trust = totals / (scatter + np.quantile(scatter, 0.25))
        return shared


def strips_of(frames: np.ndarray, dark: np.floating) -> np.ndarray:
    strips = [one.mean(axis=-2, dtype=np.float32) for one in np.array_split(frames, min(_STRIPS, frames.shape[-2]), -2)]
    return np.nan_to_num(np.stack(strips, axis=-2) - dark, posinf=0, neginf=0)


def find_frequency(profiles: Profiles, are_neighbours: bool = False) -> float | None:
    """In periods to a column. None if there are no such bands. Neighbouring views show best what is the specimen's."""
    width = profiles.logs.shape[2]
    if width < _FEWEST_COLUMNS:
        return None
    specimen = _of_neighbours(profiles.logs) if are_neighbours else profiles.logs.mean(axis=0)
    slopes = np.sum(np.gradient(profiles.logs - specimen, axis=2) * profiles.weights, axis=1)
    power = np.mean(np.abs(fft.rfft(slopes, _FINER * width)) ** 2, axis=0)
    beside = ndimage.median_filter(power[::_FINER], 13, mode="mirror")
    stands_out = power > _STANDS_OUT * np.interp(np.arange(len(power)), np.arange(len(beside)) * _FINER, beside)
    stands_out[: _FEWEST_PERIODS * _FINER] = False
    if not stands_out.any():
        return None
    first = int(np.argmax(stands_out * power / (1 + np.arange(len(power)))))  # and not one of its harmonics
    frequency = (first - _FINER + int(power[first - _FINER : first + _FINER].argmax())) / (_FINER * width)
    frequency = max(frequency, _FEWEST_PERIODS / width)
    near = (frequency - 0.2 / width, frequency + 0.2 / width)
    best = optimize.minimize_scalar(
        lambda one: -np.abs(profiles.waves(one)).mean(), bounds=near, options={"xatol": 1e-3 / width}
    )
    waves = profiles.waves(frequency := float(best.x))
    heights = np.abs(waves)
    moves = abs(waves.mean()) < 0.8 * heights.mean()
    return frequency if moves and heights.mean() > _FAINTEST and heights.std() < _STEADY * heights.mean() else None


def gains_of_views(profiles: Profiles, frequency: float) -> np.ndarray:
    """(view, column). The specimen has waves of its own. It looks much alike in the views before and after."""
    gains = _gains_of_wave(profiles, frequency)
    for _ in range(_ROUNDS):
        specimen = _of_neighbours(profiles.logs - np.log(gains)[:, None])
        gains = _gains_of_wave(Profiles(profiles.logs - specimen, profiles.weights), frequency)
    return gains


def _gains_of_wave(profiles: Profiles, frequency: float) -> np.ndarray:
    """The wave's shape is the mean over all views, in which the specimen cancels."""
    first, width = profiles.waves(frequency), profiles.logs.shape[2]
    phases = first / (np.abs(first) + 1e-30)
    orders = _distinct_orders(frequency, width)
    heights = {order: np.mean(profiles.waves(order * frequency) / phases**order) * phases**order for order in orders}
    return _gains(heights, frequency, width)


def gains_of_flat(profile: Profiles, frequency: float) -> np.ndarray:
    """(1, column). It may be a mean of several frames, and so has a wave of its own."""
    heights = {order: profile.waves(order * frequency) for order in _ORDERS if order * frequency <= 0.5}
    return _gains(heights, frequency, profile.logs.shape[2])


def _of_neighbours(logs: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(logs, _NEIGHBOURS, axis=0, mode="mirror")


def _distinct_orders(frequency: float, width: int) -> list[int]:
    """The harmonics that aliasing folds neither onto the mean, nor onto a lower one, nor onto themselves."""
    orders, taken = [], [0.0]
    for order in _ORDERS:
        seen = _aliased(order * frequency)
        if order == 1 or min(abs(seen - other) for other in (*taken, 1 - seen)) * width >= _FEWEST_PERIODS / 2:
            orders.append(order)
            taken.append(seen)
    return orders


def _aliased(frequency: float) -> float:
    return abs(frequency - round(frequency))


def _gains(heights: dict[int, np.ndarray], frequency: float, width: int) -> np.ndarray:
    """From the complex heights of the harmonics, by their order."""
    turns = np.exp(2j * np.pi * frequency * np.arange(width))
    gains = np.exp(np.sum([np.outer(height, turns**order).real for order, height in heights.items()], axis=0))
    return gains / gains.mean()
