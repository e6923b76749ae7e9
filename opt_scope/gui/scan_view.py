"""A running scan: its frame, sinogram, brightness, live volume and warnings."""

import html

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressBar, QWidget

from opt_scope.api.bench.bench import Description
from opt_scope.api.bench.scan_progress import Follower
from opt_scope.findings import Finding
from opt_scope.gui import shading, theme
from opt_scope.gui.picture import Picture, quiet_plot
from opt_scope.gui.widgets import Choice, Findings, Text, column, grid, row
from opt_scope.gui.wording import duration
from opt_scope.protocols.events import Centring, FrameSaved, VolumeGrew
from opt_scope.report.colours import channel_colours

_PERIOD_MS = 150


class ScanView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._follower: Follower | None = None
        self._bench: Description | None = None
        self._drawn: dict[str, object] = {}
        self.frame = Picture("Frame", "The newest view")
        self.sinogram = Picture("Sinogram", "The middle row of each view", square_pixels=False)
        self.sections = {
            name: Picture(f"Live volume, {name}", "It grows as views arrive") for name in ("xy", "xz", "yz")
        }
        self._plot = quiet_plot("View", "Brightness (%)")
        self._plot.addLegend(offset=(-6, -6), labelTextColor=theme.TEXT)
        self._plot.setRange(xRange=(0, 400), yRange=(90, 110))
        self._colours: dict[str, str] = {}
        self.curves: dict[str, pg.PlotDataItem] = {}
        self.step, self.remaining = Text("No scan is running.", theme.DIM, False), Text(wrap=False)
        self.step.setMinimumWidth(1)
        self.bar = QProgressBar()
        self.bar.setFixedWidth(330)
        self.channel = Choice()
        self.channel.setFixedWidth(150)
        self.channel.activated.connect(self.draw)
        self.findings = Findings()
        self.findings.setFixedHeight(78)
        pictures = grid([self.frame, self.sinogram, self._plot, *self.sections.values()], 3)
        top = row(self.step, self.remaining, self.bar, self.channel, grow=self.step)
        self.setLayout(column(top, pictures, self.findings, grow=pictures))
        for part in (self.bar, self.channel, self.findings):
            part.hide()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.draw)

    def follow(self, follower: Follower, bench: Description) -> None:
        self._follower, self._bench, self._drawn = follower, bench, {}
        for picture in (self.frame, self.sinogram, *self.sections.values()):
            picture.clear()
            picture.pixel_size_um = None if follower.protocol.camera.binning else bench.pixel_size_um
        for picture in self.sections.values():
            picture.empty = "It grows as views arrive" if follower.protocol.live else "Switched off in the protocol"
        plans = follower.protocol.ordered_channels()
        colours = channel_colours([plan.mode for plan in plans], [plan.colour for plan in plans])
        self._plot.clear()
        self._colours = {plan.name: colour for plan, colour in zip(plans, colours, strict=True)}
        self.curves = {}
        self.channel.clear()
        self.channel.addItems(["Newest channel", *self._colours])
        self.channel.setVisible(len(plans) > 1)
        self.findings.clear()
        self.findings.hide()
        self.step.say("Starting")
        self.bar.setRange(0, 0)
        self.bar.show()
        self._timer.start(_PERIOD_MS)

    def end(self, outcome: str, colour: str) -> None:
        self._timer.stop()
        self.draw()
        self.step.say(outcome, colour)
        self.remaining.say("")
        self.bar.setVisible(self.bar.maximum() > 0)

    def put_centring(self, centring: Centring) -> None:
        """A manual stage's requests speak of the picture, so there must be one."""
        self.frame.caption = "Centring, at 0°"
        self.frame.put(shading.grey(centring.frames[0]))

    def add_finding(self, finding: Finding) -> None:
        self.findings.add(finding)
        self.findings.show()
        self.findings.scrollToBottom()

    def draw(self) -> None:
        follower = self._follower
        if not (follower and (newest := follower.newest)):
            return
        self.bar.setRange(0, newest.total)
        self.bar.setValue(newest.done)
        self.bar.setFormat("%v views so far" if follower.protocol.views == "auto" else "%v of %m views")
        self._plot.setXRange(0, follower.views_in_sight)
        left_s = follower.remaining_s()
        self.remaining.say(f"{duration(left_s)} left  " if left_s and self._timer.isActive() else "")
        name = self.channel.currentText() if self.channel.currentIndex() else self._present(follower, newest)
        if (saved := follower.frames.get(name)) and self._is_new("frame", saved):
            self._draw_frame(follower, saved)
        if (volume := follower.volumes.get(name)) and self._is_new("volume", volume):
            self._draw_volume(volume)
        if self._is_new("brightness", newest):
            self._draw_brightness(follower)

    def _present(self, follower: Follower, newest: FrameSaved) -> str:
        """Interleaved channels would flicker, so of those it is the first."""
        return next(iter(self._colours)) if follower.protocol.order == "interleaved" else newest.channel

    def _is_new(self, part: str, event: object) -> bool:
        new = self._drawn.get(part) is not event or not self._timer.isActive()
        self._drawn[part] = event
        return new

    def _draw_frame(self, follower: Follower, saved: FrameSaved) -> None:
        assert self._bench
        self.frame.caption = f"{saved.channel}, view {saved.view}, {saved.angle_deg:.1f}°"
        self.frame.put(shading.marked(saved.frame, self._bench.full_scale), shading.MARKED_COLOURS)
        self.sinogram.put(shading.grey(follower.traces[saved.channel].sinogram))

    def _draw_volume(self, volume: VolumeGrew) -> None:
        assert self._bench
        white = max(shading.auto_levels(section)[1] for section in volume.sections.values())
        for name, picture in self.sections.items():
            section = volume.sections[name]
            picture.caption = f"{volume.channel}, {name}, from {volume.views} views"
            coloured = shading.blend([section], [self._colours[volume.channel]], [1 / white if white > 0 else 0])
            picture.put(coloured, extent=tuple(n * volume.binning for n in section.shape))

    def _draw_brightness(self, follower: Follower) -> None:
        low, high = 90.0, 110.0
        for name, trace in follower.traces.copy().items():
            if (known := trace.brightness[np.isfinite(trace.brightness)]).size and known[0]:
                if name not in self.curves:
                    pen = self._colours[name]
                    self.curves[name] = self._plot.plot(pen=pen, name=html.escape(name), connect="finite")
                self.curves[name].setData(100 * trace.brightness / known[0])
                low, high = min(low, 100 * known.min() / known[0]), max(high, 100 * known.max() / known[0])
        self._plot.setYRange(5 * np.floor(low / 5), 5 * np.ceil(high / 5))
