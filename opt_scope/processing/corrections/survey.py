"""The one pass over all views."""

from dataclasses import dataclass

import numpy as np

from opt_scope.compiled import parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.processing.binned import Binned
from opt_scope.processing.conversion import CorrectedFrames
from opt_scope.processing.corrections import rings
from opt_scope.storage.frames import bin_image

_COARSE_WIDTH = 256
_COARSE_BYTES = 250e6


@dataclass(frozen=True, eq=False)
class Survey:
    coarse: Binned
    replaced: np.ndarray  # pixels in each view
    saturated: np.ndarray
    opaque: np.ndarray
    pattern: rings.Pattern | None


def survey(frames: CorrectedFrames, angles_deg: np.ndarray, ring_scale: rings.RingScale | None) -> Survey:
    """Bin every view, count its faulty pixels and, given a scale, find the pattern that all views share."""
    count, height, width = frames.shape
    affordable = np.ceil(np.sqrt(4 * count * height * width / _COARSE_BYTES))
    layout = Binned(frames).downsample(int(min(max(round(width / _COARSE_WIDTH), affordable), height, width)))
    stack, tallies = np.empty(layout.frames.shape, np.float32), np.empty((count, 3), int)
    if count < 2 * rings.SECTORS or width < rings.NARROWEST_PX:
        ring_scale = None

    def take_in(views: np.ndarray) -> np.ndarray | None:
        total = np.zeros((height, width), np.float32)
        for view in views.tolist():
            frame, tallies[view] = frames.read_tallied(view)
            stack[view] = bin_image(frame, layout.factor)
            if ring_scale:
                total += frame
        return rings.fine_detail(np.divide(total, len(views), out=total), ring_scale) if ring_scale else None

    sectors = np.array_split(AngularCoverage(angles_deg).in_order(), rings.SECTORS)
    details = [detail for detail in parallel_map(take_in, sectors) if detail is not None]
    pattern = rings.shared_pattern(details, ring_scale) if ring_scale else None
    replaced, saturated, opaque = tallies.T
    return Survey(layout.with_data(stack), replaced, saturated, opaque, pattern)
