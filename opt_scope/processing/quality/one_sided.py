"""The error from views that a full turn has lost, where their opposites must stand in for them.

Through a real lens and under shadows, a view shows the near side better. Only opposed views together show both.
"""

import math

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.processing.alignment.pairs import opposed_pairs
from opt_scope.processing.detail import detail_of, noise_gain, noise_variance
from opt_scope.processing.projections import Projections

_PAIRS = 8  # a budget


def one_sided_error(views: Projections) -> float:
    """As a share of the volume's detail. It is zero for a scan in which the stage made less than a turn."""
    all_deg, angles_deg = views.all_poses(views.geometry).angle_deg, views.geometry.angle_deg
    if not AngularCoverage(np.linspace(all_deg.min(), all_deg.max(), len(all_deg))).is_full_turn:
        return 0.0
    alone = np.mean(AngularCoverage(angles_deg).opposites() < 0)
    if not alone:
        return 0.0
    # Directions with one view, over those with two. The fewer pairs are left, the less they vouch for the rest.
    odds = 2 * alone / max(1 - alone, 1 / len(angles_deg))
    return math.sqrt(min(odds * _difference_of_opposed(views), 1))


def _difference_of_opposed(views: Projections) -> float:
    """The energy by which a view's detail differs from its pair's mean, beyond noise, as a share of that mean's."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    columns = stack.shape[2] - 2 * round(abs(float(poses.du_px.mean())))
    pairs = opposed_pairs(poses.angle_deg, _PAIRS)
    if not pairs or columns < stack.shape[2] / 2:  # about an offset axis, opposed views show different parts
        return 1.0
    fronts = detail_of(np.array([pair.front.about_axis(stack, poses, columns) for pair in pairs]))
    backs = detail_of(np.array([pair.back.about_axis(stack, poses, columns)[:, ::-1] for pair in pairs]))
    noise = 2 * noise_variance(stack[[pair.front.views[0] for pair in pairs]]).mean() * noise_gain(*fronts.shape[1:])
    difference, total = (max(float(np.mean(one**2) - noise), 0) for one in (fronts - backs, fronts + backs))
    return min(difference / total, 1.0) if total else 1.0
