"""Views in which the specimen overhangs the frame."""

from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import Corrected, CorrectionSettings
from opt_scope.processing.corrections.results import Completed
from opt_scope.storage.channel import Channel


def complete(channel: Channel, corrected: Corrected, geometry: Geometry, settings: CorrectionSettings) -> Completed:
    """The corrections that need the geometry."""
    return Completed(corrected.frames)
