"""Each pixel's ray, traced from the camera through a filter, a lens and a cylinder of gel, and through the specimen."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field, PositiveFloat

from opt_scope.compiled import helper, kernel
from opt_scope.text_files import Section

_SUB_X, _SUB_Y = (np.indices((6, 6), np.float32).reshape(2, -1) - 2.5) / 6  # rays within a pixel


class ColourSettings(Section):
    """How the picture in one colour differs, about the frame's middle."""

    magnification: float = Field(1.0, ge=0.5, le=2)
    turn_deg: float = Field(0.0, ge=-45, le=45)  # by its filter
    shift_px: tuple[float, float] = (0.0, 0.0)  # right and down


class GelSettings(Section):
    """An upright cylinder about the specimen."""

    index: float = Field(ge=1, le=2)
    diameter_um: PositiveFloat
    offset_um: tuple[float, float] = (0.0, 0.0)  # of its centre from the specimen's, in x and y


@dataclass(frozen=True, eq=False)
class Rays:
    """(3, row, column), as column, depth and row in pixels: a point of each ray, and its direction into the bath."""

    points: np.ndarray
    directions: np.ndarray

    @functools.cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each ray's column and row at depth 0 and their slopes, how those change across a pixel and down it, and the
        most by which they differ from those of parallel rays.
        """
        slopes = self.directions[::2] / self.directions[1]
        crossings = self.points[::2] - slopes * self.points[1]
        lines = np.concatenate([crossings, slopes])
        steps = np.array([np.gradient(lines, axis=axis) if lines.shape[axis] > 1 else 0 * lines for axis in (2, 1)])
        strays = np.concatenate([crossings - np.indices(lines.shape[1:])[::-1], slopes])
        return lines, steps.clip(-2, 2), np.abs(strays).max(axis=(1, 2))


@functools.lru_cache(3)
def through_lens(
    shape: tuple[int, int], colour: ColourSettings, distortion_percent: float, centre_px: tuple[float, float],
    pupil_px: float | None,
) -> Rays:  # fmt: skip
    """The lens is centred `centre_px` right of the frame's middle and below it. Without a pupil it is telecentric."""
    middle = complex(shape[1] - 1, shape[0] - 1) / 2
    rows, columns = np.indices(shape)
    behind_filter = (columns + 1j * rows - middle - complex(*colour.shift_px)) * np.exp(
        1j * np.radians(colour.turn_deg)
    )
    off_centre = behind_filter / colour.magnification - complex(*centre_px)
    off_centre *= 1 - distortion_percent / 100 * np.abs(off_centre / (shape[1] / 2)) ** 2
    places, slopes = middle + complex(*centre_px) + off_centre, off_centre / (pupil_px or np.inf)
    directions = np.array([slopes.real, -np.ones(shape), slopes.imag])
    return Rays(np.array([places.real, np.zeros(shape), places.imag]), directions / np.linalg.norm(directions, axis=0))


def into_cylinder(rays: Rays, centre: np.ndarray, axis: np.ndarray, radius_px: float, ratio: float) -> Rays:
    """By Snell's law, where `ratio` is the index outside over that inside. A ray that cannot enter goes straight on."""
    axis = axis[:, None, None]

    def across_axis(vectors: np.ndarray) -> np.ndarray:
        return vectors - axis * np.sum(vectors * axis, axis=0)

    start, way = across_axis(rays.points - centre[:, None, None]), across_axis(rays.directions)
    a, b = np.sum(way * way, axis=0), np.sum(start * way, axis=0)
    discriminant = b * b - a * (np.sum(start * start, axis=0) - radius_px**2)
    distance = (-b - np.sqrt(discriminant.clip(0))) / a
    normals = (start + distance * way) / radius_px
    cosine = -np.sum(normals * rays.directions, axis=0)
    refracted_squared = 1 - ratio**2 * (1 - cosine**2)
    refracted = ratio * rays.directions + (ratio * cosine - np.sqrt(refracted_squared.clip(0))) * normals
    enters = (discriminant > 0) & (refracted_squared > 0)
    points = np.where(enters, rays.points + distance * rays.directions, rays.points)
    return Rays(points, np.where(enters, refracted, rays.directions))


def add_along_rays(
    rays: Rays, centres: np.ndarray, spreads: np.ndarray, densities: np.ndarray, far: float, thickness: float,
    layers: np.ndarray,
) -> None:  # fmt: skip
    """Add each ellipsoid's chords, times its density, to `layers` (depth, row, column)."""
    _add_ellipsoids(*rays.tables, centres, spreads, np.linalg.inv(spreads), densities, far, thickness, layers)


@helper
def add_chord(layers: np.ndarray, row: int, column: int, start: float, stop: float, value: float) -> None:
    """Share `value` among the layers from `start` to `stop`."""
    first, last = int(min(max(start, 0), len(layers) - 1)), int(min(max(stop, 0), len(layers) - 1))
    for layer in range(first, last + 1):
        inside = (stop if layer == last else layer + 1) - (start if layer == first else layer)
        layers[layer, row, column] += value * inside / (stop - start)


@helper
def _product(form: np.ndarray, one: tuple, other: tuple) -> float:
    total = 0.0
    for i in range(3):
        total += one[i] * (form[i, 0] * other[0] + form[i, 1] * other[1] + form[i, 2] * other[2])
    return total


@kernel
def _add_ellipsoids(
    lines: np.ndarray, steps: np.ndarray, strays: np.ndarray, centres: np.ndarray, spreads: np.ndarray,
    forms: np.ndarray, densities: np.ndarray, far: float, thickness: float, layers: np.ndarray,
) -> None:  # fmt: skip
    _, height, width = layers.shape
    for n in np.flatnonzero(densities):
        (column, depth, row), form = centres[n], forms[n]
        deepest = abs(depth) + math.sqrt(spreads[n, 1, 1])
        wide = math.sqrt(spreads[n, 0, 0]) + strays[0] + strays[2] * deepest + 1
        high = math.sqrt(spreads[n, 2, 2]) + strays[1] + strays[3] * deepest + 1
        rim = math.sqrt(form[0, 0] + form[2, 2])  # a pixel, as a part of the shortest radius
        for i in range(max(math.ceil(row - high), 0), min(math.ceil(row + high), height)):
            for j in range(max(math.ceil(column - wide), 0), min(math.ceil(column + wide), width)):
                way = (lines[2, i, j], 1.0, lines[3, i, j])
                x, y = lines[0, i, j] + depth * way[0] - column, lines[1, i, j] + depth * way[2] - row
                a, b = _product(form, way, way), _product(form, way, (x, 0.0, y))
                squared = _product(form, (x, 0.0, y), (x, 0.0, y)) - b * b / a
                if squared > (1 + rim) ** 2:
                    continue
                share = math.sqrt(max(1 - squared, 0.0))
                if squared > max(1 - 4 * rim, 0.0) ** 2:
                    right, down, share = steps[0, :, i, j], steps[1, :, i, j], 0.0
                    for u, v in zip(_SUB_X, _SUB_Y):  # noqa: B905 (numba knows no `strict`)
                        dx = u * (right[0] + depth * right[2]) + v * (down[0] + depth * down[2])
                        dy = u * (right[1] + depth * right[3]) + v * (down[1] + depth * down[3])
                        at = (x + dx, 0.0, y + dy)
                        inside = 1 - _product(form, at, at) + _product(form, way, at) ** 2 / a
                        share += math.sqrt(max(inside, 0.0)) / len(_SUB_X)
                middle, half = (depth - b / a - far) / thickness, share / math.sqrt(a) / thickness
                chord = 2 * share * math.sqrt((1 + way[0] ** 2 + way[2] ** 2) / a)
                add_chord(layers, i, j, middle - half - 1e-3, middle + half + 1e-3, densities[n] * chord)
