"""What the spectrum of a few views foretells of their volume: its noise, its streaks and its sharpness."""

import numpy as np
from scipy import fft

from opt_scope.compiled import parallel_map
from opt_scope.processing.detail import band, noise_variance
from opt_scope.processing.reconstruction.directions import fold
from opt_scope.processing.reconstruction.filters import filter_response
from opt_scope.processing.settings import Filter
from opt_scope.storage.frames import Frames

_VIEWS = 8
_MOST_ROWS = 256


class Spectrum:
    """Errors are those of the volume's detail, relative to that detail."""

    def __init__(self, frames: Frames, rows: slice, filter: Filter = "ramp") -> None:
        count, _, self._width = frames.shape
        rows = slice(rows.start, min(rows.stop, rows.start + _MOST_ROWS))
        numbers = np.unique(np.linspace(0, count, _VIEWS, endpoint=False).astype(int)).tolist()
        sample = np.array(parallel_map(lambda view: frames.read(view, rows), numbers))
        height = sample.shape[1]
        self._across = across = fft.rfftfreq(self._width)[1:]
        self._squared = fft.fftfreq(height)[:, None] ** 2 + across**2
        # Differences across the frame let no strong, broad feature leak into the rest.
        window = np.outer(np.hanning(height + 2)[1:-1] ** 0.5, np.hanning(self._width + 2)[1:-1] ** 0.25)
        spectra = fft.rfft2(np.diff(sample, prepend=sample[..., :1]) * window.astype(np.float32), workers=-1)[..., 1:]
        power = np.mean(np.abs(spectra) ** 2, axis=0) / np.sum(window**2) / (2 * np.sin(np.pi * across)) ** 2
        self._noise = float(noise_variance(sample).mean())
        self._power = power - self._noise
        ramp, filtered = (filter_response(self._width, name)[1 : len(across) + 1] for name in ("ramp", filter))
        self._weights = (band(self._squared) * np.sinc(across) ** 2 * filtered / ramp) ** 2 * across
        self._signal = max(float(np.sum(self._weights * self._power)), 1e-30)

    def noise_error(self, view_weights: np.ndarray) -> float:
        """`view_weights` are the parts of the half turn that the views stand for."""
        chord = np.pi / 4 * self._width
        ratio = (
            self._noise * np.sum(self._weights * self._across) * chord * np.sum(view_weights**2) / np.pi / self._signal
        )
        return float(np.sqrt(ratio / (1 + ratio)))

    def streak_error(self, angles_deg: np.ndarray) -> float:
        """Streaks begin where the views are further apart than the detail, and a wide gap loses its share outright."""
        angles = np.array([one.angle_rad for one in fold(angles_deg, self._width / 2)])
        gaps = np.diff(angles, append=angles[0] + np.pi)[:, None]
        crowding = gaps * self._across * self._width / 2  # how many periods lie between two views at the rim
        streaked = (
            np.minimum(gaps, 6 * np.pi / len(angles))
            * np.maximum(np.minimum(crowding, 6 * crowding.mean(axis=0)) - 0.5, 0)
            * 0.7
        )
        lost = gaps * (1 - np.exp(-(np.maximum(crowding - crowding.mean(axis=0), 0) ** 2))) * 1.2
        by_frequency = np.maximum(np.sum(self._weights * self._power, axis=0), 0)
        ratio = np.sum(streaked + lost, axis=0) / np.pi @ by_frequency / max(by_frequency.sum(), 1e-30)
        return float(np.sqrt(ratio / (1 + ratio)))

    def sharpness(self) -> float:
        """The slopes at about a pixel against those at about eight. A sharp view gives 0.8 or more.

        The two lie far apart, since a point out of focus is a disc with a fairly sharp rim. Whatever fine detail the
        noise may hide is counted in, so that a dim view never seems blurred.
        """
        floor = float(self._power[self._squared >= 0.5 * self._squared.max()].mean())  # the window favours the middle
        hidden = (0.02 + 3 / np.sqrt(self._power.size)) * (self._noise + floor)
        blurs = (np.exp(-2 * np.pi**2 * sigma**2 * self._squared) for sigma in (0.7, 5.6))
        fine, broad = ((np.sin(2 * np.pi * self._across) * (blur - blur**4)) ** 2 for blur in blurs)
        most, base = np.sum(fine * (self._power - floor + hidden)), np.sum(broad * (self._power - floor))
        return float(np.sqrt(max(most, 0) / base)) if base > 0 else 1.0
