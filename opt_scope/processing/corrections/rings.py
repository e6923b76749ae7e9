"""Rings: what is left of the camera's unevenness after the references and the calibration.

A pixel's error stays in place while the specimen turns. So does the picture of a tube on the axis, but that shows on
both sides of the axis alike, and a pixel's error does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.conversion import Conversion
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.robust import spread

SECTORS = 7  # of the turn. A part of the specimen lingers on a pixel in one or two of them
NARROWEST_PX = 24

_MEDIAN_PX = 5
_SMOOTH_PX = 1.7
_BLOCK_ROWS = 64
_PEDESTAL = 0.02  # of the contrast
_PEDESTAL_SIGMAS = 40  # the light at which a camera's uneven gain outgrows its uneven offset
# For many weak errors, and for a strong one alone: the rows and columns over which power is pooled, the allowance for
# chance between the two sides, and the standard errors by which the sectors must agree.
_WINDOWS = (((9, 9), 3.0, 1.0), ((1, 3), 1.3, 3.0))
_ALIASING = 0.1  # the two sides of a sharp wall fall differently on the pixels, and differ by this share of its power
_DEAD = 0.5
_UNRELIABLE = 0.05  # in fluorescence it is not known whether the gain or the offset errs, so a large error is bridged


@dataclass(frozen=True)
class RingScale:
    """In fluorescence, a pixel's error is a share of its light plus a pedestal. Otherwise it adds to the value."""

    unit: float
    pedestal: float = 0.0

    @classmethod
    def of(cls, conversion: Conversion, contrast: float, noise: float) -> "RingScale":
        if conversion.mode == "fluorescence":
            return cls(1.0, max(_PEDESTAL * contrast, _PEDESTAL_SIGMAS * noise) or 1.0)
        return cls(contrast or 1.0 if conversion.mode == "linear" else 1.0)


@dataclass(eq=False)
class Pattern(Record):
    """The fine detail that stays in place while the specimen turns: the camera's, or that of a centred tube."""

    detail: np.ndarray  # float16 (row, column): line integrals over the unit, or log(line integral + pedestal)
    uncertainty: np.ndarray  # its standard error
    change: np.ndarray  # from the first sector to the last
    scale: RingScale
    rings_percent: float | None = None


def remove_rings(views: Projections, context: Context) -> Projections:
    """It comes after alignment, since the axis tells a ring from the specimen."""
    if not (pattern := views.record(Pattern)):
        return views
    errors, converted = _pixel_errors(pattern, views.geometry), views.converted
    size = float(errors.std()) / (pattern.scale.unit if views.mode == "linear" else 1.0)
    if errors.any():
        converted = replace(converted, conversion=_without_errors(converted.conversion, errors, pattern.scale.pedestal))
    # Binning has averaged fine rings away.
    coarse = (
        views.coarse if views.coarse.factor > 1 or not errors.any() else views.coarse.with_data(Binned(converted).stack)
    )
    return views.with_records(replace(pattern, rings_percent=round(100 * size, 3)), converted=converted, coarse=coarse)


def fine_detail(mean: np.ndarray, scale: RingScale) -> np.ndarray:
    """What stands out along the rows of a sector's mean view, as float16 to save memory."""
    detail = np.empty(mean.shape, np.float16)
    for rows in _blocks(len(mean)):
        block = np.log1p(np.maximum(mean[rows] / scale.pedestal, -0.9)) if scale.pedestal else mean[rows] / scale.unit
        detail[rows] = np.clip(block - _smoothed(block), -100, 100)
    return detail


def shared_pattern(details: Sequence[np.ndarray], scale: RingScale) -> Pattern:
    detail, uncertainty = np.empty((2, *details[0].shape), np.float16)
    for rows in _blocks(len(detail)):
        ranked = np.sort(np.stack([one[rows] for one in details], axis=-1, dtype=np.float32))
        detail[rows] = ranked[..., 2:-2].mean(axis=-1)
        uncertainty[rows] = 0.3 * (ranked[..., -2] - ranked[..., 1])
    return Pattern(detail, uncertainty, details[-1] - details[0], scale)


def _pixel_errors(pattern: Pattern, geometry: Geometry) -> np.ndarray:
    """The part of the pattern that is the camera's."""
    errors, full_turn = pattern.detail.astype(np.float32), AngularCoverage(geometry.angle_deg).is_full_turn
    for rows in _blocks(len(errors)):
        uncertainty = pattern.uncertainty[rows].astype(np.float32)
        if not full_turn:  # parts near the axis then hardly move, and a tube's wall lingers until one of the ends
            passing = np.minimum(np.abs(pattern.change[rows]), np.abs(errors[rows]))
            uncertainty = np.maximum(2 * uncertainty, passing)
        errors[rows] = pattern.scale.unit * _camera_part(
            errors[rows], mirrored(pattern.detail, rows, geometry), uncertainty
        )
    return errors


def _camera_part(detail: np.ndarray, opposite: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """The camera's errors put as much power into the difference of the two sides as into their sum. A tube does not."""
    seen = np.isfinite(opposite)
    opposite = np.where(seen, opposite, 0)
    unlike = (detail - opposite) ** 2
    unlike[~seen] = np.median(unlike[seen]) if seen.any() else 0  # a wall's twin may lie outside the frame
    powers = np.array([unlike, (detail + opposite) ** 2, uncertainty**2, detail**2]) + np.float32(1e-30)
    shares = []
    for window, allowance, sigmas in _WINDOWS:
        unlike, alike, uncertain, present = np.maximum(ndimage.uniform_filter(powers, (1, *window)), 1e-30)
        shares.append(
            np.clip(allowance * (unlike / alike - _ALIASING), 0, 1) ** 2
            * np.maximum(1 - sigmas**2 * uncertain / present, 0)
        )
    return detail * np.maximum(*shares)


def _without_errors(conversion: Conversion, errors: np.ndarray, pedestal: float) -> Conversion:
    if conversion.mode == "linear":
        return replace(conversion, dark=conversion.dark + errors)
    limit = min(max(_UNRELIABLE, 7 * spread(errors)), _DEAD) if pedestal else _DEAD
    factor = np.where(np.abs(errors) < limit, np.exp(-errors), np.float32(np.nan))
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


def mirrored(image: np.ndarray, rows: slice, geometry: Geometry) -> np.ndarray:
    """Some rows of the reflection in the axis, and NaN where that lies beside the frame."""
    height, width = image.shape
    roll = np.radians(np.median(geometry.roll_deg))
    down, across = np.arange(height)[rows, None], np.arange(width)
    distance = (across - (width - 1) / 2 - np.mean(geometry.du_px)) * np.cos(roll) - (
        down - (height - 1) / 2 - np.mean(geometry.dv_px)
    ) * np.sin(roll)
    row = np.clip(np.rint(down + 2 * distance * np.sin(roll)), 0, height - 1).astype(int)
    column = across - 2 * distance * np.cos(roll)
    first = np.floor(column).astype(int)
    t = (column - first).astype(np.float32)
    a, b, c, d = (
        image.take(row * width + np.clip(first + step, 0, width - 1)).astype(np.float32) for step in (-1, 0, 1, 2)
    )
    cubic = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return np.where((column >= 0) & (column <= width - 1), cubic, np.float32(np.nan))


def _blocks(height: int) -> list[slice]:
    return [slice(top, top + _BLOCK_ROWS) for top in range(0, height, _BLOCK_ROWS)]
