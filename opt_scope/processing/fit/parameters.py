"""The parameters of some models, which are solved together. So a slow drift converges as fast as a shake.

Their standard errors come from how far separate rows and separate frequencies disagree: true motion is the same in
all, and what shadows mimic is not. Their priors are learned from the views too, so ideal optics shrink nothing.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned
from opt_scope.processing.fit.equations import Equations
from opt_scope.processing.fit.model import NEGLIGIBLE_PX, Change, Model, Term, changed, levers_px
from opt_scope.processing.fit.rule import SECTORS, stands_out

_SLOWEST = 48  # parameters of a term whose errors are worked out in full. Faster ones hardly depend on each other
_NO_VARIANCE = 1e-8
_FLATTEST = 5.0  # the most by which a step is lengthened
_MIMICKED = 0.04  # of the width, if shadows took all the light. It was set on a measured fish


@dataclass(frozen=True)
class Estimate:
    """Of one model, as RMS distances by which a typical point moves."""

    size_px: float
    uncertainty_px: float

    @property
    def matters(self) -> bool:
        """Whether it is large enough to show, and would take away much more error than it brings."""
        return self.size_px > max(NEGLIGIBLE_PX, 2 * self.uncertainty_px)


@dataclass(frozen=True, eq=False)
class _Block:
    model: Model
    term: Term
    places: np.ndarray  # in the vector of all parameters


class Parameters:
    """Too few rows show no roll, and no shift along."""

    def __init__(self, views: Binned, start: Geometry, progress: np.ndarray, models: Sequence[Model]) -> None:
        _, rows, columns = views.stack.shape
        frame_px = (rows * views.factor, columns * views.factor)
        self._start, self._levers = start, levers_px(frame_px)
        self._mimicked_px = _MIMICKED * frame_px[1] * shadowed_share(views.stack, progress)
        self._blocks: list[_Block] = []
        count = 0
        for model in models:
            for term in model(start.angle_deg, progress):
                if len(term.groups) and (rows >= FEWEST_ROWS or term.change in ("across", "turn")):
                    self._blocks.append(_Block(model, term, count + np.arange(len(term.groups))))
                    count += len(term.groups)
        self.changes: list[Change] = sorted({block.term.change for block in self._blocks})
        self._widest = (frame_px[1] / 4) ** 2  # a specimen that moved further would leave the frame
        self._values, self._variances = np.zeros(count), np.zeros(count)
        self.begin_level()

    def geometry(self) -> Geometry:
        poses = self._start
        for change, amounts in self._by_view(self._values).items():
            poses = changed(poses, change, amounts)
        return poses

    def estimate(self, model: Model) -> Estimate:
        own = [block.places for block in self._blocks if block.model is model]
        if not own:
            return Estimate(0.0, np.inf)
        places = np.concatenate(own)
        return Estimate(float(np.linalg.norm(self._values[places])), float(np.sqrt(self._variances[places].sum())))

    def step(self, equations: Equations, longest_px: float, doubted: Sequence[Model], on_trial: bool) -> float:
        """One Gauss-Newton step, and its RMS length. Unless they are `on_trial`, `doubted` models must stand out."""
        curvature = self._curvature(equations)
        target = curvature @ self._values - self._by_parameter(equations.gradients({})).sum(axis=(1, 2))
        stiffness = np.full(len(target), 1 / self._widest)  # of each prior, in the unit of the curvature
        values, variances = self._posterior(curvature, target, stiffness)
        overdispersion = self._overdispersion(equations, values - self._values, np.diag(curvature))
        # Parameters that can stand in for each other are all uncertain at first, so the first round is lenient.
        for is_lenient in (True, on_trial) if doubted else ():
            determined = np.clip(1 - variances * stiffness, 1e-12, 1)  # undoes each parameter's own prior
            priors = self._priors(values / determined, overdispersion * variances / determined, doubted, is_lenient)
            stiffness = overdispersion / priors
            values, variances = self._posterior(curvature, target, stiffness)
        step = values - self._values
        flatness = 1.0 if doubted else self._flatness(step)
        self._variances = overdispersion * variances * flatness**2
        length_px = float(np.linalg.norm(step)) * flatness
        self._last = (step, step * flatness * min(longest_px / (length_px or 1), 1))
        self._values += self._last[1]
        return length_px

    def _flatness(self, step: np.ndarray) -> float:
        """Noise in the slopes makes the misfit seem more curved than it is. The secant through two steps shows that."""
        proposed, taken = self._last
        if not taken.any():
            return 1.0
        return 1 / float(np.clip((proposed - step) @ taken / (taken @ taken), 1 / _FLATTEST, 1))

    def begin_level(self) -> None:
        self._last = (np.zeros(len(self._values)), np.zeros(len(self._values)))

    def largest_error_px(self) -> float:
        return float(np.sqrt(self._variances.max()))

    def _by_view(self, values: np.ndarray) -> dict[Change, np.ndarray]:
        amounts = {change: np.zeros(len(self._start)) for change in self.changes}
        for block in self._blocks:
            amounts[block.term.change] += self._shapes(block) @ values[block.places]
        return amounts

    def _by_parameter(self, by_view: dict[Change, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.tensordot(self._shapes(one).T, by_view[one.term.change], 1) for one in self._blocks])

    def _shapes(self, block: _Block) -> np.ndarray:
        """In pixels or radians."""
        return block.term.shapes / self._levers[block.term.change]

    def _curvature(self, equations: Equations) -> np.ndarray:
        shapes, places = {}, {}
        for change in self.changes:
            blocks = [block for block in self._blocks if block.term.change == change]
            shapes[change] = np.hstack([self._shapes(block) for block in blocks])
            places[change] = np.concatenate([block.places for block in blocks])
        curvature = np.zeros((len(self._values),) * 2)
        for one, other in itertools.combinations_with_replacement(self.changes, 2):
            part = np.linalg.multi_dot([shapes[one].T, equations.curvature(one, other), shapes[other]])
            curvature[np.ix_(places[one], places[other])] = part
            curvature[np.ix_(places[other], places[one])] = part.T
        # The views are single precision, whose rounding could leave a curvature just below zero.
        return curvature + 1e-6 * np.diag(np.abs(np.diag(curvature)))

    def _posterior(
        self, curvature: np.ndarray, target: np.ndarray, stiffness: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its means, and its variances without the overdispersion."""
        precision = curvature + np.diag(stiffness)
        slow = np.concatenate([block.places[:_SLOWEST] for block in self._blocks])
        sides = np.column_stack([target, np.eye(len(target))[:, slow]])
        solved = linalg.lu_solve(linalg.lu_factor(precision, check_finite=False), sides, check_finite=False)
        variances = 1 / np.diag(precision)
        variances[slow] = np.abs(solved[slow, 1 + np.arange(len(slow))])
        return solved[:, 0], variances

    def _overdispersion(self, equations: Equations, step: np.ndarray, information: np.ndarray) -> np.ndarray:
        """By how much the pulls of separate frequencies, rows or directions scatter more than noise would."""
        gradients = equations.gradients(self._by_view(step))
        pulls, ratios = self._by_parameter(gradients), np.ones(len(step))
        # What a lens's blur does to the axis cancels around the turn. What it does to a roll need not.
        for block in (block for block in self._blocks if block.term.change == "roll"):
            by_view = self._shapes(block)[:, 0] * gradients[block.term.change].sum(axis=(1, 2))
            by_direction = np.bincount((self._start.angle_deg % 180 * SECTORS / 360).astype(int), by_view)
            ratios[block.places] = np.maximum(np.sum(by_direction**2) / (information[block.places] + 1e-30), 1)
        for parts in (pulls.sum(axis=1), pulls.sum(axis=2)):
            if (count := parts.shape[1]) > 1:
                ratios = np.maximum(ratios, count * np.var(parts, axis=1, ddof=1) / (information + 1e-30))
        for block in self._blocks:
            groups = block.term.groups
            ratios[block.places] = np.bincount(groups, ratios[block.places])[groups] / np.bincount(groups)[groups]
        return ratios

    def _priors(self, estimates: np.ndarray, errors: np.ndarray, doubted: Sequence[Model], lenient: bool) -> np.ndarray:
        """A group gets the variance that it shows, if that stands out. No motion is weaker for being slower."""
        priors = np.full(len(estimates), self._widest)
        for block in (block for block in self._blocks if block.model in doubted):
            prior = _NO_VARIANCE
            for group in np.unique(block.term.groups)[::-1]:
                some = block.places[block.term.groups == group]
                squares, noise = estimates[some] ** 2, 0 if lenient else errors[some]
                # A shadow is smooth, so it mimics fast motion less.
                mimicked = (self._mimicked_px / np.sum(block.term.groups <= group)) ** 2
                if stands_out(estimates[some], prior + mimicked + noise):
                    weights = 1 / (errors[some] + np.average(squares, weights=1 / errors[some])) ** 2
                    prior = float(np.clip(np.average(squares - noise, weights=weights), prior, self._widest))
                priors[some] = prior**2 / (prior + mimicked / 4)  # on average it mimics half of what it can
        return priors


def shadowed_share(stack: np.ndarray, progress: np.ndarray) -> float:
    """By how much the views' sums vary. Shadows do that. Of motions only a drift does, by leaving the frame."""
    sums, trend = stack.sum(axis=(1, 2), dtype=float), np.column_stack([np.ones(len(stack)), progress])
    size = float(np.abs(stack).sum(dtype=float)) / len(stack)
    return float(np.std(sums - trend @ np.linalg.lstsq(trend, sums)[0])) / (size or 1)
