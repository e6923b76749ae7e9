"""The keys that turn degrees and µm into a controller's own numbers. A negative value reverses the axis."""

from typing import Annotated

from pydantic import AfterValidator

from opt_scope.devices.drivers import Request
from opt_scope.text_files import Section


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("it cannot be 0. Give the controller's scale.")
    return value


Factor = Annotated[float, AfterValidator(_not_zero)]


class StepScale(Section):
    """For a controller that counts steps. Neither number need be whole."""

    steps_per_turn: Factor | None = None
    steps_per_um: Factor | None = None

    def steps_per_unit(self, request: Request, usual_per_turn: float | None = None, hint: str = "") -> float:
        """Steps per degree for rotation, and per µm otherwise."""
        key = _own_key(self, request, "steps_per_turn", "steps_per_um")
        if request.role == "rotation" and (per_turn := self.steps_per_turn or usual_per_turn):
            return per_turn / 360
        if self.steps_per_um:
            return self.steps_per_um
        raise request.refusal(f"the key '{key}' is missing. Add it. {hint}".strip())


class UnitScale(Section):
    """For a controller that has a unit of its own, such as a nominal mm."""

    units_per_deg: Factor | None = None
    units_per_um: Factor | None = None

    def units_per_unit(self, request: Request, usual_per_um: float) -> float:
        """Its units per degree for rotation, and per µm otherwise."""
        key = _own_key(self, request, "units_per_deg", "units_per_um")
        return getattr(self, key) or (1.0 if request.role == "rotation" else usual_per_um)


def _own_key(scale: Section, request: Request, turning: str, sliding: str) -> str:
    own, other = (turning, sliding) if request.role == "rotation" else (sliding, turning)
    if getattr(scale, other) is not None:
        raise request.refusal(f"'{other}' is not for this kind of stage. Use '{own}'.")
    return own
