"""Which frame of a turn is which view. A frame is saved for good, so one that is in doubt is left out."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from opt_scope.protocols.sweeping.turn import Pulses, Shot

_MOST_DOUBTFUL = 5  # frames in a row


def by_angle(
    shots: Iterable[Shot], views: Sequence[int], angles_deg: Sequence[float], spacing_deg: float
) -> Iterator[tuple[int, Shot]]:
    """Each view's nearest frame, of frames that lie `spacing_deg` apart.

    None lies over half a step from its view, or leaves a gap of over one and a half steps beside it.
    """
    half_step_deg, waiting = (angles_deg[1] - angles_deg[0]) / 2, deque(views)
    offsets_deg: dict[int, float] = {}
    for shot in shots:
        while waiting and shot.angle_deg > angles_deg[waiting[0]] + half_step_deg:
            waiting.popleft()
        if waiting and shot.angle_deg >= angles_deg[waiting[0]] - min(spacing_deg / 2, half_step_deg):
            view = waiting.popleft()
            offset_deg = shot.angle_deg - angles_deg[view]
            before_deg = offset_deg - offsets_deg.get(view - 1, 0.0)
            after_deg = offsets_deg.get((view + 1) % len(angles_deg), 0.0) - offset_deg
            if max(before_deg, after_deg) <= half_step_deg:
                offsets_deg[view] = offset_deg
                yield view, shot
        if not waiting:
            return


def by_count(shots: Iterable[Shot], pulses: Pulses) -> Iterator[tuple[int, Shot]]:
    """Each frame with its pulse, counted from 0. The last pulse only confirms the one before.

    A frame that is lost inside the camera shifts the count of all later ones, and leaves no gap in their numbers. So
    a count is believed only if the frame's time agrees with it, and the next frame's too. The frames end once the
    count is lost.
    """
    first_number, doubtful = None, 0
    for one, following in itertools.pairwise(after_first_pulse(shots, pulses)):
        first_number = one.number if first_number is None else first_number
        counts = [shot.number - first_number for shot in (one, following)]
        agrees = counts == [round((shot.angle_deg - pulses.first_deg) / pulses.step_deg) for shot in (one, following)]
        doubtful = 0 if agrees else doubtful + 1
        if agrees:
            yield counts[0], one
        if doubtful == _MOST_DOUBTFUL or counts[1] >= pulses.count - 1:
            return


def after_first_pulse(shots: Iterable[Shot], pulses: Pulses) -> Iterator[Shot]:
    """One earlier frame may be left over from before. A second shows that the camera runs free, and ends them."""
    early = 0
    for shot in shots:
        if shot.angle_deg >= pulses.first_deg - pulses.step_deg / 2:
            yield shot
        elif (early := early + 1) == 2:
            return
