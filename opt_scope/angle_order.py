"""The angles of a scan's views, in the order in which they are taken."""

import math
from collections.abc import Sequence

import numpy as np

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_FIRST_PASS = 9  # views
_GROWTH = 4 / 3  # of the views, from the end of one pass to the end of the next


def planned_angles_deg(angles: str | Sequence[float], views: int, range_deg: float) -> np.ndarray:
    """`angles` is a list, "even", "golden" or "passes"."""
    if not isinstance(angles, str):
        return np.array(angles, dtype=float)
    steps = np.arange(views)
    if angles == "even":
        return steps * range_deg / views
    if angles == "golden":
        return steps * ((3 - 5**0.5) / 2) % 1 * range_deg
    # Opposed views share a direction, so on a whole turn it is the half turn that is divided in the golden ratio.
    step_deg = (180 if range_deg == 360 else range_deg) / _GOLDEN_RATIO
    passes = np.split(steps * step_deg % range_deg, pass_ends(views)[:-1])
    return np.concatenate([np.sort(one) for one in passes])


def pass_ends(views: int) -> list[int]:
    """How many views there are after each pass. A pass takes the next golden angles in one turn of the stage.

    The stage so turns far less than it would from one golden angle to the next. A pass adds only a third to the
    views, so they are nearly even in the middle of one too.
    """
    ends = [min(_FIRST_PASS, views)]
    while ends[-1] < views:
        ends.append(min(math.ceil(ends[-1] * _GROWTH), views))
    return ends
