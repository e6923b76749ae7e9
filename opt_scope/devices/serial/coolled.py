"""The driver `coolled`: one channel of a CoolLED pE-300 or pE-4000."""

import re
from typing import Literal

from pydantic import Field, PositiveInt

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Lamp
from opt_scope.devices.serial.dimming import DimmedLamp
from opt_scope.devices.serial.port import Port, PortOptions, open_port
from opt_scope.text_files import Section

_CHANNEL_STATE = r"([A-H])([SX][NF])(\d{3})"  # selected or not, on or off, per cent
_ON, _OFF = "SN", "XF"  # a channel that is selected but off would still light on a TTL pulse


class _Link(PortOptions):
    baud: PositiveInt = 57600


class _Options(Section):
    channel: Literal["A", "B", "C", "D", "E", "F", "G", "H"]
    intensity_percent: int | None = Field(None, ge=1, le=100)  # the older name of `power_percent`


class CoolLedLamp(DimmedLamp):
    def __init__(self, port: Port, model: str, channel: str, percent: int) -> None:
        self._port = port
        self._model = model
        self._channel = channel
        self.percent = percent

    def describe(self) -> str:
        return f"CoolLED {self._model}, channel {self._channel} at {self.percent} %"

    def send(self, on: bool) -> None:
        wanted = (_ON if on else _OFF, self.percent)
        if _states(self._port, f"CSS{self._channel}{wanted[0]}{self.percent:03}").get(self._channel) != wanted:
            raise self._port.error(f"it did not switch {'on' if on else 'off'}. Check the pod and the light guide.")


def open_coolled(request: Request) -> Lamp:
    request.require_role("lamp")
    options = request.options(_Options, beside=_Link)
    port, model = open_port(request, request.common_options(_Link), _greet)
    states = _states(port, "CSS?")
    if options.channel not in states:
        raise request.refusal(f"the {model} has no channel {options.channel}. Choose from: {', '.join(states)}.")
    lamp = CoolLedLamp(port, model, options.channel, options.intensity_percent or states[options.channel][1])
    if not (lamp.percent or (request.section.model_extra or {}).get("power_percent")):
        lamp.cautions = ["Its intensity is 0. Add 'power_percent' to the rig file."]
    on_port = (one for one in request.connections.rig.lamps.values() if one.port_name == request.section.port_name)
    named = {str((one.model_extra or {}).get("channel")).strip().upper() for one in on_port}
    for stray in (channel for channel, (state, _) in states.items() if state == _ON and channel not in named):
        _states(port, f"CSS{stray}{_OFF}{states[stray][1]:03}")  # it would light the darks, and bleach the specimen
        lamp.cautions = [*lamp.cautions, f"Channel {stray} was on, and is now off. To use it, give it a lamp's table."]
    return lamp


def _greet(port: Port) -> str:
    port.discard(0.2)
    port.write("XMODEL\r")
    return next((model[0] for line in port.lines() if (model := re.search(r"pE-\w+", line))), "pE")


def _states(port: Port, command: str) -> dict[str, tuple[str, int]]:
    """Send a command, and return each channel's state and intensity from its answer."""
    port.discard()
    port.write(command + "\r")
    received = ""
    for line in port.lines():
        if re.fullmatch(rf"CSS(?:{_CHANNEL_STATE})+", line):
            return {letter: (state, int(percent)) for letter, state, percent in re.findall(_CHANNEL_STATE, line[3:])}
        received = line or received
    raise port.silent(f"'{command}'", received)
