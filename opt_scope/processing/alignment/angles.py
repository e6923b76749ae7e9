"""The step that finds the angles of a motor that ran freely, and refines those that came from a clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import find_axis
from opt_scope.processing.alignment.consistent_angles import Angles, Moments
from opt_scope.processing.alignment.repeats import repeats
from opt_scope.processing.overhang import overhang
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality.examination import can_examine, examine, quick_score
from opt_scope.processing.record import Record

_FEWEST_VIEWS, _MOST_VIEWS = 32, 900
_WANDER = 0.015  # by which a free motor's speed changes in 10°
_STRAY = 0.04  # by which that speed lies off its mean
_IDEAL_OPTICS = 0.08  # the most that blur and shadows may explain of the detail
_CLOCK_ERROR_DEG = 0.3
_UNCERTAIN_DEG = 0.3
_EXPLAINED = 0.5
_CLEARLY, _HARDLY_WORSE = 0.98, 1.03  # of the residual


@dataclass(eq=False)
class FoundAngles(Record):
    section = "angles"

    arc_deg: float
    uncertainty_deg: float
    change_deg: float  # RMS, from even steps or from the clock's angles


def find_angles(views: Projections, context: Context) -> Projections:
    channel = views.channel
    if channel.angles_from == "stage" or channel.geometry:
        return views
    some = np.argsort(np.abs(channel.angles_deg), kind="stable")[:: math.ceil(len(views.numbers) / _MOST_VIEWS)]
    enough = len(some) >= _FEWEST_VIEWS and can_examine(views)
    if channel.angles_from == "clock":
        return _refined(views, some) if enough and len(some) == len(views.numbers) else views
    if not enough:
        return _not_found(views, f"That takes {_FEWEST_VIEWS} views or more.")
    slots = np.abs(channel.angles_deg - channel.angles_deg[some[0]])
    slots /= np.median(np.diff(slots[some]))
    moments = Moments(views.coarse.stack[some])
    steady = (step_deg := moments.steady_step_deg(slots[some])) * slots
    found = _best_of(views, some, moments, *_by_repeats(views, some, slots[some], step_deg))
    if found.explained < _EXPLAINED or found.uncertainty_deg > 5 * _UNCERTAIN_DEG:
        return _not_found(views, "The specimen looks too alike from all sides, or is too dim.")
    angles_deg = steady + np.interp(slots, slots[some], found.angles_deg - steady[some])
    angles_deg = (angles_deg - angles_deg[0]) * np.sign(channel.angles_deg[some[-1]] - channel.angles_deg[some[0]])
    arc_deg, wander_deg = (
        float(np.ptp(angles_deg)) + step_deg,
        np.std(angles_deg - np.polyval(np.polyfit(slots, angles_deg, 1), slots)),
    )
    record = FoundAngles(arc_deg, found.uncertainty_deg, float(wander_deg))
    message = (
        f"The angles were found from the views. They cover {arc_deg:.0f}°, and stray {wander_deg:.1f}° from even steps."
    )
    record.tell("angles-found", message)
    if doubt := _doubt(views, found, arc_deg):
        record.tell("angles-uncertain", f"The angles that were found may be wrong: {doubt}", "warning")
    return _turned(views, angles_deg).with_records(record)


def _by_repeats(
    views: Projections, some: np.ndarray, slots: np.ndarray, step_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothest angles at which the views repeat as they do, and the inverse of their covariance."""
    speeds = np.diff(np.eye(len(some)), axis=0) / np.maximum(np.diff(slots), 0.1)[:, None] / step_deg
    bends = np.diff(speeds, axis=0) / (_WANDER * np.sqrt(step_deg / 10))
    strays = (speeds - speeds.mean(axis=0)) / (_STRAY * np.sqrt(60 / step_deg))
    smooth, coarse = (
        bends.T @ bends + strays.T @ strays + 1e-6 * np.eye(len(some)),
        views.coarse.with_data(views.coarse.stack[some]),
    )
    angles_deg = steady_deg = step_deg * slots
    for _ in range(2):
        rows, sides = repeats(coarse, angles_deg)
        # A specimen with a plane of symmetry also matches at wrong angles, so outliers count for less and less.
        for tolerance_deg in (3.0, 1.5, 0.7, 0.4, 0.4):
            misses_deg = (rows @ angles_deg - sides) / (np.abs(rows).sum(axis=1) / 2)
            trust = 1 / (1 + (misses_deg / tolerance_deg) ** 2) ** 2
            prior = smooth + rows.T @ (rows * trust[:, None])
            angles_deg = steady_deg + np.linalg.solve(prior, rows.T @ (trust * (sides - rows @ steady_deg)))
    return angles_deg, prior


def _best_of(
    views: Projections, some: np.ndarray, moments: Moments, start_deg: np.ndarray, prior: np.ndarray
) -> Angles:
    """Repeats miss a wander that comes back every half turn. Moments show it, unless real optics mislead them."""
    refined = moments.refined(start_deg, prior)
    tested = views.without(~np.isin(np.arange(len(views.numbers)), some))
    poses = [_posed(tested, one[np.argsort(some)]) for one in (start_deg, refined.angles_deg)]
    before, after = (examine(tested, one) for one in poses)
    if after.score() < _HARDLY_WORSE * before.score() and max(before.optics(), after.optics()) < _IDEAL_OPTICS**2:
        return refined
    # The doubt then rests on how motors are taken to wander, so it gets a margin.
    covariance = 2.5**2 * np.linalg.inv(prior + np.mean(np.diag(prior)) / len(prior))
    return replace(refined, angles_deg=start_deg, uncertainty_deg=float(np.sqrt(np.mean(np.diag(covariance)))))


def _posed(views: Projections, angles_deg: np.ndarray) -> Geometry:
    axis = find_axis(views.coarse.frames, angles_deg)
    offset_px = axis.offset_px * views.coarse.factor + views.coarse.middle_shift_px[1]
    return Geometry.about_axis(angles_deg, offset_px, axis.roll_deg)


def _doubt(views: Projections, found: Angles, arc_deg: float) -> str:
    if overhang(views.coarse.stack).any():
        return "the specimen overhangs the frame. Zoom out, or give the angles with --angles."
    if arc_deg < 350:
        return "the views cover less than a turn. Let the motor run longer."
    if found.uncertainty_deg > _UNCERTAIN_DEG:
        return f"the views fix them to {found.uncertainty_deg:.1f}° only. A stage that counts its steps does better."
    return ""


def _refined(views: Projections, order: np.ndarray) -> Projections:
    """The clock's angles stay unless others predict the views better."""
    stated_deg = views.channel.angles_deg
    found = Moments(views.coarse.stack[order]).refined(stated_deg[order], np.eye(len(order)) / _CLOCK_ERROR_DEG**2)
    angles_deg = found.angles_deg[np.argsort(order)]
    change_deg = float(np.std(angles_deg - stated_deg))
    if change_deg > 2 * found.uncertainty_deg:
        before, after = (quick_score(views, _posed(views, one), 128) for one in (stated_deg, angles_deg))
        if after < _CLEARLY * before:
            record = FoundAngles(float(np.ptp(angles_deg)), found.uncertainty_deg, change_deg)
            record.tell("angles-refined", f"The views corrected the clock's angles by {change_deg:.2f}° RMS.")
            return _turned(views, angles_deg).with_records(record)
    return views


def _turned(views: Projections, angles_deg: np.ndarray) -> Projections:
    return replace(
        views,
        channel=replace(views.channel, angles_deg=angles_deg),
        geometry=Geometry.about_axis(angles_deg),
        stated_deg=views.for_all_views(angles_deg),
    )


def _not_found(views: Projections, why: str) -> Projections:
    record = Record()
    message = f"The angles cannot be found from these views. {why} One even turn was assumed: give --range or --angles."
    record.tell("angles-not-found", message, "warning")
    return views.with_records(record)
