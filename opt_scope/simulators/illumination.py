"""The simulated lamps, and what their light does in the bath."""

from collections import defaultdict
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from opt_scope.text_files import Section

Light = Literal["white", "blue", "green"]  # white shines through the specimen. Blue excites GFP, and green RFP


class IlluminationSettings(Section):
    white_counts_per_ms: NonNegativeFloat = 2400.0
    vignetting: NonNegativeFloat = 0.2  # how much darker a corner is than the brightest spot
    glow_counts_per_ms: NonNegativeFloat = 2.0  # the bath's own fluorescence
    flicker: float = Field(0.0, ge=0, le=0.5)  # of the blue and green lamps, RMS from frame to frame
    white_flicker: float = Field(0.0, ge=0, le=0.5)
    white_drift_per_min: float = Field(0.0, ge=-1, le=1)  # -0.1 dims the white lamp by about a tenth each minute
    half_life_s: PositiveFloat | None = None  # the exposure in which a label bleaches to half
    field_stop: PositiveFloat | None = None  # the lit circle's diameter, over the frame's width
    bands: float = Field(0.0, ge=0, le=0.9)  # by how much a pulsed lamp brightens and dims the rows in turn
    band_rows: float = Field(11.0, ge=2)  # from one band to the next


class Illumination:
    def __init__(self, settings: IlluminationSettings, shape: tuple[int, int], seed: int) -> None:
        self._settings = settings
        self._random = np.random.default_rng([seed, 11])
        self._exposed_s: dict[Light, float] = defaultdict(float)
        self.power: dict[Light, float] = defaultdict(lambda: 1.0)  # against the brightness in the settings
        down, across = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
        self._field = (1 - settings.vignetting * ((across - 0.1) ** 2 + (down + 0.1) ** 2) / 2).astype(np.float32)
        rows, columns = (np.arange(size) - (size - 1) / 2 for size in shape)
        radius_px = (settings.field_stop or np.inf) * shape[1] / 2
        self._passed = np.clip((radius_px - np.hypot(rows[:, None], columns)) / 2, 0, 1).astype(np.float32)
        self.last_gain = 1.0  # the truth: how bright the specimen was in the last exposure, against a steady bench

    def expose(self, light: Light, integrals: np.ndarray, exposure_ms: float, time_s: float) -> np.ndarray:
        """The mean counts that one exposure collects, from the line integrals of the stain that `light` shows."""
        s, counts = self._settings, self._whole(light, integrals, exposure_ms, time_s)
        if s.bands:
            phases = 2 * np.pi * (np.arange(len(counts)) / s.band_rows + self._random.uniform())
            counts = counts * (1 + s.bands * np.tanh(3 * np.sin(phases)))[:, None]
        return counts * self._passed if s.field_stop else counts

    def _whole(self, light: Light, integrals: np.ndarray, exposure_ms: float, time_s: float) -> np.ndarray:
        s = self._settings
        lamp = max(1 + (s.white_flicker if light == "white" else s.flicker) * self._random.standard_normal(), 0.0)
        lamp *= self.power[light]
        if light == "white":
            self.last_gain = lamp * float(np.exp(np.clip(s.white_drift_per_min * time_s / 60, -10, 10)))
            return self.last_gain * s.white_counts_per_ms * exposure_ms * self._field * np.exp(-integrals)
        unbleached = 0.5 ** (self._exposed_s[light] / s.half_life_s) if s.half_life_s else 1.0
        if integrals.any():
            self._exposed_s[light] += self.power[light] * exposure_ms / 1000
        self.last_gain = lamp * unbleached
        return lamp * exposure_ms * (unbleached * integrals + s.glow_counts_per_ms * self._field)
