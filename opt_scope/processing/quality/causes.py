"""Why a volume is wrong, and what to do about it."""

from dataclasses import replace

import numpy as np

from opt_scope.findings import Finding, Severity, spans
from opt_scope.processing.alignment.arc import other_arc
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality.errors import GOOD, Errors, errors_of
from opt_scope.processing.quality.examination import Examination
from opt_scope.processing.quality.turning import check_turning
from opt_scope.processing.reconstruction.directions import fold
from opt_scope.processing.settings import Settings

_BLURRED, _HOPELESSLY_BLURRED = 0.52, 0.42  # sharpness
_STREAKED = 0.15
_NOTABLE_MISMATCH = 0.25  # a sound scan's is less
_HOPELESS_GAP_DEG = 80.0
_MOVED = "Fix the specimen more firmly. For this scan, try --motion markerless and --axis auto."
# Earlier findings that would explain why the views contradict each other.
_ROOT_CAUSES = {
    "axis-disagrees": "The axis is the likely cause.",
    "axis-not-found": "The axis is the likely cause.",
    "mode-contradicted": "The mode is the likely cause.",
    "saturated": "Saturation is the likely cause.",
}
# In the order of `Fit.steps`.
_DISPLACEMENTS = (
    ("views-displaced", "lie to one side", f"The specimen moved, or the axis is wrong. {_MOVED}"),
    ("views-displaced", "lie too high or too low", f"The specimen moved along the axis. {_MOVED}"),
    ("uneven-turn", "miss their angles", "The stage stalled or slipped, or the specimen turned on it. Check both."),
    ("axis-tips", "look from above or below", "The axis leans toward the camera. Align the bench, or add beads."),
)


def of_any_volume(views: Projections) -> list[Finding]:
    """What makes a volume worthless even if it predicts the views."""
    seen = presence(views.coarse.stack)
    if seen == "nothing":
        message = (
            "The views show no specimen: only noise, an even field or specks that stand still. Check that the lamp "
            "lights, that the filter suits the label and that the specimen is in view, then scan again."
        )
        return [Finding("blank", message, "rescan")]
    turning = check_turning(views.coarse.stack, views.geometry.angle_deg) if seen == "still" else None
    return [turning] if turning and turning.code == "not-turning" else []


def of_blur(views: Projections, sharpness: float) -> list[Finding]:
    """Ready line integrals may come from no lens at all."""
    if sharpness >= _BLURRED or views.mode == "linear":
        return []
    message = "Nothing in the views is sharp, so the volume is blurred throughout. Focus into the specimen's near half."
    return [Finding("out-of-focus", message, "rescan" if sharpness < _HOPELESSLY_BLURRED else "warning")]


def of_few_views(errors: Errors, settings: Settings) -> list[Finding]:
    if errors.streaks < _STREAKED or settings.method == "tv":
        return []
    message = "There are few views for frames of this size, so the slices are streaked. --method tv would do better."
    return [Finding("few-views", message, "note")]


def evenly(views: Projections) -> np.ndarray:
    """Angles as dense as most of the views are, with no gap. Those of a free-running motor are never even."""
    if views.channel.angles_from == "views":
        return views.geometry.angle_deg
    directions = np.degrees([one.angle_rad for one in fold(views.channel.angles_deg, views.measured_width / 2)])
    gaps = np.diff(directions, append=directions[0] + 180)
    count = round(180 / gaps[gaps <= 2.7 * np.quantile(gaps, 0.75)].mean())
    return np.arange(count) * 180 / count


def of_failure(views: Projections, examination: Examination, errors: Errors) -> list[Finding]:
    """A finding for each error that counts. The first, which is the greatest, carries the verdict."""
    severity: Severity = "rescan" if errors.is_hopeless() else "warning"
    mismatch = errors.mismatch if errors.mismatch > _NOTABLE_MISMATCH else 0.0
    contradiction = float(np.hypot(min(errors.pose, 0.5), max(errors.unexplained, mismatch)))
    sizes = {_noise: errors.noise, _gaps: max(errors.gaps, 0.55 * errors.streaks), _contradiction: contradiction}
    ranked = sorted(sizes, key=sizes.__getitem__, reverse=True)
    found = [cause(views, examination, errors) for cause in ranked if cause is ranked[0] or sizes[cause] > 0.15]
    return [replace(found[0], severity=severity) if found[0].severity != "rescan" else found[0], *found[1:]]


def _noise(views: Projections, examination: Examination, errors: Errors) -> Finding:
    return Finding(
        "noisy",
        f"The views are too dim: noise is {errors.noise:.0%} of the volume's detail. Lengthen the exposure or add "
        "light. For this scan, --filter hann or --bin 2 gives a smoother volume.",
    )


def _gaps(views: Projections, examination: Examination, errors: Errors) -> Finding:
    directions = np.sort(views.geometry.angle_deg % 180)
    gaps = np.diff(directions, append=directions[0] + 180)
    if errors.gaps < 0.55 * errors.streaks:
        remedy = "Scan with more, and with an odd number. For few views, use --method tv."
        return Finding("too-few-views", f"{len(directions)} views are too few for this detail. {remedy}")
    return Finding(
        "unseen-directions",
        f"No view looks from within a span of {gaps.max():.0f}° from {directions[gaps.argmax()]:.0f}° on, so the "
        "slices are smeared or streaked. If the angles are stated wrongly, correct them with --range or --angles. "
        "Otherwise scan a full turn again.",
        "rescan" if gaps.max() > _HOPELESS_GAP_DEG else "warning",
    )


def _contradiction(views: Projections, examination: Examination, errors: Errors) -> Finding:
    """The views do not agree with each other. The most definite explanation comes first."""
    if turning := check_turning(views.coarse.stack, views.channel.angles_deg):
        return turning
    if arc := other_arc(views):
        return replace(arc.finding(applied=False), severity="rescan" if arc.is_far() else "warning")
    whole = examination.fits[0]
    fit = max(examination.fits, key=lambda fit: fit.share(fit.displaced))
    excess = whole.residual > 2 * np.median(whole.residual)
    where = f", most of all in views {spans(views.numbers[excess])}" if excess.any() else ""
    if named := next((one for one in views.findings if one.code in _ROOT_CAUSES), None):
        return Finding("views-contradict", f"No one volume explains the views{where}. {_ROOT_CAUSES[named.code]}")
    motion = views.record(Motion)
    if motion and motion.unchecked_px and errors_of(examination).bound() < GOOD:
        return Finding(
            "motion-unchecked",
            f"The specimen's motion was corrected, but the views leave {motion.unchecked_px:.1f} px of it in doubt, "
            "so fine detail may be distorted. Fix the specimen more firmly, scan a whole turn, or add beads.",
        )
    if errors.pose > 2 * max(errors.unexplained, errors.mismatch) or fit.share(fit.displaced) > 0.4 * fit.share(
        fit.residual
    ):
        kind = int(fit.parts.argmax())
        (code, what, remedy), size = _DISPLACEMENTS[kind], np.sqrt(np.mean(fit.steps[:, kind] ** 2))
        unit = " px" if kind < 2 else "°"
        return Finding(
            code, f"The views {what}, by {size:.1f}{unit} or more{where}. Edges are doubled or blurred. {remedy}"
        )
    return Finding(
        "views-contradict",
        f"No one volume explains the views{where}, and the cause is unknown. Compare the worst view with its "
        "prediction in the report. Look for a specimen that moved or changed, something in the bath, and files in the "
        "wrong order.",
    )
