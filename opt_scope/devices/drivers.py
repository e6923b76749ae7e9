"""What a driver is: a function from a Request to a device."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from opt_scope.clock import Clock
from opt_scope.devices.interfaces import Device
from opt_scope.devices.rig_file import DeviceSection, RigFile
from opt_scope.errors import InputError
from opt_scope.text_files import Section, validated

Role = Literal["camera", "rotation", "xy", "lamp", "filter_wheel", "focus", "lift"]

# Shows the operator a request, and returns once it is carried out. It raises if the operator declines.
Operator = Callable[[str], None]

T = TypeVar("T")
S = TypeVar("S", bound=Section)


@dataclass
class Connections:
    """What the devices of one rig have in common."""

    rig: RigFile
    clock: Clock = field(default_factory=Clock)
    operator: Operator | None = None
    extra_drivers: Mapping[str, "Driver"] = field(default_factory=dict)
    cleanup: ExitStack = field(default_factory=ExitStack)  # unwound when the rig closes
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """The one port, core or controller for `key`, made at its first use."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]


@dataclass(frozen=True)
class Request:
    """One device that a driver is asked to open."""

    role: Role
    name: str  # its table in the rig file: "rotation", "lamps.blue"
    section: DeviceSection
    connections: Connections

    def options(self, model: type[S]) -> S:
        """The driver's own keys, checked against `model`."""
        return validated(model, self.section.model_extra or {}, f"[{self.name}] of the rig file")

    def require_role(self, *roles: Role) -> None:
        """Refuse a kind of device that the driver does not have."""
        if self.role not in roles:
            raise InputError(
                f"[{self.name}] cannot use the driver '{self.section.driver}', which is for: {', '.join(roles)}. "
                "Choose another driver."
            )


Driver = Callable[[Request], Device]
