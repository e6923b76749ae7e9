"""Views that the others contradict: a bubble, a torn frame, a passing shadow."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, spans
from opt_scope.processing.alignment.step import find_centre_of_rotation
from opt_scope.processing.fit.cross_validation import (
    FEWEST_VIEWS,
    CrossValidation,
    can_cross_validate,
    cross_validate,
    residuals,
    scales,
)
from opt_scope.processing.fit.inconsistency import GOOD, inconsistency, unexplained_by_view
from opt_scope.processing.fit.prediction import Residuals
from opt_scope.processing.fit.rule import is_gain, outliers
from opt_scope.processing.overhang import overhang
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.record import Record


@dataclass(eq=False)
class Spoiled(Record):
    numbers: np.ndarray  # of the views that were left out, among those of the input


def leave_out_plainly_spoiled(views: Projections, context: Context) -> Projections:
    """These would mislead the fit of the axis and of motion. Views that may only have moved wait for that fit."""
    rest = _without_spoiled(views, context, may_have_moved=True)
    return find_centre_of_rotation(rest, context) if len(rest.numbers) < len(views.numbers) else rest


def leave_out_spoiled(views: Projections, context: Context) -> Projections:
    """Gross faults hide the lesser ones, so what is left is looked at again."""
    rest = _without_spoiled(views, context, may_have_moved=False)
    return _without_spoiled(rest, context, may_have_moved=False) if len(rest.numbers) < len(views.numbers) else rest


def _without_spoiled(views: Projections, context: Context, may_have_moved: bool) -> Projections:
    """They go only if that lowers the estimated error, in which the gap that they leave counts too."""
    if not (context.settings.corrections.spoiled_views and can_cross_validate(views.coarse)):
        return views
    views = views.with_records(validation := cross_validate(views))
    spoiled, earlier = _spoiled(views, validation, may_have_moved), views.record(Spoiled)
    left_out = np.union1d(views.numbers[spoiled], earlier.numbers if earlier else []).astype(int)
    if not spoiled.any() or np.sum(~spoiled) < max(len(left_out), FEWEST_VIEWS):
        return views
    again = cross_validate(rest := views.without(spoiled))
    # Leaving out the worst views always lowers the mean residual. So the others must not suffer from it.
    suffer = is_gain(again.scales[0].by_view(), validation.scales[0].by_view()[~spoiled])
    if suffer or _harm(rest, again) >= _harm(views, validation):
        return views
    record = Spoiled(left_out)
    statement = f"These views disagree with the rest, and were left out: {spans(left_out)}."
    remedy = Action("Look at them. It may be a bubble, a flash, a damaged frame or a change in the specimen.")
    record.tell(Code.SPOILED_VIEWS, statement, remedy)
    if len(left_out) > len(views.stated_deg) / 4:
        record.tell(Code.MANY_SPOILED, "So many views were spoiled that the rest cannot check each other well.")
    return rest.with_records(again, record)


def _harm(views: Projections, validation: CrossValidation) -> float:
    streaks = Spectrum(views.coarse.frames).streak_errors(views.geometry.angle_deg)
    return math.hypot(inconsistency(validation).error, *streaks)


def _spoiled(views: Projections, validation: CrossValidation, may_have_moved: bool) -> np.ndarray:
    """A spoiled view also spoils the prediction of its opposite. So the suspects are predicted again, without any."""
    found, coverage = validation.scales[0], AngularCoverage(views.geometry.angle_deg)
    suspected = outliers(found.residual) & (unexplained_by_view(validation, found) > GOOD**2)
    if overhang(views.coarse.stack).all():  # what lies beside the frame spoils whole runs of predictions
        suspected &= _is_lone(found)
    elif may_have_moved or not coverage.is_full_turn:  # on half a turn, a few views are all that shows a motion
        is_local = outliers(found.residual / (found.typical + 1e-30))  # a motion changes the whole picture
        suspected &= _is_lone(found) | is_local
    suspects, sound = np.sort(found.views[suspected]), found.views[~suspected]
    spoiled = np.zeros(len(found.views), bool)
    if not len(suspects) or len(sound) < FEWEST_VIEWS:
        return spoiled
    # Broad detail needs no close neighbours. Some sound views are left out too, to compare with.
    binned = scales(views.coarse, views.geometry)[0]
    binned = binned.downsample(min(2, binned.frames.shape[2] // 24))
    tested = np.append(suspects, sound[2::5])
    again = residuals(binned, views.geometry, [(np.setdiff1d(sound, tested), tested)], views.mode == "linear")
    misfit = np.zeros(len(spoiled))
    misfit[again.views] = again.plain
    spoiled[suspects] = outliers(misfit[suspects], among=misfit[sound[2::5]])
    # Of two that face each other, the better one stays, so that their direction is not lost.
    opposite = coverage.opposites()
    return spoiled & ~((opposite >= 0) & spoiled[opposite] & (misfit < misfit[opposite]))


def _is_lone(found: Residuals) -> np.ndarray:
    """Most of a lone view's residual is its own, and not shared with its neighbours."""
    is_lone = found.residual > 2 * ndimage.median_filter(found.residual, 5, mode="nearest")
    is_lone[[0, 1, -2, -1]] = False  # the two ends of the arc are the first to show a wrong arc or a drift
    return is_lone
