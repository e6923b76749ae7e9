"""The one general test: a volume is made from half of the views, and predicts the other half.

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
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.detail import detail_of, noise_gain, noise_variance
from opt_scope.processing.reconstruction.iterative import Solver
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.storage.frames import SelectedFrames

FEW_VIEWS = 64  # fewer need a more careful prediction
# Iterations, and the weight of total variation as a share of the volume's bright parts.
_SOLVING, _SOLVING_FEW = (5, 0.1), (14, 0.02)
_MOST_TRAINING_VIEWS = 200
_BLOCK = 16
_RESAMPLING_PX = 0.1  # interpolation moves the finest detail of all views by up to this much
# The rows of a block's Gram matrix: the view, what the optics can do to its prediction, and the prediction's slopes.
_VIEW, _OPTICS, _SLOPES, _TERMS = 0, slice(1, 5), slice(5, 9), 9
_SHADOW_DEG = 50.0  # a view's brightness follows that of its neighbours within this arc


@dataclass(frozen=True, eq=False)
class Fit:
    """For each view that was predicted, energies of detail as shares of that of a typical view."""

    views: np.ndarray  # their numbers
    energy: np.ndarray
    residual: np.ndarray  # all that the optics do not explain. It includes the next two
    noise: np.ndarray
    displaced: np.ndarray  # what a better pose would explain
    plain: np.ndarray  # the residual if only the whole view's brightness is fitted
    optics: float  # what the same dependence on depth explains in all views: the mark of a real lens and of shadows
    steps: np.ndarray  # (view, 4): toward that pose, as pixels across and along, and degrees of angle and of tip
    parts: np.ndarray  # how much of `displaced` each of those four explains alone
    worst: tuple[
        int, np.ndarray, np.ndarray
    ]  # the view with the largest residual: its number, itself and its prediction

    def share(self, energies: np.ndarray) -> float:
        """Of the detail in all the views."""
        return float(energies.sum() / (self.energy.sum() or 1))

    def score(self) -> float:
        """The residual as one figure, in which a few spoiled views count for little."""
        return float(np.mean(np.sqrt(self.residual / (np.mean(self.energy) or 1))))


def halves(angles_deg: np.ndarray) -> list[np.ndarray]:
    """Two sets of views that each look from all directions. Opposed views are parted, and each set has both sides."""
    far_side, step = np.divmod(angles_deg + 90 / len(angles_deg), 180)
    order = np.argsort(step, kind="stable")
    direction = np.cumsum(np.diff(step[order], prepend=-180) > 54 / len(order))
    paired = np.bincount(direction)[direction] == 2
    paired &= np.bincount(direction, far_side[order] % 2)[direction] == 1
    second = np.where(paired, direction + far_side[order], np.arange(len(order))) % 2 == 1
    return [np.sort(order[~second]), np.sort(order[second])]


def predict(
    views: Binned,
    geometry: Geometry,
    splits: list[tuple[np.ndarray, np.ndarray]],
    rows: slice,
    width: int,
    signed: bool,
) -> Fit:
    """For each split, the `rows` of its second views from a volume of its first ones.

    The volume is `width` voxels wide, and may be negative only if `signed`.
    """
    poses = views.poses(geometry)
    found = [_compare(views, poses, training, tested, rows, width, signed) for training, tested in splits]
    numbers = np.concatenate([tested for _, tested in splits])
    order = np.argsort(numbers)
    blocks = max(one[0].shape[1] for one in found)
    grams = np.concatenate([np.pad(one, [(0, 0), (0, blocks - one.shape[1]), (0, 0), (0, 0)]) for one, *_ in found])[
        order
    ]
    noise = np.concatenate([one[1] for one in found])[order]
    residual, displaced, plain, steps, parts, optics = _explained(grams, geometry.angle_deg[numbers[order]])
    energy = grams[:, :, _VIEW, _VIEW].sum(axis=1)
    typical = float(np.median(energy)) or float(energy.max()) or 1.0
    worst = int(order[residual.argmax()])
    pictures = [pair for *_, seen, predicted in found for pair in zip(seen, predicted, strict=True)][worst]
    steps *= [views.factor, views.factor, math.degrees(4 / width), math.degrees(4 / width)]
    energy, residual, noise, displaced, plain = np.array([energy, residual, noise, displaced, plain]) / typical
    picture = (int(numbers[worst]), pictures[0].copy(), pictures[1].copy())
    return Fit(numbers[order], energy, residual, noise, displaced, plain, optics / typical, steps, parts, picture)


def _compare(
    views: Binned, poses: Geometry, training: np.ndarray, tested: np.ndarray, rows: slice, width: int, signed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The tested views' Gram matrices and noise, the views themselves, and their predictions."""
    training = training[np.argsort(poses.angle_deg[training] % 180)][:: math.ceil(len(training) / _MOST_TRAINING_VIEWS)]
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
    blocks = math.prod(-(-size // _BLOCK) for size in measured.shape[1:])
    grams = np.zeros((len(tested), blocks, _TERMS, _TERMS))

    def gather(first: int) -> None:
        some = slice(first, first + 8)
        by_depth = cos[some] * by_y[some] - sin[some] * by_x[some]
        filled = measured[some] + (1 - seen[some]) * plain[some]  # so that the frame's edge is no detail
        _grams(np.ascontiguousarray(detail_of(np.array([filled, plain[some], by_depth]))), inside[some, 0], grams[some])

    parallel_map(gather, range(0, len(tested), 8))
    variance = np.array([noise_variance(views.frames.read(view, rows)) for view in tested.tolist()])
    noise = variance * noise_gain(*measured.shape[1:]) * measured.shape[1] * inside.sum(axis=(1, 2))
    return grams, noise, measured, plain


def _rectified(
    views: Binned, poses: Geometry, numbers: np.ndarray, rows: slice, width: int
) -> tuple[Projector, np.ndarray, np.ndarray]:
    """A projector for some of the views, their rows about the axis, and (view, 1, column) 1 where the camera saw."""
    projector = Projector(poses.select(numbers), views.frames.shape[1:], width, apart=True)
    across = np.abs(centred(projector.columns) + poses.du_px[numbers, None, None])
    slant = np.abs(np.tan(np.radians(poses.roll_deg))).max() * views.frames.shape[1] / 2
    seen = (across < views.frames.shape[2] / 2 - 1.5 - slant).astype(np.float32)
    return projector, projector.rectified(SelectedFrames(views.frames, numbers), rows.start, rows.stop) * seen, seen


def _explained(
    grams: np.ndarray, angles_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """From Gram matrices (view, block, term, term): the fields of a Fit from `residual` on, without the noise."""
    ridge = 1e-3 * np.einsum("vbii->", grams[:, :, _OPTICS, _OPTICS]) / grams[:, :, 0, :4].size + 1e-30
    fitted = np.linalg.solve(grams[:, :, _OPTICS, _OPTICS] + ridge * np.eye(4), grams[:, :, _OPTICS])
    left = grams - grams[:, :, :, _OPTICS] @ fitted
    alike, own = grams[:, :, _VIEW, 1], grams[:, :, 1, 1] + ridge
    gains = np.clip(alike / own, 0, 3)

    gradient = np.einsum("vb,vbi->vi", gains, left[:, :, _VIEW, _SLOPES])
    curvature = np.einsum("vb,vbij->vij", gains**2, left[:, :, _SLOPES, _SLOPES])
    curvature += (0.01 * curvature.mean(axis=0) + 1e-30) * np.eye(4)
    alike_px = np.clip(gradient[:, 0].sum() / curvature[:, 0, 0].sum(), -_RESAMPLING_PX, _RESAMPLING_PX)
    gradient -= alike_px * curvature[:, 0]
    steps = np.linalg.solve(curvature, gradient[..., None])[..., 0]
    parts = np.mean(gradient**2 / np.einsum("vii->vi", curvature), axis=0)

    # One view that is dimmer than its neighbours is no shadow.
    whole, order = alike.sum(axis=1) / own.sum(axis=1), np.argsort(angles_deg % 360)
    usual = np.empty_like(whole)
    usual[order] = ndimage.median_filter(whole[order], round(len(order) * _SHADOW_DEG / 360) | 1, mode="wrap")
    residual = np.maximum(left[:, :, _VIEW, _VIEW].sum(axis=1), 0) + (whole - usual) ** 2 * own.sum(axis=1)

    evened = grams - grams[:, :, :, 1:2] * (grams[:, :, 1:2] / own[..., None, None])
    pooled = np.einsum("vb,vbi->i", gains, evened[:, :, _VIEW, 3:5])
    spread = np.einsum("vb,vbij->ij", gains**2, evened[:, :, 3:5, 3:5]) + 1e-30 * np.eye(2)
    optics = float(pooled @ np.linalg.lstsq(spread, pooled)[0]) / len(grams)
    plain = grams[:, :, _VIEW, _VIEW].sum(axis=1) - np.maximum(whole, 0) * alike.sum(axis=1)
    return residual, np.sum(steps * gradient, axis=1), plain, -steps, parts, optics


@kernel
def _grams(details: np.ndarray, inside: np.ndarray, out: np.ndarray) -> None:
    """`details` holds the views, their predictions, and those weighted by depth, each as (view, row, column)."""
    _, views, rows, columns = details.shape
    terms, half = np.zeros((_TERMS, _BLOCK * _BLOCK), np.float32), np.float32(0.5)
    for view, block in np.ndindex(views, out.shape[1]):
        top, left = divmod(block, -(-columns // _BLOCK))
        terms[:] = 0
        for y in range(top * _BLOCK, min((top + 1) * _BLOCK, rows)):
            up, down = max(y - 1, 0), min(y + 1, rows - 1)
            for x in range(max(left * _BLOCK, 1), min((left + 1) * _BLOCK, columns - 1)):
                n, weight = y % _BLOCK * _BLOCK + x % _BLOCK, inside[view, x]
                terms[0, n] = weight * details[0, view, y, x]
                for k in range(1, 3):
                    a, b = details[k, view, y, x - 1], details[k, view, y, x + 1]
                    c, d, middle = details[k, view, up, x], details[k, view, down, x], details[k, view, y, x]
                    terms[2 * k - 1, n], terms[2 * k, n] = weight * middle, weight * (a + b + c + d - 4 * middle)
                    terms[2 * k + 3, n], terms[2 * k + 4, n] = weight * half * (b - a), weight * half * (d - c)
        for i in range(_TERMS):
            for j in range(i + 1):
                total = np.float32(0)
                for n in range(_BLOCK * _BLOCK):
                    total += terms[i, n] * terms[j, n]
                out[view, block, i, j] = out[view, block, j, i] = total
