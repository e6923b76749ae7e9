"""The views that an ideal bench would have taken: of parallel rays, and of a specimen that keeps its place and size."""

import functools
import math
import tempfile
import threading
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from opt_scope.compiled import parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.rays.angles import AngularInterpolation, even_turn_deg, from_even_turn
from opt_scope.processing.rays.depths import DepthRebinning, Sinograms
from opt_scope.processing.rays.paths import RayPaths, Traced, trace
from opt_scope.processing.rays.warp import Warp
from opt_scope.storage.frames import ALL_ROWS, Frames

_BAND_ROWS = 8  # of all views. Rows are made and kept in such bands
_BATCH_BYTES, _MOST_BATCH_ROWS = 160 * 2**20, 64  # budgets: of the bands that are made at once
_FINEST_CYCLES = 0.3  # per pixel. Back-projection's own interpolation halves what is finer
SPARSE = 3  # a `sparseness` at which interpolation takes much of the detail
_MOST_PIXELS, _MOST_DENSITY = 2**28, 8  # budgets, for views that are made in addition to the measured ones
_KEPT_BYTES = 2**29  # more rows than this, if they are all asked for at once, wait in temporary files


@dataclass(frozen=True, eq=False)
class Rebinning:
    """What is needed to rebin one channel. Lengths are in the camera's pixels."""

    rays: RayPaths
    poses: Geometry  # of the camera's views
    progress: np.ndarray
    gains: np.ndarray  # which make up for what a change of size does to the line integrals
    radius_px: float  # of the specimen
    offset_px: float  # of the rebinned views' axis. On a whole pixel, it spares the projector a second resampling

    @functools.cached_property
    def geometry(self) -> Geometry:
        """Of the rebinned views."""
        zeros = np.zeros(len(self.poses))
        return replace(self.poses, roll_deg=zeros, du_px=zeros + self.offset_px, dv_px=zeros)

    def for_frames(self, views: Binned) -> tuple[RayPaths, Geometry]:
        """The rays and the undistorted poses, in the pixels of these frames."""
        return self.rays.binned(views.factor, views.middle_shift_px), views.poses(self.rays.ideal_poses(self.poses))

    def select(self, views: np.ndarray) -> Self:
        return replace(self, poses=self.poses.select(views), progress=self.progress[views], gains=self.gains[views])

    def of(self, views: Binned) -> Binned:
        """Frames that are rebinned as they are read."""
        return replace(views, frames=RebinnedFrames(views, self))

    def unmixed(self, views: Binned) -> Binned:
        """Resampled in the same way, but each view keeps its own rays."""
        return replace(views, frames=RebinnedFrames(views, self, is_mixed=False))

    def sparseness(self, factor: int) -> int:
        """How many times as many views it would take to interpolate the finest detail, in frames so binned."""
        steps = len(even_turn_deg(self.poses.angle_deg))
        return math.ceil(4 * np.pi * _FINEST_CYCLES * self.radius_px / factor / steps) if self.rays.mixes_views else 1

    def for_back_projection(self, views: Binned, geometry: Geometry) -> tuple[Frames, Geometry]:
        """With their poses, which follow `geometry`. They are as many as keeps each ray at its own angle, or as are
        affordable. They give the right volume only all together.
        """
        _, height, width = views.frames.shape
        coverage, steps = AngularCoverage(self.poses.angle_deg), len(even_turn_deg(self.poses.angle_deg))
        density = min(self.sparseness(views.factor), _MOST_PIXELS // (steps * height * width), _MOST_DENSITY)
        if density < 2:
            return RebinnedFrames(views, self), geometry
        angles_deg = even_turn_deg(self.poses.angle_deg, density)
        if not coverage.is_full_turn:
            start_deg, width_deg = coverage.widest_gap
            spare_deg = 180 / steps - 90 / len(angles_deg)  # each end view stands for half a step beyond it
            angles_deg = angles_deg[(angles_deg - start_deg - spare_deg) % 360 > width_deg - 2 * spare_deg]
        changes = replace(geometry, angle_deg=geometry.angle_deg - self.poses.angle_deg)
        poses = Geometry(*(np.interp(angles_deg, self.poses.angle_deg, one, period=360) for one in astuple(changes)))
        return RebinnedFrames(views, self, angles_deg, density), replace(poses, angle_deg=poses.angle_deg + angles_deg)

    def as_seen(self, geometry: Geometry) -> Geometry:
        """Poses of the rebinned views as those of the camera's."""
        own, steady = vars(self.poses), vars(self.geometry)
        return Geometry(**{name: own[name] + values - steady[name] for name, values in vars(geometry).items()})


class RebinnedFrames(Frames):
    """With the poses `rebinning.geometry`, or at other angles about the same axis. Rows are best read in order.

    They keep the tip of their poses, but for `tip_rad`.
    """

    def __init__(
        self, views: Binned, rebinning: Rebinning, angles_deg: np.ndarray | None = None, density: int = 1,
        is_mixed: bool = True, tip_rad: float = 0.0,
    ) -> None:  # fmt: skip
        self._views, self._rebinning, self._density, self._tip_rad = views, rebinning, density, tip_rad
        self._rays, self._poses = rebinning.for_frames(views)
        self._is_mixed = is_mixed and (self._rays.mixes_views or angles_deg is not None)
        self._angles_deg = rebinning.poses.angle_deg if angles_deg is None else angles_deg
        self.shape = (len(self._angles_deg), *views.frames.shape[1:])
        self._row_bytes = 4 * self.shape[0] * self.shape[2]
        affordable = int(np.clip(_BATCH_BYTES // self._row_bytes, 1, _MOST_BATCH_ROWS))
        self._band_rows = min(_BAND_ROWS, affordable)
        self._batch_rows = affordable - affordable % self._band_rows
        self._bands: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[1])
        if not self._is_mixed:
            out = np.empty((stop - start, self.shape[2]), np.float32)
            self._warp.fill(view, start, out)
            return out
        tops = range(start - start % self._band_rows, stop, self._band_rows)
        with self._lock:
            if any(top not in self._bands for top in tops):
                self._make(tops)
            parts = [self._bands[top][max(start - top, 0) : stop - top, view] for top in tops]
        return np.concatenate(parts)

    def sinograms(self, rows: slice) -> np.ndarray:
        """(row, view, column) of some rows, without the bands about them."""
        tops = range(rows.start, rows.stop, self._batch_rows)
        return np.concatenate([self._sinograms(top, min(top + tops.step, rows.stop)) for top in tops])

    def _make(self, tops: range) -> None:
        """The bands beside these are kept too, since views that are shifted or tipped still read from them."""
        beside = max(self._batch_rows // 2, tops.step)
        near = range(tops[0] - beside, tops[-1] + tops.step + beside)
        self._bands = {top: band for top, band in self._bands.items() if top in near}
        while missing := [top for top in tops if top not in self._bands]:
            start, stop = missing[0], min(missing[0] + self._batch_rows, missing[-1] + tops.step, self.shape[1])
            batch = self._sinograms(start, stop)
            if len(self._bands) * tops.step * self._row_bytes >= _KEPT_BYTES:
                batch = _on_disk(batch)
            self._bands |= {start + row: batch[row : row + tops.step] for row in range(0, len(batch), tops.step)}

    @functools.cached_property
    def _offset_px(self) -> float:
        return float(self._views.poses(self._rebinning.geometry).du_px[0])

    @functools.cached_property
    def _traced(self) -> Traced:
        distances_px = centred(self.shape[2]) - self._offset_px
        return trace(self._rays, self._poses, self._rebinning.progress, distances_px)

    @functools.cached_property
    def _warp(self) -> Warp:
        middle_px = self._views.middle_shift_px[0] / self._views.factor
        return Warp(self._views.frames, self._poses, self._rays, self._traced, self._rebinning.gains, middle_px)

    @functools.cached_property
    def _sinograms(self) -> Sinograms:
        (_, height, width), views = self.shape, self._views
        opposed = (np.arange(width)[::-1] + round(2 * self._offset_px)).clip(0, width - 1)
        depends_on_depth = bool(self._rays.convergence or self._tip_rad)
        steps_deg = even_turn_deg(self._angles_deg) if depends_on_depth else self._angles_deg
        in_plane = _in_plane(
            self._warp, AngularInterpolation(self._traced.angles_deg, steps_deg, opposed, self._density)
        )
        if not depends_on_depth:
            return in_plane
        pupil_px = float(self._rays.pupil_px(self._poses)[1].mean())
        pupil_row = (height - 1) / 2 + pupil_px - views.middle_shift_px[0] / views.factor
        optics = (self._rays.climb, pupil_row, self._rebinning.radius_px / views.factor)
        by_depth = DepthRebinning(in_plane, (len(steps_deg), width), height, *optics, self._batch_rows, self._tip_rad)
        from_steps = from_even_turn(steps_deg, self._angles_deg, width)
        return lambda start, stop: from_steps(by_depth.rebinned(start, stop))


def _on_disk(band: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryFile() as file:
        stored = np.memmap(file, np.float32, "w+", shape=band.shape)
    stored[:] = band
    return stored


def _in_plane(warp: Warp, interpolate: AngularInterpolation) -> Sinograms:
    """Rays that are parallel as seen from above."""

    def sinograms(start: int, stop: int) -> np.ndarray:
        warped = np.empty((warp.views, stop - start, warp.columns), np.float32)
        parallel_map(lambda view: warp.fill(view, start, warped[view]), range(len(warped)))
        return interpolate(warped)

    return sinograms
