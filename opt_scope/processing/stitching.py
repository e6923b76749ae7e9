"""Overlapping heights of one specimen, as one channel."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Finding
from opt_scope.processing.alignment.axis import axis_px
from opt_scope.processing.alignment.heights import Overlap, find_overlap
from opt_scope.processing.projections import Projections
from opt_scope.processing.record import Record

_SURE_MATCH = 0.9


@dataclass(frozen=True, eq=False)
class Part:
    views: Projections
    top: int  # its first slice in the whole volume
    gain: float  # by which it is multiplied
    placed: Overlap  # against the first height


@dataclass(eq=False)
class Stitch(Record):
    section = "stitch"

    parts: tuple[Part, ...]
    heights: list[dict[str, Any]]


def volume_size(views: Projections) -> tuple[int, int]:
    """The slices and the width of a channel's volume, before binning and cropping."""
    parts = parts_of(views)
    return max(one.top for one in parts) + views.converted.shape[1], max(one.views.volume_width for one in parts)


def parts_of(views: Projections) -> tuple[Part, ...]:
    """The first is `views` as they are now, whatever was changed after the stitching."""
    if not (stitch := views.record(Stitch)):
        return (Part(views, 0, 1.0, Overlap((0, 0, 0))),)
    first, *others = stitch.parts
    return (replace(first, views=replace(views, records=first.views.records)), *others)


def stitched(heights: Sequence[Projections], like: Projections | None) -> Projections:
    """The first height, with a record of all. `like` is a stitched channel whose places it is to take."""
    findings: list[Finding] = []
    if like:
        places = [one.placed for one in parts_of(like)]
        heights = [_placed(views, place) for views, place in zip(heights, places, strict=True)]
        gains = np.cumprod(
            [1, *(1 / _brightness(*pair) for pair in itertools.pairwise(zip(heights, places, strict=True)))]
        )
    else:
        heights, places = _chained(heights, findings)
        gains = np.array([1 / one.brightness for one in places])
    highest = min(round(one.shift_px[0]) for one in places)
    gains = np.ones(len(gains)) if heights[0].mode != "fluorescence" else gains
    parts = tuple(
        Part(views, round(place.shift_px[0]) - highest, float(gain), place)
        for views, place, gain in zip(heights, places, gains, strict=True)
    )
    for number, views in enumerate(heights[1:], 2):
        grave = (one for one in views.findings if one.severity != "note")
        findings += [one.restated(f"Height {number}: {one.statement}") for one in grave]
    tops = ", ".join(str(one.top) for one in parts)
    findings.append(Code.STITCHED.finding(f"{len(parts)} heights were joined. They start at the slices {tops}."))
    return heights[0].with_records(Stitch(parts, [_entry(one) for one in parts], findings=tuple(findings)))


def _chained(heights: Sequence[Projections], findings: list[Finding]) -> tuple[list[Projections], list[Overlap]]:
    """Each height is matched with the one before, as that has been placed."""
    placed, places = [heights[0]], [Overlap((0, 0, 0), match=1.0)]
    for number, views in enumerate(heights[1:], 2):
        before, size_um = placed[-1], views.channel.pixel_size_um
        lifts_um = (before.channel.lift_um, views.channel.lift_um)
        lifted_px = (
            (lifts_um[1] - lifts_um[0]) / size_um
            if size_um and lifts_um[0] is not None and lifts_um[1] is not None
            else None
        )
        found = find_overlap(before, views, lifted_px)
        if found is None and lifted_px is None:
            raise InputError(
                f"Heights {number - 1} and {number} have nothing in common that fits in one place only, so they cannot "
                "be stitched.",
                Action("Give them in order, and scan with an overlap of a tenth of the frame or more."),
            )
        if found is None or found.match < _SURE_MATCH:
            how = (
                "agree poorly where they overlap" if found else "share too little, so the lift's positions placed them"
            )
            statement = f"Heights {number - 1} and {number} {how}."
            findings.append(Code.STITCH_UNCERTAIN.finding(statement, Action("Look for a seam.")))
        upward = len(places) > 1 and places[-1].shift_px[0] < 0
        found = found or Overlap((abs(lifted_px or 0) * (-1 if upward else 1), 0, 0))
        shift_px = (round(places[-1].shift_px[0]) + found.shift_px[0], *found.shift_px[1:])
        places.append(replace(found, shift_px=shift_px, brightness=places[-1].brightness * found.brightness))
        placed.append(_placed(views, places[-1]))
    return placed, places


def _placed(views: Projections, place: Overlap) -> Projections:
    return replace(views, geometry=place.applied_to(views.geometry, place.shift_px[0] - round(place.shift_px[0])))


def _brightness(upper: tuple[Projections, Overlap], lower: tuple[Projections, Overlap]) -> float:
    """By the light in the rows that two placed heights share."""
    down, lights = round(lower[1].shift_px[0]) - round(upper[1].shift_px[0]), []
    for (views, _), start in ((upper, max(down, 0)), (lower, max(-down, 0))):
        height, rows_px = views.converted.shape[1], views.coarse.centres_px()[0]
        shared = np.arange(start, start + height - abs(down)) - (height - 1) / 2 + views.geometry.dv_px.mean()
        inner = shared[len(shared) // 6 : len(shared) - len(shared) // 6]
        lights.append(np.interp(inner, rows_px, views.coarse.stack.mean(axis=(0, 2))).sum() * views.unit)
    return float(np.clip(lights[1] / lights[0], 0.2, 5)) if min(lights) > 0 else 1.0


def _entry(part: Part) -> dict[str, Any]:
    place = part.placed
    shifts = dict(zip(("shift_z_px", "shift_y_px", "shift_x_px"), place.shift_px, strict=True))
    return {
        "first_slice": part.top,
        "axis_px": axis_px(part.views),
        **shifts,
        "turn_deg": place.turn_deg,
        "gain": part.gain,
        "match": place.match,
    }
