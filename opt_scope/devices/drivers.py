"""What a driver is: a function from a Request to a device."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from opt_scope.clock import Clock
from opt_scope.devices.controls import CONTROLS, Controls
from opt_scope.devices.interfaces import Device
from opt_scope.devices.paths import anchored
from opt_scope.devices.rig_file import DeviceSection, RigFile, Role, StageSection
from opt_scope.errors import InputError, OptScopeError
from opt_scope.text_files import Section, suggest, validated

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
    emulators: Mapping[str, Callable[[], Any]] = field(default_factory=dict)  # by port name; each acts as pyserial does
    cleanup: ExitStack = field(default_factory=ExitStack)  # unwound when the rig closes
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """The one port, core or controller for `key`, made at its first use. A failure is kept too, not tried again."""
        if key not in self._shared:
            self.cleanup.callback(self._shared.pop, key, None)
            try:
                self._shared[key] = make()
            except OptScopeError as error:
                self._shared[key] = error
        if isinstance(self._shared[key], OptScopeError):
            raise self._shared[key]
        return self._shared[key]


@dataclass(frozen=True)
class Request:
    """One device that a driver is asked to open."""

    role: Role
    name: str  # its table in the rig file: "rotation", "lamps.blue"
    section: DeviceSection
    connections: Connections
    _left: set[str] = field(default_factory=set, init=False, compare=False)  # keys that only a Control can take

    @property
    def speed(self) -> float:
        """A stage's speed in the rig file, in degrees or µm per second."""
        assert isinstance(self.section, StageSection)
        return self.section.speed

    def options(self, model: type[S], beside: type[Section] = Section) -> S:
        """The driver's own keys, checked against `model`. Those of `beside` are left for `common_options`.

        A relative Path starts at the rig file's folder.
        """
        keys, controls = self.section.model_extra or {}, CONTROLS.get(self.role, ())
        self._left.update(keys.keys() - model.model_fields.keys() - beside.model_fields.keys())
        for key in self._left.difference(controls):
            known = [*model.model_fields, *beside.model_fields, *type(self.section).model_fields, *controls]
            raise self.refusal(f"unknown key '{key}'. {suggest(key, known)}")
        return self._validated(model, {key: keys[key] for key in keys if key in model.model_fields})

    def common_options(self, model: type[S]) -> S:
        """The keys of `model`, each from whichever table with this driver and this `port` states it."""
        port = self.section.port_name
        found: dict[str, Any] = {}
        for name, (_, section) in self.connections.rig.devices().items():
            keys = (section.model_extra or {}) | ({"port": port} if port is not None else {})
            if section.port_name != port or (port is None and section.driver != self.section.driver):
                continue
            if section.driver != self.section.driver:
                raise self.refusal(f"[{name}] uses the port {port} with another driver. Correct one of them.")
            for key in keys.keys() & model.model_fields.keys():
                if found.setdefault(key, keys[key]) != keys[key]:
                    raise self.refusal(f"devices on one connection differ in '{key}'. State it in one table only.")
        return self._validated(model, found)

    def claim(self, part: str) -> None:
        """Refuse a motor or output that another table has named: a move of one would silently be a move of both."""
        owner = self.connections.shared(("claim", part), lambda: self.name)
        if owner != self.name:
            raise self.refusal(f"[{owner}] already uses {part}. Correct one of them.")

    def require_role(self, *roles: Role) -> None:
        """Refuse a kind of device that the driver does not have."""
        if self.role not in roles:
            raise self.refusal(f"the driver '{self.section.driver}' is only for: {', '.join(roles)}. Choose another.")

    def refusal(self, problem: str) -> InputError:
        """The error for something wrong in this device's table."""
        return InputError(f"{self._source}: {problem}")

    def _validated(self, model: type[S], table: Mapping[str, Any]) -> S:
        return validated(model, anchored(table, model, Path(self.connections.rig.folder)), self._source)

    @property
    def _source(self) -> str:
        return f"[{self.name}] of the rig file"


Driver = Callable[[Request], Device]


def set_stated_controls(request: Request, device: Device) -> None:
    """Those in the device's table. A driver may have an option of its own by the name of a control that it lacks."""
    keys = request.section.model_extra or {}
    if stated := [key for key in CONTROLS.get(request.role, ()) if keys.get(key) is not None]:
        controls = Controls(request.name, device)
        controls.set_all({key: keys[key] for key in stated if key in controls or key in request._left})
