"""Inputs with a picture for each row of the frame: recognising them, and making views of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.robust import cells
from opt_scope.storage.frames import Frames
from opt_scope.storage.importers import names
from opt_scope.storage.importers.consistency import misfit
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.importers.series import Series
from opt_scope.storage.input_options import Layout
from opt_scope.storage.planes import Plane, PlaneFrames
from opt_scope.storage.spill import BLOCK_BYTES, Block, Unpacked, UnpackedPlane

_CELLS, _GLANCED_AT, _COMPARED = 48, 5, 48  # budgets
_SHORTEST_PX = 16  # along which a sinusoid can be told
_FEWEST_VIEWS = 12  # fewer pictures fit a turning specimen by chance
_FITS = 0.1  # of the moments' variance, that a sinogram may leave unexplained
_CLEARLY, _PROBABLY = 10.0, 3.0  # how much better one reading fits than another


def are_sinograms(series: Series, given: Layout | None, angle_count: int | None) -> bool:
    """Pictures are views unless they fit a turning specimen as sinograms, and clearly do not as views."""
    if given:
        return given == "sinograms"
    first = series.views[0][0]
    states_views = series.metadata.layout == "views" or series.angles_deg is not None
    counted = angle_count != len(series.views) and angle_count in first.shape
    if states_views or min(first.shape) < _SHORTEST_PX or (angle_count == len(series.views) not in first.shape):
        return False
    named = names.says_sinogram(f"{first.path.parent.name} {first.path.stem}") or series.metadata.layout == "sinograms"
    pictures = PlaneFrames(series.views)
    if not (named or counted) and _as_sinograms(_small(pictures, _GLANCED_AT)[0]) > _FITS:
        return False
    small, numbers = _small(pictures, _COMPARED)
    own = _as_sinograms(small)
    if len(pictures) < _FEWEST_VIEWS:
        better = _CLEARLY if named or counted else _PROBABLY
    else:
        better = min(misfit(one, numbers).share for one in (small.swapaxes(0, 1), small.transpose(2, 0, 1))) / own
    if ((named or counted) and better > 1) or (own <= _FITS and better >= _CLEARLY):
        return True
    if better >= (1 / _PROBABLY if named else _PROBABLY):
        raise InputError(
            f"The pictures that begin with {first.path} may be sinograms, each of one row, and not views.",
            *(Change("layout", layout, f"If they are {layout}") for layout in ("sinograms", "views")),
        )
    return False


def as_views(all_series: list[Series], given: Layout | None, angle_count: int | None, remarks: Remarks) -> list[Series]:
    """The views that each channel's sinograms hold."""
    rows = [picture[0] for picture in all_series[0].views]
    across, why = _views_run_across(PlaneFrames(all_series[0].views), rows[0], angle_count)
    remarks.tell(
        Code.LAYOUT,
        f"The pictures were read as sinograms, one for each row. The views run {'across' if across else 'down'} "
        f"them, {why}.",
        *([] if given else [Change("layout", "views", "If the pictures are views")]),
    )
    if len(steps := np.diff(all_series[0].numbers)) and steps.max() > 1.5 * np.median(steps):
        remarks.tell(
            Code.NUMBERING_JUMPS,
            f"The sinograms' numbers jump after {rows[steps.argmax()].path.name}, and their rows were taken to "
            "follow on directly.",
            Action("Look for the missing files."),
        )
    return [_transposed(series, across) for series in all_series]


def _transposed(series: Series, across: bool) -> Series:
    """It is unpacked in one pass, when its first view is read."""
    rows = [picture[0] for picture in series.views]
    first = rows[0]
    views, columns = first.shape[::-1] if across else first.shape
    shape = (views, len(rows), columns, first.samples) if first.samples > 1 else (views, len(rows), columns)
    unpacked = Unpacked(first.path, shape, first.read(slice(0, 1)).dtype, partial(_blocks, rows, across))
    planes = [
        [Plane(first.path, (len(rows), columns), unpacked.dtype, UnpackedPlane(unpacked, view), first.samples)]
        for view in range(views)
    ]
    metadata = replace(series.metadata, planned_views=None, layout="sinograms")
    return Series(series.name, planes, np.arange(views), np.zeros(views, int), None, metadata)


def _views_run_across(pictures: Frames, first: Plane, angle_count: int | None) -> tuple[bool, str]:
    """Whether a picture is (column, view), and how that is known."""
    height, width = first.shape
    if height != width and angle_count in first.shape:
        return angle_count == width, "going by the number of angles"
    small = _small(pictures, 2 * _GLANCED_AT)[0]
    down, across = (misfit(one).variance for one in (small, small.swapaxes(1, 2)))
    if max(down, across) <= _PROBABLY * min(down, across):
        raise InputError(
            f"It is not clear whether the views run down or across {first.path}, or that it is a sinogram at all.",
            Change("angles", purpose="To tell by the number of angles"),
            Change("layout", "views", "If the pictures are views"),
        )
    return across < down, "going by the specimen's tracks"


def _as_sinograms(small: np.ndarray) -> float:
    return min(misfit(one).share for one in (small, small.swapaxes(1, 2)))


def _small(pictures: Frames, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the pictures, shrunk, and their numbers."""
    numbers = np.unique(((np.arange(most) + 0.5) * len(pictures) / most).astype(int))
    with np.errstate(invalid="ignore", over="ignore"):
        small = [cells(pictures.read(number), _CELLS, _CELLS) for number in numbers.tolist()]
    return np.nan_to_num(np.array(small, float), posinf=0, neginf=0), numbers


def _blocks(rows: list[Plane], across: bool) -> Iterator[Block]:
    size = rows[0].shape[0] * rows[0].shape[1] * rows[0].samples * rows[0].dtype.itemsize
    at_once = max(BLOCK_BYTES // size, 1)
    for top in range(0, len(rows), at_once):
        sinograms = [row.read().swapaxes(0, 1) if across else row.read() for row in rows[top : top + at_once]]
        for view, band in enumerate(np.stack(sinograms, axis=1)):
            yield Block(view, top, band)
