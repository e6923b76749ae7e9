"""One steady turn of the stage with the camera streaming, as frames with their angles."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opt_scope.devices.interfaces import Streamed
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.sweeping.arrivals import POLL_S, Arrivals, Pace, streaming
from opt_scope.protocols.sweeping.track import Track

RUN_UP_S = 1.0  # at full speed before the first view, to learn how the angle follows the clock
_RAMP_S = 0.5  # to reach its speed, where the driver does not know


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame, with the time and the angle of the middle of its exposure."""

    frame: np.ndarray
    number: int
    time_s: float
    angle_deg: float


@dataclass(frozen=True)
class Pulses:
    """Triggers for exposures whose middles lie at these angles."""

    first_deg: float
    step_deg: float
    count: int


@dataclass(frozen=True)
class Turn:
    imager: Imager
    pace: Pace
    speed_deg_s: float

    @property
    def spare_deg(self) -> float:
        """The room that it needs before its first frame. It takes as much after its last."""
        return self.speed_deg_s * (self._ramp_s + RUN_UP_S + self.pace.first_s + self.pace.frame_s)

    def with_room(self, first_deg: float, arc_deg: float) -> float:
        """The nearest angle from which such an arc, with its run-up, lies within the stage's limits."""
        low, high = self.imager.rig.rotation.mechanics.limits[0]
        return max(min(first_deg, high - self.spare_deg - arc_deg), low + self.spare_deg)

    def free_running(
        self, light: Light, first_deg: float, last_deg: float
    ) -> contextlib.AbstractContextManager[Iterator[Shot]]:
        """The stream is started at such a moment that a frame falls on `first_deg`."""
        return self._shots(light, first_deg, last_deg, None)

    def triggered(self, light: Light | None, pulses: Pulses) -> contextlib.AbstractContextManager[Iterator[Shot]]:
        """In the dark if there is no light."""
        return self._shots(light, pulses.first_deg, pulses.first_deg + (pulses.count - 1) * pulses.step_deg, pulses)

    @contextlib.contextmanager
    def _shots(
        self, light: Light | None, first_deg: float, last_deg: float, pulses: Pulses | None
    ) -> Iterator[Iterator[Shot]]:
        imager, stage, clock = self.imager, self.imager.rig.rotation, self.imager.rig.clock
        low, high = stage.mechanics.limits[0]
        end_deg = min(last_deg + self.spare_deg, high)
        imager.turn_to(max(first_deg - self.spare_deg, low))
        imager.forget_angle()
        if light:
            imager.lamp_on(light)
        with contextlib.ExitStack() as running:
            speed = running.enter_context(stage.at_speed(self.speed_deg_s))
            triggers = None
            if pulses:  # the camera must be ready before the first
                arrivals = running.enter_context(streaming(imager, True))
                exposing_s = self.pace.exposure_s + imager.rig.camera.rolling_shutter_ms / 1000
                triggers = (first_deg - speed * exposing_s / 2, pulses.step_deg, pulses.count)
            running.enter_context(stage.moving(end_deg, triggers))
            braking_deg = end_deg - speed * self._ramp_s / 2 - stage.mechanics.tolerance
            track = Track(stage, clock, clock.now() + self._ramp_s, braking_deg)
            if not pulses:
                self._wait_for_phase(track, first_deg)
                arrivals = running.enter_context(streaming(imager, False))
            yield self._follow(arrivals, track, self.spare_deg / speed + (pulses.step_deg / speed if pulses else 0))
        imager.lamp_off()

    @property
    def _ramp_s(self) -> float:
        acceleration = self.imager.rig.rotation.device.acceleration
        return self.speed_deg_s / acceleration if acceleration else _RAMP_S

    def _wait_for_phase(self, track: Track, first_deg: float) -> None:
        clock, pace = self.imager.rig.clock, self.pace
        while not (track.has_ended or track.covers(-math.inf)):
            self.imager.control.raise_if_stopping()
            clock.sleep(POLL_S)
            track.read()
        if not track.has_ended:
            latest_start_s = track.reaches_at_s(first_deg) - (pace.first_s - pace.lag_s)
            start_s = clock.now() + (latest_start_s - clock.now()) % pace.frame_s
            while (left_s := start_s - clock.now()) > POLL_S / 2:
                self.imager.control.raise_if_stopping()
                clock.sleep(min(left_s, 0.1))

    def _follow(self, arrivals: Arrivals, track: Track, between_s: float) -> Iterator[Shot]:
        """A frame is held until the stage has been read after it. A pause ends them."""
        control, held = self.imager.control, deque[Streamed]()
        while not control.paused:
            control.raise_if_stopping()
            track.read()
            if arrived := arrivals.poll():
                held.append(arrived)
            while held and track.covers(time_s := arrivals.arrived_s(held[0]) - self.pace.lag_s):
                one = held.popleft()
                yield Shot(self.imager.rig.counts(one.frame), one.number, time_s, track.angle_deg(time_s))
            if track.has_ended and (held or not arrived):
                return
            if not arrived:
                arrivals.wait(between_s)
