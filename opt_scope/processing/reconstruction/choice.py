"""Which reconstruction suits a geometry."""

from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.fbp import Reconstructor
from opt_scope.processing.reconstruction.filters import Filter
from opt_scope.storage.frames import Frames


def reconstructor_for(frames: Frames, geometry: Geometry, filter: Filter, width: int, scale: float) -> Reconstructor:
    return Reconstructor(frames, geometry, filter, width, scale)
