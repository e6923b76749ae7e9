"""The slices of a channel's volume, binned and cropped, from its views or from a stored volume."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from opt_scope.processing.output import OutputSettings
from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.reconstruction.choice import reconstructor_for
from opt_scope.processing.settings import Settings
from opt_scope.storage.frames import BinnedFrames
from opt_scope.storage.volumes import StoredVolume

_THICKEST = 64


class Grid:
    """What `output` keeps of a (z, y, x) volume, and its division into slabs."""

    def __init__(self, whole: tuple[int, int, int], output: OutputSettings, memory_gb: float) -> None:
        self.region = output.region(whole)
        z, y, x = (part.stop - part.start for part in self.region)
        self.shape = (z, y, x)
        # Two slabs take up to half of the memory. A power of two can be halved for each level of an OME-Zarr.
        affordable = memory_gb * 2**30 / (16 * (whole[1] // output.bin) * (whole[2] // output.bin))
        self.thickness = 2 ** int(np.log2(np.clip(affordable, 1, _THICKEST)))

    def starts(self) -> range:
        return range(0, self.shape[0], self.thickness)

    def slab_shape(self, z: int) -> tuple[int, int, int]:
        return (min(self.thickness, self.shape[0] - z), *self.shape[1:])


class Slabs(Grid, ABC):
    """A volume that is made a slab at a time."""

    @abstractmethod
    def fill(self, z: int, out: np.ndarray) -> None:
        """Put the slices from `z` on into the float32 array `out`."""


class Reconstructed(Slabs):
    """Binning shrinks the views, which saves most of the work. A binned voxel holds the mean of those it covers."""

    def __init__(self, analysis: Analysis, settings: Settings) -> None:
        _, height, width = analysis.channel.frames.shape
        super().__init__((height, width, width), settings.output, settings.memory_gb)
        frames, geometry, factor = analysis.completed.frames, analysis.geometry, settings.output.bin
        if factor > 1:
            frames = BinnedFrames(frames, factor)
            geometry = geometry.binned(factor, frames.middle_shift_px)
        pixel_size_um = analysis.channel.pixel_size_um
        scale = 1000 / pixel_size_um if analysis.corrected.mode == "brightfield" and pixel_size_um else 1.0
        self._width = width // factor
        self._reconstructor = reconstructor_for(frames, geometry, settings.filter, self._width, scale / factor)

    def fill(self, z: int, out: np.ndarray) -> None:
        start = self.region[0].start + z
        if out.shape[1:] == (self._width, self._width):
            self._reconstructor.slices(start, start + len(out), out)
        else:
            out[:] = self._reconstructor.slices(start, start + len(out))[:, self.region[1], self.region[2]]


class Reread(Slabs):
    """One channel of a stored volume. Voxels at the far ends that do not fill a bin are dropped."""

    def __init__(self, volume: StoredVolume, channel: int, output: OutputSettings) -> None:
        super().__init__(volume.shape[1:], output, memory_gb=1 / output.bin**3)
        self._volume, self._channel, self._factor = volume, channel, output.bin

    def fill(self, z: int, out: np.ndarray) -> None:
        start, factor = self.region[0].start + z, self._factor
        kept = (slice(start, start + len(out)), *self.region[1:])
        values = self._volume[(self._channel, *(slice(part.start * factor, part.stop * factor) for part in kept))]
        for axis in range(3 if factor > 1 else 0):
            every = (values[(slice(None),) * axis + (slice(first, None, factor),)] for first in range(factor))
            values = functools.reduce(np.add, every)
        np.multiply(values, 1 / factor**3, out=out)


def unit(analysis: Analysis) -> str:
    """The unit of a channel's values. Its pixels and voxels are unbinned ones."""
    if analysis.corrected.mode == "brightfield":
        return "attenuation per mm" if analysis.channel.pixel_size_um else "attenuation per pixel"
    return "counts per voxel" if analysis.corrected.mode == "fluorescence" else "the input's unit per pixel"
