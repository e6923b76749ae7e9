"""The picture of a specimen: parallel rays, blurred by their distance from the focal plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy import ndimage

from opt_scope.compiled import kernel
from opt_scope.simulators.specimens import Part, Stain
from opt_scope.text_files import Section

_BLUR_LEVELS_PX = np.array([0.0, 1.0, 2.0, 4.0, 8.0, 16.0])
_RAYS_X, _RAYS_Y = (np.indices((8, 8), np.float32).reshape(2, -1) - 3.5) / 8  # within a pixel
_OUT_OF_BATH_UM = 9000.0  # lifted this far, even an endless tube is out of view


class OpticsSettings(Section):
    rows: int = Field(320, ge=1, le=8192)
    columns: int = Field(256, ge=8, le=8192)
    pixel_size_um: PositiveFloat = 12.0
    axis_offset_px: float = 6.3  # right of the frame's middle
    roll_deg: float = 0.0
    blur_px: NonNegativeFloat = 0.5  # the Gaussian's sigma in the focal plane
    defocus: NonNegativeFloat = 0.012  # how much sigma grows with distance from that plane


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the specimen is. A point p lies at `turn @ p + shift_um`: right, toward the camera, and down."""

    turn: np.ndarray
    shift_um: np.ndarray


def to_frame(optics: OpticsSettings, placement: Placement) -> np.ndarray:
    """3 x 4: maps a point (x, y, z, 1) of the specimen in µm to column, depth and row in pixels."""
    cos, sin = math.cos(math.radians(optics.roll_deg)), math.sin(math.radians(optics.roll_deg))
    roll = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    matrix = roll @ np.column_stack([placement.turn, placement.shift_um]) / optics.pixel_size_um
    matrix[:, 3] += [(optics.columns - 1) / 2 + optics.axis_offset_px, 0, (optics.rows - 1) / 2]
    return matrix


def project(
    parts: Sequence[Part], stain: Stain, optics: OpticsSettings, placement: Placement, focus_um: float
) -> np.ndarray:
    """The integral of `stain` along each pixel's ray, with lengths in mm. Each part is blurred as its centre is."""
    image = np.zeros((optics.rows, optics.columns), np.float32)
    parts = [part for part in parts if getattr(part, stain)]
    if not parts or placement.shift_um[2] < -_OUT_OF_BATH_UM:
        return image
    matrix = to_frame(optics, placement)
    centres = np.array([part.centre_um for part in parts]) @ matrix[:, :3].T + matrix[:, 3]
    axes = matrix[:, :3] @ np.array([part.semi_axes_um for part in parts])
    outlines = (axes @ axes.transpose(0, 2, 1))[:, ::2, ::2].copy()
    longest_chords_px = 2 * np.abs(np.linalg.det(axes)) / np.sqrt(np.linalg.det(outlines))
    peaks = np.array([getattr(part, stain) for part in parts]) * longest_chords_px * optics.pixel_size_um / 1000
    blur = optics.defocus * (centres[:, 1] - focus_um / optics.pixel_size_um)
    for level, sigma in enumerate(_BLUR_LEVELS_PX):
        # Each part is shared between the two nearest levels, such that its blur has the right variance.
        shares = np.interp(blur**2, _BLUR_LEVELS_PX**2, np.arange(len(_BLUR_LEVELS_PX)) == level)
        if shares.any():
            layer = np.zeros_like(image)
            _add_ellipses(centres[:, ::2].copy(), outlines, peaks * shares, layer)
            image += ndimage.gaussian_filter(layer, math.hypot(sigma, optics.blur_px), mode="nearest")
    return image


@kernel
def _add_ellipses(centres: np.ndarray, outlines: np.ndarray, peaks: np.ndarray, image: np.ndarray) -> None:
    """Add each ellipsoid's chord lengths. Near an outline, where they change fast, a pixel takes 8 x 8 rays."""
    f32 = np.float32
    for n in range(len(peaks)):
        if peaks[n] == 0:
            continue
        xx, xy, yy = outlines[n, 0, 0], outlines[n, 0, 1], outlines[n, 1, 1]
        determinant = xx * yy - xy * xy
        a, b, c = yy / determinant, -2 * xy / determinant, xx / determinant
        rim = 1 / math.sqrt((xx + yy) / 2 - math.hypot((xx - yy) / 2, xy))  # a pixel, as a part of the shortest radius
        column, row = centres[n]
        wide, high = math.sqrt(xx) + 1, math.sqrt(yy) + 1
        inner, outer = max(1 - 4 * rim, 0.0) ** 2, (1 + 0.75 * rim) ** 2
        bends = (a * _RAYS_X**2 + b * _RAYS_X * _RAYS_Y + c * _RAYS_Y**2).astype(np.float32)
        for i in range(max(math.ceil(row - high), 0), min(math.ceil(row + high), image.shape[0])):
            for j in range(max(math.ceil(column - wide), 0), min(math.ceil(column + wide), image.shape[1])):
                x, y = j - column, i - row
                squared = a * x * x + b * x * y + c * y * y
                if squared < inner:
                    image[i, j] += peaks[n] * math.sqrt(1 - squared)
                elif squared < outer:
                    left, per_x, per_y = f32(1 - squared), f32(2 * a * x + b * y), f32(b * x + 2 * c * y)
                    total = f32(0)
                    for ray in range(len(bends)):
                        total += np.sqrt(max(left - per_x * _RAYS_X[ray] - per_y * _RAYS_Y[ray] - bends[ray], f32(0)))
                    image[i, j] += peaks[n] * total / len(bends)
