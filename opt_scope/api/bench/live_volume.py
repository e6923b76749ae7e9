"""The thread that grows the live volumes. It reads the scan folder, so it may lag and the scan never waits for it."""

import threading
from collections import deque
from pathlib import Path

from opt_scope.codes import Code
from opt_scope.compiled import interruptible
from opt_scope.errors import Stopped
from opt_scope.processing.live import LiveVolume
from opt_scope.protocols.control import Control
from opt_scope.protocols.events import ChannelsFinished, ChannelStarted, Event, FrameSaved, Listener, VolumeGrew
from opt_scope.protocols.model import Protocol
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_folder import read_pilots
from opt_scope.storage.scan_layout import view_path
from opt_scope.storage.tiff_frames import TiffFrames

_BATCH_S = 0.7  # a batch costs little more than one view, so it waits this long for some to gather
_MEMORY_SHARE = 1 / 16  # of the budget. A larger volume would take the cores from the final pass of the channel before


class LiveProcessing:
    def __init__(self, protocol: Protocol, sign: int, listener: Listener, control: Control) -> None:
        self._control = control
        self._settings, self._sign, self._listener = protocol.processing, sign, listener
        sharing = len(protocol.channels) if protocol.order == "interleaved" else 1
        self._memory_bytes = self._settings.memory_gb * 2**30 * _MEMORY_SHARE / sharing
        self._events: deque[ChannelStarted | ChannelsFinished | tuple[str, int, float, int]] = deque()
        self._volumes: dict[str, LiveVolume] = {}
        self._waiting: dict[str, dict[int, tuple[float, int]]] = {}  # each view's angle and attempt
        self._added: dict[str, set[int]] = {}
        self._folder = Path()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="live volume", daemon=True)
        self._thread.start()

    def receive(self, event: Event) -> None:
        if isinstance(event, FrameSaved):
            self._events.append((event.channel, event.view, event.angle_deg, event.attempt))
        elif isinstance(event, ChannelStarted | ChannelsFinished):
            self._events.append(event)

    def close(self) -> None:
        """Take in the last views, and end."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            with interruptible(self._control.raise_if_stopping):
                while not self._closing.wait(_BATCH_S):
                    self._catch_up()
                self._catch_up()
        except Stopped:
            pass
        except Exception as error:
            statement = f"The live volume ended ({error}). The scan goes on, and loses nothing."
            self._listener(Code.LIVE_FAILED.finding(statement))

    def _catch_up(self) -> None:
        for event in [self._events.popleft() for _ in range(len(self._events))]:
            if isinstance(event, ChannelStarted):
                self._start(event)
            elif isinstance(event, ChannelsFinished):
                self._grow()
                self._volumes.clear()
            else:
                channel, view, angle_deg, attempt = event
                self._waiting[channel][view] = (angle_deg, attempt)
        self._grow()

    def _start(self, event: ChannelStarted) -> None:
        self._folder, name = event.folder, event.channel
        history = read_history(event.folder)
        pilots = read_pilots(event.folder, name, history.prepared)
        assert pilots
        self._volumes[name] = LiveVolume(pilots, self._settings, self._memory_bytes, event.views)
        saved = history.views.get(name, {})  # a resumed scan has some already
        self._waiting[name] = {view: (one.read_back_deg, one.attempt) for view, one in saved.items()}
        self._added[name] = set()

    def _grow(self) -> None:
        for name, volume in self._volumes.items():
            views = sorted(self._waiting[name].keys() - self._added[name])
            for batch in (views[start : start + 64] for start in range(0, len(views), 64)):
                angles_deg, attempts = zip(*(self._waiting[name][view] for view in batch), strict=True)
                frames = TiffFrames([view_path(self._folder, name, *one) for one in zip(batch, attempts, strict=True)])
                before = volume.alarm
                volume.add(frames, [self._sign * angle_deg for angle_deg in angles_deg])
                sections, alarm = volume.sections(), volume.alarm
                self._listener(VolumeGrew(name, volume.views, sections, volume.grid.binning, volume.axis_px, alarm))
                if alarm and not (before and before.code == alarm.code):
                    self._listener(alarm)
            self._added[name].update(views)
            self._waiting[name].clear()
