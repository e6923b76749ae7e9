"""`auto`: richer and richer models of the motion, each of which is kept only if it predicts the views better."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, Change
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.arc import likely_step_deg
from opt_scope.processing.alignment.automatic import steady_turn
from opt_scope.processing.closure import closes_early
from opt_scope.processing.fit.cross_validation import LEAST_GAIN, best_of, cross_validate
from opt_scope.processing.fit.inconsistency import GOOD, inconsistency, may_hide_motion
from opt_scope.processing.fit.model import NEGLIGIBLE_PX
from opt_scope.processing.fit.models.arc import arc
from opt_scope.processing.fit.models.shifts import shifts
from opt_scope.processing.motion.anchoring import axis_offset_px
from opt_scope.processing.motion.beads import beads_stand_out, track_beads
from opt_scope.processing.motion.models import MODELS, apparent_px, fit_models, models_up_to
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.projections import Projections
from opt_scope.processing.settings import MotionSettings
from opt_scope.processing.turning import is_out_of_order

_OTHER_ARC = 0.1  # of the stated one. No specimen slips so far on its mount
_ARCS_DEG = (90.0, 1080.0)  # among which another arc is looked for


def find_motion(views: Projections, settings: MotionSettings) -> Motion:
    still = Motion("none", views.geometry, validation=cross_validate(views))
    if _error(still) > GOOD and is_out_of_order(views.coarse.stack, views.geometry.angle_deg):
        return still
    if closes_early(views.coarse.stack, views.geometry.angle_deg):
        best = _with_models(views, _over_another_arc(views, still))
    elif _is_wrong_throughout(best := _with_models(views, still)):
        best = _over_another_arc(views, best)
    if _is_displaced(best) and beads_stand_out(views, settings):
        with suppress(UnsuitableError):
            best = _with_beads(views, track_beads(views, settings), best)
    stated_deg, found_deg = arcs_deg(views, best.geometry)
    if abs(found_deg / stated_deg - 1) < _OTHER_ARC:
        return best
    # Any angles explain a ruined scan a little better than others. So these must explain most of the residual.
    if not _explains_most(best, still):
        return still
    if found_deg < min(_ARCS_DEG[0], stated_deg / 2):  # so short an arc cannot be measured
        statement = f"The specimen turns far less than the stated {stated_deg:.0f}°."
        remedy = Action("Check the rotation stage, its coupling and its steps per turn, and scan again.")
        return replace(still, findings=(Code.NOT_TURNING.finding(statement, remedy),))
    return _with_arc_told(best, stated_deg, round(found_deg))


def arcs_deg(views: Projections, fitted: Geometry) -> tuple[float, float]:
    """The arc that the views were stated to cover, and the one that they cover with the `fitted` poses."""
    stated_deg = _stated_arc_deg(views)
    return stated_deg, stated_deg * float(np.polyfit(views.geometry.angle_deg, fitted.angle_deg, 1)[0])


def _with_models(views: Projections, best: Motion) -> Motion:
    """A method is fitted only if a quick look shows it, and no richer one that matters more."""
    sizes_px = _apparent_px(views, best)
    for number, method in enumerate(MODELS):
        own_px, *richer_px = list(sizes_px.values())[number:]
        if own_px <= max(richer_px, default=0):
            continue
        candidate = fit_models(views, best.geometry, models_up_to(method))
        best = best if candidate.method == "none" else _better(views, candidate, best)
        if richer_px and best.geometry is candidate.geometry:
            sizes_px = _apparent_px(views, best)
    return best


def _apparent_px(views: Projections, motion: Motion) -> dict[str, float]:
    """Without opposed views, a slow motion hardly shows in the residual."""
    assert motion.validation
    if may_hide_motion(motion.validation) or not AngularCoverage(motion.geometry.angle_deg).is_full_turn:
        return apparent_px(views, motion.geometry)
    return dict.fromkeys(MODELS, 0.0)


def _better(views: Projections, candidate: Motion, best: Motion) -> Motion:
    assert best.validation
    validation = cross_validate(views, candidate.geometry)
    return replace(candidate, validation=validation) if validation.is_better_than(best.validation) else best


def _is_wrong_throughout(motion: Motion) -> bool:
    """As with a wrong arc, and not with a few spoiled views or a tipped axis."""
    assert motion.validation
    whole = motion.validation.scales[0]
    is_even = np.median(whole.residual) > whole.residual.mean() / 2
    return bool(_error(motion) > GOOD and is_even and whole.displaced[3] < whole.displaced[:3].sum())


def _is_displaced(motion: Motion) -> bool:
    assert motion.validation
    shares = (one.displaced.sum() / np.mean(one.residual - one.noise) for one in motion.validation.scales)
    return _error(motion) > GOOD / 2 and max(shares) > LEAST_GAIN


def _error(motion: Motion) -> float:
    assert motion.validation
    return inconsistency(motion.validation).error


def _with_beads(views: Projections, tracked: Motion, best: Motion) -> Motion:
    """Spots in the specimen can pass for beads, and they would also mend a wrong axis. So they must do much more."""
    tracked = _better(views, tracked, best)
    if tracked is best or not _explains_most(tracked, best):
        return best
    offset_px, roll_deg = axis_offset_px(tracked.geometry, views), float(tracked.geometry.roll_deg.mean())
    steady = Geometry.about_axis(views.geometry.angle_deg, offset_px, roll_deg)
    return (
        tracked if _explains_most(tracked, Motion("none", steady, validation=cross_validate(views, steady))) else best
    )


def _explains_most(motion: Motion, other: Motion) -> bool:
    assert motion.validation
    assert other.validation
    return motion.validation.explains_most_of(other.validation)


def _over_another_arc(views: Projections, best: Motion) -> Motion:
    """The refiner cannot reach an arc that is far from the stated one. So it starts again, at the likeliest."""
    first_deg, stated_deg = views.geometry.angle_deg[0], _stated_arc_deg(views)
    turned_deg = views.geometry.angle_deg - first_deg
    likeliest = likely_step_deg(views.coarse.stack, turned_deg, _ARCS_DEG)[0]
    ratios = [one for one in (likeliest, 180 / stated_deg, 360 / stated_deg) if abs(one - 1) > _OTHER_ARC / 2]
    # The stated arc competes about an axis of its own too, since the fault may lie in an axis that was given.
    starts = [steady_turn(views.coarse, first_deg + ratio * turned_deg) for ratio in (1, *ratios)]
    if not (number := best_of(views.coarse, starts, views.mode == "linear", margin=math.sqrt(2))):
        return best
    return _better(views, fit_models(views, starts[number], [shifts, arc]), best)


def _stated_arc_deg(views: Projections) -> float:
    return float(np.ptp(views.stated_deg) + np.median(np.abs(np.diff(views.stated_deg))))


def _with_arc_told(motion: Motion, stated_deg: float, found_deg: int) -> Motion:
    finding = Code.ANGLES_CONTRADICTED.finding(
        f"The views cover about {found_deg}°, not {stated_deg:.0f}°. The angles that fit were used.",
        Change("range", found_deg, "If you know that to be so", mends=True),
        Action("If the bench turned by the wrong amount, check the rotation's steps per turn."),
    )
    is_steady = math.hypot(motion.geometry.du_px.std(), motion.geometry.dv_px.std()) < NEGLIGIBLE_PX
    return replace(motion, method="none" if is_steady else "general", findings=(finding,))
