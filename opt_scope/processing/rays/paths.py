"""The path of each pixel's ray through an ordinary lens and a cylinder of gel, into a specimen that may shrink.

Within a slice, each such ray is a parallel ray of another angle, at another distance from the axis.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from opt_scope.compiled import helper
from opt_scope.geometry import Geometry

_GRAZING = 0.98  # of the cylinder's radius. Rays further out are mostly reflected, and are taken to bend no more


@dataclass(frozen=True)
class RayPaths:
    """The defaults are an ideal bench. Lengths are in pixels at the axis."""

    convergence: float = 0.0  # one over the distance from the axis to the lens's entrance pupil
    distortion: float = 0.0  # a pixel at r from the lens's centre shows what an ideal lens shows at r (1 + this r²)
    centre_column_px: float = 0.0  # of the lens, from the frame's middle
    centre_row_px: float = 0.0
    power: float = 0.0  # of the cylinder: its relative index less one, over its radius
    curvature: float = 0.0  # one over that radius
    cylinder_x_px: float = 0.0  # its centre in the volume
    cylinder_y_px: float = 0.0
    shrinkage: float = 0.0  # from the first view to the last, as a share of the size halfway
    slowing: float = 0.0  # by how much larger the specimen is at both ends than steady shrinkage would make it
    magnification: float = 1.0  # against the first channel's

    @property
    def index(self) -> float:
        """The cylinder's refractive index over the bath's."""
        return 1 + self.power / self.curvature if self.power else 1.0

    @property
    def mixes_views(self) -> bool:
        """Whether the rays of one view run in different directions."""
        return bool(self.convergence or self.power)

    @property
    def is_ideal(self) -> bool:
        return not (self.mixes_views or self.distortion or self.shrinkage) and self.magnification == 1

    @property
    def climb(self) -> float:
        """The slope of a ray in the specimen, for each pixel by which it passes above or below the pupil."""
        return self.convergence / self.index

    def displacement_px(self, distance_px: float) -> float:
        """How far these rays show a point from where ideal ones would, if it is so far from the axis every way."""
        by_depth = distance_px * math.hypot(self.convergence, self.convergence - self.power)
        by_size = math.hypot(self.index - 1, self.shrinkage / math.sqrt(12))
        return distance_px * math.hypot(by_depth, by_size, 3 * self.distortion * distance_px**2)

    def added(self, amounts: Mapping[str, float]) -> Self:
        """With some parameters changed by so much."""
        return replace(self, **{name: getattr(self, name) + float(amount) for name, amount in amounts.items()})

    def added_in(self, units: Mapping[str, float], counts: np.ndarray) -> Self:
        """The same, by so many of each one's unit."""
        return self.added({name: unit * count for (name, unit), count in zip(units.items(), counts, strict=True)})

    def magnified(self, factor: float) -> Self:
        """The same rays, for a volume whose voxels are `factor` times as large."""
        return replace(
            self.binned(factor),
            distortion=self.distortion,
            centre_column_px=self.centre_column_px,
            centre_row_px=self.centre_row_px,
            magnification=self.magnification * factor,
        )

    def distorted(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where this lens shows what an ideal one shows at these places, all from the frame's middle."""
        x, y = columns - self.centre_column_px, rows - self.centre_row_px
        factor = contraction(self.distortion * (x * x + y * y)) - 1
        return columns + x * factor, rows + y * factor

    def undistorted(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `distorted`."""
        x, y = columns - self.centre_column_px, rows - self.centre_row_px
        factor = self.distortion * (x * x + y * y)
        return columns + x * factor, rows + y * factor

    def ideal_poses(self, poses: Geometry) -> Geometry:
        """As an undistorted frame would show them."""
        du_px, dv_px = self.undistorted(poses.du_px, poses.dv_px)
        return replace(poses, du_px=du_px, dv_px=dv_px)

    def binned(self, factor: float, middle_shift_px: tuple[float, float] = (0.0, 0.0)) -> Self:
        """As `Geometry.binned`."""
        return replace(
            self,
            convergence=self.convergence * factor,
            distortion=self.distortion * factor**2,
            centre_column_px=(self.centre_column_px - middle_shift_px[1]) / factor,
            centre_row_px=(self.centre_row_px - middle_shift_px[0]) / factor,
            power=self.power * factor,
            curvature=self.curvature * factor,
            cylinder_x_px=self.cylinder_x_px / factor,
            cylinder_y_px=self.cylinder_y_px / factor,
        )

    def sizes(self, progress: np.ndarray) -> np.ndarray:
        """The specimen's, against its size halfway. `progress` runs from 0 to 1."""
        return 1 - self.shrinkage * (progress - 0.5) + self.slowing * (2 * progress - 1) ** 2

    def pupil_px(self, poses: Geometry) -> tuple[np.ndarray, np.ndarray]:
        """Where the pupil lies across the axis and along it, in each view."""
        roll = np.radians(poses.roll_deg)
        column, row = self.centre_column_px - poses.du_px, self.centre_row_px - poses.dv_px
        across, along = column * np.cos(roll) - row * np.sin(roll), column * np.sin(roll) + row * np.cos(roll)
        return across / self.magnification, along / self.magnification

    def bend_rad(self, inside_px: np.ndarray) -> np.ndarray:
        """By Snell's law, for rays that pass so far from the cylinder's centre."""
        limit = _GRAZING / max(self.index, 1)
        sines = np.clip(inside_px * self.curvature, -limit, limit)
        return np.arcsin(sines * self.index) - np.arcsin(sines)


@dataclass(frozen=True, eq=False)
class Traced:
    """The measured rays that pass the axis at some distances. Arrays are (view, distance).

    The ray that passes at the height z is seen `across` the axis, and `lowest + z * rise` along it.
    """

    angles_deg: np.ndarray  # of the parallel views that they belong to
    across: np.ndarray
    lowest: np.ndarray
    rise: np.ndarray


def trace(rays: RayPaths, poses: Geometry, progress: np.ndarray, distances_px: np.ndarray) -> Traced:
    """Distances and heights are those in the specimen at its size halfway."""
    sizes, turn = rays.sizes(progress)[:, None], np.radians(poses.angle_deg)[:, None]
    centre_across = rays.cylinder_x_px * np.cos(turn) + rays.cylinder_y_px * np.sin(turn)
    centre_depth = rays.cylinder_y_px * np.cos(turn) - rays.cylinder_x_px * np.sin(turn)
    pupil_across, pupil_along = (one[:, None] for one in rays.pupil_px(poses))
    aside, ahead = (pupil_across - centre_across) * rays.convergence, 1 - centre_depth * rays.convergence

    # A ray leans to the right by these angles on its way to the camera: in the bath, and in the cylinder.
    in_bath = in_cylinder = np.zeros((len(poses), 1))
    for _ in range(2 if rays.cylinder_x_px or rays.cylinder_y_px else 1):
        inside = distances_px * sizes - centre_across * np.cos(in_cylinder) + centre_depth * np.sin(in_cylinder)
        outside = inside * rays.index
        sines = np.clip(outside * rays.convergence / np.hypot(aside, ahead), -_GRAZING, _GRAZING)
        in_bath = np.arctan2(aside, ahead) - np.arcsin(sines)
        in_cylinder = in_bath + rays.bend_rad(inside)
    across = centre_across + (outside - centre_depth * np.sin(in_bath)) / np.cos(in_bath)
    nearer = 1 / (
        1 + rays.convergence * distances_px * np.sin(in_cylinder)
    )  # where it passes the axis, it seems larger
    return Traced(
        angles_deg=np.degrees(turn - in_cylinder),
        across=across * rays.magnification,
        lowest=pupil_along * (1 - nearer) * rays.magnification,
        rise=nearer * sizes * rays.magnification,
    )


@helper
def contraction(excess: Any) -> Any:
    """The factor c with c (1 + `excess` c²) = 1, by Newton's method. It takes a place to where the lens shows it."""
    one, three = np.float32(1), np.float32(3)
    excess = np.maximum(excess, np.float32(-0.14))  # beyond that, a pincushion would fold back
    factor = (one + excess + excess) / (one + three * excess)
    bent = excess * factor * factor
    return factor * (one + (one / factor - one - bent) / (one + three * bent))
