"""Set-up's questions in the window."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QDialog, QFileDialog, QLineEdit, QListWidget, QPlainTextEdit, QWidget

from opt_scope.api.bench.check import CheckReport
from opt_scope.api.setup.dialogue import Dialogue
from opt_scope.api.setup.procedure import set_up
from opt_scope.errors import DeviceError, Stopped
from opt_scope.gui import shading, theme
from opt_scope.gui.hardware import Hardware
from opt_scope.gui.picture import Picture
from opt_scope.gui.widgets import Text, button, column, row
from opt_scope.gui.wording import device_name, explain, remedy_for
from opt_scope.storage.naming import unused
from opt_scope.text_files import with_home


class SetupDialog(QDialog):
    """The procedure runs in the hardware's thread, with the rig released."""

    ended = pyqtSignal(str)  # with the new rig file, or with nothing

    def __init__(self, parent: QWidget, hardware: Hardware, source: Path | None, folder: Path) -> None:
        super().__init__(parent)
        self._hardware = hardware
        self._answer: Future[Any] | None = None
        self._made, self._file_filter, self._running, self._closing = "", "", True, False
        self.question, self.options, self.editor = Text(), QListWidget(), QLineEdit()
        self.log, self.picture = QPlainTextEdit(), Picture(empty="The camera's picture appears here.")
        self.browse_button = button("Browse…", self._browse)
        self.next_button = button("Next", self._reply, kind="main")
        self.stop_button = button("Stop, lamps off", self.reject, "Also the Esc key", "stop")
        self._lay_out()
        self._wait("Releasing the rig…")
        hardware.run_unconnected("Setting up", partial(self._work, source, folder), self._on_checked, self._on_failed)

    def reject(self) -> None:
        """It closes once the lamps are off."""
        if not self._running:
            super().reject()
            self.ended.emit(self._made)
            return
        self._closing = True
        self._hardware.stop()
        self._give(None)

    def pose(self, question: str, answer: Future[Any], options: Sequence[str], usual: Any, file_filter: str) -> None:
        self._answer, self._file_filter = answer, file_filter
        if self._closing:
            self._give(None)
            return
        self.question.say(question)
        self.options.clear()
        self.options.addItems(options)
        self.options.setVisible(bool(options))
        self.editor.setVisible(not options)
        self.browse_button.setVisible(bool(file_filter))
        if options:
            self.options.setFocus()
            self.options.setCurrentRow(-1 if usual is None else usual)
        else:
            self.editor.setText(usual)
            self.editor.selectAll()
            self.editor.setFocus()
        self.next_button.setEnabled(usual is not None)

    def _lay_out(self) -> None:
        self.setWindowTitle("Set up a bench")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.log.setReadOnly(True)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.question.setStyleSheet("font-size: 15px")
        self.options.setWordWrap(True)
        self.options.currentRowChanged.connect(lambda line: self.next_button.setEnabled(line >= 0))
        self.options.itemDoubleClicked.connect(self._reply)
        for one in (self.browse_button, self.stop_button):
            one.setAutoDefault(False)
        self.next_button.setDefault(True)
        answers = column(self.options, row(self.editor, self.browse_button), None)
        answers.setStretch(0, 100)
        asking = column(self.question, answers, row(self.stop_button, None, self.next_button), grow=answers)
        layout = row(asking, column(self.picture, self.log))
        for place, share in enumerate((3, 2)):
            layout.setStretch(place, share)
        layout.setContentsMargins(14, 14, 14, 14)
        layout.setSpacing(14)
        self.setLayout(layout)
        self.resize(1000, 560)

    def _work(self, source: Path | None, folder: Path) -> tuple[Path, CheckReport]:
        dialogue, usual = _Relay(self, self._hardware.worker.post), str(unused(folder / "rig", ".toml"))
        while True:
            typed = dialogue.ask("Where shall the new rig file be saved?", usual, "*.toml").strip().strip('"')
            if not (path := folder / with_home(typed or usual)).exists():
                return path, set_up(dialogue, path, source)
            dialogue.tell(f"{path} exists already, and is left as it is. Choose another name.")

    def _reply(self) -> None:
        if not self._running:
            self.reject()
        elif self.editor.isVisible():
            self._give(self.editor.text())
        elif self.options.isVisible() and self.options.currentRow() >= 0:
            self._give(self.options.currentRow())

    def _give(self, answer: Any) -> None:
        waiting, self._answer = self._answer, None
        self._wait("Stopping…" if self._closing else "Working…")
        if waiting:
            waiting.set_result(answer)

    def _wait(self, text: str, colour: str = theme.DIM) -> None:
        self.question.say(text, colour)
        for part in (self.options, self.editor, self.browse_button):
            part.hide()
        self.next_button.setEnabled(False)

    def _browse(self) -> None:
        ask = QFileDialog.getSaveFileName if self._file_filter == "*.toml" else QFileDialog.getOpenFileName
        name, _ = ask(self, self.question.text(), self.editor.text(), f"{self._file_filter};;All files (*)")
        self.editor.setText(name or self.editor.text())

    def _on_checked(self, outcome: tuple[Path, CheckReport]) -> None:
        path, report = outcome
        self._made = str(path)
        for device in report.devices:
            error = device.error
            problems = (
                [error.problem if isinstance(error, DeviceError) else error.cause(), remedy_for(error)] if error else []
            )
            remarks = " ".join(filter(None, [*problems, *device.cautions]))
            self.log.appendPlainText(f"{device_name(device.name)}: {'failed' if error else 'ready'}. {remarks}")
        if report.ok:
            self._end(f"The bench is ready. Its rig file is {path}.", theme.GOOD)
        else:
            self._end(f"{path} is saved, but a device failed its check. The list says why.", theme.BAD)

    def _on_failed(self, error: Exception) -> None:
        self._closing &= isinstance(error, Stopped)  # the operator must see that a lamp may still be on
        self._end(explain(error), theme.BAD)

    def _end(self, text: str, colour: str) -> None:
        self._running = False
        self._wait(text, colour)
        self.stop_button.hide()
        self.next_button.setText("Close")
        self.next_button.setEnabled(True)
        if self._closing:
            self.reject()


class _Relay(Dialogue):
    """From the hardware's thread to the window's."""

    def __init__(self, dialog: SetupDialog, post: Callable[[Callable[[], object]], None]) -> None:
        self._dialog, self._post = dialog, post

    def tell(self, text: str) -> None:
        self._post(partial(self._dialog.log.appendPlainText, text))

    def choose(self, question: str, options: Sequence[str], usual: int | None = 0) -> int:
        return self._answer(question, options, usual, "")

    def ask(self, question: str, usual: str = "", file_filter: str = "") -> str:
        return self._answer(question, (), usual, file_filter)

    def show(self, frame: np.ndarray) -> None:
        self._post(partial(self._dialog.picture.put, shading.grey(frame)))

    def _answer(self, question: str, options: Sequence[str], usual: Any, file_filter: str) -> Any:
        answer: Future[Any] = Future()
        self._post(partial(self._dialog.pose, question, answer, options, usual, file_filter))
        if (given := answer.result()) is None:
            raise Stopped()
        return given
