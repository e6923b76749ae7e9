"""Which part of a volume is kept, and in what form."""

import re
from typing import Literal

from pydantic import Field, field_validator

from opt_scope.errors import InputError
from opt_scope.text_files import Section

_RANGE = re.compile(r"\s*(\d{0,9})\s*:\s*(\d{0,9})\s*", re.ASCII)


class OutputSettings(Section):
    """By default the whole volume, as float32 OME-TIFF."""

    format: Literal["ome-tiff", "ome-zarr"] = "ome-tiff"
    dtype: Literal["float32", "uint16"] = "float32"
    bin: int = Field(1, ge=1, le=64)  # a voxel measures so many pixels each way
    crop: str | None = None  # "Z0:Z1,Y0:Y1,X0:X1" in unbinned voxels, as in a Python slice

    @field_validator("crop")
    @classmethod
    def _ranges(cls, crop: str | None) -> str | None:
        if crop is not None and not (crop.count(",") < 3 and all(map(_RANGE.fullmatch, crop.split(",")))):
            raise ValueError(f"'{crop}' is not a crop. Write Z0:Z1,Y0:Y1,X0:X1 in voxels from 0, as in 100:200,:,50:")
        return crop

    def region(self, shape: tuple[int, int, int]) -> tuple[slice, slice, slice]:
        """What is kept of a volume of `shape`, in the voxels of the binned volume."""
        ranges = [*(self.crop or ":").split(","), ":", ":"]
        kept = []
        for axis, size, text in zip("zyx", shape, ranges, strict=False):
            first, last = (end.strip() for end in text.split(":"))
            start, stop = int(first or 0), int(last or size)
            if not start < stop <= size:
                raise InputError(
                    f"The crop {text.strip()} does not fit the volume, whose {axis} runs 0:{size}. Give a range inside."
                )
            kept.append(slice(start // self.bin, min(-(-stop // self.bin), size // self.bin)))
            if kept[-1].stop - kept[-1].start < (1 if axis == "z" else 2):
                raise InputError(f"Too little is left of the volume's {size} voxels along {axis}. Bin or crop less.")
        return kept[0], kept[1], kept[2]
