"""The simulated lamps, and what their light does in the bath."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from opt_scope.text_files import Section

Light = Literal["white", "blue", "green"]  # white shines through the specimen. Blue excites GFP, and green RFP


class IlluminationSettings(Section):
    white_counts_per_ms: NonNegativeFloat = 2400.0
    vignetting: NonNegativeFloat = 0.2  # how much darker a corner is than the brightest spot
    glow_counts_per_ms: NonNegativeFloat = 2.0  # the bath's own fluorescence


class Illumination:
    def __init__(self, settings: IlluminationSettings, shape: tuple[int, int], seed: int) -> None:
        self._settings = settings
        down, across = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
        self._field = (1 - settings.vignetting * ((across - 0.1) ** 2 + (down + 0.1) ** 2) / 2).astype(np.float32)

    def expose(self, light: Light, integrals: np.ndarray, exposure_ms: float, time_s: float) -> np.ndarray:
        """The mean counts that one exposure collects, from the line integrals of the stain that `light` shows."""
        if light == "white":
            return self._settings.white_counts_per_ms * exposure_ms * self._field * np.exp(-integrals)
        return exposure_ms * (integrals + self._settings.glow_counts_per_ms * self._field)
