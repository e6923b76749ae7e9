"""What scan.json must hold. The rig and the protocol in it are checked in full where they are used."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from opt_scope.errors import InputError, require_version
from opt_scope.storage.channel import Optics
from opt_scope.storage.planes import MAX_FRAMES
from opt_scope.storage.scan_layout import DESCRIPTION
from opt_scope.text_files import read_text, validated

FORMAT_VERSION = 2

_Positive = Annotated[float, Field(gt=0, lt=1e12)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _Channel(_Table):
    name: str = Field(min_length=1)
    mode: Literal["fluorescence", "brightfield"]
    colour: Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")] | None
    lamp: str | None = None
    optics: Optics = Optics()


class _Rotation(_Table):
    near_side_moves: Literal["left", "right"]


class _Rig(_Table):
    rotation: _Rotation


class ScanDescription(_Table):
    format_version: int
    status: Literal["running", "complete", "stopped", "failed"]
    started_s: float
    channels: list[_Channel] = Field(min_length=1)
    views: int = Field(ge=2, le=MAX_FRAMES)
    ended: list[dict[str, Any]] = []  # a copy of those lines of the journal, which no frame holds
    interleaved: bool
    is_overview: bool
    zoom_ratio: Annotated[float, Field(gt=1)] | None
    pixel_size_um: Annotated[float, Field(ge=1e-4, le=1e6)] | None
    full_scale: _Positive
    camera: dict[str, Any]
    rig: _Rig
    protocol: dict[str, Any]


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


def _damaged(file: Path, why: str) -> InputError:
    return InputError(f"{file} is damaged ({why}). Restore it from a copy, or reconstruct the folders in raw/.")
