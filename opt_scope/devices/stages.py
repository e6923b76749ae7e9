"""Moves that are checked: within limits, from one side, by a deadline, and read back."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

from opt_scope.clock import Clock
from opt_scope.devices.interfaces import Stage
from opt_scope.errors import DeviceError

_POLL_S = 0.005
_SPARE_S = 2.0  # for acceleration and slow replies
_SLOWER = 2.0  # a move may take this many times its nominal duration


@dataclass(frozen=True)
class Mechanics:
    """How a stage may move, in its own unit."""

    unit: str
    limits: Sequence[tuple[float, float]]  # one pair per axis
    speed: float
    settle_s: float
    backlash: float
    tolerance: float


class CheckedStage:
    """A stage that never moves blind. `move_to` takes one number per axis."""

    def __init__(self, name: str, device: Stage, mechanics: Mechanics, clock: Clock) -> None:
        self.name = name
        self.device = device
        self.mechanics = mechanics
        self._clock = clock

    def position(self) -> tuple[float, ...]:
        return self.device.position()

    def stop(self) -> None:
        self.device.stop()

    def check_limits(self, *target: float) -> None:
        unit = self.mechanics.unit
        for value, (low, high) in zip(target, self.mechanics.limits, strict=True):
            if not (math.isfinite(value) and low <= value <= high):
                raise DeviceError(
                    self.name,
                    f"{value:g} {unit} is outside the limits of {low:g} to {high:g} {unit}, so nothing moved. "
                    "Mount the specimen nearer the middle, or correct the limits in the rig file.",
                )

    def move_to(self, *target: float) -> tuple[float, ...]:
        """Go to `target`, wait until all is still, and return the position that is read back."""
        self.check_limits(*target)
        start = self.position()
        approach = tuple(
            max(to - self.mechanics.backlash, low) if to < at - self._tolerance else to
            for to, at, (low, _) in zip(target, start, self.mechanics.limits, strict=True)
        )
        if approach != target:
            start = self._travel(start, approach)
        self._travel(start, target)
        self._clock.sleep(self.mechanics.settle_s)
        return self.position()

    @property
    def _tolerance(self) -> float:
        return max(self.mechanics.tolerance, 0.51 * self.device.step)

    def _travel(self, start: Sequence[float], target: Sequence[float]) -> tuple[float, ...]:
        allowed_s = _SPARE_S + _SLOWER * math.dist(start, target) / self.mechanics.speed
        try:
            self.device.start_move(target)
            deadline = self._clock.now() + allowed_s
            while True:
                late = self._clock.now() > deadline
                # Some stages report idle before they arrive, so the position has the last word.
                if not self.device.is_moving() and self._is_at(at := self.position(), target):
                    return at
                if late:
                    raise DeviceError(
                        self.name,
                        f"it did not reach {self._text(target)} within {allowed_s:.1f} s, and was stopped at "
                        f"{self._text(self.position())}. Check for an obstruction, and the speed in the rig file.",
                    )
                self._clock.sleep(_POLL_S)
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.device.stop()
            raise

    def _is_at(self, position: Sequence[float], target: Sequence[float]) -> bool:
        return all(abs(at - to) <= self._tolerance for at, to in zip(position, target, strict=True))

    def _text(self, position: Sequence[float]) -> str:
        return ", ".join(f"{value:g}" for value in position) + f" {self.mechanics.unit}"
