"""Views in which the specimen overhangs the frame."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action, Change
from opt_scope.geometry import Geometry
from opt_scope.processing.corrections.camera import CAMERA_STEPS
from opt_scope.processing.corrections.lighting import as_lit, correct_lighting
from opt_scope.processing.corrections.linearity import Linearity
from opt_scope.processing.corrections.overview import CompletedFrames, OverviewViews, match_brightness, place
from opt_scope.processing.corrections.padding import PaddedFrames
from opt_scope.processing.overhang import OFF_MIDDLE, cause_of_overhang, overhang, swings_out
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.directions import is_offset_scan
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings

_LEAST_MATCH = 0.7
_WIDEST_MISS_DEG = 15.0
_NOTABLE_RATIO = 0.01


@dataclass(eq=False)
class Truncation(Record):
    truncated_percent: float
    overview: dict[str, float] | None = None  # how it was fitted


def complete_truncated(views: Projections, context: Context) -> Projections:
    """From the overview where there is one, or else by padding."""
    wanted, cut = context.settings.corrections.truncation, overhang(views.coarse.stack)
    record = Truncation(round(100 * float(cut.max()), 1))
    if wanted and (filled := _from_overview(views, context.settings, record)):
        return filled.with_records(record)
    lost = _is_lost(cut, views.geometry, views.measured_width)
    if cut.any() and not lost and _is_offset(views):
        statement = f"The axis is offset, so opposed views were joined into a volume {views.volume_width} pixels wide."
        record.tell(Code.OFFSET_AXIS, statement)
        if views.mode == "brightfield" and views.channel.flat is None:
            statement = "Only one side shows the clear bath, so uneven light shifts the values."
            record.tell(Code.FLAT_MISSING, statement, Change("flat"))
        return views.with_records(record)
    if cut.any():
        _tell_cause(views, record, lost, padded=wanted)
    return views.with_records(record, completions=(PaddedFrames,) if cut.any() and wanted else ())


def _tell_cause(views: Projections, record: Truncation, lost: bool, padded: bool) -> None:
    cause = cause_of_overhang(as_lit(views))
    reference = Change("flat" if views.mode == "brightfield" else "background", purpose="With a view of the empty bath")
    if cause == "stray light":
        statement = "The level beside the specimen jumps during the scan, which adds haze and streaks."
        record.tell(Code.STRAY_LIGHT, statement, Action("Shield the bench from the room's light."))
    elif cause == "backdrop":
        what = "Something that does not turn with the specimen"
        record.tell(Code.FIXED_BACKDROP, f"{what} reaches the side of the frame, and adds rings and haze.", reference)
    elif lost and swings_out(views.coarse.stack) and not _is_offset(views):
        statement = "The specimen swings out of the frame as it turns, so the volume lacks much of it."
        record.tell(
            Code.TRUNCATED, statement, Action("Centre the specimen on the axis, or zoom out."), severity="rescan"
        )
    elif lost:
        what = "The specimen overhangs the frame"
        if cause == "tube or uneven light":
            what = "Something that looks alike in all views, such as a tube or uneven light, reaches the frame's side"
        done = "The views were padded smoothly, but values" if padded else "Values"
        record.tell(
            Code.TRUNCATED,
            f"{what} in {record.truncated_percent:.0f}% of the rows. {done} are uncertain, most of all near the rim.",
            Action("Zoom out, or scan a whole turn with the axis near the frame's edge."),
            Change("overview", purpose="To complete the views from a low-zoom scan"),
        )


def _is_offset(views: Projections) -> bool:
    return is_offset_scan(views.geometry, views.measured_width, views.volume_width)


def _is_lost(cut: np.ndarray, geometry: Geometry, width: int) -> bool:
    """In a full turn about an axis off the middle, what overhangs the nearer side is seen in the opposed view."""
    full_turn = AngularCoverage(geometry.angle_deg).is_full_turn
    offset_px = float(np.mean(geometry.du_px))
    return bool(cut[int(offset_px < 0)] if full_turn and abs(offset_px) > OFF_MIDDLE * width else cut.any())


def _from_overview(views: Projections, settings: Settings, record: Truncation) -> Projections | None:
    channel, switches = views.channel, settings.corrections
    if channel.overview is None or channel.zoom_ratio is None:
        return None
    context = Context(settings.model_copy(update={"corrections": switches.model_copy(update={"rings": False})}))
    linearity = views.record(Linearity)  # the camera is the same
    gamma = (linearity.gamma if linearity else None) or 1.0
    wide = Projections.of(replace(channel.overview, mode=views.mode, gamma=gamma))
    for step in CAMERA_STEPS:
        wide = step.apply(wide, context)
    wide = correct_lighting(wide, context)
    overview, stated = OverviewViews(wide.coarse, wide.channel.angles_deg), channel.zoom_ratio
    if overview.widest_miss_deg(channel.angles_deg) > _WIDEST_MISS_DEG:
        statement = "The overview lacks some of the scan's angles, so it was not used."
        record.tell(Code.OVERVIEW_UNUSED, statement, Action("Take it over the same turn."))
        return None
    placement, likeness = place(views.coarse, channel.angles_deg, overview, stated)
    record.overview = found = {"match": round(likeness, 3), "stated_ratio": stated}
    if likeness < _LEAST_MATCH:
        record.tell(
            Code.OVERVIEW_UNUSED,
            f"The zoomed views were not found in the overview at a ratio near {stated:g}, so it was not used.",
            Action("Check the zoom ratio, and that both scans show one specimen and turn the same way from one angle."),
        )
        return None
    steadying = switches.lamp_drift if views.mode == "brightfield" else switches.flicker and switches.bleaching
    match = match_brightness(views, channel.angles_deg, overview, placement, steadying)
    measured = {"zoom_ratio": placement.ratio, "down_px": placement.down_px, "across_px": placement.across_px}
    measured["brightness"] = match.brightness * views.unit / wide.unit
    found |= {key: round(value, 4) for key, value in measured.items()}
    refined = f", not {stated:g}" if abs(placement.ratio / stated - 1) > _NOTABLE_RATIO else ""
    statement = f"The views were completed from the overview. The zoom is {placement.ratio:.3f}×{refined}."
    record.tell(Code.OVERVIEW, statement)
    if overhang(wide.coarse.stack).any():
        statement = "Something reaches the side of the overview too, so values are uncertain."
        record.tell(Code.TRUNCATED, statement, Action("Take the overview at a lower zoom."))
    completed = partial(CompletedFrames, channel.angles_deg, overview, placement, match)
    return views.with_records(completions=(completed,), gains=views.gains * match.gains)
