"""The simulated camera chip."""

import numpy as np
from pydantic import Field, NonNegativeFloat

from opt_scope.text_files import Section

_MANY_PHOTONS = 100  # from here on, shot noise is drawn as Gaussian, which is much faster
_BAD_PIXEL_ERROR = 0.2
_HOT_COUNTS_PER_MS = (20.0, 200.0)


class SensorSettings(Section):
    bits: int = Field(16, ge=8, le=16)
    shifted: bool = False  # its bits lie at the top of 16, and the camera says that it has 16
    dark_counts: NonNegativeFloat = 100.0
    read_noise_counts: NonNegativeFloat = 2.0
    counts_per_photon: NonNegativeFloat = 1.0  # 0 turns shot noise off
    dark_spread_counts: NonNegativeFloat = 0.0  # RMS from pixel to pixel
    pixel_spread: float = Field(0.0, ge=0, le=0.2)  # of the sensitivity, RMS from pixel to pixel
    column_spread: float = Field(0.0, ge=0, le=0.2)  # and from column to column
    nonlinearity: float = Field(0.0, ge=-0.4, le=0.4)  # the share of the light that is lost at full scale
    nonlinearity_spread: float = Field(0.0, ge=0, le=0.05)  # RMS from pixel to pixel
    bad_pixels: int = Field(0, ge=0, le=100_000)  # alternately 20 % too bright and too dark
    hot_pixels: int = Field(0, ge=0, le=100_000)
    dead_pixels: int = Field(0, ge=0, le=100_000)
    strays_per_frame: float = Field(0.0, ge=0, le=10_000)  # pixels that read zero or full scale in one frame only


class Sensor:
    def __init__(self, settings: SensorSettings, shape: tuple[int, int], seed: int) -> None:
        self._settings = s = settings
        self._random = np.random.default_rng([seed, 2])
        self.full_scale = 2**settings.bits - 1
        self.empty_bits = 16 - settings.bits if settings.shifted else 0
        self.shape, self.gain, self.binning = shape, 1.0, 1
        self.region_px: tuple[int, int, int, int] | None = None  # x, y, width and height, in binned pixels
        chip = np.random.default_rng([seed, 12])

        def scatter(rms: float, size: tuple[int, ...] = shape) -> np.ndarray:
            return rms * chip.standard_normal(size, np.float32)

        self._dark = s.dark_counts + scatter(s.dark_spread_counts)
        self._sensitivity = 1 + scatter(s.pixel_spread) + scatter(s.column_spread, shape[1:])
        self._loss_per_count = (s.nonlinearity + scatter(s.nonlinearity_spread)) / self.full_scale
        self.bad, self.hot, self.dead = (  # the truth, as flat indices
            chip.integers(self._dark.size, size=count) for count in (s.bad_pixels, s.hot_pixels, s.dead_pixels)
        )
        self._sensitivity.flat[self.bad] = 1 + _BAD_PIXEL_ERROR * (-1) ** np.arange(s.bad_pixels)
        self._sensitivity.flat[self.dead] = 0
        self._hot_counts_per_ms = chip.uniform(*_HOT_COUNTS_PER_MS, s.hot_pixels) * self.full_scale / 65535

    def read(self, light_counts: np.ndarray, exposure_ms: float) -> np.ndarray:
        """A frame, from the mean counts that the light would give."""
        s = self._settings
        counts = np.clip(light_counts * self._sensitivity, 0, 100.0 * self.full_scale)
        counts.flat[self.hot] += self._hot_counts_per_ms * exposure_ms
        variance = counts * s.counts_per_photon
        dim = counts < _MANY_PHOTONS * s.counts_per_photon
        if dim.any():
            counts[dim] = self._random.poisson(counts[dim] / s.counts_per_photon) * s.counts_per_photon
            variance[dim] = 0
        if s.nonlinearity or s.nonlinearity_spread:
            counts = counts * (1 - self._loss_per_count * np.minimum(counts, self.full_scale))
        noise = np.sqrt(variance + s.read_noise_counts**2) * self._random.standard_normal(counts.shape, np.float32)
        counts = self.gain * counts + self._dark + self.gain * noise
        if s.strays_per_frame:
            struck = self._random.integers(counts.size, size=self._random.poisson(s.strays_per_frame))
            counts.flat[struck] = self._random.choice([0, self.full_scale], len(struck))
        return np.clip(np.rint(self._framed(counts)), 0, self.full_scale).astype(np.uint16) << self.empty_bits

    def region(self) -> tuple[int, int, int, int]:
        return self.region_px or (0, 0, self.shape[1] // self.binning, self.shape[0] // self.binning)

    def _framed(self, counts: np.ndarray) -> np.ndarray:
        """A binned pixel holds the sum of its parts, above one dark level."""
        factor, (x, y, width, height) = self.binning, self.region()
        shown = counts[y * factor : (y + height) * factor, x * factor : (x + width) * factor]
        if factor == 1:
            return shown
        summed = shown.reshape(height, factor, width, factor).sum(axis=(1, 3))
        return summed - (factor**2 - 1) * self._settings.dark_counts
