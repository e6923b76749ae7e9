"""What the window remembers from one day to the next."""

from pathlib import Path
from typing import Literal

from PyQt6.QtCore import QSettings

# "edited" holds the protocol itself, as JSON, while the form differs from its file.
Key = Literal["rig", "protocol", "edited", "folder", "interrupted", "opened"]

_VERSION = 1


class Memory:
    def __init__(self, file: Path | None = None) -> None:
        """By default it is kept with the user's other settings, as opt-scope/window.ini."""
        ini = QSettings.Format.IniFormat
        self._stored = (
            QSettings(str(file), ini) if file else QSettings(ini, QSettings.Scope.UserScope, "opt-scope", "window")
        )
        if str(self._stored.value("format_version", _VERSION)) != str(_VERSION):
            self._stored.clear()

    def __getitem__(self, key: Key) -> str:
        value = self._stored.value(key)
        return value if isinstance(value, str) else ""

    def __setitem__(self, key: Key, value: str | Path) -> None:
        self._stored.setValue("format_version", _VERSION)
        self._stored.setValue(key, str(value))
