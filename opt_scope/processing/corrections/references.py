"""From camera counts to line integrals, with a dark and a flat or background."""

import numpy as np

from opt_scope.storage.channel import Mode

_LEAST_TRANSMISSION = 1e-4


def line_integrals(frame: np.ndarray, mode: Mode, dark: np.ndarray | float, empty: np.ndarray | float) -> np.ndarray:
    """One frame as float32. `empty` is the flat or the background, with the dark level in it."""
    if mode != "brightfield":
        return np.subtract(frame, empty, dtype=np.float32)
    light = np.subtract(frame, dark, dtype=np.float32)
    light /= np.maximum(np.subtract(empty, dark, dtype=np.float32), np.float32(1e-12))
    return -np.log(np.maximum(light, _LEAST_TRANSMISSION))
