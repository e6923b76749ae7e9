"""What was found of the rays, in the units and the words of the bench."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, Change
from opt_scope.processing.projections import Projections
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.processing.record import Record
from opt_scope.storage.channel import USUAL_BATH_INDEX


@dataclass(eq=False)
class MeasuredRays(Record):
    """A value is zero where the rays were taken as ideal. Its uncertainty is None where the views cannot show it."""

    section = "rays"

    perspective_percent: float = 0.0  # the frame's width, over the distance from the axis to the pupil
    perspective_uncertainty_percent: float | None = None
    pupil_distance_px: float | None = None
    pupil_distance_mm: float | None = None
    distortion_percent: float = 0.0  # at the frame's side. Barrel distortion is negative
    distortion_uncertainty_percent: float | None = None
    lens_centre_px: list[float] | None = None  # its column and its row, if that is not the frame's middle
    index_mismatch_percent: float = 0.0  # by which the cylinder's index is above the bath's
    index_mismatch_uncertainty_percent: float | None = None
    cylinder_radius_px: float | None = None
    shrinkage_percent: float = 0.0
    shrinkage_uncertainty_percent: float | None = None
    doubt_px: float | None = None  # by which the rays may still misplace a typical point


def described(
    views: Projections, start: RayPaths, rays: RayPaths, errors: Mapping[str, float], lender: str | None
) -> MeasuredRays:
    """The views changed `start`, which was stated or was that of the channel `lender`, into `rays`."""
    record = in_figures(views, rays, errors)

    def whence(name: str, uncertainty: str) -> str:
        if getattr(rays, name) == getattr(start, name):
            return f", as in '{lender}'" if lender else ", as stated"
        return f" ± {uncertainty}"

    if rays.convergence:
        _tell_perspective(record, whence("convergence", _distance(record, uncertainty=True)))
    if rays.distortion:
        kind, uncertainty = "pincushion" if rays.distortion < 0 else "barrel", record.distortion_uncertainty_percent
        size = f"{abs(record.distortion_percent):.1f} %{whence('distortion', _percent(uncertainty))}"
        record.tell(Code.DISTORTION, f"The lens's {kind} distortion was undone. At the frame's side it is {size}.")
    if rays.power:
        _tell_refraction(record, views, whence("power", _percent(record.index_mismatch_uncertainty_percent)))
    if rays.shrinkage:
        uncertainty = record.shrinkage_uncertainty_percent
        size = f"{abs(record.shrinkage_percent):.1f} %{whence('shrinkage', _percent(uncertainty))}"
        record.tell(
            Code.SHRINKAGE,
            f"The specimen {'shrank' if rays.shrinkage > 0 else 'swelled'} during the scan by {size}. This was "
            "corrected, and the volume shows it at its size halfway through.",
            Action("Leave the next one in the bath for longer before its scan."),
        )
    _tell_contradicted(record, views, RayPaths() if lender else start, rays)
    is_full_turn = AngularCoverage(views.geometry.angle_deg).is_full_turn
    if (not is_full_turn or errors.get("convergence") == math.inf) and not rays.mixes_views:
        what = "Opposed views that are so unlike" if is_full_turn else "Less than a full turn"
        record.tell(
            Code.RAYS_ASSUMED,
            f"{what} cannot show perspective, refraction or shrinkage, so there was taken to be none.",
            Change("pupil-distance", purpose="If the lens is not telecentric"),
        )
    return record


def in_figures(views: Projections, rays: RayPaths, errors: Mapping[str, float]) -> MeasuredRays:
    _, height, width = views.converted.shape

    def in_percent(name: str, unit: float) -> tuple[float, float | None]:
        error = errors.get(name)
        return 100 * getattr(rays, name) * unit + 0.0, error and 100 * error * abs(unit)

    record = MeasuredRays(doubt_px=errors.get("doubt_px"))
    record.perspective_percent, record.perspective_uncertainty_percent = in_percent("convergence", width)
    record.distortion_percent, record.distortion_uncertainty_percent = in_percent("distortion", -((width / 2) ** 2))
    record.shrinkage_percent, record.shrinkage_uncertainty_percent = in_percent("shrinkage", 1)
    if rays.convergence:
        record.pupil_distance_px, size_um = 1 / rays.convergence, views.channel.pixel_size_um
        record.pupil_distance_mm = size_um and record.pupil_distance_px * size_um / 1000
    if rays.centre_column_px or rays.centre_row_px:
        record.lens_centre_px = [(width - 1) / 2 + rays.centre_column_px, (height - 1) / 2 + rays.centre_row_px]
    if rays.power and views.rebinning:
        record.cylinder_radius_px, record.index_mismatch_percent = 1 / rays.curvature, 100 * (rays.index - 1)
        if "power" in errors:
            error = math.hypot(errors["power"], (rays.index - 1) * errors.get("curvature", 0)) / rays.curvature
            record.index_mismatch_uncertainty_percent = 100 * error
            record.doubt_px = error * views.rebinning.radius_px / 2
    return record


def _percent(uncertainty: float | None) -> str:
    return f"{max(uncertainty or 0, 0.1):.1f} %"


def _distance(record: MeasuredRays, uncertainty: bool = False) -> str:
    """Of the pupil, or its standard error, which is never given as less than the last digit."""
    distance = abs(record.pupil_distance_mm or 100 / record.perspective_percent)
    decimals = max(2 - math.floor(math.log10(distance)), 0)
    if uncertainty:
        error = distance * (record.perspective_uncertainty_percent or 0) / abs(record.perspective_percent)
        return f"{max(error, 10**-decimals):.{decimals}f}" + " mm" * bool(record.pupil_distance_mm)
    return f"{distance:.{decimals}f} {'mm' if record.pupil_distance_mm else 'frame widths'}"


def _tell_perspective(record: MeasuredRays, whence: str) -> None:
    side = "near" if record.perspective_percent > 0 else "far"
    record.tell(
        Code.PERSPECTIVE,
        f"The lens is not telecentric: it shows the specimen's {side} side larger. This perspective was undone. The "
        f"distance from the axis to the lens's pupil is {_distance(record)}{whence}.",
    )


def _tell_refraction(record: MeasuredRays, views: Projections, whence: str) -> None:
    mismatch, stated = record.index_mismatch_percent, views.channel.optics.bath_index
    bath_index, size_um = stated or USUAL_BATH_INDEX, views.channel.pixel_size_um
    diameter_px = 2 * (record.cylinder_radius_px or 0)
    diameter = f"{diameter_px * size_um / 1000:.3g} mm" if size_um else f"{diameter_px:.0f} px"
    record.tell(
        Code.REFRACTION,
        f"The gel or tube, {diameter} wide, bends the rays. This was undone. Its refractive index is "
        f"{'above' if mismatch > 0 else 'below'} the bath's by {abs(mismatch):.1f} %{whence}. In a bath of "
        f"{bath_index:g}, that is a difference of {abs(mismatch) / 100 * bath_index:.3f}.",
        Action(f"{'Raise' if mismatch > 0 else 'Lower'} the bath's index by as much, or let the gel soak for longer."),
    )


def _tell_contradicted(record: MeasuredRays, views: Projections, stated: RayPaths, rays: RayPaths) -> None:
    """A stated value is only a start. One that was far off is worth correcting where it is written."""
    names = {"convergence": "pupil's distance", "distortion": "distortion", "power": "gel's index"}
    for name, what in names.items():
        if (value := getattr(stated, name)) and abs(getattr(rays, name) / value - 1) > 1 / 4:
            shown = "another, which a note gives. That was used" if getattr(rays, name) else "no such effect at all"
            remedy = Action(
                "Correct it, or leave it out. If the lens has changed, its other stated values are stale too, so "
                "check the bench with beads again."
            )
            record.tell(Code.RAYS_CONTRADICTED, f"The views contradict the stated {what}. They show {shown}.", remedy)
