"""How a turning stage's angle follows the clock."""

import math

import numpy as np

from opt_scope.clock import Clock
from opt_scope.devices.stages import CheckedStage
from opt_scope.errors import DeviceError

_READ_S = 0.25  # between readings of the angle. GRBL allows five a second
_READINGS = 8  # that a line is fitted to


class Track:
    """The stage's angle at any time, from readings on both sides of it. It ends where the stage starts to brake."""

    def __init__(self, stage: CheckedStage, clock: Clock, steady_from_s: float, end_deg: float) -> None:
        self._stage, self._speed, self._end_deg, self._clock = stage, stage.mechanics.speed, end_deg, clock
        self._due_s, self._times_s, self._angles_deg = steady_from_s, list[float](), list[float]()
        self.has_ended = False

    def read(self) -> None:
        if self.has_ended or (before_s := self._clock.now()) < self._due_s:
            return
        (angle_deg,) = self._stage.position()
        time_s, self._due_s = (before_s + self._clock.now()) / 2, self._clock.now() + _READ_S
        self.has_ended = angle_deg >= self._end_deg
        if self.has_ended:
            return
        if self._times_s:
            expected_deg = self._speed * (time_s - self._times_s[-1])
            doubt_deg = 0.3 * expected_deg + self._speed * (self._clock.now() - before_s) + 2 * self._stage.device.step
            if abs(angle_deg - self._angles_deg[-1] - expected_deg) > doubt_deg:
                raise DeviceError(
                    self._stage.name,
                    f"it does not keep its speed of {self._speed:.3g}°/s at {angle_deg:.1f}°, and was stopped. Check "
                    'for an obstruction, or scan with rotation = "stepped".',
                )
        self._times_s.append(time_s)
        self._angles_deg.append(angle_deg)

    def covers(self, time_s: float) -> bool:
        return len(self._times_s) > 2 and time_s <= self._times_s[-1]

    def angle_deg(self, time_s: float) -> float:
        """Before the first reading it is too small for any view."""
        if time_s < self._times_s[0]:
            return -math.inf
        middle = int(np.searchsorted(self._times_s, time_s))
        first = max(min(middle - _READINGS // 2, len(self._times_s) - _READINGS), 0)
        some = slice(first, first + _READINGS)
        return float(np.polyfit(np.subtract(self._times_s[some], time_s), self._angles_deg[some], 1)[1])

    def reaches_at_s(self, angle_deg: float) -> float:
        """When it will get there, at its set speed."""
        return float(np.mean(np.add(self._times_s, np.subtract(angle_deg, self._angles_deg) / self._speed)))
