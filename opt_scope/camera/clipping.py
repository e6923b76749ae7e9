"""Where a camera's counts end, and how many of its pixels may reach that."""

MOST_SATURATED = 0.001  # of the pixels of a view
CLIPPING_COUNTS = {2.0**bits - 1 for bits in (10, 12, 14, 16)} | {4095.0 * 16, 16383.0 * 4}
