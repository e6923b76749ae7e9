"""Whether the views cover another arc than their angles say."""

from dataclasses import dataclass

import numpy as np

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.estimate import AxisEstimate
from opt_scope.processing.alignment.joint import joint_fit
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality.examination import quick_score
from opt_scope.processing.quality.turning import comes_full_circle, repeating_arc_deg

_USUAL_DEG = (180.0, 360.0)
_UNEVEN = 0.3  # of a step
_COLUMNS = 64
_CLEARLY = 0.75  # of the stated arc's residual


@dataclass(frozen=True, eq=False)
class Arc:
    stated_deg: float
    found_deg: float
    geometry: Geometry

    def is_far(self) -> bool:
        return abs(self.found_deg / self.stated_deg - 1) > 0.2

    def finding(self, applied: bool) -> Finding:
        outcome = "The angles that fit were used." if applied else "The slices are smeared."
        return Finding(
            "angles-contradicted",
            f"The views cover about {self.found_deg:.0f}°, not {self.stated_deg:.0f}°. {outcome} Give --range "
            f"{self.found_deg:.0f}, or check the rotation's steps per turn.",
        )


def other_arc(views: Projections) -> Arc | None:
    """Of the usual arcs, and the one after which the views repeat, one that predicts them clearly better."""
    angles_deg, coarse = views.channel.angles_deg, views.coarse
    steps = np.diff(angles_deg)
    # Uneven angles were measured. Views that were left out leave whole multiples of the step.
    per_view = steps / np.diff(views.numbers)
    if not per_view[0] or np.abs(per_view / per_view[0] - 1).max() > _UNEVEN:
        return None
    stated_deg = float(np.ptp(angles_deg) + np.median(np.abs(steps)))
    small = coarse.downsample(min(coarse.frames.shape[2] // (2 * _COLUMNS), coarse.frames.shape[1]))
    arcs: list[Arc] = []
    # The stated arc competes with an axis of its own too, since the fault may lie in the axis that was given.
    usual_deg = _USUAL_DEG[1:] if comes_full_circle(coarse.stack) else _USUAL_DEG
    for trial_deg in (stated_deg, *usual_deg, repeating_arc_deg(coarse.stack, angles_deg)):
        if trial_deg and all(abs(trial_deg / one.found_deg - 1) > 0.03 for one in arcs):
            trial = angles_deg[0] + (angles_deg - angles_deg[0]) * trial_deg / stated_deg
            axis = joint_fit(small, small, trial, None) or AxisEstimate(float(views.geometry.du_px.mean()), 0.0)
            arcs.append(Arc(stated_deg, trial_deg, Geometry.about_axis(trial, axis.offset_px, axis.roll_deg)))
    own, stated, *others = (
        quick_score(views, geometry, _COLUMNS) for geometry in (views.geometry, *(arc.geometry for arc in arcs))
    )
    return arcs[1 + int(np.argmin(others))] if others and min(others) < _CLEARLY * min(own, stated) else None
