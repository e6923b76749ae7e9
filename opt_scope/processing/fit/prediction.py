"""A volume is made from some of the views, and predicts the others.

The volume is held to be non-negative and of small total variation. Without that, wrong poses would be explained by
arcs and streaks. A real view still differs from its prediction, since the near side is brighter and another depth is
sharp. So in each small block, the prediction's brightness and sharpness are fitted, both as linear functions of depth.
Neither can move anything. What is left is split into noise, a displacement of the view, and the unexplained rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.compiled import kernel, parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.detail import detail_of, noise_gain, noise_variance
from opt_scope.processing.fit.rule import SECTORS
from opt_scope.processing.reconstruction.iterative import Solver
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.storage.frames import SelectedFrames

FEW_VIEWS = 64  # fewer need a more careful prediction
# Iterations, and the weight of total variation as a share of the volume's bright parts.
_SOLVING, _SOLVING_FEW = (5, 0.1), (14, 0.02)
_MOST_TRAINING_VIEWS = 200  # a budget
BLOCK = 16
# The rows of a block's Gram matrix: the view, its prediction, what else the optics can do to that, and its slopes.
_VIEW, _PREDICTED, _OPTICS, _BY_DEPTH, _SLOPES, _TERMS = 0, 1, slice(1, 5), slice(3, 5), slice(5, 9), 9

Split = tuple[np.ndarray, np.ndarray]  # the views that make the volume, and those that it predicts


@dataclass(frozen=True, eq=False)
class Residuals:
    """For each view that was predicted, in order of angle: energies of detail, as shares of that of a mean view."""

    views: np.ndarray  # their numbers
    energy: np.ndarray
    residual: np.ndarray  # all that the optics do not explain. It includes the noise and the displacements
    noise: np.ndarray
    plain: np.ndarray  # the residual if only the whole view's brightness is fitted
    typical: np.ndarray  # the share that is left in the median block. A bubble or a tear hardly changes it
    displaced: np.ndarray  # of all views: what a shift across, a shift along, a turn and a tip would each explain
    slowly_displaced: np.ndarray  # the part of that which changes slowly with the angle
    steadily_displaced: np.ndarray  # and the part that is the same in all views
    depth_share: float  # what one dependence on depth explains in all views: the trace of a lens and of shadows
    defocus_px2: float  # by how much the variance of the blur changes with depth, as an RMS, in squared camera pixels
    per_px: float  # the share of the detail that a shift by one of the camera's pixels changes
    worst: tuple[int, np.ndarray, np.ndarray]  # the view with the largest residual: its number, itself, its prediction

    def by_view(self, margin: float = 0.0) -> np.ndarray:
        """`residual` in the views' own order, with all but its noise raised by the share `margin`."""
        return (self.residual + margin * np.maximum(self.residual - self.noise, 0))[np.argsort(self.views)]


def predict(views: Binned, geometry: Geometry, splits: list[Split], rows: slice, width: int, signed: bool) -> Residuals:
    """Only these `rows`. The volume is `width` voxels wide, and may be negative only if `signed`."""
    poses = views.poses(geometry)
    found = [_compare(views, poses, split, rows, width, signed) for split in splits]
    numbers = np.concatenate([tested for _, tested in splits])
    order = AngularCoverage(geometry.angle_deg[numbers]).in_order()
    blocks = max(one.grams.shape[1] for one in found)
    padded = [np.pad(one.grams, [(0, 0), (0, blocks - one.grams.shape[1]), (0, 0), (0, 0)]) for one in found]
    grams = np.concatenate(padded)[order]
    unit = float(grams[:, :, _VIEW, _VIEW].sum() / len(grams)) or 1.0
    grams /= unit

    # Blocks that hold next to nothing get no fit of their own.
    ridge = 1e-3 / blocks
    optics = np.linalg.solve(grams[:, :, _OPTICS, _OPTICS] + ridge * np.eye(4), grams[:, :, _OPTICS])
    left = grams - grams[:, :, :, _OPTICS] @ optics
    by_block = np.maximum(left[:, :, _VIEW, _VIEW], 0)
    residual = by_block.sum(axis=1)
    energy, alike = grams[:, :, _VIEW, _VIEW].sum(axis=1), grams[:, :, _VIEW, _PREDICTED]
    own = grams[:, :, _PREDICTED, _PREDICTED] + ridge
    gains, brightness = np.maximum(alike / own, 0), np.maximum(alike.sum(axis=1) / own.sum(axis=1), 0)
    # One view that is dimmer than its neighbours is no shadow. It moves no edge, so it does half of the harm.
    usual = ndimage.median_filter(brightness, len(grams) // SECTORS * 2 + 1, mode="mirror")
    residual += ((brightness - usual) / 2) ** 2 * own.sum(axis=1)

    pulls = gains[..., None] * left[:, :, _VIEW, _SLOPES]
    curvatures = gains[..., None] ** 2 * np.einsum("vbii->vbi", left[:, :, _SLOPES, _SLOPES])
    steady = _displaced(pulls, curvatures, 1)
    depth_share, defocus = _dependence_on_depth(grams, gains, own)
    worst = int(order[residual.argmax()])
    seen, predicted = [pair for one in found for pair in zip(one.measured, one.predicted, strict=True)][worst]
    return Residuals(
        views=numbers[order],
        energy=energy,
        residual=residual,
        noise=np.concatenate([one.noise for one in found])[order] / unit,
        plain=energy - brightness**2 * own.sum(axis=1),
        typical=np.quantile(by_block / own, 0.5, axis=1, weights=own, method="inverted_cdf"),
        displaced=_displaced(pulls, curvatures, len(grams)),
        slowly_displaced=_displaced(pulls, curvatures, SECTORS) - steady,
        steadily_displaced=steady,
        depth_share=depth_share,
        defocus_px2=defocus * views.factor**2,
        per_px=math.sqrt(np.sum(curvatures[..., 0]) / len(grams)) / views.factor,
        worst=(int(numbers[worst]), seen.copy(), predicted.copy()),
    )


def _displaced(pulls: np.ndarray, curvatures: np.ndarray, parts: int) -> np.ndarray:
    """What one displacement for each of so many runs of views explains, from arrays of (view, block, kind).

    Any residual looks a little like a displacement. But only a true one is the same in different blocks, so no
    block is multiplied with itself.
    """
    starts = np.unique(np.linspace(0, len(pulls), parts, endpoint=False).astype(int))
    pull, curvature = np.add.reduceat(pulls, starts), np.add.reduceat(curvatures, starts)
    total = curvature.sum(axis=1) + 1e-30
    together = pull.sum(axis=1) ** 2 - np.sum(pull**2, axis=1)
    explained = together / np.maximum(total - np.sum(curvature**2, axis=1) / total, total / 2)
    return explained.sum(axis=0) / len(pulls)


def _dependence_on_depth(grams: np.ndarray, gains: np.ndarray, own: np.ndarray) -> tuple[float, float]:
    """The share that it explains, and the change of the blur. A blur adds half its variance times the Laplacian."""
    evened = grams - grams[:, :, :, [_PREDICTED]] * (grams[:, :, [_PREDICTED]] / own[..., None, None])
    pull = np.einsum("vb,vbi->i", gains, evened[:, :, _VIEW, _BY_DEPTH])
    curvature = np.einsum("vb,vbij->ij", gains**2, evened[:, :, _BY_DEPTH, _BY_DEPTH])
    slopes = np.linalg.lstsq(curvature, pull)[0]  # of the brightness, and of the Laplacian's weight
    depth_rms = math.sqrt(max(curvature[0, 0], 0) / (np.sum(gains**2 * own) or 1))
    return float(pull @ slopes) / len(grams), 2 * abs(float(slopes[1])) * depth_rms


@dataclass(frozen=True, eq=False)
class _Comparison:
    grams: np.ndarray  # (view, block, term, term)
    noise: np.ndarray
    measured: np.ndarray
    predicted: np.ndarray


def _compare(views: Binned, poses: Geometry, split: Split, rows: slice, width: int, signed: bool) -> _Comparison:
    training, tested = split
    training = training[AngularCoverage(poses.angle_deg[training]).thinned(_MOST_TRAINING_VIEWS)]
    projector, measured, seen = _rectified(views, poses, training, rows, width)
    solver = Solver(rows.stop - rows.start, width, not signed, dual_steps=1)
    bright = float(np.percentile(np.abs(solver.iterate(projector, measured, 0.0, 1, seen)[::2, ::2, ::2]), 99.9))
    iterations, weight = _SOLVING_FEW if len(poses) < FEW_VIEWS else _SOLVING
    volume = solver.iterate(projector, measured, weight * bright, iterations - 1, seen)

    projector, measured, seen = _rectified(views, poses, tested, rows, width)
    # The rays of a tipped view leave the slab near its ends.
    inner = slice(lost := projector.margin + min(projector.margin, len(volume) // 4), measured.shape[1] - lost)
    places, turns = (centred(width) * 4 / width).astype(np.float32), np.radians(poses.angle_deg[tested])
    plain, by_x, by_y = (
        projector.project(one)[:, inner] for one in (volume, volume * places, volume * places[:, None])
    )
    measured, sin, cos = measured[:, inner], *(one(turns).astype(np.float32)[:, None, None] for one in (np.sin, np.cos))
    inside = ndimage.minimum_filter1d(seen, 7)
    blocks = math.prod(-(-size // BLOCK) for size in measured.shape[1:])
    grams = np.zeros((len(tested), blocks, _TERMS, _TERMS))

    def gather(first: int) -> None:
        some = slice(first, first + 8)
        by_depth = cos[some] * by_y[some] - sin[some] * by_x[some]
        filled = measured[some] + (1 - seen[some]) * plain[some]  # so that the frame's edge is no detail
        _grams(np.ascontiguousarray(detail_of(np.array([filled, plain[some], by_depth]))), inside[some, 0], grams[some])

    parallel_map(gather, range(0, len(tested), 8))
    variance = noise_variance(views.stack[tested, rows])
    noise = variance * noise_gain(*measured.shape[1:]) * measured.shape[1] * inside.sum(axis=(1, 2))
    return _Comparison(grams, noise, measured, plain)


def _rectified(
    views: Binned, poses: Geometry, numbers: np.ndarray, rows: slice, width: int
) -> tuple[Projector, np.ndarray, np.ndarray]:
    """A projector for some of the views, their rows about the axis, and (view, 1, column) 1 where the camera saw."""
    projector = Projector(poses.select(numbers), views.frames.shape[1:], width, apart=True)
    across = np.abs(centred(projector.columns) + poses.du_px[numbers, None, None])
    slant = np.abs(np.tan(np.radians(poses.roll_deg))).max() * views.frames.shape[1] / 2
    seen = (across < views.frames.shape[2] / 2 - 1.5 - slant).astype(np.float32)
    return projector, projector.rectified(SelectedFrames(views.frames, numbers), rows.start, rows.stop) * seen, seen


@kernel
def _grams(details: np.ndarray, inside: np.ndarray, out: np.ndarray) -> None:
    """`details` holds the views, their predictions, and those weighted by depth, each as (view, row, column)."""
    _, views, rows, columns = details.shape
    terms, half = np.zeros((_TERMS, BLOCK * BLOCK), np.float32), np.float32(0.5)
    for view, block in np.ndindex(views, out.shape[1]):
        top, left = divmod(block, -(-columns // BLOCK))
        terms[:] = 0
        for y in range(top * BLOCK, min((top + 1) * BLOCK, rows)):
            up, down = max(y - 1, 0), min(y + 1, rows - 1)
            for x in range(max(left * BLOCK, 1), min((left + 1) * BLOCK, columns - 1)):
                n, weight = y % BLOCK * BLOCK + x % BLOCK, inside[view, x]
                terms[0, n] = weight * details[0, view, y, x]
                for k in range(1, 3):
                    a, b = details[k, view, y, x - 1], details[k, view, y, x + 1]
                    c, d, middle = details[k, view, up, x], details[k, view, down, x], details[k, view, y, x]
                    terms[2 * k - 1, n], terms[2 * k, n] = weight * middle, weight * (a + b + c + d - 4 * middle)
                    terms[2 * k + 3, n], terms[2 * k + 4, n] = weight * half * (b - a), weight * half * (d - c)
        for i in range(_TERMS):
            for j in range(i + 1):
                total = np.float32(0)
                for n in range(BLOCK * BLOCK):
                    total += terms[i, n] * terms[j, n]
                out[view, block, i, j] = out[view, block, j, i] = total
