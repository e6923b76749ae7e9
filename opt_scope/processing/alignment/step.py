"""The step that finds the centre of rotation. Where methods disagree, the volume that predicts the views decides."""

from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis, find_axis, reported
from opt_scope.processing.alignment.moments import fit_orbit
from opt_scope.processing.alignment.pairs import widest_gap
from opt_scope.processing.alignment.seam import match_seam
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality.examination import can_examine, quick_score

_CERTAIN_PX = 0.1
_APART_PX = 0.5  # in binned pixels. The residual cannot tell nearer axes apart
_COLUMNS = 128
_CLEARLY = 0.97  # of the residual


def find_centre_of_rotation(views: Projections, context: Context) -> Projections:
    if views.channel.geometry:
        return views
    known = next((axis for other in context.earlier if (axis := other.record(Axis)) and axis.found), None)
    angles_deg, method = views.geometry.angle_deg, context.settings.axis_of(views.channel.name)
    axis = find_axis(views.frames, angles_deg, method, coarse=views.coarse, earlier=known)
    testable = can_examine(views) and len(angles_deg) > 16 and presence(views.coarse.stack) == "moving"
    if testable and axis.method == "auto" and (axis.uncertainty_px > _CERTAIN_PX or widest_gap(angles_deg)[1] > 170):
        axis = _best(views, [axis, *_contenders(views, axis)])
    elif testable and axis.method not in ("auto", "given"):
        usual = find_axis(views.frames, angles_deg, coarse=views.coarse)
        if abs(usual.offset_px - axis.offset_px) > 1 and _best(views, [axis, usual]) is usual:
            middle = (views.measured_width - 1) / 2
            message = (
                f"The method '{axis.method}' put the axis at column {middle + axis.offset_px:.1f}, but the views agree "
                f"better about {middle + usual.offset_px:.1f}. It may have matched a tube's wall. Use --axis auto."
            )
            axis.tell("axis-disagrees", message, "warning")
    return views.with_records(axis, geometry=_steady(views, axis))


def _steady(views: Projections, axis: Axis) -> Geometry:
    return Geometry.about_axis(views.geometry.angle_deg, axis.offset_px, axis.roll_deg)


def _contenders(views: Projections, axis: Axis) -> list[Axis]:
    angles_deg, found = views.geometry.angle_deg, []
    if orbit := fit_orbit(views.coarse, angles_deg):
        found.append(orbit.estimate(axis.roll_deg, axis.roll_uncertainty_deg, (views.measured_width - 1) / 2))
    if 170 < widest_gap(angles_deg)[1] < 200 and (seam := match_seam(views.coarse, angles_deg)):
        found.append(replace(seam, roll_deg=axis.roll_deg, roll_uncertainty_deg=axis.roll_uncertainty_deg))
    return [reported("auto", one) for one in found if abs(one.offset_px) < views.measured_width / 2]


def _best(views: Projections, axes: list[Axis]) -> Axis:
    """The first, unless another clearly does better. An axis that was only assumed needs no such lead."""
    distinct = [
        axes[0],
        *(
            one
            for one in axes[1:]
            if abs(one.offset_px - axes[0].offset_px) > _APART_PX * views.coarse.factor or not axes[0].found
        ),
    ]
    if len(distinct) == 1:
        return axes[0]
    scores = np.array([quick_score(views, _steady(views, one), _COLUMNS) for one in distinct])
    scores[0] *= _CLEARLY if axes[0].found else 1.02
    return distinct[int(scores.argmin())]
