"""Taking views while the stage turns."""

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opt_scope.codes import Code
from opt_scope.devices.interfaces import Stream, Streamed
from opt_scope.devices.stages import CheckedStage
from opt_scope.errors import DeviceError
from opt_scope.findings import Action
from opt_scope.protocols.imaging import Imager, Light
from opt_scope.protocols.saving import Saving
from opt_scope.protocols.watch import Watch

RUN_UP_S = 1.0  # at full speed before the first view, to learn how the angle follows the clock
_RAMP_S = 0.5  # to reach its speed, where the driver does not know
_READ_S = 0.25  # between readings of the angle. GRBL allows five a second
_READINGS = 8  # that a line is fitted to
_POLL_S, _FRAME_SPARE_S = 0.005, 5.0
_SLACK, _TRIGGER_SLACK = 0.985, 0.92  # of the speed at which the camera would just keep up
_MOST_UNSAVED, _MOST_BAD = 32, 5


def turning_speed(step_deg: float, frame_s: float, exposure_s: float, smear_deg: float, triggered: bool) -> float:
    """A step in each frame, unless that would smear more than `smear_deg`."""
    return min((_TRIGGER_SLACK if triggered else _SLACK) * step_deg / frame_s, smear_deg / exposure_s)


class _Track:
    """The stage's angle at any time, from readings on both sides of it."""

    def __init__(self, stage: CheckedStage, speed: float, end_deg: float, steady_from_s: float, imager: Imager) -> None:
        self._stage, self._speed, self._end_deg, self._clock = stage, speed, end_deg, imager.rig.clock
        self._due_s, self._times_s, self._angles_deg = steady_from_s, list[float](), list[float]()
        self.has_ended = False

    def read(self) -> None:
        if self.has_ended or (before_s := self._clock.now()) < self._due_s:
            return
        (angle_deg,) = self._stage.position()
        time_s, self._due_s = (before_s + self._clock.now()) / 2, self._clock.now() + _READ_S
        self.has_ended = angle_deg >= self._end_deg
        if self._times_s and not self.has_ended:
            expected_deg = self._speed * (time_s - self._times_s[-1])
            doubt_deg = 0.3 * expected_deg + self._speed * (self._clock.now() - before_s) + 2 * self._stage.device.step
            if abs(angle_deg - self._angles_deg[-1] - expected_deg) > doubt_deg:
                raise DeviceError(
                    self._stage.name,
                    f"it does not keep its speed of {self._speed:.3g}°/s at {angle_deg:.1f}°, and was stopped. Check "
                    'for an obstruction, or scan with rotation = "stepped".',
                )
        if not self.has_ended:
            self._times_s.append(time_s)
            self._angles_deg.append(angle_deg)

    def covers(self, time_s: float) -> bool:
        return len(self._times_s) > 2 and time_s <= self._times_s[-1]

    def angle_deg(self, time_s: float) -> float:
        """Before the first reading it is too small for any view."""
        if time_s < self._times_s[0]:
            return -math.inf
        first = max(
            min(int(np.searchsorted(self._times_s, time_s)) - _READINGS // 2, len(self._times_s) - _READINGS), 0
        )
        some = slice(first, first + _READINGS)
        return float(np.polyfit(np.subtract(self._times_s[some], time_s), self._angles_deg[some], 1)[1])


@dataclass
class Sweep:
    """One pass over some of a channel's evenly spaced views. Those that it misses stay for another."""

    imager: Imager
    light: Light
    angles_deg: Sequence[float]
    smear_px: float
    watch: Watch
    saving: Saving

    def run(self, views: Sequence[int]) -> None:
        imager, stage, clock = self.imager, self.imager.rig.rotation, self.imager.rig.clock
        triggered, step_deg = imager.rig.file.rotation.triggers_camera, self.angles_deg[1] - self.angles_deg[0]
        frame_s, exposure_s = self._frame_s(), imager.exposure_ms / 1000
        smear_deg = math.degrees(self.smear_px / self.watch.radius_px)
        wanted = min(turning_speed(step_deg, frame_s, exposure_s, smear_deg, triggered), stage.mechanics.speed)
        ramp_s, (low, high) = (
            wanted / stage.device.acceleration if stage.device.acceleration else _RAMP_S,
            stage.mechanics.limits[0],
        )
        first_deg, last_deg, spare_deg = (
            self.angles_deg[views[0]],
            self.angles_deg[views[-1]],
            wanted * (RUN_UP_S + ramp_s),
        )
        imager.turn_to(max(first_deg - spare_deg, low))
        end_deg = min(last_deg + spare_deg + step_deg, high)
        imager.lamp_on(self.light)
        pulses = (first_deg - wanted * exposure_s / 2, step_deg, views[-1] - views[0] + 1) if triggered else None
        with (
            stage.at_speed(wanted) as speed,
            stage.moving(end_deg, pulses),
            contextlib.closing(imager.rig.camera.stream(clock.now, triggered)) as stream,
        ):
            track = _Track(
                stage, speed, end_deg - speed * ramp_s / 2 - stage.mechanics.tolerance, clock.now() + ramp_s, imager
            )
            patience_s = _FRAME_SPARE_S + RUN_UP_S + 2 * (ramp_s + step_deg / speed + frame_s)
            self._take(stream, track, deque(views), step_deg if triggered else speed * frame_s, patience_s)
        imager.forget_angle()
        imager.lamp_off()

    def _frame_s(self) -> float:
        """The camera's own pace at this exposure, measured in the dark."""
        imager = self.imager
        imager.dark(self.light)
        with contextlib.closing(imager.rig.camera.stream(imager.rig.clock.now, False)) as stream:
            frames, due_s = list[Streamed](), math.inf
            while len(frames) < 4 or (len(frames) < 32 and frames[-1].time_s - frames[0].time_s < 1):
                if frame := stream.next_frame():
                    frames, due_s = [*frames, Streamed(np.empty(0), frame.number, frame.time_s)], math.inf
                else:
                    due_s = min(due_s, imager.rig.clock.now() + _FRAME_SPARE_S + imager.exposure_ms / 500)
                    self._wait_for_frame(due_s)
        slope = np.polyfit([one.number for one in frames[1:]], [one.time_s for one in frames[1:]], 1)[0]
        return max(float(slope), imager.exposure_ms / 1000)

    def _take(self, stream: Stream, track: _Track, views: deque[int], spacing_deg: float, patience_s: float) -> None:
        """Each view gets the first frame that is near enough to its angle. `spacing_deg` lies between two frames."""
        imager, clock = self.imager, self.imager.rig.clock
        step_deg, held, bad = self.angles_deg[1] - self.angles_deg[0], deque[Streamed](), 0
        due_s, number, dropped = clock.now() + patience_s, None, 0
        while views and bad < _MOST_BAD and not imager.control.paused:
            imager.control.raise_if_stopping()
            track.read()
            if arrived := stream.next_frame():
                dropped += 0 if number is None else max(arrived.number - number - 1, 0)
                due_s, number = clock.now() + patience_s, arrived.number
                held.append(arrived)
            elif track.has_ended:
                break
            elif not held:
                self._wait_for_frame(due_s)
            else:
                clock.sleep(_POLL_S)
            if track.has_ended and held and not track.covers(held[0].time_s):
                break
            while views and held and track.covers(held[0].time_s):
                one = held.popleft()
                angle_deg = track.angle_deg(one.time_s)
                while views and angle_deg > self.angles_deg[views[0]] + 0.75 * step_deg:
                    views.popleft()
                if views and angle_deg >= self.angles_deg[views[0]] - 0.75 * min(spacing_deg, step_deg):
                    bad = 0 if self._keep(one, views.popleft(), angle_deg) else bad + 1
            self.saving.announce(_MOST_UNSAVED)
        if dropped:
            statement = f"The camera dropped {dropped} frame{'s' * (dropped > 1)}. What is missing is taken again."
            remedy = Action("If that is much, lengthen the exposure, or give Micro-Manager a larger buffer.")
            imager.announce(Code.FRAMES_DROPPED.finding(statement, remedy, channel=self.light.name))

    def _keep(self, one: Streamed, view: int, angle_deg: float) -> bool:
        if self.watch.is_dark(one.frame) or (self.watch.expects_change and self.watch.is_repeat(one.frame)):
            return False
        self.watch.accept(one.frame)
        exact = self.imager.rig.file.rotation.triggers_camera
        self.saving.add(self.light.name, view, self.angles_deg[view] if exact else angle_deg, one.time_s, one.frame)
        return True

    def _wait_for_frame(self, due_s: float) -> None:
        clock = self.imager.rig.clock
        self.imager.control.raise_if_stopping()
        if clock.now() > due_s:
            raise DeviceError(
                "camera", "its frames have stopped coming. Check its cable, and its trigger if it has one."
            )
        clock.sleep(_POLL_S)
