"""The specimen's own motion during a scan. Every method returns a Geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import Corrected
from opt_scope.processing.motion.settings import MotionMethod, MotionSettings
from opt_scope.storage.channel import Channel

__all__ = ["Motion", "MotionMethod", "MotionSettings", "Subject", "correct_motion"]


@dataclass(frozen=True, eq=False)
class Subject:
    channel: Channel
    corrected: Corrected
    geometry: Geometry  # a steady turn about the axis that was found
    axis_given: bool = False  # the user stated the axis


@dataclass(frozen=True, eq=False)
class Motion:
    method: str  # the one whose result was kept, or "none"
    geometry: Geometry
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # for report.json
    slices: tuple[np.ndarray, np.ndarray] | None = None  # one slice before the correction, and after it


def correct_motion(subjects: Sequence[Subject], settings: MotionSettings) -> list[Motion]:
    """The poses of one channel, or of several that were interleaved and so share their motion."""
    return [Motion("none", subject.geometry) for subject in subjects]
