"""The models of motion that the refiner fits, and the Motion that their fit amounts to."""

import itertools
import math

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.fit.model import Model
from opt_scope.processing.fit.models.arc import arc
from opt_scope.processing.fit.models.axis import axis
from opt_scope.processing.fit.models.roll import roll
from opt_scope.processing.fit.models.shifts import shifts
from opt_scope.processing.fit.models.slip import slip
from opt_scope.processing.fit.refine import LEVELS, Fit, refine
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.projections import Projections

# From the simplest on, by the method that the report names. Each is fitted together with all those before it.
MODELS: dict[str, list[Model]] = {
    "markerless": [shifts],
    "general": [arc, slip],
}
_GLANCE_VIEWS, _GLANCE_STEPS = 96, 2  # a budget


def apparent_px(views: Projections, start: Geometry) -> dict[str, float]:
    """A quick look at some of the views: how far the models of each method would move a typical point."""
    some = AngularCoverage(start.angle_deg).thinned_in_pairs(_GLANCE_VIEWS)
    coarse, progress = views.coarse.select(some), views.progress()[some]
    doubted = [roll, *itertools.chain(*MODELS.values())]
    return _sizes_px(refine(coarse, start.select(some), progress, [axis], doubted, LEVELS[:2], _GLANCE_STEPS))


def models_up_to(method: str) -> list[Model]:
    return list(itertools.chain(*list(MODELS.values())[: list(MODELS).index(method) + 1]))


def fit_models(views: Projections, start: Geometry, models: list[Model]) -> Motion:
    """The Motion's method is that of the richest model that matters, or "none"."""
    fit = refine(views.coarse, start, views.progress(), [axis], [roll, *models])
    applied = ["none", *(name for name, size_px in _sizes_px(fit).items() if size_px)]
    uncertainty_px = math.hypot(*(fit.estimates[model].uncertainty_px for model in models))
    return Motion(applied[-1], fit.geometry, unchecked_px=uncertainty_px)


def _sizes_px(fit: Fit) -> dict[str, float]:
    sizes_px = {model: estimate.size_px * estimate.matters for model, estimate in fit.estimates.items()}
    return {name: math.hypot(*(sizes_px.get(one, 0) for one in models)) for name, models in MODELS.items()}


def with_own_axis(views: Projections, lent: Geometry) -> Geometry:
    """Another channel's poses, moved across the axis to suit this one. A filter can shift the picture."""
    return refine(views.coarse, lent, views.progress(), [axis], levels=LEVELS[1:]).geometry
