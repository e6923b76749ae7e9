"""What the axes of an NDTiff data set mean. Their names and values are the user's own."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.storage.importers import names
from opt_scope.storage.importers.metadata import MOST_CHANNELS, ImageFile, Metadata
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.planes import Plane

Axes = dict[str, int | str]  # of one image

_ANGLE = re.compile(r"angl|theta|phi\b|rot|deg", re.IGNORECASE)
_VIEW = re.compile(r"view|proj", re.IGNORECASE)
_CHANNEL = re.compile(r"chan", re.IGNORECASE)
_REPEAT = re.compile(r"rep|av(era)?g|frame|shot|snap", re.IGNORECASE)
_POSITION = re.compile(r"pos|time|well|tile|site|specimen|sample|^(z|t|p|row|col(umn)?)$", re.IGNORECASE)
_NUMBER = re.compile(r"(?:(?<![^ _=])-)?\d{1,15}(?:\.\d+)?", re.ASCII)
_FEWEST_VIEWS = 8
_ARCS_DEG = (170, 400)  # numbers that span another arc may be a motor's steps, and the views then tell the arc


def by_axes(images: Sequence[tuple[Axes, Plane]], path: Path) -> ImageFile:
    """The images in the order in which they were taken, each with its view, its channel and its position."""
    remarks = Remarks()
    images, references = _without_references(images)
    along = _view_axis([axes for axes, _ in images], path)
    if strays := sum(along not in axes for axes, _ in images if along):
        remarks.tell(Code.FILES_IGNORED, f"Left out {strays} images that have no place on the axis '{along}'.")
        images = [(axes, plane) for axes, plane in images if along in axes]
    places = [axes for axes, _ in images]
    others = {name: size for name, size in _sizes(places).items() if _parts_scans(name, along, places)}
    of_channels = [name for name, size in others.items() if size <= MOST_CHANNELS and not _POSITION.search(name)]
    of_positions = [name for name in others if name not in of_channels]
    channels = _numbered(places, of_channels)
    views, angles_deg = _views([axes.get(along, 0) for axes in places], along)
    said = "".join(f", and the channels along '{name}'" for name in of_channels)
    remarks.tell(Code.LAYOUT, f"The views lie along the axis '{along}'{said}.")
    metadata = Metadata(
        np.column_stack([_numbered(places, of_positions), channels, views, np.zeros_like(views)]),
        angles_deg,
        channel_names={at: _channel_name(axes, of_channels) for at, axes in zip(channels, places, strict=True)},
        references=references,
        layout="views",
        planned_views=len(set(views)),
        findings=tuple(remarks),
    )
    return ImageFile([plane for _, plane in images], metadata)


def _without_references(
    images: Sequence[tuple[Axes, Plane]],
) -> tuple[Sequence[tuple[Axes, Plane]], dict[str, list[Plane]]]:
    """An axis or a value may call some images darks or flats. A whole scan that is called dark-field is none."""
    kinds = [names.role(" ".join(f"{name} {value}" for name, value in axes.items())) for axes, _ in images]
    channels = len({str(axes.get("channel")) for (axes, _), kind in zip(images, kinds, strict=True) if not kind})
    references = {
        kind: [plane for (_, plane), own in zip(images, kinds, strict=True) if own == kind]
        for kind in ("dark", "flat", "background")
        if 0 < 2 * kinds.count(kind) * max(channels, 1) <= kinds.count(None)
    }
    return [image for image, kind in zip(images, kinds, strict=True) if kind not in references], references


def _sizes(places: Sequence[Axes]) -> dict[str, int]:
    """How many values there are on each axis that has several."""
    all_names = sorted({name for axes in places for name in axes})
    sizes = {name: len({axes.get(name) for axes in places}) for name in all_names}
    return {name: size for name, size in sizes.items() if size > 1}


def _view_axis(places: Sequence[Axes], path: Path) -> str:
    """The one that is named so, or else the longest. Empty if there is only one image in each channel."""
    sizes = {name: size for name, size in _sizes(places).items() if size > MOST_CHANNELS or not _CHANNEL.match(name)}
    long = [name for name, size in sizes.items() if size >= _FEWEST_VIEWS]
    candidates = [name for name in long if _ANGLE.search(name) or _VIEW.search(name)] or list(sizes)
    longest = [name for name in candidates if sizes[name] == max(sizes[other] for other in candidates)]
    pairs = {tuple(axes.get(name) for name in longest) for axes in places}
    if len(longest) > 1 and longest[0] in long and len(pairs) > sizes[longest[0]]:
        raise InputError(
            f"{path} has the axes '{longest[0]}' and '{longest[1]}', and it is not clear which holds the views. "
            "Call that one 'angle' in the acquisition, or save one scan as a plain stack."
        )
    return max(longest, key=lambda name: bool(_ANGLE.search(name)), default="")


def _parts_scans(name: str, along: str, places: Sequence[Axes]) -> bool:
    """Not the axis of the views, one that only counts along with it, or one of frames to average."""
    views = {axes.get(along) for axes in places}
    pairs = {(axes.get(along), axes.get(name)) for axes in places}
    return (len(pairs) > len(views) or bool(_CHANNEL.match(name) and name != along)) and not _REPEAT.match(name)


def _numbered(places: Sequence[Axes], along: Sequence[str]) -> list[int]:
    """Numbers count in their own order, and words in the order in which they were first taken."""
    keys = [tuple(axes.get(name) for name in along) for axes in places]
    are_numbers = all(isinstance(value, int) for key in keys for value in key)
    return _ranks(keys, sorted(set(keys)) if are_numbers else keys)


def _ranks(values: Sequence[Hashable], order: Sequence[Hashable]) -> list[int]:
    ranks = {value: rank for rank, value in enumerate(dict.fromkeys(order))}
    return [ranks[value] for value in values]


def _views(values: Sequence[int | str], axis: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Each image's view, and its angle if the values are degrees."""
    as_taken = np.array(_ranks(values, values))
    found = [_NUMBER.findall(str(value)) for value in values]
    if any(len(one) != 1 for one in found):
        return as_taken, None
    numbers = np.array([float(one[0]) for one in found])
    distinct, in_order = np.unique(numbers, return_inverse=True)
    are_whole = bool(np.all(numbers % 1 == 0))
    counts = are_whole and len(distinct) > 1 and np.mean(np.diff(distinct) == 1) > 0.9
    span = np.ptp(numbers) * (1 + 1 / len(distinct))
    if _ANGLE.search(axis) and not counts and span >= _ARCS_DEG[0] and (span <= _ARCS_DEG[1] or not are_whole):
        return as_taken, numbers
    return (numbers - min(distinct[0], 0)).astype(int) if are_whole else in_order, None


def _channel_name(axes: Axes, along: Sequence[str]) -> str:
    values = [(name, axes[name]) for name in along if name in axes]
    return " ".join(value if isinstance(value, str) else f"{name} {value}" for name, value in values)
