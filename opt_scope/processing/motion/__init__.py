"""The specimen's own motion during a scan. Every method returns a Geometry."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from opt_scope.errors import InputError
from opt_scope.findings import Finding
from opt_scope.processing.motion.anchoring import anchored, axis_offset_px, distance_px
from opt_scope.processing.motion.automatic import find_motion
from opt_scope.processing.motion.beads import prominence
from opt_scope.processing.motion.binned import binned_further, shifted
from opt_scope.processing.motion.given import given_motion
from opt_scope.processing.motion.markerless import match_offset
from opt_scope.processing.motion.named import named_motion
from opt_scope.processing.motion.outcome import Motion, Subject, UnsuitableError
from opt_scope.processing.motion.settings import MotionMethod, MotionSettings
from opt_scope.processing.motion.sharpness import Trials, with_trials

__all__ = ["Motion", "MotionMethod", "MotionSettings", "Subject", "correct_motion"]

_FEWEST_VIEWS = 16
_FEWEST_COLUMNS = 24


def correct_motion(subjects: Sequence[Subject], settings: MotionSettings) -> list[Motion]:
    """The poses of one channel, or of several that were interleaved and so share their motion."""
    if settings.geometry:
        return [given_motion(subject, Path(settings.geometry)) for subject in subjects]
    if settings.method == "none":
        return [Motion("none", subject.geometry) for subject in subjects]
    refusals = []
    for source in _sources(subjects, settings):
        try:
            motion = _measure(source, settings)
        except UnsuitableError as error:
            refusals.append(Finding(error.code, f"Motion was not corrected. {error}", channel=source.channel.name))
        else:
            return [motion if subject is source else _shared(motion, source, subject) for subject in subjects]
    told = () if settings.method == "auto" else refusals
    return [Motion("none", one.geometry, tuple(f for f in told if f.channel == one.channel.name)) for one in subjects]


def _sources(subjects: Sequence[Subject], settings: MotionSettings) -> list[Subject]:
    """The channels in which to look, in turn. Brightfield is the truer line integral."""
    if len(subjects) < 2:
        return list(subjects)
    if settings.channel is None and settings.method == "beads":
        return sorted(subjects, key=lambda subject: -prominence(subject, settings))
    if settings.channel is None:
        return sorted(subjects, key=lambda subject: subject.corrected.mode == "fluorescence")
    if named := [subject for subject in subjects if subject.channel.name == settings.channel]:
        return named
    names = ", ".join(subject.channel.name for subject in subjects)
    raise InputError(f"motion.channel is '{settings.channel}', but the channels are {names}. Name one of them.")


def _measure(subject: Subject, settings: MotionSettings) -> Motion:
    _check_views(subject)
    motion = (find_motion if settings.method == "auto" else named_motion)(subject, settings)
    if motion.method == "none":
        return motion
    if settings.method not in ("translation", "general"):  # whose polynomials start from zero already
        motion = replace(motion, geometry=anchored(motion.geometry, subject))
    moved_px = distance_px(motion.geometry, subject)
    note = f"The specimen moved by {moved_px:.1f} px RMS. The {motion.method} method corrected that."
    findings = (Finding("motion-corrected", note, "note"), *motion.findings)
    return replace(
        motion,
        findings=tuple(replace(finding, channel=subject.channel.name) for finding in findings),
        details={"moved_px": moved_px, "axis_offset_px": axis_offset_px(motion.geometry, subject)} | motion.details,
    )


def _check_views(subject: Subject) -> None:
    coarse = subject.corrected.coarse
    views, rows, columns = coarse.stack.shape
    if (
        min(views, len(np.unique(subject.geometry.angle_deg.round(1) % 360))) < _FEWEST_VIEWS
        or columns < _FEWEST_COLUMNS
    ):
        message = f"It takes views at {_FEWEST_VIEWS} or more angles, each {_FEWEST_COLUMNS} or more pixels wide."
        raise UnsuitableError("motion-views", message)
    # Noise does not go on from one pixel to the next, or from one view to the next. A specimen does.
    pairs = np.argsort(subject.geometry.angle_deg)[np.linspace(0, views - 2, 8).astype(int)[:, None] + [0, 1]]
    small = binned_further(replace(coarse, stack=coarse.stack[pairs.T.ravel()]), min(columns // 24, rows)).stack
    one, other = np.split(small - small.mean(axis=2, keepdims=True, dtype=float), 2)
    if np.sum(one * other) <= 0.15 * np.sum(one**2 + other**2):
        raise UnsuitableError("motion-blank", "The views show nothing to follow. Check the lamp and the exposure.")


def _shared(motion: Motion, source: Subject, subject: Subject) -> Motion:
    """The motion of `source`, for a channel that was taken at the same stops."""
    if motion.method == "none" or len(subject.geometry) != len(source.geometry):
        return Motion("none", subject.geometry)
    if subject.axis_given and source.axis_given:
        geometry = shifted(motion.geometry, subject.geometry.du_px - source.geometry.du_px, 0.0)
    else:
        geometry = match_offset(subject, motion.geometry)
    trials = Trials(subject, geometry)
    offset_px = motion.details["axis_offset_px"] + float(np.mean(geometry.du_px - motion.geometry.du_px))
    shared = Motion(motion.method, geometry, details={"measured_in": source.channel.name, "axis_offset_px": offset_px})
    return with_trials(shared, trials(subject.geometry), trials(geometry))
