"""The error that shows where the two ends of a half turn meet.

Without opposed views, a volume absorbs a slow motion or a tipped axis, and still predicts the views. Only the ends
contradict it, since each should lead on to the other's mirror image.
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

# The volume's error, as a multiple of the mismatch of the ends. A shift across the axis leaves each end wrong by half.
# One along it is the trace of a tip, which shears the whole volume. That and the last were set on simulated scans.
_IF_ACROSS, _IF_ALONG, _OTHERWISE = 0.5, 2.0, 0.25


def seam_error(views: Projections) -> float:
    """As a share of the volume's detail. It is zero for a full turn, and for an arc whose ends do not meet."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    coverage = AngularCoverage(poses.angle_deg)
    columns = stack.shape[2] - 2 * round(abs(float(poses.du_px.mean())))
    if coverage.is_full_turn or columns < BLOCK or not (pairs := opposed_pairs(poses.angle_deg, 1)):
        return 0.0
    lost = min(round(float(np.abs(poses.dv_px).max())), stack.shape[1] // 3)  # rows that not every view shows

    def seen(blend: Blend) -> np.ndarray:
        return blend.about_axis(stack, poses, columns)[lost : stack.shape[1] - lost]

    at_seam = _mismatch(seen(pairs[0].front), seen(pairs[0].back)[:, ::-1])

    # Noise and the step between two views cause a mismatch too. A like gap just inside each end shows how much.
    last_deg, gap_deg = coverage.widest_gap
    step_deg = (360 - gap_deg) / len(coverage.distinct_deg)
    short_deg = max(gap_deg - 180, step_deg)
    inward_deg = 2 * (short_deg + step_deg)
    inside = []
    for middle_deg in (last_deg - inward_deg, last_deg + gap_deg + inward_deg):
        before, after = across_gap(poses.angle_deg, middle_deg, short_deg)
        inside.append(_mismatch(seen(before), seen(after)))
    whole, *shifts = np.maximum(at_seam - np.max(inside, axis=0), 0)
    across, along = np.maximum(np.array(shifts) - LEAST_GAIN / 2 * whole, 0)
    if stack.shape[1] < FEWEST_ROWS:  # a block then holds so few values that a shift explains any difference
        across = along = 0.0
    return math.sqrt(as_hidden(np.dot(np.square([_OTHERWISE, _IF_ACROSS, _IF_ALONG]), [whole, across, along])))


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
