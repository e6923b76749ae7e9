"""Distortion, from the tracks of a specimen's small features.

Opposed views do not show it, and the volume hides most of it as a stretch. What is left bends each point's track, by a
third harmonic across the axis and a second along it. So spots are found in a volume, and their places and the lens are
changed together until the filtered views are brightest along their tracks. Blur and shadows move no spot.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from opt_scope.compiled import checkpoint, kernel, parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned, centred
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.fit.rule import SECTORS, stands_out, student_factor
from opt_scope.processing.overhang import volume_width
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.processing.rays.points import seen_at
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.storage.frames import ArrayFrames

_SIGMAS_PX = (1.0, 2.5)  # a spot is what lies between these blurs
_APART_PX = 3  # so far reaches the dark ring that this filter draws about a spot
_FEWEST_SPOTS, _FEWEST_COLUMNS = 6, 48
_MOST_SPOTS, _MOST_VOXELS, _MOST_VIEWS, _MOST_STEPS = 120, 3e6, 256, 6  # budgets
_ROUNDNESS = 0.4  # a peak that is this many times flatter one way than on average is part of an edge
_FAINTEST = 0.1  # of the sharpest spots
_CAUCHY = 2.385  # standard deviations: the weights that lose 5 % of the precision if no spot is an outlier
_MEDIAN_EFFICIENCY = 0.37  # a median deviation is as precise as a standard deviation of this share of the values
# In binned pixels, and set on simulated specimens: by how much a lopsided feature's track can seem bent, and the
# scatter of peaks that are no features at all.
_LOPSIDED_PX, _NO_SPOTS_PX = 0.1, 0.25
_STRONGEST = 0.2  # distortion at the frame's side. Only a fisheye has more
_NUDGE = 1e-3


@dataclass(frozen=True)
class SpotFit:
    rays: RayPaths
    error: float  # of the distortion
    doubt: float  # the same, if the spots are as lopsided as a specimen's can be, or agree by chance
    bent: RayPaths  # the perspective and refraction that the tracks suggest, if the views are less than a turn


@dataclass(frozen=True, eq=False)
class _Refined:
    rays: RayPaths
    errors: np.ndarray  # of the distortion, and then of the other parameters
    scatter_px: float  # of the spots' tracks about the fit, in binned pixels
    spots: int

    @property
    def doubts(self) -> np.ndarray:
        return self.errors * max(_LOPSIDED_PX / self.scatter_px, student_factor(_MEDIAN_EFFICIENCY * self.spots))


def fit_distortion(coarse: Binned, poses: Geometry, rays: RayPaths) -> SpotFit | None:
    """For views that were rebinned with `rays`. It is None if they have too few spots.

    The whole specimen is looked at binned, and then as many rows as are affordable in finer detail.
    """
    _, rows, columns = coarse.frames.shape
    if columns < _FEWEST_COLUMNS:
        return None
    some = AngularCoverage(poses.angle_deg).thinned(_MOST_VIEWS - 1)
    coarse, poses = coarse.select(some) if len(some) < len(poses) else coarse, poses.select(some)
    whole = max(math.ceil((rows * columns**2 / _MOST_VOXELS) ** (1 / 3)), 2)
    finest = math.ceil(columns * math.sqrt(2 * FEWEST_ROWS / _MOST_VOXELS))
    best, start = None, rays
    for factor in sorted({finest, max(min(whole, columns // _FEWEST_COLUMNS), finest)}, reverse=True):
        if found := _Tracks(coarse.downsample(factor), poses, rays).fitted(start):
            if not found.bent.is_ideal:
                return found
            best = found  # since a coarser look runs neighbouring features together
            start = found.rays if stands_out(found.rays.distortion - rays.distortion, found.error**2) else rays
    return best


class _Tracks:
    """Of the spots in one volume. Lengths are in the camera's pixels."""

    def __init__(self, views: Binned, poses: Geometry, rays: RayPaths) -> None:
        _, height, columns = views.stack.shape
        width = volume_width(views.stack, float(views.poses(poses).du_px.mean()))
        rows = richest_rows(views.stack, int(_MOST_VOXELS / width**2))
        rows_px, columns_px = views.centres_px()
        self._factor, self._poses, self._rays = views.factor, poses, rays
        self._images, self._origin_px = _filtered(views.stack[:, rows]), np.array([columns_px[0], rows_px[rows.start]])
        strip = Binned(ArrayFrames(self._images), views.factor, (rows_px[rows].mean(), columns_px.mean()))
        projector = Projector(strip.poses(poses.moved(0, 0, rows_px[rows].mean())), self._images.shape[1:], width)
        volume = np.empty((rows.stop - rows.start, width, width), np.float32)
        places, self._signs = _spots(projector.fill(volume, strip.frames, 0, None, 1.0))
        self._found = places * views.factor + (0, 0, rows_px[rows].mean())
        self._sizes_px = (columns * views.factor, height * views.factor)

    def fitted(self, start: RayPaths) -> SpotFit | None:
        """The lens's centre moves only if the spots show that too."""
        if len(self._found) < _FEWEST_SPOTS or not (found := self._refined(start, {})):
            return None
        units = dict(zip(("centre_column_px", "centre_row_px"), self._sizes_px, strict=True))
        if start.convergence:  # which has shown the row better
            del units["centre_row_px"]
        if found.scatter_px > _NO_SPOTS_PX:
            return None
        if not (bent := self._bent(found.rays)).is_ideal:
            return SpotFit(start, found.errors[0], found.doubts[0], bent)
        if stands_out(found.rays.distortion, found.errors[0] ** 2) and (moved := self._refined(found.rays, units)):
            shifts_px = np.array([getattr(moved.rays, name) - getattr(found.rays, name) for name in units])
            found = moved if stands_out(shifts_px, moved.doubts[1:] ** 2) else found
        return SpotFit(found.rays, found.errors[0], found.doubts[0], bent)

    def _bent(self, rays: RayPaths) -> RayPaths:
        """Without opposed views, these are only suspected."""
        if AngularCoverage(self._poses.angle_deg).is_full_turn or rays.mixes_views:
            return RayPaths()
        units = {"convergence": 1 / self._sizes_px[0], "power": 1 / self._sizes_px[0]}
        found = self._refined(replace(rays, curvature=2 / self._sizes_px[0]), units)
        if not found or found.scatter_px > _NO_SPOTS_PX:
            return RayPaths()
        values = {name: getattr(found.rays, name) for name in units}
        plain = {
            name: values[name]
            for name, doubt in zip(units, found.doubts[1:], strict=True)
            if stands_out(values[name], doubt**2)
        }
        return RayPaths(curvature=found.rays.curvature, **plain)

    def _refined(self, rays: RayPaths, others: Mapping[str, float]) -> _Refined | None:
        """The distortion and the `others`, which come with their units.

        The axis is free too, since it was found in distorted views.
        """
        units = {"distortion": (2 / self._sizes_px[0]) ** 2, **others}
        places, axis_px = self._in_place(self._found, rays, self._seen_at(self._found, self._rays, 0.0)), 0.0
        for step in range(_MOST_STEPS):
            checkpoint()
            pulls, curvatures = self._equations(places, rays, axis_px, units)
            # Each spot's own place is solved for, and follows the lens.
            inverses = np.linalg.inv(curvatures[:, :3, :3])
            moves, follows = (inverses @ pulls[:, :3, None])[..., 0], inverses @ curvatures[:, :3, 3:]
            left = pulls[:, 3:] - (curvatures[:, 3:, :3] @ moves[..., None])[..., 0]
            bends = curvatures[:, 3:, 3:] - curvatures[:, 3:, :3] @ follows
            is_sound = (bends[:, 0, 0] > 0) & (np.abs(moves).max(axis=1) < _APART_PX / 2 * self._factor)
            if is_sound.sum() < _FEWEST_SPOTS:
                return None
            change, errors, scatter_px = _robust(left[is_sound], bends[is_sound])
            change *= step > 0  # the places come first
            places = places + np.clip(moves - follows @ change, -self._factor, self._factor)
            tracks, rays = self._seen_at(places, rays, axis_px), rays.added_in(units, change[:-1])
            is_in_frame = (2 * np.abs([rays.centre_column_px, rays.centre_row_px]) <= self._sizes_px).all()
            if abs(rays.distortion) > _STRONGEST * units["distortion"] or not is_in_frame or rays.index <= 0:
                return None  # no bench is like that, so the fit has diverged
            places, axis_px = self._in_place(places, rays, tracks), axis_px + change[-1]
            if step > 1 and (np.abs(change) < errors / 2).all():
                break
        return _Refined(rays, errors[:-1] * list(units.values()), scatter_px / self._factor, int(is_sound.sum()))

    def _seen_at(self, places: np.ndarray, rays: RayPaths, axis_px: float) -> np.ndarray:
        """(spot, view, column or row) in the views at hand, if the lens is really that of `rays`."""
        poses, applied = self._poses, self._rays
        axis = np.stack(rays.undistorted(*applied.distorted(poses.du_px + axis_px, poses.dv_px)), axis=-1)
        ideal = (places @ self._by_place.T).reshape(len(places), -1, 2) + axis
        if rays.mixes_views and not applied.mixes_views:
            bent = RayPaths(rays.convergence, power=rays.power, curvature=rays.curvature)
            ideal = seen_at(bent, replace(poses, du_px=axis[:, 0], dv_px=axis[:, 1]), np.zeros(len(poses)), places)
            ideal = ideal.swapaxes(0, 1)
        return np.stack(applied.undistorted(*rays.distorted(ideal[..., 0], ideal[..., 1])), axis=-1)

    @functools.cached_property
    def _by_place(self) -> np.ndarray:
        """(view and column or row, 3)."""
        return self._poses.matrices()[:, :, :3].reshape(-1, 3)

    def _absorbed(self, displacements: np.ndarray) -> np.ndarray:
        """(spot, 3): the moves of the spots that come nearest to these displacements of their tracks."""
        return displacements.reshape(len(displacements), -1) @ np.linalg.pinv(self._by_place).T

    def _in_place(self, places: np.ndarray, rays: RayPaths, tracks: np.ndarray) -> np.ndarray:
        """The places that keep the spots nearest to these `tracks`, with another lens."""
        for _ in range(2):
            places = places + self._absorbed(tracks - self._seen_at(places, rays, 0.0))
        return places

    def _equations(
        self, places: np.ndarray, rays: RayPaths, axis_px: float, units: Mapping[str, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each spot, the gradient and the curvature of its height: by x, y and z, the parameters and the axis.

        All spots count alike, however bright. One that is no round peak pulls nowhere.
        """
        seen = self._seen_at(places, rays, axis_px)
        nudged = [self._seen_at(places, rays.added_in(units, one), axis_px) for one in _NUDGE * np.eye(len(units))]
        by_lens = [(one - seen) / _NUDGE for one in (*nudged, self._seen_at(places, rays, axis_px + _NUDGE))]
        unabsorbed = [one - (self._absorbed(one) @ self._by_place.T).reshape(one.shape) for one in by_lens]
        by_place = np.broadcast_to(self._by_place.reshape(-1, 2, 3), (*seen.shape, 3))
        slopes = np.concatenate([by_place, np.stack(unabsorbed, axis=-1)], axis=-1) / self._factor
        count = slopes.shape[-1]
        pulls, curvatures = np.zeros((len(seen), count)), np.zeros((len(seen), count, count))
        _along_tracks(self._images, (seen - self._origin_px) / self._factor, slopes, pulls, curvatures)
        sharpness = (curvatures[:, 0, 0] + curvatures[:, 1, 1]) / 2
        sharpness = np.where(sharpness == 0, 1, sharpness)
        pulls, curvatures = pulls / sharpness[:, None], curvatures / sharpness[:, None, None]
        is_round = (sharpness * self._signs > 0) & (np.linalg.eigvalsh(curvatures[:, :2, :2])[:, 0] > _ROUNDNESS)
        curvatures[:, 2, 2] = np.maximum(curvatures[:, 2, 2], 0) + _ROUNDNESS / 2  # a vessel may run along the axis
        pulls[~is_round], curvatures[~is_round] = 0, np.diag(np.arange(count) < 3)
        return pulls, curvatures


def _robust(pulls: np.ndarray, curvatures: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The step that suits most spots, its standard errors, and the spots' scatter about it.

    Lopsided features may all err alike, so more than SECTORS of them are no more evidence.
    """
    change, levers = np.zeros(pulls.shape[1]), np.sqrt(curvatures[:, 0, 0])
    for _ in range(10):
        misses_px = (pulls - curvatures @ change)[:, 0] / levers
        scatter_px = 1.4826 * float(np.median(np.abs(misses_px))) + 1e-9
        weights = 1 / (1 + (misses_px / (_CAUCHY * scatter_px)) ** 2)
        inverse = np.linalg.pinv(np.tensordot(weights, curvatures, 1))
        change = inverse @ (weights @ pulls)
    return change, scatter_px * np.sqrt(np.abs(np.diag(inverse)) * max(len(pulls) / SECTORS, 1)), scatter_px


def _filtered(stack: np.ndarray) -> np.ndarray:
    """With the ramp filter too, so that the views add up to the spots of the volume."""
    _, rows, columns = stack.shape
    fringe = 2 * _APART_PX
    shape = (fft.next_fast_len(rows + 2 * fringe), fft.next_fast_len(columns + 2 * fringe, real=True))
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    finest, coarsest = (np.exp(-2 * (np.pi * sigma) ** 2 * (down**2 + across**2)) for sigma in _SIGMAS_PX)
    response = ((finest - coarsest) * across).astype(np.float32)
    padding = [(0, 0), *((fringe, whole - size - fringe) for whole, size in zip(shape, (rows, columns), strict=True))]
    out = np.empty_like(stack)

    def filter_some(first: int) -> None:
        spectra = fft.rfft2(np.pad(stack[first : first + 16], padding, "edge")) * response
        out[first : first + 16] = fft.irfft2(spectra, shape)[:, fringe : fringe + rows, fringe : fringe + columns]

    parallel_map(filter_some, range(0, len(stack), 16))
    return out


def _spots(volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sharpest peaks and pits, as (spot, 3) in x, y and z from the middle, and their signs."""
    depth, _, width = volume.shape
    size = np.abs(volume)
    is_inside = np.hypot(*np.ix_(centred(width), centred(width))) < width / 2 - _APART_PX
    is_peak = np.zeros(volume.shape, bool)
    _mark_peaks(size, np.float32(_FAINTEST / 2 * size.max()), is_peak)
    if depth >= FEWEST_ROWS:
        is_peak[[0, 1, -2, -1]] = False
    z, y, x = np.nonzero(is_peak & is_inside)
    if not len(z):
        return np.empty((0, 3)), np.empty(0)
    signs = np.sign(volume[z, y, x])

    def at(down: int, across: int) -> np.ndarray:
        return signs * volume[z, y + down, x + across]

    xx, yy = 2 * at(0, 0) - at(0, 1) - at(0, -1), 2 * at(0, 0) - at(1, 0) - at(-1, 0)
    xy = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    flattest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    best = np.argsort(-flattest)[: 4 * _MOST_SPOTS]
    best = best[flattest[best] > _FAINTEST * np.median(flattest[best[:_FEWEST_SPOTS]])]
    # Spots above one another, such as somites, are lopsided alike. So only the sharpest of them counts.
    is_below = np.tril(np.hypot(x[best] - x[best, None], y[best] - y[best, None]) <= _APART_PX, -1).any(axis=1)
    best = best[~is_below][:_MOST_SPOTS]
    return np.column_stack([centred(width)[x], centred(width)[y], centred(depth)[z]])[best], signs[best]


@kernel
def _mark_peaks(size: np.ndarray, least: np.float32, out: np.ndarray) -> None:
    """The voxels above `least` that are the greatest within _APART_PX."""
    depth, height, width = size.shape

    def is_greatest(z: int, y: int, x: int, reach: int) -> bool:
        for k in range(max(z - reach, 0), min(z + reach + 1, depth)):
            for i in range(max(y - reach, 0), min(y + reach + 1, height)):
                for j in range(max(x - reach, 0), min(x + reach + 1, width)):
                    if size[k, i, j] > size[z, y, x]:
                        return False
        return True

    for z, y, x in np.ndindex(depth, height, width):
        out[z, y, x] = size[z, y, x] > least and is_greatest(z, y, x, 1) and is_greatest(z, y, x, _APART_PX)


# The cubic B-spline: for its value, slope and curvature, each tap's weight as a polynomial in the fraction.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_SPLINES = np.array([np.pad(np.polynomial.polynomial.polyder(_SPLINE, n, axis=1), [(0, 0), (0, n)]) for n in range(3)])


@kernel
def _along_tracks(
    images: np.ndarray, places: np.ndarray, slopes: np.ndarray, pulls: np.ndarray, curvatures: np.ndarray
) -> None:
    """Sum the images' slopes and curvatures at `places` (spot, view, column or row), by what moves those places."""
    views, height, width = images.shape
    weights = np.empty((2, 3, 4))
    for spot, view in np.ndindex(len(places), views):
        column, row = places[spot, view]
        if not _APART_PX < column < width - 1 - _APART_PX:
            continue
        for axis, order, tap in np.ndindex(2, 3, 4):
            t, powers = places[spot, view, axis] % 1, _SPLINES[order, tap]
            weights[axis, order, tap] = powers[0] + t * (powers[1] + t * (powers[2] + t * powers[3]))
        x = y = xx = xy = yy = 0.0
        for i, j in np.ndindex(4, 4):
            value = images[view, min(max(math.floor(row) - 1 + i, 0), height - 1), int(column) - 1 + j]
            x += value * weights[0, 1, j] * weights[1, 0, i]
            y += value * weights[0, 0, j] * weights[1, 1, i]
            xx += value * weights[0, 2, j] * weights[1, 0, i]
            xy += value * weights[0, 1, j] * weights[1, 1, i]
            yy += value * weights[0, 0, j] * weights[1, 2, i]
        across, down = slopes[spot, view, 0], slopes[spot, view, 1]
        for i in range(len(across)):
            pulls[spot, i] += x * across[i] + y * down[i]
            for j in range(len(across)):
                curvatures[spot, i, j] -= across[i] * (xx * across[j] + xy * down[j]) + down[i] * (
                    xy * across[j] + yy * down[j]
                )
