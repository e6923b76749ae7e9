"""`auto`: a cheap test for motion, then the methods that fit, of which the sharpest is kept."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from opt_scope.processing.motion.anchoring import distance_px
from opt_scope.processing.motion.beads import track_beads
from opt_scope.processing.motion.binned import binned_further
from opt_scope.processing.motion.markerless import match_views, unrest_px
from opt_scope.processing.motion.moments import fit_moments
from opt_scope.processing.motion.outcome import Motion, Subject, UnsuitableError
from opt_scope.processing.motion.settings import MotionSettings
from opt_scope.processing.motion.sharpness import Trials, with_trials

STILL_PX = 0.3  # RMS. Less motion does not show
_STILL_DEG = 0.1
_LEAST_GAIN = 1.003  # in sharpness, for a method to replace a simpler one


def find_motion(subject: Subject, settings: MotionSettings) -> Motion:
    coarse = binned_further(subject.corrected.coarse, min(subject.corrected.coarse.stack.shape[1:]) // 48)
    unrest = unrest_px(subject, coarse)
    turning = False
    with suppress(UnsuitableError):
        general = fit_moments(subject, coarse, settings.translation_order, settings.rotation_order).geometry
        turned = replace(subject.geometry, angle_deg=general.angle_deg)
        turning = (
            distance_px(turned, subject) > STILL_PX
            and (turned.angle_deg - subject.geometry.angle_deg).std() > _STILL_DEG
        )
    best = Motion("none", subject.geometry, details={"unrest_px": unrest})
    if unrest < STILL_PX and not turning:
        return best
    candidates = [
        one for one in _candidates(subject, settings, turning) if distance_px(one.geometry, subject) > STILL_PX
    ]
    if not candidates:
        return best
    trials = Trials(subject, candidates[0].geometry)
    before = leading = trials(subject.geometry)
    tried = {}
    for candidate in candidates:
        after = trials(candidate.geometry)
        tried[candidate.method] = after.sharpness / (before.sharpness or 1)
        if after.sharpness > _LEAST_GAIN * leading.sharpness:
            best, leading = with_trials(candidate, before, after), after
    return replace(best, details=best.details | {"unrest_px": unrest, "tried": tried})


def _candidates(subject: Subject, settings: MotionSettings, turning: bool) -> Iterator[Motion]:
    """From the simplest on. Matching finds whatever "translation" would, and follows it more closely."""
    with suppress(UnsuitableError):
        yield match_views(subject)
    if turning:
        with suppress(UnsuitableError):
            general = fit_moments(
                subject, subject.corrected.coarse, settings.translation_order, settings.rotation_order
            )
            matched = match_views(replace(subject, geometry=general.geometry))
            yield Motion("general", matched.geometry, details={"rotation_deg": general.details["rotation_deg"]})
    with suppress(UnsuitableError):
        yield track_beads(subject, settings)
