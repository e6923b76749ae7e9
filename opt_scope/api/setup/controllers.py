"""What each serial controller that set-up recognises offers for each table of a rig file."""

import itertools
import tomllib
from collections.abc import Callable, Iterator

from opt_scope.api.setup.draft import Table
from opt_scope.devices.micromanager.inventory import Offer
from opt_scope.devices.rig_file import Role
from opt_scope.devices.serial.identify import Controller, Kind
from opt_scope.presets import presets

NAMES: dict[Kind, str] = {
    "grbl": "a GRBL board",
    "opt-rig": "opt-scope's own Arduino sketch",
    "aibsopt": "the AIBSOPT bench's Arduino",
    "coolled": "a CoolLED light source",
    "thorlabs-apt": "a Thorlabs motor controller",
    "zaber": "a chain of Zaber devices",
    "thorlabs-fw102c": "a Thorlabs filter wheel",
}
_ONE_AXIS = ("rotation", "focus", "lift")
_OF_ONE_BENCH = ("port", "mode", "filter", "filters", "near_side_moves", "steps_per_um", "out_um", "speed_um_s")


def offers(controller: Controller, role: Role) -> list[Offer]:
    return list(_OFFERS[controller.kind](controller, role))


def _zaber(controller: Controller, role: Role) -> Iterator[Offer]:
    keys = {"driver": "zaber"}
    for one in controller.axes if role in _ONE_AXIS else ():
        guess = {"steps_per_turn": 12800} if role == "rotation" and not one.knows_its_turn else {}
        yield f"Zaber device {one.address}, axis {one.axis}", keys | {"address": one.address, "axis": one.axis} | guess
    pairs = sorted(itertools.combinations(controller.axes, 2), key=lambda pair: pair[0].address != pair[1].address)
    for x, y in (pair for pair in pairs if role == "xy" and not any(one.knows_its_turn for one in pair)):
        words = f"Zaber device {x.address}, axis {x.axis} and device {y.address}, axis {y.axis}"
        yield words, keys | {"address": [x.address, y.address], "axis": [x.axis, y.axis]}


def _grbl(controller: Controller, role: Role) -> Iterator[Offer]:
    for axis in "XYZ" if role in _ONE_AXIS else ("XY", "XZ", "YZ") if role == "xy" else ():
        yield f"GRBL's {' and '.join(axis)}", {"driver": "grbl", "axis": axis}
    for output in ("flood", "spindle", "mist") if role == "lamp" else ():
        yield f"GRBL's {output} output", {"driver": "grbl", "output": output}


def _apt(controller: Controller, role: Role) -> Iterator[Offer]:
    keys: Table = {"driver": "thorlabs-apt"}
    if role == "rotation":
        a_prm1z8 = {} if controller.model == "K10CR1" else {"steps_per_turn": 691071.07}
        yield f"Thorlabs {controller.model}", keys | a_prm1z8 | {"speed_deg_s": 10}
    elif role in _ONE_AXIS and controller.model != "K10CR1":
        yield f"Thorlabs {controller.model}", keys | {"steps_per_um": 34.55496}


def _coolled(controller: Controller, role: Role) -> Iterator[Offer]:
    for channel in "ABCD" if role == "lamp" else ():
        yield f"CoolLED channel {channel}", {"driver": "coolled", "channel": channel}


def _fw102c(controller: Controller, role: Role) -> Iterator[Offer]:
    if role == "filter_wheel":
        yield "The Thorlabs filter wheel", {"driver": "thorlabs-fw102c"}


def _opt_rig(controller: Controller, role: Role) -> Iterator[Offer]:
    link = {"greeting": "OPT rig ready", "error": "error: {any}"}
    if role == "lamp":
        for n in "123":
            yield f"The sketch's lamp {n}", {"driver": "text", "on": f"L{n} 1", "off": f"L{n} 0", "done": "lamp set"}
    elif keys := _as_in("emulated-arduino.toml", role):
        yield f"The sketch's {role.replace('_', ' ').replace('xy', 'X and Y')}", keys | link


def _aibsopt(controller: Controller, role: Role) -> Iterator[Offer]:
    if role == "rotation":
        yield "The AIBSOPT stage", _as_in("examples/aibsopt.toml", role)
    uses = {"T": "transmitted light", "F": "fluorescence", "G": "third lamp", "H": "fourth lamp", "J": "fifth lamp"}
    for letter, use in uses.items() if role == "lamp" else ():
        yield f"The AIBSOPT {use}", {"driver": "text", "on": letter, "off": letter.lower()}


def _as_in(file: str, role: Role) -> Table:
    """A sketch's commands stand once, in the rig file that ships for it."""
    table = tomllib.loads((presets("rig")["sim"].parent / file).read_text("utf-8")).get(role, {})
    return {key: value for key, value in table.items() if key not in _OF_ONE_BENCH and "limits" not in key}


_OFFERS: dict[Kind, Callable[[Controller, Role], Iterator[Offer]]] = {
    "grbl": _grbl,
    "opt-rig": _opt_rig,
    "aibsopt": _aibsopt,
    "coolled": _coolled,
    "thorlabs-apt": _apt,
    "zaber": _zaber,
    "thorlabs-fw102c": _fw102c,
}
