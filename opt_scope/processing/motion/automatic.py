"""`auto`: a cheap test for motion, then the methods that fit, of which the sharpest is kept."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opt_scope.processing.corrections import Coarse
from opt_scope.processing.motion.anchoring import STILL_PX, distance_px
from opt_scope.processing.motion.beads import beads_stand_out, track_beads
from opt_scope.processing.motion.binned import binned_further
from opt_scope.processing.motion.markerless import match_views, unrest_px
from opt_scope.processing.motion.moments import fit_moments
from opt_scope.processing.motion.outcome import Motion, Subject, UnsuitableError
from opt_scope.processing.motion.settings import MotionSettings
from opt_scope.processing.motion.sharpness import Trials, with_trials

_STILL_DEG = 0.1
_TEST_PX = 48  # the cheap test bins the shorter side of a view to no less
_LEAST_GAIN = 1.005  # in sharpness, for a method to replace a simpler one


def find_motion(subject: Subject, settings: MotionSettings) -> Motion:
    coarse = binned_further(subject.corrected.coarse, min(subject.corrected.coarse.stack.shape[1:]) // _TEST_PX)
    (unrest, wobble), turning = unrest_px(subject, coarse), _turns(subject, coarse, settings)
    best = Motion("none", subject.geometry)
    if max(unrest, wobble) > STILL_PX or turning:
        candidates = _candidates(subject, settings, unrest > STILL_PX, turning)
        best = _sharpest(subject, [one for one in candidates if distance_px(one.geometry, subject) > STILL_PX])
    return replace(best, details=best.details | {"unrest_px": unrest, "wobble_px": wobble})


def _turns(subject: Subject, coarse: Coarse, settings: MotionSettings) -> bool:
    """Whether the specimen turns on its mount. If it is well centred, that shifts no view."""
    try:
        angles = fit_moments(subject, coarse, settings.translation_order, settings.rotation_order).geometry.angle_deg
    except UnsuitableError:
        return False
    turned = replace(subject.geometry, angle_deg=angles)
    return bool(distance_px(turned, subject) > STILL_PX and np.std(angles - subject.geometry.angle_deg) > _STILL_DEG)


def _candidates(subject: Subject, settings: MotionSettings, shifting: bool, turning: bool) -> Iterator[Motion]:
    """From the simplest on. Matching finds whatever "translation" would, and follows it more closely."""
    if shifting:
        with suppress(UnsuitableError):
            yield match_views(subject)
    if turning:
        with suppress(UnsuitableError):
            fit = fit_moments(subject, subject.corrected.coarse, settings.translation_order, settings.rotation_order)
            matched = match_views(replace(subject, geometry=fit.geometry))
            yield Motion("general", matched.geometry, details={"rotation_deg": fit.details["rotation_deg"]})
    if beads_stand_out(subject, settings):
        with suppress(UnsuitableError):
            yield track_beads(subject, settings)


def _sharpest(subject: Subject, candidates: list[Motion]) -> Motion:
    best = Motion("none", subject.geometry)
    if not candidates:
        return best
    trials = Trials(subject, candidates[0].geometry)
    before = leading = trials(subject.geometry)
    for candidate in candidates:
        after = trials(candidate.geometry)
        if after.sharpness > _LEAST_GAIN * leading.sharpness:
            best, leading = with_trials(candidate, before, after), after
    return replace(best, details=best.details | {"tried": [candidate.method for candidate in candidates]})
