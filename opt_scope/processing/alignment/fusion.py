"""Bringing a channel on to the grid of the first, directly or by way of any other.

Each channel is reconstructed about its own axis, which takes out a drift across it: the sinogram unification of Tang et
al. 2016. What is left is a drift along the axis, or of the specimen on its mount. That is measured between the volumes:
first whole and binned, then at full resolution where the two have most in common.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.surfaces import Match, Surfaces, agreement, refine, search
from opt_scope.processing.binned import Binned
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.record import Record

_FEWEST_ROWS = 16
_FEWEST_COLUMNS = 40  # of a binned volume. Smaller ones match by chance
_MOST_VOXELS = 1_500_000  # in a binned volume
_REACH = 10  # binned voxels
_REGIONS, _REGION_PX = 2, 88  # cubes that are matched at full resolution
_LEAST_SHIFT_PX = 0.05  # a smaller one blurs more by resampling than it mends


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


def fuse(views: Projections, context: Context) -> Projections:
    """Match the channel with each group of earlier ones that lie on one another. It joins the first that it matches."""
    shape = views.converted.shape[1:]
    earlier = [other for other in context.earlier if other.converted.shape[1:] == shape]
    if not (earlier and context.settings.fusion) or views.channel.geometry or min(shape) < _FEWEST_ROWS:
        return views
    bridges = []
    for anchor, group in _groups(earlier).items():
        for other in group:
            if match := _register(other, views):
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


def _binned(views: Projections, factor: int) -> Binned:
    """The views, binned by about `factor`."""
    source = views.coarse if factor >= views.coarse.factor else Binned(views.converted)
    return source.shrunk(round(factor / source.factor))


def _whole(views: Projections, factor: int) -> Surfaces:
    binned = _binned(views, factor)
    _, height, width = binned.frames.shape
    # A frame that is very flat or very tall cannot be binned enough, so its middle must do.
    width = min(width, max(math.isqrt(_MOST_VOXELS // height), _FEWEST_COLUMNS))
    height = min(height, _MOST_VOXELS // width**2)
    return _surfaces(binned, views.geometry, np.zeros(3), (height, width, width))


def _applied(views: Projections, match: Match, reference: str) -> Projections:
    """Only what stands clear of its error is applied, so that channels which agree stay as they are.

    A specimen seldom slips on its mount, so a shift in x or y must stand twice as clear.
    """
    clear = np.abs(match.shift) > np.maximum(2 * match.uncertainty, _LEAST_SHIFT_PX) * (1, 2, 2)
    z, y, x = np.where(clear, match.shift, 0.0).tolist()
    before = views.record(Fusion) or Fusion(reference, 0, 0, 0, 0)
    uncertainty_px = math.hypot(before.uncertainty_px, match.uncertainty[0])
    fusion = Fusion(
        before.reference, before.shift_x_px + x, before.shift_y_px + y, before.shift_z_px + z, uncertainty_px
    )
    others = tuple(record for record in views.records if not isinstance(record, Unfused))
    return replace(views, records=others).with_records(fusion, geometry=views.geometry.moved(-x, -y, -z))


def _register(reference: Projections, channel: Projections) -> Match | None:
    """How far the channel's volume must move to lie on the reference's, in full voxels.

    Of the matches at two scales, the most precise is kept. That is the finest, unless noise hides the detail.
    """
    _, height, width = channel.converted.shape
    finest = math.ceil((height * width**2 / _MOST_VOXELS) ** (1 / 3))
    matches: list[Match] = []
    coarsest = max(min(height // _FEWEST_ROWS, width // _FEWEST_COLUMNS), 1)
    for factor in sorted({min(finest, coarsest), min(2 * finest, coarsest)}):
        one, other = _whole(reference, factor), _whole(channel, factor)
        if (start := search(one, other, _REACH)) is None:
            continue
        voxel_px = _binned(channel, factor).factor
        rough = refine([(one, other)], start)
        matches.append(Match(rough.shift * voxel_px, np.hypot(rough.uncertainty * voxel_px, 0.1 * (voxel_px - 1))))
        if len(matches) == 1 and voxel_px > 1:
            matches.append(_in_detail(reference, channel, matches[0].shift, agreement(one, other, start), voxel_px))
        if min(match.uncertainty[0] for match in matches) < _LEAST_SHIFT_PX:
            break
    best = min(matches, key=lambda match: match.uncertainty[0], default=None)
    return best if best and best.uncertainty[0] < 0.5 else None  # else not even the nearest voxel is known


def _in_detail(
    reference: Projections, channel: Projections, shift_px: np.ndarray, scores: np.ndarray, voxel_px: int
) -> Match:
    """`shift_px` improved at full resolution, in the regions with the best `scores`."""
    _, height, width = channel.converted.shape
    shape = np.minimum(_REGION_PX, (height, width, width))
    regions = [
        (
            _surfaces(_binned(reference, 1), reference.geometry, centre_px, shape.tolist()),
            _surfaces(_binned(channel, 1), channel.geometry, centre_px - shift_px, shape.tolist()),
        )
        for centre_px in _best_places(scores, shape / voxel_px) * voxel_px
    ]
    match = refine(regions, np.zeros(3))
    return replace(match, shift=shift_px + match.shift)


def _best_places(scores: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The centres, from the volume's own, of the separate boxes of `size` that hold the most of `scores`."""
    box = np.minimum(np.ceil(size).astype(int), scores.shape)
    inside = tuple(slice(side // 2, length - (side - 1) // 2) for side, length in zip(box, scores.shape, strict=True))
    left, corners = scores.copy(), []
    for _ in range(_REGIONS):
        sums = ndimage.uniform_filter(left, np.maximum(box * 3 // 4, 1), mode="constant")[inside]
        corners.append(np.unravel_index(sums.argmax(), sums.shape))
        left[tuple(slice(low, low + side) for low, side in zip(corners[-1], box, strict=True))] = 0
    return np.unique(corners, axis=0) + (box - scores.shape) / 2


def _surfaces(views: Binned, geometry: Geometry, centre_px: np.ndarray, shape: Sequence[int]) -> Surfaces:
    """Those of the box of `shape` binned voxels about `centre_px`."""
    height = views.frames.shape[1]
    z, y, x = centre_px
    first = (height - shape[0]) // 2
    z -= (first - (height - shape[0]) / 2) * views.factor
    projector = Projector(views.poses(geometry.moved(x, y, z)), views.frames.shape[1:], shape[2])
    volume = projector.filtered_back(views.frames, first, first + shape[0])
    depth, rows, columns = np.ix_(*(np.abs(np.arange(size) - (size - 1) / 2) for size in shape))
    inward = np.minimum(shape[0] / 2 - depth, shape[2] / 2 - np.hypot(rows, columns))
    return Surfaces(volume, (np.clip((inward - 2) / 4, 0, 1) ** 2).astype(np.float32))
