"""A numbered series that holds more than the views of one channel: channels in turn, or references among the views."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.compiled import parallel_map
from opt_scope.findings import spans
from opt_scope.storage.frames import Frames, SelectedFrames
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.importers.series import Series
from opt_scope.storage.importers.turns import bands, ending
from opt_scope.storage.planes import PlaneFrames

_FEWEST_VIEWS = 16
_MOST_CHANNELS = 4
_COLUMNS = 48
_ALIKE = 0.2  # of the difference between two channels
_FEATURELESS = 0.25  # of the views' features
_MOST_REFERENCES = 0.3  # of the frames


def sorted_out(series: Series, remarks: Remarks) -> list[Series]:
    """Each channel's views, with the references that stood among them set apart."""
    frames = PlaneFrames(series.views)
    if (
        len(frames) < _FEWEST_VIEWS
        or frames.shape[2] < _COLUMNS
        or series.sweeps.any()
        or series.angles_deg is not None
    ):
        return [series]
    small = np.nan_to_num(parallel_map(lambda view: bands(frames, view, _COLUMNS), range(len(frames))), posinf=0)
    if channels := _alternating(small):
        remarks.tell(
            Code.CHANNELS_ALTERNATE, f"The frames show {channels} channels in turn, and were parted accordingly."
        )
        parts = [np.arange(first, len(frames), channels) for first in range(channels)]
        return [
            replace(_selected(series, part), name=f"{series.name} {n}".strip() if series.name else f"channel {n}")
            for n, part in enumerate(parts, 1)
        ]
    return [_without_references(series, frames, small, remarks)]


def _alternating(small: np.ndarray) -> int:
    """How many channels take turns, or 0. One is brighter than the next throughout, which opposed views are not."""
    levels = small.mean(axis=(1, 2))
    apart = [np.median(np.abs(small[lag:] - small[:-lag]).mean(axis=(1, 2))) for lag in range(1, _MOST_CHANNELS + 1)]
    for count in range(2, min(_MOST_CHANNELS, len(small) // (_FEWEST_VIEWS // 2)) + 1):
        rounds = levels[: len(levels) // count * count].reshape(-1, count)
        steady = np.abs(np.sign(np.diff(rounds)).mean(axis=0)).min() > 0.9
        if steady and apart[count - 1] < _ALIKE * apart[0]:
            return count
    return 0


def _without_references(series: Series, frames: Frames, small: np.ndarray, remarks: Remarks) -> Series:
    """Frames without a specimen. A dark one may also be a view that failed, and then it keeps its place in the turn."""
    levels = small.mean(axis=(1, 2))
    features = np.abs(np.diff(small[..., ::2], 2)).mean(axis=(1, 2))
    empty = features < _FEATURELESS * np.median(features)
    if not 0 < empty.sum() <= _MOST_REFERENCES * len(empty):
        return series
    flats = empty & (levels > np.median(levels[~empty]))
    at_ends = np.logical_and.accumulate(empty) | np.logical_and.accumulate(empty[::-1])[::-1]
    darks = at_ends & ~flats
    if darks.any() and ending(SelectedFrames(frames, np.flatnonzero(~at_ends))) not in (
        "closed",
        "half",
        "half-repeated",
    ):
        darks[:] = False
    steps = np.abs(np.diff(small[~empty], axis=0)).mean(axis=(1, 2))
    for place in np.flatnonzero(np.diff(np.flatnonzero(~empty)) > 1):
        if steps[place] > 1.5 * np.median(steps[max(place - 3, 0) : place + 4]):  # the stage turned on meanwhile
            flats[slice(*np.flatnonzero(~empty)[place : place + 2])] = False
    if not (apart := flats | darks).any():
        return series
    remarks.tell(
        Code.REFERENCES_AMONG_VIEWS,
        f"Frames {spans(np.flatnonzero(apart))} show no specimen. They were taken as references, not as views.",
    )
    kinds = {"flat": flats, "dark": darks}
    references = {kind: [series.views[n] for n in np.flatnonzero(some)] for kind, some in kinds.items() if some.any()}
    return replace(_selected(series, np.flatnonzero(~apart)), references=references)


def _selected(series: Series, kept: np.ndarray) -> Series:
    """The numbering closes up, but for the files that are missing."""
    step = np.median(np.diff(series.numbers))
    numbers = series.numbers[kept] - step * (kept - np.arange(len(kept)))
    return replace(series, views=[series.views[n] for n in kept], numbers=numbers, sweeps=series.sweeps[kept])
