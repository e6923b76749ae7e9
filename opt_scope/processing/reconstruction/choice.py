"""Which reconstruction suits a geometry."""

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.fbp import Reconstructor
from opt_scope.processing.reconstruction.filters import Filter
from opt_scope.processing.reconstruction.tipped import TippedReconstructor
from opt_scope.storage.frames import Frames

_NEGLIGIBLE_PX = 0.25  # RMS over the views, at the volume's rim


def reconstructor_for(
    frames: Frames, geometry: Geometry, filter: Filter, width: int, scale: float
) -> Reconstructor | TippedReconstructor:
    """The fast path, unless the views tip enough to move a voxel visibly out of its slice."""
    tipped = np.radians(np.sqrt(np.mean(geometry.tip_deg**2))) * width / 2 > _NEGLIGIBLE_PX
    return (TippedReconstructor if tipped else Reconstructor)(frames, geometry, filter, width, scale)
