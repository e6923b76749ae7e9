"""The beads of a scan, and the poses and the rays that their tracks show."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

from opt_scope.compiled import checkpoint
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import centred
from opt_scope.processing.fit.rule import stands_out
from opt_scope.processing.motion.beads.bundle import Bundle, adjust
from opt_scope.processing.motion.beads.spots import Look, bead_look, find_spots
from opt_scope.processing.motion.beads.tracking import assign
from opt_scope.processing.projections import Projections
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.processing.rays.points import seen_at
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.robust import noise

FEWEST_BEADS = 6
FEWEST_VIEWS = 24  # with fewer, streaks that cross pass for beads

_MOST_BEADS, _MOST_TRACKED = 500, 60  # budgets
_FAINTEST = 0.12  # of the brightest beads. Their streaks stay below that
_REACHES = (3.0, 2.0, 1.5, 1.0, 1.0)  # within which a spot is taken for a bead, in the beads' own sizes
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Tracked:
    look: Look
    beads: np.ndarray  # (bead, 3) as x, y and z: all that were found
    bundle: Bundle  # of the brightest, with the tracks that parallel rays would have given
    rays: RayPaths
    errors: dict[str, float]  # the standard errors of the rays


def track(views: Projections) -> Tracked | None:
    """None if too few beads can be followed."""
    seen = views.as_seen()
    look = bead_look(seen.corrected, None, (1,))
    beads = _in_volume(views, look) if look.contrast else np.empty((0, 3))
    if len(beads) < FEWEST_BEADS:
        return None
    spots, progress = find_spots(seen.corrected, look), views.progress()
    start = rays = views.rebinning.rays if views.rebinning else RayPaths()
    poses, points = seen.geometry, beads[:_MOST_TRACKED]
    width_px = views.measured_width
    units = {"convergence": 1 / width_px, "distortion": 4 / width_px**2} | (
        {"power": 1 / width_px} if rays.power else {}
    )
    errors: dict[str, float] = {}
    for reach in _REACHES:
        checkpoint()
        tracks = assign(spots, seen_at(rays, poses, progress, points), reach * look.sigma_px, 3 * look.sigma_px)
        is_followed = np.isfinite(tracks[..., 0]).mean(axis=0) > 1 / 3
        if is_followed.sum() < FEWEST_BEADS:
            return None
        fit = _Fit(Bundle(poses, points[is_followed], tracks[:, is_followed]), seen.geometry, progress, reach / 10)
        if reach == _REACHES[-1] and errors:
            unseen = [name for name in units if not stands_out(getattr(rays, name), errors[name] ** 2)]
            rays, units = replace(rays, **dict.fromkeys(unseen, 0.0)), {k: units[k] for k in units if k not in unseen}
        rays, found = fit.improved(rays, units)
        bundle, errors = fit.adjusted(rays, steps=3), errors | found
        poses, points = bundle.geometry, bundle.beads
    if np.ma.median(bundle.misses_px()) > look.sigma_px / 2:
        return None
    return Tracked(look, _carried(beads, start, seen.geometry, rays, poses, progress), bundle, rays, errors)


def _in_volume(views: Projections, look: Look) -> np.ndarray:
    """The brightest first, to within a binned voxel."""
    coarse = views.coarse
    width, sigma = views.volume_width // coarse.factor, max(look.sigma_px / coarse.factor, 0.8)
    volume = Projector(coarse.poses(views.geometry), coarse.frames.shape[1:], width).filtered_back(coarse.frames)
    spots = ndimage.gaussian_filter(volume, sigma / 1.5) - ndimage.gaussian_filter(volume, 2 * sigma)
    spots *= np.hypot(*np.ix_(centred(width), centred(width))) < width / 2 - 2 * sigma
    least = max(6 * noise(spots), _FAINTEST / 4 * spots.max())
    peaks = peak_local_max(spots, math.ceil(sigma), least, exclude_border=1, num_peaks=_MOST_BEADS)
    heights = spots[tuple(peaks.T)]
    peaks = peaks[heights > _FAINTEST * np.median(heights[:FEWEST_BEADS])] if len(peaks) else peaks
    return (peaks - (np.array(spots.shape) - 1) / 2)[:, ::-1] * coarse.factor


def _carried(
    points: np.ndarray, rays: RayPaths, poses: Geometry, new_rays: RayPaths, new_poses: Geometry, progress: np.ndarray
) -> np.ndarray:
    """The same beads, in the volume that the new rays and poses give."""
    tracks, by_place = seen_at(rays, poses, progress, points), new_poses.matrices()[:, :, :3].reshape(-1, 3)
    for _ in range(3):
        misses = (tracks - seen_at(new_rays, new_poses, progress, points)).swapaxes(1, 2).reshape(-1, len(points))
        points = points + np.linalg.lstsq(by_place, misses)[0].T
    return points


@dataclass(frozen=True, eq=False)
class _Fit:
    """Bundle adjustment knows only parallel rays. So what other rays would add to each track is first taken off it."""

    bundle: Bundle  # with the tracks as the camera saw them
    steady: Geometry
    progress: np.ndarray
    tolerance_px: float

    def adjusted(self, rays: RayPaths, steps: int) -> Bundle:
        bundle = self.bundle
        for _ in range(steps):
            added = seen_at(rays, bundle.geometry, self.progress, bundle.beads) - bundle.expected()
            bundle = adjust(
                replace(bundle, tracks=self.bundle.tracks - added), self.steady, np.array([self.tolerance_px])
            )
        return bundle

    def improved(self, rays: RayPaths, units: dict[str, float]) -> tuple[RayPaths, dict[str, float]]:
        """One Gauss-Newton step, which the poses and the beads follow. Its errors are from how far beads disagree."""
        if not units:
            return rays, {}
        fit = replace(self, bundle=replace(self.adjusted(rays, steps=2), tracks=self.bundle.tracks))

        def misses_px(amounts: np.ndarray) -> np.ndarray:
            bundle = fit.adjusted(rays.added_in(units, amounts), steps=1)
            return np.nan_to_num(bundle.tracks - bundle.expected())

        misses = misses_px(np.zeros(len(units)))
        slopes = np.stack([(misses_px(nudge) - misses) / _NUDGE for nudge in _NUDGE * np.eye(len(units))], axis=-1)
        squares = np.sum(misses**2, axis=2)
        weights = 1 / (4 * np.median(squares[squares > 0]) + squares)
        inverse = np.linalg.pinv(np.einsum("vb,vbci,vbcj->ij", weights, slopes, slopes))
        step = -inverse @ np.einsum("vb,vbci,vbc->i", weights, slopes, misses)
        by_bead = np.einsum("vb,vbci,vbc->bi", weights, slopes, misses + slopes @ step) @ inverse
        errors = np.linalg.norm(by_bead, axis=0) * list(units.values()) + 1e-30
        return rays.added_in(units, step), dict(zip(units, errors.tolist(), strict=True))
