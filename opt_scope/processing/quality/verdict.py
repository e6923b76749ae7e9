"""The verdict on a channel: how wrong its volume may be, by what the general test leaves unexplained."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from opt_scope.findings import Finding
from opt_scope.processing.binned import Binned
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.quality import causes
from opt_scope.processing.quality.errors import GOOD, Errors, errors_of
from opt_scope.processing.quality.examination import Examination, can_examine, examine
from opt_scope.processing.quality.resolution import Resolution, resolution
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings

_STRONG_OPTICS = 0.2  # of the detail
_LEFT_BY_TV = 0.6  # of noise, and of the square of streaks


@dataclass(eq=False)
class Quality(Record):
    """Errors are those of the volume's detail, relative to that detail."""

    section = "quality"

    resolution: Resolution | None = None
    worst: tuple[int, np.ndarray, np.ndarray] | None = None  # a view's number, its picture and its prediction
    residuals: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each view
    error: float | None = None  # the most that the next four may add up to
    noise_error: float | None = None
    streak_error: float | None = None
    pose_error: float | None = None
    unexplained_error: float | None = None
    residual: float | None = None
    sharpness: float | None = None
    worst_view: int | None = None


def judge(views: Projections, context: Context) -> Projections:
    """The named checks only say why the general test failed, or find what a consistent volume can still suffer from."""
    if not can_examine(views):
        message = "There are too few views or pixels to test the volume against them. Look at it with care."
        return views.with_records(Quality(findings=(Finding("not-tested", message), *causes.of_any_volume(views))))
    examination = examine(views)
    unchecked_px = (motion.unchecked_px or 0.0) if (motion := views.record(Motion)) else 0.0
    errors = _beyond_blur(errors_of(examination, unchecked_px / views.coarse.factor), views, examination)
    errors, sharpness = _with_spectrum(errors, views, context.settings)
    whole = examination.fits[0]
    record = Quality(resolution(views), whole.worst, np.sqrt(np.maximum(whole.residual, 0)), errors.bound())
    record.noise_error, record.streak_error, record.pose_error = errors.noise, errors.streaks, errors.pose
    record.unexplained_error, record.residual = errors.unexplained, math.sqrt(max(whole.share(whole.residual), 0))
    record.sharpness, record.worst_view = sharpness, int(views.numbers[whole.worst[0]])
    findings = causes.of_any_volume(views)
    if not any(finding.severity == "rescan" for finding in findings):
        findings += causes.of_blur(views, sharpness) + causes.of_few_views(errors, context.settings)
        findings += causes.of_failure(views, examination, errors) if errors.bound() > GOOD else []
    return views.with_records(replace(record, findings=tuple(findings)), examination)


def _beyond_blur(errors: Errors, views: Projections, examination: Examination) -> Errors:
    """The test allows for a blur of a few pixels. A lens that blurs more is allowed for by larger pixels."""
    for factor in (2, 3):
        _, rows, columns = views.coarse.frames.shape
        doubtful = max(errors.unexplained, errors.mismatch / 2) > GOOD / 2
        if not (doubtful and examination.optics() > _STRONG_OPTICS**2 and min(columns // 48, rows) >= factor):
            break
        coarser = errors_of(examine(replace(views, coarse=views.coarse.downsample(factor))))
        unexplained = min(errors.unexplained, math.sqrt(factor) * coarser.unexplained)
        errors = replace(errors, unexplained=unexplained, mismatch=min(errors.mismatch, coarser.mismatch))
    return errors


def _with_spectrum(errors: Errors, views: Projections, settings: Settings) -> tuple[Errors, float]:
    """The errors with those from noise and from streaks, and the views' sharpness."""
    coarse, angles_deg = views.coarse, views.geometry.angle_deg
    rows = richest_rows(coarse.stack, len(coarse.stack[0]))
    weights = Projector(coarse.poses(views.geometry), coarse.frames.shape[1:]).view_weights()
    spectrum = Spectrum(coarse.frames, rows, settings.filter)
    noise = spectrum.noise_error(weights)
    if (finer := coarse.factor / settings.output.bin) > 1:
        # Large frames seldom hold detail down to a pixel, so their finest noise counts for less.
        kept, top = (
            Binned(views.converted).downsample(settings.output.bin),
            int(richest_rows(coarse.stack, 32).start * finer),
        )
        some = slice(top, min(top + int(32 * finer), kept.frames.shape[1]))
        noise = max(noise, Spectrum(kept.frames, some, settings.filter).noise_error(weights) / math.sqrt(finer))
    streaks, planned = (spectrum.streak_error(angles) for angles in (angles_deg, causes.evenly(views)))
    gaps = math.sqrt(max(streaks**2 - planned**2, 0))
    if settings.method == "tv":
        noise, streaks = _LEFT_BY_TV * noise, math.hypot(_LEFT_BY_TV * planned**2, gaps)
    return replace(errors, noise=noise, streaks=streaks, gaps=gaps), spectrum.sharpness()
