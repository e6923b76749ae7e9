"""The `auto` method: a joint fit of axis and roll to opposed views, backed by the centre of mass."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opt_scope.compiled import parallel_map
from opt_scope.processing.alignment.estimate import AxisEstimate, is_significant, plot
from opt_scope.processing.alignment.images import scales_px
from opt_scope.processing.alignment.mirror import LOCKED, Mirror, refine, residual, roll_step_deg
from opt_scope.processing.alignment.mirror_search import loosened, search
from opt_scope.processing.alignment.moments import fit_orbit
from opt_scope.processing.alignment.pairs import Pair, opposed_pairs
from opt_scope.processing.binned import FEWEST_ROWS, FINEST_SIGMA, Binned

_PAIRS = 12
_MOST_PAIRS = 100  # for a specimen that is faint or does not keep still
_MOST_PIXELS = 6e6  # in all of those together
_GOOD_PX = 0.03  # an uncertainty that is not worth more work
_GOOD_DEG = 0.02
_LEAST_EVIDENCE = 6.0
_CERTAIN = 0.9  # a correlation that no false axis reaches
_WIDEST_ROLL_DEG = 8.0
_BLUR_PER_MISS = 0.3  # blended views hold only detail this coarse, against how far the frame's rim turns between them


def joint_fit(views: Binned, coarse: Binned, angles_deg: np.ndarray, roll_deg: float | None) -> AxisEstimate | None:
    """The axis, or None if nothing shows it. `coarse` is a copy of `views` that is quick to read whole."""
    _, height, width = views.frames.shape
    if roll_deg is None and height < FEWEST_ROWS:
        roll_deg = 0.0
    pairs = opposed_pairs(angles_deg, _PAIRS)
    if not pairs:
        orbit = fit_orbit(coarse, angles_deg)
        return orbit.estimate(roll_deg or 0.0, math.inf, (width - 1) / 2) if orbit else None
    fit = _fit(_Pyramid(views.within(), pairs), roll_deg)
    if fit is None:
        return None
    if fit.mirror.uncertainty_px > 2 * _GOOD_PX:
        fit = _with_more_pairs(fit, coarse, angles_deg, roll_deg)
    estimate = fit.estimate((width - 1) / 2)
    if len(pairs) > 3 and (estimate.uncertainty_px < _GOOD_PX or not any(pair.miss_deg for pair in pairs)):
        return estimate
    return _with_orbit(estimate, pairs, coarse, angles_deg, (width - 1) / 2)


class _Pyramid:
    """The views of some pairs, band-passed at several scales."""

    def __init__(self, source: Binned, pairs: list[Pair]) -> None:
        self.pairs = pairs
        blends = [blend for pair in pairs for blend in (pair.front, pair.back)]
        views = source.with_data(parallel_map(lambda blend: blend.read(source.frames), blends))
        width = views.frames.shape[2] * views.factor
        miss_px = math.radians(float(np.median([pair.miss_deg for pair in pairs]))) * width / 2
        self.scales_px = scales_px(max(FINEST_SIGMA * views.factor, _BLUR_PER_MISS * miss_px), width)
        self._details = {sigma_px: views.band_passed(sigma_px) for sigma_px in self.scales_px}

    def detail(self, sigma_px: float, moving: bool) -> Binned:
        """With `moving`, less all that the views have in common."""
        detail = self._details[sigma_px]
        if not moving:
            return detail
        still = detail.frames.mean()
        return detail.with_data([detail.frames.read(view) - still for view in range(len(detail.frames))])


@dataclass(frozen=True, eq=False)
class _Fit:
    mirror: Mirror
    pairs: list[Pair]
    moving: bool
    sigma_px: float

    def estimate(self, middle_px: float) -> AxisEstimate:
        mirror, count = self.mirror, len(self.pairs)
        points = plot("Angle of the pair (°)", [pair.angle_deg for pair in self.pairs], "Axis (column)",
                      middle_px + mirror.offsets_px, middle_px + mirror.offset_px)  # fmt: skip
        basis = f"{count} pairs of opposed views" if count > 1 else "one pair of opposed views"
        return AxisEstimate(
            mirror.offset_px, mirror.uncertainty_px, mirror.roll_deg, mirror.roll_uncertainty_deg, basis, points
        )


def _fit(pyramid: _Pyramid, roll_deg: float | None) -> _Fit | None:
    """Dust and the cuvette's walls stand still, and pull a fit toward their own middle. So what moves comes first.

    But a round specimen on the axis stands still too. The whole views therefore decide, wherever what moves gives no
    precise answer and does not contradict them.
    """
    start_deg, fit_roll = roll_deg or 0.0, roll_deg is None
    within_deg = _WIDEST_ROLL_DEG if fit_roll else 0.0
    moving = _descend(pyramid, True, start_deg, within_deg)
    several = len(pyramid.pairs) > 1  # in one pair, depth blur passes for movement
    if moving and several and _is_precise(moving.mirror, fit_roll):
        return moving
    whole = _descend(pyramid, False, start_deg, within_deg)
    if not moving or not whole:
        return moving or whole
    one, other = moving.mirror, whole.mirror
    sigma_px = max(moving.sigma_px, whole.sigma_px)
    if _far_apart(one, other, sigma_px) and one.match > LOCKED:
        return moving
    if not several:
        return whole
    left = [residual(pyramid.detail(sigma_px, fit.moving), sigma_px, fit.mirror) for fit in (moving, whole)]
    if left[0] > 1.1 * left[1]:  # a fixed pattern would have spoilt the whole views more
        return whole
    contradicts = abs(one.offset_px - other.offset_px) > 4 * one.uncertainty_px
    return moving if contradicts or one.uncertainty_px < other.uncertainty_px / 2 else whole


def _far_apart(one: Mirror, other: Mirror, sigma_px: float) -> bool:
    return abs(one.offset_px - other.offset_px) > 3 * sigma_px


def _is_precise(mirror: Mirror, fit_roll: bool) -> bool:
    return mirror.uncertainty_px < _GOOD_PX and (not fit_roll or mirror.roll_uncertainty_deg < _GOOD_DEG)


def _descend(pyramid: _Pyramid, moving: bool, roll_deg: float, within_deg: float) -> _Fit | None:
    """From coarse detail to fine, until noise takes over. The roll is looked for `within_deg` of `roll_deg`.

    In a specimen that casts shadows, opposed views agree only in their fine detail. So the search starts afresh at each
    scale until the pairs clearly match.
    """
    fit_roll = within_deg > 0
    repeats = len(pyramid.pairs) if moving else 1  # what stands still is the same evidence in every pair
    best, mirror, pooled = None, None, 0.0
    for sigma_px in pyramid.scales_px:
        detail = pyramid.detail(sigma_px, moving)
        if mirror is None or mirror.match < _CERTAIN:
            start = search(detail, sigma_px, roll_deg, within_deg)
            pooled = start.evidence * math.sqrt(repeats)
            if pooled > _LEAST_EVIDENCE or math.prod(detail.frames.shape) > 1e6:
                roll_deg, within_deg = start.roll_deg, min(within_deg, roll_step_deg(detail, sigma_px) / 2)
            start = loosened(detail, sigma_px, start)
            if mirror is None or (start.match > LOCKED and _far_apart(start, mirror, sigma_px)):
                mirror, best = start, None
            elif mirror.match < LOCKED:
                mirror = min(mirror, start, key=partial(residual, detail, sigma_px))
        mirror = refine(detail, sigma_px, mirror, fit_roll)
        if best and mirror.uncertainty_px > 1.5 * best.mirror.uncertainty_px and mirror.evidence < best.mirror.evidence:
            break
        if max(pooled, mirror.evidence) > _LEAST_EVIDENCE and math.isfinite(mirror.uncertainty_px):
            best = _Fit(mirror, pyramid.pairs, moving, sigma_px)
    return _levelled(pyramid, best) if best and fit_roll else best


def _levelled(pyramid: _Pyramid, fit: _Fit) -> _Fit:
    """The same fit without its roll, unless that is significant."""
    mirror = fit.mirror
    if is_significant(mirror.roll_deg, mirror.roll_uncertainty_deg):
        return fit
    detail = pyramid.detail(fit.sigma_px, fit.moving)
    while mirror.roll_deg:  # in steps that the pairs can follow
        step_deg = roll_step_deg(detail, fit.sigma_px)
        nearer_deg = mirror.roll_deg - float(np.clip(mirror.roll_deg, -step_deg, step_deg))
        mirror = refine(detail, fit.sigma_px, replace(mirror, roll_deg=nearer_deg), False)
    return replace(fit, mirror=replace(mirror, roll_uncertainty_deg=fit.mirror.roll_uncertainty_deg))


def _with_more_pairs(fit: _Fit, coarse: Binned, angles_deg: np.ndarray, roll_deg: float | None) -> _Fit:
    """Many pairs average out noise and jitter, if at a coarser scale."""
    pairs = opposed_pairs(angles_deg, _MOST_PAIRS)
    if len(pairs) < 1.5 * _PAIRS:
        return fit
    first = fit.mirror
    fit_roll = roll_deg is None and first.roll_uncertainty_deg > 2 * _GOOD_DEG
    within_deg = min(3 * first.roll_uncertainty_deg, _WIDEST_ROLL_DEG) if fit_roll else 0.0
    pyramid = _Pyramid(coarse.within(_MOST_PIXELS / 2 / len(pairs)), pairs)
    again = _descend(pyramid, fit.moving, first.roll_deg, within_deg)
    if again is None or again.mirror.uncertainty_px > first.uncertainty_px:
        return fit
    if not fit_roll:
        return replace(again, mirror=replace(again.mirror, roll_uncertainty_deg=first.roll_uncertainty_deg))
    return again if again.mirror.roll_uncertainty_deg < first.roll_uncertainty_deg else fit


def _with_orbit(
    estimate: AxisEstimate, pairs: list[Pair], coarse: Binned, angles_deg: np.ndarray, middle_px: float
) -> AxisEstimate:
    """A few pairs carry the jitter of their few views, and blends are blurred. The centre of mass may do better."""
    orbit = fit_orbit(coarse, angles_deg)
    if orbit is None:
        return estimate
    other = orbit.estimate(estimate.roll_deg, estimate.roll_uncertainty_deg, middle_px)
    weights = np.array([weight for pair in pairs for weight in (*pair.front.weights, *pair.back.weights)])
    uncertainty_px = max(estimate.uncertainty_px, orbit.jitter_px * float(np.linalg.norm(weights)) / weights.sum())
    agrees = abs(other.offset_px - estimate.offset_px) < 4 * math.hypot(uncertainty_px, other.uncertainty_px)
    return other if agrees and other.uncertainty_px < uncertainty_px else estimate
