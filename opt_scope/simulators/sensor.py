"""The simulated camera chip."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from opt_scope.storage.quantities import Gamma
from opt_scope.text_files import Section

_MANY_PHOTONS = 100  # from here on, shot noise is drawn as Gaussian, which is much faster
_BAD_PIXEL_ERROR = 0.2
_HOT_COUNTS_PER_MS = (20.0, 200.0)
_ZINGER_SHARES = (0.2, 0.5)  # of the range
_DIGITS = (0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717)  # 5 rows of 3

Share = Annotated[float, Field(ge=0, le=1)]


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
    zingers_per_frame: float = Field(0.0, ge=0, le=1000)  # bright blots of a few pixels
    mosaic: tuple[Share, Share, Share, Share] | None = None  # the light that each pixel of a 2 × 2 square passes
    gamma: Gamma = 1.0
    stretched: bool = False  # each frame is scaled to its own range
    stamp: Literal["none", "numbers", "text"] = "none"  # the frame's number, in its first pixels
    signed: Literal["no", "shifted", "relabelled"] = "no"  # frames come as int16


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
        if s.mosaic:
            self._sensitivity *= np.reshape(s.mosaic, (2, 2))[tuple(np.indices(shape) % 2)]
        self._frames_read = 0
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
        for _ in range(self._random.poisson(s.zingers_per_frame) if s.zingers_per_frame else 0):
            row, column = self._random.integers(counts.shape)
            counts[row : row + 3, column : column + 2] += self._random.uniform(*_ZINGER_SHARES) * self.full_scale
        return self._encoded(np.clip(self._framed(counts), 0, self.full_scale))

    def _encoded(self, counts: np.ndarray) -> np.ndarray:
        """What the camera's own processor makes of them."""
        s = self._settings
        self._frames_read += 1
        if s.gamma != 1:
            counts = self.full_scale * (counts / self.full_scale) ** (1 / s.gamma)
        if s.stretched:
            counts = (counts - counts.min()) * (self.full_scale / (np.ptp(counts) or 1))
        frame = np.rint(counts).astype(np.uint16)
        digits = [int(one) for one in f"{self._frames_read:08d}"]
        if s.stamp != "none":
            glyphs = [
                [[_DIGITS[one] >> 3 * row + at & 1 for at in (2, 1, 0)] + [0] for row in range(4, -1, -1)]
                for one in digits
            ]
            stamp = np.hstack(glyphs) * self.full_scale if s.stamp == "text" else np.array([digits])
            part = frame[: stamp.shape[0], : stamp.shape[1]]
            part[:] = stamp[: part.shape[0], : part.shape[1]]
        frame <<= self.empty_bits
        return frame if s.signed == "no" else (frame ^ np.uint16(2**15 * (s.signed == "shifted"))).view(np.int16)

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
