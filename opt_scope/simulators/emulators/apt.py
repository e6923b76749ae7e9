"""Thorlabs APT controllers: a K10CR1 that turns, and a KDC101 with a Z8 actuator that focuses."""

import struct

from opt_scope.clock import Clock
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.axis import EmulatedAxis
from opt_scope.simulators.emulators.wire import Emulator

_MOVING, _HOMING, _HOMED, _MOTION_ERROR, _ENABLED = 0x10, 0x200, 0x400, 0x4000, 0x80000000


class AptController(Emulator):
    """It has been homed. It moves only once enabled, and announces the end of each move unasked."""

    def __init__(
        self, clock: Clock, model: str, axis: EmulatedAxis, speed_data: float, ramp_data: float, usual_speed: int
    ) -> None:
        super().__init__(clock)
        self._model, self.axis = model, axis
        self._speed_data, self._ramp_data = speed_data, ramp_data  # per count per second, and per second squared
        self._speed = usual_speed
        axis.acceleration = usual_speed / speed_data
        self._homed, self._homing, self._enabled = True, False, False

    def restart(self) -> None:
        self.axis.set_count(0)
        self._homed = self._homing = self._enabled = False

    def with_noise(self, data: bytes) -> bytes:
        """A lost byte. The protocol has no checksum, so nothing can reveal a changed one."""
        return data[1:]

    def catch_up(self) -> None:
        if not self.axis.has_just_ended() or self.axis.stalled:
            return
        if self._homing:
            self._homed, self._homing = True, False
            self.say(struct.pack("<HBBBB", 0x0444, 1, 0, 0x01, 0x50))
        else:
            self._say_payload(0x0464, self._full_status())

    def receive(self, received: bytearray) -> None:
        while len(received) >= 6:
            number, length, destination, _ = struct.unpack_from("<HHBB", received)
            end = 6 + (length if destination & 0x80 else 0)
            if len(received) < end:
                return
            content = bytes(received[6:end] if destination & 0x80 else received[2:4])
            del received[:end]
            if destination & 0x7F == 0x50:
                self._obey(number, content)

    def _obey(self, number: int, content: bytes) -> None:
        answers = {
            0x0005: struct.pack("<I8s72x", 55_000_001, self._model.encode()),
            0x0411: struct.pack("<Hi", 1, self.axis.count()),
            0x0414: struct.pack("<Hiii", 1, 0, round(self.axis.acceleration * self._ramp_data), self._speed),
            0x043B: struct.pack("<Hi", 1, 0),
            0x0429: struct.pack("<HI", 1, self._bits()),
        }
        if number in answers:
            self._say_payload(number + 1, answers[number])
        elif number == 0x0210:
            self._enabled = content[1] == 1
        elif number == 0x0413:
            self._speed = struct.unpack("<Hiii", content)[3]
        elif number == 0x0443 and self._enabled:
            self.axis.start_home(self._speed / self._speed_data)
            self._homed, self._homing = False, True
        elif number == 0x0453 and self._enabled:
            self.axis.start_move(struct.unpack("<Hi", content)[1], self._speed / self._speed_data)
        elif number == 0x0465:
            self.axis.stop()
            self._homing = False
            self._say_payload(0x0466, self._full_status())

    def _bits(self) -> int:
        states = {
            _MOVING: self.axis.is_moving(),
            _HOMING: self._homing,
            _HOMED: self._homed,
            _MOTION_ERROR: self.axis.stalled,
            _ENABLED: self._enabled,
        }
        return sum(bit for bit, is_set in states.items() if is_set)

    def _full_status(self) -> bytes:
        return struct.pack("<HiiI", 1, self.axis.count(), 0, self._bits())

    def _say_payload(self, number: int, payload: bytes) -> None:
        self.say(struct.pack("<HHBB", number, len(payload), 0x81, 0x50) + payload)


def k10cr1(bench: SimulatedBench) -> AptController:
    return AptController(bench.clock, "K10CR1", EmulatedAxis(bench.rotation, 409_600 / 3), 53.68, 0.011, 73_291_090)


def kdc101(bench: SimulatedBench) -> AptController:
    return AptController(bench.clock, "KDC101", EmulatedAxis(bench.focus, 34.55496), 22.37, 0.00764, 767_367)
