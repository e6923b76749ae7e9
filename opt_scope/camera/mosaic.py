"""A colour sensor's raw Bayer mosaic."""

from typing import Literal

import numpy as np
from scipy import ndimage

from opt_scope.camera.mask import like
from opt_scope.robust import spread

Pattern = Literal["RGGB", "BGGR", "GRBG", "GBRG"]  # the first two pixels of the first two rows

MOSAIC_REACH_PX = 3  # of its interpolation
_SMALLEST_PX = 16
_MOST_BLOCKS = 2**13  # of a frame, a budget
_FEWEST_BLOCKS = 8  # lit ones in a frame. Fewer may be hot pixels
_FAINTEST = 0.02  # of the light. A grey sensor's pixels differ by less
_SURE = 6.0  # standard errors
# Third differences keep what alternates from pixel to pixel, and little of a picture.
_SMOOTH, _ALTERNATING = np.array([1, 3, 3, 1]) / 8, np.array([1, -3, 3, -1]) / 8
# Cubic interpolation halfway between samples. Green lies on a lattice that is turned by 45°.
_CUBIC = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 16


def find_mosaic(frames: np.ndarray) -> Pattern | None:
    """From a few views. They show where the greens are. Red is taken to lie in the first row, as it usually does."""
    if min(frames.shape[1:]) < _SMALLEST_PX:
        return None
    step = 4 * round(max((frames[0].size / 16 / _MOST_BLOCKS) ** 0.5, 1))
    blocks = np.lib.stride_tricks.sliding_window_view(frames, (4, 4), (1, 2))[:, ::step, ::step].reshape(-1, 16)
    if frames.dtype.kind == "f":
        blocks = np.nan_to_num(blocks, posinf=0, neginf=0)
    light = _filtered(blocks, _SMOOTH, _SMOOTH)
    # The brightest blocks may all belong to a stamp, and all but the brightest to the empty bath.
    return _pattern_in(blocks, light, len(frames), 99.5) or _pattern_in(blocks, light, len(frames), 90)


def _filtered(blocks: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    return np.einsum("bp,p->b", blocks, np.kron(down, across))


def _pattern_in(blocks: np.ndarray, light: np.ndarray, views: int, percentile: float) -> Pattern | None:
    """In those blocks of 4 × 4 pixels that have a good part of the light at this percentile."""
    darkest, brightest = np.percentile(light, [1, percentile])
    lit = light > darkest + (brightest - darkest) / 4
    lit[lit] = np.any(blocks[lit] != blocks[lit, :1], axis=1)
    if lit.sum() < _FEWEST_BLOCKS * views:
        return None
    ways = ((_ALTERNATING, _SMOOTH), (_SMOOTH, _ALTERNATING), (_ALTERNATING, _ALTERNATING))
    shares = np.array([_filtered(blocks[lit], across, down) for across, down in ways]) / (np.abs(light[lit]) + 1e-30)
    across, down, _ = found = np.median(shares, axis=1)
    doubts = np.array([spread(one) for one in shares]) / (lit.sum() / views) ** 0.5  # uneven pixels recur
    least = _FAINTEST * min((brightest - darkest) / (abs(brightest) + 1e-30), 1)
    if not np.any(np.abs(found) > np.maximum(least, _SURE * doubts)):
        return None
    # The two greens read alike. Odd and even rows or columns with gains of their own have no such pair.
    greens_apart = {"RGGB": abs(across - down), "GRBG": abs(across + down)}
    if min(greens_apart.values()) > max(np.abs(found)) / 4:
        return None
    return "RGGB" if greens_apart["RGGB"] <= greens_apart["GRBG"] else "GRBG"


def colour_of(frame: np.ndarray, pattern: Pattern, sample: int | None) -> np.ndarray:
    """Red, green or blue by its number, or else all the light: green counts twice, as it does on the sensor."""
    if sample is not None:
        picture = _interpolated(frame, pattern, "RGB"[sample])
    else:
        red, green, blue = (_interpolated(frame, pattern, letter) for letter in "RGB")
        picture = (red + 2 * green + blue) / 4
    return like(frame, np.clip(picture, np.nanmin(frame), np.nanmax(frame)))


def _interpolated(frame: np.ndarray, pattern: Pattern, letter: str) -> np.ndarray:
    samples = np.zeros(frame.shape, np.float32)
    for place in (place for place, one in enumerate(pattern) if one == letter):
        samples[place // 2 :: 2, place % 2 :: 2] = frame[place // 2 :: 2, place % 2 :: 2]
    if letter != "G":
        return ndimage.correlate1d(ndimage.correlate1d(samples, _CUBIC, 0, mode="mirror"), _CUBIC, 1, mode="mirror")
    return ndimage.correlate(samples, _turned_cubic(), mode="mirror")


def _turned_cubic() -> np.ndarray:
    kernel = np.zeros((7, 7), np.float32)
    kernel[3, 3] = 1
    for one in (-3, -1, 1, 3):
        for other in (-3, -1, 1, 3):
            kernel[3 + (one + other) // 2, 3 + (one - other) // 2] = _CUBIC[3 + one] * _CUBIC[3 + other]
    return kernel
