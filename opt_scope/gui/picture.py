"""A picture with a caption and a scale bar. The wheel zooms, a drag pans, and a double click fits it again."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRect, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QPainter, QPaintEvent

from opt_scope.gui import theme

_BAR_PX = 110  # on the screen, at most


class Picture(pg.GraphicsView):
    """Its coordinates are (column, row) of the full-size picture, with pixel centres at integers."""

    clicked = pyqtSignal(float, float)
    fitted = pyqtSignal()  # by a double click

    def __init__(self, caption: str = "", empty: str = "", square_pixels: bool = True) -> None:
        super().__init__()
        self.caption = self._title = caption
        self.empty = empty
        self.pixel_size_um: float | None = None
        self._square = square_pixels
        self._extent: tuple[float, float] | None = None
        self.box = pg.ViewBox(lockAspect=square_pixels, invertY=True, enableMenu=False, defaultPadding=0)
        self.box.disableAutoRange()
        self.item = pg.ImageItem()
        self.box.addItem(self.item)
        self.setCentralItem(self.box)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(120, 90)
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)
        self.scene().sigMouseClicked.connect(self._on_click)
        self._zoomed = False
        self.box.sigRangeChangedManually.connect(lambda: setattr(self, "_zoomed", True))
        self.box.sigResized.connect(lambda: None if self._zoomed else self.fit())

    @property
    def image(self) -> np.ndarray | None:
        return self.item.image

    @property
    def extent(self) -> tuple[float, float] | None:
        """The rows and columns of the full-size picture."""
        return self._extent

    def put(self, image: np.ndarray, colours: np.ndarray | None = None, extent: tuple[int, ...] | None = None) -> None:
        """Show 8-bit grey, RGB, or indices into `colours`. A binned image is stretched to `extent` (rows, columns)."""
        rows, columns = (extent or image.shape)[:2]
        self.item.setImage(image, autoLevels=False, levels=None, lut=colours)
        self.item.setRect(QRectF(-0.5, -0.5, columns, rows))
        if (rows, columns) != self._extent:
            self._extent = (rows, columns)
            self.fit()

    def clear(self) -> None:
        self.item.clear()
        self.caption, self._extent = self._title, None
        self.viewport().update()

    def fit(self) -> None:
        self._zoomed = False
        if self._extent:
            self.box.setRange(QRectF(-0.5, -0.5, self._extent[1], self._extent[0]), padding=0)

    def zoom_like(self, other: "Picture") -> None:
        self._zoomed = True
        self.box.setRange(other.box.viewRect(), padding=0)

    def line(self, colour: str, angle_deg: float = 90, dashed: bool = False, movable: bool = False) -> pg.InfiniteLine:
        """A new line across the picture, hidden at first."""
        pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
        line = pg.InfiniteLine(angle=angle_deg, pen=pen, movable=movable, hoverPen=pg.mkPen(colour, width=3))
        line.hide()
        self.box.addItem(line, ignoreBounds=True)
        return line

    def rectangle(self) -> pg.ROI:
        """A new box that can be dragged by its middle and its corners, hidden at first."""
        box = pg.ROI((0, 0), (1, 1), pen=theme.SPECIMEN, rotatable=False)
        for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
            box.addScaleHandle(corner, (1 - corner[0], 1 - corner[1]))
        box.hide()
        self.box.addItem(box, ignoreBounds=True)
        return box

    def snapshot(self) -> tuple[np.ndarray, float]:
        """The whole picture as it is shaded now, and how many of its pixels stand for one of the full size."""
        assert self.image is not None and self._extent
        return self.image.copy(), len(self.image) / self._extent[0]

    def scale_bar(self) -> tuple[float, str]:
        """Its length in the picture's pixels, and its label."""
        per_pixel = self.pixel_size_um or 1.0
        most = _BAR_PX * self.box.viewRect().width() / max(self.box.width(), 1) * per_pixel
        decade = 10 ** math.floor(math.log10(most))
        round_length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)
        if not self.pixel_size_um:
            return round_length, f"{round_length:g} px"
        return round_length / per_pixel, f"{round_length / 1000:g} mm" if most >= 1000 else f"{round_length:g} µm"

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        painter, area = QPainter(self.viewport()), self.viewport().rect()
        if self.image is None:
            painter.setPen(QColor(theme.DIM))
            painter.drawText(
                area.adjusted(20, 0, -20, 0), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.empty
            )
        elif self._square:
            pixels, label = self.scale_bar()
            bar = round(pixels * self.box.width() / self.box.viewRect().width())
            width = max(bar, painter.fontMetrics().horizontalAdvance(label)) + 12
            plate = QRect(area.right() - width - 3, area.bottom() - 31, width, 28)
            _write(painter, plate, label, Qt.AlignmentFlag.AlignHCenter)
            painter.fillRect(plate.center().x() - bar // 2, plate.bottom() - 7, bar, 3, QColor(theme.TEXT))
        if self.caption:
            width = painter.fontMetrics().horizontalAdvance(self.caption) + 12
            _write(painter, QRect(3, 3, width, 20), self.caption, Qt.AlignmentFlag.AlignCenter)
        painter.end()

    def _on_click(self, event: Any) -> None:
        if self._extent is None or event.button() != Qt.MouseButton.LeftButton:
            return
        at = self.box.mapSceneToView(event.scenePos())
        if event.double():
            self.fit()
            self.fitted.emit()
        elif 0 <= at.x() <= self._extent[1] - 1 and 0 <= at.y() <= self._extent[0] - 1:
            self.clicked.emit(at.x(), at.y())


def _write(painter: QPainter, plate: QRect, text: str, align: Qt.AlignmentFlag) -> None:
    painter.fillRect(plate, QColor(0, 0, 0, 170))
    painter.setPen(QColor(theme.TEXT))
    painter.drawText(plate, align, text)


def quiet_plot(bottom: str, left: str = "") -> pg.PlotWidget:
    """A plot that the mouse cannot disarrange."""
    plot = pg.PlotWidget(enableMenu=False)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    plot.setMinimumSize(120, 90)
    for side, label in (("bottom", bottom), ("left", left)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        plot.setLabel(side, label)
        plot.showAxis(side, bool(label))
    return plot
