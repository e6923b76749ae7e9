"""The slices of an analysed channel."""

from collections.abc import Iterator

import numpy as np

from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.reconstruction.choice import reconstructor_for
from opt_scope.processing.settings import Settings


def slabs(analysis: Analysis, settings: Settings) -> Iterator[tuple[int, np.ndarray]]:
    """The volume from top to bottom, as (first slice, slab)."""
    _, height, width = analysis.channel.frames.shape
    pixel_size_um = analysis.channel.pixel_size_um
    scale = 1000 / pixel_size_um if analysis.corrected.mode == "brightfield" and pixel_size_um else 1.0
    reconstructor = reconstructor_for(analysis.completed.frames, analysis.geometry, settings.filter, width, scale)
    thickness = int(np.clip(settings.memory_gb * 2**30 / (16 * width**2), 1, reconstructor.slab))
    for z in range(0, height, thickness):
        yield z, reconstructor.slices(z, min(z + thickness, height))
