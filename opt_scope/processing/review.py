"""What a scan can still put right while the specimen is mounted: views that are spoiled, and views that are too few."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from skimage.filters import threshold_otsu

from opt_scope.processing.fit.cross_validation import can_cross_validate, cross_validate
from opt_scope.processing.fit.inconsistency import GOOD, unexplained_by_view
from opt_scope.processing.pipeline import BEFORE_MOTION, WITH_MOTION, prepare
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality import causes
from opt_scope.processing.quality.half_scans import half_scans
from opt_scope.processing.quality.resolution import resolution
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.quality.verdict import sampling_errors
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel


@dataclass(frozen=True)
class Forecast:
    """Of the volume that the views so far would give."""

    error: float  # from noise and streaks, which is all that more views can lower
    resolution_px: float | None


@dataclass(frozen=True)
class Suspicion:
    """Views of one channel, by their numbers in its scan."""

    left_out: Sequence[int] = ()  # the reconstruction would do without them
    doubtful: Sequence[int] = ()  # it would keep them, although the others predict them badly
    sound: Sequence[int] = ()  # the better half of the rest


def suspicions(channels: Sequence[Channel], settings: Settings) -> list[Suspicion]:
    """The motion is fitted only if some view is badly predicted without that."""
    if not settings.corrections.spoiled_views:
        return []
    found = [_with_validation(views) for views in _before_motion(channels, settings)]
    for step in WITH_MOTION if any(_suspicion(views).doubtful for views in found) else ():
        found = step.run(found, Context(settings))
    return [_suspicion(views) for views in found]


def _with_validation(views: Projections) -> Projections:
    return views.with_records(cross_validate(views)) if can_cross_validate(views.coarse) else views


def _suspicion(views: Projections) -> Suspicion:
    """A spoiled view also spoils the prediction of its opposite, but less. So only the worse of two classes count."""
    numbers = np.array(views.channel.view_numbers)
    left_out = np.delete(numbers, views.numbers).tolist()
    if not can_cross_validate(views.coarse):
        return Suspicion(left_out)
    validation = cross_validate(views)
    whole = validation.scales[0]
    tested, misfit = numbers[views.numbers[whole.views]], np.log(whole.residual + 1e-30)
    is_doubtful = (unexplained_by_view(validation, whole) > GOOD**2) & (misfit > threshold_otsu(misfit))
    is_sound = ~is_doubtful & (misfit <= np.median(misfit[~is_doubtful]))
    return Suspicion(left_out, sorted(tested[is_doubtful].tolist()), tested[is_sound].tolist())


def forecasts(channels: Sequence[Channel], settings: Settings, with_resolution: bool) -> list[Forecast]:
    """Spoiled views count, since they will be taken again."""
    corrections = settings.corrections.model_copy(update={"spoiled_views": False})
    plain = settings.model_copy(update={"method": "fbp", "deconvolve": False, "corrections": corrections})
    return [_forecast(views, plain, with_resolution) for views in _before_motion(channels, plain)]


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
