"""How the stage turned, from the pose that beads give each view."""

import math
from dataclasses import dataclass

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.motion.beads.bundle import Bundle, adjust


@dataclass(frozen=True)
class Mechanics:
    wobble_deg: float  # the RMS angle between the axis in each view and its mean direction
    tip_deg: float  # of that direction, toward the camera
    roll_deg: float
    turn_deg: float  # that the stage makes when it is told to make 360°
    angle_error_deg: float  # RMS, about such a steady turn
    runout_px: float  # RMS: how far the axis strays in the frame


def mechanics(bundle: Bundle, stated_deg: np.ndarray) -> Mechanics:
    """Two halves of the beads each give all the poses. Only what both show counts, so their noise adds nothing."""
    poses, (cos, sin) = bundle.geometry, (one(np.radians(stated_deg)) for one in (np.cos, np.sin))
    ones, zeros = np.ones(len(cos)), np.zeros(len(cos))
    halves = [_poses_by(bundle, slice(first, None, 2)) for first in (0, 1)]

    def shared_rms(names: tuple[str, ...], *terms: np.ndarray) -> float:
        """Of what these `terms` leave. They stand for the mean, and for what only moves the volume as a whole."""
        design = np.column_stack(terms)
        values = np.array([np.concatenate([getattr(half, name) for name in names]) for half in halves]).T
        left = values - design @ np.linalg.lstsq(design, values)[0]
        return math.sqrt(max(float(left[:, 0] @ left[:, 1]) / len(cos), 0))

    means = (np.append(ones, zeros), np.append(zeros, ones))
    return Mechanics(
        wobble_deg=shared_rms(("tip_deg", "roll_deg"), *means, np.append(cos, sin), np.append(sin, -cos)),
        tip_deg=float(poses.tip_deg.mean()),
        roll_deg=float(poses.roll_deg.mean()),
        turn_deg=360 * float(np.polyfit(stated_deg, poses.angle_deg, 1)[0]),
        angle_error_deg=shared_rms(("angle_deg",), ones, stated_deg),
        runout_px=shared_rms(("du_px", "dv_px"), *means, np.append(cos, zeros), np.append(sin, zeros)),
    )


def _poses_by(bundle: Bundle, beads: slice) -> Geometry:
    some = bundle.only(np.arange(len(bundle.beads))[beads])
    return adjust(some, bundle.geometry, np.full(2, float(np.ma.median(bundle.misses_px())))).geometry
