"""The driver `text`: home-made stages, lamps and wheels, whose commands and replies are templates in the rig file."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, Field

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Device, FilterWheel
from opt_scope.devices.serial.dimming import DimmedLamp
from opt_scope.devices.serial.port import open_port
from opt_scope.devices.serial.sketch import Command, Link, Reply, Sketch, fields, greet, pattern, template_with
from opt_scope.devices.serial.text_stage import StageOptions, TextStage
from opt_scope.devices.stages import RESTARTED
from opt_scope.text_files import Section

_WHEEL_S = 15.0


class _LampOptions(Section):
    on: Annotated[str, Field(min_length=1), AfterValidator(template_with("percent"))]
    off: Command
    done: Reply | None = None


class _WheelOptions(Section):
    select: Annotated[str, AfterValidator(template_with("slot"))]
    done: Annotated[str, AfterValidator(template_with("slot", "any"))]


class TextLamp(DimmedLamp):
    def __init__(self, sketch: Sketch, options: _LampOptions) -> None:
        self._sketch = sketch
        self._options = options
        self.dims = "percent" in fields(options.on)
        if options.done is None:
            self.cautions = ["Nothing confirms that it has switched. Add 'done' if the sketch answers."]

    def describe(self) -> str:
        return f"text commands on {self._sketch.port.name}"

    def send(self, on: bool) -> None:
        command = (self._options.on if on else self._options.off).format(percent=self.percent)
        if self._options.done is None:
            self._sketch.tell(command)
        else:
            self._sketch.ask(command, pattern(self._options.done))


class TextFilterWheel(FilterWheel):
    def __init__(self, sketch: Sketch, options: _WheelOptions) -> None:
        self._sketch = sketch
        self._options = options
        self._slot = 0

    def describe(self) -> str:
        return f"text commands on {self._sketch.port.name}"

    def select(self, slot: int) -> None:
        self._slot = 0
        self._sketch.ask(self._options.select.format(slot=slot), pattern(self._options.done, slot=slot), _WHEEL_S)
        if self._sketch.shared.restarted:
            raise self._sketch.port.error(RESTARTED)
        self._slot = slot

    def slot(self) -> int:
        return self._slot


def open_text(request: Request) -> Device:
    request.require_role("rotation", "xy", "focus", "lift", "lamp", "filter_wheel")
    device = _open_device(request)
    if request.common_options(Link).greeting and not _connect(request).shared.greeted:
        device.cautions = [*device.cautions, "Its greeting did not come. Check 'port', 'baud' and 'startup_s'."]
    return device


def _open_device(request: Request) -> Device:
    if request.role == "lamp":
        lamp = request.options(_LampOptions, beside=Link)
        return TextLamp(_connect(request), lamp)
    if request.role == "filter_wheel":
        wheel = request.options(_WheelOptions, beside=Link)
        if not fields(wheel.select):
            raise request.refusal("'select' would be the same for every filter. Put {slot} in it.")
        return TextFilterWheel(_connect(request), wheel)
    stage = request.options(StageOptions, beside=Link)
    scale, axes = stage.steps_per_unit(request), 2 if request.role == "xy" else 1
    for key in ("move", "move_back", "ask_position"):
        if axes == 2 and (template := getattr(stage, key)) and "axis" not in fields(template):
            raise request.refusal(f"'{key}' would be the same for x and y. Put {{axis}} in it.")
    return TextStage(_connect(request), stage, axes, scale, request.speed)


def _connect(request: Request) -> Sketch:
    link = request.common_options(Link)
    port, shared = open_port(request, link, partial(greet, link=link))
    return Sketch(port, shared, link)
