"""What the window remembers from one day to the next."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidatorFunctionWrapHandler, field_validator
from PyQt6.QtCore import QStandardPaths

from opt_scope.errors import InputError
from opt_scope.gui.worker import Worker
from opt_scope.storage.durable import move, write_json
from opt_scope.storage.json_files import read_json
from opt_scope.storage.naming import unused
from opt_scope.storage.quantities import PathText

# "edited" holds the protocol itself, as JSON, while the form differs from its file.
Key = Literal["rig", "protocol", "edited", "data", "specimen", "folder", "interrupted", "opened"]

_VERSION = 1


class _Remembered(BaseModel):
    rig: PathText = ""
    protocol: PathText = ""
    edited: str = ""
    data: PathText = ""
    specimen: str = ""
    folder: PathText = ""
    interrupted: PathText = ""
    opened: PathText = ""

    @field_validator("*", mode="wrap")
    @classmethod
    def _or_forgotten(cls, value: object, check: ValidatorFunctionWrapHandler) -> str:
        """One bad value costs none of the others."""
        try:
            return check(value)
        except ValueError:
            return ""


def usual_file() -> Path:
    settings = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericConfigLocation)
    return Path(settings) / "opt-scope" / "window.json"


def documents() -> Path:
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation) or Path.home())


class Memory:
    """`writer` stores each change: on a disk that a scan keeps busy, even a small write can take seconds."""

    def __init__(self, file: Path, writer: Worker) -> None:
        self._file, self._writer = file, writer
        self._values: dict[str, str] = {}
        self._is_unread = False
        try:
            self._values = read_json(file, _Remembered, "", newest=_VERSION).content.model_dump(exclude_defaults=True)
        except InputError:  # the window then starts afresh
            self._is_unread = True

    def __getitem__(self, key: Key) -> str:
        return self._values.get(key, "")

    def __setitem__(self, key: Key, value: str | Path) -> None:
        if self[key] != str(value):
            self._values[key] = str(value)
            self._writer.submit(partial(self._write, dict(self._values)), key="memory")

    @property
    def data_folder(self) -> Path:
        """Where scans go. Release 0.1.0 kept only the last scan's own folder."""
        return Path(self["data"] or (Path(self["folder"]).parent if self["folder"] else Path.home() / "opt-scans"))

    def _write(self, values: dict[str, str]) -> None:
        with contextlib.suppress(OSError):  # a read-only home is no reason to trouble the operator
            self._file.parent.mkdir(parents=True, exist_ok=True)
            if self._is_unread and self._file.exists():
                move(self._file, unused(self._file.with_name("window-unread"), ".json"))
            self._is_unread = False
            write_json(self._file, {"format_version": _VERSION, **values})
