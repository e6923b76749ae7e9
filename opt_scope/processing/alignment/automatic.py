"""The method `auto`: the axis and its roll, refined from where opposed views mirror each other."""

import math
from dataclasses import replace

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.ends import beside_walls, under_shadows
from opt_scope.processing.alignment.estimate import AxisEstimate
from opt_scope.processing.alignment.mirror import DOUBTLESS_MATCH, Mirror, mirrors
from opt_scope.processing.binned import Binned
from opt_scope.processing.closure import comes_full_circle
from opt_scope.processing.fit.cross_validation import best_of, can_cross_validate
from opt_scope.processing.fit.model import NEGLIGIBLE_PX, Model, levers_px
from opt_scope.processing.fit.models.axis import axis
from opt_scope.processing.fit.models.roll import roll
from opt_scope.processing.fit.refine import LEVELS, Fit, reach_px, refine
from opt_scope.processing.fit.rule import stands_out
from opt_scope.processing.presence import presence

_FEW_VIEWS, _MANY_VIEWS = 64, 256  # budgets: for any scan, and for one whose few views leave doubt


def fit_axis(coarse: Binned, angles_deg: np.ndarray, known: AxisEstimate | None = None) -> AxisEstimate | None:
    """None if nothing shows it. `known` is the axis of another channel on the same camera."""
    coverage = AngularCoverage(angles_deg)
    views = coarse.select(few := coverage.thinned_in_pairs(_FEW_VIEWS))
    if presence(views.stack) == "nothing":
        return None
    lines = mirrors(views, angles_deg[few])
    fit = _from_best_start(views, angles_deg[few], lines)
    estimate = _with_likely_roll(views, fit, known)
    # If a turn does not close, the doubt comes from a motion or a wrong arc, and more views do not lessen it.
    is_open = coverage.is_full_turn and not comes_full_circle(coarse.stack[coverage.in_order()[[0, 1, -2, -1]]])
    if estimate.uncertainty_px > NEGLIGIBLE_PX and len(few) < len(angles_deg) and not is_open:
        many = coverage.thinned_in_pairs(_MANY_VIEWS)
        start, more = Geometry.about_axis(angles_deg[many], estimate.offset_px, estimate.roll_deg), coarse.select(many)
        estimate = _with_likely_roll(more, _refined(more, start, [axis, roll], LEVELS[-1:], most_steps=2), known)
    if not lines:
        estimate = replace(estimate, basis="the centre of mass")
    elif not coverage.is_full_turn:
        estimate = beside_walls(views, fit.geometry, replace(estimate, basis="views half a turn apart"))
    if not coverage.is_full_turn and all(line.match < DOUBTLESS_MATCH for line in lines):
        estimate = under_shadows(views, angles_deg[few], estimate)
    return estimate if abs(estimate.offset_px) < views.frames.shape[2] * views.factor / 2 else None


def steady_turn(coarse: Binned, angles_deg: np.ndarray) -> Geometry:
    """A start for the refiner: these angles, about the line that opposed views suggest."""
    line = max(mirrors(coarse, angles_deg), key=lambda line: line.match, default=None)
    return Geometry.about_axis(angles_deg, line.offset_px, line.roll_deg) if line else Geometry.about_axis(angles_deg)


def _from_best_start(views: Binned, angles_deg: np.ndarray, lines: list[Mirror]) -> Fit:
    """Without a full turn, the frame's middle is a start too. From there the broadest detail leads to the axis."""
    starts = [Geometry.about_axis(angles_deg, line.offset_px, line.roll_deg) for line in lines]
    if not (lines and AngularCoverage(angles_deg).is_full_turn):
        starts.append(_refined(views, Geometry.about_axis(angles_deg), [axis], (1, LEVELS[0])).geometry)
    fits: list[Fit] = []
    for start in starts:
        settled = (fit for fit in fits if fit.estimates[axis].uncertainty_px < NEGLIGIBLE_PX)
        if all(abs(start.du_px[0] - fit.geometry.du_px[0]) > reach_px(views) for fit in settled):
            fits.append(_refined(views, start, [axis, roll], LEVELS[1:]))
    fits.sort(key=lambda fit: fit.estimates[axis].uncertainty_px)
    if np.ptp([fit.geometry.du_px[0] for fit in fits]) > reach_px(views) and can_cross_validate(views):
        return fits[best_of(views, [fit.geometry for fit in fits], closely=True)]
    return fits[0]


def _with_likely_roll(views: Binned, fit: Fit, known: AxisEstimate | None) -> AxisEstimate:
    """The roll is zero, or that of a channel which shows it better, unless the views stand out from that."""
    lever_px = levers_px(views.frames.shape[1:])["roll"] * views.factor
    roll_deg, error_deg = float(fit.geometry.roll_deg[0]), math.degrees(fit.estimates[roll].uncertainty_px / lever_px)
    likely = known if known and known.roll_uncertainty_deg < error_deg / 2 else AxisEstimate(0, 0, 0.0, error_deg)
    level = replace(fit.geometry, roll_deg=np.full(len(fit.geometry), likely.roll_deg))
    is_shown = stands_out(roll_deg - likely.roll_deg, error_deg**2)
    # Shadows make the rows disagree about any roll. One that is large enough still predicts the views better.
    if not is_shown and abs(math.radians(roll_deg - likely.roll_deg)) * lever_px > reach_px(views) / 2:
        is_shown = can_cross_validate(views) and bool(best_of(views, [level, fit.geometry], closely=True))
    if roll_deg != likely.roll_deg and not is_shown:
        roll_deg, error_deg = likely.roll_deg, likely.roll_uncertainty_deg
        fit = _refined(views, level, [axis], LEVELS[-1:], most_steps=2)
    offset_px = float(fit.geometry.du_px[0] - fit.geometry.dv_px[0] * math.tan(math.radians(roll_deg)))
    return AxisEstimate(offset_px, fit.estimates[axis].uncertainty_px, roll_deg, error_deg, "opposed views")


def _refined(views: Binned, start: Geometry, models: list[Model], levels: tuple[int, ...], most_steps: int = 4) -> Fit:
    return refine(views, start, np.zeros(len(start)), models, (), levels, most_steps)
