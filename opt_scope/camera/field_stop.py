"""The part of the frame that a field stop leaves unlit."""

import numpy as np
from scipy import ndimage

from opt_scope.camera.mask import Mask
from opt_scope.robust import noise

_SMALLEST_PX = 16
_DARK = 0.3  # of the bath's reading, with the camera's offset and any flare in it
_EVEN = 0.1  # of the step at the stop: by how much the bath may change over the next stretch as wide as the step
_LEVEL = 0.003  # of the same: a rise from one pixel to the next that does no harm
_VIGNETTING = 0.5  # of the light at the rim: the most by which the middle is brighter
_LEAST_LIT = 0.2  # of the frame
_SURE = 6.0  # times the noise
_COLUMNS = 256  # a budget
_CORNERS = ([0, 0, -1, -1], [0, -1, 0, -1])


def find_unlit(frames: np.ndarray) -> Mask | None:
    """From a few views. It takes in the stop's soft edge. None if the whole frame is lit.

    A stop shows as a step, the same in all views, from darkness in a corner up to an even bath. The outline of a
    specimen that glows would move, or go on rising inward.
    """
    factor = max(frames.shape[2] // _COLUMNS, 1)
    small = np.nan_to_num(frames[:, ::factor, ::factor].astype(np.float32), posinf=0, neginf=0)
    if min(small.shape[1:]) < _SMALLEST_PX:
        return None
    usual = ndimage.uniform_filter(np.median(small, axis=0), 3)
    black = float(usual[_CORNERS].min())
    lit = usual[usual > black + max(_SURE * noise(small) / 3, _EVEN * (np.percentile(usual, 75) - black))]
    if lit.size < _LEAST_LIT * usual.size:
        return None
    if (depths := _depths(usual < (black + np.percentile(lit, 40)) / 2)) is None:
        return None
    light = small - black
    # The bath is what is brightest in brightfield, and what is faintest in fluorescence.
    for percentile, is_stop in ((75, _holds_bright_bath), (25, _holds_faint_bath)):
        edge = _soft_edge(np.percentile(light, percentile, axis=0), depths, percentile)
        if edge and _stands_still(light, depths, edge) and is_stop(light, black, depths, edge):
            bath = light.max(axis=0) if is_stop is _holds_bright_bath else np.percentile(light, percentile, axis=0)
            shaded = _shaded_sides(ndimage.uniform_filter1d(bath, 5, axis=0), edge)
            depths = np.where(shaded & (depths > edge), edge - 1, depths)
            places = np.indices(frames.shape[1:], np.float32) / factor
            return Mask(ndimage.map_coordinates(depths, places, order=1, mode="nearest") <= edge, along_rows=True)
    return None


def _depths(is_dark: np.ndarray) -> np.ndarray | None:
    """Each pixel's distance from the dark regions that hold a corner. A holder that touches one is no part of it."""
    regions, _ = ndimage.label(is_dark)
    lit = ~np.isin(regions, np.setdiff1d(regions[_CORNERS], 0))
    for axis in (1, 0):  # a stop's opening is convex
        lit = np.maximum.accumulate(lit, axis) & np.flip(np.maximum.accumulate(np.flip(lit, axis), axis), axis)
    if lit.all() or not lit.any():
        return None
    depths = ndimage.distance_transform_edt(lit) - ndimage.distance_transform_edt(~lit)
    # A circle goes on outside the frame, from where its soft edge reaches in.
    rows, columns = np.nonzero(np.abs(depths) == 1)
    terms = np.column_stack([2 * rows, 2 * columns, np.ones(len(rows))])
    row, column, rest = np.linalg.lstsq(terms, rows**2 + columns**2)[0]
    down, across = np.indices(lit.shape)
    in_circle = np.sqrt(abs(rest + row**2 + column**2)) - np.hypot(down - row, across - column) + 0.5
    is_round = np.std(in_circle[rows, columns]) < 1 and np.mean((in_circle > 0.5) == lit) > 1 - _EVEN
    if is_round:
        return in_circle
    return depths if np.sum(~lit[_CORNERS]) >= 2 else None  # an iris has corners, and a cuvette's wall is straight


def _soft_edge(light: np.ndarray, depths: np.ndarray, percentile: float) -> int | None:
    """The depth up to which the light rises, if it is even from there on.

    Vignetting shifts the contour of half the light along the edge, so a quarter is added.
    """
    _, rings = np.unique(np.ceil(depths).clip(0), return_inverse=True)
    profile = np.array([np.percentile(light[rings == ring], percentile) for ring in range(rings.max() + 1)])
    for edge in range(1, len(profile) // 3 - 1):
        bath, further = profile[edge + 1], profile[edge + 2 : 3 * edge + 6]
        slope = np.median(np.diff(further[: max(edge, 4)]))  # of the vignetting
        if np.all(np.abs(further - bath) < _EVEN * bath) and further[0] - bath < max(slope, 0) + _LEVEL * bath:
            return edge + edge // 4 + 1
    return None


def _shaded_sides(bath: np.ndarray, edge: int) -> np.ndarray:
    """Where the soft edge reaches in from a stop that lies just outside the frame, as the light there falls off."""
    shaded, reach = np.zeros(bath.shape, bool), min(2 * edge, bath.shape[1] // 4)
    for way in (1, -1):
        side = bath[:, ::way]
        is_dimmer = side[:, :reach] < (1 - _EVEN / 2) * side[:, reach, None]
        shaded[:, ::way][:, :reach] = np.logical_and.accumulate(is_dimmer, axis=1)
    return ndimage.binary_dilation(shaded, iterations=2)


def _rim(light: np.ndarray, depths: np.ndarray, edge: int) -> np.ndarray:
    return light[:, (depths > edge) & (depths <= edge + 2)]


def _stands_still(light: np.ndarray, depths: np.ndarray, edge: int) -> bool:
    rim, outside = _rim(light, depths, edge), light[:, depths < 1 - edge]
    half = np.median(rim) / 2
    return np.mean(rim < half) < _EVEN and np.sum(outside > half) <= _EVEN / 10 * outside.size


def _within(light: np.ndarray, depths: np.ndarray, edge: int) -> tuple[float, float]:
    """How far the specimen goes below the bath at the rim and above it, as shares of that."""
    inside = ndimage.uniform_filter(light, (1, 3, 3))[:, depths > edge + 1]
    darkest, brightest = np.percentile(inside, [0.2, 99.8]) / np.percentile(_rim(light, depths, edge), 75)
    return 1 - darkest, brightest - 1


def _holds_bright_bath(light: np.ndarray, black: float, depths: np.ndarray, edge: int) -> bool:
    below, above = _within(light, depths, edge)
    return above < max(below, _VIGNETTING) and black < _DARK * (black + np.median(_rim(light, depths, edge)))


def _holds_faint_bath(light: np.ndarray, black: float, depths: np.ndarray, edge: int) -> bool:
    """A glowing gel has straight sides, and a stop has not."""
    is_round = np.all(depths[_CORNERS] < 0) and np.ptp(np.sum(depths > 0, axis=1)) > 2
    return bool(is_round) and _within(light, depths, edge)[1] > 2 * _VIGNETTING
