"""The error that shows where the two ends of a scan meet.

A volume absorbs a slow motion and still predicts the views, if none are opposed or if shadows make those unlike. But
the last view of a turn must lead on to the first, and that of a half turn to the first one's mirror image.
"""

import math

import numpy as np
from scipy import ndimage
from skimage.util import view_as_blocks

from opt_scope.coverage import AngularCoverage
from opt_scope.processing.alignment.pairs import Blend, across_gap, opposed_pairs
from opt_scope.processing.binned import FEWEST_ROWS
from opt_scope.processing.detail import detail_of
from opt_scope.processing.fit.cross_validation import LEAST_GAIN
from opt_scope.processing.fit.inconsistency import as_hidden
from opt_scope.processing.fit.prediction import BLOCK
from opt_scope.processing.projections import Projections

# The volume's error, as multiples of the ends' mismatch: of any, of a shift across the axis, and of one along it. A
# shift leaves each end wrong by half, unless it is the trace of a tip. The other two were set on simulated scans.
_ON_HALF_TURN = np.array([0.25, 0.5, 2.0])
# On a full turn only a steady drift can hide, and its RMS is that of a ramp.
_ON_FULL_TURN = np.array([0.25, 0.5, 0.5]) / math.sqrt(3)


def seam_error(views: Projections) -> float:
    """As a share of the volume's detail. It is zero for an arc whose ends do not meet."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    angles_deg, coverage = poses.angle_deg, AngularCoverage(poses.angle_deg)
    columns = stack.shape[2] - 2 * round(abs(float(poses.du_px.mean())))
    if views.rebinning and views.rebinning.rays.mixes_views and not coverage.is_full_turn:
        columns = min(columns, BLOCK + columns % 2)  # further from the axis, the ends of the arc lack some rays
    if columns < BLOCK or not (pairs := opposed_pairs(angles_deg, 1)):
        return 0.0
    lost = min(round(float(np.abs(poses.dv_px).max())), stack.shape[1] // 3)  # rows that not every view shows

    def seen(blend: Blend) -> np.ndarray:
        return blend.about_axis(stack, poses, columns)[lost : stack.shape[1] - lost]

    def across(middle_deg: float, width_deg: float) -> np.ndarray:
        return _mismatch(*map(seen, across_gap(angles_deg, middle_deg, width_deg)))

    first_deg, last_deg = angles_deg[coverage.in_order()[[0, -1]]]
    if angles_deg[-1] < angles_deg[0]:
        first_deg, last_deg = last_deg, first_deg
    gap_deg = (first_deg - last_deg) % 360
    step_deg = (360 - gap_deg) / len(coverage.distinct_deg)
    if coverage.is_full_turn:
        short_deg, factors = gap_deg, _ON_FULL_TURN
        at_seam = across(last_deg + gap_deg / 2, gap_deg)
    else:
        short_deg, factors = gap_deg - 180, _ON_HALF_TURN
        at_seam = _mismatch(seen(pairs[0].front), seen(pairs[0].back)[:, ::-1])

    # Noise and the step between two views cause a mismatch too. A like gap just inside each end shows how much.
    short_deg = max(short_deg, step_deg)
    inward_deg = 2 * (short_deg + step_deg)
    inside = np.maximum(across(last_deg - inward_deg, short_deg), across(first_deg + inward_deg, short_deg))
    whole, *shifts = np.maximum(at_seam - inside, 0)
    shifted = np.maximum(np.array(shifts) - LEAST_GAIN / 2 * whole, 0)
    if stack.shape[1] < FEWEST_ROWS:  # a block then holds so few values that a shift explains any difference
        shifted[:] = 0
    return math.sqrt(as_hidden(np.dot(factors**2, [whole, *shifted])))


def _mismatch(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """What brightness and sharpness leave of the difference in each block, and what shifts across and along explain.

    All three are energies, as shares of that of the detail.
    """
    one, other = detail_of(np.array([one, other], float))
    mean = (one + other) / 2
    images = np.array([one - other, mean, ndimage.laplace(mean), ndimage.sobel(mean, 1), ndimage.sobel(mean, 0)])
    images = np.pad(images, [(0, 0), (0, -len(mean) % BLOCK), (0, -mean.shape[1] % BLOCK)])
    blocks = view_as_blocks(images, (len(images), BLOCK, BLOCK)).reshape(-1, len(images), BLOCK**2).swapaxes(1, 2)
    difference, terms = blocks[..., :1], blocks[..., 1:]

    def left_by(some: np.ndarray) -> float:
        return float(np.sum((difference - some @ (np.linalg.pinv(some) @ difference)) ** 2))

    whole, without_across, rest = left_by(terms[..., :2]), left_by(terms[..., :3]), left_by(terms)
    return np.array([whole, whole - without_across, without_across - rest]) / (np.sum(mean**2) or 1)
