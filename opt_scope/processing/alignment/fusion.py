"""Bringing a channel on to the grid of the first, directly or by way of any other.

Each channel is reconstructed about its own axis, which takes out a drift across it: the sinogram unification of Tang et
al. 2016. What is left is a drift along the axis, or of the specimen on its mount. And a lens may show each colour
at a magnification of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.processing.alignment.rays import magnified
from opt_scope.processing.alignment.surfaces import Match
from opt_scope.processing.alignment.volumes import FEWEST_ROWS, LEAST_SHIFT_PX, register, relative_magnification
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record


@dataclass(eq=False)
class Magnification(Record):
    section = "rays"

    magnification: float  # against the first channel's
    magnification_uncertainty: float | None


@dataclass(eq=False)
class Fusion(Record):
    section = "fusion"

    reference: str
    shift_x_px: float
    shift_y_px: float
    shift_z_px: float
    uncertainty_px: float


@dataclass(eq=False)
class Unfused(Record):
    """Nothing places this channel against the first, so far."""


@dataclass(eq=False)
class Bridges(Record):
    """Earlier channels that share structure with this one, but not with its reference."""

    matches: tuple[tuple[str, Match], ...]  # by name, how far each must move to lie on this one


def match_magnification(views: Projections, context: Context) -> Projections:
    """To that of the first earlier channel with which it shares structure, or else by what is stated of both."""
    shape = views.converted.shape[1:]
    earlier = [other for other in context.earlier if other.converted.shape[1:] == shape]
    if not earlier or context.settings.rays == "parallel":
        return views
    own, first = views.channel.optics.magnification, earlier[0].channel.optics.magnification
    factor, error = own / first if own and first else 1.0, None
    views = magnified(views, factor)
    for other in earlier if context.settings.fusion and min(shape) >= FEWEST_ROWS else ():
        if found := relative_magnification(other, views):
            views, factor, error = magnified(views, found[0]), factor * found[0], found[1]
            break
    record = Magnification(factor, error)
    if factor != 1:
        whence = ", as stated" if error is None else f" ± {max(100 * error, 0.1):.1f} %"
        record.tell(
            Code.MAGNIFICATION,
            f"This channel shows the specimen {'larger' if factor > 1 else 'smaller'} than '{earlier[0].channel.name}' "
            f"does, by {100 * abs(factor - 1):.1f} %{whence}. It was brought to the same size.",
        )
    return views.with_records(record)


def fuse(views: Projections, context: Context) -> Projections:
    """Match the channel with each group of earlier ones that lie on one another. It joins the first that it matches."""
    shape = views.converted.shape[1:]
    earlier = [other for other in context.earlier if other.converted.shape[1:] == shape]
    if not (earlier and context.settings.fusion) or views.channel.geometry or min(shape) < FEWEST_ROWS:
        return views
    bridges = []
    for anchor, group in _groups(earlier).items():
        for other in group:
            if match := register(other, views):
                if views.record(Fusion):
                    bridges.append((anchor, replace(match, shift=-match.shift)))
                else:
                    views = _applied(views, match, other.channel.name)
                break
    if views.record(Fusion):
        return views.with_records(Bridges(tuple(bridges))) if bridges else views
    record = Unfused()
    statement = (
        "This channel shares too little structure with those before it to measure a drift along the axis. It is"
        " centred on its own axis, and otherwise left where it was."
    )
    record.tell(Code.FUSION_NOT_MEASURED, statement)
    return views.with_records(record)


def follow_bridges(channels: Sequence[Projections]) -> list[Projections]:
    """Move the channels that only a later one could place. The others come back as the same objects."""
    if not any(views.record(Bridges) for views in channels):
        return list(channels)
    placed = {views.channel.name: views for views in channels}
    for bridge in channels:
        record = bridge.record(Bridges)
        for anchor, match in record.matches if record else ():
            if not placed[anchor].record(Unfused):  # it was moved before, or its poses were given
                continue
            for views in _groups(list(placed.values()))[anchor]:
                placed[views.channel.name] = _applied(views, match, bridge.channel.name)
    return [placed[views.channel.name] for views in channels]


def _groups(channels: Sequence[Projections]) -> dict[str, list[Projections]]:
    """The channels that lie on one another, by the name of the one among them that has not moved."""
    references = {views.channel.name: fusion.reference for views in channels if (fusion := views.record(Fusion))}
    groups: dict[str, list[Projections]] = {}
    for views in channels:
        anchor = views.channel.name
        while anchor in references:
            anchor = references[anchor]
        groups.setdefault(anchor, []).append(views)
    return groups


def _applied(views: Projections, match: Match, reference: str) -> Projections:
    """Only what stands clear of its error is applied, so that channels which agree stay as they are.

    A specimen seldom slips on its mount, so a shift in x or y must stand twice as clear.
    """
    clear = np.abs(match.shift) > np.maximum(2 * match.uncertainty, LEAST_SHIFT_PX) * (1, 2, 2)
    z, y, x = np.where(clear, match.shift, 0.0).tolist()
    before = views.record(Fusion) or Fusion(reference, 0, 0, 0, 0)
    uncertainty_px = math.hypot(before.uncertainty_px, match.uncertainty[0])
    fusion = Fusion(
        before.reference, before.shift_x_px + x, before.shift_y_px + y, before.shift_z_px + z, uncertainty_px
    )
    others = tuple(record for record in views.records if not isinstance(record, Unfused))
    return replace(views, records=others).with_records(fusion, geometry=views.geometry.moved(-x, -y, -z))
