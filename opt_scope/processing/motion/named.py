"""A method that the user asked for by name."""

from contextlib import suppress
from dataclasses import replace

from opt_scope.findings import Finding
from opt_scope.processing.motion.anchoring import STILL_PX, distance_px
from opt_scope.processing.motion.beads import track_beads
from opt_scope.processing.motion.binned import finest
from opt_scope.processing.motion.markerless import match_views
from opt_scope.processing.motion.moments import fit_moments
from opt_scope.processing.motion.outcome import Motion, Subject, UnsuitableError
from opt_scope.processing.motion.settings import MotionSettings
from opt_scope.processing.motion.sharpness import Trials, with_trials

_BLURRED = 0.99  # of the sharpness without it


def named_motion(subject: Subject, settings: MotionSettings) -> Motion:
    """It is applied even if it blurs the volume, but not in silence."""
    motion = _fit(subject, settings)
    trials = Trials(subject, motion.geometry)
    before, after = trials(subject.geometry), trials(motion.geometry)
    if settings.method == "beads" and after.sharpness < _BLURRED * _matched_sharpness(subject, trials):
        raise UnsuitableError(
            "beads-few",
            "Too few beads were found: the spots that could be followed look like parts of the specimen, and blur it. "
            "Use --motion markerless, or give motion.bead_diameter_px if there are beads.",
        )
    if after.sharpness < _BLURRED * before.sharpness and distance_px(motion.geometry, subject) > STILL_PX:
        message = f"The {motion.method} method blurs the slices. Compare them in the report, or use --motion auto."
        motion = replace(motion, findings=(*motion.findings, Finding("motion-worse", message)))
    return with_trials(motion, before, after)


def _fit(subject: Subject, settings: MotionSettings) -> Motion:
    if settings.method == "markerless":
        return match_views(subject)
    if settings.method == "beads":
        return track_beads(subject, settings)
    rotation_order = settings.rotation_order if settings.method == "general" else 0
    return fit_moments(subject, finest(subject.corrected), settings.translation_order, rotation_order)


def _matched_sharpness(subject: Subject, trials: Trials) -> float:
    """What shifts alone achieve. True beads do no worse, since they give the shifts too."""
    with suppress(UnsuitableError):
        return trials(match_views(subject).geometry).sharpness
    return 0.0
