"""The pose of the specimen in every view.

Frames are (row, column) with pixel centres at integers, and volumes are (z, y, x). With x, y and z measured from the
volume's centre, a view shows a point at

    a =  x cos(angle) + y sin(angle)      across the frame
    b = -x sin(angle) + y cos(angle)      toward the camera
    c =  b sin(tip) + z cos(tip)          down the frame
    column = (width  - 1) / 2 + du + a cos(roll) + c sin(roll)
    row    = (height - 1) / 2 + dv - a sin(roll) + c cos(roll)

A growing angle carries the near side of the specimen to the right, and the volume is then right-handed.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from opt_scope.errors import InputError


@dataclass(frozen=True, eq=False)
class Geometry:
    """One pose per view. Each field is a read-only array with one value per view."""

    angle_deg: np.ndarray
    tip_deg: np.ndarray
    roll_deg: np.ndarray
    du_px: np.ndarray
    dv_px: np.ndarray

    def __post_init__(self) -> None:
        views = np.size(self.angle_deg)
        for field in fields(self):
            values = np.array(getattr(self, field.name), dtype=float)
            if values.shape != (views,) or not np.isfinite(values).all():
                raise InputError(f"{field.name} needs one finite number for each of the {views} views.")
            values.flags.writeable = False
            object.__setattr__(self, field.name, values)

    @classmethod
    def about_axis(cls, angles_deg: ArrayLike, offset_px: float = 0.0, roll_deg: float = 0.0) -> Self:
        """A steady turn about an axis that crosses the middle row `offset_px` right of the frame's middle."""
        angles = np.asarray(angles_deg, dtype=float)
        zero = np.zeros(angles.shape)
        return cls(angles, zero, zero + roll_deg, zero + offset_px, zero)

    def __len__(self) -> int:
        return len(self.angle_deg)

    def select(self, views: ArrayLike | slice) -> Self:
        """The poses of some of the views."""
        index = views if isinstance(views, slice) else np.asarray(views)
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    def binned(self, factor: float, middle_shift_px: tuple[float, float] = (0.0, 0.0)) -> Self:
        """The same poses, for frames that are shrunk by `factor` about a point this (row, column) from their middle."""
        down, across = middle_shift_px
        return replace(self, du_px=(self.du_px - across) / factor, dv_px=(self.dv_px - down) / factor)

    def matrices(self) -> np.ndarray:
        """(view, 2, 4): each maps (x, y, z, 1) to (column, row), both measured from the frame's middle."""
        angle, tip, roll = np.radians([self.angle_deg, self.tip_deg, self.roll_deg])[..., None]
        across = np.hstack([np.cos(angle), np.sin(angle), np.zeros_like(angle)])
        down = np.hstack([-np.sin(angle) * np.sin(tip), np.cos(angle) * np.sin(tip), np.cos(tip)])
        column = np.column_stack([across * np.cos(roll) + down * np.sin(roll), self.du_px])
        row = np.column_stack([down * np.cos(roll) - across * np.sin(roll), self.dv_px])
        return np.stack([column, row], axis=1)

    def moved(self, x: float, y: float, z: float) -> Self:
        """The poses for a volume whose centre is the point (x, y, z) of the present one."""
        du, dv = (self.matrices() @ np.array([x, y, z, 1.0])).T
        return replace(self, du_px=du, dv_px=dv)


def near_side_moves(angles_deg: np.ndarray) -> str:
    """Which way the specimen's near side mostly goes from view to view, with the axis upright."""
    return "left" if np.sign(np.sin(np.radians(np.diff(angles_deg))).round(9)).sum() < 0 else "right"
