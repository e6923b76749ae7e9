"""The views as sinograms of a few bands of rows, transformed across the frame, and how those change with the poses."""

import math
from dataclasses import dataclass

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned, centred
from opt_scope.processing.fit.model import Change
from opt_scope.processing.reconstruction.rectify import rectified_padded

PIXELS_PER_PERIOD = 4  # at half of the Nyquist frequency, cubic interpolation still moves nothing
_MOST_BANDS = 32  # a budget
_MOMENTS = (0.25, 0.5)  # cycles across the frame. So slow a wave holds the mass and its centre


@dataclass(frozen=True, eq=False)
class Sinograms:
    """Each array is (even or odd part about the axis, view, frequency, band of rows)."""

    values: np.ndarray
    slopes: dict[Change, np.ndarray]  # for a pixel of the camera, or for a radian
    cycles: np.ndarray  # across the frame
    harmonics: np.ndarray  # at each frequency, the highest angular harmonic that a rigid specimen can give


def with_calm_edges(views: Binned) -> Binned:
    """The outermost columns stand for all that lies beside the frame, so their noise would have a long lever."""
    stack = views.stack.copy()
    edges = stack[..., [0, -1]]
    by_row = edges.mean(axis=0)
    stack[..., [0, -1]] = by_row + (edges - by_row).mean(axis=1, keepdims=True)
    return views.with_data(stack)


def sinograms(views: Binned, geometry: Geometry, cycles: int, overhangs: bool) -> Sinograms:
    """Up to `cycles` across the frame. If the specimen `overhangs`, only the columns that opposed views share count."""
    poses, (_, rows, columns) = views.poses(geometry), views.stack.shape
    offset = abs(float(poses.du_px.mean()))
    if overhangs:
        half_width = max(columns / 2 - offset - 1, PIXELS_PER_PERIOD)
        fade, radius = half_width / 2, columns / 2 + offset
    else:
        fade, radius = columns / 8, columns / 2
        half_width = columns / 2 + min(offset, columns / 2) + fade
    across = centred(2 * math.ceil(half_width) + columns % 2)
    frequencies = np.array([*_MOMENTS, *range(1, cycles + 1)])
    waves, wave_slopes = _waves(across, frequencies / columns, half_width, fade)
    slant = np.abs(np.tan(np.radians(poses.roll_deg))) * min(half_width, columns / 2)
    margin = min(float(np.quantile(np.abs(poses.dv_px) + slant, 0.9)), rows / 4)
    bands, band_slopes = _bands(rows, margin, columns / cycles / PIXELS_PER_PERIOD)

    kernels = np.vstack([bands, -band_slopes, bands * centred(rows)]).astype(np.float32)
    profiles = np.array(
        [kernels @ rectified_padded(views.stack, poses, view, len(across)) for view in range(len(poses))]
    )
    plain, along, levered = np.split(profiles, 3, axis=1)

    def transformed(profiles: np.ndarray, waves: np.ndarray) -> np.ndarray:
        spectra = profiles.reshape(-1, len(across)) @ waves.T.astype(np.float32)
        return spectra.reshape(len(poses), len(bands), 2, -1).transpose(2, 0, 3, 1)

    slopes: dict[Change, np.ndarray] = {
        "across": transformed(plain, -wave_slopes / views.factor),
        "along": transformed(along, waves / views.factor),
        "roll": transformed(levered, -wave_slopes) - transformed(along, waves * across),
    }
    # A window that cuts the specimen spreads each frequency over its own bandwidth.
    argument = 2 * np.pi * radius * (frequencies / columns + overhangs / (2 * fade))
    return Sinograms(transformed(plain, waves), slopes, frequencies, argument + np.cbrt(argument))


def _waves(across: np.ndarray, per_px: np.ndarray, half_width: float, fade: float) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and then sines (wave, column) that fade out toward `half_width`, and their derivatives."""

    def at(places: np.ndarray) -> np.ndarray:
        window = np.sin(np.pi / 2 * np.clip((half_width - np.abs(places)) / fade, 0, 1)) ** 2
        phases = 2 * np.pi * np.outer(per_px, places)
        return np.vstack([np.cos(phases), np.sin(phases)]) * window

    step = 1e-3
    return at(across), (at(across + step) - at(across - step)) / (2 * step)


def _bands(rows: int, margin: float, blur: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights (band, row) that keep `margin` from the frame's ends, and their derivatives.

    Gaussians take turns with their second derivatives, to which a broad shadow is next to nothing.
    """
    if rows < FEWEST_ROWS:
        return np.eye(rows), np.zeros((rows, rows))
    sigma = max(min(blur, rows / 16), rows / (2 * _MOST_BANDS), 1.0)
    reach = max(rows / 2 - margin - 3 * sigma, 0)
    away = (centred(rows) - np.linspace(-reach, reach, round(reach / sigma) + 1)[:, None]) / sigma
    weights, slopes = np.ones_like(away), -away
    weights[1::2], slopes[1::2] = away[1::2] ** 2 - 1, 3 * away[1::2] - away[1::2] ** 3
    bell = np.exp(-(away**2) / 2)
    return weights * bell, slopes * bell / sigma
