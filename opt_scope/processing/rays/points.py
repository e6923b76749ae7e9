"""Where the views show points of the specimen."""

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.rays.paths import RayPaths, trace

_ROUNDS = 6  # each divides the error by five or more, except at a cylinder's rim


def seen_at(rays: RayPaths, poses: Geometry, progress: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(view, point, 2) as the column and the row from the frame's middle, for `points` (point, 3) as x, y and z."""
    poses, (x, y, z) = rays.ideal_poses(poses), points.T
    turn, tip, roll = np.radians([poses.angle_deg, poses.tip_deg, poses.roll_deg])[..., None]
    for _ in range(_ROUNDS if rays.mixes_views else 1):
        traced = trace(rays, poses, progress, x * np.cos(turn) + y * np.sin(turn))
        turn = np.radians(traced.angles_deg)
    depth, pupil_px = y * np.cos(turn) - x * np.sin(turn), rays.pupil_px(poses)[1][:, None]
    height = pupil_px + (depth * np.sin(tip) + z * np.cos(tip) - pupil_px) / (1 - depth * rays.climb)
    along = traced.lowest + height * traced.rise
    column = poses.du_px[:, None] + traced.across * np.cos(roll) + along * np.sin(roll)
    row = poses.dv_px[:, None] - traced.across * np.sin(roll) + along * np.cos(roll)
    return np.stack(rays.distorted(column, row), axis=-1)
