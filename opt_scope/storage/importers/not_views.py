"""Volumes that were given in place of views. Their slices would be back-projected into nonsense."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
from pydantic import Field

from opt_scope.errors import InputError
from opt_scope.findings import Command
from opt_scope.storage.frames import Frames
from opt_scope.storage.importers.image_files import FORMATS
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.json_files import Stored, read_json
from opt_scope.storage.volumes import FILE_NAMES

_RIM_PX = 3


class _SeriesChannel(Stored):
    folder: str


class _Series(Stored):
    """What marks a series.json as ours, in any version."""

    format_version: int
    channels: list[_SeriesChannel] = Field(default_factory=list)


def refuse_own_volume(path: Path, options: InputOptions) -> None:
    """An importer that takes nothing."""
    holds_result = (path / "report.json").is_file() and any((path / name).exists() for name in FILE_NAMES.values())
    has_views = path.is_dir() and any(
        one.suffix.lower() in FORMATS and one.name not in (*FILE_NAMES.values(), "preview.png")
        for one in path.iterdir()
    )
    if (holds_result and not has_views) or (path / "zarr.json").is_file() or _is_own_tiff(path) or _is_own_series(path):
        raise _refusal(path)


def refuse_slices(path: Path, frames: Frames) -> None:
    """Any program's slices are square, and filled just to the circle that fits into them."""
    count, height, width = frames.shape
    if height != width or width < 8 * _RIM_PX:
        return
    beyond = np.hypot(*(np.indices((width, width)) - (width - 1) / 2)) - width / 2
    for view in {count // 3, count // 2, 2 * count // 3}:
        frame = frames.read(view)
        outside, rim = frame[beyond > 1], frame[(beyond < -1) & (beyond > -1 - _RIM_PX)]
        if np.ptp(outside) != 0 or np.mean(rim != outside[0]) < 0.8:
            return
    raise _refusal(path)


def _is_own_tiff(path: Path) -> bool:
    with suppress(Exception), tifffile.TiffFile(path) as tiff:  # the importer says what is wrong with a damaged one
        return 'Creator="opt-scope"' in tiff.pages.first.description
    return False


def _is_own_series(path: Path) -> bool:
    """An export of slices. One of projections has a geometry beside it."""
    for folder in (path, path.parent):
        with suppress(InputError):  # there is none, or it is another program's
            series = read_json(folder / "series.json", _Series, "").content
            if folder == path or path.name in [channel.folder for channel in series.channels]:
                return not (folder / "geometry.csv").exists()
    return False


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path} holds a reconstructed volume, and not views. Give the folder that the scanner saved its views in.",
        Command("export", purpose="To save a result in another form"),
    )
