"""Views on their way to the disk. The bench goes on meanwhile, and a view is announced only once it is there."""

import contextlib
import time
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from opt_scope.protocols.events import Event, FrameSaved
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.watch import Watch
from opt_scope.storage.journal import View
from opt_scope.storage.scan_writer import ScanWriter, ViewFrames


class Saving:
    """`angles_deg` are the planned ones."""

    def __init__(self, imager: Imager, scan: ScanWriter, watches: Mapping[str, Watch], angles_deg: list[float]) -> None:
        self._imager, self._scan, self._watches, self._angles_deg = imager, scan, watches, angles_deg
        self.expected = len(angles_deg)  # views of each channel that has not ended
        self._waiting = deque[Future[list[Event]]]()
        # Times come from the rig's clock, which never jumps, and go on from the journal's even if the date went back.
        last = scan.history.last_view()
        self._epoch_s = max(time.time(), last.time_s if last else 0.0) - imager.rig.clock.now()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """However the block ends, every frame that was taken is saved."""
        try:
            with ThreadPoolExecutor(1, "saving") as self._thread:
                try:
                    yield
                except BaseException:
                    self._imager.make_safe()  # before the wait for the disk
                    raise
        except BaseException:
            with contextlib.suppress(Exception):
                self.announce()
            raise
        self.announce()

    def add(self, channel: str, view: int, read_back_deg: float, clock_s: float, frames: ViewFrames) -> None:
        imager, time_s, exposure_ms = self._imager, self._epoch_s + clock_s, frames.exposures_ms[0]
        light_s = round(imager.dose.spent_s().get(channel, 0.0), 4)
        record = View(channel, view, self._angles_deg[view], read_back_deg, time_s, exposure_ms, light_s=light_s)
        self._waiting.append(self._thread.submit(self._save, record, frames))

    def announce(self, leave: int = 0) -> None:
        """Those that are saved. It waits until no more than `leave` are not."""
        while self._waiting and (len(self._waiting) > leave or self._waiting[0].done()):
            for event in self._waiting.popleft().result():
                self._imager.announce(event)

    def _save(self, view: View, shot: ViewFrames) -> list[Event]:
        view, history = self._scan.save_view(view, shot), self._scan.history
        done = sum(map(len, history.views.values()))
        total = sum(views if name in history.ended else self.expected for name, views in history.planned.items())
        saved = FrameSaved(view.channel, view.view, view.read_back_deg, shot.image, done, total, view.attempt)
        if view.attempt > 1:  # it follows no other view, so it would seem to have jumped
            return [saved]
        return [saved, *self._watches[view.channel].follow(view.view, view.read_back_deg, shot.image)]
