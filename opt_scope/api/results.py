"""Writing a volume and its report, a channel at a time."""

import functools
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from opt_scope.api.options import settings_text
from opt_scope.api.streaming import Advance, check_space, stream, value_range
from opt_scope.errors import InputError
from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.sections import Sections
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import Grid, Reconstructed, unit
from opt_scope.report.colours import channel_colours
from opt_scope.report.page import write_page
from opt_scope.report.pictures import picture_rows, white_level
from opt_scope.report.preview import write_preview
from opt_scope.report.summary import Finished, summarise
from opt_scope.storage.channel import Channel, Mode
from opt_scope.storage.durable import replacing, write_json
from opt_scope.storage.geometry_file import write_geometry
from opt_scope.storage.volume_layout import ChannelLabel, Scale, VolumeLayout, VolumeWriter
from opt_scope.storage.volumes import FILE_NAMES, read_report, volume_writer

# Takes what is being done, and how much of it is done, from 0 to 1. It may raise to cancel the work.
Progress = Callable[[str, float], None]

_RESULTS = (*FILE_NAMES.values(), "report.json", "report.html", "preview.png", "settings.toml", "geometry.csv")
# Locked while results are written. Where it is found without report.json, what lies beside it is a killed run's.
_MARKER = "results.unfinished"


@dataclass(frozen=True)
class Result:
    """A finished reconstruction."""

    folder: Path
    volume_path: Path
    report: dict[str, Any]  # the content of report.json

    @property
    def verdict(self) -> str:
        """One of "good", "usable" and "rescan"."""
        return self.report["verdict"]


def read_result(folder: str | Path) -> Result:
    """The finished result in `folder`."""
    report = read_report(Path(folder))
    return Result(Path(folder), Path(folder) / report["volume"]["file"], report)


def step(progress: Progress | None, name: str) -> Advance:
    """Announce a step. The function returned reports how far it is."""
    advance = functools.partial(progress or (lambda name, fraction: None), name)
    advance(0.0)
    return advance


def claim_output(folder: Path, also: Sequence[str] = ()) -> None:
    """Make `folder`, unless that would put results at risk. What a killed run left there does not count."""
    cut_short = (folder / _MARKER).exists() and not (folder / "report.json").exists()
    for name in also if cut_short else (*_RESULTS, *also):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which is left as it is. Choose another output folder.")
    make_folder(folder)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


class ResultWriter:
    """Takes each channel's analysis in turn. The folder holds a result only once `finish` has written report.json.

    `modes` names the channels in the volume's order. Call `discard` at the end, however the work went.
    """

    def __init__(
        self, folder: Path, modes: Mapping[str, Mode | None], settings: Settings, progress: Progress | None
    ) -> None:
        self._folder, self._names, self._settings = folder, list(modes), settings
        self._progress = progress
        self._added: dict[str, tuple[Analysis, Sections, Scale]] = {}
        self._volume: VolumeWriter | None = None
        self._lock = filelock.FileLock(folder / _MARKER, timeout=0, thread_local=False)

    def reserve(self, channel: Channel) -> VolumeWriter:
        """Take the folder and start the volume, for channels like this one. `add` does so if nobody has."""
        if self._volume is None:
            output, (_, height, width) = self._settings.output, channel.frames.shape
            grid = Grid((height, width, width), output, self._settings.memory_gb)
            voxel_size_um = channel.pixel_size_um and channel.pixel_size_um * output.bin
            self._layout = VolumeLayout(len(self._names), grid.shape, voxel_size_um, output.dtype, grid.thickness)
            self._take_folder()
            check_space(self._folder, self._layout)
            self._volume = volume_writer(self._folder / FILE_NAMES[output.format], output.format, self._layout)
        return self._volume

    def add(self, analysis: Analysis) -> None:
        name, volume, scale = analysis.channel.name, self.reserve(analysis.channel), None
        if self._settings.output.dtype == "uint16":
            scale = Scale.spanning(*self._measure(analysis, step(self._progress, f"Finding the range of {name}")))
        sections = self._write(analysis, volume, scale, step(self._progress, f"Reconstructing {name}"))
        self._added[name] = (analysis, sections, scale or Scale())

    def finish(self, scan: dict[str, Any] | None = None, inputs: Sequence[Path] = ()) -> Result:
        """Write the report. `scan` is the content of a scan's scan.json, and `inputs` is where the views lie."""
        assert self._volume
        analyses, sections, scales = zip(*(self._added[name] for name in self._names), strict=True)
        colours = channel_colours([one.corrected.mode for one in analyses], [one.channel.colour for one in analyses])
        channels = [
            Finished(one, views, ChannelLabel(one.channel.name, colour, unit(one), scale, white_level(views.maximum)))
            for one, views, colour, scale in zip(analyses, sections, colours, scales, strict=True)
        ]
        report = summarise(channels, self._volume.path, self._layout, self._settings, scan, inputs or [self._folder])
        rows = picture_rows(channels, self._layout.voxel_size_um)
        write_preview(self._folder / "preview.png", rows)
        write_page(self._folder / "report.html", report, channels, rows)
        write_geometry(self._folder / "geometry.csv", {one.channel.name: one.geometry for one in analyses})
        with replacing(self._folder / "settings.toml") as file:
            file.write(settings_text(self._settings).encode(errors="replace"))
        self._volume.finish([channel.label for channel in channels])
        write_json(self._folder / "report.json", report)
        self.discard()
        return Result(self._folder, self._volume.path, report)

    def discard(self) -> None:
        """Remove whatever is unfinished, and free the folder."""
        if self._lock.is_locked:
            self._clear()
            self._lock.release()
            (self._folder / _MARKER).unlink(missing_ok=True)

    def _measure(self, analysis: Analysis, advance: Advance) -> tuple[float, float]:
        slabs = Reconstructed(analysis, self._settings)
        return value_range(slabs, slabs.starts(), advance)

    def _write(self, analysis: Analysis, volume: VolumeWriter, scale: Scale | None, advance: Advance) -> Sections:
        slabs = Reconstructed(analysis, self._settings)
        return stream(slabs, slabs.starts(), volume, self._names.index(analysis.channel.name), scale, advance)

    def _take_folder(self) -> None:
        claim_output(self._folder)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another program is writing results into {self._folder}. Let it finish, or choose another folder."
            ) from None
        claim_output(self._folder)  # that program may just have finished
        self._clear()

    def _clear(self) -> None:
        if (self._folder / "report.json").exists():
            return
        for name in _RESULTS:
            for path in [self._folder / name, *self._folder.glob(f"{name}*.partial")]:
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink(missing_ok=True)
