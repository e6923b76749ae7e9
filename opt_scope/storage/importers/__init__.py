"""Other scanners' files as channels."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.channel import Channel, Mode
from opt_scope.storage.tiff_frames import TiffFrames
from opt_scope.text_files import Section, read_text


class ImportOptions(Section):
    """What the files of one input do not say themselves."""

    mode: Mode | None = None
    dark: Path | None = None
    flat: Path | None = None
    background: Path | None = None
    angles: Path | None = None
    angle_unit: Literal["degrees", "radians"] | None = None
    range_deg: float | None = None
    near_side_moves: Literal["right", "left"] | None = None  # from view to view, with the axis upright
    orientation: Literal["vertical", "horizontal"] | None = None  # of the axis, in the files
    position: int | None = None  # of a Micro-Manager stack with several, from 0
    colour: Literal["grey", "red", "green", "blue", "split"] | None = None  # what to take from colour frames
    pixel_size_um: float | None = None


def import_channels(path: Path, options: ImportOptions) -> list[Channel]:
    """The views in a folder or a stack, with the references and the angle file that lie among them."""
    files = _tiff_files(path)
    references: dict[str, Any] = {}
    for kind in ("dark", "flat", "background"):
        named = [file for file in files if file.stem.lower().startswith(kind)]
        files = [file for file in files if file not in named]
        if found := _tiff_files(given) if (given := getattr(options, kind)) else named:
            references[kind] = TiffFrames(found).mean()
    frames = TiffFrames(files)
    angle_file = options.angles or path / "angles.txt"
    if options.angles or angle_file.is_file():
        angles = np.array(read_text(angle_file).split(), dtype=float)
    else:
        angles = np.arange(len(frames)) * (options.range_deg or 360) / len(frames)
    name = path.resolve().stem
    return [Channel(name, frames, angles, options.mode, pixel_size_um=options.pixel_size_um, **references)]


def _tiff_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    files = [path] if path.is_file() else [file for file in path.iterdir() if file.suffix.lower() in (".tif", ".tiff")]
    if not files:
        raise InputError(f"{path} holds no TIFF files. Give the folder that holds the views.")
    return sorted(files, key=lambda file: [int(p) if p.isdigit() else p for p in re.split(r"(\d+)", file.name)])
