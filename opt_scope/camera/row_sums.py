"""Bands in fluorescence. A row's sum measures its gain, since the specimen's parts keep their rows as it turns."""

import numpy as np
from scipy import fft, ndimage

from opt_scope.camera.bands import FEWEST_LINES, without_level

_FAINTEST = 0.015  # of a row's light. Fainter bands do a volume no harm
_SURE = 3.0
_MOSTLY = 0.8  # chance gives a half
_SHAPE_TERMS = 32  # a budget
_HARMONICS = 2  # of the turn, by which shadows, a roll or perspective change a row's sum
_TINY = 1e-30


def sums_of(frames: np.ndarray, dark: np.floating) -> np.ndarray:
    """(..., row, 2) from (..., row, column): the light in the even and the odd columns."""
    halves = [frames[..., first::2].mean(axis=-1, dtype=np.float32) for first in (0, 1)]
    return np.nan_to_num(np.stack(halves, axis=-1, dtype=float) - dark)


def sums_are_banded(views: np.ndarray, following: np.ndarray, dark: np.floating) -> bool:
    """For a few fluorescence views, and the one that follows each.

    Shadows and a leaning axis change a row's sum slowly, and a shaking specimen shifts all rows alike. Bands change it
    at once, and on both sides of the specimen.
    """
    if views.shape[1] < FEWEST_LINES or views.shape[2] < 4:
        return False
    halves = np.stack([sums_of(one, dark) for one in (views, following)], axis=1)
    sums = halves.sum(axis=-1)
    usual = np.median(sums, axis=(0, 1))
    lit = usual > 0.2 * np.percentile(usual, 95)
    if lit.sum() < FEWEST_LINES or usual[lit].min() <= 0:
        return False
    logs = _logs(sums)
    near, far = (without_level((one - logs[:, 0])[:, lit]) for one in (logs[:, 1], np.roll(logs[:, 0], 3, axis=0)))
    noise = np.diff(np.diff(halves, axis=-1)[..., 0], axis=1)[:, 0, lit] / usual[lit] / 2
    least = max(_FAINTEST, _SURE * _bulk(noise), _bulk(far) / _SURE)
    if not _bulk(near) > least:
        return False
    pairs = np.stack([views, following], axis=1)
    unshaken = [second - _shaken(first, second, pair - dark) for (first, second), pair in zip(logs, pairs, strict=True)]
    if not _bulk(without_level(np.array(unshaken)[:, lit])) > max(least, _bulk(near) / 2):
        return False
    return min(_agreement(half, near) for half in _halves(pairs[:, :, lit] - dark)) > _MOSTLY


def gains_from_sums(halves: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """(view, row) from the sums of all views. A row that is mostly noise keeps a gain near 1."""
    sums = halves.sum(axis=-1)
    usual = np.median(sums, axis=0)
    logs, usual_logs = _logs(sums), _logs(usual)
    ratios = np.array([one - _shifted(usual_logs, _best_shift(usual_logs, one)) for one in logs])
    change = np.expm1(ratios - np.average(ratios, axis=1, weights=np.exp(usual_logs))[:, None])
    phases = np.outer(np.radians(angles_deg), np.arange(1, _HARMONICS + 1))
    terms, _ = np.linalg.qr(np.column_stack([np.ones(len(sums)), np.cos(phases), np.sin(phases)]))
    slow = terms.T @ change
    # The bands have a share in each slow term too. Only what exceeds that is the specimen's.
    chance = np.var(change - terms @ slow, axis=0)
    power = ndimage.uniform_filter1d(slow**2 / (chance + _TINY), FEWEST_LINES, axis=1)
    slow[1:] *= np.where(power[1:] > _SURE**2, 1, 0)
    gains = (1 + change) / np.maximum(1 + terms @ slow, 0.1)
    noise = np.var(np.diff(halves, axis=-1)[..., 0], axis=0) / np.maximum(usual**2, _TINY)
    real = np.median(chance[usual >= np.median(usual)])
    return np.clip(1 + (gains - 1) * real / (real + np.maximum(noise, chance - 2 * real)), 0.1, 10)


def _shaken(first: np.ndarray, second: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The first view's sums, shifted onto the second's. But bands shift too, so the rows' shapes must follow."""
    shift = _best_shift(first, second)
    shapes = np.abs(fft.rfft(np.nan_to_num(light)))[..., :_SHAPE_TERMS]
    shapes /= shapes[..., :1] + 0.05 * shapes.max() + _TINY
    shapes = ndimage.gaussian_filter1d(shapes[..., 1:], 1.0, axis=1)
    moved = ndimage.shift(shapes[0], (shift, 0), order=1, mode="nearest")
    return _shifted(first, shift) if np.var(shapes[1] - moved) < np.var(shapes[1] - shapes[0]) else first


def _halves(light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row, the left and the right half of its light. The rest is zero."""
    along = np.cumsum(light.sum(axis=1, keepdims=True), axis=-1)
    is_left = along < along[..., -1:] / 2
    return light * is_left, light * ~is_left


def _agreement(light: np.ndarray, changes: np.ndarray) -> float:
    """The share of the rows that change much, in which most of the light goes the same way as the row's sum."""
    first, second = light[:, 0], light[:, 1]
    second = second * (first.sum(axis=(1, 2)) / (second.sum(axis=(1, 2)) + _TINY))[:, None, None]
    votes = np.sum(np.sign(second - first) * np.sqrt(np.maximum(np.minimum(first, second), 0)), axis=-1)
    return float(np.mean((votes * changes > 0)[np.abs(changes) > _bulk(changes)]))


def _logs(sums: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(sums, 0) + 0.01 * abs(np.median(sums.max(axis=-1))) + _TINY)


def _shifted(profile: np.ndarray, shift: float) -> np.ndarray:
    return np.interp(np.arange(len(profile)) - shift, np.arange(len(profile)), profile)


def _best_shift(profile: np.ndarray, target: np.ndarray) -> float:
    """In rows. It is 0 unless it takes away most of the difference."""
    reach, best = max(len(profile) // 16, 2), 0.0
    for steps in (np.arange(-reach, reach + 1), np.linspace(-1, 1, 21)):
        costs = [np.var(target - _shifted(profile, best + step)) for step in steps]
        best += float(steps[np.argmin(costs)])
    return best if min(costs) < np.var(target - profile) / 2 else 0.0


def _bulk(change: np.ndarray) -> float:
    """The size that a third of the lines reach in the typical view."""
    return float(np.median(np.quantile(np.abs(change), 2 / 3, axis=1)))
