"""The step that finds the angles of a motor that ran freely, and refines those that came from a clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, Change
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.arc import likely_step_deg, with_steadiest_speed, without_shear
from opt_scope.processing.alignment.automatic import steady_turn
from opt_scope.processing.fit.cross_validation import LEAST_GAIN, can_cross_validate, cross_validate
from opt_scope.processing.fit.model import levers_px
from opt_scope.processing.fit.models.arc import arc
from opt_scope.processing.fit.models.axis import axis
from opt_scope.processing.fit.models.roll import roll
from opt_scope.processing.fit.models.slip import slip
from opt_scope.processing.fit.models.timing import timing
from opt_scope.processing.fit.refine import LEVELS, refine
from opt_scope.processing.overhang import overhang
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record

_FEWEST_VIEWS = 32
_LEAST_ARC_DEG, _WIDEST_STEP_DEG = 200.0, 15.0  # the limits that the manual states
_UNCERTAIN_DEG = 0.3  # moves a point at the rim of 400 pixels by one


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
    enough = len(views.numbers) >= _FEWEST_VIEWS and can_cross_validate(views.coarse)
    if channel.angles_from == "clock":
        return _from_clock(views) if enough else views
    if not enough:
        return _not_found(views, f"That takes {_FEWEST_VIEWS} views or more.")
    stated_deg = channel.angles_deg - channel.angles_deg[0]
    slots = stated_deg / np.median(np.abs(np.diff(stated_deg)))
    arcs_deg = (_LEAST_ARC_DEG, max(_WIDEST_STEP_DEG * np.ptp(slots), 2 * _LEAST_ARC_DEG))
    step_deg, explained = likely_step_deg(views.coarse.stack, slots, arcs_deg)
    if explained < 0.5 or presence(views.coarse.stack) != "moving":
        return _not_found(views, "The specimen looks too alike from all sides, or is lost in noise.")
    fit = refine(views.coarse, steady_turn(views.coarse, step_deg * slots), views.progress(), [axis, arc, roll], [slip])
    angles_deg, shear_deg = _unsheared(views, fit.geometry)
    angles_deg -= angles_deg[0]
    uncertainty_px = math.hypot(fit.estimates[arc].uncertainty_px, fit.estimates[slip].uncertainty_px)
    arc_deg, steady_deg = float(np.ptp(angles_deg)) + step_deg, np.polyval(np.polyfit(slots, angles_deg, 1), slots)
    uncertainty_deg = math.hypot(_degrees(uncertainty_px, views), shear_deg)
    record = FoundAngles(arc_deg, uncertainty_deg, float(np.std(angles_deg - steady_deg)))
    record.tell(
        Code.ANGLES_FOUND,
        f"The angles were found from the views. They cover {arc_deg:.0f}°, and stray {record.change_deg:.1f}° from "
        "even steps.",
    )
    _tell_doubt(record, views, angles_deg)
    return _turned(views, angles_deg).with_records(record)


def _unsheared(views: Projections, poses: Geometry) -> tuple[np.ndarray, float]:
    """The angles, and the doubt that is left. Shadows and blur mislead the moments, and then those only raise doubt."""
    poses = replace(poses, angle_deg=with_steadiest_speed(poses.angle_deg))
    angles_deg = without_shear(views.coarse.stack, poses.angle_deg)
    before, after = (cross_validate(views, one) for one in (poses, replace(poses, angle_deg=angles_deg)))
    if after.mimicry() < LEAST_GAIN / 4 and not before.is_better_than(after):
        return angles_deg, 0.0
    return poses.angle_deg.copy(), float(np.std(angles_deg - poses.angle_deg))


def _tell_doubt(record: FoundAngles, views: Projections, angles_deg: np.ndarray) -> None:
    if overhang(views.coarse.stack).any():
        reason, remedy = "the specimen overhangs the frame", "Zoom out."
    elif not AngularCoverage(angles_deg).is_full_turn:
        reason, remedy = "the views cover less than a turn", "Let the motor run longer."
    elif record.uncertainty_deg > _UNCERTAIN_DEG:
        reason, remedy = (
            f"the views fix them to {record.uncertainty_deg:.1f}° only",
            "Use a stage that counts its steps.",
        )
    else:
        return
    record.tell(Code.ANGLES_UNCERTAIN, f"The angles that were found may be wrong: {reason}.", Action(remedy))


def _from_clock(views: Projections) -> Projections:
    """The clock's angles stay unless others predict the views better."""
    stated = steady_turn(views.coarse, views.channel.angles_deg)
    fit = refine(views.coarse, stated, views.progress(), [axis], [roll, timing], LEVELS[1:])
    if not fit.estimates[timing].matters:
        return views
    if not cross_validate(views, fit.geometry).is_better_than(cross_validate(views, stated)):
        return views
    angles_deg, change = fit.geometry.angle_deg, fit.estimates[timing]
    uncertainty_deg, change_deg = _degrees(change.uncertainty_px, views), _degrees(change.size_px, views)
    record = FoundAngles(float(np.ptp(angles_deg)), uncertainty_deg, change_deg)
    record.tell(Code.ANGLES_REFINED, f"The views corrected the clock's angles by {record.change_deg:.2f}° RMS.")
    return _turned(views, angles_deg).with_records(record)


def _degrees(distance_px: float, views: Projections) -> float:
    return math.degrees(distance_px / levers_px(views.converted.shape[1:])["turn"])


def _turned(views: Projections, angles_deg: np.ndarray) -> Projections:
    return replace(
        views,
        channel=replace(views.channel, angles_deg=angles_deg),
        geometry=Geometry.about_axis(angles_deg),
        stated_deg=views.for_all_views(angles_deg),
    )


def _not_found(views: Projections, why: str) -> Projections:
    statement = f"The angles cannot be found from these views. {why} One even turn was assumed."
    remedies = (Change(option, purpose="If you know the angles") for option in ("range", "angles"))
    return views.with_records(Record(findings=(Code.ANGLES_NOT_FOUND.finding(statement, *remedies),)))
