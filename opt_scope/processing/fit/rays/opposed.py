"""How far rebinned views are from mirroring the opposed ones, as a quadratic in the parameters of the rays.

Each half of a turn predicts the other. They still differ by what shadows and defocus do to each depth, so in each
small block the brightness and the sharpness are fitted, as in `prediction`. Neither can move anything.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from opt_scope.compiled import kernel, parallel_map
from opt_scope.processing.binned import FEWEST_ROWS, Binned, centred
from opt_scope.processing.detail import detail_of
from opt_scope.processing.fit.prediction import BLOCK
from opt_scope.processing.fit.rule import SECTORS
from opt_scope.processing.rays.depths import depths_px
from opt_scope.processing.rays.paths import contraction, trace
from opt_scope.processing.rays.rebinning import RebinnedFrames, Rebinning

_CELL = 4  # pixels each way, within which a displacement is taken to be the same
_ROW_PARTS = 8
_RIDGE = 1e-3  # of a mean block's detail. Blocks that hold less get no fit of their own


@dataclass(frozen=True, eq=False)
class Quadratic:
    """For steps x, the misfit is `misfit + 2 x·pull + x·curvature·x`. Lengths are in the camera's pixels."""

    misfit: float
    pulls: np.ndarray  # (sector of the directions, part of the rows, parameter)
    curvatures: np.ndarray  # (sector, part, parameter, parameter)
    per_px2: float  # the misfit that a displacement of everything by one pixel would give
    blocks: int


class OpposedViews:
    """Some `rows` of the views, rebinned to `steps` even angles."""

    def __init__(self, views: Binned, rebinning: Rebinning, rows: slice, steps: int) -> None:
        self._views, self._rebinning = views, rebinning
        self._angles_deg = rebinning.poses.angle_deg[0] + np.arange(steps) * 360 / steps
        about_axis = replace(rebinning, offset_px=views.middle_shift_px[1])
        sinograms = RebinnedFrames(views, about_axis, self._angles_deg, tip_rad=_tip_rad(rebinning)).sinograms(rows)
        half, width = steps // 2, sinograms.shape[2]
        own, opposed = sinograms[:, :half], sinograms[:, half:, ::-1]
        mean = (own + opposed) / 2
        # The opposed view mirrors this one, so the whole turn is its own mirror image.
        spectra = fft.rfft2(np.concatenate([mean, mean[..., ::-1]], axis=1), workers=-1)
        spectra *= depths_px(steps, width, rebinning.radius_px / views.factor) / np.float32(width / 4)
        by_depth = fft.irfft2(spectra, (steps, width), workers=-1)[:, :half]

        self._across, self._down = centred(width), views.centres_px()[0][rows] / views.factor
        weights = self._seen()
        cells = (math.ceil(len(self._down) / _CELL), math.ceil(width / _CELL))
        self._pulls, self._curvatures = np.zeros((half, *cells, 4)), np.zeros((half, *cells, 4, 4))
        images = np.array([own - opposed, mean, by_depth]).swapaxes(1, 2)
        parts = [slice(first, first + 8) for first in range(0, half, 8)]
        details = parallel_map(lambda some: np.ascontiguousarray(detail_of(images[:, some])), parts)
        self._blocks = half * math.ceil(len(self._down) / BLOCK) * math.ceil(width / BLOCK)
        ridge = _RIDGE * sum(float(np.sum(np.square(one[1] * weights))) for one in details) / self._blocks + 1e-30

        def gather(part: int) -> float:
            return _pulls(details[part], weights, ridge, self._pulls[parts[part]], self._curvatures[parts[part]])

        self._misfit = sum(parallel_map(gather, range(len(parts))))

    def quadratic(self, nudged: Sequence[Rebinning], step: float) -> Quadratic:
        """`nudged` has each parameter changed by `step`."""
        here = self._places(self._rebinning)
        fields = np.stack(parallel_map(lambda one: self._parting(self._places(one) - here) / step, nudged), axis=-1)
        shape = (*fields.shape[:2], -1, fields.shape[-1])
        pulls = (self._pulls.reshape(*shape[:2], 1, -1) @ fields.reshape(shape))[:, :, 0]
        curvatures = fields.reshape(shape).swapaxes(2, 3) @ (self._curvatures @ fields).reshape(shape)
        for axis, parts in enumerate((SECTORS // 2, _ROW_PARTS)):
            starts = np.unique(np.linspace(0, pulls.shape[axis], parts, endpoint=False).astype(int))
            pulls, curvatures = np.add.reduceat(pulls, starts, axis), np.add.reduceat(curvatures, starts, axis)
        per_px2 = 4 * float(self._curvatures[..., 0, 0].sum()) / self._views.factor**2  # opposed views part by two
        return Quadratic(self._misfit, pulls, curvatures, per_px2, self._blocks)

    def _places(self, rebinning: Rebinning) -> np.ndarray:
        """(kind, view, row, column) for each cell: the column and the row that show it, and how its depth moves it."""
        rays, poses = rebinning.for_frames(self._views)
        heights = _centres(self._down)[:, None]
        traced = trace(rays, poses, rebinning.progress, _centres(self._across))
        across, along = traced.across[:, None], traced.lowest[:, None] + heights * traced.rise[:, None]
        roll = np.radians(poses.roll_deg)[:, None, None]
        column = poses.du_px[:, None, None] + across * np.cos(roll) + along * np.sin(roll)
        row = poses.dv_px[:, None, None] - across * np.sin(roll) + along * np.cos(roll)
        climb = rays.climb * (heights - rays.pupil_px(poses)[1][:, None, None]) + _tip_rad(rebinning)
        depth_px = len(self._across) / 4  # the unit of the views that are weighted by depth
        turn = np.radians(traced.angles_deg[:, None])
        return np.array(np.broadcast_arrays(column, row, turn * depth_px, climb * depth_px))

    def _parting(self, changes: np.ndarray) -> np.ndarray:
        """(pair, row, column, kind): how such changes move a view against the mirror image of the opposed one."""
        apart_deg = (self._angles_deg[:, None] - self._rebinning.poses.angle_deg + 180) % 360 - 180
        own, opposed = np.split(changes[:, np.abs(apart_deg).argmin(axis=1)], 2, axis=1)
        signs = np.array([-1, 1, 1, -1])[:, None, None, None]  # across and depth both change their sense
        return np.moveaxis(own - signs * opposed[..., ::-1], 0, -1)

    def _seen(self) -> np.ndarray:
        """(row, column): 1 where the camera saw both of two opposed views, and 0 near its edges and beyond."""
        views, (_, height, width) = self._views, self._views.frames.shape
        rays, poses = self._rebinning.for_frames(views)
        slant, size = np.abs(np.radians(poses.roll_deg)).max(), rays.sizes(self._rebinning.progress).max()
        across, down = np.abs(self._across), np.abs(self._down)[:, None]
        scale = size * rays.magnification * contraction(rays.distortion * (across**2 + down**2))
        nearest = 1 + abs(rays.convergence) * self._rebinning.radius_px / views.factor
        inward = width / 2 - np.quantile(np.abs(poses.du_px), 0.95) - across * scale * rays.index - slant * down
        if height >= FEWEST_ROWS:
            lost = np.quantile(np.abs(poses.dv_px), 0.95) + slant * across
            lost += abs(_tip_rad(self._rebinning)) * self._rebinning.radius_px / views.factor
            inward = np.minimum(inward, height / 2 - min(lost.max(), height / 4) - down * scale * nearest + 1)
        return np.clip((inward - 1) / 3, 0, 1).astype(np.float32)


def _tip_rad(rebinning: Rebinning) -> float:
    return math.radians(rebinning.poses.tip_deg.mean())


def _centres(places: np.ndarray) -> np.ndarray:
    """Of the cells, which lie evenly about the middle."""
    count = math.ceil(len(places) / _CELL)
    return places.mean() + centred(count) * len(places) / count


@kernel
def _pulls(details: np.ndarray, weights: np.ndarray, ridge: float, pulls: np.ndarray, curvatures: np.ndarray) -> float:
    """`details` holds the difference, the mean, and the mean weighted by depth, each as (pair, row, column)."""
    _, pairs, rows, columns = details.shape
    terms, half, misfit = np.zeros((BLOCK * BLOCK, 9), np.float32), np.float32(0.5), 0.0
    cells, gram = np.zeros((BLOCK * BLOCK, 2), np.int64), np.zeros((4, 5))
    for pair, top, left in np.ndindex(pairs, -(-rows // BLOCK), -(-columns // BLOCK)):
        count = 0
        for y in range(top * BLOCK, min((top + 1) * BLOCK, rows)):
            up, down = max(y - 1, 0), min(y + 1, rows - 1)
            for x in range(max(left * BLOCK, 1), min((left + 1) * BLOCK, columns - 1)):
                weight, own = weights[y, x], terms[count]
                own[4] = weight * details[0, pair, y, x]
                for k in range(2):
                    image = details[k + 1, pair]
                    a, b, c, d, middle = image[y, x - 1], image[y, x + 1], image[up, x], image[down, x], image[y, x]
                    own[2 * k], own[2 * k + 1] = weight * middle, weight * (a + b + c + d - 4 * middle)
                    own[2 * k + 5], own[2 * k + 6] = weight * half * (b - a), weight * half * (d - c)
                cells[count, 0] = (2 * y + 1) * pulls.shape[1] // (2 * rows)
                cells[count, 1] = (2 * x + 1) * pulls.shape[2] // (2 * columns)
                count += weight > 0
        gram[:] = 0
        for n, i, j in np.ndindex(count, 4, 5):
            gram[i, j] += terms[n, i] * terms[n, j]
        for i in range(4):  # Gauss-Jordan, which leaves the optics' weights in the last column
            gram[i, i] += ridge
        for i, j in np.ndindex(4, 4):
            share = gram[j, i] / gram[i, i] if j != i else (gram[i, i] - 1) / gram[i, i]
            for k in range(4, -1, -1):
                gram[j, k] -= share * gram[i, k]
        for n in range(count):
            own, row, column = terms[n], cells[n, 0], cells[n, 1]
            rest = own[4] - own[0] * gram[0, 4] - own[1] * gram[1, 4] - own[2] * gram[2, 4] - own[3] * gram[3, 4]
            misfit += rest * rest
            for i in range(4):
                pulls[pair, row, column, i] += rest * own[5 + i]
                for j in range(4):
                    curvatures[pair, row, column, i, j] += own[5 + i] * own[5 + j]
    return misfit
