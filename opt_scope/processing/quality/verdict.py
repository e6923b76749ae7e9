"""The verdict on a channel's volume as it is delivered: how wrong it may be, and why."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, Change, Finding
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.alignment.ray_record import MeasuredRays
from opt_scope.processing.alignment.rays import measure_rays
from opt_scope.processing.binned import Binned
from opt_scope.processing.corrections.overview import CompletedFrames
from opt_scope.processing.cut_off import cut_ends, cut_off_finding
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.fit.cross_validation import (
    FEWEST_COLUMNS,
    FEWEST_VIEWS,
    CrossValidation,
    can_cross_validate,
    cross_validate,
)
from opt_scope.processing.fit.inconsistency import GOOD, inconsistency
from opt_scope.processing.fit.model import changed
from opt_scope.processing.motion.anchoring import distance_px
from opt_scope.processing.motion.automatic import find_motion
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.motion.step import require_followable
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality import causes
from opt_scope.processing.quality.errors import Errors
from opt_scope.processing.quality.half_scans import half_scans
from opt_scope.processing.quality.one_sided import one_sided_error
from opt_scope.processing.quality.resolution import Resolution, resolution
from opt_scope.processing.quality.seam import seam_error
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings
from opt_scope.processing.stitching import parts_of
from opt_scope.processing.volume import unrestored
from opt_scope.verdict import RUINED

_NOISE_ROWS = 32  # a budget, in binned rows


@dataclass(eq=False)
class Quality(Record):
    """Errors are those of the volume's detail, relative to that detail."""

    section = "quality"

    resolution: Resolution | None = None
    worst: tuple[int, np.ndarray, np.ndarray] | None = None  # a view's number, its picture and its prediction
    residuals: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each view
    error: float | None = None  # what the next four add up to
    noise_error: float | None = None
    streak_error: float | None = None
    pose_error: float | None = None
    unexplained_error: float | None = None
    residual: float | None = None
    sharpness: float | None = None
    worst_view: int | None = None


def judge(views: Projections, settings: Settings) -> Projections:
    """A stitched volume is as good as its worst height."""
    first, *others = (_quality(part.views, settings) for part in parts_of(views))
    for number, other in enumerate(others, 2):
        faults = (one for one in other.findings if one.severity != "note")
        first.findings += tuple(one.restated(f"Height {number}: {one.statement}") for one in faults)
    first.findings += tuple(filter(None, [_cut_off(views)]))
    worst = max((first, *others), key=lambda one: one.error or 0)
    shown = replace(worst, worst=first.worst, worst_view=first.worst_view, residuals=first.residuals)
    return views.with_records(replace(shown, findings=first.findings))


def _cut_off(views: Projections) -> Finding | None:
    """Of several heights, only the highest and the lowest have an end of the volume."""
    parts = sorted(parts_of(views), key=lambda part: part.top)
    top, bottom = cut_ends(_without_backdrop(parts[0].views))
    if len(parts) > 1:
        _, bottom = cut_ends(_without_backdrop(parts[-1].views))
    finding = cut_off_finding(top, bottom, views.converted.shape[1:], is_part=views.channel.overview is not None)
    if finding and finding.remedies and not views.channel.view_numbers:  # another scanner's files have no protocol
        return finding.with_remedies(finding.remedies[0], Change("stitch", True, "To join scans at several heights"))
    return finding


def _without_backdrop(views: Projections) -> np.ndarray:
    """A backdrop leaves the frame at both ends. Before one, only what changes from view to view is the specimen."""
    stack = views.coarse.stack
    if all(one.code != Code.FIXED_BACKDROP for one in views.findings):
        return stack
    return np.abs(stack - np.median(stack, axis=0))


def _quality(views: Projections, settings: Settings) -> Quality:
    if worthless := causes.of_any_volume(views):
        return Quality(findings=tuple(worthless), error=1.0)
    if not can_cross_validate(views.coarse):
        return _untested(views)
    validation = _validation(views)
    uncorrected_px = _uncorrected_rays_px(views, settings)
    mend = None if uncorrected_px else _better_motion(views, settings)
    halves = half_scans(views, settings)
    if not np.isfinite(halves.volumes).all():
        return Quality(findings=(Code.NOT_FINITE.finding("The volume holds values that are not numbers."),))
    spectrum = Spectrum(views.coarse.frames, filter=settings.filter)
    errors = _errors(views, settings, validation, spectrum, mend)
    measured = views.record(MeasuredRays)
    errors = replace(
        errors, rays=(uncorrected_px or (measured and measured.doubt_px) or 0) * validation.scales[-1].per_px
    )
    if plain := unrestored(views, settings):
        errors = _restored(errors, halves.disagreement() / (half_scans(*plain).disagreement() or 1))

    whole, record = validation.scales[0], Quality(error=errors.total, sharpness=spectrum.sharpness())
    if errors.total <= RUINED:  # otherwise the halves may agree on artefacts
        record.resolution = resolution(halves)
    record.worst, record.worst_view = whole.worst, int(views.numbers[whole.worst[0]])
    record.residuals, record.residual = np.sqrt(whole.by_view()), math.sqrt(whole.residual.mean())
    record.noise_error, record.streak_error = errors.noise, math.hypot(errors.streaks, errors.gaps, errors.one_sided)
    record.pose_error, record.unexplained_error = min(errors.poses, 1), min(errors.inconsistency.unexplained, 1)
    blur = causes.of_blur(views, spectrum.sharpness(), whole.defocus_px2 / views.coarse.factor**2)
    record.findings = (*blur, *causes.of_errors(views, validation, errors, mend))
    return record


def _validation(views: Projections) -> CrossValidation:
    """Fusion and stitching move the volume as a whole, which changes no residual. An overview changes the views."""
    if isinstance(views.frames, CompletedFrames):
        factor = views.coarse.factor * round(views.frames.shape[2] / views.measured_width)
        return cross_validate(replace(views, coarse=Binned(views.frames).downsample(factor).in_memory()))
    known = views.record(CrossValidation)
    return known if known and known.coarse is views.coarse else cross_validate(views)


def _untested(views: Projections) -> Quality:
    if len(views.numbers) < FEWEST_VIEWS:
        statement = f"The {len(views.numbers)} views in use are too few to make a volume from."
        return Quality(findings=(Code.TOO_FEW_VIEWS.finding(statement, Action("Scan with more."), severity="rescan"),))
    return Quality(findings=(Code.NOT_TESTED.finding("The frames are too narrow to test the volume against them."),))


def _better_motion(views: Projections, settings: Settings) -> Motion | None:
    """What the settings kept from being corrected. A slow motion hides in the volume, so it must be looked for."""
    if settings.motion.method != "auto" or views.channel.geometry:
        with suppress(UnsuitableError):
            require_followable(views)
            if known := views.record(CrossValidation):
                views = views.with_records(replace(known, geometry=views.geometry))
            motion = find_motion(views, settings.motion)
            if motion.geometry is not views.geometry and motion.validation:
                is_mended = inconsistency(motion.validation).error < GOOD
                return motion if is_mended or motion.validation.explains_most_of(cross_validate(views)) else None
    return None


def _uncorrected_rays_px(views: Projections, settings: Settings) -> float:
    """How far the rays that the settings kept from being corrected move a typical point. Distortion hides as well."""
    if settings.rays != "parallel" or not (rebinning := measure_rays(views)[0].rebinning):
        return 0.0
    return rebinning.rays.displacement_px(rebinning.radius_px / 2)


def _axis_miss_px(views: Projections, validation: CrossValidation) -> float:
    """How far the chosen axis is from the views' own. Shadows hide that from the residual, but not from a full turn."""
    axis = views.record(Axis)
    if not axis or axis.measured_offset_px is None:
        return 0.0
    miss_px = axis.measured_offset_px - axis.offset_px
    about_measured = cross_validate(views, changed(views.geometry, "across", miss_px))
    is_sure = AngularCoverage(views.geometry.angle_deg).is_full_turn and not validation.is_better_than(about_measured)
    return abs(miss_px) if is_sure or about_measured.is_better_than(validation) else 0.0


def _errors(
    views: Projections, settings: Settings, validation: CrossValidation, spectrum: Spectrum, mend: Motion | None
) -> Errors:
    """As plain back-projection would have them."""
    noise, streaks, gaps = sampling_errors(views, settings, validation, spectrum)
    return Errors(
        inconsistency=inconsistency(validation),
        motion=_doubt_px(views, validation, mend) * validation.scales[-1].per_px,
        seam=seam_error(views),
        noise=noise,
        streaks=streaks,
        gaps=gaps,
        one_sided=one_sided_error(views),
        is_full_turn=AngularCoverage(views.geometry.angle_deg).is_full_turn,
    )


def _doubt_px(views: Projections, validation: CrossValidation, mend: Motion | None) -> float:
    """How far the poses in use may be from the true ones."""
    if mend:
        motion_px = distance_px(mend.geometry, views)
    else:
        motion = views.record(Motion)
        motion_px = (motion and motion.unchecked_px) or 0.0
    return max(motion_px, _axis_miss_px(views, validation) / 2)  # a wrong axis blurs less than it displaces


def sampling_errors(
    views: Projections, settings: Settings, validation: CrossValidation, spectrum: Spectrum
) -> tuple[float, float, float]:
    """From noise, from evenly spread views and from gaps, at the size of the voxels that are delivered."""
    coarse = views.coarse
    weights = Projector(coarse.poses(views.geometry), coarse.frames.shape[1:], 2).view_weights()
    effective_views = np.pi**2 / np.sum(weights**2)
    noise = spectrum.noise_error(effective_views)
    if (finer := coarse.factor / settings.output.bin) > 1:
        # Large frames seldom hold detail down to a pixel, so their finest noise counts for less.
        rows = richest_rows(coarse.stack, _NOISE_ROWS)
        kept = Binned(views.converted).downsample(settings.output.bin)
        fine = Spectrum(kept.frames, slice(int(rows.start * finer), math.ceil(rows.stop * finer)), settings.filter)
        noise = max(noise, fine.noise_error(effective_views) / math.sqrt(finer))
    whole = validation.scales[0]
    if (noisy := float(whole.noise.mean())) > 0.5:
        # The spectrum's signal is then a small difference of large powers. What can be predicted is a surer measure.
        noise = max(noise, spectrum.noise_error(effective_views, 1 - min(max(whole.residual.mean(), noisy), 0.999)))
    if (coarser := min(settings.output.bin // coarse.factor, coarse.frames.shape[2] // FEWEST_COLUMNS)) > 1:
        unbinned, spectrum = spectrum, Spectrum(coarse.downsample(coarser).frames, filter=settings.filter)
        noise *= spectrum.noise_error(effective_views) / (unbinned.noise_error(effective_views) or 1)
    streaks, gaps = spectrum.streak_errors(angles_deg := views.geometry.angle_deg)
    if views.rebinning and views.rebinning.rays.mixes_views and AngularCoverage(angles_deg).is_full_turn:
        # Opposed rays then fall between each other in some columns, and on each other in the rest.
        counts = (len(angles_deg) + np.arange(2)).tolist()
        streaks = math.hypot(*(spectrum.streak_errors(np.arange(n) * 360 / n)[0] for n in counts)) / math.sqrt(2)
    return noise, streaks, gaps


def _restored(errors: Errors, factor: float) -> Errors:
    """Deconvolution and the correction of shadows raise noise and streaks by this `factor`, and `tv` lowers them."""
    return replace(errors, noise=min(errors.noise * factor, 1.0), streaks=min(errors.streaks * factor, 1.0))
