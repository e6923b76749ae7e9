"""Errors and figures in the window's words."""

import re

from opt_scope.api.options import InputOptions, flag
from opt_scope.errors import DeviceError, OptScopeError
from opt_scope.gui.labels import label_of

# Where a remedy names a command or an option, the window has a control for it.
_REMEDIES = {
    r"To continue: opt-scope resume .*": "Press Resume to go on.",
    r"continue that scan with: opt-scope resume .*": "resume that scan.",
    r"resume with --force": "resume anyway",
    r"set prepare\.centre = false in the protocol": "switch off “Centre first” in the protocol",
    **{rf"{flag(key)}(?![\w-])": f"“{label_of(InputOptions, key)}”" for key in InputOptions.model_fields},
}


def for_window(message: str) -> str:
    for pattern, words in _REMEDIES.items():
        message = re.sub(pattern, words, message)
    return message


def explain(error: BaseException) -> str:
    if isinstance(error, DeviceError):
        return f"{device_name(error.device)}: {for_window(error.problem)}"
    if isinstance(error, OptScopeError):
        return for_window(str(error))
    if isinstance(error, OSError):
        return f"{error}. Check that the disk is connected, writable and not full."
    return f"{type(error).__name__}: {error}. This is a fault in opt-scope: please report it."


def device_name(table: str) -> str:
    """A device by its table in the rig file."""
    if table.startswith("lamps."):
        return f"Lamp {table.removeprefix('lamps.')}"
    known = {"xy": "XY stage", "filter_wheel": "Filter wheel"}
    return known.get(table, table[:1].upper() + table[1:])


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.0f} s"
    if seconds < 3570:
        return f"{seconds / 60:.1f} min" if seconds < 570 else f"{seconds / 60:.0f} min"
    return "{} h {:02d} min".format(*divmod(round(seconds / 60), 60))


def size(count_bytes: float) -> str:
    if count_bytes < 1e9:
        return f"{max(count_bytes / 1e6, 1):.0f} MB"
    return f"{count_bytes / 1e9:.{int(count_bytes < 1e11)}f} GB"


def length(pixels: float, pixel_size_um: float | None) -> str:
    """With its sign, and in µm too where that is known."""
    in_um = f" ({round(pixels * pixel_size_um):+d} µm)" if pixel_size_um else ""
    return f"{round(pixels, 1) + 0:+.1f} px{in_um}"
