"""The rig, protocol and scenario files that ship with opt-scope, found by name."""

import os
from pathlib import Path
from typing import Literal

from opt_scope.errors import InputError
from opt_scope.text_files import suggest, with_home

Kind = Literal["rig", "protocol", "scenario"]

_FOLDERS: dict[Kind, str] = {"protocol": "protocols", "rig": "devices", "scenario": "simulators"}
KINDS = tuple(_FOLDERS)


def presets(kind: Kind) -> dict[str, Path]:
    """Each preset's file, by name."""
    package = Path(__file__).parent
    shipped = package / "preset_files"  # a wheel has this folder; a checkout keeps the files at its top
    folder = (shipped if shipped.is_dir() else package.parent) / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(kind: Kind, name: str | Path, beside: Path = Path()) -> Path:
    """The file that `name` stands for: a path, relative to `beside`, or else a preset."""
    path = beside / with_home(name)
    if os.path.isfile(path):  # noqa: PTH113 (it does not raise for a name that is too long)
        return path
    known = presets(kind)
    if str(name).lower() in known:
        return known[str(name).lower()]
    raise InputError(f"There is no {kind} file or preset '{name}'. {suggest(str(name), list(known))}")
