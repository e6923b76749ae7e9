"""The detail by which a volume is judged: what lies between blurs of 0.7 and 4 pixels."""

import functools

import numpy as np
from scipy import fft, ndimage

from opt_scope.robust import cells

_FINEST_PX, _COARSEST_PX = 0.7, 4.0
_FRINGE_PX = 6
_PATCH_PX = 16


def band(squared_cycles: np.ndarray) -> np.ndarray:
    """The share of each spatial frequency that counts as detail."""
    exponent = -2 * np.pi**2 * squared_cycles
    return np.exp(_FINEST_PX**2 * exponent) - np.exp(_COARSEST_PX**2 * exponent)


def detail_of(images: np.ndarray) -> np.ndarray:
    """Projections (..., row, column), filtered so that their energy is that of the detail that they give a volume."""
    rows, columns = images.shape[-2:]
    shape, response = _response(rows, columns)
    fringe = [(_FRINGE_PX, whole - size - _FRINGE_PX) for whole, size in zip(shape, (rows, columns), strict=True)]
    spectra = fft.rfft2(np.pad(images, [(0, 0)] * (images.ndim - 2) + fringe, "edge"))
    spectra *= response
    return fft.irfft2(spectra, shape, overwrite_x=True)[
        ..., _FRINGE_PX : _FRINGE_PX + rows, _FRINGE_PX : _FRINGE_PX + columns
    ]


def noise_gain(rows: int, columns: int) -> float:
    """The variance that `detail_of` leaves of white noise."""
    shape, response = _response(rows, columns)
    taps = fft.irfft2(response, shape)
    return float(np.sum((taps if rows > 3 else taps.sum(axis=0)) ** 2))


def noise_variance(images: np.ndarray) -> np.ndarray:
    """Of a pixel in each image, from the finest checks, which no lens passes. It is a mean over bright and dim.

    Each small patch counts by its mean magnitude, to which a sharp edge or a spike adds far less than to its power.
    """
    checks = np.diff(images, 2, axis=-1)
    if images.shape[-2] > 3:
        checks, gain = np.diff(checks, 2, axis=-2), 36
    else:
        down = min(images.shape[-2] - 1, 1)
        checks, gain = np.diff(np.diff(checks, 2, axis=-1), down, axis=-2), 70 * (1 + down)
    patches = cells(np.abs(checks), *(max(size // _PATCH_PX, 1) for size in checks.shape[-2:]))
    return np.pi / 2 * np.mean(np.square(patches), axis=(-2, -1), dtype=float) / gain


def richest_rows(stack: np.ndarray, count: int, margin: int = 0) -> slice:
    """So many rows that hold the most detail, at least `margin` from the ends."""
    margin = min(margin, (stack.shape[1] - 1) // 3)
    sample = ndimage.gaussian_filter1d(stack[:: len(stack) // 12 + 1, margin : stack.shape[1] - margin], 1.0, order=1)
    count = min(count, sample.shape[1])
    top = margin + int(np.convolve(np.square(sample, dtype=float).sum(axis=(0, 2)), np.ones(count), "valid").argmax())
    return slice(top, top + count)


def reach_px(stack: np.ndarray, offset_px: float = 0.0) -> float:
    """The distance within which nearly all the detail stays, from an axis that is `offset_px` off the middle."""
    width = stack.shape[2]
    slopes = np.gradient(stack[:: len(stack) // 32 + 1].mean(axis=1), axis=1) if width > 1 else stack[0]
    energy, away = np.square(slopes).sum(axis=0), np.abs(np.arange(width) - (width - 1) / 2 - offset_px)
    order = np.argsort(away)
    inside = np.cumsum(np.maximum(energy - energy.min(), 0)[order])
    return max(float(away[order][np.searchsorted(inside, 0.998 * inside[-1])]), width / 8)


@functools.lru_cache(8)
def _response(rows: int, columns: int) -> tuple[tuple[int, int], np.ndarray]:
    shape = (fft.next_fast_len(rows + 2 * _FRINGE_PX), fft.next_fast_len(columns + 2 * _FRINGE_PX, real=True))
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    return shape, (band(down**2 + across**2) * np.sqrt(across + 0.005)).astype(np.float32)


def detail_of_slices(slices: np.ndarray) -> np.ndarray:
    """Slices (..., y, x), with only their detail."""
    rows, columns = slices.shape[-2:]
    response = band(fft.fftfreq(rows)[:, None] ** 2 + fft.rfftfreq(columns) ** 2).astype(np.float32)
    return fft.irfft2(fft.rfft2(slices) * response, (rows, columns))
