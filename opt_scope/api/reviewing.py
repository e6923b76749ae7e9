"""Looking at a scan again: a slice with other settings, and then the whole volume with them."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.api.inputs import input_paths, prepare
from opt_scope.api.reconstructing import reconstruct
from opt_scope.api.results import Progress, Result, read_result
from opt_scope.api.strips import rows_for, strip_of
from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.corrections import CorrectionSettings, correct
from opt_scope.processing.corrections.truncation import complete
from opt_scope.processing.motion import Motion
from opt_scope.processing.pipeline import Analysis, analyse
from opt_scope.processing.volume import Grid, Reconstructed
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.scan_folder import is_scan_folder, time_point_path

_KEPT = 3  # corrected channels, so that switching back and forth costs nothing


@dataclass(frozen=True)
class Changes:
    """What the operator wants otherwise."""

    corrections: CorrectionSettings
    axes_px: Mapping[str, float] = field(default_factory=dict)  # by channel. Those left out are found as before


def find_result(path: Path) -> Result | None:
    """The finished result in `path`, or in the last time point there that has one."""
    points = itertools.takewhile(is_scan_folder, (time_point_path(path, n) for n in itertools.count()))
    finished = [folder for folder in (*points, path) if (folder / "report.json").is_file()]
    return read_result(finished[-1]) if finished else None


def unused(path: Path) -> Path:
    """`path`, or else the first like it, with a higher number at its end, that does not exist."""
    stem = path.name.rstrip("0123456789")
    digits = path.name[len(stem) :]
    stem += "" if digits else "-"
    later = (path.with_name(f"{stem}{n:0{len(digits)}d}") for n in itertools.count(int(digits or 1) + 1))
    return next(one for one in itertools.chain([path], later) if not one.exists())


class Trial:
    """The views of a result, or of an input that has none yet.

    A slice keeps the poses that were found before, shifted with the axis, so that it need not search for them again.
    One thread at a time may ask for a `slice`, and one other for a `first_look`.
    """

    def __init__(self, source: Result | Path, check: Callable[[], None] = lambda: None, **options: Any) -> None:
        """`options` are those of `reconstruct`. `check()` precedes each reading of a view, and may raise to cancel."""
        as_before = all(value is None for value in options.values())
        if isinstance(source, Result):
            self.inputs, options = _inputs_of(source), {"settings": source.folder / "settings.toml"} | options
        else:
            self.inputs = input_paths(source)
        self._options = options
        self.channels, self.settings = prepare(self.inputs, **options)
        self._checked = [replace(channel, frames=_Checked(channel.frames, check)) for channel in self.channels]
        self._wholes: dict[Hashable, Analysis] = {}
        self._strips: dict[Hashable, Analysis] = {}
        _, height, width = self.channels[0].frames.shape
        self._grid = Grid((height, width, width), self.settings.output, self.settings.memory_gb)
        self.shape = self._grid.shape
        if isinstance(source, Result) and as_before and _same_views(source, self):
            about = source.report["channels"]
            self.axes_px = {one["name"]: one["axis_px"] for one in about}
            self._poses, self._modes = [_poses(one["views"]) for one in about], [one["mode"] for one in about]
        else:
            found = analyse(self._checked, self.settings)
            self.axes_px = {one.channel.name: (width - 1) / 2 + one.axis.offset_px for one in found}
            self._poses, self._modes = [one.geometry for one in found], [one.corrected.mode for one in found]
            self._wholes = {(n, self.settings.corrections): one for n, one in enumerate(found)}

    def is_quick(self, channel: int, changes: Changes) -> bool:
        """Whether a slice can do without another pass over all the views."""
        return (channel, changes.corrections) in self._wholes

    def slice(self, channel: int, z: int, changes: Changes) -> np.ndarray:
        """One (y, x) slice of the volume that `reconstruct` would make."""
        key = (channel, changes.corrections)
        analysis = _kept(self._wholes, key, self._checked[channel], self._poses[channel], changes.corrections)
        return self._slice_of(analysis, self._grid.region[0].start + z, changes)

    def first_look(self, channel: int, z: int, changes: Changes) -> np.ndarray | None:
        """Nearly that slice, with corrections that see only the rows about it. None if it would not be much faster."""
        whole, poses = replace(self.channels[channel], mode=self._modes[channel]), self._poses[channel]
        factor = self.settings.output.bin
        if not (needed := rows_for(whole, poses, self._grid.region[0].start + z, factor)):
            return None
        rows, place = needed
        key = (channel, changes.corrections, rows.start)
        analysis = _kept(self._strips, key, *strip_of(whole, poses, rows, factor), changes.corrections)
        return self._slice_of(analysis, place, changes)

    def reconstruct(self, output: Path, changes: Changes, on_progress: Progress | None = None) -> Result:
        """The whole volume and its report, in a new folder."""
        overrides: dict[str, Any] = {"corrections": changes.corrections.model_dump()}
        if changes.axes_px:
            axis = self.settings.axis
            as_before = axis if isinstance(axis, dict) else dict.fromkeys(self.axes_px, axis)
            overrides["axis"] = {**as_before, **changes.axes_px}
        return reconstruct(self.inputs, output, overrides=overrides, on_progress=on_progress, **self._options)

    def _slice_of(self, analysis: Analysis, uncropped_z: int, changes: Changes) -> np.ndarray:
        name, poses = analysis.channel.name, analysis.geometry
        nudge_px = changes.axes_px.get(name, self.axes_px[name]) - self.axes_px[name]
        uncropped = self.settings.model_copy(update={"output": self.settings.output.model_copy(update={"crop": None})})
        slabs = Reconstructed(replace(analysis, geometry=replace(poses, du_px=poses.du_px + nudge_px)), uncropped)
        out = np.empty((1, *slabs.shape[1:]), np.float32)
        slabs.fill(uncropped_z, out)
        return out[0, *self._grid.region[1:]]


class _Checked(Frames):
    def __init__(self, frames: Frames, check: Callable[[], None]) -> None:
        self._frames, self._check, self.shape = frames, check, frames.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        self._check()
        return self._frames.read(view, rows)


def _kept(
    store: dict[Hashable, Analysis], key: Hashable, channel: Channel, poses: Geometry, settings: CorrectionSettings
) -> Analysis:
    """The channel, corrected. `store` holds the last few."""
    if key not in store:
        corrected = correct(channel, settings)
        completed = complete(channel, corrected, poses, settings)
        store[key] = Analysis(channel, corrected, Axis(0.0), Motion("none", poses), completed, poses)
    store[key] = store.pop(key)
    for old in list(store)[:-_KEPT]:
        del store[old]
    return store[key]


def _inputs_of(result: Result) -> list[Path]:
    paths = [result.folder] if is_scan_folder(result.folder) else [Path(path) for path in result.report["inputs"]]
    for path in paths:
        if not path.exists():
            raise InputError(f"This volume's views were in {path}, and are no longer there. Open them where they are.")
    return paths


def _same_views(result: Result, trial: Trial) -> bool:
    """False if the scan was resumed, or its files changed, after the result was made."""
    then = [(one["name"], len(one["views"])) for one in result.report["channels"]]
    return then == [(channel.name, len(channel.frames)) for channel in trial.channels]


def _poses(views: list[dict[str, float]]) -> Geometry:
    keys = ("angle_deg", "tip_deg", "roll_deg", "du_px", "dv_px")
    return Geometry(*(np.array([view[key] for view in views]) for key in keys))
