"""The one thread that owns the rig, and the window's way to ask it for things."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, Literal

import numpy as np
from PyQt6.QtCore import QObject, QTimer, pyqtSignal

from opt_scope.api.bench.bench import Bench, Description, connect
from opt_scope.compiled import interruptible
from opt_scope.devices.rig_file import load_rig
from opt_scope.errors import DeviceError, OptScopeError, Stopped
from opt_scope.gui.worker import Done, Failed, Worker
from opt_scope.protocols.events import Event, FrameSaved, Listener, VolumeGrew
from opt_scope.protocols.model import ChannelPlan

State = Literal["disconnected", "ready", "working", "scanning"]

_LIVE_PERIOD_S = 0.05


class Hardware(QObject):
    changed = pyqtSignal()  # the state, the positions or the live view's channel
    began = pyqtSignal()  # some work, after which the last one's error is stale
    connected = pyqtSignal(Description)
    announced = pyqtSignal(object)  # every event but the frequent ones, which only `follower` receives
    framed = pyqtSignal(np.ndarray)
    asked = pyqtSignal(str, Future)  # the answer is whether the operator did it
    failed = pyqtSignal(Exception)

    def __init__(self) -> None:
        super().__init__()
        self.state: State = "disconnected"
        self.doing = ""
        self.description: Description | None = None
        self.positions: dict[str, float] = {}
        self.faulty: str | None = None  # the device that failed last, until some work succeeds
        self.live: ChannelPlan | None = None
        self.was_stopped = False  # since the last work began. Work that ends just then must not start more
        self.follower: Listener | None = None  # called in the scan's threads
        self.worker = Worker("hardware", interrupts=False)  # turning the lamps off must never be cut short
        self._bench: Bench | None = None
        self._connection = contextlib.ExitStack()
        self._answer: Future[bool] = Future()
        self._jogs = self._tasks = 0
        self._grabbing = False
        # New work clears the bench's stop flag, so a Stop that lands just before it has to be said again.
        self._insist = QTimer(self)
        self._insist.timeout.connect(self._keep_stopping)

    def connect_to(self, rig: str, failed: Failed) -> None:
        """A file that is not a rig leaves the present one connected."""
        self._start("working", "Connecting", partial(self._open, rig), self.connected.emit, failed)

    def run_unconnected(self, doing: str, work: Callable[[], Any], done: Done, failed: Failed) -> None:
        """Work that opens the devices itself."""

        def alone() -> Any:
            self._drop()
            with interruptible(self.worker.check):
                return work()

        self._start("working", doing, alone, done, failed)

    def release(self, done: Callable[[], object], failed: Failed) -> None:
        """Stop, turn the lamps off, and let go of the rig."""
        self._interrupt()
        self._start("working", "Turning the lamps off", self._close, lambda _: done(), failed)

    def run(
        self, doing: str, work: Callable[[Bench], Any], done: Done | None = None, failed: Failed | None = None,
        state: State = "working",
    ) -> None:  # fmt: skip
        """Work that has the bench to itself. It ends a live view, and is refused while there is other such work."""
        if self.state == "ready":
            self._start(state, doing, lambda: work(self._connected()), done, failed)

    def query(self, key: str, work: Callable[[Bench], Any], done: Done, failed: Failed) -> None:
        """Quick work that moves nothing, between the frames of a live view."""
        self.worker.submit(lambda: work(self._connected()), done, failed, key)

    def jog(self, key: str, by: float, held: bool = False) -> None:
        """A key that is `held` down adds no move to one under way, so the stage stops when the key is let go."""
        if self.state != "ready" or (held and self._jogs):
            return

        def ended(error: Exception | None) -> None:
            self._jogs -= 1
            if error:
                self._fail(error, None)
            self.changed.emit()

        self._jogs += 1
        self.worker.submit(partial(self._then_read, lambda: self._connected().jog(key, by)), ended, ended)

    def show_live(self, channel: ChannelPlan | None) -> None:
        """Start a live view, change its channel, or with None end it and turn its lamp off."""
        if self.state != "ready" or channel == self.live:
            return
        if channel is None:
            self._end_live()
        else:
            self.live, self.was_stopped = channel, False
            if not self._grabbing:
                self._grab()
        self.changed.emit()

    def pause(self, paused: bool) -> None:
        if bench := self._bench:
            bench.pause() if paused else bench.proceed()

    def stop(self) -> None:
        """End whatever the bench does, drop what waits, and turn the lamps off."""
        self._interrupt()
        self._lamps_off()
        self.changed.emit()

    def _interrupt(self) -> None:
        self.live, self.was_stopped = None, True
        self.worker.cancel()
        self._insist.start(20)
        self._keep_stopping()

    def _keep_stopping(self) -> None:
        if not self.worker.cancelled:
            self._insist.stop()
            return
        if bench := self._bench:
            bench.stop()
        if not self._answer.done():
            self._answer.set_result(False)

    def _end_live(self) -> None:
        if self.live:
            self.live = None
            self._lamps_off()

    def _lamps_off(self) -> None:
        self.worker.submit(
            lambda: self._bench.lamps_off() if self._bench else None, failed=lambda e: self._fail(e, None)
        )

    def _start(
        self, state: State, doing: str, work: Callable[[], Any], done: Done | None, failed: Failed | None
    ) -> None:
        def ended(tell: Done | None, outcome: Any) -> None:
            self._tasks -= 1
            if not self._tasks:
                self.state, self.doing = "ready" if self._bench else "disconnected", ""
            if tell:
                tell(outcome)
            self.changed.emit()

        self._tasks += 1
        self._end_live()
        self.state, self.doing, self.faulty = state, doing, None
        self.was_stopped = False
        self.began.emit()
        self.worker.submit(
            partial(self._then_read, work), partial(ended, done), partial(ended, lambda e: self._fail(e, failed))
        )
        self.changed.emit()

    def _fail(self, error: Exception, failed: Failed | None) -> None:
        if isinstance(error, DeviceError):
            self.faulty = error.device
        if self._jogs and not self._tasks and not isinstance(error, Stopped):
            self.stop()  # the moves that wait were meant for a stage that works
        self._end_live()  # a failure turns the lamps off, but a frame that waited behind it lights one again
        (failed or self.failed.emit)(error)
        self.changed.emit()

    def _grab(self) -> None:
        """One frame at a time: the next is asked for only once the last is shown, so none can pile up."""
        channel, started_s = self.live, time.monotonic()
        self._grabbing = channel is not None
        if channel is None:
            return

        def show(frame: np.ndarray) -> None:
            QTimer.singleShot(round(1000 * max(started_s + _LIVE_PERIOD_S - time.monotonic(), 0.005)), self._grab)
            if self.faulty:
                self.faulty = None
                self.changed.emit()
            self.framed.emit(frame)

        def failed(error: Exception) -> None:
            self._grabbing = False
            self._fail(error, None)

        self.worker.submit(lambda: self._connected().live_frame(channel), show, failed)

    # The rest runs in the hardware's thread.

    def _connected(self) -> Bench:
        if self._bench is None:
            raise OptScopeError("No rig is connected. Connect one under Set up.")
        return self._bench

    def _open(self, rig: str) -> Description:
        file = load_rig(rig)
        self._drop()
        bench = self._connection.enter_context(connect(file, operator=self.ask, on_event=self._hear))
        self.description, self._bench = bench.describe(), bench
        return self.description

    def _drop(self) -> None:
        with contextlib.suppress(DeviceError):  # the old connection may be the very thing that broke
            self._close()

    def _close(self) -> None:
        bench, about, self._bench, self.description = self._bench, self.description, None, None
        with self._connection:
            if bench and about and any(lamp.driver == "manual" for lamp in about.rig.lamps.values()):
                bench.lamps_off()  # closing the rig asks nobody, so it would leave these on

    def _then_read(self, work: Callable[[], Any]) -> Any:
        try:
            return work()
        finally:
            positions = {}
            with contextlib.suppress(DeviceError):  # the work's own failure says more
                positions = self._bench.positions() if self._bench else {}
            self.positions = positions

    def _hear(self, event: Event) -> None:
        if follower := self.follower:
            follower(event)
        if not isinstance(event, FrameSaved | VolumeGrew):
            self.announced.emit(event)

    def ask(self, request: str) -> None:
        """Wait until the operator has done this."""
        answer: Future[bool] = Future()
        self._answer = answer
        self.asked.emit(request, answer)
        if not answer.result():
            raise Stopped()
