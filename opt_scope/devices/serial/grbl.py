"""The driver `grbl`: axes and switched outputs of a GRBL 1.1 controller."""

import contextlib
import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Device, Stage
from opt_scope.devices.scales import UnitScale
from opt_scope.devices.serial.dimming import DimmedLamp
from opt_scope.devices.serial.grbl_controller import Controller, GrblState, greet
from opt_scope.devices.serial.port import PortOptions, open_port
from opt_scope.errors import DeviceError
from opt_scope.findings import Action, Command
from opt_scope.text_files import Section

_AXES = "XYZABC"
_DECIMAL = 0.001  # the last one in its reports, of positions and of settings alike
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

    sets_speed = True

    def __init__(self, controller: Controller, letters: str, scale: float, speed: float) -> None:
        self._controller = controller
        self._letters = letters
        self._indices = [_AXES.index(letter) for letter in letters]
        self._scale = scale
        self._feed = speed * abs(scale) * 60
        settings = controller.shared.settings
        steps_per_unit = min(settings.get(100 + index, 0.0) for index in self._indices)
        if steps_per_unit <= 0:
            raise controller.port.error(f"this controller has no axis {letters}. Correct 'axis' in the rig file.")
        self.step = max(1 / (steps_per_unit + _DECIMAL / 2), _DECIMAL) / abs(scale)
        self._aim = [0.0] * len(letters)  # of the last move, in GRBL's units
        if settings.get(20):
            self.travel = [(0.0, _far_end(controller.shared, index) / scale) for index in self._indices]
        self.forgets_position = controller.shared.reset_on_opening
        self.acceleration = min(settings.get(120 + index, 0.0) for index in self._indices) / abs(scale) or None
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
        self._aim = [to * self._scale for to in target]
        words = " ".join(f"{letter}{to:.4f}" for letter, to in zip(self._letters, self._aim, strict=True))
        self._controller.command(f"$J=G53 G21 G90 {words} F{self._feed:.3f}")

    def set_speed(self, speed: float) -> float:
        fastest = min(self._controller.shared.settings.get(110 + index, math.inf) for index in self._indices)
        self._feed = min(speed * abs(self._scale) * 60, fastest)
        return self._feed / abs(self._scale) / 60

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
                "GRBL is locked until it is homed.",
                Command("check --home"),
                Action(
                    "If the board restarts whenever its port opens, add `unlock = true` to the rig file instead, to "
                    "count from where the stage stands."
                ),
            )
        if status.state not in ("Idle", *_MOVING):
            raise port.error(f"GRBL is in the state '{status.state}'. Check its hold and door switches.")
        if max(self._indices) >= len(status.machine_position):
            raise port.garbled(str(status.machine_position))
        reported = [status.machine_position[index] for index in self._indices]
        half_step = self.step * abs(self._scale) / 2
        return tuple(_unrounded(at, aim, half_step) / self._scale for at, aim in zip(reported, self._aim, strict=True))

    def stop(self) -> None:
        self._controller.halt()


def _unrounded(reported: float, aim: float, half_step: float) -> float:
    """The report, or the edge of the step about `aim` if only rounding and single precision put it beyond that.

    The nearest whole step cannot serve, since GRBL's steps per unit are reported rounded too.
    """
    nearest = min(max(reported, aim - half_step), aim + half_step)
    return nearest if abs(nearest - reported) <= 0.6 * _DECIMAL + 3e-7 * abs(reported) else reported


def _far_end(shared: GrblState, index: int) -> float:
    """Soft limits reach from 0 downward, unless the firmware puts 0 at a switch that lies at the low end."""
    upward = "Z" in shared.build and int(shared.settings.get(23, 0)) >> index & 1
    return shared.settings.get(130 + index, math.inf) * (1 if upward else -1)


class GrblLamp(DimmedLamp):
    def __init__(self, controller: Controller, output: str) -> None:
        self._controller = controller
        self._output = output
        self.dims = output == "spindle" and "V" in controller.shared.build  # its pin then has PWM
        if output == "mist" and "M" not in controller.shared.build:
            self.cautions = ["This firmware has no mist output. Choose another, or build GRBL with ENABLE_M7."]
        if output == "spindle" and controller.shared.settings.get(32):
            self.cautions = ["Laser mode keeps this output off while the stages stand still. Set $32=0."]

    def describe(self) -> str:
        return f"GRBL {self._controller.shared.version}, {self._output} output"

    def send(self, on: bool) -> None:
        controller, lit = self._controller, self._controller.shared.outputs_on
        if on:
            controller.require_sound()
            command = _OUTPUTS[self._output][0]
            if self._output == "spindle":
                command += f" S{controller.shared.settings.get(30, 1000) * self.percent / 100:g}"
            controller.command(command)
            lit[self._output] = command
            return
        lit.pop(self._output, None)
        try:
            controller.halt()  # GRBL refuses all G-code during a jog
            if controller.shared.fault or (state := controller.status().state) == "Alarm":
                return  # it has turned its outputs off itself, and would refuse
            if state != "Idle":  # it would queue the command, and not answer
                controller.reset(f"GRBL was in the state '{state}'")
                return
            controller.command(_OUTPUTS[self._output][1])
        except DeviceError:
            with contextlib.suppress(DeviceError):
                controller.reset("GRBL did not obey")  # it may still hear, though it cannot answer
            raise
        for command in lit.values():  # M9 ends both flood and mist
            controller.command(command)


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
