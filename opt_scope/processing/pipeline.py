"""The one path from a channel's raw views to its volume, during a scan and from disk alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis, find_axis
from opt_scope.processing.alignment.fusion import Fusion, Posed, fuse
from opt_scope.processing.corrections import Corrected, correct
from opt_scope.processing.corrections.truncation import Completed, complete
from opt_scope.processing.motion import Motion, Subject, correct_motion
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that is needed to reconstruct any slice of a channel."""

    channel: Channel
    corrected: Corrected
    axis: Axis
    motion: Motion
    completed: Completed
    geometry: Geometry  # on the first channel's grid
    fusion: dict[str, Any] = field(default_factory=dict)  # how it was brought there, for report.json
    fusion_findings: tuple[Finding, ...] = ()

    @property
    def gains(self) -> np.ndarray:
        """The brightness factor that was divided out of each view. An overview refines it."""
        return self.corrected.gains if self.completed.gains is None else self.completed.gains

    @property
    def findings(self) -> tuple[Finding, ...]:
        steps = (self.channel, self.corrected, self.axis, self.motion, self.completed)
        return tuple(finding for step in steps for finding in step.findings) + self.fusion_findings


def analyse(channels: Sequence[Channel], settings: Settings, earlier: Sequence[Analysis] = ()) -> list[Analysis]:
    """Correct and align `channels`, which follow the `earlier` ones of the same specimen.

    A channel depends only on those before it, unless they are interleaved. So a scan can finish each channel while it
    takes the next, and still give the volume that its folder gives.
    """
    together = bool(channels) and all(channel.interleaved for channel in channels)
    analyses = list(earlier)
    for group in [channels] if together else [[channel] for channel in channels]:
        corrections = [correct(channel, settings.corrections) for channel in group]
        axes = [analysis.axis for analysis in analyses]
        subjects = []
        for channel, corrected in zip(group, corrections, strict=True):
            axes.append(axis := _axis(channel, corrected, settings, axes))
            steady = Geometry.about_axis(channel.angles_deg, axis.offset_px, axis.roll_deg)
            subjects.append(Subject(channel, corrected, steady, axis.given))
        motions = correct_motion(subjects, settings.motion)
        for subject, axis, motion in zip(subjects, axes[len(analyses) :], motions, strict=True):
            analyses.append(_finish(subject, _settled(axis, motion), motion, settings, analyses))
    return analyses[len(earlier) :]


def _axis(channel: Channel, corrected: Corrected, settings: Settings, earlier: Sequence[Axis]) -> Axis:
    choice = settings.axis.get(channel.name, "auto") if isinstance(settings.axis, dict) else settings.axis
    known = next((axis for axis in earlier if axis.found), None)
    return find_axis(corrected.frames, channel.angles_deg, choice, coarse=corrected.coarse, earlier=known)


def _settled(axis: Axis, motion: Motion) -> Axis:
    """A specimen that moves biases the axis and casts doubt on it. The fit of its motion knows better."""
    if motion.method == "file":
        axis = replace(axis, findings=())
    if "axis_offset_px" not in motion.details or axis.given:
        return axis
    findings = tuple(finding for finding in axis.findings if finding.code == "axis-method-replaced")
    return Axis(motion.details["axis_offset_px"], float(motion.geometry.roll_deg.mean()), findings, axis.details)


def _finish(subject: Subject, axis: Axis, motion: Motion, settings: Settings, earlier: Sequence[Analysis]) -> Analysis:
    channel, corrected = subject.channel, subject.corrected
    completed = complete(channel, corrected, motion.geometry, settings.corrections)
    fusion = Fusion(motion.geometry)
    if settings.fusion and not settings.motion.geometry:  # a file's poses are final
        others = {other.channel.name: Posed(other.corrected, other.geometry) for other in earlier}
        fusion = fuse(Posed(corrected, motion.geometry), others)
    return Analysis(channel, corrected, axis, motion, completed, fusion.geometry, fusion.details, fusion.findings)
