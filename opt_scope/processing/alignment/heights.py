"""How the volume of one height of a tall specimen lies to that of the height before.

Neighbouring slices look alike, and so do somites. So a good correlation proves no overlap. Slices that are the same
differ only by their noise, and that is what is tested.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.images import cross_correlation
from opt_scope.processing.binned import centred
from opt_scope.processing.detail import noise_variance
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.storage.frames import ALL_ROWS, Frames

# Budgets.
_COLUMNS = 96  # of the volumes in which the overlap is searched for
_BOX_SLICES, _BOX_PX = 40, 192  # in which it is then refined
_CANDIDATES = 4
_MOST_STEPS = 8

_FEWEST_ROWS = 4
_FINEST_PX, _COARSEST_PX = 1.2, 3  # the blurs between which the detail lies
_BRIGHT = 0.1  # of the greatest power
_SETTLED_PX = 0.02
_REACH = 0.1  # of the width: how far a lift may carry the specimen aside
_TRUSTED_LIFT = 0.15  # of the frame's height
_RESAMPLING = 0.01  # of their correlation, which the same slices lose by falling on other pixels and angles
_NOISE_ERROR = 0.2  # of the noise's variance, which is measured as one figure for bright parts and dim


@dataclass(frozen=True)
class Overlap:
    """The next volume's voxel (z, y, x) lies at that plus `shift_px` in this one, once it is turned."""

    shift_px: tuple[float, float, float]
    turn_deg: float = 0.0  # to be added to the next one's angles
    brightness: float = 1.0  # of the next one, over this one's
    match: float = 0.0  # the correlation of their detail

    def applied_to(self, geometry: Geometry, fraction_px: float) -> Geometry:
        """The next one's poses, for slices that lie `fraction_px` higher than its own."""
        turned = replace(geometry, angle_deg=geometry.angle_deg + self.turn_deg)
        return turned.moved(-self.shift_px[2], -self.shift_px[1], -fraction_px)


@dataclass(frozen=True)
class _Agreement:
    match: float  # the correlation of two volumes' detail
    ceiling: float  # what noise would leave of it, were they the same

    @classmethod
    def of(cls, details: np.ndarray, noises: np.ndarray) -> Self:
        """Both are (height, z, y, x)."""
        match = _correlation(*details)
        signal_shares = np.maximum(1 - noises.var(axis=(1, 2, 3)) / details.var(axis=(1, 2, 3)), 0)
        return cls(match, max(float(np.sqrt(signal_shares.prod())), match))

    @property
    def shortfall(self) -> float:
        return self.ceiling - self.match

    @property
    def error(self) -> float:
        return _RESAMPLING + _NOISE_ERROR * (1 - self.ceiling)

    @property
    def is_within_noise(self) -> bool:
        return self.shortfall < 2 * _RESAMPLING + self.error


@dataclass(frozen=True)
class _Candidate:
    overlap: Overlap
    whole: _Agreement
    faint: _Agreement  # with the brightest parts dimmed, since one bright somite fits any other
    askew: float  # the match of slices that lie a few apart, which is as high along a tube


class _WhiteNoise(Frames):
    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        count = len(range(self.shape[1])[rows])
        return np.random.default_rng(view).standard_normal((count, self.shape[2]), np.float32)


@dataclass(frozen=True, eq=False)
class _Box:
    """Some slices of one height at full resolution, about a point (y, x)."""

    views: Projections
    first: int
    count: int
    width: int
    centre_px: np.ndarray

    @property
    def inside(self) -> np.ndarray:
        """(y, x): where the rim does not reach into the detail."""
        radii = np.hypot(*np.ix_(centred(self.width), centred(self.width)))
        return radii < max(self.width / 2 - 2 * _COARSEST_PX, self.width / 4)

    @functools.cached_property
    def _frames(self) -> Frames:
        return self.views.frames

    def volume(self, geometry: Geometry, frames: Frames | None = None) -> np.ndarray:
        frames = frames or self._frames
        poses = geometry.moved(self.centre_px[1], self.centre_px[0], 0)
        projector = Projector(poses, frames.shape[1:], self.width, self.views.measured_width)
        return projector.filtered_back(frames, self.first, self.first + self.count)

    def detail(self, geometry: Geometry, frames: Frames | None = None) -> np.ndarray:
        """Without the outer slices, which may lie beyond the frame."""
        return _detail(self.volume(geometry, frames))[1:-1].astype(float) * self.inside

    def noise(self, geometry: Geometry) -> np.ndarray:
        """The detail that views of nothing but the camera's noise would give."""
        frames, rows = self.views.converted, slice(self.first, self.first + self.count)
        variance = np.median([noise_variance(frames.read(view, rows)) for view in range(len(frames))])
        return np.sqrt(variance) * self.detail(geometry, _WhiteNoise(self.views.frames.shape))


def find_overlap(upper: Projections, lower: Projections, lifted_px: float | None) -> Overlap | None:
    """The one shift at which the two show the same slices, if there is one.

    `lifted_px` is how far the lift says that they lie apart, in either direction. It vouches for a poorer match.
    """
    if min(upper.coarse.frames.shape[1:]) < 2 * _FEWEST_ROWS:
        return None
    refined = (_refined(upper, lower, *start) for start in _searched(upper, lower, lifted_px))
    found = sorted(filter(None, refined), key=lambda one: one.whole.shortfall + one.whole.error)
    if not found:
        return None
    best, *others = found
    if lifted_px is None and not (best.whole.is_within_noise and best.faint.is_within_noise):
        return None
    elsewhere = [one for one in others if abs(one.overlap.shift_px[0] - best.overlap.shift_px[0]) > 1]
    rival = min([best.whole.ceiling - best.askew, *(one.whole.shortfall for one in elsewhere)])
    return best.overlap if rival > 3 * best.whole.shortfall + best.whole.error else None


def _searched(
    upper: Projections, lower: Projections, lifted_px: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The likeliest shifts, to about a binned voxel, each with the (y, x) about which that overlap has most detail."""
    _, rows, columns = upper.coarse.frames.shape
    factor = max(min(round(columns / _COLUMNS), 2 * rows // _COLUMNS), 1)
    width_px, volumes = max(upper.volume_width, lower.volume_width), []
    for views in (upper, lower):
        binned = views.coarse.downsample(factor)
        projector = Projector(binned.poses(views.geometry), binned.frames.shape[1:], width_px // binned.factor)
        volumes.append(_detail(projector.filtered_back(binned.frames)))
    # What runs the whole length, as a tube does, matches at any shift.
    one, other = np.array(volumes) - np.median(np.concatenate(volumes), axis=0)
    depth, _, width = one.shape
    reach = round(_REACH * width)
    shape = (fft.next_fast_len(2 * depth), width, width)
    matches = cross_correlation(one[None], other[None], (depth - 1, reach, reach), shape)
    own, others = (
        np.convolve(np.square(volume, dtype=float).sum(axis=(1, 2)), np.ones(depth)) for volume in (one, other)
    )
    sizes = np.sqrt(own * others[::-1])
    downs = np.arange(1 - depth, depth)
    plausible = (depth - np.abs(downs) >= _FEWEST_ROWS) & (sizes > 0)
    if lifted_px is not None:
        plausible &= np.abs(np.abs(downs) - abs(lifted_px) / binned.factor) <= _TRUSTED_LIFT * depth
    best = np.divide(matches.max(axis=(1, 2)), sizes, out=np.zeros(len(sizes)), where=plausible)
    peaks = np.flatnonzero((best == ndimage.maximum_filter1d(best, 3)) & (best > best.max() / 2))
    for z in peaks[np.argsort(-best[peaks])][:_CANDIDATES]:
        y, x = np.subtract(np.unravel_index(matches[z].argmax(), matches[z].shape), reach)
        energy = np.square(one[max(downs[z], 0) : depth + min(downs[z], 0)]).sum(axis=0)
        busy = ndimage.uniform_filter(energy, max(_BOX_PX // 2 // binned.factor, 1), mode="constant")
        centre = centred(width)[list(np.unravel_index(busy.argmax(), busy.shape))] * (width_px > _BOX_PX)
        yield np.array([downs[z], y, x], float) * binned.factor, centre * binned.factor


def _refined(upper: Projections, lower: Projections, shift_px: np.ndarray, centre_px: np.ndarray) -> _Candidate | None:
    """In a box at full resolution. None unless the two share more than their noise there."""
    height, width = upper.converted.shape[1], min(max(upper.volume_width, lower.volume_width), _BOX_PX)
    down = int(shift_px[0])
    shared = height - abs(down)
    count = min(max(shared // 2, 2 * _FEWEST_ROWS), shared, _BOX_SLICES)  # a frame's ends are its worst rows
    top = max(down, 0) + (shared - count) // 2
    above, below = _Box(upper, top, count, width, centre_px), _Box(lower, top - down, count, width, centre_px)
    found = _fitted(above, below, Overlap((shift_px[0], shift_px[1], shift_px[2])))
    if found is None or height - abs(found.shift_px[0]) < _FEWEST_ROWS - 1:
        return None
    placed = found.applied_to(lower.geometry, found.shift_px[0] - down)
    details = np.array([above.detail(upper.geometry), below.detail(placed)])
    if _correlation(*details) < 0.5:
        return None
    noises = np.array([above.noise(upper.geometry), below.noise(placed)])
    whole = _Agreement.of(details, noises)
    # Among the faint parts are the streaks of few views, which two heights need not share. A blur takes those out.
    broad, broad_noises = (ndimage.gaussian_filter(one, _FINEST_PX, axes=(2, 3)) for one in (details, noises))
    power = ndimage.gaussian_filter(sum((one / one.std()) ** 2 for one in broad), _COARSEST_PX)
    dimming = 1 / np.sqrt(power + _BRIGHT * power.max())
    faint = _Agreement.of(broad * dimming, broad_noises * dimming)
    further = replace(below, first=below.first + int(np.copysign(_FEWEST_ROWS, down)))
    askew = _correlation(details[0], further.detail(placed))
    return _Candidate(replace(found, match=whole.match), whole, faint, askew)


def _fitted(above: _Box, below: _Box, found: Overlap) -> Overlap | None:
    """The shift and the turn by Newton's method, and the brightness."""
    fixed, inside, down = above.volume(above.views.geometry), above.inside, above.first - below.first
    rows, columns = np.ix_(*(centred(above.width) + place for place in above.centre_px))
    lever_px = above.width / 4  # a turn is measured by how far it moves a typical point
    wanted = _detail(fixed)[:, inside].ravel()
    for _ in range(_MOST_STEPS):
        moved = below.volume(found.applied_to(below.views.geometry, found.shift_px[0] - down))
        detail = _detail(moved)
        along, by_y, by_x = np.gradient(detail)
        by_turn = (rows * by_x - columns * by_y) / lever_px
        terms = np.array([one[:, inside].ravel() for one in (detail, -along, -by_y, -by_x, by_turn)], float)
        gain, *steps = np.linalg.lstsq(terms.T, wanted, rcond=_RESAMPLING)[0]
        if gain <= 0:
            return None
        z, y, x, turn = np.clip(np.array(steps) / gain, -1, 1).tolist()
        shift_px = (found.shift_px[0] + z, found.shift_px[1] + y, found.shift_px[2] + x)
        found = Overlap(shift_px, found.turn_deg + np.degrees(turn / lever_px))
        if max(map(abs, (z, y, x, turn))) < _SETTLED_PX:
            break
    smooth = (ndimage.gaussian_filter(one, (0, _COARSEST_PX, _COARSEST_PX))[:, inside] for one in (fixed, moved))
    light, next_light = (float(np.linalg.norm(one)) for one in smooth)
    return replace(found, brightness=next_light * below.views.unit / (light * above.views.unit))


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def _detail(volume: np.ndarray) -> np.ndarray:
    """Within each slice, since the overlap may be thin."""
    smooth = ndimage.gaussian_filter(volume, (_FINEST_PX / 2, _FINEST_PX, _FINEST_PX), mode="nearest")
    return smooth - ndimage.gaussian_filter(smooth, (0, _COARSEST_PX, _COARSEST_PX), mode="nearest")
