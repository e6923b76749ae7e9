"""What a scan has done: its journal, held against the files that are there."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from opt_scope.angle_order import planned_angles_deg
from opt_scope.compiled import parallel_map
from opt_scope.findings import Finding
from opt_scope.storage.frame_file import read_frame_file
from opt_scope.storage.journal import (
    Checked,
    Ended,
    Entry,
    Lit,
    Positions,
    Prepared,
    View,
    as_entry,
    read_lines,
)
from opt_scope.storage.scan_description import read_description
from opt_scope.storage.scan_layout import (
    JOURNAL,
    height_path,
    is_scan_folder,
    next_time_point,
    view_path,
    views_on_disk,
)


@dataclass
class History:
    planned: dict[str, int] = field(default_factory=dict)  # views, by channel
    positions: Positions | None = None
    prepared: Prepared | None = None
    views: dict[str, dict[int, View]] = field(default_factory=dict)  # the last attempt at each
    ended: dict[str, Ended] = field(default_factory=dict)
    checks: dict[str, dict[str, float]] = field(default_factory=dict)
    light_s: dict[str, float] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    lost: list[View] = field(default_factory=list)  # their files are missing or damaged
    recovered: list[Entry] = field(default_factory=list)  # from the frames, since the journal lacks them

    def add(self, entry: Entry) -> None:
        match entry:
            case Positions():
                self.positions = entry
            case Prepared():
                self.prepared = entry
            case View():
                self.views.setdefault(entry.channel, {})[entry.view] = entry
                self.add(Lit({entry.channel: entry.light_s}))
            case Lit():
                self.light_s |= {name: max(s, self.light_s.get(name, 0.0)) for name, s in entry.light_s.items() if s}
            case Ended():
                self.ended[entry.channel] = entry
                self.planned[entry.channel] = entry.views
            case Checked():
                self.checks[entry.channel] = entry.measured
            case Finding():
                self.findings.append(entry)

    def recover(self, entry: Entry) -> None:
        self.recovered.append(entry)
        self.add(entry)

    def last_view(self) -> View | None:
        return max((v for views in self.views.values() for v in views.values()), key=lambda v: v.time_s, default=None)

    def lost_views(self, channel: str) -> list[int]:
        """Those whose last attempt is missing or damaged."""
        return sorted({one.view for one in self.lost if one.channel == channel} - self.views.get(channel, {}).keys())

    def is_whole(self) -> bool:
        """Whether it has every view and every check."""
        return bool(self.planned) and all(
            name in self.checks and len(self.views.get(name, ())) >= count for name, count in self.planned.items()
        )


def file_of(scan: Path, view: View) -> Path:
    return view_path(scan, view.channel, view.view, view.attempt)


def read_history(path: Path, verify: bool | Collection[str] = False) -> History:
    """A view counts if its file has the right size. To `verify` all channels, or some, is to read their every byte."""
    if not is_scan_folder(path):
        return History()
    description = read_description(path)
    lines = [_if_it_fits(entry, description) for entry in read_lines(path / JOURNAL)]
    entries = list(filter(None, lines))
    history = History({channel["name"]: description["views"] for channel in description["channels"]})
    journalled = {(one.channel, one.view, one.attempt): one for one in entries if isinstance(one, View)}
    for entry in entries:
        if not isinstance(entry, View):
            history.add(entry)

    def as_found(view: View) -> View | None:
        return _as_found(path, view, verify if isinstance(verify, bool) else view.channel in verify)

    found = dict(zip(journalled.values(), parallel_map(as_found, journalled.values()), strict=True))
    history.lost = [stated for stated, view in found.items() if view is None]
    on_disk = [(name, *file) for name in history.planned for file in sorted(views_on_disk(path, name))]
    last_s = max((view.time_s for view in found), default=description["started_s"])
    _recover(path, description, history, [file for file in on_disk if file not in journalled], last_s)
    recovered = [one for one in history.recovered if isinstance(one, View)]
    for view in sorted([*filter(None, found.values()), *recovered], key=lambda view: view.attempt):
        history.add(view)
    for lost in history.lost:  # an earlier attempt is no substitute, since it was spoiled
        if (kept := history.views.get(lost.channel, {}).get(lost.view)) and kept.attempt < lost.attempt:
            del history.views[lost.channel][lost.view]
    _recover_state(path, description, history, lines)
    for ended in (_if_it_fits(as_entry("ended", table), description) for table in description["ended"]):
        if isinstance(ended, Ended) and ended.channel not in history.ended:
            history.recover(ended)
    if description["status"] == "complete":
        _as_completed(history)
    return history


def is_whole(path: Path, history: History | None = None, verify: bool = False) -> bool:
    """Whether the scan in `path`, whose `history` may be known, has every view and every check at every height."""
    history = history or read_history(path)
    heights = len(history.prepared.heights_um) if history.prepared else 1
    lower = [height_path(path, number) for number in range(1, heights)]
    if not (history.is_whole() and all(map(is_whole, lower))):  # which is known without reading every frame
        return False
    return not verify or all(read_history(one, verify=True).is_whole() for one in (path, *lower))


def is_past(path: Path) -> bool:
    """Whether a later time point has begun, so that a view which this one has lost cannot be taken again."""
    following = next_time_point(path)
    if not (following and is_scan_folder(following) and read_description(following)["protocol"].get("time_lapse")):
        return False
    return bool(read_history(following).views)


def _if_it_fits(entry: Entry | None, description: dict[str, Any]) -> Entry | None:
    """None for an entry that cannot be of this scan, which is then as good as damaged."""
    names = {channel["name"] for channel in description["channels"]}
    match entry:
        case View():
            fits = entry.channel in names and entry.view < description["views"]
        case Ended():
            fits = entry.channel in names and entry.views <= description["views"]
        case Prepared():
            fits = names <= entry.exposure_ms.keys()
        case _:
            fits = True
    return entry if fits else None


def _as_found(scan: Path, view: View, verify: bool) -> View | None:
    """The frame has the last word on its angle and time, since its checksum covers them."""
    file = file_of(scan, view)
    if not file.is_file() or file.stat().st_size < view.file_bytes:
        return None
    if not verify:
        return view
    stored = read_frame_file(file)
    if stored is None or stored.checksum != view.checksum:
        return None
    own = as_entry("view", stored.metadata)
    return replace(own, file_bytes=view.file_bytes, checksum=view.checksum) if isinstance(own, View) else view


def _recover(
    scan: Path, description: dict[str, Any], history: History, files: Sequence[tuple[str, int, int]], last_s: float
) -> None:
    """Each file is given by its channel, view and attempt. `last_s` is the time of the journal's last view."""
    for count, (name, number, attempt) in enumerate(files, 1):
        view = View(name, number, 0.0, 0.0, last_s + count, 0.0, attempt=attempt)
        stored = read_frame_file(file := file_of(scan, view))
        own = stored and (as_entry("view", stored.metadata) if stored.checksum else _as_planned(description, view))
        if not (stored and isinstance(own, View) and own.channel == name and file_of(scan, own) == file):
            history.lost.append(view)
            continue
        history.recovered.append(replace(own, file_bytes=file.stat().st_size, checksum=stored.checksum))


def _recover_state(scan: Path, description: dict[str, Any], history: History, lines: Sequence[Entry | None]) -> None:
    """Each frame holds the positions and the preparation that it was taken with. The newest sound one is asked."""
    known: dict[str, Entry | None] = {"positions": history.positions, "prepared": history.prepared}
    # Where a line is damaged, the last sound positions may not be the last, unless no view has followed them.
    last = next((line for line in reversed(lines) if isinstance(line, Positions | View)), None)
    doubted = {kind for kind, entry in known.items() if entry is None}
    if history.prepared is None or (not all(lines) and isinstance(last, View)):
        doubted.add("positions")
    if not doubted:
        return
    views = [view for views in history.views.values() for view in views.values() if view.checksum]
    frames = (read_frame_file(file_of(scan, view)) for view in sorted(views, key=lambda view: -view.time_s))
    if stored := next(filter(None, frames), None):
        for kind in sorted(doubted):
            entry = _if_it_fits(as_entry(kind, stored.metadata.get(kind)), description)
            if entry and entry != known[kind]:
                history.recover(entry)


def _as_planned(description: dict[str, Any], view: View) -> View | None:
    """A frame from before version 2 says nothing of itself, so it has the protocol's angle."""
    protocol = description["protocol"]
    angles, range_deg = protocol.get("angles", "even"), protocol.get("range_deg", 360)
    if description["format_version"] > 1 or view.view >= description["views"]:
        return None
    angle_deg = float(planned_angles_deg(angles, description["views"], range_deg)[view.view])
    return replace(view, commanded_deg=angle_deg, read_back_deg=angle_deg)


def _as_completed(history: History) -> None:
    """A scan that says that it is complete has had every step, whatever its journal has lost."""
    known = {(one.channel, one.view) for one in history.lost}
    for name, planned in history.planned.items():
        views, ended = history.views.get(name, {}), history.ended.get(name)
        if name not in history.checks:
            history.recover(Checked(name))
        if not (ended and ended.reason == "light"):  # which skips views
            unknown = (view for view in range(planned) if view not in views and (name, view) not in known)
            history.lost += [View(name, view, 0.0, 0.0, 0.0, 0.0) for view in unknown]
