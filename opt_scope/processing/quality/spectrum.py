"""What the spectrum of a few views foretells of their volume: its noise, its streaks and its sharpness."""

import numpy as np
from scipy import fft

from opt_scope.compiled import parallel_map
from opt_scope.processing.detail import band, noise_variance
from opt_scope.processing.fit.rule import STANDARD_ERRORS
from opt_scope.processing.reconstruction.directions import WIDEST_GAP, fold
from opt_scope.processing.reconstruction.filters import filter_response
from opt_scope.processing.settings import Filter
from opt_scope.storage.frames import ALL_ROWS, Frames

_VIEWS, _MOST_ROWS = 8, 256  # budgets
_BLURS_PX = (0.7, 5.6)  # three octaves apart, since a point out of focus is a disc with a fairly sharp rim


class Spectrum:
    """Errors are those of the volume's detail, relative to that detail."""

    def __init__(self, frames: Frames, rows: slice = ALL_ROWS, filter: Filter = "ramp") -> None:
        count, height, self._width = frames.shape
        start, stop, _ = rows.indices(height)
        spare = max(stop - start - _MOST_ROWS, 0)
        rows = slice(start + spare // 2, stop - (spare + 1) // 2)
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

    def noise_error(self, views: float, signal_share: float | None = None) -> float:
        """For so many views of equal weight. `signal_share` is that of a view's detail, if that is known otherwise."""
        in_a_view = self._noise * np.sum(self._weights)
        signal = self._signal if signal_share is None else in_a_view * signal_share / (1 - signal_share)
        chord = np.pi / 4 * self._width
        return _share(self._noise * np.sum(self._weights * self._across) * chord * np.pi / views / (signal or 1e-30))

    def streak_errors(self, angles_deg: np.ndarray) -> tuple[float, float]:
        """From the usual step between the views, and what wider gaps add.

        Streaks begin where over half a period lies between two views at the rim. A wider gap loses its share outright.
        """
        angles = np.array([one.angle_rad for one in fold(angles_deg, self._width / 2)])
        gaps = np.diff(angles, append=angles[0] + np.pi)[:, None]
        usual = np.minimum(gaps, min(2 * np.quantile(gaps, 0.75), WIDEST_GAP * np.pi / len(angles)))
        periods = self._across * self._width / 2  # in a radian at the rim
        streaked = usual * np.maximum(usual * periods - 0.5, 0) / np.sqrt(2)
        lost = gaps * (1 - np.exp(-(((gaps - usual) * periods) ** 2)))
        by_frequency = np.maximum(np.sum(self._weights * self._power, axis=0), 0)
        by_frequency /= np.pi * max(by_frequency.sum(), 1e-30)
        return _share(streaked.sum(axis=0) @ by_frequency), float(np.sqrt(lost.sum(axis=0) @ by_frequency))

    def sharpness(self) -> float:
        """The slopes at about a pixel against those at about eight. A sharp view gives 0.8 or more.

        Whatever fine detail the noise may hide is counted in, so that a dim view never seems blurred.
        """
        floor = float(self._power[self._squared >= 0.5 * self._squared.max()].mean())  # the window favours the middle
        hidden = (0.02 + STANDARD_ERRORS / np.sqrt(self._power.size)) * (self._noise + floor)
        # In a small frame, broader slopes would be those of the specimen as a whole.
        sigmas_px = (_BLURS_PX[0], np.clip(self._width / 16, 2 * _BLURS_PX[0], _BLURS_PX[1]))
        blurs = (np.exp(-2 * np.pi**2 * sigma**2 * self._squared) for sigma in sigmas_px)
        fine, broad = ((np.sin(2 * np.pi * self._across) * (blur - blur**4)) ** 2 for blur in blurs)
        most, base = np.sum(fine * (self._power - floor + hidden)), np.sum(broad * (self._power - floor))
        return float(np.sqrt(max(most, 0) / base)) if base > 0 else 1.0


def _share(artefact_over_signal: float) -> float:
    return float(np.sqrt(artefact_over_signal / (1 + artefact_over_signal)))
