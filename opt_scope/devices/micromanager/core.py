"""One device's use of the shared core: names that are checked, settings that are read back, errors that explain."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator

from opt_scope.devices.drivers import Request
from opt_scope.devices.micromanager.loading import CoreOptions, load_core
from opt_scope.devices.stages import wait_until
from opt_scope.errors import DeviceError, OptScopeError
from opt_scope.text_files import suggest

_CHANGE_S = 10.0  # for a shutter, wheel or property


def _as_text(value: Any) -> Any:
    return str(int(value) if isinstance(value, bool) else value) if isinstance(value, int | float) else value


# Micro-Manager keeps every value as text, and people type numbers without quotes.
Value = Annotated[str, BeforeValidator(_as_text)]


@dataclass(frozen=True)
class Setting:
    label: str
    name: str
    value: str


class Core:
    def __init__(self, request: Request) -> None:
        link = request.common_options(CoreOptions)
        self.mmc = request.connections.shared("micromanager", lambda: load_core(request, link))
        self.request = request
        self.clock = request.connections.clock

    def error(self, problem: str) -> DeviceError:
        return DeviceError(self.request.name, problem)

    @contextlib.contextmanager
    def doing(self, action: str) -> Iterator[Any]:
        """The core itself. Its failures, which seldom say what was asked, come out as DeviceErrors that do."""
        try:
            yield self.mmc
        except OptScopeError:
            raise
        except Exception as error:
            raise self.error(
                f"Micro-Manager could not {action} ({' '.join(str(error).split()) or type(error).__name__}). "
                "Check the device's power and cable, and try it in Micro-Manager itself."
            ) from error

    def label(self, key: str, stated: str | None, kind: str | None = None, usual: str = "") -> str:
        """The device that `key` names, or else `usual`. `kind` is Camera, Stage, XYStage, Shutter or State."""
        with self.doing("list its devices") as mmc:
            labels = [
                label
                for label in mmc.getLoadedDevices()
                if label != "Core" and (kind is None or mmc.getDeviceType(label).name.removesuffix("Device") == kind)
            ]
        if not (stated or usual):
            raise self.request.refusal(f"the key '{key}' is missing. Choose from: {', '.join(labels) or '(none)'}.")
        return self._among(stated or usual, labels, f"the configuration has no {kind or 'such'} device")

    def describe(self, label: str) -> str:
        with self.doing(f"describe '{label}'") as mmc:
            return f"Micro-Manager '{label}' ({mmc.getDeviceLibrary(label)}, {mmc.getDeviceName(label)})"

    def can_set(self, label: str, name: str) -> bool:
        with self.doing(f"list the properties of '{label}'") as mmc:
            return bool(mmc.hasProperty(label, name) and not mmc.isPropertyReadOnly(label, name))

    def property_name(self, label: str, name: str) -> str:
        with self.doing(f"list the properties of '{label}'") as mmc:
            writable = [
                known for known in mmc.getDevicePropertyNames(label) if not mmc.isPropertyReadOnly(label, known)
            ]
        return self._among(name, writable, f"'{label}' has no settable property")

    def setting(self, label: str, name: str, value: str) -> Setting:
        """A value that the property is known to take."""
        name = self.property_name(label, name)
        with self.doing(f"list the values of '{name}'") as mmc:
            if allowed := [str(known) for known in self._allowed(label, name)]:
                value = next((known for known in allowed if _same(known, value)), value)
                value = self._among(value, allowed, f"'{name}' of '{label}' has no value")
            elif mmc.hasPropertyLimits(label, name):
                low, high = mmc.getPropertyLowerLimit(label, name), mmc.getPropertyUpperLimit(label, name)
                if not low <= as_number(value) <= high:
                    raise self.request.refusal(f"'{name}' of '{label}' takes {low:g} to {high:g}, not '{value}'.")
        return Setting(label, name, value)

    def preset(self, group: str, name: str) -> list[Setting]:
        with self.doing("list its groups") as mmc:
            group = self._among(group, mmc.getAvailableConfigGroups(), "the configuration has no group")
            name = self._among(name, mmc.getAvailableConfigs(group), f"the group '{group}' has no preset")
            settings = [Setting(*map(str, parts)) for parts in mmc.getConfigData(group, name)]
        return [setting for setting in settings if (setting.label, setting.name) != ("Core", "AutoShutter")]

    def apply(self, settings: Sequence[Setting]) -> None:
        """Return once every setting reads back, and its device is at rest."""
        for setting in settings:
            with self.doing(f"set '{setting.name}' of '{setting.label}' to '{setting.value}'"):
                self.set_property(setting.label, setting.name, setting.value)
        for setting in settings:
            self.await_change(setting.label, f"take '{setting.value}' for '{setting.name}'", self.holds, setting)

    def set_property(self, label: str, name: str, value: str | float) -> None:
        """Python devices take only values of the property's own type."""
        kind = "String" if label == "Core" else self.mmc.getPropertyType(label, name).name
        if kind == "Integer":
            value = round(float(value))
        elif kind == "Float" and not (isinstance(value, str) and value in self._allowed(label, name)):
            value = float(value)
        self.mmc.setProperty(label, name, value)

    def holds(self, setting: Setting) -> bool:
        with self.doing(f"read '{setting.name}' of '{setting.label}'") as mmc:
            found = str(mmc.getProperty(setting.label, setting.name))
            # A value from a range, such as a voltage, comes back rounded to what the device can do.
            exact = not mmc.hasPropertyLimits(setting.label, setting.name) or as_number(setting.value) == 0
            return _same(found, setting.value, 1e-9 if exact else 0.02)

    def await_change(self, label: str, change: str, is_made: Callable[..., bool], *arguments: object) -> None:
        with self.doing(f"make '{label}' {change}") as mmc:
            if not wait_until(lambda: not mmc.deviceBusy(label) and is_made(*arguments), _CHANGE_S, self.clock):
                raise self.error(f"'{label}' did not {change} within {_CHANGE_S:g} s. Try it in Micro-Manager itself.")

    def _allowed(self, label: str, name: str) -> Sequence[object]:
        return self.mmc.getAllowedPropertyValues(label, name) or ()

    def _among(self, name: str, known: Sequence[str], lack: str) -> str:
        for candidate in sorted(known, key=lambda candidate: candidate != name):
            if candidate.strip().casefold() == name.strip().casefold():
                return candidate
        raise self.request.refusal(f"{lack} '{name}'. {suggest(name, list(known))}")


def as_number(text: str) -> float:
    """Some adapters spell a binning of 2 as "2x2". What is no number gives NaN."""
    try:
        return float(re.sub(r"^(\d+) ?x ?\1$", r"\1", text))
    except ValueError:
        return math.nan


def _same(one: str, other: str, within: float = 1e-9) -> bool:
    return one == other or math.isclose(as_number(one), as_number(other), rel_tol=within)
