"""The ramp filter and its windows."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import fft

Filter = Literal["ramp", "shepp-logan", "cosine", "hamming", "hann"]

# Each takes the frequency in cycles per pixel.
_WINDOWS: dict[Filter, Callable[[np.ndarray], np.ndarray]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(2 * np.pi * f),
}


def filter_response(length: int, name: Filter) -> np.ndarray:
    """The filter at the frequencies `fftfreq(length)`.

    The ramp is the transform of its sampled kernel (Kak and Slaney 1988, chapter 3). A plain |f| would lose the mean
    and lower every value of the slice.
    """
    distance = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(distance % 2 == 1, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0.0)
    taps[0] = 0.25
    return (fft.fft(taps).real * _WINDOWS[name](fft.fftfreq(length))).astype(np.float32)
