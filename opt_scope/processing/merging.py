"""One view from several frames: of different exposures, or of different focal planes."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_LINEAR = 0.9  # of a sensor's range. Many respond less to the light above that
_BANDS = 4  # octaves of detail. What is broader than 16 pixels looks alike in every plane
_WINDOW = 7  # pixels of a band, over which its sharpness is measured


def merge_exposures(
    frames: np.ndarray, darks: np.ndarray, exposures_ms: Sequence[float], full_scale: float
) -> np.ndarray:
    """The first and shortest exposure, with the noise of the longest that each pixel bears.

    `frames` and `darks` are (exposure, row, column). A pixel's counts per ms are the least-squares slope through its
    unsaturated readings. One that saturates even in the first frame stays as it is there.
    """
    counts, weights = np.zeros((2, *frames.shape[1:]), np.float32)
    is_linear = np.ones(frames.shape[1:], bool)
    for frame, dark, exposure_ms in zip(frames, darks, exposures_ms, strict=True):
        is_linear &= frame < _LINEAR * full_scale
        times_longer = np.float32(exposure_ms / exposures_ms[0])
        counts += is_linear * times_longer * (frame - dark)
        weights += is_linear * times_longer**2
    return np.where(weights > 0, darks[0] + counts / np.maximum(weights, 1), frames[0]).astype(np.float32)


def merge_planes(frames: np.ndarray, full_scale: float) -> np.ndarray:
    """Each detail from the planes in which it is sharpest, for (plane, row, column).

    It fuses the planes' Laplacian pyramids. The weights add up to one, and the coarsest level is the planes' mean, so
    the view keeps the specimen's total brightness, and the camera's dark level and fixed pattern.
    """
    merged = _fused(frames.astype(np.float32), _BANDS)
    merged[(frames >= full_scale).any(axis=0)] = full_scale
    return np.minimum(merged, np.float32(full_scale))


def _fused(planes: np.ndarray, bands: int) -> np.ndarray:
    if not bands or min(planes.shape[1:]) < 2:
        return planes.mean(axis=0)
    coarse = _blurred(planes)[:, ::2, ::2]
    details = planes - _enlarged(coarse, planes.shape[1:])
    energy = ndimage.uniform_filter(details**2, (1, _WINDOW, _WINDOW))
    # All planes have about the same noise, so the least energy is no sign of detail.
    weights = (np.maximum(energy - energy.min(axis=0), 0) / (np.abs(energy).max(axis=0) + 1e-30)) ** 2 + 1e-12
    sharpest = np.sum(weights * details, axis=0) / weights.sum(axis=0)
    return sharpest + _enlarged(_fused(coarse, bands - 1)[None], planes.shape[1:])[0]


def _blurred(planes: np.ndarray) -> np.ndarray:
    taps = np.array([1, 4, 6, 4, 1]) / 16
    return ndimage.correlate1d(ndimage.correlate1d(planes, taps, 1, mode="mirror"), taps, 2, mode="mirror")


def _enlarged(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.zeros((len(coarse), *shape), np.float32)
    spread[:, ::2, ::2] = 4 * coarse
    return _blurred(spread)
