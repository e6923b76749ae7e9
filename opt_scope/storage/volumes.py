"""A result's volume on disk, in either format."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from opt_scope.errors import InputError
from opt_scope.storage.ome_tiff import OmeTiffWriter
from opt_scope.storage.report_file import read_report
from opt_scope.storage.volume_layout import ChannelLabel, Scale, VolumeLayout, VolumeWriter

FILE_NAMES = {"ome-tiff": "volume.ome.tif", "ome-zarr": "volume.ome.zarr"}


def volume_writer(path: Path, format: str, layout: VolumeLayout) -> VolumeWriter:
    if format == "ome-tiff":
        return OmeTiffWriter(path, layout)
    from opt_scope.storage.ome_zarr import OmeZarrWriter

    return OmeZarrWriter(path, layout)


@dataclass(frozen=True, eq=False)
class StoredVolume:
    """`volume[channel, z, y, x]`, with integers or slices after the channel, reads float32 values from the disk."""

    path: Path
    shape: tuple[int, int, int, int]
    voxel_size_um: float | None
    channels: tuple[ChannelLabel, ...]

    def __getitem__(self, index: Any) -> np.ndarray:
        channel = index[0] if isinstance(index, tuple) else index
        try:
            stored = np.array(self._stored()[index])
        except (RuntimeError, ValueError) as error:  # a chunk cannot be unpacked, or the file is too short
            raise _unreadable(self.path) from error
        return self.channels[channel].scale.to_values(stored)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array([self[channel] for channel in range(self.shape[0])], dtype)

    def _stored(self) -> Any:
        """Opened for each read, so that no file stays locked and nothing that was read stays in memory."""
        if self.path.is_dir():
            import zarr

            return zarr.open_array(self.path / "0", mode="r")
        with tifffile.TiffFile(self.path) as tiff:
            page = tiff.pages.first
        return np.memmap(self.path, str(page.dtype), "r", page.dataoffsets[0], self.shape)


def open_volume(folder: str | Path) -> StoredVolume:
    """The volume of the finished result in `folder`."""
    report = read_report(Path(folder))
    about = report["volume"]
    labels = tuple(map(_label, report["channels"]))
    volume = StoredVolume(Path(folder) / about["file"], tuple(about["shape"]), about["voxel_size_um"], labels)
    channels, depth, height, width = volume.shape
    try:
        found = _planes_in(volume.path)
        volume[-1, -1, -1, -1]
    except Exception as error:  # a damaged header can fail in any way
        raise _unreadable(volume.path) from error
    if found != _Planes(channels * depth, (height, width), about["dtype"]):
        raise InputError(
            f"{volume.path} is cut short, or does not have the 'volume.shape' and 'volume.dtype' of the report.json "
            "beside it. Copy both again, or reconstruct again."
        )
    return volume


def _label(channel: dict[str, Any]) -> ChannelLabel:
    scale = Scale(channel["scale"]["offset"], channel["scale"]["step"])
    return ChannelLabel(channel["name"], channel["colour"], channel["unit"], scale, channel["white"])


@dataclass(frozen=True)
class _Planes:
    count: int
    shape: tuple[int, ...]
    dtype: str


def _planes_in(path: Path) -> _Planes:
    """What the volume's own metadata says."""
    if path.is_dir():
        import zarr

        array = zarr.open_array(path / "0", mode="r")
        return _Planes(array.shape[0] * array.shape[1], array.shape[2:], str(array.dtype))
    with tifffile.TiffFile(path) as tiff:
        return _Planes(len(tiff.pages), tiff.pages.first.shape, str(tiff.pages.first.dtype))


def _unreadable(path: Path) -> InputError:
    return InputError(
        f"{path} is missing, damaged or cut short, or is smaller than 'volume.shape' in report.json says. "
        "Copy it again, or reconstruct again."
    )
