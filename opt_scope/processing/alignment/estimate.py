"""What every axis method returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_MOST_POINTS = 200


@dataclass(frozen=True)
class AxisEstimate:
    """An axis with its standard errors. A method that did not measure the roll gives it an infinite one."""

    offset_px: float  # right of the frame's middle, on the middle row
    uncertainty_px: float
    roll_deg: float = 0.0
    roll_uncertainty_deg: float = math.inf
    basis: str = ""  # what was measured, in the operator's words
    plot: dict[str, Any] | None = None
    lean_deg: float = 0.0  # a roll that the method saw, but does not correct


def plot(x_label: str, x: ArrayLike, y_label: str, y: ArrayLike, line: ArrayLike | None = None) -> dict[str, Any]:
    """Points and their fitted line as the report draws them: in order of x, thinned, and safe for JSON."""
    order = np.argsort(np.asarray(x), kind="stable")
    shown = order[:: -(-len(order) // _MOST_POINTS)]

    def listed(values: ArrayLike) -> list[float]:
        return np.broadcast_to(np.asarray(values, dtype=float), order.shape)[shown].round(4).tolist()

    fitted = None if line is None else listed(line)
    return {"x_label": x_label, "y_label": y_label, "x": listed(x), "y": listed(y), "line": fitted}


def peak_position(values: np.ndarray) -> float:
    """The fractional index of the maximum, by a parabola through it and its neighbours."""
    best = int(values.argmax())
    if not 0 < best < len(values) - 1:
        return best
    before, peak, after = values[best - 1 : best + 2]
    return best + float((after - before) / (2 * (2 * peak - before - after)))
