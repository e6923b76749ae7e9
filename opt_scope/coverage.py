"""What a set of angles covers: its gaps, the views that face each other, and subsets that are as even as the whole."""

import functools
from dataclasses import dataclass

import numpy as np

_SAME_DEG = 0.01  # finer than any stage's step
_MISSING_VIEWS = 2.5  # a gap of so many mean steps has lost more than one view
_BRIDGED_DEG = (30.0, 90.0)  # a full turn may always have a gap of the first, and never one of the second


@dataclass(frozen=True, eq=False)
class AngularCoverage:
    """For angles in any order and over any arc. A direction is a line of sight, which two opposed views share."""

    angles_deg: np.ndarray

    @functools.cached_property
    def distinct_deg(self) -> np.ndarray:
        """From 0 to 360, rising, and without repeats."""
        return np.unique(np.round(self.angles_deg / _SAME_DEG) * _SAME_DEG % 360)

    @functools.cached_property
    def _turned_deg(self) -> np.ndarray:
        """From the first view on, so that no subset depends on where a scan starts or which way it turns."""
        turned_deg = self.angles_deg - self.angles_deg[0]
        return -turned_deg if turned_deg[-1] < 0 else turned_deg

    @property
    def widest_gap(self) -> tuple[float, float]:
        """Where the widest arc without a view starts, and its width, in degrees."""
        return _widest_gap(self.angles_deg, 360)

    @property
    def missing_wedge(self) -> tuple[float, float]:
        """The same for the directions."""
        return _widest_gap(self.angles_deg, 180)

    @property
    def is_full_turn(self) -> bool:
        """Whether the views go all round, so that each has another near its opposite."""
        return bool(self.widest_gap[1] < np.clip(_MISSING_VIEWS * 360 / len(self.distinct_deg), *_BRIDGED_DEG))

    @property
    def has_all_directions(self) -> bool:
        """Whether the views and their mirror images go all round, as those of half a turn do."""
        return AngularCoverage(np.append(self.angles_deg, self.angles_deg + 180)).is_full_turn

    def in_order(self) -> np.ndarray:
        """The views by angle, from the end of the widest gap on. On a full turn that is from the first view on."""
        start_deg, width_deg = _widest_gap(self._turned_deg, 360)
        first_deg = 0 if self.is_full_turn else start_deg + width_deg
        return np.argsort((self._turned_deg - first_deg + _SAME_DEG) % 360, kind="stable")

    def thinned(self, most: int) -> np.ndarray:
        """Up to `most` views, spread over the arc as all are, with both of its ends."""
        order = self.in_order()
        return np.unique(order[np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int)])

    def thinned_in_pairs(self, most: int) -> np.ndarray:
        """The same, but each view keeps its opposite."""
        if not self.is_full_turn or len(self.angles_deg) <= most:
            return self.thinned(most)
        order, count = self.in_order(), most // 2 - 1 | 1  # odd, so that none is opposed to another
        some = order[np.arange(count) * len(order) // count]
        return np.union1d(some, np.setdiff1d(self.opposites()[some], -1))

    def interleaved(self, count: int) -> list[np.ndarray]:
        """So many sets that each cover the whole arc."""
        return [np.sort(self.in_order()[first::count]) for first in range(count)]

    def halves(self) -> list[np.ndarray]:
        """Two sets that each look from all directions and from both sides. Opposed views are parted."""
        count = len(self.angles_deg)
        far_side, direction_deg = np.divmod(self._turned_deg + 90 / count, 180)
        order = np.argsort(direction_deg, kind="stable")
        direction = np.cumsum(np.diff(direction_deg[order], prepend=-180) > 45 / count)
        opposed = (np.bincount(direction) == 2) & (np.bincount(direction, far_side[order] % 2) == 1)
        if not opposed.any():
            # On a full turn the directions alternate between the two sides, so they are dealt out in twos.
            second = (np.arange(count) // 2 if self.is_full_turn else np.arange(count)) % 2 == 1
        else:
            second = np.where(opposed[direction], direction + far_side[order], direction) % 2 == 1
        return [np.sort(order[~second]), np.sort(order[second])] if second.any() else self.interleaved(2)

    def beside_opposite(self) -> tuple[np.ndarray, np.ndarray]:
        """(view, 2): the views on either side of half a turn away, and by how many degrees each misses that."""
        order = np.argsort(self.angles_deg % 360)
        ordered, wanted = self.angles_deg[order] % 360, (self.angles_deg + 180) % 360
        after = np.searchsorted(ordered, wanted)
        places = np.column_stack([after - 1, after % len(order)])
        return order[places], np.abs((ordered[places] - wanted[:, None] + 180) % 360 - 180)

    def opposites(self) -> np.ndarray:
        """For each view, the one that is nearest to half a turn away, or -1 if none is within a step of that."""
        partners, misses_deg = self.beside_opposite()
        nearest = partners[np.arange(len(partners)), misses_deg.argmin(axis=1)]
        step_deg = (360 - self.widest_gap[1]) / max(len(self.distinct_deg) - 1, 1)
        return np.where(misses_deg.min(axis=1) <= step_deg, nearest, -1)


def _widest_gap(angles_deg: np.ndarray, period_deg: float) -> tuple[float, float]:
    ordered = np.sort(angles_deg % period_deg)
    gaps = np.diff(ordered, append=ordered[0] + period_deg)
    return float(ordered[gaps.argmax()]), float(gaps.max())
