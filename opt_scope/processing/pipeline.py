"""The one path from a channel's raw views to its volume, during a scan and from disk alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis, find_axis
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

    @property
    def findings(self) -> tuple[Finding, ...]:
        steps = (self.channel, self.corrected, self.axis, self.motion, self.completed)
        return tuple(finding for step in steps for finding in step.findings)


def analyse(channels: Sequence[Channel], settings: Settings, earlier: Sequence[Analysis] = ()) -> list[Analysis]:
    """Correct and align `channels`, which follow the `earlier` ones of the same specimen.

    A channel depends only on those before it, unless they are interleaved. So a scan can finish each channel while it
    takes the next, and still give the volume that its folder gives.
    """
    together = bool(channels) and all(channel.interleaved for channel in channels)
    analyses = list(earlier)
    for group in [channels] if together else [[channel] for channel in channels]:
        corrections = [correct(channel, settings.corrections) for channel in group]
        axes = [_axis(channel, corrected, settings) for channel, corrected in zip(group, corrections, strict=True)]
        subjects = [_subject(*parts) for parts in zip(group, corrections, axes, strict=True)]
        for subject, axis, motion in zip(subjects, axes, correct_motion(subjects, settings.motion), strict=True):
            completed = complete(subject.channel, subject.corrected, motion.geometry, settings.corrections)
            analyses.append(Analysis(subject.channel, subject.corrected, axis, motion, completed, motion.geometry))
    return analyses[len(earlier) :]


def _axis(channel: Channel, corrected: Corrected, settings: Settings) -> Axis:
    choice = settings.axis.get(channel.name, "auto") if isinstance(settings.axis, dict) else settings.axis
    return find_axis(corrected.frames, channel.angles_deg, choice, coarse=corrected.coarse)


def _subject(channel: Channel, corrected: Corrected, axis: Axis) -> Subject:
    return Subject(
        channel, corrected, Geometry.about_axis(channel.angles_deg, axis.offset_px, axis.roll_deg), axis.given
    )
