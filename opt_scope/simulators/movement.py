"""How the specimen moves on its mount, and the mount on its bearing."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.spatial.transform import Rotation

from opt_scope.simulators.optics import Placement
from opt_scope.simulators.specimens import Part
from opt_scope.text_files import Section

_WANDER_WAVES = 3


class Knock(Section):
    """The specimen jumps on its mount, and stays there."""

    time_s: NonNegativeFloat
    shift_um: tuple[float, float, float] = (0.0, 0.0, 0.0)
    turn_deg: float = 0.0


class MovementSettings(Section):
    """Times count from when the bench is switched on. Each random fault is given as its standard deviation."""

    # The specimen on its mount, in the x, y and z that turn with it.
    drift_um_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    wander_um: NonNegativeFloat = 0.0  # a live specimen's smooth, aimless motion
    wander_period_s: PositiveFloat = 120.0
    slip_deg_s: float = 0.0  # it turns about the axis
    knocks: tuple[Knock, ...] = ()
    # Its shape. Twist and bend are given at the ends of a specimen that is 1 mm long.
    shrinkage_per_min: float = Field(0.0, ge=-10, le=10)  # 0.01 takes about 1 % from its size each minute
    twist_deg_s: float = 0.0  # between its two ends
    bend_um_s: float = 0.0  # of both ends against its middle, along x
    # The mount, as the camera sees it.
    axis_drift_um_s: tuple[float, float] = (0.0, 0.0)  # right and down
    tip_deg: float = 0.0  # of the axis. A positive tip carries the near side down
    precession_deg_s: float = 0.0  # how fast that tip grows
    # Play in the bearing. It is new at every stop, so channels that are taken at one stop share it.
    jitter_um: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0)  # right and down
    wobble_deg: NonNegativeFloat = 0.0  # in tip and in roll
    step_error_deg: NonNegativeFloat = 0.0


def place(
    settings: MovementSettings, seed: int, time_s: float, angle_deg: float, mount_um: Sequence[float]
) -> Placement:
    """The specimen, `mount_um` from the axis on a rotor that was told to turn by `angle_deg`."""
    play = np.random.default_rng([seed, 4, round(angle_deg * 1000) % 2**32]).normal(size=5)
    knocks = [knock for knock in settings.knocks if knock.time_s <= time_s]

    on_mount_um = np.asarray(mount_um) + np.multiply(settings.drift_um_s, time_s) + _wander_um(settings, seed, time_s)
    on_mount_um += sum(np.asarray(knock.shift_um) for knock in knocks)
    angle_deg += settings.slip_deg_s * time_s + sum(knock.turn_deg for knock in knocks)
    angle_deg += settings.step_error_deg * play[0]
    tip_deg = settings.tip_deg + settings.precession_deg_s * time_s + settings.wobble_deg * play[1]
    turn = Rotation.from_euler("zxy", [-angle_deg, tip_deg, settings.wobble_deg * play[2]], degrees=True).as_matrix()
    right_um, down_um = np.multiply(settings.axis_drift_um_s, time_s) + settings.jitter_um * play[3:]
    return Placement(turn, turn @ on_mount_um + (right_um, 0.0, down_um))


def deformed(parts: Sequence[Part], settings: MovementSettings, time_s: float) -> Sequence[Part]:
    """The specimen's parts at this time. One that shrinks keeps its stains, which so grow denser."""
    if not (settings.shrinkage_per_min or settings.twist_deg_s or settings.bend_um_s):
        return parts
    size = float(np.exp(np.clip(-settings.shrinkage_per_min * time_s / 60, -1, 1)))

    def moved(part: Part) -> Part:
        height_mm = part.centre_um[2] / 1000
        turn = size * Rotation.from_euler("z", settings.twist_deg_s * time_s * height_mm, degrees=True).as_matrix()
        centre_um = turn @ part.centre_um + (settings.bend_um_s * time_s * (2 * height_mm) ** 2, 0, 0)
        stains = np.array([part.absorption, part.gfp, part.rfp]) / size**3
        return Part(centre_um, turn @ part.semi_axes_um, *stains.tolist())

    return [moved(part) for part in parts]


def _wander_um(settings: MovementSettings, seed: int, time_s: float) -> np.ndarray:
    """A few slow waves along each of x, y and z, which start from zero."""
    random = np.random.default_rng([seed, 5])
    periods_s = settings.wander_period_s * random.uniform(0.7, 1.4, (3, _WANDER_WAVES))
    phases = random.uniform(0, 2 * np.pi, (3, _WANDER_WAVES))
    waves = np.sin(2 * np.pi * time_s / periods_s + phases) - np.sin(phases)
    return settings.wander_um * np.sqrt(2 / _WANDER_WAVES) * waves.sum(axis=1)
