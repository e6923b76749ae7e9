"""The raw views of a scan, one at a time, with how far each is from its prediction."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QWidget

from opt_scope.api.stored.faults import residuals, views_at_fault
from opt_scope.gui import shading, theme
from opt_scope.gui.frame_box import FrameBox
from opt_scope.gui.picture import Picture, quiet_plot
from opt_scope.gui.widgets import Choice, button, column, row, slider
from opt_scope.gui.worker import Worker
from opt_scope.storage.channel import Channel


class ViewsView(QWidget):
    def __init__(self, reader: Worker) -> None:
        super().__init__()
        self._reader = reader
        self._channels: Sequence[Channel] = ()
        self._faults: list[dict[int, str]] = []  # of each channel
        self._residuals: list[np.ndarray] = []
        self._wants_fault = False
        self.picture, self.neighbour = Picture("View"), Picture("The nearest sound view")
        self.frame_box = FrameBox(self.picture)
        self.channel, self.number = Choice(), slider(0, 0, self._draw)
        self.channel.setFixedWidth(150)
        self.channel.activated.connect(self._on_channel)
        self.next_button = button("Next at fault", self.go_to_fault)
        self._plot = quiet_plot("View", "Residual")
        self._plot.setFixedHeight(130)
        self._curve = self._plot.plot(pen=theme.TEXT, connect="finite")
        self._marks = self._plot.plot(pen=None, symbol="o", symbolSize=7, symbolPen=None, symbolBrush=theme.BAD)
        self._cursor = pg.InfiniteLine(pen="#4a90c2")
        self._plot.addItem(self._cursor, ignoreBounds=True)
        self._plot.scene().sigMouseClicked.connect(self._on_click)
        pictures, controls = row(self.picture, self.neighbour), row(self.channel, self.number, self.next_button)
        self.setLayout(column(pictures, self._plot, controls, self.frame_box, grow=pictures))

    def clear(self, note: str = "") -> None:
        self._channels, self._wants_fault = (), False
        self.channel.clear()
        for picture in (self.picture, self.neighbour):
            picture.empty = note
            picture.clear()
        self.frame_box.put_away()
        self._plot.hide()
        self.setEnabled(False)

    def take(self, channels: Sequence[Channel], reported: Sequence[dict[str, Any]]) -> None:
        """`reported` are the channels of a report. One that has other views than the files now do is left out."""
        by_name = {(one["name"], len(one["views"])): one for one in reported}
        tables = [by_name.get((one.name, len(one.frames)), {"views": []}) for one in channels]
        self._faults, self._residuals = list(map(views_at_fault, tables)), list(map(residuals, tables))
        self._channels = channels
        self.channel.addItems(one.name for one in channels)
        self.next_button.setVisible(any(self._faults))
        self.setEnabled(True)
        self._on_channel()
        if self._wants_fault:
            self.go_to_fault(first=True)

    def go_to_fault(self, first: bool = False) -> None:
        self._wants_fault = not self._channels  # they are still being read
        places = [(index, view) for index, faults in enumerate(self._faults) for view in faults]
        if self._channels and places:
            here = (self.channel.currentIndex(), self.number.value())
            index, view = next((place for place in places if place > here and not first), places[0])
            self.channel.setCurrentIndex(index)
            self._on_channel()
            self.number.setValue(view)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._draw()

    def _on_channel(self) -> None:
        index = self.channel.currentIndex()
        each, faults = self._residuals[index], list(self._faults[index])
        self.number.setMaximum(len(self._channels[index].frames) - 1)
        self._plot.setVisible(bool(np.isfinite(each).any()))
        self._curve.setData(each)
        self._marks.setData(faults, np.nan_to_num(each[faults]))
        self._draw()

    def _on_click(self, event: Any) -> None:
        self.number.setValue(round(self._plot.getViewBox().mapSceneToView(event.scenePos()).x()))

    def _draw(self) -> None:
        if not (self._channels and self.isVisible()):
            return
        channel, faults = self._channels[self.channel.currentIndex()], self._faults[self.channel.currentIndex()]
        view = self.number.value()
        sound = (other for other in range(len(channel.frames)) if other != view and other not in faults)
        views = (view, min(sound, key=lambda other: abs(other - view), default=view))
        self._cursor.setValue(view)
        self._reader.submit(partial(_shaded, channel, views), partial(self._show, channel, views, faults), key="view")

    def _show(self, channel: Channel, views: Sequence[int], faults: dict[int, str], frames: list[np.ndarray]) -> None:
        if not any(one is channel for one in self._channels):
            return
        remarks = (f": {faults[views[0]]}" if views[0] in faults else "", ", for comparison")
        for picture, view, remark, frame in zip((self.picture, self.neighbour), views, remarks, frames, strict=True):
            picture.caption = f"View {view}, {channel.angles_deg[view]:.1f}°{remark}"
            picture.pixel_size_um = channel.pixel_size_um
            picture.put(frame)


def _shaded(channel: Channel, views: Sequence[int]) -> list[np.ndarray]:
    """On the last one's scale of grey, so that a dark view looks dark."""
    frames = [channel.frames.read(view) for view in views]
    return [shading.grey(frame, shading.auto_levels(frames[-1])) for frame in frames]
