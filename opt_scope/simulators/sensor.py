"""The simulated camera chip."""

import numpy as np
from pydantic import Field, NonNegativeFloat

from opt_scope.text_files import Section


class SensorSettings(Section):
    bits: int = Field(16, ge=8, le=16)
    dark_counts: NonNegativeFloat = 100.0
    read_noise_counts: NonNegativeFloat = 2.0
    counts_per_photon: NonNegativeFloat = 1.0  # 0 turns shot noise off


class Sensor:
    def __init__(self, settings: SensorSettings, shape: tuple[int, int], seed: int) -> None:
        self._settings = settings
        self._random = np.random.default_rng([seed, 2])
        self.full_scale = 2**settings.bits - 1

    def read(self, light_counts: np.ndarray, exposure_ms: float) -> np.ndarray:
        """A frame, from the mean counts that the light would give."""
        s = self._settings
        counts = np.maximum(light_counts, 0)
        if s.counts_per_photon:
            counts = self._random.poisson(counts / s.counts_per_photon) * s.counts_per_photon
        counts = counts + s.dark_counts + s.read_noise_counts * self._random.standard_normal(counts.shape, np.float32)
        return np.clip(np.rint(counts), 0, self.full_scale).astype(np.uint16)
