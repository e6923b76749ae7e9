"""The check of the bench with beads, as `opt-scope qc` makes it."""

from datetime import date
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl, pyqtSignal
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QDialog, QWidget

from opt_scope.api.qc.checking import QcResult, own_rig_file, qc, store_lens
from opt_scope.errors import Stopped
from opt_scope.gui import theme
from opt_scope.gui.banner import Banner
from opt_scope.gui.choosers import PathField
from opt_scope.gui.hardware import Hardware
from opt_scope.gui.widgets import Bar, Text, button, column, row
from opt_scope.gui.wording import explain
from opt_scope.protocols.events import Event, FrameSaved, StepStarted
from opt_scope.report.qc_page import headline, summary_rows
from opt_scope.storage.naming import unused

_INTRODUCTION = (
    "Mount a gel with 20 to 100 small beads in view, and focus as for a specimen. The check scans it in each light, "
    "and compares the bench with its earlier checks. To use a scan of beads that you already have, give its folder."
)


class QcDialog(QDialog):
    ended = pyqtSignal(bool)  # whether the rig was let go of, and must be connected again

    def __init__(self, parent: QWidget, hardware: Hardware, rig: str, base: Path) -> None:
        super().__init__(parent)
        self._hardware, self._rig = hardware, rig
        self._is_running = self._has_run = self._is_closing = False
        self.outcome: QcResult | None = None
        self.folder, self.stored = PathField(lambda: base), PathField(lambda: base, new=False)
        self.folder.put(unused(base / f"bench check {date.today()}"))
        self.prompt, self.bar, self.status, self.figures = Banner(), Bar(hardware.worker), Text(), Text()
        self.start_button = button("Start", self._start, kind="main")
        self.report_button = button("Open the report", self._open_report)
        self.store_button = button("Store the lens in the rig file", self._store, "Later scans then start from it")
        self.close_button = button("Close", self.reject)
        layout = column(
            Text(_INTRODUCTION),
            row("Save in", self.folder, grow=self.folder),
            row("Stored scan, if any", self.stored, grow=self.stored),
            self.prompt,
            self.bar,
            self.status,
            self.figures,
            None,
            row(self.report_button, self.store_button, None, self.close_button, self.start_button),
        )
        layout.setContentsMargins(14, 14, 14, 14)
        self.setLayout(layout)
        self.setWindowTitle("Check the bench with beads")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumSize(680, 500)
        hardware.asked.connect(self.prompt.ask)
        self._refresh()

    def reject(self) -> None:
        """A check that is under way is stopped first, with the lamps off."""
        if self._is_running:
            self._is_closing = True
            self._hardware.stop()
        else:
            self.ended.emit(self._has_run)
            super().reject()

    def _start(self) -> None:
        if not (folder := self.folder.path()):
            self.status.say("It needs a folder.", theme.BAD)
            return
        self._is_running, self._has_run, self.outcome = True, True, None
        self.figures.setText("")
        self.status.say("Starting…", theme.DIM)
        self._refresh()
        hardware = self._hardware
        work = partial(
            qc,
            self.stored.path(),
            folder,
            rig=self._rig,
            operator=hardware.ask,
            on_event=self._hear,
            on_progress=hardware.worker.progress,
        )
        hardware.run_unconnected("Checking the bench", work, self._on_done, self._on_failed)

    def _on_done(self, result: QcResult) -> None:
        self.outcome, figures = result, result.figures
        self.figures.setText("\n".join(f"{label}: {text}" for label, text in summary_rows(figures)))
        if warnings := [*figures["notes"], *(change["message"] for change in figures["changes"])]:
            self.status.say(" ".join(warnings), theme.WARNING)
        else:
            self.status.say(headline(figures), theme.GOOD)
        self._end()

    def _on_failed(self, error: Exception) -> None:
        self.status.say("Stopped." if isinstance(error, Stopped) else explain(error), theme.BAD)
        self._end()

    def _end(self) -> None:
        self._is_running = False
        if (folder := self.folder.path()) and folder.exists():
            self.folder.put(unused(folder.with_name(f"bench check {date.today()}")))
        self._refresh()
        if self._is_closing:
            self.reject()

    def _refresh(self) -> None:
        for control in (self.start_button, self.folder, self.stored):
            control.setEnabled(not self._is_running)
        self.close_button.setText("Stop and close" if self._is_running else "Close")
        self.report_button.setEnabled(self.outcome is not None)
        self.store_button.setEnabled(self.outcome is not None and own_rig_file(self._rig) is not None)

    def _open_report(self) -> None:
        assert self.outcome
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.outcome.page.absolute())))

    def _store(self) -> None:
        def stored(_: None) -> None:
            self.status.say(f"The lens's values are now in {self._rig}.", theme.GOOD)
            self._end()

        assert self.outcome
        self._is_running = True
        self._refresh()
        work = partial(store_lens, self.outcome, Path(self._rig))
        self._hardware.run_unconnected("Storing the lens", work, stored, self._on_failed)

    def _hear(self, event: Event) -> None:
        """In the hardware's thread."""
        if isinstance(event, StepStarted):
            self._hardware.worker.post(partial(self.status.say, f"{event.description}…", theme.DIM))
        elif isinstance(event, FrameSaved):
            self._hardware.worker.progressed.emit("Views", event.done / event.total)
