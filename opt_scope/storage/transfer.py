"""A camera's transfer curve, by which its readings are not in proportion to the light."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Transfer:
    """Light is ((reading + offset) / (1 + offset)) ** gamma, with both from 0 to 1.

    The standards' curves have an offset, and near black they follow their tangent through zero.
    """

    gamma: float
    offset: float = 0.0

    @property
    def overall_gamma(self) -> float:
        """Of the plain power that gives the same light at half the range."""
        return float(-np.log2(self.light(np.array(0.5))))

    def light(self, readings: np.ndarray) -> np.ndarray:
        """A reading below zero gives as much light below zero, so that noise keeps its mean."""
        knee = self.offset / (self.gamma - 1) if self.offset else 1e-9
        on_curve = np.maximum(np.abs(readings), knee)
        return readings / on_curve * ((on_curve + self.offset) / (1 + self.offset)) ** self.gamma


LINEAR = Transfer(1.0)
SRGB = Transfer(2.4, 0.055)  # IEC 61966-2-1
BT709 = Transfer(1 / 0.45, 0.099)  # ITU-R BT.709, which BT.601 and BT.2020 share
