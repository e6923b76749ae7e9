"""The step that decides which lens `--deconvolve` undoes. The filter itself runs as the volume is made."""

from dataclasses import replace

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.errors import InputError
from opt_scope.findings import Finding
from opt_scope.processing.binned import centred
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.optics.lens import Blur, Lens
from opt_scope.processing.optics.lens_fit import OpposedViews
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.rectify import rectified
from opt_scope.processing.record import Record
from opt_scope.storage.channel import Channel

_USUAL_INDEX = 1.56
_ROWS = 64
_FEWEST_VIEWS = 16


def require_lens_facts(channel: Channel) -> None:
    needed = {"--wavelength NM": channel.optics.wavelength_nm, "--pixel-size UM": channel.pixel_size_um}
    if missing := [flag for flag, value in needed.items() if not value]:
        raise InputError(
            f"--deconvolve needs the wavelength and the pixel size of '{channel.name}'. Give {' and '.join(missing)}."
        )


def measure_lens(views: Projections, context: Context) -> Projections:
    if not context.settings.deconvolve:
        return views
    optics, pixel_um, angles_deg = views.channel.optics, views.channel.pixel_size_um, views.geometry.angle_deg
    assert optics.wavelength_nm
    assert pixel_um
    if len(angles_deg) < _FEWEST_VIEWS or not AngularCoverage(angles_deg).has_all_directions:
        return _left_alone(views, f"It takes {_FEWEST_VIEWS} or more views over half a turn, with no wide gap.")
    stack, index = _about_axis(views), optics.bath_index or _USUAL_INDEX
    radius_px = _radius_px(stack)
    focus_um = optics.focused_at_um if optics.focus_offset_um is None else optics.focus_offset_um
    stated = Lens(min(optics.na or 0.1, 0.9 * index), focus_um or 0.0, optics.wavelength_nm / 1000, index)
    known = {"na": optics.na is not None, "focus_offset_um": optics.focus_offset_um is not None}
    lens, findings = stated, list[Finding]()
    if AngularCoverage(angles_deg).is_full_turn:
        opposed = OpposedViews(stack, angles_deg, radius_px, pixel_um * views.coarse.factor)
        if all(known.values()):
            lens, findings = _checked(stated, opposed)
        elif opposed.shows(best := opposed.fitted(stated, *known.values())):
            lens = best
        elif not optics.na:
            reason = "Opposed views are too alike to show the lens, as they are with the focus on the axis."
            return _left_alone(views, f"{reason} Give --na, or focus halfway to the near side next time.")
        elif focus_um is None:
            lens = replace(stated, focus_offset_um=0.0)
    elif not optics.na or focus_um is None:
        return _left_alone(views, "Half a turn has no opposed views to show the lens. Give --na and --focus-offset.")
    fitted = [key for key, stated in known.items() if not stated]
    record = Blur(
        lens, radius_px * views.coarse.factor, lens.na, lens.focus_offset_um, optics.wavelength_nm, index, fitted
    )
    message = (
        f"The blur of a lens of NA {lens.na:.3g} was undone, with its focal plane {abs(lens.focus_offset_um):.0f} µm "
        f"{'behind' if lens.focus_offset_um < 0 else 'in front of'} the axis."
    )
    message += f" The bath's index was taken as {index}. If it is not, give --bath-index." * (not optics.bath_index)
    record.findings = (Finding("deconvolved", message, "note"), *findings)
    return views.with_records(record)


def _checked(stated: Lens, opposed: OpposedViews) -> tuple[Lens, list[Finding]]:
    """A focal plane on the wrong side would blur the volume more."""
    if not opposed.shows(flipped := replace(stated, focus_offset_um=-stated.focus_offset_um), stated):
        return stated, []
    message = (
        "The views put the focal plane on the other side of the axis than stated, and that side was used. Either "
        "--focus-offset has the wrong sign, or the volume is a mirror image and needs the other --near-side-moves."
    )
    return flipped, [Finding("focus-contradicted", message)]


def _left_alone(views: Projections, why: str) -> Projections:
    return views.with_records(Record(findings=(Finding("not-deconvolved", f"The blur was not undone. {why}"),)))


def _about_axis(views: Projections) -> np.ndarray:
    """The richest rows of the binned views, in the columns that opposed views share."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    columns = max(stack.shape[2] - 2 * round(abs(float(poses.du_px.mean()))), 16)
    rows = richest_rows(stack, _ROWS, round(float(np.abs(poses.dv_px).max())))
    return np.array([rectified(view, poses, number, columns)[rows] for number, view in enumerate(stack)])


def _radius_px(stack: np.ndarray) -> float:
    """Within which nearly all the detail stays."""
    slopes = np.gradient(stack[:: len(stack) // 32 + 1].mean(axis=1), axis=1)
    energy, away = np.square(slopes).sum(axis=0), np.abs(centred(stack.shape[2]))
    order = np.argsort(away)
    inside = np.cumsum(np.maximum(energy - energy.min(), 0)[order])
    return max(float(away[order][np.searchsorted(inside, 0.998 * inside[-1])]), stack.shape[2] / 8)
