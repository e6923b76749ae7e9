"""What a model of the poses is: a few parameters, and how each moves every view."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from opt_scope.geometry import Geometry

# The ways in which a pose can change: a shift across the axis or along it, a turn about it, or a roll of the frame.
Change = Literal["across", "along", "turn", "roll"]

NEGLIGIBLE_PX = 0.1  # RMS. It changes the detail that the verdict is about by less than a tenth


@dataclass(frozen=True, eq=False)
class Term:
    """Parameters that change the poses in one way. Each is the RMS distance, in pixels, by which it moves a point.

    The parameters of a group share one prior variance, which is learned from the views. Groups go from slow to fast.
    """

    change: Change
    shapes: np.ndarray  # (view, parameter), each with an RMS of 1
    groups: np.ndarray

    @classmethod
    def single(cls, change: Change, shape: np.ndarray) -> Self:
        return cls(change, shape[:, None] / np.sqrt(np.mean(shape**2)), np.zeros(1, int))

    @classmethod
    def in_time(cls, change: Change, progress: np.ndarray, known: np.ndarray, drifts: np.ndarray, most: int) -> Self:
        """Up to `most` parameters: the `drifts` (view, n), and then cosines in time, an octave to a group.

        All are orthogonal to `known`, which holds what other models fit and what only moves the volume as a whole.
        """
        count, first = len(progress), known.shape[1]
        rank = (progress.argsort(kind="stable").argsort() + 0.5) / count
        slowest = first + drifts.shape[1]
        cosines = np.cos(np.pi * np.outer(rank, np.arange(slowest, min(first + most, count))))
        shapes = np.linalg.qr(np.hstack([known, drifts, cosines]))[0][:, first:] * np.sqrt(count)
        octaves = np.log2(np.arange(shapes.shape[1]) / drifts.shape[1] + 0.5).clip(0) + 1
        return cls(change, shapes, np.where(np.arange(shapes.shape[1]) < drifts.shape[1], 0, octaves.astype(int)))


# Takes the views' angles in degrees, and when each was taken, from 0 to 1.
Model = Callable[[np.ndarray, np.ndarray], list[Term]]


def levers_px(frame_shape: tuple[int, ...]) -> dict[Change, float]:
    """How far a typical point moves for a pixel of shift, or for a radian."""
    height, width = frame_shape
    return {"across": 1.0, "along": 1.0, "turn": width / 4, "roll": float(np.hypot(height, width)) / 4}


def changed(poses: Geometry, change: Change, amounts: np.ndarray | float) -> Geometry:
    """`amounts` are pixels or radians, for each view or for all."""
    if change == "turn":
        return replace(poses, angle_deg=poses.angle_deg + np.degrees(amounts))
    if change == "roll":
        return replace(poses, roll_deg=poses.roll_deg + np.degrees(amounts))
    toward = np.radians(poses.roll_deg) - (np.pi / 2 if change == "along" else 0)
    return replace(poses, du_px=poses.du_px + amounts * np.cos(toward), dv_px=poses.dv_px - amounts * np.sin(toward))
