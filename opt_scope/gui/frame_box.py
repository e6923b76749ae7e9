"""A box that is dragged over a view, to crop the frames to it or to mask it."""

import numpy as np
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QWidget

from opt_scope.gui.picture import Picture
from opt_scope.gui.widgets import button, row


class FrameBox(QWidget):
    chosen = pyqtSignal(str, slice, slice)  # the option, and the rows and columns of the picture

    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture, self.box = picture, picture.rectangle()
        self.draw_button = button("Crop or mask…", self._on_toggled, "Drag a box over the view")
        self.draw_button.setCheckable(True)
        self.crop_button = button("Crop to the box", lambda: self._choose("frame_crop"), "Keep only this part")
        self.mask_button = button("Mask the box", lambda: self._choose("mask"), "Count this part as unmeasured")
        self.setLayout(row(self.draw_button, self.crop_button, self.mask_button, None))
        self.put_away()

    def put_away(self) -> None:
        self.draw_button.setChecked(False)
        self._on_toggled()

    def _on_toggled(self) -> None:
        extent = self._picture.extent
        for part in (self.box, self.crop_button, self.mask_button):
            part.setVisible(self.draw_button.isChecked() and extent is not None)
        if extent:
            rows, columns = extent
            self.box.setPos(columns // 4 - 0.5, rows // 4 - 0.5)
            self.box.setSize((max(columns // 2, 1), max(rows // 2, 1)))

    def _choose(self, option: str) -> None:
        assert self._picture.extent
        spans = []
        for start, length, size in zip(self.box.pos(), self.box.size(), self._picture.extent[::-1], strict=True):
            first, last = np.clip(np.sort(np.round([start + 0.5, start + length + 0.5])), 0, size).astype(int).tolist()
            spans.append(slice(min(first, int(size) - 1), max(last, min(first + 1, int(size)))))
        self.put_away()
        self.chosen.emit(option, spans[1], spans[0])
