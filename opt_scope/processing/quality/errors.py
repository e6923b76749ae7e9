"""The estimated error of a volume's detail, relative to that detail."""

import math
from dataclasses import dataclass

from opt_scope.processing.fit.inconsistency import Inconsistency

_TOLERATED_STREAKS = 0.55  # evenly spread views are the user's own choice, so their streaks count for less


@dataclass(frozen=True)
class Errors:
    inconsistency: Inconsistency
    motion: float  # what the views leave in doubt of the motion, or show of it without its being corrected
    seam: float  # what the two ends of the scan show of a motion that hides in the volume
    noise: float
    streaks: float  # from evenly spread views
    gaps: float  # what uneven views add to those
    one_sided: float  # from lost views whose opposites stand in for them
    is_full_turn: bool
    rays: float = 0.0  # what the views leave in doubt of the rays, or show of them without their being corrected

    @property
    def poses(self) -> float:
        """All are measures of one thing. But without opposed views, the seam shows what the others cannot."""
        seen = max(self.inconsistency.displaced, self.motion, self.rays)
        return max(seen, self.seam) if self.is_full_turn else math.hypot(seen, self.seam)

    @property
    def sampling(self) -> float:
        return math.hypot(_TOLERATED_STREAKS * self.streaks, self.gaps, self.one_sided)

    @property
    def total(self) -> float:
        return min(math.hypot(self.poses, self.inconsistency.unexplained, self.noise, self.sampling), 1.0)
