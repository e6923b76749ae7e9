"""How well a stack fits a turning specimen, if one of its axes is taken for the views.

By the Helgason-Ludwig conditions, a row's moment of order n holds no angular harmonic above n: its sum stays the same,
and its centre follows a sinusoid.
"""

from dataclasses import dataclass

import numpy as np

_ORDERS = 3
_ARCS_DEG = np.geomspace(170, 1100, 64)  # from half a turn to three


@dataclass(frozen=True)
class Misfit:
    variance: float  # that is left in a cell, at the arc that fits best
    share: float  # of what changes from view to view. A lamp that changes is allowed for


def misfit(stack: np.ndarray, steps: np.ndarray | None = None) -> Misfit:
    """Of (row, view, column). `steps` places views that are not evenly spaced."""
    steps = np.arange(stack.shape[1]) if steps is None else steps
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, stack.shape[2]), _ORDERS - 1)
    moments = stack @ np.linalg.qr(polynomials)[0]
    left, whole = _unexplained(moments, steps)
    shares = [(left + 1e-300) / (whole + 1e-300)]
    if (levels := stack.mean(axis=(0, 2))).min() > 0:
        steady_left, steady_whole = _unexplained(moments / levels[:, None], steps)
        shares.append((steady_left + 1e-300) / (steady_whole + 1e-300))
    return Misfit(left / stack.size, max(min(shares), 1e-9))


def _unexplained(moments: np.ndarray, steps: np.ndarray) -> tuple[float, float]:
    """The sums of squares that are left of (row, view, order), and that there were."""
    moments = moments - moments.mean(axis=1, keepdims=True)
    turns = np.radians(_ARCS_DEG)[:, None] * steps / max(np.ptp(steps), 1)
    waves = np.stack([wave(n * turns) for n in range(1, _ORDERS) for wave in (np.cos, np.sin)], axis=2)
    waves = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))[0]
    explained = np.zeros(len(_ARCS_DEG))
    for order in range(1, moments.shape[2]):
        explained += np.sum((moments[..., order] @ waves[..., : 2 * order]) ** 2, axis=(1, 2))
    whole = float(np.sum(moments**2))
    return max(whole - float(explained.max()), 0.0), whole
