"""Moves that are checked: within limits, from one side, by a deadline, and read back."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from opt_scope.clock import Clock
from opt_scope.compiled import checkpoint
from opt_scope.devices.interfaces import Stage
from opt_scope.errors import DeviceError
from opt_scope.findings import Command

RESTARTED = "The controller has restarted, so its position is lost. Check its power and cable, then connect again."
NOT_HOMED = "it has not been homed since it was powered."
HOME = Command("check --home", purpose="With the specimen taken out")

_POLL_S = 0.005
_BRIEF_S = 0.5  # a shorter move is finished even after a stop, so that the stage stays where the scan knows it
_LEG_S = 2.0  # a stage that blocks is sent about this far at a time, since nothing can stop it on the way
_TRIAL_SPEED = 5.0  # degrees a second, which any rotor can keep
_SPARE_S = 2.0  # for acceleration and slow replies
_SLOWER = 2.0  # a move may take this many times its nominal duration
_HOMING_SPARE_S = 60.0  # the switch may lie far beyond the soft limits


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
        self.mechanics = mechanics  # its limits are those of the rig file, cut to the device's travel
        self._clock = clock
        self._stated_limits = mechanics.limits
        self._count_from((0.0,) * len(mechanics.limits))
        self._left_at: Sequence[float] | None = None  # the device's own position, after a move that ended well
        self._blocking_speed = 0.0  # the highest that was seen, of a stage whose `start_move` returns only on arrival

    @property
    def blocks(self) -> bool:
        """Whether it has been seen to keep its caller waiting until it arrives."""
        return self._blocking_speed > 0

    def try_for_blocking(self) -> bool:
        """`blocks`, after a move to and fro that is long enough to show it. The stage needs `set_speed`."""
        if not self.blocks:
            (start,), (low, high) = self.position(), self.mechanics.limits[0]
            with self.at_speed(min(self.mechanics.speed, _TRIAL_SPEED)) as speed:
                distance = max(2 * _BRIEF_S * speed, 2 * self.device.step)
                self.move_to(start + distance if start + distance <= high else max(start - distance, low))
            self.move_to(start)
        return self.blocks

    def position(self) -> tuple[float, ...]:
        own = self.device.position()
        # Many controllers give no other sign of a restart. A knob or joystick would hardly stop at exactly 0.
        if any(
            now == 0 and abs(then) > 2 * self._tolerance for now, then in zip(own, self._left_at or own, strict=True)
        ):
            raise DeviceError(self.name, f"its count has jumped to 0. {RESTARTED}")
        position = tuple(at + by for at, by in zip(own, self._offset, strict=True))
        if not all(map(math.isfinite, position)):
            raise DeviceError(self.name, f"it reports the position {self.text(position)}. Restart its controller.")
        return position

    def declare_position(self, *position: float) -> None:
        """Count from now on as if the stage stood at `position`: for a device that `forgets_position`."""
        self._count_from([to - at for to, at in zip(position, self.device.position(), strict=True)])

    def stop(self) -> None:
        self.device.stop()

    def check_limits(self, *target: float) -> None:
        unit = self.mechanics.unit
        for value, (low, high), stated in zip(target, self.mechanics.limits, self._stated_limits, strict=True):
            if not (math.isfinite(value) and low <= value <= high):
                remedy = (
                    "Its controller allows no more. Widen the travel there, or reverse the scale in the rig file."
                    if stated[0] <= value <= stated[1]
                    else "Mount the specimen nearer the middle, or correct the limits in the rig file."
                )
                raise DeviceError(
                    self.name,
                    f"{value:g} {unit} is outside the limits of {low:g} to {high:g} {unit}, so nothing moved. {remedy}",
                )

    def move_to(self, *target: float) -> tuple[float, ...]:
        """Go to `target`, wait until all is still, and return the position that is read back."""
        self.check_limits(*target)
        start = self.position()
        approach = self._approach(start, target)
        self._left_at = None
        with self._stopping_on_failure():
            if approach != target:
                self._travel(start, approach)
                start = approach
            self._travel(start, target)
            self._clock.sleep(self.mechanics.settle_s)
            if not self._is_at(at := self.position(), target):
                raise DeviceError(
                    self.name,
                    f"it reached {self.text(target)} and then slipped to {self.text(at)}. "
                    "Check that the motor holds, and the settle time and tolerance in the rig file.",
                )
        self._left_at = [value - by for value, by in zip(at, self._offset, strict=True)]
        return at

    @contextlib.contextmanager
    def at_speed(self, speed: float) -> Iterator[float]:
        """Moves in this block have about that speed. It gives the one that the device took."""
        usual = self.mechanics
        with _afterwards(lambda: self.device.set_speed(usual.speed)):
            self.mechanics = replace(usual, speed=self.device.set_speed(speed))
            try:
                yield self.mechanics.speed
            finally:
                self.mechanics = usual

    @contextlib.contextmanager
    def moving(self, target: float, triggers: tuple[float, float, int] | None = None) -> Iterator[None]:
        """One axis travels toward `target` during the block, and is then stopped wherever it is.

        `triggers` are the first position, the step and the count of the pulses that it is to send.
        """
        self.check_limits(target)
        self._left_at = None
        with contextlib.ExitStack() as pulses, self._stopping_on_failure():
            if triggers:
                pulses.enter_context(_afterwards(lambda: self.device.set_triggers(0.0, 0.0, 0)))
                self.device.set_triggers(triggers[0] - self._offset[0], *triggers[1:])
            self.device.start_move([target - self._offset[0]])
            yield
            self.device.stop()
            self._wait(lambda: not self.device.is_moving(), self._allowed_s(0.0) + _SPARE_S, "a standstill")

    def home(self) -> bool:
        """Drive to the reference switch, whatever the soft limits. False if the stage has none."""
        span = max(high - low if math.isfinite(high - low) else 360.0 for low, high in self._stated_limits)
        with self._stopping_on_failure():
            if not self.device.start_home():
                return False
            self._count_from((0.0,) * len(self._offset))
            self._left_at = None

            def at_home() -> bool:
                checkpoint()
                return not self.device.is_moving()

            self._wait(at_home, _HOMING_SPARE_S + self._allowed_s(span), "its home")
        return True

    def text(self, position: Sequence[float]) -> str:
        return ", ".join(f"{round(value, 3) + 0:g}" for value in position) + f" {self.mechanics.unit}"

    def _count_from(self, offset: Sequence[float]) -> None:
        """`offset` is added to the device's own position, and so to its travel."""
        self._offset = tuple(offset)
        travel = self.device.travel or [(-math.inf, math.inf)] * len(offset)
        limits = [
            (max(low, min(ends) + by), min(high, max(ends) + by))
            for (low, high), ends, by in zip(self._stated_limits, travel, offset, strict=True)
        ]
        self.mechanics = replace(self.mechanics, limits=limits)

    def _approach(self, start: Sequence[float], target: Sequence[float]) -> tuple[float, ...]:
        """Where to go first, so that every axis arrives from below with its slack taken up."""
        backlash = self.mechanics.backlash
        # Before the first move the slack may lie either way, so a short move upward does not take it up.
        least_rise = -self._tolerance if self._left_at else backlash
        return tuple(
            max(to - backlash, low) if to - at < least_rise else to
            for to, at, (low, _) in zip(target, start, self.mechanics.limits, strict=True)
        )

    def _travel(self, start: Sequence[float], target: Sequence[float]) -> None:
        while 0 < (leg := _LEG_S * self._blocking_speed) < (distance := math.dist(start, target)) - self._tolerance:
            stop = [at + (to - at) * leg / distance for at, to in zip(start, target, strict=True)]
            self._travel_straight(start, stop)
            checkpoint()
            start = stop
        self._travel_straight(start, target)

    def _travel_straight(self, start: Sequence[float], target: Sequence[float]) -> None:
        distance, began_s = math.dist(start, target), self._clock.now()
        self.device.start_move([to - by for to, by in zip(target, self._offset, strict=True)])
        took_s = self._clock.now() - began_s
        # A slow reply alone does not count: the stage must have needed that time for the way.
        was_long = min(took_s, distance / self.mechanics.speed) > _BRIEF_S
        if was_long and not self.device.manual and self._is_at(self.position(), target):
            self._blocking_speed = max(self._blocking_speed, distance / took_s)

        def arrived() -> bool:
            if distance > _BRIEF_S * self.mechanics.speed:
                checkpoint()
            # Some stages report idle before they arrive, so the position has the last word.
            return not self.device.is_moving() and self._is_at(self.position(), target)

        self._wait(arrived, self._allowed_s(distance + self.device.detour), self.text(target))

    def _wait(self, arrived: Callable[[], bool], allowed_s: float, goal: str) -> None:
        if wait_until(arrived, allowed_s, self._clock):
            return
        where = ""
        with contextlib.suppress(DeviceError):
            where = f" at {self.text(self.position())}"
        raise DeviceError(
            self.name,
            f"it did not reach {goal} within {allowed_s:.1f} s, and was stopped{where}. "
            "Check for an obstruction, and the speed and tolerance in the rig file.",
        )

    @contextlib.contextmanager
    def _stopping_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.device.stop()
            raise

    def _allowed_s(self, distance: float) -> float:
        ramps_s = self.mechanics.speed / self.device.acceleration if self.device.acceleration else 0.0
        return _SPARE_S + _SLOWER * (distance / self.mechanics.speed + ramps_s)

    @property
    def _tolerance(self) -> float:
        return max(self.mechanics.tolerance, 0.51 * self.device.step)

    def _is_at(self, position: Sequence[float], target: Sequence[float]) -> bool:
        return all(abs(at - to) <= self._tolerance for at, to in zip(position, target, strict=True))


@contextlib.contextmanager
def _afterwards(undo: Callable[[], object]) -> Iterator[None]:
    """However the block ends. A device that then fails must not hide why the block did."""
    try:
        yield
    except BaseException:
        with contextlib.suppress(DeviceError):
            undo()
        raise
    undo()


def wait_until(done: Callable[[], bool], allowed_s: float, clock: Clock) -> bool:
    """Poll `done`. False if a look that began after the deadline still finds it false."""
    deadline = clock.now() + allowed_s
    while True:
        late = clock.now() > deadline
        if done():
            return True
        if late:
            return False
        clock.sleep(_POLL_S)
