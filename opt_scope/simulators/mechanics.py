"""The simulated motors."""

from typing import Literal

from pydantic import PositiveFloat

from opt_scope.clock import Clock
from opt_scope.text_files import Section


class MechanicsSettings(Section):
    near_side_moves: Literal["right", "left"] = "right"
    speed_deg_s: PositiveFloat = 90.0
    speed_um_s: PositiveFloat = 5000.0


class Motor:
    """One axis that travels at a steady speed."""

    def __init__(self, clock: Clock, speed: float) -> None:
        self.speed = speed
        self._clock = clock
        self._origin = self._target = self._started_s = 0.0

    def start_move(self, target: float) -> None:
        self._origin, self._started_s = self.position(), self._clock.now()
        self._target = target

    def stop(self) -> None:
        self.start_move(self.position())

    def is_moving(self) -> bool:
        return self.position() != self._target

    def position(self) -> float:
        """Where its controller takes it to be."""
        travelled = (self._clock.now() - self._started_s) * self.speed
        return min(max(self._target, self._origin - travelled), self._origin + travelled)
