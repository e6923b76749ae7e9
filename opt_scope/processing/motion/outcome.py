"""What a motion method is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import Corrected
from opt_scope.storage.channel import Channel


@dataclass(frozen=True, eq=False)
class Subject:
    channel: Channel
    corrected: Corrected
    geometry: Geometry  # a steady turn about the axis that was found
    axis_given: bool = False  # the user stated the axis

    def progress(self) -> np.ndarray:
        """When each view was taken, from 0 to 1: by the recorded times, or else by its place in the input."""
        times = self.channel.times_s
        if times is None or not np.ptp(times) > 0:
            return np.linspace(0, 1, len(self.geometry))
        return (times - times.min()) / np.ptp(times)


@dataclass(frozen=True, eq=False)
class Motion:
    method: str  # the one whose result was kept, or "none"
    geometry: Geometry
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # for report.json
    slices: tuple[np.ndarray, np.ndarray] | None = None  # one slice before the correction, and after it


class UnsuitableError(Exception):
    """A method cannot be trusted on these views. It ends as a finding, since the volume can still be made."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
