"""Looking at a scan again: a slice with other settings, and then the whole volume with them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.api.inputs import input_paths, prepare
from opt_scope.api.reconstructing import reconstruct
from opt_scope.api.results import Progress, Result, read_result
from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.corrections import CorrectionSettings, correct
from opt_scope.processing.corrections.truncation import complete
from opt_scope.processing.motion import Motion
from opt_scope.processing.pipeline import Analysis, analyse
from opt_scope.processing.volume import Grid, Reconstructed
from opt_scope.storage.scan_folder import is_scan_folder, time_point_path

_KEPT = 4  # corrected channels, so that switching back and forth costs nothing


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
    """The views of a result, or of an input that has none yet. One thread at a time may use it.

    A slice keeps the poses that were found before, shifted with the axis, so that it need not search for them again.
    """

    def __init__(self, source: Result | Path, **options: Any) -> None:
        """`options` are those of `reconstruct`, and say how to read an input."""
        if isinstance(source, Result):
            self.inputs, options = _inputs_of(source), {"settings": source.folder / "settings.toml"} | options
        else:
            self.inputs = input_paths(source)
        self._options = options
        self.channels, self.settings = prepare(self.inputs, **options)
        self._analyses: dict[tuple[int, str], Analysis] = {}
        _, height, width = self.channels[0].frames.shape
        self.shape = Grid((height, width, width), self.settings.output, self.settings.memory_gb).shape
        if isinstance(source, Result) and _same_views(source, self):
            self.axes_px = {one["name"]: one["axis_px"] for one in source.report["channels"]}
            self._poses = [_poses(one["views"]) for one in source.report["channels"]]
        else:
            found = analyse(self.channels, self.settings)
            self.axes_px = {one.channel.name: (width - 1) / 2 + one.axis.offset_px for one in found}
            self._poses = [one.geometry for one in found]
            self._analyses = {(n, repr(self.settings.corrections)): one for n, one in enumerate(found)}

    def slice(self, channel: int, z: int, changes: Changes) -> np.ndarray:
        """One (y, x) slice of the volume that `reconstruct` would make."""
        name, poses = self.channels[channel].name, self._poses[channel]
        nudge_px = changes.axes_px.get(name, self.axes_px[name]) - self.axes_px[name]
        analysis = self._corrected(channel, changes.corrections)
        analysis = replace(analysis, geometry=replace(poses, du_px=poses.du_px + nudge_px))
        out = np.empty((1, *self.shape[1:]), np.float32)
        Reconstructed(analysis, self.settings).fill(z, out)
        return out[0]

    def reconstruct(self, output: Path, changes: Changes, on_progress: Progress | None = None) -> Result:
        """The whole volume and its report, in a new folder."""
        overrides: dict[str, Any] = {"corrections": changes.corrections.model_dump()}
        if changes.axes_px:
            axis = self.settings.axis
            as_before = axis if isinstance(axis, dict) else dict.fromkeys(self.axes_px, axis)
            overrides["axis"] = {**as_before, **changes.axes_px}
        return reconstruct(self.inputs, output, overrides=overrides, on_progress=on_progress, **self._options)

    def _corrected(self, index: int, settings: CorrectionSettings) -> Analysis:
        key, channel, poses = (index, repr(settings)), self.channels[index], self._poses[index]
        if (analysis := self._analyses.pop(key, None)) is None:
            corrected = correct(channel, settings)
            completed = complete(channel, corrected, poses, settings)
            analysis = Analysis(channel, corrected, Axis(0.0), Motion("none", poses), completed, poses)
        self._analyses = dict([*self._analyses.items(), (key, analysis)][-_KEPT:])
        return analysis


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
