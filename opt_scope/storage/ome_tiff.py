"""Writing a volume as OME-TIFF, a slab at a time and in any order."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile


@dataclass(frozen=True)
class VolumeLayout:
    """What a volume file must know before its first voxel."""

    names: Sequence[str]
    colours: Sequence[str]
    shape: tuple[int, int, int]  # z, y, x
    voxel_size_um: float | None


class OmeTiffWriter:
    """A float32 CZYX file. It bears its name only after `finish`, so a cut-off volume never passes for a whole one."""

    def __init__(self, path: Path, layout: VolumeLayout) -> None:
        self.path = path
        self._layout = layout
        self._partial = path.with_name(path.name + ".partial")
        shape = (len(layout.names), *layout.shape)
        with tifffile.TiffWriter(self._partial, bigtiff=math.prod(shape) * 4 > 2**31, ome=True) as tiff:
            placed = tiff.write(
                shape=shape, dtype=np.float32, photometric="minisblack", metadata=_metadata(layout), returnoffset=True
            )
        assert placed is not None
        self._offset = placed[0]
        self._file = self._partial.open("r+b")

    def write(self, channel: int, z: int, slab: np.ndarray) -> None:
        """Store `slab` as the slices of `channel` from `z` on."""
        self._file.seek(self._offset + (channel * self._layout.shape[0] + z) * slab[0].nbytes)
        self._file.write(np.ascontiguousarray(slab, np.float32).data)

    def finish(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        self._partial.replace(self.path)

    def discard(self) -> None:
        """Remove an unfinished file. After `finish` this does nothing."""
        try:
            self._file.close()
        finally:
            self._partial.unlink(missing_ok=True)


def _metadata(layout: VolumeLayout) -> dict[str, Any]:
    # OME packs a colour as RGBA in a signed 32-bit integer.
    colours = [int.from_bytes(bytes.fromhex(colour[1:] + "ff"), signed=True) for colour in layout.colours]
    metadata: dict[str, Any] = {"axes": "CZYX", "Channel": {"Name": list(layout.names), "Color": colours}}
    if layout.voxel_size_um:
        for axis in "XYZ":
            metadata |= {f"PhysicalSize{axis}": layout.voxel_size_um, f"PhysicalSize{axis}Unit": "µm"}
    return metadata
