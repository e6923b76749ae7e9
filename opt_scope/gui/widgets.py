"""Small widgets and layouts that every stage uses."""

import html
from collections.abc import Callable, Iterable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QGridLayout,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QLayout,
    QListWidget,
    QListWidgetItem,
    QMessageBox,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from opt_scope.findings import Finding
from opt_scope.gui import theme
from opt_scope.gui.wording import for_window
from opt_scope.gui.worker import Worker

SIDE_PX = 372

Part = QWidget | QLayout | str | None  # text becomes a label, and None takes up the spare room


class Text(QLabel):
    """Names and paths are the user's text, so nothing is read as markup."""

    def __init__(self, text: str = "", colour: str | None = None, wrap: bool = True) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        self._colour: str | None = None
        self.say(text, colour)

    def say(self, text: str, colour: str | None = None) -> None:
        self.setText(text)
        if colour != self._colour:
            self._colour = colour
            self.setStyleSheet(f"color: {colour}" if colour else "")


class Choice(QComboBox):
    """The wheel scrolls the panel past it, and never changes it by accident."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        super().__init__()
        self.addItems(texts)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(5)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class _Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class Bar(QProgressBar):
    """The progress of a worker, for as long as it has any."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        worker.progressed.connect(self.put)
        worker.rested.connect(self.hide)
        self.hide()

    def put(self, step: str, fraction: float) -> None:
        self.setValue(round(100 * fraction))
        self.setFormat(f"{step.replace('%', '%%')}: %p%" if fraction else f"{step.replace('%', '%%')}…")
        self.setVisible(not self._worker.idle)


class Findings(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setSpacing(2)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def add(self, finding: Finding) -> None:
        text = (f"{finding.channel}: " if finding.channel else "") + finding.worded(for_window)
        item = QListWidgetItem(text if finding.severity == "note" else f"⚠ {text}")
        if self.findItems(item.text(), Qt.MatchFlag.MatchExactly):
            return
        item.setForeground(QColor(theme.SEVERITIES[finding.severity]))
        self.addItem(item)


def button(text: str, action: Callable[[], object], tip: str = "", kind: str = "") -> QPushButton:
    """A click leaves the keyboard where it was, so the jog keys go on working."""
    made = QPushButton(text)
    made.setObjectName(kind)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.clicked.connect(lambda: action())
    return made


def plain_tip(text: str) -> str:
    """For a tool tip, which would read markup in it."""
    return f"<p>{html.escape(text)}</p>"


def confirm(parent: QWidget, text: str, yes: str, no: str, then: Callable[[], object]) -> QMessageBox:
    """A question that blocks nothing, so that Stop stays in reach. Enter says no."""
    window = parent.window()
    box = QMessageBox(QMessageBox.Icon.Warning, "opt-scope", text, parent=window)
    box.setTextFormat(Qt.TextFormat.PlainText)
    agreed = box.addButton(yes, QMessageBox.ButtonRole.DestructiveRole)
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    if window:
        box.finished.connect(window.activateWindow)  # so that Esc stops whatever now begins
    box.finished.connect(lambda: then() if box.clickedButton() is agreed else None)
    box.setWindowModality(Qt.WindowModality.NonModal)
    box.show()
    return box


def toggle(text: str, switched: Callable[[], object], tip: str = "") -> QPushButton:
    made = button(text, lambda: None, tip)
    made.setCheckable(True)
    made.toggled.connect(lambda: switched())
    return made


def slider(low: int, high: int, moved: Callable[[], object]) -> QSlider:
    made = _Slider(Qt.Orientation.Horizontal)
    made.setRange(low, high)
    made.valueChanged.connect(lambda: moved())
    return made


def row(*parts: Part, grow: Part = None) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, grow)


def column(*parts: Part, grow: Part = None) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, grow)


def grid(parts: Iterable[QWidget], columns: int) -> QGridLayout:
    """Cells of equal size."""
    layout = QGridLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for place, part in enumerate(parts):
        layout.addWidget(part, place // columns, place % columns)
        layout.setRowStretch(place // columns, 1)
        layout.setColumnStretch(place % columns, 1)
    return layout


def group(title: str, *parts: Part) -> QGroupBox:
    box, layout = QGroupBox(title), column(*parts)
    layout.setContentsMargins(9, 7, 9, 9)
    box.setLayout(layout)
    return box


def boxed(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(*parts: Part) -> QScrollArea:
    """A panel that scrolls rather than outgrow a small screen."""
    area = QScrollArea()
    area.setWidget(boxed(column(*parts)))
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def lay_out_page(page: QWidget, side: QWidget, main: QWidget) -> None:
    side.setFixedWidth(SIDE_PX)
    page.setLayout(row(side, main, grow=main))


def _filled(layout: QBoxLayout, parts: Iterable[Part], grow: Part) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, int(part is grow))
        else:
            layout.addWidget(Text(part, wrap=False) if isinstance(part, str) else part, int(part is grow))
    return layout
