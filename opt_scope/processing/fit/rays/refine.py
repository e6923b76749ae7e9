"""Gauss-Newton steps on the mismatch of opposed views, from coarse detail to fine. The rule says which models stay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.compiled import checkpoint, one_blas_thread
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.fit.model import NEGLIGIBLE_PX
from opt_scope.processing.fit.prediction import BLOCK
from opt_scope.processing.fit.rays.models import DRIFT, MOTIONS, Parameter, RayModel
from opt_scope.processing.fit.rays.opposed import OpposedViews, Quadratic
from opt_scope.processing.fit.rule import stands_out
from opt_scope.processing.rays.rebinning import Rebinning

_FEWEST_VIEWS, _FEWEST_COLUMNS, _GLANCE_COLUMNS = 24, 32, 64
_MOST_PIXELS, _MOST_STEPS = 2.5e6, 6  # budgets, for each level
_VIEWS_PER_COLUMN = (0.9, 2.0)  # fewer alias the detail, and more add nothing to it
_SETTLED_PX = 0.02  # in a level's own pixels
# Opposed views that share no detail differ as if by a pixel of any level. Where scattering or a wrong arc leaves a
# third of that, the fit follows those and not the rays.
_UNLIKE_PX = 1 / 3
_UNKNOWN = {"convergence": math.inf}  # the errors of a fit to such views
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class RayFit:
    rebinning: Rebinning
    errors: dict[str, float]  # the standard error of each parameter, also of those that were not kept
    kept: tuple[RayModel, ...]


def can_refine_rays(coarse: Binned, poses: Geometry) -> bool:
    """It takes opposed views, which share some columns."""
    count, _, columns = coarse.frames.shape
    shared = columns - 2 * abs(float(poses.du_px.mean())) / coarse.factor
    is_enough = count >= _FEWEST_VIEWS and columns >= _FEWEST_COLUMNS and shared >= BLOCK
    return is_enough and AngularCoverage(poses.angle_deg).is_full_turn


def refine_rays(coarse: Binned, start: Rebinning, free: Sequence[Parameter], models: Sequence[RayModel]) -> RayFit:
    """`start`, changed by those `models` that stand out, and by the `free` parameters.

    A glance comes first. If that shows nothing amiss with ideal rays, they come back as they are.
    """
    levels = _levels(coarse, len(start.poses))
    with one_blas_thread():
        glance = _Fit(start, free, models, coarse)
        glance.step(next((one for one in levels if one.frames.shape[2] >= _GLANCE_COLUMNS), levels[-1]), selecting=True)
        if not glance.kept and start.rays.is_ideal:
            return RayFit(start, _UNKNOWN if glance.are_unlike else glance.errors, ())
        fit, coarser = _Fit(start, free, models, coarse), start.rays
        for level in levels:
            coarser = fit.rebinning().rays
            for _ in range(_MOST_STEPS):
                if fit.step(level, selecting=level is levels[-1]) < _SETTLED_PX * level.factor:
                    break
            if level is levels[0] and fit.are_unlike:
                return RayFit(start, _UNKNOWN, ())
    # The correction of motion judges a drift that no shrinkage explains, and a tip that the pupil does not.
    found = fit.rebinning(without=() if fit.rebinning().rays.shrinkage else DRIFT.parameters)
    found = _untipped(found, start.poses, coarse.frames.shape[1] * coarse.factor)
    # What the models leave out errs alike in all rows and directions, but not at all scales.
    changes = {name: value - getattr(coarser, name) for name, value in vars(found.rays).items()}
    errors = {name: math.hypot(one, changes.get(name, 0) / 2 * (len(levels) > 1)) for name, one in fit.errors.items()}
    return RayFit(found if fit.kept or not start.rays.is_ideal else start, errors, fit.kept)


def _untipped(found: Rebinning, start: Geometry, height_px: int) -> Rebinning:
    """A pupil off the middle row looks at the axis at a slant, just as if that were tipped. Within the frame, it is the
    likelier cause.
    """
    rays, tip_rad = found.rays, math.radians(np.mean(found.poses.tip_deg - start.tip_deg))
    if rays.climb and abs(row_px := rays.centre_row_px - tip_rad / rays.climb) < height_px / 2:
        rays = replace(rays, centre_row_px=row_px)
    return replace(found, rays=rays, poses=replace(found.poses, tip_deg=start.tip_deg))


def _levels(coarse: Binned, views: int) -> list[Binned]:
    """Each is binned twice as much as the next. The last is as fine as the number of views allows."""
    columns = coarse.frames.shape[2]
    factors = [max(min(round(_VIEWS_PER_COLUMN[0] * columns / views), columns // _FEWEST_COLUMNS), 1)]
    while columns // (2 * factors[0]) >= _FEWEST_COLUMNS:
        factors.insert(0, 2 * factors[0])
    return [coarse.downsample(factor) for factor in factors]


class _Fit:
    """Values count from the start, in each parameter's usual size, which is also the width of its prior."""

    def __init__(self, start: Rebinning, free: Sequence[Parameter], models: Sequence[RayModel], coarse: Binned) -> None:
        width_px, self._least_px = coarse.frames.shape[2] * coarse.factor, NEGLIGIBLE_PX * coarse.factor
        self._start, self._free, self._models = start, free, models
        self._all = [*free, *(one for model in models for one in (*model.parameters, *model.companions))]
        self._units = np.array([one.usual * float(width_px) ** one.power for one in self._all])
        self._values = np.zeros(len(self._all))
        self.errors: dict[str, float] = {}
        self.kept: tuple[RayModel, ...] = ()
        self.are_unlike = False  # the opposed views, before the last step

    def rebinning(self, nudge: np.ndarray | float = 0.0, without: Sequence[Parameter] = ()) -> Rebinning:
        rebinning = self._start
        for parameter, amount in zip(self._all, (self._values + nudge) * self._units, strict=True):
            rebinning = parameter.added(rebinning, float(amount)) if amount and parameter not in without else rebinning
        return rebinning

    def step(self, level: Binned, selecting: bool) -> float:
        """Its RMS length in pixels. Until `selecting`, a model that refines no other has the benefit of the doubt."""
        checkpoint()
        quadratic, rays = self._quadratic(level), self.rebinning().rays
        kept = [one for one in self._models if not one.refines or (selecting and getattr(rays, one.refines))]
        while True:
            values, covariance = self._solved(quadratic, kept)
            errors = np.sqrt(np.diag(covariance)) * self._units
            self.errors |= {one.name: float(error) for one, error in zip(self._all, errors, strict=True) if error}
            doubted = [one for one in kept if selecting and not self._shows(one, quadratic, values, covariance)]
            if not doubted:
                break
            weakest = min(doubted, key=lambda one: self._evidence(one, values, covariance))
            lost = [one.name for one in weakest.parameters if not vars(self._start.rays).get(one.name)]
            kept = [one for one in kept if one is not weakest and one.refines not in lost]
        step, self._values = values - self._values, values
        self.kept = tuple(one for one in kept if one not in MOTIONS)
        self.are_unlike = quadratic.misfit > quadratic.per_px2 * (_UNLIKE_PX * level.factor) ** 2
        return math.sqrt(max(step @ quadratic.curvatures.sum(axis=(0, 1)) @ step, 0) / (quadratic.per_px2 or 1))

    def _quadratic(self, level: Binned) -> Quadratic:
        count, _, columns = level.stack.shape
        some = np.sort(
            AngularCoverage(self._start.poses.angle_deg).in_order()[
                :: max(int(count / columns / _VIEWS_PER_COLUMN[1]), 1)
            ]
        )
        views = level if len(some) == count else level.with_data(level.stack[some])
        rows = richest_rows(level.stack, max(int(_MOST_PIXELS / len(some) / columns), 2 * FEWEST_ROWS))
        opposed = OpposedViews(views, self.rebinning().select(some), rows, len(some) + len(some) % 2)
        return opposed.quadratic(
            [self.rebinning(nudge).select(some) for nudge in _NUDGE * np.eye(len(self._all))], _NUDGE
        )

    def _numbers(self, parameters: Sequence[Parameter]) -> list[int]:
        return [self._all.index(one) for one in parameters]

    def _solved(self, quadratic: Quadratic, kept: Sequence[RayModel]) -> tuple[np.ndarray, np.ndarray]:
        """The values with only these models, and their covariance from how far directions, or rows, disagree."""
        used = self._numbers([*self._free, *(one for model in kept for one in (*model.parameters, *model.companions))])
        noise = quadratic.misfit / quadratic.blocks + 1e-30  # as if each block held one value
        curvatures, pulls = quadratic.curvatures / noise, quadratic.pulls / noise
        at_start = pulls - curvatures @ self._values
        inverse, values = np.zeros(curvatures.shape[2:]), np.zeros(len(self._all))
        inverse[np.ix_(used, used)] = np.linalg.inv(curvatures.sum(axis=(0, 1))[np.ix_(used, used)] + np.eye(len(used)))
        values = -inverse @ at_start.sum(axis=(0, 1))
        scores = (at_start + curvatures @ values) @ inverse
        covariances = [inverse @ inverse]  # what the prior leaves open
        for parts in (scores.sum(axis=0), scores.sum(axis=1)):
            covariances.append(covariances[0] + parts.T @ parts * len(parts) / max(len(parts) - 1, 1))
        return values, np.diag(np.max([np.diag(one) for one in covariances], axis=0))

    def _evidence(self, model: RayModel, values: np.ndarray, covariance: np.ndarray) -> float:
        own = self._numbers(model.parameters)
        return float(np.mean(values[own] ** 2 / np.diag(covariance)[own]))

    def _shows(self, model: RayModel, quadratic: Quadratic, values: np.ndarray, covariance: np.ndarray) -> bool:
        own = self._numbers(model.parameters)
        curvature = quadratic.curvatures.sum(axis=(0, 1))[np.ix_(own, own)]
        size_px = math.sqrt(max(values[own] @ curvature @ values[own], 0) / (quadratic.per_px2 or 1))
        hidden_px = model.hidden_px(self._start, (values * self._units)[own])
        matters = max(2 * size_px, hidden_px) > self._least_px
        return matters and stands_out(values[own], np.diag(covariance)[own])
