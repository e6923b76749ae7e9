"""The driver `manual`: a stage, lamp or filter that the operator works by hand when asked."""

import logging
from collections.abc import Sequence

from pydantic import PositiveFloat

from opt_scope.devices.drivers import Operator, Request
from opt_scope.devices.interfaces import Device, FilterWheel, Lamp, Stage
from opt_scope.devices.rig_file import FilterWheelSection, LiftSection, XYSection
from opt_scope.errors import InputError
from opt_scope.text_files import Section


class ManualStage(Stage):
    """Its zero is where it stood on opening. It asks for a distance, which any micrometer or dial can measure."""

    manual = True
    forgets_position = True

    def __init__(self, ask: Operator, role: str, step: float, out: Sequence[float] | None) -> None:
        self.step = step
        self._ask = ask
        self._role = role
        self._out = out
        self._position: tuple[float, ...] = (0.0, 0.0) if role == "xy" else (0.0,)

    def describe(self) -> str:
        return "moved by hand"

    def start_move(self, target: Sequence[float]) -> None:
        target = tuple(target)
        distances = [round((to - at) / self.step) * self.step for to, at in zip(target, self._position, strict=True)]
        if any(distances):
            self._ask(self._wording(distances) + (" This takes the specimen out of view." * (target == self._out)))
            self._position = tuple(at + by for at, by in zip(self._position, distances, strict=True))

    def _wording(self, distances: Sequence[float]) -> str:
        if self._role == "rotation":
            return f"Turn the specimen by {distances[0]:+g} degrees, to {self._position[0] + distances[0]:g}."
        if self._role == "xy":
            moves = [f"{by:+g} µm in {axis}" for axis, by in zip("xy", distances, strict=True) if by]
            return f"Move the XY stage by {' and '.join(moves)}."
        return f"Move the {self._role} by {distances[0]:+g} µm."

    def is_moving(self) -> bool:
        return False

    def position(self) -> tuple[float, ...]:
        return self._position

    def stop(self) -> None:
        """There is no motor to stop."""


class ManualLamp(Lamp):
    """Until the operator has been asked once, nobody knows whether it is on."""

    manual = True

    def __init__(self, ask: Operator, name: str) -> None:
        self._ask = ask
        self._name = name
        self._on: bool | None = None

    def describe(self) -> str:
        return "switched by hand"

    def switch(self, on: bool) -> None:
        if on != self._on:
            self._ask(f"Switch the lamp '{self._name}' {'on' if on else 'off'}.")
            self._on = on

    def close(self) -> None:
        if self._on:
            logging.getLogger("opt_scope").warning("The lamp '%s' is still on. Switch it off.", self._name)


class ManualFilterWheel(FilterWheel):
    manual = True

    def __init__(self, ask: Operator, filters: Sequence[str]) -> None:
        self._ask = ask
        self._filters = filters
        self._slot = 0

    def describe(self) -> str:
        return "changed by hand"

    def select(self, slot: int) -> None:
        if slot != self._slot:
            self._ask(f"Put the filter '{self._filters[slot - 1]}' (slot {slot}) in the light path.")
            self._slot = slot

    def slot(self) -> int:
        return self._slot


class _Dial(Section):
    step_deg: PositiveFloat = 0.1


class _Micrometer(Section):
    step_um: PositiveFloat = 10.0


def open_manual(request: Request) -> Device:
    request.require_role("rotation", "xy", "focus", "lift", "lamp", "filter_wheel")
    section, ask = request.section, request.connections.operator
    if ask is None:
        raise InputError(
            f"[{request.name}] is worked by hand, and there is nobody to ask. "
            "Run this in a terminal or in the window, or use a rig with a motor there."
        )
    if request.role == "lamp":
        request.options(Section)
        return ManualLamp(ask, request.name.removeprefix("lamps."))
    if isinstance(section, FilterWheelSection):
        request.options(Section)
        return ManualFilterWheel(ask, section.filters)
    if request.role == "rotation":
        return ManualStage(ask, request.role, request.options(_Dial).step_deg, None)
    out = (section.out_um,) if isinstance(section, LiftSection) else None
    out_xy = section.out_um if isinstance(section, XYSection) else None
    return ManualStage(ask, request.role, request.options(_Micrometer).step_um, out or out_xy)
