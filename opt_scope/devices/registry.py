"""The drivers that a rig file can name: those that come with opt-scope, and those of installed packages."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points

from opt_scope.devices.drivers import Driver, Request
from opt_scope.errors import DeviceError
from opt_scope.text_files import suggest

ENTRY_POINT_GROUP = "opt_scope.drivers"

# Each is imported only when a rig asks for it.
_BUILT_IN = {
    "manual": "opt_scope.devices.manual:open_manual",
    "micromanager": "opt_scope.devices.micromanager:open_micromanager",
    "zaber": "opt_scope.devices.serial.zaber:open_zaber",
    "grbl": "opt_scope.devices.serial.grbl:open_grbl",
    "text": "opt_scope.devices.serial.text:open_text",
    "thorlabs-apt": "opt_scope.devices.serial.apt:open_apt",
    "thorlabs-fw102c": "opt_scope.devices.serial.fw102c:open_fw102c",
    "coolled": "opt_scope.devices.serial.coolled:open_coolled",
}


def find_driver(request: Request) -> Driver:
    """The driver that the request's table names. A package cannot replace one that comes with opt-scope."""
    name, extra = request.section.driver, request.connections.extra_drivers
    if name in extra:
        return extra[name]
    known = _installed_drivers()
    if name not in known:
        remedy = (
            "It needs a [simulator] table in the rig file." if name == "simulated" else suggest(name, [*known, *extra])
        )
        raise request.refusal(f"the driver '{name}' is not available. {remedy}")
    try:
        return known[name].load()
    except Exception as error:
        raise DeviceError(
            request.name, f"the driver '{name}' cannot be loaded from {known[name].value} ({error}). Reinstall it."
        ) from error


def _installed_drivers() -> Mapping[str, EntryPoint]:
    added = {point.name.lower(): point for point in entry_points(group=ENTRY_POINT_GROUP)}
    return added | {name: EntryPoint(name, value, ENTRY_POINT_GROUP) for name, value in _BUILT_IN.items()}
