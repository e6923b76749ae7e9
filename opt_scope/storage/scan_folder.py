"""Reading a scan folder, whole or interrupted. docs/formats.md describes it."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.errors import InputError, require_version
from opt_scope.findings import Action, Command, Finding
from opt_scope.storage.calibration import load_calibration
from opt_scope.storage.channel import Channel, Optics
from opt_scope.storage.frames import ArrayFrames, Frames
from opt_scope.storage.journal import Checked, Entry, Positions, Prepared, View, read_journal
from opt_scope.storage.scan_description import ScanDescription
from opt_scope.storage.tiff_frames import TiffFrames
from opt_scope.text_files import read_text, validated

FORMAT_VERSION = 1
DESCRIPTION, JOURNAL, CALIBRATION, OVERVIEW = "scan.json", "journal.jsonl", "calibration.npz", "overview"

_UNSAFE = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^[. ]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).', re.IGNORECASE)
_RESUME = Action("Resume the scan if the specimen is still mounted.")
_UNEVEN = 3.0  # times the mean gap between directions. A golden angle's widest gap is always less


@dataclass
class History:
    """What a scan's journal adds up to."""

    positions: Positions | None = None
    prepared: Prepared | None = None
    views: dict[str, dict[int, View]] = field(default_factory=dict)
    checks: dict[str, dict[str, float]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def add(self, entry: Entry) -> None:
        match entry:
            case Positions():
                self.positions = entry
            case Prepared():
                self.prepared = entry
            case View():
                self.views.setdefault(entry.channel, {})[entry.view] = entry
            case Checked():
                self.checks[entry.channel] = entry.measured
            case Finding():
                self.findings.append(entry)

    def last_view(self) -> View | None:
        return max((v for views in self.views.values() for v in views.values()), key=lambda v: v.time_s, default=None)


def is_scan_folder(path: Path) -> bool:
    return (path / DESCRIPTION).is_file()


def time_point_path(series: Path, point: int) -> Path:
    return series / f"t{point:04d}"


def height_path(scan: Path, number: int) -> Path:
    """Of a further height. The first, number 0, is the scan itself."""
    return scan / f"height-{number}"


def view_path(scan: Path, channel: str, view: int) -> Path:
    return scan / "raw" / folder_name(channel) / f"{view:06d}.tif"


def reference_path(scan: Path, channel: str, kind: str) -> Path:
    return scan / "references" / folder_name(channel) / f"{kind}.tif"


def read_description(path: Path) -> dict[str, Any]:
    """The content of scan.json."""
    file = path / DESCRIPTION
    if not file.is_file():
        raise InputError(f"{path} is not a scan: it has no {DESCRIPTION}. Give the folder that the scan was saved in.")
    try:
        description = json.loads(read_text(file))
        version = int(description["format_version"])
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise _damaged(file, repr(error)) from error
    require_version(version, FORMAT_VERSION, file)
    try:
        return validated(ScanDescription, description, DESCRIPTION).model_dump()
    except InputError as error:
        raise _damaged(file, " ".join(str(error).split()).rstrip(".")) from error


def read_history(path: Path) -> History:
    """The journal, less the views whose files are gone or cut short."""
    history = History()
    for entry in read_journal(path / JOURNAL):
        if isinstance(entry, View):
            file = view_path(path, entry.channel, entry.view)
            if not file.is_file() or file.stat().st_size < entry.file_bytes:
                continue
        history.add(entry)
    return history


def read_references(path: Path, channel: str) -> dict[str, Any]:
    """Those of a channel's dark, flat and background that were taken."""
    files = {kind: reference_path(path, channel, kind) for kind in ("dark", "flat", "background")}
    return {kind: TiffFrames([file]).read(0) for kind, file in files.items() if file.exists()}


def read_pilots(path: Path, name: str) -> Channel:
    """The few opposed views that were taken before a channel's scan."""
    with tifffile.TiffFile(reference_path(path, name, "pilots")) as tiff:
        assert tiff.shaped_metadata
        frames, angles_deg = ArrayFrames(tiff.asarray()), tiff.shaped_metadata[0]["angles_deg"]
    return _channel(path, read_description(path), name, frames, angles_deg)


def read_scan(path: Path, names: Sequence[str] | None = None) -> list[Channel]:
    """The channels that have views, in the order in which they are taken, or only those in `names`."""
    description, history = read_description(path), read_history(path)
    taken = {channel["name"]: history.views.get(channel["name"], {}) for channel in description["channels"]}
    taken = {name: views for name, views in taken.items() if len(views) > 1}
    if not taken:
        raise InputError(f"{path} holds no views yet.", Command("resume", str(path), "To continue the scan"))
    if description["interleaved"]:
        common = set.intersection(*(set(views) for views in taken.values()))
        taken = {name: {view: views[view] for view in common} for name, views in taken.items()}
    channels = [
        _scanned_channel(path, description, history, name, [views[view] for view in sorted(views)])
        for name, views in taken.items()
        if names is None or name in names
    ]
    if description["zoom_ratio"]:
        overviews = {channel.name: channel for channel in read_scan(path / OVERVIEW, names)}
        channels = [replace(c, overview=overviews[c.name], zoom_ratio=description["zoom_ratio"]) for c in channels]
    return _with_heights(path, channels, len(history.prepared.heights_um)) if history.prepared else channels


def _with_heights(path: Path, channels: list[Channel], planned: int) -> list[Channel]:
    """As far down as every channel has at least half as many views as at the top."""
    for number in range(1, planned):
        views = read_history(height_path(path, number)).views
        if any(len(views.get(one.name, ())) < max(len(one.frames) / 2, 2) for one in channels):
            short = Code.INCOMPLETE.finding(f"Only {number} of {planned} heights were scanned.", _RESUME)
            return [replace(one, findings=(*one.findings, short)) for one in channels]
        lower = read_scan(height_path(path, number), [one.name for one in channels])
        channels = [replace(one, below=(*one.below, part)) for one, part in zip(channels, lower, strict=True)]
    return channels


def _scanned_channel(
    path: Path, description: dict[str, Any], history: History, name: str, views: list[View]
) -> Channel:
    frames = TiffFrames([view_path(path, name, view.view) for view in views])
    channel = _channel(path, description, name, frames, [view.read_back_deg for view in views])
    first = name == description["channels"][0]["name"]
    findings = [f for f in history.findings if f.channel == name or (first and f.channel is None)]
    if len(views) < description["views"]:
        findings.append(_incomplete(channel, description["views"]))
    if first and description["status"] != "running":
        absent = [c["name"] for c in description["channels"] if len(history.views.get(c["name"], {})) < 2]
        findings += [Code.INCOMPLETE.finding(f"The channel '{n}' was not scanned.", _RESUME) for n in absent]
    focused_at_um = history.prepared.focused_at_um.get(name) if history.prepared else None
    return replace(
        channel,
        optics=replace(channel.optics, focused_at_um=focused_at_um),
        times_s=np.array([view.time_s for view in views]) - description["started_s"],
        interleaved_in=path.resolve() if description["interleaved"] else None,
        angles_from="clock" if description["protocol"].get("rotation") == "continuous" else "stage",
        lift_um=history.positions.lift_um if history.positions else None,
        self_check=history.checks.get(name, {}),
        findings=tuple(findings),
    )


def _channel(path: Path, description: dict[str, Any], name: str, frames: Frames, stage_deg: Sequence[float]) -> Channel:
    (plan,) = (channel for channel in description["channels"] if channel["name"] == name)
    sign = 1 if description["rig"]["rotation"]["near_side_moves"] == "right" else -1
    return Channel(
        name,
        frames,
        sign * np.array(stage_deg, dtype=float),
        plan["mode"],
        colour=plan["colour"],
        optics=Optics(**plan["optics"]),
        pixel_size_um=description["pixel_size_um"],
        full_scale=description["full_scale"],
        calibration=load_calibration(path / CALIBRATION) if (path / CALIBRATION).exists() else None,
        **read_references(path, name),
    )


def _incomplete(channel: Channel, planned: int) -> Finding:
    """Only a note if the views still look from all round, since the verdict then tests whether they are enough."""
    views, gap_deg = len(channel.angles_deg), AngularCoverage(channel.angles_deg).missing_wedge[1]
    statement = f"Only {views} of {planned} views were taken, and the widest gap between them is {gap_deg:.0f}°."
    all_round = gap_deg < _UNEVEN * 180 / views and np.ptp(channel.angles_deg) > 270
    return Code.INCOMPLETE.finding(
        statement, _RESUME, severity="note" if all_round else "warning", channel=channel.name
    )


def folder_name(channel: str) -> str:
    """The channel's name, with what no file system takes written as %XX."""
    name = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", channel)
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # an ASCII locale. The folder gets the bytes that it would have in any other
        return os.fsdecode(name.encode())
    return name


def _damaged(file: Path, why: str) -> InputError:
    return InputError(f"{file} is damaged ({why}). Restore it from a copy, or reconstruct the folders in raw/.")
