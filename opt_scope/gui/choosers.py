"""Choosing a rig, a protocol or a folder."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QFileDialog, QLineEdit, QWidget

from opt_scope.gui.widgets import Choice, button, plain_tip, row
from opt_scope.presets import Kind, presets
from opt_scope.text_files import with_home

TOML = "TOML files (*.toml);;All files (*)"
_RIGS = "Rig files and Micro-Manager configurations (*.toml *.cfg);;All files (*)"


class FileChoice(Choice):
    """The presets of one kind, the files that were opened, and a way to open another."""

    chosen = pyqtSignal(str)

    def __init__(self, kind: Kind) -> None:
        super().__init__()
        self._kind = kind
        self.name = ""
        for name in presets(kind):
            self.addItem(name, name)
        self.addItem("Open a file…")
        self.activated.connect(self._on_activated)

    def select(self, name: str) -> None:
        """Show a preset's name or a file's path, without announcing it."""
        if self.findData(name) < 0:
            self.insertItem(0, Path(name).name, name)
        self.name = name
        self.setCurrentIndex(self.findData(name))

    def _on_activated(self) -> None:
        name = self.currentData()
        if name is None:
            kinds = _RIGS if self._kind == "rig" else TOML
            name, _ = QFileDialog.getOpenFileName(self, f"Open a {self._kind} file", str(Path(self.name).parent), kinds)
        self.select(self.name)
        if name:
            self.chosen.emit(name)


class PathField(QWidget):
    """A bare name lies in `base()`. For something `new`, browsing chooses where it goes, and keeps its name."""

    def __init__(self, base: Callable[[], Path], new: bool = True) -> None:
        super().__init__()
        self._base, self._new = base, new
        self.editor = QLineEdit()
        self.setLayout(row(self.editor, button("…", self._browse, "Choose the folder")))

    def path(self) -> Path | None:
        text = self.editor.text().strip().strip('"')  # Windows copies a path with quotes
        return self._base() / with_home(text) if text else None

    def put(self, path: Path) -> None:
        self.editor.setText(str(path))
        self.editor.setToolTip(plain_tip(str(path)))

    def _browse(self) -> None:
        path = self.path() or self._base()
        if chosen := QFileDialog.getExistingDirectory(
            self, "Choose the folder", str(path.parent if self._new else path)
        ):
            self.put(Path(chosen, path.name) if self._new else Path(chosen))
            self.editor.editingFinished.emit()
