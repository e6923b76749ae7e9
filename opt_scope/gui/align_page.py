"""Stage 2: centring the specimen, and aligning the bench."""

from functools import partial

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, pyqtSignal
from PyQt6.QtGui import QHideEvent
from PyQt6.QtWidgets import QCheckBox, QStackedWidget, QWidget

from opt_scope.api.bench.opposed_views import Opposed
from opt_scope.gui import shading, theme
from opt_scope.gui.hardware import Hardware
from opt_scope.gui.lights import Lights
from opt_scope.gui.picture import Picture
from opt_scope.gui.widgets import Text, boxed, button, column, group, lay_out_page, row, scrolling
from opt_scope.gui.wording import length
from opt_scope.protocols.events import Centring

_ANGLES_DEG = (0, 90)
_FRONT, _BACK = "#00e000", "#e000e0"  # where they coincide, they add up to grey


class CentringPicture(Picture):
    def __init__(self, angle_deg: int) -> None:
        super().__init__(f"{angle_deg}°", "Press Centre the specimen.")
        self.outline = pg.ImageItem()
        self.box.addItem(self.outline)
        self.axis_line, self.centre_line = self.line(theme.AXIS), self.line(theme.SPECIMEN, dashed=True)

    def put_centring(self, centring: Centring, index: int) -> None:
        frame = centring.frames[index]
        self.pixel_size_um = centring.pixel_size_um
        self.put(shading.grey(frame))
        every = max(frame.shape) // 500 + 1  # a line of single pixels would vanish from a large frame
        mask = np.pad(centring.masks[index][::every, ::every], 1, "edge")
        edge = mask[1:-1, 1:-1] & ~(mask[:-2, 1:-1] & mask[2:, 1:-1] & mask[1:-1, :-2] & mask[1:-1, 2:])
        colours = np.array([(0, 0, 0, 0), pg.mkColor(theme.OUTLINE).getRgb()], np.uint8)
        self.outline.setImage(colours.take(edge.view(np.uint8), axis=0), autoLevels=False, levels=None)
        self.outline.setRect(QRectF(-every / 2, -every / 2, edge.shape[1] * every, edge.shape[0] * every))
        self.axis_line.setValue(centring.axis_px)
        self.centre_line.setValue(centring.centres_px[index])
        self._show_marks(True)

    def clear(self) -> None:
        super().clear()
        self._show_marks(False)

    def _show_marks(self, shown: bool) -> None:
        for mark in (self.outline, self.axis_line, self.centre_line):
            mark.setVisible(shown)


class AlignPage(QWidget):
    axis_found = pyqtSignal(float, float)  # its column and its roll
    centred = pyqtSignal(bool)  # whether on a point that the operator chose

    def __init__(self, hardware: Hardware, lights: Lights) -> None:
        super().__init__()
        self._hardware, self._lights = hardware, lights
        self._chosen: dict[int, float] = {}
        self._seen_at: tuple[float, ...] = ()
        self.pictures = [CentringPicture(angle) for angle in _ANGLES_DEG]
        for index, picture in enumerate(self.pictures):
            picture.clicked.connect(partial(self._choose, index))
        self.overlay = Picture("0° and mirrored 180°")
        self._middle_line, self._axis_line = self.overlay.line(theme.DIM, dashed=True), self.overlay.line(theme.AXIS)
        self.centre_button = button("Centre the specimen", self._centre, kind="main")
        self.measure_button = button("Measure only", partial(self._centre, move=False), "The XY stage stays put")
        self.point_button = button("Centre on the chosen point", partial(self._centre, on_point=True))
        self.opposed_button = button("Compare 0° and 180°", self._compare)
        self.repeat = QCheckBox("Keep comparing while I adjust")
        self._repeating = False
        self.repeat.toggled.connect(partial(setattr, self, "_repeating"))
        self.outcome, self.bench_outcome = Text(), Text()
        self._light = group("Light", lights.choice())
        self._shown = QStackedWidget()
        self._lay_out()
        hardware.announced.connect(self._on_event)
        hardware.connected.connect(self._forget)
        hardware.changed.connect(self._refresh)

    def _lay_out(self) -> None:
        def key(*entries: tuple[str, str]) -> QWidget:
            return boxed(row(None, *(Text(f"━ {name}     ", colour, False) for name, colour in entries), None))

        views = row(*self.pictures)
        names = key(
            ("axis", theme.AXIS), ("centre of mass, or chosen point", theme.SPECIMEN), ("outline", theme.OUTLINE)
        )
        self._shown.addWidget(boxed(column(views, names, grow=views)))
        names = key(("0°", _FRONT), ("180°, mirrored", _BACK), ("axis", theme.AXIS), ("frame's middle", theme.DIM))
        self._shown.addWidget(boxed(column(self.overlay, names, grow=self.overlay)))
        how = Text("To centre on another point, click it in both views.", theme.DIM)
        why = Text("An axis that runs down the middle wastes none of the frame. What is left is corrected.", theme.DIM)
        specimen = group("Specimen", self.centre_button, self.measure_button, self.outcome, how, self.point_button)
        bench = group("Bench", why, self.opposed_button, self.repeat, self.bench_outcome)
        lay_out_page(self, scrolling(self._light, specimen, bench, None), self._shown)

    def _centre(self, move: bool = True, on_point: bool = False) -> None:
        plan, point_px = self._lights.plan, (self._chosen[0], self._chosen[1]) if on_point else None

        def done(centring: Centring) -> None:
            self._show(centring, finished=True)
            self._seen_at = self._xy()
            if move:
                self.centred.emit(on_point)

        if plan:
            self._shown.setCurrentIndex(0)
            self._hardware.run("Centring", lambda bench: bench.centre(plan, point_px=point_px, move=move), done)

    def _choose(self, index: int, column_px: float, _row: float) -> None:
        if self._hardware.state == "ready" and self._seen_at:
            self._chosen[index] = column_px
            self.pictures[index].centre_line.setValue(column_px)
            other = f"Now click the same point at {_ANGLES_DEG[1 - index]}°."
            self.outcome.say("The point is chosen." if len(self._chosen) == 2 else other, theme.SPECIMEN)
            self._refresh()

    def _on_event(self, event: object) -> None:
        if isinstance(event, Centring):
            self._show(event, finished=False)

    def _show(self, centring: Centring, finished: bool) -> None:
        self._chosen, self._seen_at = {}, ()
        for index, picture in enumerate(self.pictures):
            picture.put_centring(centring, index)
        offsets = zip(_ANGLES_DEG, centring.offsets_px, strict=True)
        lines = [f"At {angle}°: {length(off, centring.pixel_size_um)} from the axis" for angle, off in offsets]
        if not finished:
            self.outcome.say("\n".join(lines))
        elif centring.centred:
            self.outcome.say("\n".join(["It is centred.", *lines]), theme.GOOD)
        else:
            self.outcome.say("\n".join(["It is not centred.", *centring.advice()]), theme.WARNING)
        self.axis_found.emit(centring.axis_px, 0.0)

    def _compare(self) -> None:
        def again(found: Opposed) -> bool:  # in the hardware's thread
            self._hardware.worker.post(partial(self._show_opposed, found))
            return self._repeating

        if plan := self._lights.plan:
            self._hardware.run("Comparing 0° and 180°", lambda bench: bench.compare_opposed(plan, again=again))

    def _show_opposed(self, found: Opposed) -> None:
        levels = shading.auto_levels(found.front)
        front, back = (shading.grey(view, levels) for view in (found.front, found.mirrored))
        self.overlay.pixel_size_um = found.pixel_size_um
        self.overlay.put(np.dstack([back, front, back]))
        self._middle_line.setValue(found.axis_px - found.offset_px)
        self._axis_line.setPos((found.axis_px, (len(front) - 1) / 2))
        self._axis_line.setAngle(90 - found.roll_deg)
        self._middle_line.show()
        self._axis_line.show()
        self._shown.setCurrentIndex(1)
        lines = [
            f"Offset: {length(found.offset_px, found.pixel_size_um)}",
            f"Roll: {found.roll_deg:+z.2f}°",
        ]
        advice = found.advice()
        self.bench_outcome.say("\n".join(lines + (advice or ["It is aligned."])), None if advice else theme.GOOD)
        self.axis_found.emit(found.axis_px, found.roll_deg)

    def hideEvent(self, event: QHideEvent | None) -> None:
        self.repeat.setChecked(False)  # no lamp burns for a picture that nobody sees

    def _xy(self) -> tuple[float, ...]:
        return tuple(self._hardware.positions.get(key, 0.0) for key in ("x_um", "y_um"))

    def _forget(self) -> None:
        self._chosen, self._seen_at = {}, ()
        for picture in self.pictures:
            picture.clear()
        self.outcome.say("")
        self.bench_outcome.say("")
        self._shown.setCurrentIndex(0)

    def _refresh(self) -> None:
        ready = self._hardware.state == "ready"
        if ready and self._seen_at and not np.allclose(self._seen_at, self._xy(), atol=1):
            self._forget()  # a point clicked in these views would no longer be where they show it
        for control in (self._light, self.centre_button, self.measure_button, self.opposed_button):
            control.setEnabled(ready)
        self.point_button.setEnabled(ready and len(self._chosen) == 2)
