"""How the specimen moves on its mount."""

from collections.abc import Sequence

import numpy as np

from opt_scope.simulators.optics import Placement
from opt_scope.text_files import Section


class MovementSettings(Section):
    drift_um_s: tuple[float, float, float] = (0.0, 0.0, 0.0)


def place(
    settings: MovementSettings, seed: int, time_s: float, angle_deg: float, mount_um: Sequence[float]
) -> Placement:
    """The specimen, `mount_um` from the axis on a rotor that has turned by `angle_deg`."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return Placement(turn, turn @ (np.asarray(mount_um) + np.asarray(settings.drift_um_s) * time_s))
