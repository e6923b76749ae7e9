"""`auto`: of the methods that fit, the one whose volume best predicts the views."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.arc import Arc, other_arc
from opt_scope.processing.alignment.axis import is_axis_given
from opt_scope.processing.motion.anchoring import STILL_PX, axis_offset_px, distance_px
from opt_scope.processing.motion.beads import beads_stand_out, track_beads
from opt_scope.processing.motion.markerless import apparent_motion_px, match_views
from opt_scope.processing.motion.moments import fit_moments
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality.errors import GOOD, Errors, errors_of
from opt_scope.processing.quality.examination import Examination, examine
from opt_scope.processing.quality.turning import comes_full_circle
from opt_scope.processing.settings import MotionSettings

_TEST_PX = 48  # the quick test bins the shorter side of a view to no less
_SUSPECT = 0.08  # an estimated error from which motion is looked for
_CLEARLY = 0.97  # of the residual, for a method to replace a simpler one
_OTHER_ARC = 0.1  # of the stated one


def find_motion(views: Projections, settings: MotionSettings) -> Motion:
    still = examine(views)
    shift_px = apparent_motion_px(views, views.coarse.downsample(min(views.coarse.stack.shape[1:]) // _TEST_PX))
    best = Motion("none", views.geometry, examination=still, unrest_px=shift_px)
    if shift_px < STILL_PX and errors_of(still).bound() < _SUSPECT and not _closes_early(views):
        return best
    tried, leads = [], [still]
    for candidate in _candidates(views, settings, lambda: errors_of(leads[-1]).bound()):
        if distance_px(candidate.geometry, views) > STILL_PX / 2:
            tried.append(candidate.method)
            examination = examine(views, candidate.geometry)
            # Any angles explain a ruined scan a little better than others. Only those that mend it replace the stated.
            mends = not _changes_arc(candidate) or _is_sound(errors_of(examination))
            if mends and examination.score() < _CLEARLY * leads[-1].score():
                best = replace(candidate, examination=examination)
                leads.append(examination)
    if best.method != "none" and not _changes_arc(best):
        best = _unless_only_the_axis(best, views, still)
    assert best.examination
    return replace(best, tried=tried, unrest_px=shift_px, residual_gain=still.score() / (best.examination.score() or 1))


def _unless_only_the_axis(motion: Motion, views: Projections, still: Examination) -> Motion:
    """Every method also moves the axis. If a steady turn about that one does as well, the specimen did not move."""
    assert motion.examination
    offset_px, roll_deg = axis_offset_px(motion.geometry, views), float(motion.geometry.roll_deg.mean())
    steady = examine(views, Geometry.about_axis(views.geometry.angle_deg, offset_px, roll_deg))
    if motion.examination.score() < _CLEARLY * steady.score():
        return motion
    kept = still if is_axis_given(views) or steady.score() > _CLEARLY * still.score() else steady
    return Motion("none", kept.geometry, examination=kept)


def _closes_early(views: Projections) -> bool:
    """Whether the last view leads on to the first, although the angles cover much less than a turn."""
    return bool(np.ptp(views.geometry.angle_deg) < 270) and comes_full_circle(views.coarse.stack)


def _changes_arc(motion: Motion) -> bool:
    return any(finding.code == "angles-contradicted" for finding in motion.findings)


def _is_sound(errors: Errors) -> bool:
    return errors.unexplained < 0.1 and errors.pose < 0.5


def _candidates(views: Projections, settings: MotionSettings, error: Callable[[], float]) -> Iterator[Motion]:
    """From the simplest on, while the best so far has an `error`. Matching finds whatever "translation" would."""
    with suppress(UnsuitableError):
        yield match_views(views)
    with suppress(UnsuitableError):
        fit = fit_moments(views, views.coarse, settings.translation_order, settings.rotation_order)
        yield (general := _with_arc(replace(fit, method="general"), views))
        if error() > _SUSPECT and np.std(fit.geometry.angle_deg - views.geometry.angle_deg) > 0.1:
            yield replace(general, geometry=match_views(replace(views, geometry=fit.geometry)).geometry)
    if error() > _SUSPECT and beads_stand_out(views, settings):
        with suppress(UnsuitableError):
            yield track_beads(views, settings)
    if (error() > GOOD or _closes_early(views)) and (arc := other_arc(views)):
        turned = replace(views, geometry=arc.geometry)
        yield Motion("none", arc.geometry, findings=(arc.finding(applied=True),))
        with suppress(UnsuitableError):
            fit = fit_moments(turned, views.coarse, settings.translation_order, settings.rotation_order)
            yield _with_arc(replace(fit, method="general"), views)


def _with_arc(motion: Motion, views: Projections) -> Motion:
    """A specimen that seems to turn far on its mount was more likely scanned over another arc."""
    stated, found = (one.angle_deg for one in (views.geometry, motion.geometry))
    stated_deg = float(np.ptp(stated) * len(stated) / (len(stated) - 1))
    ratio = float(np.polyfit(stated, found, 1)[0])
    arc = Arc(stated_deg, stated_deg * ratio, motion.geometry)
    return replace(motion, findings=(arc.finding(applied=True),) * (abs(ratio - 1) > _OTHER_ARC))
