"""Stage 3: the protocol, its cost, and the scan."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QFileDialog, QMessageBox, QWidget

from opt_scope.api.bench import scan_run
from opt_scope.api.bench.bench import Bench
from opt_scope.api.bench.scan_progress import Follower, is_resumable, without_centring
from opt_scope.api.catalogue import describe
from opt_scope.api.stored.result import Result
from opt_scope.errors import Stopped
from opt_scope.findings import Finding
from opt_scope.gui import theme
from opt_scope.gui.destination import Destination
from opt_scope.gui.hardware import Hardware
from opt_scope.gui.memory import Memory
from opt_scope.gui.protocol_panel import ProtocolPanel
from opt_scope.gui.scan_view import ScanView
from opt_scope.gui.widgets import Text, boxed, button, column, confirm, group, lay_out_page, plain_tip, row
from opt_scope.gui.wording import duration, explain, for_window, size
from opt_scope.gui.worker import Worker
from opt_scope.protocols.estimate import Estimate
from opt_scope.protocols.events import Centring, ChannelStarted, StepStarted
from opt_scope.protocols.model import Protocol, named
from opt_scope.report.wording import headline, is_mendable
from opt_scope.storage.notes import Notes

_SETTLE_MS = 200  # typing pauses this long before the cost is worked out


class ScanPage(QWidget):
    finished = pyqtSignal(Result)
    failed = pyqtSignal(Exception)
    ended = pyqtSignal()  # in any way

    def __init__(self, hardware: Hardware, reader: Worker, memory: Memory) -> None:
        super().__init__()
        self._hardware, self._reader, self._memory = hardware, reader, memory
        self._follower: Follower | None = None
        self._step = ""
        self.running: Path | None = None
        self.question: QMessageBox | None = None
        self.panel, self.view, self.destination = ProtocolPanel(memory), ScanView(), Destination(memory)
        self.cost = Text()
        self.keep_point = QCheckBox("Stay centred on the point that I chose")
        self.keep_point.hide()
        self.start_button = button("Start", self.start, kind="main")
        self.pause_button = button("Pause", self._pause, "Hold before the next view, with the lamps off")
        self.pause_button.setCheckable(True)
        self.resume_button = button("Resume", self.resume)
        self.earlier_button = button("Resume another…", self._choose_earlier)
        starting = row(self.start_button, self.pause_button, grow=self.start_button)
        resuming = row(self.resume_button, self.earlier_button, grow=self.resume_button)
        for one in (self.pause_button, self.earlier_button):
            one.setFixedWidth(148)
        run = group("Scan", self.destination, self.keep_point, self.cost, starting, resuming)
        lay_out_page(self, boxed(column(self.panel, run, grow=self.panel)), self.view)
        self._settle = QTimer(self)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._estimate)
        for signal in (self.panel.form.changed, self.destination.changed, hardware.connected):
            signal.connect(self._on_edit)
        self.panel.failed.connect(self.failed)
        hardware.connected.connect(lambda: self.offer_point(False))
        hardware.changed.connect(self._refresh)
        hardware.announced.connect(self._on_event)
        hardware.worker.progressed.connect(self._on_progress)

    def offer_point(self, chosen: bool) -> None:
        """The scan's own centring would undo a point that was chosen under Align."""
        self.keep_point.setChecked(chosen)
        self.keep_point.setVisible(chosen)

    def start(self) -> None:
        """If the scan is unlikely to give a volume, it asks first."""
        protocol, folder = self.panel.form.protocol, self.destination.folder()
        if not (protocol and folder):
            return
        plan = without_centring(protocol) if self.keep_point.isChecked() else protocol

        def go() -> None:
            if protocol == self.panel.form.protocol and folder == self.destination.folder():
                self.destination.remember()
                notes = self.destination.notes
                typed = partial(named, plan, notes.specimen or None, notes.notes or None)
                self._run(plan, folder, notes, lambda bench: partial(bench.scan, typed(), folder))

        def ask_if_in_doubt(cost: Estimate) -> None:
            if doubts := [one.worded(for_window) for one in cost.findings if one.severity != "note"]:
                self.question = confirm(self, "\n\n".join(doubts), "Scan anyway", "Go back", go)
            else:
                go()

        self._hardware.query("start", lambda bench: bench.preflight(plan, folder), ask_if_in_doubt, self.failed.emit)

    def resume(self, folder: Path | None = None, force: bool = False) -> None:
        path = folder or Path(self._memory["interrupted"])

        def go(entry: tuple[Protocol, Notes]) -> None:
            self._run(entry[0], path, entry[1], lambda bench: partial(bench.resume, path, force=force))

        read = lambda _: (scan_run.stored_protocol(path), describe(path).notes)  # noqa: E731
        self._hardware.query("resume", read, go, self.failed.emit)

    def _choose_earlier(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Choose the scan to resume", str(self._memory.data_folder)):
            self.resume(Path(name))

    def _run(
        self, protocol: Protocol, folder: Path, notes: Notes, scan: Callable[[Bench], Callable[..., Result]]
    ) -> None:
        hardware, before = self._hardware, self._memory["interrupted"]
        if hardware.state != "ready" or not hardware.description:
            return
        self.running, self._step = folder, ""
        self.destination.hold(folder, notes)
        self._follower = Follower(protocol, hardware.description.frame_shape[1])
        hardware.follower = self._follower.receive
        self.view.follow(self._follower, hardware.description)
        self._memory["interrupted"] = folder  # until it ends well, so that even a power cut leaves it on offer
        hardware.run(
            "Scanning",
            lambda bench: scan(bench)(on_progress=hardware.worker.progress),
            self._on_finished,
            partial(self._on_failed, folder, before),
            state="scanning",
        )

    def _on_finished(self, result: Result) -> None:
        self._memory["interrupted"] = ""
        self.offer_point(False)
        said = headline(result.report) if is_mendable(result.report) else f"The verdict is “{result.verdict}”"
        self._end(f"Finished. {said}.", theme.SEVERITIES[result.verdict])
        self.finished.emit(result)

    def _on_failed(self, folder: Path, before: str, error: Exception) -> None:
        if not is_resumable(folder):
            self._memory["interrupted"] = before
            self._end("The scan did not start.", theme.WARNING)
        elif isinstance(error, Stopped):
            self._end("Stopped. Every view that was taken is saved.", theme.WARNING, resumable=True)
        else:
            self._end("Interrupted. Every view that was taken is saved.", theme.BAD, resumable=True)
        self.failed.emit(error)

    def _end(self, outcome: str, colour: str, resumable: bool = False) -> None:
        self._hardware.follower = None
        self.pause_button.setChecked(False)
        self.view.end(outcome, colour)
        for one, usual in ((self.start_button, not resumable), (self.resume_button, resumable)):
            one.setObjectName("main" * usual)
            one.setStyleSheet("/**/" * usual)  # makes Qt look at the name again
        self.running = None
        self.destination.release()
        self.ended.emit()

    def _pause(self) -> None:
        self._hardware.pause(self.pause_button.isChecked())
        self._show_step()
        self._refresh()

    def _on_event(self, event: object) -> None:
        if self._hardware.state != "scanning" or not self._follower:
            return
        if isinstance(event, StepStarted):
            self._step = event.description
            self._show_step()
        elif isinstance(event, Centring):
            self.view.put_centring(event)
        elif isinstance(event, Finding):
            self.view.add_finding(event)
        elif isinstance(event, ChannelStarted):
            self._reader.submit(self._follower.traces[event.channel].add_saved)

    def _on_progress(self, step: str, fraction: float) -> None:
        newest = self._follower and self._follower.newest
        if self._hardware.state == "scanning" and (not newest or newest.done == newest.total):
            self._step = f"{step}: {fraction:.0%}"
            self._show_step()

    def _show_step(self) -> None:
        paused = self.pause_button.isChecked()
        self.view.step.say("Paused, with the lamps off" if paused else self._step, theme.WARNING if paused else None)

    def _on_edit(self) -> None:
        self._settle.start(_SETTLE_MS)
        self._refresh()

    def _estimate(self) -> None:
        protocol, folder = self.panel.form.protocol, self.destination.folder()
        if not (protocol and folder):
            self.cost.say(self.panel.form.problem or "The scan needs a data folder.", theme.BAD)
        elif not self.running:
            cost = lambda bench: bench.preflight(protocol, folder)  # noqa: E731
            self._hardware.query("estimate", cost, self._show_cost, self._show_refusal)

    def _show_cost(self, cost: Estimate) -> None:
        if self.panel.form.protocol:
            light = ", ".join(f"{name} {duration(lit_s)}" for name, lit_s in cost.light_s.items())
            lines = [
                f"{'At a guess,' if cost.guesses else 'About'} {duration(cost.duration_s)}. Light: {light}",
                f"Disk: {size(cost.frame_bytes + cost.volume_bytes)} of {size(cost.free_bytes)} free",
                *(finding.worded(for_window) for finding in cost.findings),
            ]
            warns = any(finding.severity != "note" for finding in cost.findings)
            self.cost.say("\n".join(lines), theme.WARNING if warns else None)
            self.cost.setToolTip(plain_tip(" ".join(cost.guesses)) if cost.guesses else "")

    def _show_refusal(self, error: Exception) -> None:
        if not isinstance(error, Stopped):
            self.cost.say(" ".join(explain(error).split())[:400], theme.BAD)

    def _refresh(self) -> None:
        ready, scanning = self._hardware.state == "ready", self._hardware.state == "scanning"
        interrupted = self._memory["interrupted"]
        for part in (self.panel, self.destination, self.keep_point):
            part.setEnabled(not scanning)
        self.start_button.setEnabled(ready and bool(self.panel.form.protocol and self.destination.data.path()))
        self.pause_button.setEnabled(scanning)
        self.pause_button.setText("Continue" if self.pause_button.isChecked() else "Pause")
        name = "" if scanning else Path(interrupted).name[-16:].replace("&", "&&")
        self.resume_button.setText(f"Resume {name}".strip())
        self.resume_button.setEnabled(ready and bool(interrupted))
        self.resume_button.setToolTip(plain_tip(f"Go on with {interrupted}") if interrupted else "")
        self.earlier_button.setEnabled(ready)
