"""What opposed views can show of the rays. Each model is a few parameters, and `trace` says what they do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.processing.fit.model import changed
from opt_scope.processing.rays.rebinning import Rebinning

# Times the specimen's radius, which noise may overstate. In a wider cylinder, its rays bend as in any thin lens.
_CYLINDERS = (0.7, 4.0)


@dataclass(frozen=True)
class Parameter:
    """`added(rebinning, amount)` changes it. Amounts up to `usual` times the frame's width to the `power` occur."""

    name: str
    added: Callable[[Rebinning, float], Rebinning]
    usual: float
    power: int

    @classmethod
    def of_rays(cls, name: str, usual: float, power: int) -> "Parameter":
        def added(rebinning: Rebinning, amount: float) -> Rebinning:
            return replace(rebinning, rays=rebinning.rays.added({name: amount}))

        return cls(name, added, usual, power)


@dataclass(frozen=True)
class RayModel:
    """It is kept if its `parameters` stand out together. Its `companions` stay and go with it.

    One that `refines` a parameter of the rays is looked for only where that is not zero. `hidden_px` gives how far
    some amounts of its parameters move a typical point in a way that opposed views do not show.
    """

    parameters: tuple[Parameter, ...]
    companions: tuple[Parameter, ...] = ()
    refines: str | None = None
    hidden_px: Callable[[Rebinning, np.ndarray], float] = lambda rebinning, amounts: 0.0


def _magnified_px(rebinning: Rebinning, amounts: np.ndarray) -> float:
    """A cylinder magnifies by its relative index. A slender specimen shows little else of it."""
    return abs(amounts[0]) / rebinning.rays.curvature * rebinning.radius_px / 2


def _curved(rebinning: Rebinning, amount: float) -> Rebinning:
    least, most = (1 / (ratio * rebinning.radius_px) for ratio in _CYLINDERS[::-1])
    curvature = float(np.clip(rebinning.rays.curvature + amount, least, most))
    return replace(rebinning, rays=replace(rebinning.rays, curvature=curvature))


def _drift(axis: int) -> Parameter:
    """Of the specimen on its mount."""

    def added(rebinning: Rebinning, amount: float) -> Rebinning:
        poses = rebinning.poses
        du_px, dv_px = poses.matrices()[:, :, axis].T * amount * (rebinning.progress - 0.5)
        return replace(rebinning, poses=replace(poses, du_px=poses.du_px + du_px, dv_px=poses.dv_px + dv_px))

    return Parameter(f"drift_{'xyz'[axis]}", added, 0.1, 1)


def _axis_drifted(rebinning: Rebinning, amount: float) -> Rebinning:
    return replace(rebinning, poses=changed(rebinning.poses, "across", amount * (rebinning.progress - 0.5)))


def _tipped(rebinning: Rebinning, amount: float) -> Rebinning:
    return replace(rebinning, poses=replace(rebinning.poses, tip_deg=rebinning.poses.tip_deg + np.degrees(amount)))


AXIS = Parameter("axis", lambda one, amount: replace(one, poses=changed(one.poses, "across", amount)), 0.05, 1)
ROLL = Parameter("roll", lambda one, amount: replace(one, poses=changed(one.poses, "roll", amount)), 0.03, 0)
CURVATURE = Parameter("curvature", _curved, 0.5, -1)
# A specimen shrinks toward where it is held, so its middle moves. Any other drift would pass for a part of the rays.
DRIFT = RayModel((_drift(0), _drift(1), _drift(2), Parameter("drift_of_axis", _axis_drifted, 0.1, 1)))
# So would a tipped axis.
TIP = RayModel((Parameter("tip", _tipped, 0.1, 0),))
MOTIONS = (DRIFT, TIP)

_of_rays = Parameter.of_rays
MODELS = (
    RayModel((_of_rays("convergence", 0.3, -1),)),
    RayModel((_of_rays("power", 0.1, -1),), (CURVATURE,), hidden_px=_magnified_px),
    RayModel((_of_rays("cylinder_x_px", 0.1, 1), _of_rays("cylinder_y_px", 0.1, 1)), refines="power"),
    RayModel((_of_rays("shrinkage", 0.1, 0),)),
    RayModel((_of_rays("slowing", 0.03, 0),), refines="shrinkage"),
)
