"""Reconstructions that wait their turn, and give way to a scan."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QListWidgetItem, QWidget

from opt_scope.api.stored.background import in_background
from opt_scope.api.stored.job import Job
from opt_scope.api.stored.result import Result
from opt_scope.errors import Stopped
from opt_scope.gui import theme
from opt_scope.gui.widgets import Findings, Text, button, column, row
from opt_scope.gui.wording import explain
from opt_scope.gui.worker import Worker
from opt_scope.report.wording import headline
from opt_scope.storage.naming import unused


@dataclass(eq=False)
class _Line:
    job: Job
    item: QListWidgetItem
    key: str

    def say(self, state: str, colour: str = theme.TEXT) -> None:
        self.item.setText(f"{self.job.output.name}\n{state}")
        self.item.setForeground(QColor(colour))


class QueuePanel(QWidget):
    changed = pyqtSignal()  # a job has come or gone

    def __init__(self) -> None:
        super().__init__()
        self.worker = Worker("queue")
        self.waiting: list[_Line] = []  # the first is under way
        self._keys = map(str, itertools.count())
        self.list = Findings()
        self.list.setSelectionMode(self.list.SelectionMode.SingleSelection)
        self.stop_button = button("Stop this one", self._stop_chosen)
        self.stop_all_button = button("Stop all", self.worker.cancel)
        about = Text(
            "These run one by one, and use only what a scan leaves over. Stop at the top leaves them running.",
            theme.DIM,
        )
        self.setLayout(column(about, self.list, row(self.stop_button, self.stop_all_button), grow=self.list))
        self.worker.progressed.connect(self._on_progress)
        self.list.currentRowChanged.connect(self._refresh)
        self._refresh()

    def add(self, job: Job) -> Path:
        """Where its volume will be. A folder that is taken, or that another job will take, gets a number."""
        job = replace(job, output=unused(job.output, taken=[line.job.output for line in self.waiting]))
        line = _Line(job, QListWidgetItem(self.list), next(self._keys))
        line.say("Waiting", theme.DIM)
        self.waiting.append(line)
        ended = partial(self._on_ended, line)
        self.worker.submit(partial(in_background, job.run, self.worker.progress), ended, ended, line.key)
        self._refresh()
        self.changed.emit()
        return job.output

    def _chosen(self) -> _Line | None:
        return next((line for line in self.waiting if line.item is self.list.currentItem()), None)

    def _stop_chosen(self) -> None:
        if line := self._chosen():
            self.worker.cancel(line.key)
            line.say("Stopped", theme.DIM)

    def _on_progress(self, step: str, fraction: float) -> None:
        if self.waiting and not self.worker.cancelled:
            self.waiting[0].say(f"{step}: {fraction:.0%}")

    def _on_ended(self, line: _Line, outcome: Result | Exception) -> None:
        self.waiting.remove(line)
        if isinstance(outcome, Result):
            line.say(headline(outcome.report), theme.SEVERITIES[outcome.verdict])
        else:
            line.say(*(("Stopped", theme.DIM) if isinstance(outcome, Stopped) else (explain(outcome), theme.BAD)))
        self._refresh()
        self.changed.emit()

    def _refresh(self) -> None:
        self.stop_button.setEnabled(self._chosen() is not None)
        self.stop_all_button.setEnabled(bool(self.waiting))
