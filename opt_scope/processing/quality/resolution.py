"""The resolution, from the Fourier shell correlation of two half-scans (van Heel and Schatz 2005)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.directions import fold
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.storage.frames import SelectedFrames

_ROWS, _FINE_ROWS = 32, 16
_WIDEST = 512  # voxels. Of a wider slice, the middle is enough
_SHELLS = 32
_THRESHOLD = 1 / 7  # at which the whole scan's volume still correlates by one half with the truth
_MASK_BLUR = 3.0  # voxels


@dataclass(frozen=True, eq=False)
class Resolution:
    period_px: float  # of the finest pattern that both halves show
    cycles_px: np.ndarray
    correlation: np.ndarray
    threshold: float = _THRESHOLD


def resolution(views: Projections) -> Resolution:
    """In the rows with the most detail. The binned views are enough unless their finest pattern is resolved."""
    rows = richest_rows(views.coarse.stack, _ROWS)
    found, factor = _measured(views, views.coarse, rows), views.coarse.factor
    if factor > 1 and found.period_px < 2.2 * factor:
        top = max((rows.start + rows.stop) * factor // 2 - _FINE_ROWS // 2, 0)
        return _measured(views, Binned(views.converted), slice(top, min(top + _FINE_ROWS, views.converted.shape[1])))
    return found


def _measured(views: Projections, binned: Binned, rows: slice) -> Resolution:
    """The halves are alternate directions, so that they share neither noise nor streaks."""
    directions = np.empty(len(views.geometry), int)
    for number, one in enumerate(fold(views.geometry.angle_deg, views.measured_width / 2)):
        directions[one.views] = number
    poses, parts = binned.poses(views.geometry), directions if directions.max() else np.arange(len(directions))
    halves = []
    for numbers in (np.flatnonzero(parts % 2 == half) for half in (0, 1)):
        projector = Projector(
            poses.select(numbers), binned.frames.shape[1:], min(views.volume_width // binned.factor, _WIDEST)
        )
        halves.append(projector.filtered_back(SelectedFrames(binned.frames, numbers), rows.start, rows.stop))
    mask = _mask(halves[0] + halves[1])
    one, other = (fft.rfftn(half * mask, workers=-1) for half in halves)
    axes = np.ix_(fft.fftfreq(len(mask)), fft.fftfreq(mask.shape[1]), fft.rfftfreq(mask.shape[2]))
    count = min(_SHELLS, mask.shape[2] // 4)
    shells = np.sqrt(sum(np.square(axis, dtype=np.float32) for axis in axes)) * 2 * count + 0.5
    shells = shells.astype(np.intp).ravel()
    pairs = ((one, other), (one, one), (other, other))
    cross, own, others = (
        np.bincount(shells, (a.real * b.real + a.imag * b.imag).ravel())[: count + 1] for a, b in pairs
    )
    correlation = cross / np.maximum(np.sqrt(own * others), 1e-300)
    cycles_px = np.arange(count + 1) / (2 * count * binned.factor)
    below = np.flatnonzero(np.maximum(correlation, np.append(correlation[1:], 0))[1:] < _THRESHOLD) + 1
    if not below.size:
        return Resolution(2.0 * binned.factor, cycles_px, correlation)
    ends = [below[0], below[0] - 1]
    crossing = np.interp(_THRESHOLD, correlation[ends], cycles_px[ends]) if below[0] > 1 else cycles_px[1]
    return Resolution(float(1 / max(crossing, cycles_px[1])), cycles_px, correlation)


def _mask(volume: np.ndarray) -> np.ndarray:
    """Soft, about the specimen, and fading toward the ends. Beyond it lie only noise and streaks."""
    factor = max(volume.shape[1] // 256, 1)
    outline = ndimage.gaussian_filter(np.abs(volume.mean(axis=0)), _MASK_BLUR * factor)
    inside = ndimage.binary_fill_holes(outline >= 0.05 * outline.max()).astype(np.float32)
    ends = np.hanning(len(volume) + 2)[1:-1, None, None].astype(np.float32) ** 0.5
    inside *= np.hypot(*np.ix_(*map(centred, inside.shape))) < len(inside) / 2 - 4 * _MASK_BLUR * factor
    return ndimage.gaussian_filter(inside, 2 * _MASK_BLUR * factor) * ends
