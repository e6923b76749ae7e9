"""What a scan can still put right while the specimen is mounted: views that are spoiled, and views that are too few."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opt_scope.processing.fit.cross_validation import can_cross_validate, cross_validate
from opt_scope.processing.pipeline import BEFORE_MOTION, WITH_MOTION, prepare
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality import causes
from opt_scope.processing.quality.half_scans import half_scans
from opt_scope.processing.quality.resolution import resolution
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.quality.spoiled import has_suspects
from opt_scope.processing.quality.verdict import sampling_errors
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel


@dataclass(frozen=True)
class Forecast:
    """Of the volume that the views so far would give."""

    error: float  # from noise and streaks, which is all that more views can lower
    resolution_px: float | None


def spoiled_views(channels: Sequence[Channel], settings: Settings) -> list[np.ndarray]:
    """For each channel, the views that the reconstruction would leave out. The motion is fitted only if need be."""
    if not settings.corrections.spoiled_views:
        return [np.empty(0, int) for _ in channels]
    found = _before_motion(channels, settings)
    for step in WITH_MOTION if any(map(has_suspects, found)) else ():
        found = step.run(found, Context(settings))
    return [np.setdiff1d(np.arange(len(views.stated_deg)), views.numbers) for views in found]


def forecasts(channels: Sequence[Channel], settings: Settings, with_resolution: bool) -> list[Forecast]:
    plain = settings.model_copy(update={"method": "fbp", "deconvolve": False, "shadows": False})
    return [_forecast(views, plain, with_resolution) for views in _before_motion(channels, settings)]


def _forecast(views: Projections, settings: Settings, with_resolution: bool) -> Forecast:
    if causes.of_any_volume(views):  # no number of views would help
        return Forecast(0.0, None)
    if not can_cross_validate(views.coarse):
        return Forecast(1.0, None)
    spectrum = Spectrum(views.coarse.frames, filter=settings.filter)
    error = math.hypot(*sampling_errors(views, settings, cross_validate(views), spectrum))
    found = resolution(half_scans(views, settings)) if with_resolution else None
    return Forecast(error, found.period_px if found else None)


def _before_motion(channels: Sequence[Channel], settings: Settings) -> list[Projections]:
    plain = settings.model_copy(update={"deconvolve": False, "shadows": False})
    return prepare(channels, plain, steps=BEFORE_MOTION)
