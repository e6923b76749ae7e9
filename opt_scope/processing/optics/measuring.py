"""The step that decides which lens `--deconvolve` undoes. The filter itself runs as the volume is made."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change, Finding, Remedy
from opt_scope.geometry import near_side_moves
from opt_scope.processing.detail import reach_px, richest_rows
from opt_scope.processing.optics.lens import Blur, Lens
from opt_scope.processing.optics.lens_fit import OpposedViews
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.rectify import rectified
from opt_scope.processing.record import Record
from opt_scope.storage.channel import USUAL_BATH_INDEX, Channel

_ROWS = 64
_FEWEST_VIEWS = 16
_FEWEST_COLUMNS = 8  # once binned. Fewer do not tell noise from detail


def require_lens_facts(channel: Channel) -> None:
    needed = {"wavelength": channel.optics.wavelength_nm, "pixel-size": channel.pixel_size_um}
    if missing := [Change(option) for option, value in needed.items() if not value]:
        raise InputError(f"Deconvolution needs the wavelength and the pixel size of '{channel.name}'.", *missing)


def measure_lens(views: Projections, context: Context) -> Projections:
    if not context.settings.deconvolve:
        return views
    optics, pixel_um, angles_deg = views.channel.optics, views.channel.pixel_size_um, views.geometry.angle_deg
    assert optics.wavelength_nm
    assert pixel_um
    if len(angles_deg) < _FEWEST_VIEWS or not AngularCoverage(angles_deg).has_all_directions:
        return _left_alone(views, f"It takes {_FEWEST_VIEWS} or more views over half a turn, with no wide gap.")
    if views.measured_width // context.settings.output.bin < _FEWEST_COLUMNS:
        why = f"It takes a volume that is {_FEWEST_COLUMNS} or more voxels wide."
        return _left_alone(views, why, Change.leave_out("bin"))
    stack, index = _about_axis(views), optics.bath_index or USUAL_BATH_INDEX
    radius_px = reach_px(stack)
    focus_um = optics.focused_at_um if optics.focus_offset_um is None else optics.focus_offset_um
    stated = Lens(min(optics.na or 0.1, 0.9 * index), focus_um or 0.0, optics.wavelength_nm / 1000, index)
    known = {"na": optics.na is not None, "focus_offset_um": optics.focus_offset_um is not None}
    lens, findings = stated, list[Finding]()
    if AngularCoverage(angles_deg).is_full_turn:
        opposed = OpposedViews(stack, angles_deg, radius_px, pixel_um * views.coarse.factor)
        if all(known.values()):
            lens, findings = _checked(stated, opposed, views.channel.angles_deg)
        elif opposed.shows(best := opposed.fitted(stated, *known.values())):
            lens = best
        elif not optics.na:
            reason = "Opposed views are too alike to show the lens, as they are with the focus on the axis."
            return _left_alone(views, reason, Change("na"), Action("Next time, focus halfway to the near side."))
        elif focus_um is None:
            lens = replace(stated, focus_offset_um=0.0)
    elif not optics.na or focus_um is None:
        reason = "Half a turn has no opposed views to show the lens."
        return _left_alone(views, reason, Change("na"), Change("focus-offset"))
    fitted = [key for key, stated in known.items() if not stated]
    record = Blur(
        lens, radius_px * views.coarse.factor, lens.na, lens.focus_offset_um, optics.wavelength_nm, index, fitted
    )
    statement = (
        f"The blur of a lens of NA {lens.na:.3g} was undone, with its focal plane {abs(lens.focus_offset_um):.0f} µm "
        f"{'behind' if lens.focus_offset_um < 0 else 'in front of'} the axis."
    )
    remedies = []
    if not optics.bath_index:
        statement += f" The bath's index was taken as {index}."
        remedies.append(Change("bath-index", purpose="If it is not"))
    record.findings = (Code.DECONVOLVED.finding(statement, *remedies), *findings)
    return views.with_records(record)


def _checked(stated: Lens, opposed: OpposedViews, angles_deg: np.ndarray) -> tuple[Lens, list[Finding]]:
    """A focal plane on the wrong side would blur the volume more."""
    if not opposed.shows(flipped := replace(stated, focus_offset_um=-stated.focus_offset_um), stated):
        return stated, []
    other_side = "left" if near_side_moves(angles_deg) == "right" else "right"
    finding = Code.FOCUS_CONTRADICTED.finding(
        "The views put the focal plane on the other side of the axis than stated, and that side was used.",
        Change("focus-offset", flipped.focus_offset_um, "If the stated sign is wrong"),
        Change("near-side-moves", other_side, "If instead the volume is a mirror image"),
    )
    return flipped, [finding]


def _left_alone(views: Projections, why: str, *remedies: Remedy) -> Projections:
    record = Record()
    record.tell(Code.NOT_DECONVOLVED, f"The blur was not undone. {why}", *remedies)
    return views.with_records(record)


def _about_axis(views: Projections) -> np.ndarray:
    """The richest rows of the binned views, in the columns that opposed views share."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    columns = max(stack.shape[2] - 2 * round(abs(float(poses.du_px.mean()))), 16)
    rows = richest_rows(stack, _ROWS, round(float(np.abs(poses.dv_px).max())))
    return np.array([rectified(view, poses, number, columns)[rows] for number, view in enumerate(stack)])
