"""The driver `grbl`: axes and switched outputs of a GRBL 1.1 controller."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Device, Lamp, Stage
from opt_scope.devices.scales import UnitScale
from opt_scope.devices.serial.grbl_controller import Controller, greet
from opt_scope.devices.serial.port import PortOptions, open_port
from opt_scope.errors import DeviceError
from opt_scope.text_files import Section

_AXES = "XYZABC"
_REPORTED_PER_UNIT = 1000.0  # its reports have three decimals
_OUTPUTS = {"flood": ("M8", "M9"), "mist": ("M7", "M9"), "spindle": ("M3", "M5")}  # on, off
_MOVING = ("Jog", "Run", "Home")


class _Link(PortOptions):
    unlock: bool = False  # lift the homing lock on opening, and count from where the stages stand


class _StageOptions(UnitScale):
    axis: str | None = None  # a letter, or two for XY


class _LampOptions(Section):
    output: Literal["flood", "mist", "spindle"] = "flood"


class GrblStage(Stage):
    """It moves by jogs, since only a jog can be stopped without a reset."""

    def __init__(self, controller: Controller, letters: str, scale: float, speed: float) -> None:
        self._controller = controller
        self._letters = letters
        self._indices = [_AXES.index(letter) for letter in letters]
        self._scale = scale
        self._feed = speed * abs(scale) * 60
        settings = controller.shared.settings
        self._grids = [min(settings.get(100 + index, 0.0), _REPORTED_PER_UNIT) for index in self._indices]
        if min(self._grids) <= 0:
            raise controller.port.error(f"this controller has no axis {letters}. Correct 'axis' in the rig file.")
        self.step = 1 / min(self._grids) / abs(scale)
        self.forgets_position = controller.shared.reset_on_opening
        self.cautions = []
        if settings.get(1, 255) != 255:
            self.cautions.append("Its motors let go after each move, so the specimen may slip. Set $1=255.")
        for number in (110 + index for index in self._indices):
            if settings.get(number, self._feed) < self._feed:
                self.cautions.append(f"${number} holds it below the rig file's speed. Set ${number}={self._feed:g}.")

    def describe(self) -> str:
        return f"GRBL {self._controller.shared.version}, axis {' and '.join(self._letters)}"

    def start_move(self, target: Sequence[float]) -> None:
        self._controller.require_sound()
        units = self._on_steps([to * self._scale for to in target])
        words = " ".join(f"{letter}{to:.4f}" for letter, to in zip(self._letters, units, strict=True))
        self._controller.command(f"$J=G53 G21 G90 {words} F{self._feed:.3f}")

    def start_home(self) -> bool:
        """GRBL homes all of its axes at once."""
        shared = self._controller.shared
        if not shared.settings.get(22):
            return False
        self._controller.require_sound()
        self._controller.port.write("$H\n")
        shared.homing, shared.status = True, None
        return True

    def is_moving(self) -> bool:
        self._controller.require_sound()
        return self._controller.shared.homing or self._controller.status().state in _MOVING

    def position(self) -> tuple[float, ...]:
        status, port = self._controller.status(), self._controller.port
        if status.state == "Alarm":
            raise port.error(
                "GRBL is locked until it is homed. Run `opt-scope check --home`. If the board restarts whenever its "
                "port opens, add `unlock = true` to the rig file instead, to count from where the stage stands."
            )
        if status.state not in ("Idle", *_MOVING):
            raise port.error(f"GRBL is in the state '{status.state}'. Check its hold and door switches.")
        if max(self._indices) >= len(status.machine_position):
            raise port.garbled(str(status.machine_position))
        return tuple(at / self._scale for at in self._on_steps([status.machine_position[n] for n in self._indices]))

    def stop(self) -> None:
        self._controller.halt()

    def _on_steps(self, units: Sequence[float]) -> list[float]:
        """The nearest whole steps, so that the rounding of a command and that of a report do not add up."""
        return [round(value * grid) / grid for value, grid in zip(units, self._grids, strict=True)]


class GrblLamp(Lamp):
    def __init__(self, controller: Controller, output: str) -> None:
        self._controller = controller
        self._output = output

    def describe(self) -> str:
        return f"GRBL {self._controller.shared.version}, {self._output} output"

    def switch(self, on: bool) -> None:
        controller, lit = self._controller, self._controller.shared.outputs_on
        if on:
            controller.require_sound()
            self._send_on(self._output)
            lit.add(self._output)
            return
        lit.discard(self._output)
        try:
            controller.halt()  # GRBL refuses all G-code during a jog
            if controller.shared.fault or controller.status().state == "Alarm":
                return  # it has turned its outputs off itself, and would refuse
        except DeviceError:
            controller.port.write(_OUTPUTS[self._output][1] + "\n")  # it may still hear, though it cannot be heard
            raise
        controller.command(_OUTPUTS[self._output][1])
        for other in sorted(lit):  # M9 ends both flood and mist
            self._send_on(other)

    def _send_on(self, output: str) -> None:
        full_power = f" S{self._controller.shared.settings.get(30, 1000):.0f}" if output == "spindle" else ""
        self._controller.command(_OUTPUTS[output][0] + full_power)


def open_grbl(request: Request) -> Device:
    request.require_role("rotation", "xy", "focus", "lift", "lamp")
    if request.role == "lamp":
        output = request.options(_LampOptions, beside=_Link).output
        return GrblLamp(_connect(request), output)
    options = request.options(_StageOptions, beside=_Link)
    letters, scale = _letters(request, options.axis), options.units_per_unit(request, usual_per_um=0.001)
    controller = _connect(request)
    for letter in letters:
        request.claim(f"axis {letter} on {controller.port.name}")
    return GrblStage(controller, letters, scale, request.speed)


def _letters(request: Request, axis: str | None) -> str:
    count, example = (2, "XY") if request.role == "xy" else (1, "Z")
    letters = (axis or ("XY" if count == 2 else "")).strip().upper()
    if not len(letters) == len(set(letters) & set(_AXES)) == count:
        raise request.refusal(f"'axis' must name {count} of GRBL's axes, as in axis = \"{example}\".")
    return letters


def _connect(request: Request) -> Controller:
    link = request.common_options(_Link)
    return Controller(*open_port(request, link, partial(greet, unlock=link.unlock)))
