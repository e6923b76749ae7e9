"""The TIFF files of a scan. Each says what it is, and holds a checksum of that and of its pixels."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from opt_scope.storage.durable import replacing
from opt_scope.storage.json_files import Stored
from opt_scope.storage.quantities import Angle

_BLOCK = 2048  # bytes, to which the description is padded, so that a file which is cut short stands out in a listing


class _Description(Stored):
    """A view's own record is checked as an entry of the journal, since the pixels are of use without it."""

    checksum: str | None = None
    angles_deg: list[Angle] | None = None  # of the pilots, one for each frame

    def fits(self, pixels: np.ndarray) -> bool:
        if "angles_deg" not in self.model_fields_set:
            return pixels.ndim >= 2
        return pixels.ndim == 3 and len(pixels) == len(self.angles_deg or ())


@dataclass(frozen=True, eq=False)
class FrameFile:
    pixels: np.ndarray
    metadata: dict[str, Any]
    checksum: str | None  # a file from before version 2 has none


def write_frame_file(path: Path, pixels: np.ndarray, metadata: Mapping[str, Any]) -> str:
    """It appears once it is whole and on the disk. Returns its checksum."""
    checksum = _checksum(pixels, metadata)
    text = json.dumps({"shape": pixels.shape, **metadata, "checksum": checksum})
    padded = text[:-1].ljust(len(text) + -len(text) % _BLOCK - 1) + "}"
    with replacing(path) as file:
        tifffile.imwrite(file, pixels, photometric="minisblack", description=padded, metadata=None)
    return checksum


def read_frame_file(path: Path) -> FrameFile | None:
    """None if it is missing or damaged."""
    try:
        with tifffile.TiffFile(path) as tiff:
            pixels, metadata = tiff.asarray(maxworkers=1), dict((tiff.shaped_metadata or [{}])[0])
        description = _Description.model_validate(metadata)
        metadata.pop("shape", None)
        checksum = metadata.pop("checksum", None)
        is_sound = description.fits(pixels) and checksum in (None, _checksum(pixels, metadata))
    except Exception:  # a damaged header can fail in any way
        return None
    return FrameFile(pixels, metadata, checksum) if is_sound else None


def _checksum(pixels: np.ndarray, metadata: Mapping[str, Any]) -> str:
    """CRC-32, which notices any change of up to four bytes in a row, and misses one in four billion of the rest."""
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))
    stated = json.dumps([metadata, pixels.shape, pixels.dtype.name], sort_keys=True).encode()
    data: Any = pixels.reshape(-1).view(np.uint8)
    return f"{imagecodecs.deflate_crc32(data, imagecodecs.deflate_crc32(stated)):08x}"  # ten times as fast as zlib's
