"""A ruler and a crop box, drawn across the three sections of a volume."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QObject, QSignalBlocker, pyqtSignal

from opt_scope.gui import theme
from opt_scope.gui.picture import Picture

PLANES = {"xy": (2, 1), "xz": (2, 0), "yz": (1, 0)}  # which of (z, y, x) runs across each section, and which down

_LEAST_VOXELS = 2


class Ruler:
    """Its two ends are points of the volume, so they may lie in different slices."""

    def __init__(self, sections: Mapping[str, Picture]) -> None:
        self.ends: list[Sequence[float]] = []
        marks = {"symbol": "+", "symbolSize": 11, "symbolPen": None, "symbolBrush": theme.OUTLINE}
        self._lines = {name: pg.PlotDataItem(pen=theme.OUTLINE, **marks) for name in sections}
        for name, line in self._lines.items():
            sections[name].box.addItem(line, ignoreBounds=True)

    def add(self, point: Sequence[float] | None) -> None:
        """A third point starts anew, and None takes the ruler away."""
        self.ends = [] if point is None else [*self.ends[: len(self.ends) % 2], point]
        for name, line in self._lines.items():
            line.setData(*([end[axis] for end in self.ends] for axis in PLANES[name]))

    def reading(self, voxel_size_um: float | None) -> str:
        if len(self.ends) < 2:
            return f"Click the {'other end, in any section' if self.ends else 'first end'}"
        voxels = math.dist(*self.ends)
        return f"{voxels * voxel_size_um:.1f} µm, or {voxels:.1f} px" if voxel_size_um else f"{voxels:.1f} px"


class CropBox(QObject):
    changed = pyqtSignal()  # by the operator's hand

    def __init__(self, sections: Mapping[str, Picture]) -> None:
        super().__init__()
        self._shape: Sequence[int] = ()
        self.region: list[tuple[int, int]] = []  # the first voxel, and the one after the last, along z, y and x
        self.boxes = {name: picture.rectangle() for name, picture in sections.items()}
        for name, box in self.boxes.items():
            box.sigRegionChanged.connect(partial(self._on_dragged, name))
            box.sigRegionChangeFinished.connect(lambda _: self._draw())

    def begin(self, shape: Sequence[int] | None) -> None:
        """In the middle of a volume of this shape. None takes the box away."""
        self._shape = shape or ()
        self.region = [(size // 4, size - size // 4) for size in self._shape]
        self._draw()

    def _on_dragged(self, name: str, box: pg.ROI) -> None:
        for axis, start, length in zip(PLANES[name], box.pos(), box.size(), strict=True):
            size = self._shape[axis]
            first = int(np.clip(round(start + 0.5), 0, max(size - _LEAST_VOXELS, 0)))
            self.region[axis] = (first, min(max(round(start + length + 0.5), first + _LEAST_VOXELS), size))
        self._draw(but=name)
        self.changed.emit()

    def _draw(self, but: str = "") -> None:
        for name, box in self.boxes.items():
            box.setVisible(bool(self.region))
            if self.region and name != but:
                (left, right), (top, bottom) = (self.region[axis] for axis in PLANES[name])
                with QSignalBlocker(box):
                    box.setPos((left - 0.5, top - 0.5))
                    box.setSize((right - left, bottom - top))
