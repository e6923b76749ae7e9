"""The conformance suite: what opt-scope relies on in every driver, tried on the device itself.

Each function yields a rule once the device has kept it, and raises a DeviceError for the first that it breaks.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from opt_scope.clock import Clock
from opt_scope.devices.controls import CONTROLS, Controls
from opt_scope.devices.interfaces import Adjustable, Camera, Control, Device, FilterWheel, Lamp, Streamed
from opt_scope.devices.stages import CheckedStage, wait_until
from opt_scope.errors import DeviceError

_SHORT = {"degrees": 10.0, "µm": 100.0}
_LONG = {"degrees": 90.0, "µm": 1000.0}
_STOPPABLE_S = 0.3  # a briefer move may end before it can be stopped
_FRAME_S = 5.0


class Rules:
    """For the device in one table of a rig file."""

    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock

    def of_lamp(self, lamp: Lamp) -> Iterator[str]:
        yield self._of_any(lamp)
        try:
            for on in (True, True, False, False):
                lamp.switch(on)
        finally:
            lamp.switch(False)
        yield "it can be switched to the state that it is in"
        yield from self._of_controls(lamp, "lamp")

    def of_wheel(self, wheel: FilterWheel, slots: int) -> Iterator[str]:
        yield self._of_any(wheel)
        start, reached = wheel.slot(), True
        for slot in (slots, *range(1, slots + 1), slots, start if 1 <= start <= slots else 1):
            wheel.select(slot)
            reached &= wheel.slot() == slot
        yield self._rule(reached, "`select` returns once the slot is in place, and slots count from 1")

    def of_camera(self, camera: Camera) -> Iterator[str]:
        yield self._of_any(camera)
        texts = all(isinstance(text, str) for pair in camera.settings().items() for text in pair)
        yield self._rule(texts, "`settings` gives text")
        taken_ms = camera.set_exposure(5.0)
        yield self._rule(isinstance(taken_ms, int | float) and taken_ms > 0, "`set_exposure` returns the exposure")
        first = camera.snap()
        yield self._rule(_is_frame(first, camera), "a frame has the camera's `shape`, and counts up to `full_scale`")
        kept = first.copy()
        camera.set_exposure(10.0)
        second = camera.snap()
        own = not np.shares_memory(first, second) and np.array_equal(first, kept)
        yield self._rule(own, "each frame is a new array, which later frames leave as it is")
        live = _is_frame(camera.live_frame(), camera) and _is_frame(camera.snap(), camera)
        yield self._rule(live, "`snap` works straight after `live_frame`")
        frames = self._streamed(camera)
        in_order = all(b.number > a.number and b.time_s >= a.time_s for a, b in itertools.pairwise(frames))
        whole = len(frames) == 3 and all(_is_frame(one.frame, camera) for one in frames)
        yield self._rule(in_order and whole and _is_frame(camera.snap(), camera), "a stream's frames come in order")
        yield from self._of_controls(camera, "camera")

    def of_stage(self, stage: CheckedStage) -> Iterator[str]:
        device = stage.device
        yield self._of_any(device)
        axes = len(stage.mechanics.limits)
        yield self._rule(len(device.position()) == axes, f"`position` gives {axes} number{'s' * (axes > 1)}")
        start = stage.position()
        device.stop()
        self._clock.sleep(0.2)
        still = not device.is_moving() and math.dist(start, stage.position()) <= stage.mechanics.tolerance
        yield self._rule(still, "neither opening it nor stopping it at rest moves it")
        near = trial_target(stage, _SHORT[stage.mechanics.unit])
        for target in (start, near, near, start):
            stage.move_to(*target)
        yield "it reaches absolute positions both ways, and the one that it is at"
        if stage.mechanics.unit == "degrees" and stage.mechanics.limits[0][1] >= 365:
            for angle_deg in (355.0, 365.0, *start):
                stage.move_to(angle_deg)
            yield "it counts on past a whole turn"
        if device.sets_speed:
            with stage.at_speed(stage.mechanics.speed / 2) as speed:
                yield self._rule(isinstance(speed, int | float) and speed > 0, "`set_speed` returns the speed")
                stage.move_to(*near)
            stage.move_to(*start)
        if device.can_stop:
            yield from self._of_stopping(stage, start)

    def _of_stopping(self, stage: CheckedStage, start: tuple[float, ...]) -> Iterator[str]:
        device, far = stage.device, trial_target(stage, _LONG[stage.mechanics.unit])
        began_s = self._clock.now()
        stage.move_to(*far)
        took_s = self._clock.now() - began_s - stage.mechanics.settle_s
        stage.move_to(*start)
        if min(took_s, math.dist(start, far) / stage.mechanics.speed) < _STOPPABLE_S:
            return
        began_s = self._clock.now()
        try:
            device.start_move(far)
        finally:
            device.stop()
        wait_until(lambda: not device.is_moving(), 2 * took_s, self._clock)
        self._clock.sleep(began_s + took_s - self._clock.now())  # it may say that it stands still, and go on
        try:
            left = math.dist(device.position(), far)
        except DeviceError:
            yield "after `stop` it says that its position is lost"
            return
        yield self._rule(left > 2 * stage.mechanics.tolerance, "`start_move` returns at once, and `stop` ends the move")
        stage.move_to(*start)

    def _of_controls(self, device: Device, role: str) -> Iterator[str]:
        if not isinstance(device, Adjustable) or not (offered := device.controls()):
            return
        yield self._rule(offered.keys() <= set(CONTROLS[role]), f"its controls are among {', '.join(CONTROLS[role])}")
        controls = Controls(self._name, device)
        for key, control in offered.items():
            usual, settings = control.read(), device.settings() if isinstance(device, Camera) else None
            if (other := _another_value(key, control)) is None:
                continue
            try:
                controls.set_all({key: other})
                kept = control.read() != usual
                if isinstance(device, Camera):
                    kept = kept and device.settings() != settings and _is_frame(device.snap(), device)
            finally:
                controls.set_all({})
            shows = ", and `settings` and `shape` follow it" * isinstance(device, Camera)
            yield self._rule(kept and control.read() == usual, f"'{key}' can be changed and put back{shows}")

    def _streamed(self, camera: Camera) -> list[Streamed]:
        frames: list[Streamed] = []
        with contextlib.closing(camera.stream(self._clock.now, False)) as stream:

            def has_three() -> bool:
                frames.extend(filter(None, [stream.next_frame()]))
                return len(frames) == 3

            wait_until(has_three, _FRAME_S, self._clock)
        return frames

    def _of_any(self, device: Device) -> str:
        texts = [device.describe(), *device.cautions]
        plain = not isinstance(device.cautions, str) and all(isinstance(text, str) and text for text in texts)
        return self._rule(plain, "`describe` gives a line of text, and `cautions` a list of them")

    def _rule(self, kept: bool, rule: str) -> str:
        if not kept:
            raise DeviceError(self._name, f"its driver breaks the rule that {rule}. Tell the driver's author.")
        return rule


def trial_target(stage: CheckedStage, distance: float) -> tuple[float, ...]:
    """Each axis goes up to that far, to the side where it has more room."""
    distance = max(distance, 2 * stage.device.step)
    return tuple(
        min(at + distance, high) if high - at >= at - low else max(at - distance, low)
        for at, (low, high) in zip(stage.position(), stage.mechanics.limits, strict=True)
    )


def _another_value(key: str, control: Control) -> object:
    """One that is safe to try, if any is known: a smaller region, or the lowest level that differs."""
    now = control.read()
    if key == "region_px":
        return now[0], now[1], max(now[2] // 2, 1), max(now[3] // 2, 1)
    levels = sorted(control.choices or control.limits or ((1, 2) if key == "binning" else ()))
    return next((level for level in levels if level != now), None)


def _is_frame(frame: object, camera: Camera) -> bool:
    return isinstance(frame, np.ndarray) and frame.shape == tuple(camera.shape()) and frame.max() <= camera.full_scale
