"""The corrections that wait for the geometry: rings, and views in which the specimen overhangs the frame."""

from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.corrections import correct, rings
from opt_scope.processing.corrections.conversion import CorrectedFrames
from opt_scope.processing.corrections.overhang import is_full_turn, overhang
from opt_scope.processing.corrections.overview import CompletedFrames, Overview, match_brightness, place
from opt_scope.processing.corrections.padding import PaddedFrames
from opt_scope.processing.corrections.results import Completed, Corrected, Record
from opt_scope.processing.corrections.settings import CorrectionSettings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import Frames

__all__ = ["Completed", "complete"]

_LEAST_MATCH = 0.7
_WIDEST_MISS_DEG = 15.0
_NOTABLE_RATIO = 0.01
_OFF_MIDDLE = 0.02  # of the width


def complete(channel: Channel, corrected: Corrected, geometry: Geometry, settings: CorrectionSettings) -> Completed:
    record = Record()
    frames = _without_rings(corrected, geometry, record)
    cut = overhang(corrected.coarse.stack)
    record.details["truncated_percent"] = round(100 * float(cut.max()), 1)
    filled = _from_overview(channel, corrected, frames, settings, record) if settings.truncation else None
    if filled:
        return Completed(filled, tuple(record.findings), record.details, corrected.gains * filled.match.gains)
    if _is_lost(cut, geometry, frames.shape[2]):
        done = "The views were padded smoothly, but values" if settings.truncation else "Values"
        record.tell(
            "truncated",
            f"The specimen overhangs the frame in {cut.max():.0%} of the rows. {done} are uncertain, most of all near "
            "the rim. Zoom out, or give a low-zoom scan with --overview.",
            "warning",
        )
    padded = PaddedFrames(frames) if cut.any() and settings.truncation else frames
    return Completed(padded, tuple(record.findings), record.details)


def _without_rings(corrected: Corrected, geometry: Geometry, record: Record) -> Frames:
    frames, pattern = corrected.frames, corrected.pattern
    if pattern is None or not isinstance(frames, CorrectedFrames):
        return frames
    errors = rings.pixel_errors(pattern, geometry)
    scale = pattern.unit if corrected.mode == "linear" else 1.0
    record.details["rings_percent"] = round(100 * float(errors.std()) / scale, 3)
    if not errors.any():
        return frames
    return replace(frames, conversion=rings.without_errors(frames.conversion, errors, pattern.pedestal))


def _is_lost(cut: np.ndarray, geometry: Geometry, width: int) -> bool:
    """In a full turn about an axis off the middle, what overhangs the nearer side is seen in the opposed view."""
    full_turn = is_full_turn(geometry.angle_deg)
    offset_px = float(np.mean(geometry.du_px))
    return bool(cut[int(offset_px < 0)] if full_turn and abs(offset_px) > _OFF_MIDDLE * width else cut.any())


def _from_overview(
    channel: Channel, corrected: Corrected, frames: Frames, settings: CorrectionSettings, record: Record
) -> CompletedFrames | None:
    if channel.overview is None or channel.zoom_ratio is None:
        return None
    wide = correct(replace(channel.overview, mode=corrected.mode), settings.model_copy(update={"rings": False}))
    overview, stated = Overview(wide.coarse, channel.overview.angles_deg), channel.zoom_ratio
    if overview.widest_miss_deg(channel.angles_deg) > _WIDEST_MISS_DEG:
        message = "The overview lacks some of the scan's angles, so it was not used. Take it over the same turn."
        record.tell("overview-unused", message, "warning")
        return None
    placement, likeness = place(corrected.coarse, channel.angles_deg, overview, stated)
    record.details["overview"] = found = {"match": round(likeness, 3), "stated_ratio": stated}
    if likeness < _LEAST_MATCH:
        record.tell(
            "overview-unused",
            f"The zoomed views were not found in the overview at a ratio near {stated:g}, so it was not used. Check "
            "--zoom-ratio, and that both scans show one specimen, start at one angle and turn the same way.",
            "warning",
        )
        return None
    steadying = settings.lamp_drift if corrected.mode == "brightfield" else settings.flicker and settings.bleaching
    match = match_brightness(corrected, channel.angles_deg, overview, placement, steadying)
    measured = {"zoom_ratio": placement.ratio, "down_px": placement.down_px, "across_px": placement.across_px}
    found |= {key: round(value, 4) for key, value in (measured | {"brightness": match.brightness}).items()}
    refined = f", not {stated:g}" if abs(placement.ratio / stated - 1) > _NOTABLE_RATIO else ""
    record.tell("overview", f"The views were completed from the overview. The zoom is {placement.ratio:.3f}×{refined}.")
    if overhang(wide.coarse.stack).any():
        message = "The specimen overhangs the overview too, so values are uncertain. Take the overview at a lower zoom."
        record.tell("truncated", message, "warning")
    return CompletedFrames(frames, channel.angles_deg, overview, placement, match)
