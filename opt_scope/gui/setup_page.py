"""Stage 1: the rig, the live view, the stages and the exposure."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QGridLayout, QLineEdit, QMessageBox, QWidget

from opt_scope.api.bench.bench import Bench, Description
from opt_scope.gui import theme
from opt_scope.gui.choosers import FileChoice
from opt_scope.gui.form import Form
from opt_scope.gui.hardware import Hardware
from opt_scope.gui.jog import Jog
from opt_scope.gui.lights import Lights
from opt_scope.gui.live_view import LiveView
from opt_scope.gui.memory import documents
from opt_scope.gui.qc_dialog import QcDialog
from opt_scope.gui.setup_dialog import SetupDialog
from opt_scope.gui.widgets import Text, button, confirm, group, lay_out_page, plain_tip, row, scrolling
from opt_scope.gui.wording import device_name
from opt_scope.presets import presets
from opt_scope.protocols.model import ChannelPlan
from opt_scope.protocols.steps.exposure import LONGEST_MS

_POSITIONS = {
    "rotation": "{angle_deg:.2f}°",
    "xy": "{x_um:.0f}, {y_um:.0f} µm",
    "focus": "{focus_um:.0f} µm",
    "lift": "{lift_um:.0f} µm",
}


class SetupPage(QWidget):
    def __init__(self, hardware: Hardware, lights: Lights) -> None:
        super().__init__()
        self._hardware, self._lights = hardware, lights
        self.rig = FileChoice("rig")
        self.rig.chosen.connect(self.connect_to)
        self.connect_button = button("Connect", self.reconnect)
        self.new_button = button("Set up a new bench…", self.set_up, "Choose its devices, measure it and check it")
        self.measure_button = button("Measure again…", lambda: self.set_up(Path(self.rig.name)), "Into a new rig file")
        self.qc_button = button("Check with beads…", self.check_bench, "Sharpness, wobble and lens, and their trends")
        self.dialog: SetupDialog | QcDialog | None = None
        self._seen_at: dict[str, float] = {}  # the positions in the picture on show
        self.states: dict[str, Text] = {}
        self._devices = QGridLayout()
        self._devices.setVerticalSpacing(1)
        self._devices.setColumnStretch(1, 1)
        self.light = lights.choice()
        self._exposure = Form(ChannelPlan, only=["exposure_ms"])
        self.exposure = cast(QLineEdit, self._exposure.fields["exposure_ms"].editor)
        self.exposure.editingFinished.connect(self._on_exposure)
        self.outcome = Text(colour=theme.GOOD)
        self.outcome.hide()
        self.question: QMessageBox | None = None
        self.home_button = button("Home", self._home, "Drive each stage to its reference switch")
        self.find_button = button("Find", self._find_exposure, "Turn once, and fill three quarters of the range")
        self.live_button = button("Live view", self._toggle_live, "The lamp is on only while this is", "main")
        self.live_button.setCheckable(True)
        self.focus_button = button("Find the focus", self._find_focus)
        self.jog, self.view = Jog(hardware), LiveView()
        choosing = row(self.rig, self.connect_button, grow=self.rig)
        self._rig_row = group("Rig", choosing, self._devices, row(self.new_button, self.measure_button), self.qc_button)
        exposure = row(self._exposure, self.find_button, grow=self._exposure)
        self._controls = [
            group("Light", self.light, exposure, self.live_button, self.outcome),
            group("Move the specimen", self.jog, row(self.focus_button, self.home_button, grow=self.focus_button)),
        ]
        lay_out_page(self, scrolling(self._rig_row, *self._controls, None), self.view)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        hardware.connected.connect(self._on_connected)
        hardware.changed.connect(self._refresh)
        hardware.framed.connect(self._on_frame)
        hardware.began.connect(self.outcome.hide)
        lights.changed.connect(self._on_light)

    def connect_to(self, rig: str) -> None:
        before = self.rig.name

        def failed(error: Exception) -> None:
            if bench := self._hardware.description:
                self.rig.select(before)
                self._list_devices(bench.devices)
            self._hardware.failed.emit(error)

        self.rig.select(rig)
        self._list_devices({})
        self._hardware.connect_to(rig, failed)

    def set_up(self, source: Path | None = None) -> None:
        """Make a rig file, from a Micro-Manager configuration or from another rig file."""
        if self._hardware.state in ("ready", "disconnected"):
            self.dialog = SetupDialog(self, self._hardware, source, documents() / "opt-scope")
            self.dialog.ended.connect(self._on_set_up)
            self.dialog.open()

    def check_bench(self) -> None:
        if self._hardware.state in ("ready", "disconnected"):
            self.dialog = QcDialog(self, self._hardware, self.rig.name, documents() / "opt-scope")
            self.dialog.ended.connect(self._on_checked)
            self.dialog.open()

    def _on_checked(self, was_released: bool) -> None:
        self.dialog = None
        if was_released:
            self._on_set_up("")

    def _on_set_up(self, rig: str) -> None:
        self.dialog = None
        if self.isEnabled():  # and not as the window closes
            self.connect_to(rig or self.rig.name)

    def reconnect(self) -> None:
        if self._hardware.state in ("ready", "disconnected"):
            self.connect_to(self.rig.name)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Only keys that no field wanted arrive here, so typing never moves a stage."""
        if not (event and self.hasFocus() and self.jog.press(event)):
            super().keyPressEvent(event)

    def _on_exposure(self) -> None:
        if (plan := self._lights.plan) and (typed := self._exposure.checked(plan.model_dump())):
            if typed != plan:
                self.outcome.hide()
                self._lights.set_exposure(typed.exposure_ms)
            if self.exposure.hasFocus():
                self.setFocus()

    def _on_frame(self, frame: np.ndarray) -> None:
        self._seen_at = dict(self._hardware.positions)
        self.view.put(frame)

    def _home(self) -> None:
        text = "Homing drives each stage to its switch, whatever its limits. Take the specimen out first."
        self.question = confirm(self, text, "Home", "Cancel", partial(self._hardware.run, "Homing", Bench.home))

    def _toggle_live(self) -> None:
        self._hardware.show_live(self._lights.plan if self.live_button.isChecked() else None)
        self.setFocus()

    def _find_exposure(self) -> None:
        def work(bench: Bench, plan: ChannelPlan) -> tuple[ChannelPlan, str]:
            found = plan.model_copy(update={"exposure_ms": bench.find_exposure(plan)})
            if found.exposure_ms == LONGEST_MS:
                return found, f"Even {LONGEST_MS:g} ms is dim. Check the lamp and the filter."
            return found, f"{found.exposure_ms:g} ms fills three quarters of the range at the brightest angle."

        self._find("Finding the exposure", work)

    def _find_focus(self) -> None:
        self._find(
            "Focusing", lambda bench, plan: (plan, f"The focus is at {bench.focus(plan):.0f} µm, in the near half.")
        )

    def _find(self, doing: str, work: Callable[[Bench, ChannelPlan], tuple[ChannelPlan, str]]) -> None:
        """Afterwards, say what was found and show a new frame."""
        plan, was_live = self._lights.plan, bool(self._hardware.live)

        def with_frame(bench: Bench) -> tuple[ChannelPlan, str, np.ndarray]:
            assert plan
            found, words = work(bench, plan)
            return found, words, bench.snap(found)

        def done(outcome: tuple[ChannelPlan, str, np.ndarray]) -> None:
            found, words, frame = outcome
            self._lights.set_exposure(found.exposure_ms)
            self.outcome.say(words, theme.WARNING if found.exposure_ms == LONGEST_MS else theme.GOOD)
            self.outcome.show()
            self._on_frame(frame)
            self._go_live(was_live)

        if plan:
            self._hardware.run(doing, with_frame, done)

    def _go_live(self, wanted: bool) -> None:
        if wanted and self.isVisible() and not self._hardware.was_stopped:
            self._hardware.show_live(self._lights.plan)

    def _on_light(self) -> None:
        if plan := self._lights.plan:
            self._exposure.put(plan.model_dump())
            self._exposure.show_problems({})
            self._go_live(bool(self._hardware.live))

    def _on_connected(self, bench: Description) -> None:
        self._list_devices(bench.devices)
        self.view.reset(bench)

    def _list_devices(self, devices: dict[str, str]) -> None:
        while item := self._devices.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.states = {name: Text(wrap=False) for name in devices}
        for line, (name, identity) in enumerate(devices.items()):
            model = Text(self.fontMetrics().elidedText(identity, Qt.TextElideMode.ElideRight, 150), theme.DIM, False)
            model.setToolTip(plain_tip(identity))
            model.setMinimumWidth(1)
            self._devices.addWidget(Text(device_name(name)[:20], wrap=False), line, 0)
            self._devices.addWidget(model, line, 1)
            self._devices.addWidget(self.states[name], line, 2, Qt.AlignmentFlag.AlignRight)

    def _refresh(self) -> None:
        hardware, bench = self._hardware, self._hardware.description
        for control in (self.rig, self.connect_button, self.new_button, self.qc_button):
            control.setEnabled(hardware.state in ("ready", "disconnected"))
        self.measure_button.setEnabled(self.new_button.isEnabled() and self.rig.name not in presets("rig"))
        for box in self._controls:
            box.setEnabled(hardware.state == "ready")
        self.connect_button.setText("Reconnect" if bench else "Connect")
        self.focus_button.setEnabled(bool(bench and bench.rig.focus))
        self.live_button.setChecked(bool(hardware.live))
        self.live_button.setText("End the live view" if hardware.live else "Live view")
        light, picture = self._lights.light_of(hardware.live), self.view.picture
        still = "Last frame" + ", from before the last move" * (self._seen_at != hardware.positions)
        picture.caption = f"Live, {light.exposure_ms:g} ms" if light else still * (picture.image is not None)
        picture.viewport().update()
        for name, state in self.states.items():
            state.say(*self._state_of(name))

    def _state_of(self, name: str) -> tuple[str, str]:
        hardware = self._hardware
        if name == hardware.faulty:
            return "failed", theme.BAD
        if hardware.state != "ready" or not hardware.description:
            return "in use", theme.DIM
        if name.startswith("lamps."):
            lit = name == f"lamps.{self._lights.lamp_of(hardware.live)}"
            return ("on", theme.WARNING) if lit else ("off", theme.GOOD)
        if name in _POSITIONS:
            at = {key: round(value, 2) + 0 for key, value in hardware.positions.items()}
            return (_POSITIONS[name].format(**at), theme.GOOD) if at else ("no position", theme.BAD)
        return "{1} × {0}".format(*hardware.description.frame_shape) if name == "camera" else "ready", theme.GOOD
