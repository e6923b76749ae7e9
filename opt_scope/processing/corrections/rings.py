"""Rings: what is left of the camera's unevenness after the references and the calibration.

A pixel's error stays in place while the specimen turns. So does the picture of a tube on the axis, but that shows on
both sides of the axis alike, and a pixel's error does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.corrections.conversion import Conversion
from opt_scope.processing.corrections.results import Pattern
from opt_scope.processing.corrections.robust import spread

SECTORS = 7  # of the turn. A part of the specimen lingers on a pixel in one or two of them
NARROWEST_PX = 24

_MEDIAN_PX = 7
_SMOOTH_PX = 2.0
_BLOCK_ROWS = 64
_PEDESTAL = 0.02  # of the contrast
_REAL_SIGMAS = 3.0
_SURE_SIGMAS = 1.0
_SPARED_PX = 4
_DEAD = 0.5


@dataclass(frozen=True)
class Scale:
    """In fluorescence, a pixel's error is a share of its light plus a pedestal. Otherwise it adds to the value."""

    unit: float
    pedestal: float = 0.0

    @classmethod
    def of(cls, conversion: Conversion, contrast: float, noise: float) -> "Scale":
        if conversion.mode == "fluorescence":
            return cls(1.0, max(_PEDESTAL * contrast, 5 * noise) or 1.0)
        return cls(contrast or 1.0 if conversion.mode == "linear" else 1.0)


def fine_detail(mean: np.ndarray, scale: Scale) -> np.ndarray:
    """What stands out along the rows of a sector's mean view, as float16 to save memory."""
    detail = np.empty(mean.shape, np.float16)
    for rows in _blocks(len(mean)):
        block = np.log1p(np.maximum(mean[rows] / scale.pedestal, -0.9)) if scale.pedestal else mean[rows] / scale.unit
        detail[rows] = np.clip(block - _smoothed(block), -100, 100)
    return detail


def shared_pattern(details: Sequence[np.ndarray], scale: Scale) -> Pattern:
    detail, doubt = np.empty((2, *details[0].shape), np.float32)
    for rows in _blocks(len(detail)):
        ranked = np.sort(np.stack([one[rows] for one in details], axis=-1, dtype=np.float32)) * scale.unit
        detail[rows] = ranked[..., 2:-2].mean(axis=-1)
        doubt[rows] = 0.3 * (ranked[..., -2] - ranked[..., 1])
    return Pattern(detail, doubt, scale.pedestal)


def pixel_errors(pattern: Pattern, geometry: Geometry) -> np.ndarray:
    """The part of the pattern that is the camera's."""
    detail = pattern.detail
    opposite = _mirrored(detail, geometry)
    errors = np.empty_like(detail)
    for rows in _blocks(len(detail)):
        errors[rows] = _camera_part(detail[rows], opposite[rows], pattern.doubt[rows])
    return errors


def _camera_part(detail: np.ndarray, opposite: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Where the two sides differ, they show how uneven the camera is. Detail well beyond that on both is real."""
    unevenness = spread(detail - opposite) / 2**0.5
    doubt = ndimage.uniform_filter1d(doubt, 3)
    shared = np.where(detail * opposite > 0, np.minimum(np.abs(detail), np.abs(opposite)), 0)
    size = np.abs(detail)
    real = (shared > _REAL_SIGMAS * unevenness) & (shared > 0.2 * size)
    real = ndimage.maximum_filter1d(real, 2 * _SPARED_PX + 1)
    proven = 1 - (_SURE_SIGMAS * doubt) ** 2 / np.maximum(np.maximum(size, unevenness) ** 2, 1e-30)
    return np.where(real, 0, detail * np.maximum(proven, 0))


def without_errors(conversion: Conversion, errors: np.ndarray, pedestal: float) -> Conversion:
    if conversion.mode == "linear":
        return replace(conversion, dark=conversion.dark + errors)
    factor = np.where(np.abs(errors) < _DEAD, np.exp(-errors), np.float32(np.nan))
    if conversion.mode == "brightfield":
        return replace(conversion, scale=conversion.scale / factor)
    scale = conversion.scale * factor
    dark = conversion.dark + pedestal * (1 - factor) / scale
    return replace(conversion, dark=dark, scale=scale, glow=conversion.glow * factor)


def _smoothed(block: np.ndarray) -> np.ndarray:
    """A median takes out strong stripes. Two Gaussians then take out the weak ones, and keep slopes and curves."""
    reach = int(8 * _SMOOTH_PX)
    padded = np.pad(block, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    median = ndimage.median_filter(padded.ravel(), _MEDIAN_PX).reshape(padded.shape)  # far faster in one dimension
    once = ndimage.gaussian_filter1d(median, _SMOOTH_PX, truncate=3)
    return (2 * once - ndimage.gaussian_filter1d(once, _SMOOTH_PX, truncate=3))[:, reach:-reach]


def _mirrored(image: np.ndarray, geometry: Geometry) -> np.ndarray:
    """The reflection in the axis, and zero where that lies outside the frame."""
    roll = np.radians(np.median(geometry.roll_deg))
    across = np.array([-np.sin(roll), np.cos(roll)])
    on_axis = (np.array(image.shape) - 1) / 2 + [np.mean(geometry.dv_px), np.mean(geometry.du_px)]
    matrix = np.eye(2) - 2 * np.outer(across, across)
    return ndimage.affine_transform(image, matrix, on_axis - matrix @ on_axis, order=1, mode="nearest")


def _blocks(height: int) -> list[slice]:
    return [slice(top, top + _BLOCK_ROWS) for top in range(0, height, _BLOCK_ROWS)]
