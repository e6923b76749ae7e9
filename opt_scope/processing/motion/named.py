"""A method that the user asked for by name."""

from dataclasses import replace

from opt_scope.codes import Code
from opt_scope.findings import Change
from opt_scope.processing.fit.cross_validation import cross_validate
from opt_scope.processing.fit.models.shifts import shifts
from opt_scope.processing.motion.beads import track_beads
from opt_scope.processing.motion.models import fit_models
from opt_scope.processing.motion.moments import finest, fit_moments
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.projections import Projections
from opt_scope.processing.settings import MotionSettings


def named_motion(views: Projections, settings: MotionSettings) -> Motion:
    """It is applied even if the views are then predicted worse, but not in silence."""
    motion = _fit(views, settings)
    before, after = cross_validate(views), cross_validate(views, motion.geometry)
    if settings.method == "beads":
        # True beads do no worse than shifts alone, since they give the shifts too.
        shifted = cross_validate(views, fit_models(views, views.geometry, [shifts]).geometry)
        if shifted.is_better_than(after) and shifted.explains_most_of(after):
            raise UnsuitableError(
                Code.BEADS_FEW,
                "Too few beads were found: the spots that could be followed look like parts of the specimen.",
                Change("motion", "markerless"),
                Change("motion.bead_diameter_px", purpose="If there are beads"),
            )
    if before.is_better_than(after) and before.explains_most_of(after):
        statement = f"The {motion.method} method blurs the slices. The report compares them."
        motion.tell(Code.MOTION_WORSE, statement, Change("motion", "auto", mends=True))
    return replace(motion, validation=after)


def _fit(views: Projections, settings: MotionSettings) -> Motion:
    if settings.method == "markerless":
        return replace(fit_models(views, views.geometry, [shifts]), method="markerless")
    if settings.method == "beads":
        return track_beads(views, settings)
    rotation_order = settings.rotation_order if settings.method == "general" else 0
    return fit_moments(views, finest(views), settings.translation_order, rotation_order)
