"""Zingers: bright blots in a single view, from cosmic rays, glints or faults of transmission.

A bead may be as small and as bright. But it shows in the neighbouring views too, in its own row and not far away.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from opt_scope.camera.blots import SIGMAS, WIDEST_PX, blot_at, top_hat, without_zingers
from opt_scope.compiled import checkpoint, parallel_map
from opt_scope.robust import contrast

_TILE_PX = 4
NARROWEST_PX = 2 * WIDEST_PX  # of the binned views
_NEIGHBOURS = np.array([-2, -1, 1, 2])
_TIP_PX = 2  # by which a part may change its row, if the axis wobbles
_HALF = 0.5  # a neighbour shows the same thing if it reaches this share of its height
_FEWEST_VIEWS, _WIDEST_STEP_DEG = 12, 10.0  # views that are further apart have too little in common
_HARMLESS = 0.02  # of the views' detail
_OUTSHINES = 10.0  # times what the other views show there
_MOST_PER_VIEW, _ROUNDS = 50, 3  # budgets
_FAINTEST = 0.05  # of the views' contrast


Places = dict[int, list[tuple[int, int]]]  # by view, the row and the column of each


class _Search(NamedTuple):
    """Where a view's neighbours would show the same part of the specimen."""

    shifts: np.ndarray  # (neighbour, 2): down and across
    rows_px: int
    columns_px: np.ndarray  # for each neighbour


def find_zingers(stack: np.ndarray, sign: int, angles_deg: np.ndarray, noise: float, radius_px: float) -> Places:
    """In views that are brighter where `sign` × `stack` is higher.

    `noise` is that of a pixel, and no part of the specimen lies further than `radius_px` from the axis.
    """
    if len(stack) < _FEWEST_VIEWS or np.median(np.diff(np.sort(angles_deg))) > _WIDEST_STEP_DEG:
        return {}
    some = sign * stack[:: len(stack) // 8 + 1]
    least = max(SIGMAS * noise, _FAINTEST * contrast(some))
    if _is_out_of_order(stack, angles_deg, least):
        return {}
    places = _all_blots(stack, sign, angles_deg, least, radius_px)
    return _harmful(places, stack, sign, some)


def _harmful(places: Places, stack: np.ndarray, sign: int, some: np.ndarray) -> Places:
    """Tissue glints now and then. A few faint blots on the specimen do no harm, and may be such parts of it."""
    strong, energy, least = defaultdict(list), 0.0, _HALF * contrast(some)
    for view, found in places.items():
        for row, column in found:
            height = float(top_hat(sign * stack[view, row], WIDEST_PX)[column])
            beneath = np.abs(
                stack[max(view - 2, 0) : view + 3, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
            )
            energy += height**2
            if height > min(least, _OUTSHINES * np.median(beneath.max(axis=(1, 2)))):
                strong[view].append((row, column))
    detail = len(stack) * np.mean(np.sum(np.diff(some) ** 2, axis=(1, 2)))
    return places if energy > _HARMLESS**2 * detail or len(strong) > len(places) / 2 else dict(strong)


def _is_out_of_order(stack: np.ndarray, angles_deg: np.ndarray, least: float) -> bool:
    """Whether neighbours are hardly more alike than any two views. Each part of the specimen would then seem a blot."""
    order = np.argsort(angles_deg)
    places = np.linspace(0, len(order) * 3 // 4 - 1, _FEWEST_VIEWS).astype(int)
    near, far = (
        np.median(np.percentile(np.abs(stack[order[places]] - stack[order[places + step]])[:, ::2], 98, axis=(1, 2)))
        for step in (1, len(order) // 4)
    )
    return bool(near > max(least, 0.75 * far))


def _all_blots(stack: np.ndarray, sign: int, angles_deg: np.ndarray, least: float, radius_px: float) -> Places:
    places: Places = {}
    for _ in range(_ROUNDS):  # zingers in neighbouring views hide each other
        found = _lone_blots(stack, sign, angles_deg, least, radius_px)
        for view, peaks in found.items():
            places.setdefault(view, []).extend(peaks)
        if len(found) < _FEWEST_VIEWS:
            break
        stack = stack.copy()
        for view, peaks in found.items():
            stack[view] = sign * without_zingers(sign * stack[view], peaks)
    return places


def _lone_blots(stack: np.ndarray, sign: int, angles_deg: np.ndarray, least: float, radius_px: float) -> Places:
    near = _neighbours(angles_deg)
    turns = np.radians(np.abs(angles_deg[near] - angles_deg[:, None]))
    reaches = np.ceil(np.minimum(turns, 2) * radius_px).astype(int) + 1

    def excess(view: int) -> np.ndarray:
        return sign * stack[view] - np.maximum(sign * stack[near[view, 1]], sign * stack[near[view, 2]])

    @functools.cache
    def wobble_px() -> int:
        """A wobbling axis moves near and far parts opposite ways, each by about as much as the view seems to move."""
        some = range(0, len(stack), len(stack) // _FEWEST_VIEWS)
        moved = [_shifts(sign * stack[view], sign * stack[near[view]])[:, 0] for view in some]
        return round(2 * float(np.percentile(np.abs(moved), 75)))

    tiles = np.array(parallel_map(lambda view: _tile_maxima(excess(view)), range(len(stack))))
    span = 2 * -(-int(np.median(reaches[:, 0])) // _TILE_PX) + 1
    around = ndimage.maximum_filter(tiles, (1, 3, span))
    found = {}
    for view in np.flatnonzero(tiles.max(axis=(1, 2)) > least).tolist():
        checkpoint()
        rows, columns = np.nonzero(tiles[view] > least)
        heights = tiles[view, rows, columns]
        is_new = np.sum(around[near[view, :, None], rows, columns] > _HALF * heights, axis=0) <= 2
        strongest = np.argsort(-heights * is_new)[: min(is_new.sum(), _MOST_PER_VIEW)]
        if not len(strongest):
            continue
        own, others, rise = sign * stack[view], sign * stack[near[view]], excess(view)
        peaks = _apart(own, [_peak(rise, rows[one], columns[one]) for one in strongest])
        steady = _Search(np.zeros((4, 2), int), _TIP_PX, reaches[view])
        lone = [peak for peak in peaks if _is_lone(own, others, peak, steady, least)]
        if lone and ((shifts := _shifts(own, others)).any() or wobble_px()):
            shaken = _Search(shifts, _TIP_PX + wobble_px(), reaches[view])
            lone = [peak for peak in lone if _is_lone(own, others, peak, shaken, least)]
        if lone:
            found[view] = lone
    return found


def _neighbours(angles_deg: np.ndarray) -> np.ndarray:
    """(view, 4): two views on either side by angle, the nearer in the middle. At an end, all lie on one side."""
    order = np.argsort(angles_deg, kind="stable")
    places = np.arange(len(order))[:, None]
    wanted = places + _NEIGHBOURS
    wanted = np.where(wanted < 0, wanted + 5, np.where(wanted >= len(order), wanted - 5, wanted))
    near = np.empty_like(wanted)
    near[order] = order[wanted]
    return near


def _tile_maxima(image: np.ndarray) -> np.ndarray:
    for _ in range(2):
        tiles = image[::_TILE_PX].copy()
        for first in range(1, _TILE_PX):
            part = image[first::_TILE_PX]
            np.maximum(tiles[: len(part)], part, out=tiles[: len(part)])
        image = tiles.T
    return image


def _peak(image: np.ndarray, row: int, column: int) -> tuple[int, int]:
    tile = image[row * _TILE_PX : (row + 1) * _TILE_PX, column * _TILE_PX : (column + 1) * _TILE_PX]
    down, across = np.unravel_index(tile.argmax(), tile.shape)
    return int(row * _TILE_PX + down), int(column * _TILE_PX + across)


def _apart(image: np.ndarray, peaks: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """One for each blot, which may lie in several tiles."""
    taken, kept = np.zeros(image.shape, bool), []
    for peak in peaks:
        if not taken[peak]:
            part, within = _about(peak)
            taken[part] |= ndimage.binary_dilation(blot_at(image[part], within, WIDEST_PX, _HALF)[0], iterations=2)
            kept.append(peak)
    return kept


def _about(peak: tuple[int, int]) -> tuple[tuple[slice, slice], tuple[int, int]]:
    """A part of the frame that holds the widest blot, and the peak's place in it."""
    row, column = peak
    top, left = max(row - WIDEST_PX, 0), max(column - 2 * WIDEST_PX, 0)
    return (slice(top, row + WIDEST_PX + 1), slice(left, column + 2 * WIDEST_PX + 1)), (row - top, column - left)


def _is_lone(own: np.ndarray, others: np.ndarray, peak: tuple[int, int], search: _Search, least: float) -> bool:
    """Whether a blot is small, is missing from the neighbours, and adds to its rows, as a rod seen end on does not."""
    row, column = peak
    part, within = _about(peak)
    patch, top = own[part], part[0].start
    if top_hat(patch[within[0]], WIDEST_PX)[within[1]] < least:
        return False
    blot, width_px = blot_at(patch, within, WIDEST_PX, _HALF)
    narrow, rows = top_hat(patch, width_px), top + np.flatnonzero(blot.any(axis=1))
    seen = 0
    for other, reach, (down, across) in zip(others, search.columns_px, search.shifts, strict=True):
        band = top_hat(other[_within(search.rows_px, row + down)], width_px + width_px // 4 * 2)
        nearby = band[:, _within(reach, column + across)]
        is_out_of_view = not 0 <= row + down < len(other)
        seen += is_out_of_view or nearby.max(initial=0) > _HALF * narrow[within]
    if seen > 1 or len(rows) > WIDEST_PX:
        return False
    sums = own.sum(axis=1) - others.sum(axis=2)
    added = sums[:, rows].sum(axis=1) - len(rows) * np.median(sums, axis=1)
    return bool(added.max() > _HALF * narrow[blot].sum())


def _within(reach: int, middle: int) -> slice:
    return slice(max(middle - reach, 0), max(middle + reach + 1, 0))


def _shifts(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(other, 2): where each shows what `own` does, if the specimen shakes. The root keeps blots from deciding that."""
    roots = np.sqrt(np.maximum(top_hat(np.array([own, *others]), own.shape[1] // 2), 0))
    spectra = fft.rfft2(roots - roots.mean(axis=2, keepdims=True))
    matches = fft.irfft2(spectra[1:] * spectra[0].conj(), own.shape).reshape(len(others), -1)
    shifts = np.array(np.unravel_index(matches.argmax(axis=1), own.shape)).T
    return (shifts + np.array(own.shape) // 2) % own.shape - np.array(own.shape) // 2
