"""Which directions a set of views covers, and how much each view counts."""

from dataclasses import dataclass

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry

_SAME_DIRECTION_PX = 0.1  # views count as one direction if they differ by less than this at the volume's rim
WIDEST_GAP = 6.0  # mean gaps. The views beside a missing wedge would streak if they had to stand for all of it
_FEATHER_PX, _WIDEST_FEATHER_PX = 12.0, 48.0
_OFFSETS = (0.25, 0.1)  # of the frame's width: for any volume, and for one that is wider than the frame


@dataclass(frozen=True, eq=False)
class Direction:
    """Views that look along one line, from either end. They are added into one projection before back-projection."""

    angle_rad: float
    weight_rad: float  # the part of the half turn that it stands for
    views: np.ndarray
    opposed: np.ndarray  # per view: True if it looks from the other end, and so is mirrored
    tip_rad: float = 0.0


def unfolded(geometry: Geometry) -> list[Direction]:
    """A direction for each view, since opposed views that tip do not share their rays."""
    poses = enumerate(zip(np.radians(geometry.angle_deg), np.radians(geometry.tip_deg), strict=True))
    return [Direction(angle, 0.0, np.array([view]), np.array([False]), tip) for view, (angle, tip) in poses]


def fold(angles_deg: np.ndarray, radius_px: float) -> list[Direction]:
    """Group views by direction, in order of angle. The weights sum to π for any angles, so values are quantitative."""
    tolerance = min(_SAME_DIRECTION_PX / radius_px, 1e-3)
    half_turns, folded = np.divmod(np.radians(angles_deg) + tolerance / 2, np.pi)
    folded -= tolerance / 2
    groups: list[list[int]] = []
    for view in np.argsort(folded, kind="stable"):
        if groups and folded[view] - folded[groups[-1][0]] <= tolerance:
            groups[-1].append(view)
        else:
            groups.append([view])
    angles = np.array([folded[group].mean() for group in groups])
    gaps = np.minimum(np.diff(angles, append=angles[0] + np.pi), WIDEST_GAP * np.pi / len(angles))
    weights = gaps + np.roll(gaps, 1)
    weights *= np.pi / weights.sum()
    return [
        Direction(angle, weight, np.array(group), half_turns[group] % 2 == 1)
        for angle, weight, group in zip(angles, weights, groups, strict=True)
    ]


def is_offset_scan(geometry: Geometry, frame_width: int, volume_width: int = 0) -> bool:
    """Whether it is a whole turn about an axis so far off the middle that opposed views see different parts."""
    whole_turn = AngularCoverage(geometry.angle_deg).is_full_turn
    return bool(whole_turn and abs(geometry.du_px.mean()) > _OFFSETS[volume_width > frame_width] * frame_width)


def offset_shares(geometry: Geometry, frame_width: int, columns: int) -> np.ndarray:
    """(view, column) for such a scan. Each view fades out toward the near edge, as its opposite fades in (Wang 2002).

    That needs no view to be exactly opposed to another.
    """
    across, offset_px = np.arange(columns) - (columns - 1) / 2, float(geometry.du_px.mean())
    room_px = frame_width / 2 - 1 - np.quantile(np.abs(geometry.du_px), 0.95)
    inward = room_px - across * np.sign(offset_px)
    seen = np.sin(np.pi / 2 * np.clip(inward / np.clip(2 * room_px, 1, _WIDEST_FEATHER_PX), 1e-3, 1)) ** 2
    angles, direction, counts = np.unique((geometry.angle_deg % 360).round(3), return_inverse=True, return_counts=True)
    gaps = np.radians(np.diff(angles, append=angles[0] + 360))
    return np.outer(((gaps + np.roll(gaps, 1)) / 2 / counts)[direction], seen / (seen + seen[::-1])).astype(np.float32)


def column_shares(direction: Direction, du_px: np.ndarray, frame_width: int, columns: int) -> np.ndarray:
    """(view, column): the weight of each of a direction's views in each column about the axis.

    With the axis off the middle, a ray may miss the camera in one view and hit it in the opposed one. That view then
    counts alone, so a specimen that overhangs one side of the frame is still whole.
    """
    across = np.arange(columns) - (columns - 1) / 2
    du = du_px[direction.views] * np.where(direction.opposed, -1, 1)
    seen = np.clip((frame_width / 2 - 1 - np.abs(across + du[:, None])) / _FEATHER_PX, 1e-4, 1.0)
    shares = seen / seen.sum(axis=0) * direction.weight_rad
    return np.where(direction.opposed[:, None], shares[:, ::-1], shares).astype(np.float32)
