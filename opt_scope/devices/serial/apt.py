"""The driver `thorlabs-apt`: a one-channel Thorlabs controller, such as the K10CR1 or the KDC101."""

import struct
from collections.abc import Sequence
from enum import IntEnum

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Stage
from opt_scope.devices.scales import StepScale
from opt_scope.devices.serial.port import Port, PortOptions, open_port
from opt_scope.devices.stages import HOME, NOT_HOMED, RESTARTED

_HOST, _CONTROLLER, _HAS_PAYLOAD, _CHANNEL = 0x01, 0x50, 0x80, 1
_LONGEST_PAYLOAD = 255
_MOVING, _HOMED, _MOTION_ERROR = 0x10 | 0x20 | 0x40 | 0x80 | 0x200, 0x400, 0x4000
_KEEP_ALIVE_S = 0.9
_COUNTS_PER_TURN = {"K10CR1": 409600 * 120}
_SPEED_DATA = {"K10CR1": 7329109 / (409600 / 3), "KDC101": 42941.66 / 1919.6418578623391}  # per count per second
_ACCELERATION_DATA = {"K10CR1": 1502 / (409600 / 3), "KDC101": 14.66 / 1919.6418578623391}
_OLD_Z8_PER_UM = 34.304  # as older manuals and rig files have it
_SCALE_HINT = "A PRM1Z8 has 691071.07 steps per turn, and a Z8 actuator 34.55496 per µm."


class _Message(IntEnum):
    """The answer to a query has the next number."""

    IDENTIFY = 0x0005
    STOP_UPDATES = 0x0012
    NO_FLASH_PROGRAMMING = 0x0018
    FAULT = 0x0080
    FAULT_WITH_TEXT = 0x0081
    ENABLE = 0x0210
    POSITION = 0x0411
    SET_SPEED = 0x0413
    SPEED = 0x0414
    STATUS = 0x0429
    BACKLASH = 0x043B
    HOME = 0x0443
    MOVE = 0x0453
    STOP = 0x0465
    KEEP_ALIVE = 0x0492


class AptStage(Stage):
    """It polls the status, since some controllers never announce the end of a move."""

    def __init__(self, port: Port, request: Request, options: StepScale) -> None:
        self._port = port
        self._turns = request.role == "rotation"
        self._kept_alive_s = float("-inf")
        # Another program may have left it sending its status. And it learns the addresses from the second message.
        self._send(_Message.STOP_UPDATES)
        self._send(_Message.NO_FLASH_PROGRAMMING)
        port.discard(0.1)
        self._serial, model = self._ask(_Message.IDENTIFY, "<I8s", channel=0)
        self._model = model.rstrip(b"\0 ").decode(errors="replace")
        self._scale = options.steps_per_unit(request, _COUNTS_PER_TURN.get(self._model), _SCALE_HINT)
        self._speed_data = round(request.speed * abs(self._scale) * _SPEED_DATA.get(self._model, 0))
        self._homed = self._prepared = False
        homed = self._status() & _HOMED
        self.forgets_position = self._turns and not homed and self.position() == (0.0,)  # as after a loss of power
        self.step = 1 / abs(self._scale)
        self.detour = 2 * abs(self._ask(_Message.BACKLASH, "<Hi")[1]) * self.step  # its own way past the target
        if self._speed_data:
            self.acceleration = self._ask(_Message.SPEED, "<Hiii")[2] / _ACCELERATION_DATA[self._model] * self.step
        if not self._turns and abs(self._scale) == _OLD_Z8_PER_UM:
            self.cautions = [
                "A Z8 actuator has 34.55496 steps per µm, so moves are 0.7 % short. Correct 'steps_per_um'."
            ]
        if not self._speed_data:
            self.cautions = [
                *self.cautions,
                "This model keeps its own speed. Put that speed in the rig file, for the deadlines.",
            ]

    def describe(self) -> str:
        return f"Thorlabs {self._model}, serial {self._serial}"

    def start_move(self, target: Sequence[float]) -> None:
        self._require_reference()
        counts = round(target[0] * self._scale)
        if abs(counts) >= 2**31:
            raise self._port.error(f"{target[0]:g} is beyond what it can count. Check the scale in the rig file.")
        self._prepare()
        self._send_payload(_Message.MOVE, struct.pack("<Hi", _CHANNEL, counts))

    def start_home(self) -> bool:
        self._prepare()
        self._homed = False
        self._send(_Message.HOME, _CHANNEL)
        self._port.clock.sleep(0.2)  # for the status to show it
        return True

    def is_moving(self) -> bool:
        return bool(self._status() & _MOVING)

    def position(self) -> tuple[float, ...]:
        self._require_reference()
        return (self._ask(_Message.POSITION, "<Hi")[1] / self._scale,)

    def stop(self) -> None:
        self._send(_Message.STOP, _CHANNEL, 2)  # with a ramp, which loses no steps

    def _prepare(self) -> None:
        if self._prepared:
            return
        self._send(_Message.ENABLE, _CHANNEL, 1)
        if self._speed_data:
            _, least, acceleration, _ = self._ask(_Message.SPEED, "<Hiii")
            speed = min(self._speed_data, 2**31 - 1)
            self._send_payload(_Message.SET_SPEED, struct.pack("<Hiii", _CHANNEL, least, acceleration, speed))
        self._prepared = True

    def _require_reference(self) -> None:
        """Any angle will do for a zero, but soft limits mean nothing on a linear stage that has not been homed."""
        if not self._status() & _HOMED and not self._turns:
            raise self._port.error(NOT_HOMED, HOME)

    def _status(self) -> int:
        if self._port.clock.now() > self._kept_alive_s + _KEEP_ALIVE_S:
            self._kept_alive_s = self._port.clock.now()
            self._send(_Message.KEEP_ALIVE)
        bits = self._ask(_Message.STATUS, "<HI")[1]
        if bits & _MOTION_ERROR:
            raise self._port.error("it has stalled. Check for an obstruction, then switch it off and on.")
        if self._homed and not bits & _HOMED:
            raise self._port.error(RESTARTED)
        self._homed = bool(bits & _HOMED) and (self._homed or not bits & _MOVING)
        return bits

    def _send(self, message: _Message, first: int = 0, second: int = 0) -> None:
        self._port.write(struct.pack("<HBBBB", message, first, second, _CONTROLLER, _HOST))

    def _send_payload(self, message: _Message, payload: bytes) -> None:
        self._port.write(struct.pack("<HHBB", message, len(payload), _CONTROLLER | _HAS_PAYLOAD, _HOST) + payload)

    def _ask(self, query: _Message, layout: str, channel: int = _CHANNEL) -> tuple:
        """The start of the answer, unpacked. Messages that come unasked are skipped."""
        self._send(query, channel)
        for received in self._port.arrivals():
            while message := self._take_message(received):
                number, payload = message
                if number in (_Message.FAULT, _Message.FAULT_WITH_TEXT):
                    text = payload[4:].split(b"\0")[0].decode(errors="replace") or "no reason given"
                    raise self._port.error(f"the controller reports a fault ({text}). Switch it off and on.")
                if number == query + 1:
                    if len(payload) < struct.calcsize(layout):
                        raise self._port.garbled(payload)
                    return struct.unpack_from(layout, payload)
        raise self._port.silent(f"the APT query '{query.name.lower()}'")

    def _take_message(self, received: bytearray) -> tuple[int, bytes] | None:
        if len(received) < 6:
            return None
        number, length, destination, _ = struct.unpack_from("<HHBB", received)
        length = length if destination & _HAS_PAYLOAD else 0
        if destination & ~_HAS_PAYLOAD not in (0, _HOST) or length > _LONGEST_PAYLOAD:
            header = bytes(received[:6])
            self._port.discard(0.05)  # messages have no end mark, so only a pause shows where the next one starts
            raise self._port.garbled(header)
        if len(received) < 6 + length:
            return None
        payload = bytes(received[6 : 6 + length])
        del received[: 6 + length]
        return number, payload


def open_apt(request: Request) -> Stage:
    request.require_role("rotation", "focus", "lift")
    options = request.options(StepScale, beside=PortOptions)
    port, _ = open_port(request, request.common_options(PortOptions), lambda port: port.discard(0.05), rtscts=True)
    request.claim(f"the controller on {port.name}")
    return AptStage(port, request, options)
