"""Writing a volume and its report, a channel at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opt_scope.api.options import settings_text
from opt_scope.errors import InputError
from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.sections import Sections
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import slabs
from opt_scope.report.colours import channel_colours
from opt_scope.report.preview import write_preview
from opt_scope.report.summary import summarise
from opt_scope.storage.channel import Mode
from opt_scope.storage.durable import replacing, write_json
from opt_scope.storage.geometry_file import write_geometry
from opt_scope.storage.ome_tiff import OmeTiffWriter, VolumeLayout

# Takes what is being done, and how much of it is done, from 0 to 1.
Progress = Callable[[str, float], None]

_RESULTS = ("volume.ome.tif", "report.json", "preview.png")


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


def claim_output(folder: Path, also: Sequence[str] = ()) -> None:
    """Make `folder`, unless that would put results at risk."""
    for name in (*_RESULTS, *also):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which is left as it is. Choose another output folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


class ResultWriter:
    """Takes each channel's analysis in turn. Until `finish`, the folder holds nothing that looks like a result."""

    def __init__(self, folder: Path, modes: Mapping[str, Mode], settings: Settings, progress: Progress | None) -> None:
        self._folder, self._names, self._settings, self._progress = folder, list(modes), settings, progress
        self._analyses: list[Analysis] = []
        self._sections: list[Sections] = []
        self._colours = channel_colours(list(modes.values()))
        self._volume: OmeTiffWriter | None = None

    def add(self, analysis: Analysis) -> None:
        _, height, width = analysis.channel.frames.shape
        layout = VolumeLayout(self._names, self._colours, (height, width, width), analysis.channel.pixel_size_um)
        self._volume = self._volume or OmeTiffWriter(self._folder / "volume.ome.tif", layout)
        sections = Sections(layout.shape)
        for z, slab in slabs(analysis, self._settings):
            self._volume.write(len(self._analyses), z, slab)
            sections.add(z, slab)
            if self._progress:
                self._progress(f"Reconstructing {analysis.channel.name}", (z + len(slab)) / height)
        self._analyses.append(analysis)
        self._sections.append(sections)

    def finish(self, scan: dict[str, Any] | None = None) -> Result:
        assert self._volume
        report = summarise(self._analyses, self._settings, scan)
        self._volume.finish()
        write_preview(self._folder / "preview.png", self._names, self._colours, self._sections)
        write_geometry(self._folder / "geometry.csv", {one.channel.name: one.geometry for one in self._analyses})
        with replacing(self._folder / "settings.toml") as file:
            file.write(settings_text(self._settings).encode())
        write_json(self._folder / "report.json", report)
        return Result(self._folder, self._volume.path, report)

    def discard(self) -> None:
        if self._volume:
            self._volume.discard()
