"""The voxels of a volume."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opt_scope.errors import InputError
from opt_scope.processing.settings import OutputSettings, Settings
from opt_scope.storage.volume_layout import VolumeLayout

_THICKEST = 64


@dataclass(frozen=True)
class VolumeGrid:
    """Which voxels are kept of a volume that is centred on the axis, and their division into slabs."""

    whole: tuple[int, ...]  # z, y and x before cropping, in these voxels
    origin: tuple[int, ...]  # the first voxel that is kept
    shape: tuple[int, int, int]
    binning: int  # a voxel measures so many pixels each way
    voxel_size_um: float | None
    thickness: int  # of a slab

    @classmethod
    def for_frames(cls, frame_shape: tuple[int, ...], pixel_size_um: float | None, settings: Settings) -> Self:
        """A slice for each of so many rows, and as wide as so many columns."""
        height, width = frame_shape
        return cls.within((height, width, width), pixel_size_um, settings.output, settings.memory_gb)

    @classmethod
    def within(cls, unbinned: tuple[int, ...], size_um: float | None, output: OutputSettings, memory_gb: float) -> Self:
        """What `output` keeps of a volume whose voxels measure `size_um`."""
        ranges = [*(output.crop or ":").split(","), ":", ":"]
        ends = [_kept(axis, size, text, output.bin) for axis, size, text in zip("zyx", unbinned, ranges, strict=False)]
        whole, (z, y, x) = tuple(size // output.bin for size in unbinned), (stop - start for start, stop in ends)
        # Two slabs take up to half of the memory. A power of two can be halved for each level of an OME-Zarr.
        thickness = 2 ** int(np.log2(np.clip(memory_gb * 2**30 / (16 * whole[1] * whole[2]), 1, _THICKEST)))
        origin = tuple(start for start, _ in ends)
        return cls(whole, origin, (z, y, x), output.bin, size_um and size_um * output.bin, thickness)

    @property
    def region(self) -> tuple[slice, ...]:
        return tuple(slice(start, start + size) for start, size in zip(self.origin, self.shape, strict=True))

    def layout(self, channels: int, dtype: str) -> VolumeLayout:
        return VolumeLayout(channels, self.shape, self.voxel_size_um, dtype, self.thickness)

    def starts(self) -> range:
        """The first slice of each slab."""
        return range(0, self.shape[0], self.thickness)

    def slab_shape(self, z: int) -> tuple[int, int, int]:
        return (min(self.thickness, self.shape[0] - z), *self.shape[1:])


def _kept(axis: str, size: int, text: str, factor: int) -> tuple[int, int]:
    """The ends of one range of a crop, in binned voxels."""
    first, last = (end.strip() for end in text.split(":"))
    start, stop = int(first or 0), int(last or size)
    if not start < stop <= size:
        raise InputError(
            f"The crop {text.strip()} does not fit the volume, whose {axis} runs 0:{size}. Give a range inside."
        )
    start, stop = start // factor, min(-(-stop // factor), size // factor)
    if stop - start < (least := 1 if axis == "z" else 2):
        raise InputError(
            f"Too little is left of the volume's {size} voxels along {axis}. Bin or crop less: the whole of it can be "
            f"binned by {max(size // least, 1)} at most."
        )
    return start, stop
