"""Which directions a set of views covers, and how much each view counts."""

from dataclasses import dataclass

import numpy as np

_SAME_DIRECTION_PX = 0.1  # views count as one direction if they differ by less than this at the volume's rim
_WIDEST_GAP = 6.0  # mean gaps. The views beside a missing wedge would streak if they had to stand for all of it
_FEATHER_PX = 12.0


@dataclass(frozen=True, eq=False)
class Direction:
    """Views that look along one line, from either end. They are added into one projection before back-projection."""

    angle_rad: float  # 0 to π
    weight_rad: float  # the part of the half turn that it stands for
    views: np.ndarray
    opposed: np.ndarray  # per view: True if it looks from the other end, and so is mirrored


def fold(angles_deg: np.ndarray, radius_px: float, equal_weights: bool = False) -> list[Direction]:
    """Group views by direction, in order of angle. The weights sum to π for any angles, so values are quantitative.

    With `equal_weights` every view counts the same, as it will once the views still to come have filled the gaps.
    """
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
    gaps = np.minimum(np.diff(angles, append=angles[0] + np.pi), _WIDEST_GAP * np.pi / len(angles))
    weights = np.array([float(len(group)) for group in groups]) if equal_weights else gaps + np.roll(gaps, 1)
    weights *= np.pi / weights.sum()
    return [
        Direction(angle, weight, np.array(group), half_turns[group] % 2 == 1)
        for angle, weight, group in zip(angles, weights, groups, strict=True)
    ]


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
