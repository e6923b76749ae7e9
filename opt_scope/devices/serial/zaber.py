"""The driver `zaber`: rotary and linear axes on a chain of Zaber devices, in the ASCII protocol."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Stage
from opt_scope.devices.scales import StepScale
from opt_scope.devices.serial.port import Port, PortOptions, open_port
from opt_scope.devices.stages import HOME, NOT_HOMED, RESTARTED

_REPLY = re.compile(r"@(\d\d) (\d) (?:(\d\d) )?(OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) ([ -9;-~]+?)(?::([0-9A-Fa-f]{2}))?")
_SPEED_DATA = 1.6384  # per microstep per second
_ACCELERATION_DATA = _SPEED_DATA / 10_000  # per microstep per second squared
_BLOCKED, _POWER = "Check for an obstruction", "Check its power supply and its motor's cable"
_FAULTS = {
    "FS": ("it has stalled", _BLOCKED),
    "FE": ("it met a limit", _BLOCKED),
    "FR": ("it was driven too hard", _BLOCKED),
    "FH": ("its emergency stop is pressed", "Release it"),
    "FM": ("its motor is too hot", "Let it cool"),
    "FV": ("its supply voltage is wrong", _POWER),
    "FC": ("it drew too much current", _POWER),
    "FD": ("its driver is off", _POWER),
    "FO": ("its driver is switched off", "Enable it in Zaber Launcher"),
    "FZ": ("its motor is unplugged or not activated", _POWER),
    "FN": ("its firmware does not know this motor", "Update it in Zaber Launcher"),
    "FQ": ("its encoder has failed", _POWER),
}
_REFUSALS = {
    "PARKED": "Unpark it in Zaber Launcher.",
    "DRIVERDISABLED": "Enable its driver in Zaber Launcher.",
    "STATUSBUSY": "Wait until it stands still, and leave its knob alone.",
}

Number = Annotated[int, Field(ge=1, le=99)]


class _Options(StepScale):
    address: Number | tuple[Number, Number] = 1
    axis: Number | tuple[Number, Number] | None = None


@dataclass(frozen=True)
class _Reply:
    busy: bool
    flag: str  # the most serious warning
    data: str


class _Axis:
    def __init__(self, port: Port, address: int, axis: int) -> None:
        self._port = port
        self.address = address
        self.axis = axis
        self._message_id = 0

    def ask(self, command: str, *, whole_device: bool = False, despite_faults: bool = False) -> _Reply:
        return self._checked(command, self._exchange(command, whole_device), despite_faults)

    def _exchange(self, command: str, whole_device: bool = False) -> re.Match[str]:
        """Send a command. Alerts, information and late replies to other commands are skipped."""
        self._message_id = (self._message_id + 1) % 100
        wanted = (self.address, 0 if whole_device else self.axis, self._message_id)
        body = "{} {} {:02} ".format(*wanted) + command
        self._port.write(f"/{body.strip()}:{_checksum(body.strip()):02X}\n")
        for line in self._port.lines():
            if not line or line[0] in "!#":
                continue
            match = _REPLY.fullmatch(line)
            if not match or (match[8] and int(match[8], 16) != _checksum(line[1:-3])):
                raise self._port.garbled(line)
            if match[3] and tuple(map(int, match.groups()[:3])) == wanted:
                return match
        raise self._port.silent(f"'{command or 'status'}' for Zaber device {self.address}")

    def setting(self, name: str, if_lacking: int | None = None) -> int:
        """Some models and some firmware lack a setting."""
        match = self._exchange(f"get {name}")
        if if_lacking is not None and match[7] in ("BADCOMMAND", "NA"):
            return if_lacking
        return self.whole_number(self._checked(f"get {name}", match, despite_faults=False))

    def whole_number(self, reply: _Reply) -> int:
        if not re.fullmatch(r"-?\d+", reply.data):
            raise self._port.garbled(reply.data)
        return int(reply.data)

    def _checked(self, command: str, match: re.Match[str], despite_faults: bool) -> _Reply:
        verdict, status, flag, data = match.groups()[3:7]
        if flag.startswith("F") and not despite_faults:
            fault, remedy = _FAULTS.get(flag, ("it reports a fault", "Switch it off and on"))
            raise self._port.error(f"{fault} ({flag}). {remedy}, then connect again.")
        if verdict == "RJ":
            raise self._port.error(
                f"Zaber device {self.address}, axis {self.axis} refused '{command}' ({data}, flag {flag}). "
                + _REFUSALS.get(data, "Check its address, axis, scale, speed and limits in the rig file.")
            )
        return _Reply(status == "BUSY", flag, data)


class ZaberStage(Stage):
    sets_speed = True

    def __init__(self, port: Port, axes: Sequence[_Axis], request: Request, options: _Options) -> None:
        self._port = port
        self._axes = axes
        self._speed = request.speed
        self._turns = request.role == "rotation"
        self._description = "; ".join(map(_identify, axes))
        for axis in axes:  # an old stall would otherwise be taken for a new one
            if "FZ" in axis.ask("warnings clear", despite_faults=True).data:  # its motor was plugged in after power-up
                axis.ask("activate", whole_device=True, despite_faults=True)
        needs_cycle = self._turns and not options.steps_per_turn
        cycle = axes[0].setting("limit.cycle.dist", if_lacking=0) if needs_cycle else None
        self._scale = options.steps_per_unit(request, cycle, "Zaber gives the microstep size for each model.")
        flags = [axis.ask("").flag for axis in axes]
        self._referenced = "WR" not in flags
        if "WH" in flags and not self._turns:
            self.cautions = ["Its position was set and not homed, so its limits may be wrong. Run `check --home`."]
        if ramps := [data for axis in axes if (data := axis.setting("accel", if_lacking=0))]:  # 0 is the highest
            self.acceleration = min(ramps) / _ACCELERATION_DATA / abs(self._scale)
        self._homing = self._speed_is_set = False
        self.step = 1 / abs(self._scale)
        self.travel = [(one.setting("limit.min") / self._scale, one.setting("limit.max") / self._scale) for one in axes]
        self.forgets_position = self._turns and not self._referenced

    def describe(self) -> str:
        return self._description

    def start_move(self, target: Sequence[float]) -> None:
        if not self._referenced:
            self._require_turning()
            self._axes[0].ask("set pos 0")  # any angle will do for a zero, and many rotors have no home sensor
            self._referenced = True
        if not self._speed_is_set:
            self.set_speed(self._speed)
        for axis, position in zip(self._axes, target, strict=True):
            axis.ask(f"move abs {round(position * self._scale)}")

    def set_speed(self, speed: float) -> float:
        data = max(round(speed * abs(self._scale) * _SPEED_DATA), 1)
        for axis in self._axes:
            axis.ask(f"set maxspeed {data}")
        self._speed_is_set = True
        return data / abs(self._scale) / _SPEED_DATA

    def start_home(self) -> bool:
        if self._turns:
            return False
        for axis in self._axes:
            axis.ask("home")
        self._referenced, self._homing = False, True
        return True

    def is_moving(self) -> bool:
        replies = self._ask_all("")
        moving = any(reply.busy for reply in replies)
        if self._homing and not moving:
            self._referenced, self._homing = all(reply.flag != "WR" for reply in replies), False
        return moving

    def position(self) -> tuple[float, ...]:
        replies = self._ask_all("get pos")
        if not self._referenced:
            self._require_turning()
            return (0.0,)
        return tuple(axis.whole_number(reply) / self._scale for axis, reply in zip(self._axes, replies, strict=True))

    def stop(self) -> None:
        first, *others = self._axes
        try:
            first.ask("stop", despite_faults=True)
        finally:
            for axis in others:
                axis.ask("stop", despite_faults=True)

    def _ask_all(self, command: str) -> list[_Reply]:
        replies = [axis.ask(command) for axis in self._axes]
        if self._referenced and any(reply.flag == "WR" for reply in replies):
            raise self._port.error(RESTARTED)
        return replies

    def _require_turning(self) -> None:
        if not self._turns:
            raise self._port.error(NOT_HOMED, HOME)


def open_zaber(request: Request) -> Stage:
    request.require_role("rotation", "xy", "focus", "lift")
    options = request.options(_Options, beside=PortOptions)
    places = _places(request, options)
    port, _ = open_port(request, request.common_options(PortOptions), lambda port: port.discard(0.05))
    for address, axis in places:
        request.claim(f"address {address}, axis {axis} on {port.name}")
    return ZaberStage(port, [_Axis(port, *place) for place in places], request, options)


def _places(request: Request, options: _Options) -> list[tuple[int, int]]:
    """The address and number of each axis. XY is one device's axes 1 and 2, or axis 1 of two devices, unless stated."""
    count = 2 if request.role == "xy" else 1
    usual_axis = (1, 2) if count == 2 and isinstance(options.address, int) else 1
    addresses, axes = ((n,) * count if isinstance(n, int) else n for n in (options.address, options.axis or usual_axis))
    places = list(zip(addresses, axes, strict=False))
    if not len(addresses) == len(axes) == len(set(places)) == count:
        raise request.refusal(f"'address' and 'axis' must name {'one axis' if count == 1 else 'two different axes'}.")
    return places


def _identify(axis: _Axis) -> str:
    model, serial, version = (
        axis.ask(f"get {setting}", whole_device=True, despite_faults=True).data
        for setting in ("deviceid", "system.serial", "version")
    )
    return f"Zaber {model} at address {axis.address} axis {axis.axis}, serial {serial}, firmware {version}"


def _checksum(body: str) -> int:
    return -sum(body.encode()) % 256
