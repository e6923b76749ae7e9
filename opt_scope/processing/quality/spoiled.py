"""Views that their fellows contradict: a bubble, a torn frame, a passing shadow."""

import numpy as np

from opt_scope.findings import spans
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality.errors import errors_of
from opt_scope.processing.quality.examination import Examination, can_examine, examine, retest
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.record import Record

_OUTLYING = 3.0  # times the usual residual
_NOTABLE = 0.015  # of a view's detail. A smaller excess does less harm than a missing view
_MOST = 0.45  # of the views
_MANY = 0.25
_ROUNDS = 2


def leave_out_spoiled(views: Projections, context: Context) -> Projections:
    """They go only if the rest then agree clearly better, and still look from all directions."""
    if not (context.settings.corrections.spoiled_views and can_examine(views)):
        return views
    examination, before = examine(views), views
    views = views.with_records(examination)
    for _ in range(_ROUNDS):
        spoiled = _spoiled(views, examination.fits[0].residual)
        if not spoiled.any() or len(views.numbers) - spoiled.sum() < (1 - _MOST) * len(before.numbers):
            break
        rest = views.without(spoiled)
        if not can_examine(rest):
            break
        again = examine(rest)
        if _harm(rest, again) > 0.85 * _harm(views, examination):
            break
        views, examination = rest.with_records(again), again
    if len(left_out := np.setdiff1d(before.numbers, views.numbers)):
        record = Record()
        message = (
            f"Views {spans(left_out)} disagree with the rest, and were left out. Look at them for a bubble, dirt, "
            "stray light or a damaged frame."
        )
        record.tell("spoiled-views", message, "warning")
        if len(left_out) > _MANY * len(before.numbers):
            message = "So many views were spoiled that the rest cannot check each other well. Look at the volume."
            record.tell("many-spoiled", message, "warning")
        return views.with_records(record)
    return views


def _harm(views: Projections, examination: Examination) -> float:
    errors, coarse = errors_of(examination), views.coarse
    streaks = Spectrum(coarse.frames, slice(0, coarse.frames.shape[1])).streak_error(views.geometry.angle_deg)
    return float(np.linalg.norm([errors.unexplained, errors.pose / 3, streaks]))


def _spoiled(views: Projections, residual: np.ndarray) -> np.ndarray:
    """A spoiled view also spoils the prediction of its opposite. So the suspects are predicted again, without any."""
    limit = max(_OUTLYING * np.quantile(residual, 0.3), np.quantile(residual, 0.3) + _NOTABLE)
    suspects = np.flatnonzero(residual > max(limit, 0.02 * np.quantile(residual, 0.99)))
    spoiled = np.zeros(len(residual), bool)
    if not 0 < len(suspects) <= len(residual) - 8:
        return spoiled
    again = retest(views, suspects).plain
    turns = (views.geometry.angle_deg[suspects] - views.geometry.angle_deg[suspects, None]) % 360 - 180
    opposite = np.abs(turns).argmin(axis=1)
    facing = np.abs(turns).min(axis=1) < 1.5 * 360 / len(residual)
    # Of two that face each other, the better one stays, so that their direction is not lost.
    spoiled[suspects] = np.where(facing, again > again[opposite], again > limit)
    return spoiled
