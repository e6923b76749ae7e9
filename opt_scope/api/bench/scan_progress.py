"""What a running scan's events add up to: its sinograms, its brightness and the time that it still needs."""

import statistics
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from opt_scope.api.bench.scan_run import needs_the_rig, scan_folders, stored_protocol
from opt_scope.errors import InputError
from opt_scope.protocols.events import ChannelStarted, Event, FrameSaved, ScanFinished, VolumeGrew
from opt_scope.protocols.model import ChannelPlan, Protocol
from opt_scope.storage.history import file_of, read_history
from opt_scope.storage.tiff_frames import TiffFrames

_MOST_ROWS = 1200  # of a sinogram. With more views than that, neighbours share a row
_OPEN_ROWS = 120  # where the scan may stop long before its limit


def without_centring(protocol: Protocol) -> Protocol:
    """For a specimen that is already where the operator wants it."""
    return protocol.model_copy(update={"prepare": protocol.prepare.model_copy(update={"centre": False})})


def is_resumable(folder: Path) -> bool:
    """Whether a scan was begun in `folder`, and still lacks a view or a result."""
    try:
        protocol = stored_protocol(folder)
    except InputError:
        return False
    lacks_result = not all((scan / "report.json").exists() for scan in scan_folders(protocol, folder))
    return lacks_result or needs_the_rig(protocol, folder)


class Trace:
    """One channel's views so far, in the order of their angles. What is still to come is NaN."""

    def __init__(self, folder: Path, channel: str, angles_deg: np.ndarray, width: int, rows: int = _MOST_ROWS) -> None:
        self.folder, self.channel = folder, channel
        views = len(angles_deg)
        self.sinogram = np.full((min(views, rows), width), np.nan, np.float32)  # of the middle row
        self.brightness = np.full(views, np.nan)  # mean counts, in the order of the views
        self._rows = np.argsort(np.argsort(angles_deg)) * len(self.sinogram) // views

    def add(self, view: int, frame: np.ndarray) -> None:
        if frame.shape[1] != self.sinogram.shape[1]:  # the protocol has a binning or a region of its own
            self.sinogram = np.full((len(self.sinogram), frame.shape[1]), np.nan, np.float32)
        self.sinogram[self._rows[view]] = frame[len(frame) // 2]
        self.brightness[view] = frame[:: len(frame) // 128 + 1].mean()

    def add_saved(self) -> None:
        """Take in the views from before a resume. It reads the disk, so it is not for the scan's own thread."""
        for view, saved in read_history(self.folder).views.get(self.channel, {}).items():
            if np.isnan(self.brightness[view]):
                self.add(view, TiffFrames([file_of(self.folder, saved)]).read(0))


class Follower:
    """`receive` is quick and keeps only the newest frame. A slow display neither holds up a scan nor fills memory."""

    def __init__(self, protocol: Protocol, width: int, now: Callable[[], float] = time.monotonic) -> None:
        self.protocol, self._width, self._now = protocol, width, now
        self.traces: dict[str, Trace] = {}
        self.frames: dict[str, FrameSaved] = {}
        self.volumes: dict[str, VolumeGrew] = {}
        self.newest: FrameSaved | None = None
        self.points_done = 0
        self.views_in_sight = 0 if protocol.views == "auto" else len(protocol.angles_deg())  # of any one channel
        self._times_s: deque[float] = deque(maxlen=25)

    def receive(self, event: Event) -> None:
        if isinstance(event, ChannelStarted):
            rows = _OPEN_ROWS if self.protocol.views == "auto" else _MOST_ROWS
            angles_deg = self.protocol.angles_deg()
            self.traces[event.channel] = Trace(event.folder, event.channel, angles_deg, self._width, rows)
            self._times_s.clear()
        elif isinstance(event, FrameSaved):
            self.traces[event.channel].add(event.view, event.frame)
            self.views_in_sight = max(self.views_in_sight, event.view + 1)
            self.newest = self.frames[event.channel] = event
            if self.protocol.order == "sequential" or event.channel == self.protocol.ordered_channels()[-1].name:
                self._times_s.append(self._now())
        elif isinstance(event, VolumeGrew):
            self.volumes[event.channel] = event
        elif isinstance(event, ScanFinished):
            self.points_done += 1

    def remaining_s(self) -> float | None:
        """Until the last view, at the pace of the latest ones. None until there is a pace, or if the views are open."""
        times_s, newest, protocol = self._times_s.copy(), self.newest, self.protocol
        if len(times_s) < 4 or newest is None or protocol.views == "auto":
            return None
        pace_s = statistics.median(np.diff(times_s))  # a median skips a pause
        plans = protocol.ordered_channels()
        if protocol.order == "interleaved":
            view_s = [pace_s / len(plans)] * len(plans)
        else:
            present = next(plan for plan in plans if plan.name == newest.channel)
            view_s = [_pace_of(plan, present, pace_s) for plan in plans]
        each_s = np.repeat(view_s, newest.total // len(plans))
        left_s = float(each_s[newest.done :].sum())
        if lapse := protocol.time_lapse:
            under_way = newest.done < newest.total
            left_s += max(lapse.points - self.points_done - under_way, 0) * max(lapse.interval_s, each_s.sum())
        return left_s


def _pace_of(plan: ChannelPlan, present: ChannelPlan, pace_s: float) -> float:
    """A channel's seconds per view: the same move as the present channel's, and its own exposure."""
    if plan.exposure_ms == "auto" or present.exposure_ms == "auto":
        return pace_s
    own_s, present_s = (float(np.mean(one.exposures_ms())) * one.frames_per_view() / 1000 for one in (plan, present))
    return pace_s if pace_s < present_s else pace_s - present_s + own_s  # only a simulator outruns its exposure
