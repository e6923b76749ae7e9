"""The one refiner: Gauss-Newton steps on the misfit of left-out views, from coarse detail to fine."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from opt_scope.compiled import checkpoint, one_blas_thread
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned
from opt_scope.processing.fit.equations import Equations
from opt_scope.processing.fit.model import Model, changed
from opt_scope.processing.fit.parameters import Estimate, Parameters
from opt_scope.processing.fit.rule import SECTORS
from opt_scope.processing.fit.sinograms import PIXELS_PER_PERIOD, sinograms, with_calm_edges
from opt_scope.processing.overhang import overhang
from opt_scope.robust import cells

LEVELS = (4, 16, 64)  # cycles across the frame
_MOST_VIEWS, _SHARED_VIEWS = 512, 32  # a budget: the cost grows as the cube, so more are refined in parts
_MOST_STEPS = 5  # at each level
_SETTLED = 0.01  # of the finest period. The step after so small a one is far smaller still


@dataclass(frozen=True, eq=False)
class Fit:
    geometry: Geometry
    estimates: dict[Model, Estimate]


def refine(
    views: Binned, start: Geometry, progress: np.ndarray, free: Sequence[Model], doubted: Sequence[Model] = (),
    levels: Sequence[int] = LEVELS, most_steps: int = _MOST_STEPS,
) -> Fit:  # fmt: skip
    """The poses `start`, changed by the `free` models, and by the `doubted` ones as far as the views bear them out.

    `progress` is when each view was taken. `start` must be right to a quarter of the first level's period.
    """
    coverage = AngularCoverage(start.angle_deg)
    shared = coverage.thinned(_SHARED_VIEWS)
    parts = [np.union1d(part, shared) for part in coverage.interleaved(math.ceil(len(start) / _MOST_VIEWS))]
    fits = []
    for part in parts:
        some = views if len(parts) == 1 else views.select(part)
        with one_blas_thread():
            fits.append(_refine(some, start.select(part), progress[part], free, doubted, levels, most_steps))
    return fits[0] if len(fits) == 1 else _joined(fits, parts, shared)


def reach_px(views: Binned) -> float:
    """Half of the finest period that the refiner sees. Starts that are nearer to each other end in one place."""
    return max(views.frames.shape[2] / LEVELS[-1], PIXELS_PER_PERIOD) * views.factor / 2


def _joined(fits: list[Fit], parts: list[np.ndarray], shared: np.ndarray) -> Fit:
    """Each part puts the volume somewhere else. The views that all of them hold say where."""
    table = np.empty((5, max(map(max, parts)) + 1))
    first = fits[0].geometry.select(np.isin(parts[0], shared))
    for fit, part in zip(fits, parts, strict=True):
        own = np.isin(part, shared)
        poses = changed(fit.geometry, "turn", np.radians(np.mean(first.angle_deg - fit.geometry.angle_deg[own])))
        matrices = poses.select(own).matrices()
        apart_px = (first.matrices() - matrices)[:, :, 3].ravel()
        table[:, part] = astuple(poses.moved(*np.linalg.lstsq(matrices[:, :, :3].reshape(-1, 3), apart_px)[0]))
    return Fit(Geometry(*table), fits[0].estimates)


def _refine(
    views: Binned, start: Geometry, progress: np.ndarray, free: Sequence[Model], doubted: Sequence[Model],
    levels: Sequence[int], most_steps: int,
) -> Fit:  # fmt: skip
    _, rows, columns = views.stack.shape
    parameters = Parameters(views, start, progress, (*free, *doubted))
    overhangs = _overhangs(views.stack)
    # Until a slow motion is taken out, it passes for a shadow. So at first every model has the benefit of the doubt.
    trial_steps = most_steps // 2 if doubted else 0
    levels = sorted({min(one, max(columns // PIXELS_PER_PERIOD, 1)) for one in levels})
    for cycles in levels:
        # In broad detail, shadows would lead the free models astray together with the doubted ones.
        held = (*free, *doubted) if doubted and cycles < levels[-1] else doubted
        factor = columns // (PIXELS_PER_PERIOD * cycles)
        binned = views.downsample(factor if rows < FEWEST_ROWS else min(factor, rows // (2 * FEWEST_ROWS)))
        binned = binned if overhangs else with_calm_edges(binned)
        period_px = columns * views.factor / cycles
        parameters.begin_level()
        for step in range(most_steps):
            checkpoint()
            poses = parameters.geometry()
            equations = Equations(sinograms(binned, poses, cycles, overhangs), poses.angle_deg, parameters.changes)
            length_px = parameters.step(equations, period_px / 2, held, on_trial=step < trial_steps)
            is_noisy = not doubted and step == 0 and parameters.largest_error_px() > _SETTLED * period_px
            if length_px < _SETTLED * period_px and step >= trial_steps and not is_noisy:
                break
        trial_steps = 0
    return Fit(parameters.geometry(), {model: parameters.estimate(model) for model in (*free, *doubted)})


def _overhangs(stack: np.ndarray) -> bool:
    """In the means of several rows and several views, since noise may hide it."""
    bands = cells(stack, FEWEST_ROWS // 2, stack.shape[2])
    return bool(overhang(cells(bands.swapaxes(0, 1), SECTORS, stack.shape[2]).swapaxes(0, 1)).any())
