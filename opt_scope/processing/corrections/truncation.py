"""Views in which the specimen overhangs the frame."""

from dataclasses import dataclass, field
from typing import Any

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import Corrected, CorrectionSettings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import Frames


@dataclass(frozen=True, eq=False)
class Completed:
    frames: Frames  # what is back-projected. Both sides gain as many columns, so the geometry still holds
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


def complete(channel: Channel, corrected: Corrected, geometry: Geometry, settings: CorrectionSettings) -> Completed:
    """The corrections that need the geometry."""
    return Completed(corrected.frames)
