"""Writing pictures as folders of plain TIFF files, one folder for each channel and one file for each slice or view."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import tifffile

from opt_scope.storage.bulk_writes import sync
from opt_scope.storage.durable import move, write_json
from opt_scope.storage.ome_tiff import resolution_tags
from opt_scope.storage.scan_layout import folder_name
from opt_scope.storage.volume_layout import FORMAT_VERSION, ChannelLabel


class TiffSeriesWriter:
    """A `VolumeWriter`. Until `finish`, everything goes into `partial`, where other files may be added."""

    def __init__(self, path: Path, names: Sequence[str], pixel_size_um: float | None) -> None:
        self.path, self._pixel_size_um = path, pixel_size_um
        self.partial = path.with_name(path.name + ".partial")
        self.folders = [self.partial / folder_name(name) for name in names]
        self.discard()
        for folder in self.folders:
            folder.mkdir(parents=True)

    def page_offset(self, channel: int, z: int) -> int:
        return 0

    def write(self, channel: int, z: int, slab: np.ndarray) -> None:
        for index, plane in enumerate(slab, z):
            file = self.folders[channel] / f"{index:06d}.tif"
            tifffile.imwrite(file, plane, photometric="minisblack", **resolution_tags(self._pixel_size_um))
            sync(file)

    def finish(self, labels: Sequence[ChannelLabel]) -> None:
        channels = [asdict(label) | {"folder": one.name} for label, one in zip(labels, self.folders, strict=True)]
        about = {"format_version": FORMAT_VERSION, "pixel_size_um": self._pixel_size_um, "channels": channels}
        write_json(self.partial / "series.json", about)
        if self.path.is_dir():
            self.path.rmdir()  # an empty one, which Windows would not replace
        move(self.partial, self.path)

    def discard(self) -> None:
        shutil.rmtree(self.partial, ignore_errors=True)
