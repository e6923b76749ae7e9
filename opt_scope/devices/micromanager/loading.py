"""Loading a Micro-Manager configuration into a core."""

import codecs
import contextlib
import logging
import os
import tempfile
from pathlib import Path
from typing import Any

from opt_scope.devices.drivers import Request
from opt_scope.devices.micromanager.installation import adapter_libraries, choose_installation
from opt_scope.errors import DeviceError
from opt_scope.text_files import Section, read_text, with_home


class CoreOptions(Section):
    """The keys that all of a rig's Micro-Manager devices share."""

    config: str
    installation: str | None = None


def read_configuration(request: Request, link: CoreOptions) -> tuple[Path, list[list[str]]]:
    """Its path, and the fields of each line."""
    config = Path(request.connections.rig.folder) / with_home(link.config.strip())
    if not config.is_file():
        raise request.refusal(f"there is no Micro-Manager configuration {config}. Correct 'config'.")
    return config, [line.strip().split(",") for line in read_text(config).splitlines()]


def found_installations() -> list[Path]:
    return [Path(path) for path in _import_quietly().find_micromanager(return_first=False)]


def load_core(request: Request, link: CoreOptions) -> Any:
    """A core with every device of the configuration, which the rig unloads when it closes."""
    folder = Path(request.connections.rig.folder)
    config, rows = read_configuration(request, link)
    adapters = {row[2] for row in rows if row[0] == "Device" and len(row) > 2}
    in_python = any(row[0].startswith("#py ") for row in rows)
    if not adapters and not in_python:
        raise request.refusal(f"{config} names no devices. Give the .cfg file that Micro-Manager's wizard saved.")
    _import_quietly()
    stated = link.installation or os.environ.get("MICROMANAGER_PATH")
    home = config.parent
    if adapters:
        beside = [config.parent] if adapter_libraries(config.parent) else []
        candidates = [folder / with_home(stated)] if stated else beside + found_installations()
        home = choose_installation(request.name, candidates, adapters, device_interface())
    core = _core_class(in_python)(mm_path=str(home))
    request.connections.cleanup.callback(_unload, core)
    try:
        _load(core, config)
        core.setAutoShutter(False)  # it would light the darks, and close a lamp that is meant to stay on
    except Exception as error:
        raise DeviceError(
            request.name,
            f"Micro-Manager cannot load {config} ({' '.join(str(error).split())}). Switch the devices on, close any "
            "other program that uses them, and try the file in Micro-Manager itself.",
        ) from error
    return core


def device_interface() -> int:
    import pymmcore

    return int(pymmcore.__version__.split(".")[3])


def _import_quietly() -> Any:
    """The import sets the root logger to DEBUG. And in the window, Qt signals would tie the core to one thread."""
    os.environ.setdefault("PYMM_SIGNALS_BACKEND", "psygnal")
    level = logging.getLogger().level
    try:
        import pymmcore_plus
    finally:
        logging.getLogger().setLevel(level)
    return pymmcore_plus


def _core_class(in_python: bool) -> Any:
    if in_python:
        from pymmcore_plus.experimental.unicore import UniMMCore

        return UniMMCore
    return _import_quietly().CMMCorePlus


def _load(core: Any, config: Path) -> None:
    """The core cannot read a byte-order mark, UTF-16 or bare CR line ends, nor on Windows a path with accents."""
    data = config.read_bytes()
    is_plain = not data.startswith(codecs.BOM_UTF8) and b"\0" not in data and b"\n" in data
    if is_plain and str(config).isascii():
        core.loadSystemConfiguration(str(config))
        return
    # The temporary folder lies under the user's name.
    with tempfile.TemporaryDirectory(
        dir=None if tempfile.gettempdir().isascii() else os.environ.get("PUBLIC")
    ) as scratch:
        copy = Path(scratch, "configuration.cfg")
        copy.write_bytes(data if is_plain else read_text(config).encode())
        core.loadSystemConfiguration(str(copy))


def _unload(core: Any) -> None:
    with contextlib.suppress(Exception):
        core.unloadAllDevices()
