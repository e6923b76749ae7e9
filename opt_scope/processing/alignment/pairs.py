"""Which views face each other, for any set of angles."""

from dataclasses import dataclass

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.rectify import rectified
from opt_scope.storage.frames import Frames

_SAME_DEG = 0.01
_WIDEST_MISS_DEG = 21.0  # views that are further from facing each other have too little in common


@dataclass(frozen=True)
class Blend:
    """The view from an angle at which none may have been taken, as a weighted sum of those nearby."""

    views: tuple[int, ...]
    weights: tuple[float, ...] = (1.0,)
    miss_deg: float = 0.0  # how far those are from it, as a geometric mean

    def read(self, frames: Frames) -> np.ndarray:
        parts = zip(self.views, self.weights, strict=True)
        return np.add.reduce([np.float32(weight) * frames.read(view) for view, weight in parts], dtype=np.float32)

    def about_axis(self, stack: np.ndarray, poses: Geometry, columns: int) -> np.ndarray:
        """So many columns, with the axis upright in their middle."""
        return np.tensordot(self.weights, [rectified(stack[view], poses, view, columns) for view in self.views], 1)


@dataclass(frozen=True)
class Pair:
    """Two views half a turn apart. Each is the other's mirror image about the axis."""

    angle_deg: float
    front: Blend
    back: Blend

    @property
    def miss_deg(self) -> float:
        return max(self.front.miss_deg, self.back.miss_deg)


def interpolate(angles_deg: np.ndarray, angle_deg: float) -> Blend:
    """The view at `angle_deg`, from the nearest on either side."""
    ahead, behind = (angles_deg - angle_deg) % 360, (angle_deg - angles_deg) % 360
    after, before = int(ahead.argmin()), int(behind.argmin())
    to_after, to_before = float(ahead[after]), float(behind[before])
    if min(to_after, to_before) < _SAME_DEG:
        return Blend((after if to_after < to_before else before,))
    share = to_before / (to_before + to_after)
    return Blend((before, after), (1 - share, share), (to_before * to_after) ** 0.5)


def opposed_pairs(angles_deg: np.ndarray, most: int) -> list[Pair]:
    """Up to `most` pairs that face each other well, spread evenly over the directions that have any.

    A half turn has one, where its two ends meet. A much shorter arc has none.
    """
    start, gap = AngularCoverage(angles_deg).widest_gap
    if gap > 180 + _SAME_DEG:
        return [_seam(angles_deg, start, gap - 180)] if gap - 180 < _WIDEST_MISS_DEG else []
    distinct: dict[frozenset[int], Pair] = {}
    for view in np.argsort(angles_deg % 180, kind="stable").tolist():
        pair = Pair(float(angles_deg[view] % 180), Blend((view,)), interpolate(angles_deg, angles_deg[view] + 180))
        distinct.setdefault(frozenset((view, *pair.back.views)), pair)
    step = (360 - gap) / len(angles_deg)
    limit = min(max(2 * min(pair.miss_deg for pair in distinct.values()), step), _WIDEST_MISS_DEG)
    good = [pair for pair in distinct.values() if pair.miss_deg <= limit]
    return [good[index] for index in best_spread(np.array([pair.miss_deg for pair in good]), most)]


def best_spread(misses_deg: np.ndarray, most: int) -> list[int]:
    """Cuts a sequence into up to `most` equal runs, and gives the index of the least miss in each."""
    count = min(most, len(misses_deg))
    ends = np.linspace(0, len(misses_deg), count + 1).round().astype(int).tolist()
    return [ends[run] + int(misses_deg[ends[run] : ends[run + 1]].round(2).argmin()) for run in range(count)]


def across_gap(angles_deg: np.ndarray, middle_deg: float, width_deg: float) -> tuple[Blend, Blend]:
    """The views on either side of a gap of about this width among them, each carried on to meet the other."""
    start_deg = angles_deg[np.argmin((middle_deg - width_deg / 2 + _SAME_DEG - angles_deg) % 360)]
    ahead_deg = (angles_deg - start_deg) % 360
    end_deg = ahead_deg[np.argmin(np.where(ahead_deg > _SAME_DEG, np.abs(ahead_deg - width_deg), np.inf))]
    return _extrapolate(-ahead_deg % 360, end_deg / 2), _extrapolate((ahead_deg - end_deg) % 360, end_deg / 2)


def _seam(angles_deg: np.ndarray, last_deg: float, short_deg: float) -> Pair:
    """Both ends of an arc that is `short_deg` short of a half turn, each carried on to meet the other."""
    behind_last = (last_deg - angles_deg + _SAME_DEG) % 360 - _SAME_DEG
    ends = (_extrapolate(inward, short_deg / 2) for inward in (behind_last.max() - behind_last, behind_last))
    return Pair((last_deg + short_deg / 2) % 180, *ends)


def _extrapolate(inward_deg: np.ndarray, beyond_deg: float) -> Blend:
    """The view `beyond_deg` past an end of the arc, given each view's distance from that end."""
    end = int(inward_deg.argmin())
    candidates = np.flatnonzero(inward_deg >= 1.5 * beyond_deg)  # a nearer one would magnify the noise
    inner = int(candidates[inward_deg[candidates].argmin()])
    reach = beyond_deg / float(inward_deg[inner])
    return Blend((end, inner), (1 + reach, -reach), (beyond_deg * (beyond_deg + float(inward_deg[inner]))) ** 0.5)
