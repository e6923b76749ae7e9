"""The picture of a specimen: its rays, blurred by their distance from the focal plane, and shaded on their way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy import fft, ndimage

from opt_scope.compiled import kernel
from opt_scope.simulators.lens import transfer
from opt_scope.simulators.rays import (
    ColourSettings,
    GelSettings,
    Rays,
    add_along_rays,
    add_chord,
    into_cylinder,
    through_lens,
)
from opt_scope.simulators.specimens import Part, Stain
from opt_scope.text_files import Section

_BLUR_LEVELS_PX = np.array([0.0, 1.0, 2.0, 4.0, 8.0, 16.0])
_RAYS_X, _RAYS_Y = (np.indices((8, 8), np.float32).reshape(2, -1) - 3.5) / 8  # within a pixel
_OUT_OF_BATH_UM = 9000.0  # lifted this far, even an endless tube is out of view
_LAYERS = 24  # into which a specimen is cut, for a lens with an aperture and for shadows
_FRINGE_PX = 16  # around the frame, which takes the light that the lens spreads beyond it


class OpticsSettings(Section):
    rows: int = Field(320, ge=1, le=8192)
    columns: int = Field(256, ge=8, le=8192)
    pixel_size_um: PositiveFloat = 12.0
    axis_offset_px: float = 6.3  # right of the frame's middle
    roll_deg: float = 0.0
    blur_px: NonNegativeFloat = 0.5  # the Gaussian's sigma in the focal plane
    defocus: NonNegativeFloat = 0.012  # how much sigma grows with distance from that plane
    na: float | None = Field(None, gt=0, le=0.5)  # a lens of this aperture takes the place of that Gaussian
    wavelength_nm: float = Field(520.0, ge=200, le=2000)
    bath_index: float = Field(1.56, ge=1, le=2)
    focus_offset_um: float = 0.0  # of the focal plane from the axis, toward the camera, with the focus stage at zero
    # How strongly the tissue absorbs a label's excitation and its emission, against white light.
    shadows: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0)
    lit_from: Literal["lens", "left", "right"] = "lens"  # where the excitation comes from
    pupil_distance_mm: PositiveFloat | None = None  # from the axis, for a lens that is not telecentric
    distortion_percent: float = Field(0.0, ge=-20, le=20)  # at the frame's side. A barrel is negative
    lens_centre_px: tuple[float, float] = (0.0, 0.0)  # right of the frame's middle, and below it
    gel: GelSettings | None = None
    colours: dict[Stain, ColourSettings] = Field(default_factory=dict)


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
    """The integral of `stain` along each pixel's ray, with lengths in mm, as it reaches the camera."""
    if not any(getattr(part, stain) for part in parts) or placement.shift_um[2] < -_OUT_OF_BATH_UM:
        return np.zeros((optics.rows, optics.columns), np.float32)
    focus_px = (focus_um + optics.focus_offset_um) / optics.pixel_size_um
    shaded = stain != "absorption" and any(optics.shadows)
    rays = _rays(optics, stain, placement)
    if not (optics.na or shaded):
        return _blurred_whole(_seen(parts, stain, optics, placement), optics, rays, focus_px)
    edges_px = _layer_edges(_seen(parts, "absorption" if shaded else stain, optics, placement), optics)
    layers = _layers(_seen(parts, stain, optics, placement), optics, rays, edges_px)
    if shaded:
        absorbing = _layers(_seen(parts, "absorption", optics, placement), optics, rays, edges_px)
        layers *= _transmission(absorbing, edges_px[1] - edges_px[0], optics)
    return _through_lens(layers, (edges_px[:-1] + edges_px[1:]) / 2 - focus_px, optics)


def _rays(optics: OpticsSettings, stain: Stain, placement: Placement) -> Rays | None:
    """None if they are all parallel, and each runs through its own pixel."""
    if not (optics.pupil_distance_mm or optics.distortion_percent or optics.gel or stain in optics.colours):
        return None
    pupil_px = optics.pupil_distance_mm and 1000 * optics.pupil_distance_mm / optics.pixel_size_um
    lens = (optics.colours.get(stain, ColourSettings()), optics.distortion_percent, optics.lens_centre_px, pupil_px)
    rays = through_lens((optics.rows, optics.columns), *lens)
    if not (gel := optics.gel):
        return rays
    matrix = to_frame(optics, placement)
    centre, axis = matrix @ (*gel.offset_um, 0, 1), matrix[:, 2] / np.linalg.norm(matrix[:, 2])
    return into_cylinder(rays, centre, axis, gel.diameter_um / 2 / optics.pixel_size_um, optics.bath_index / gel.index)


@dataclass(frozen=True, eq=False)
class _Seen:
    """Ellipsoids in pixels, as column, depth and row."""

    centres: np.ndarray
    spreads: np.ndarray  # (part, 3, 3): the semi-axes times their transpose
    chords: np.ndarray  # the longest along a ray
    peaks: np.ndarray  # the stain's integral along that chord


def _seen(parts: Sequence[Part], stain: Stain, optics: OpticsSettings, placement: Placement) -> _Seen:
    parts, matrix = [part for part in parts if getattr(part, stain)] or parts[:1], to_frame(optics, placement)
    centres = np.array([part.centre_um for part in parts]) @ matrix[:, :3].T + matrix[:, 3]
    axes = matrix[:, :3] @ np.array([part.semi_axes_um for part in parts])
    spreads = axes @ axes.transpose(0, 2, 1)
    chords = 2 * np.abs(np.linalg.det(axes)) / np.sqrt(np.linalg.det(spreads[:, ::2, ::2]))
    peaks = np.array([getattr(part, stain) for part in parts]) * chords * optics.pixel_size_um / 1000
    return _Seen(centres, spreads, chords, peaks)


def _layer_edges(seen: _Seen, optics: OpticsSettings) -> np.ndarray:
    """Even steps in depth about the axis, the same in most views. What lies beyond joins the outermost layers."""
    reach_px = np.max(np.abs(seen.centres[:, 1]) + np.minimum(np.sqrt(seen.spreads[:, 1, 1]), optics.columns))
    step_px = 1.25 ** math.ceil(math.log(max(2 * reach_px / _LAYERS, 1), 1.25))
    return (np.arange(_LAYERS + 1) - _LAYERS / 2) * step_px


def _layers(seen: _Seen, optics: OpticsSettings, rays: Rays | None, edges_px: np.ndarray) -> np.ndarray:
    """(layer, row, column), from the far side to the near."""
    layers = np.zeros((len(edges_px) - 1, optics.rows, optics.columns), np.float32)
    depths = (float(edges_px[0]), float(edges_px[1] - edges_px[0]))
    if rays:
        add_along_rays(rays, seen.centres, seen.spreads, seen.peaks / seen.chords, *depths, layers)
    else:
        _add_ellipsoids(seen.centres, seen.spreads, seen.chords, seen.peaks, *depths, layers)
    return layers


def _transmission(absorbing: np.ndarray, thickness_px: float, optics: OpticsSettings) -> np.ndarray:
    """Of the light on its way in and out again, at the middle of each layer."""
    to_camera = to_lamp = np.cumsum(absorbing[::-1], axis=0)[::-1] - absorbing / 2
    if optics.lit_from != "lens":
        way = slice(None, None, 1 if optics.lit_from == "left" else -1)
        to_lamp = (np.cumsum(absorbing[..., way], axis=2)[..., way] - absorbing / 2) / np.float32(thickness_px)
    return np.exp(-optics.shadows[0] * to_lamp - optics.shadows[1] * to_camera)


def _through_lens(layers: np.ndarray, defocus_px: np.ndarray, optics: OpticsSettings) -> np.ndarray:
    shape = tuple(fft.next_fast_len(size + 2 * _FRINGE_PX, real=True) for size in layers.shape[1:])
    fringe = [(_FRINGE_PX, whole - size - _FRINGE_PX) for whole, size in zip(shape, layers.shape[1:], strict=True)]
    squared = (fft.fftfreq(shape[0])[:, None] ** 2 + fft.rfftfreq(shape[1]) ** 2).astype(np.float32)
    total = np.zeros(squared.shape, np.complex64)
    for layer, distance_px in zip(layers, defocus_px.tolist(), strict=True):
        if not layer.any():
            continue
        if optics.na:
            lens = (optics.pixel_size_um, optics.na, optics.wavelength_nm / 1000, optics.bath_index)
            passed = transfer(shape, *lens, round(abs(distance_px), 1) * optics.pixel_size_um)
        else:
            passed = np.exp(-2 * np.pi**2 * (optics.blur_px**2 + (optics.defocus * distance_px) ** 2) * squared)
        total += passed * fft.rfft2(np.pad(layer, fringe, "edge"))
    image = fft.irfft2(total, shape)[_FRINGE_PX : _FRINGE_PX + optics.rows, _FRINGE_PX : _FRINGE_PX + optics.columns]
    return np.maximum(image, 0)


def _blurred_whole(seen: _Seen, optics: OpticsSettings, rays: Rays | None, focus_px: float) -> np.ndarray:
    """Quicker than layers: each part is blurred as its centre is."""
    image, blur = np.zeros((optics.rows, optics.columns), np.float32), optics.defocus * (seen.centres[:, 1] - focus_px)
    for level, sigma in enumerate(_BLUR_LEVELS_PX):
        # Each part is shared between the two nearest levels, such that its blur has the right variance.
        shares = np.interp(blur**2, _BLUR_LEVELS_PX**2, np.arange(len(_BLUR_LEVELS_PX)) == level)
        if shares.any():
            (layer,) = _layers(replace(seen, peaks=seen.peaks * shares), optics, rays, np.array([0.0, 1.0]))
            image += ndimage.gaussian_filter(layer, math.hypot(sigma, optics.blur_px), mode="nearest")
    return image


@kernel
def _add_ellipsoids(
    centres: np.ndarray, spreads: np.ndarray, chords: np.ndarray, peaks: np.ndarray, far: float, thickness: float,
    layers: np.ndarray,
) -> None:  # fmt: skip
    """Add each ellipsoid's chord lengths. Near an outline, where they change fast, a pixel takes 8 x 8 rays."""
    f32 = np.float32
    for n in range(len(peaks)):
        if peaks[n] == 0:
            continue
        xx, xy, yy = spreads[n, 0, 0], spreads[n, 0, 2], spreads[n, 2, 2]
        determinant = xx * yy - xy * xy
        a, b, c = yy / determinant, -2 * xy / determinant, xx / determinant
        rim = 1 / math.sqrt((xx + yy) / 2 - math.hypot((xx - yy) / 2, xy))  # a pixel, as a part of the shortest radius
        column, depth, row = centres[n]
        # How the middle of a chord moves in depth.
        across, down = a * spreads[n, 1, 0] + b / 2 * spreads[n, 1, 2], b / 2 * spreads[n, 1, 0] + c * spreads[n, 1, 2]
        wide, high = math.sqrt(xx) + 1, math.sqrt(yy) + 1
        inner, outer = max(1 - 4 * rim, 0.0) ** 2, (1 + 0.75 * rim) ** 2
        bends = (a * _RAYS_X**2 + b * _RAYS_X * _RAYS_Y + c * _RAYS_Y**2).astype(np.float32)
        for i in range(max(math.ceil(row - high), 0), min(math.ceil(row + high), layers.shape[1])):
            for j in range(max(math.ceil(column - wide), 0), min(math.ceil(column + wide), layers.shape[2])):
                x, y = j - column, i - row
                squared = a * x * x + b * x * y + c * y * y
                if squared < inner:
                    share = math.sqrt(1 - squared)
                elif squared < outer:
                    left, per_x, per_y = f32(1 - squared), f32(2 * a * x + b * y), f32(b * x + 2 * c * y)
                    total = f32(0)
                    for ray in range(len(bends)):
                        total += np.sqrt(max(left - per_x * _RAYS_X[ray] - per_y * _RAYS_Y[ray] - bends[ray], f32(0)))
                    share = float(total) / len(bends)
                else:
                    continue
                middle, half = (depth + across * x + down * y - far) / thickness, share * chords[n] / thickness / 2
                add_chord(layers, i, j, middle - half - 1e-3, middle + half + 1e-3, peaks[n] * share)
