"""The simulated motors."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from opt_scope.clock import Clock
from opt_scope.text_files import Section


class MechanicsSettings(Section):
    near_side_moves: Literal["right", "left"] = "right"
    speed_deg_s: PositiveFloat = 90.0
    speed_um_s: PositiveFloat = 5000.0
    backlash_deg: NonNegativeFloat = 0.0
    lost_steps: float = Field(0.0, ge=0, lt=1)  # the share of each forward turn that is counted but not made
    idle_early: bool = False  # every stage says that it stands still, even while it moves
    blocking: bool = False  # the rotation answers only once it has arrived
    jams_at_deg: float | None = None  # the rotation gets no further
    xy_mounted: Literal["on-rotor", "under-rotor"] = "on-rotor"
    xy_axes: tuple[tuple[float, float], tuple[float, float]] = ((1, 0), (0, 1))  # where a unit of x, and of y, leads
    focus_toward_camera: bool = True  # as its position grows


class Motor:
    """One axis that travels at a steady speed."""

    def __init__(self, clock: Clock, speed: float, backlash: float = 0.0, lost_steps: float = 0.0) -> None:
        self.speed = speed
        self.jams_at = float("inf")
        self.went_forward = True  # when it last moved
        self._clock, self._backlash, self._lost_steps = clock, backlash, lost_steps
        self._origin = self._target = self._started_s = 0.0
        self._play, self._lost = backlash, 0.0  # as the present move began

    def start_move(self, target: float) -> None:
        self.went_forward = target > self.position()
        self._start(target)

    def _start(self, target: float) -> None:
        now_s = self._clock.now()
        position = self._position_at(now_s)
        self._play, self._lost = self._errors(position)
        self._origin, self._started_s, self._target = position, now_s, target

    def wait(self) -> None:
        while self.is_moving():
            self._clock.sleep(0.01)

    def stop(self) -> None:
        self._start(self.position())
        self._target = self._origin

    def is_moving(self) -> bool:
        return self.position() != min(self._target, self.jams_at)

    def position(self) -> float:
        """Where its controller takes it to be."""
        return self._position_at(self._clock.now())

    def passes_at_s(self, position: float) -> float:
        """When the present move gets there, going forward, if ever."""
        reached = self._origin <= position <= min(self._target, self.jams_at)
        return self._started_s + (position - self._origin) / self.speed if reached else float("inf")

    def actual(self, time_s: float | None = None) -> float:
        """Where it is, or was at some time in the present move."""
        position = self.position() if time_s is None else self._position_at(max(time_s, self._started_s))
        play, lost = self._errors(position)
        return position + play - lost

    def _position_at(self, time_s: float) -> float:
        travelled = (time_s - self._started_s) * self.speed
        return min(max(self._target, self._origin - travelled), self._origin + travelled, self.jams_at)

    def _errors(self, position: float) -> tuple[float, float]:
        moved = position - self._origin
        return min(max(self._play - moved, 0.0), self._backlash), self._lost + max(moved, 0.0) * self._lost_steps
