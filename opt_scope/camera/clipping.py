"""Where a camera's counts end, and how many of its pixels may reach that."""

import math

MOST_SATURATED = 0.001  # of the pixels of a view
_CLIPPING_COUNTS = {2.0**bits - 1 for bits in (10, 12, 14, 16)} | {4095.0 * 16, 16383.0 * 4}


def clipping_count(brightest: float, full_scale: float | None) -> float:
    """The stated full scale, or the brightest reading if a usual bit depth ends there. Infinite if neither is known."""
    return min(full_scale or math.inf, brightest if brightest in _CLIPPING_COUNTS else math.inf)
