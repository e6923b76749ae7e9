"""Views in which the specimen overhangs the frame."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.corrections.blank import leave_out_blank
from opt_scope.processing.corrections.flat_field import correct_flat_field
from opt_scope.processing.corrections.lighting import correct_lighting
from opt_scope.processing.corrections.overview import CompletedFrames, OverviewViews, match_brightness, place
from opt_scope.processing.corrections.padding import PaddedFrames
from opt_scope.processing.overhang import OFF_MIDDLE, cause_of_overhang, overhang
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.directions import is_offset_scan
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings

_LEAST_MATCH = 0.7
_WIDEST_MISS_DEG = 15.0
_NOTABLE_RATIO = 0.01
_NOT_THE_SPECIMEN = {
    "stray light": (
        "stray-light",
        "The level beside the specimen jumps during the scan, which adds haze and streaks. Shield the bench from the "
        "room's light.",
    ),
    "backdrop": (
        "fixed-backdrop",
        "Something that does not turn with the specimen reaches the side of the frame, and adds rings and haze. Take "
        "a view with the specimen out, and give it with --flat, or with --background for fluorescence.",
    ),
}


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
    if cut.any() and not lost and is_offset_scan(views.geometry, views.measured_width, views.volume_width):
        message = f"The axis is offset, so opposed views were joined into a volume {views.volume_width} pixels wide."
        record.tell("offset-axis", message)
        if views.mode == "brightfield" and views.channel.flat is None:
            message = "Only one side shows the clear bath, so uneven light shifts the values. Give a flat with --flat."
            record.tell("flat-missing", message, "warning")
        return views.with_records(record)
    if cut.any() and (cause := cause_of_overhang(views.coarse.stack)) != "specimen":
        record.tell(*_NOT_THE_SPECIMEN[cause], "warning")
    elif lost:
        done = "The views were padded smoothly, but values" if wanted else "Values"
        record.tell(
            "truncated",
            f"The specimen overhangs the frame in {cut.max():.0%} of the rows. {done} are uncertain, most of all near "
            "the rim. Zoom out, scan a whole turn with the axis near the frame's edge, or give a low-zoom scan with "
            "--overview.",
            "warning",
        )
    return views.with_records(record, filters=(*views.filters, PaddedFrames) if cut.any() and wanted else views.filters)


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
    wide = Projections.of(replace(channel.overview, mode=views.mode))
    wide = correct_lighting(leave_out_blank(correct_flat_field(wide, context), context), context)
    overview, stated = OverviewViews(wide.coarse, wide.channel.angles_deg), channel.zoom_ratio
    if overview.widest_miss_deg(channel.angles_deg) > _WIDEST_MISS_DEG:
        message = "The overview lacks some of the scan's angles, so it was not used. Take it over the same turn."
        record.tell("overview-unused", message, "warning")
        return None
    placement, likeness = place(views.coarse, channel.angles_deg, overview, stated)
    record.overview = found = {"match": round(likeness, 3), "stated_ratio": stated}
    if likeness < _LEAST_MATCH:
        record.tell(
            "overview-unused",
            f"The zoomed views were not found in the overview at a ratio near {stated:g}, so it was not used. Check "
            "--zoom-ratio, and that both scans show one specimen, start at one angle and turn the same way.",
            "warning",
        )
        return None
    steadying = switches.lamp_drift if views.mode == "brightfield" else switches.flicker and switches.bleaching
    match = match_brightness(views, channel.angles_deg, overview, placement, steadying)
    measured = {"zoom_ratio": placement.ratio, "down_px": placement.down_px, "across_px": placement.across_px}
    measured["brightness"] = match.brightness * views.unit / wide.unit
    found |= {key: round(value, 4) for key, value in measured.items()}
    refined = f", not {stated:g}" if abs(placement.ratio / stated - 1) > _NOTABLE_RATIO else ""
    record.tell("overview", f"The views were completed from the overview. The zoom is {placement.ratio:.3f}×{refined}.")
    if overhang(wide.coarse.stack).any():
        message = "The specimen overhangs the overview too, so values are uncertain. Take the overview at a lower zoom."
        record.tell("truncated", message, "warning")
    completed = partial(CompletedFrames, channel.angles_deg, overview, placement, match)
    return views.with_records(filters=(*views.filters, completed), gains=views.gains * match.gains)
