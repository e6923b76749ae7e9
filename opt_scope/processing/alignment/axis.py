"""Finding the rotation axis: the choice of method, and what the operator is told."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from opt_scope.errors import InputError
from opt_scope.findings import Finding
from opt_scope.processing.alignment.estimate import Estimate
from opt_scope.processing.alignment.images import Binned, FiniteFrames
from opt_scope.processing.alignment.joint import joint_fit
from opt_scope.storage.frames import ArrayFrames, Frames

if TYPE_CHECKING:
    from opt_scope.processing.corrections import Coarse

AxisMethod = Literal["auto"]

_FEWEST_COLUMNS = 8
_DOUBTFUL_PX = 1.0
_REMEDY = "Check the slices, and give the axis's column with --axis if they show doubled edges."


@dataclass(frozen=True)
class Axis:
    offset_px: float  # right of the frame's middle, on the middle row
    roll_deg: float = 0.0
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # the method, its uncertainty and its fit, for report.json

    @property
    def found(self) -> bool:
        """False if the views showed no axis, so that this one is only assumed."""
        return all(finding.code != "axis-not-found" for finding in self.findings)

    @property
    def given(self) -> bool:
        """True if the user stated the column."""
        return self.details.get("method") == "given"


def find_axis(
    frames: Frames, angles_deg: ArrayLike, method: AxisMethod | float = "auto", *, roll_deg: float | None = None,
    coarse: "Coarse | None" = None,
) -> Axis:  # fmt: skip
    """The axis of line integrals. `method` may be the axis's column, and then only the roll is looked for.

    `roll_deg` gives the roll. `coarse` is a binned copy of the frames, which saves reading them all.
    """
    angles = np.asarray(angles_deg, dtype=float)
    _check(frames, angles, method)
    frames = FiniteFrames(frames)
    if not isinstance(method, str):
        return _given(frames, angles, method, roll_deg, coarse)
    return _reported("auto", _auto(frames, angles, roll_deg, coarse), roll_deg)


def _check(frames: Frames, angles_deg: np.ndarray, method: str | float) -> None:
    views, _, width = frames.shape
    if angles_deg.shape != (views,) or not views or not np.isfinite(angles_deg).all():
        raise InputError(f"There are {views} views and {angles_deg.size} angles. Give one finite angle per view.")
    if isinstance(method, str):
        if method not in get_args(AxisMethod):
            raise InputError(f"'{method}' is no axis method. Give {', '.join(get_args(AxisMethod))} or a column.")
    elif not 0 <= method <= width - 1:
        raise InputError(
            f"The axis is given as column {method:g}, outside the frame. Give a column from 0 to {width - 1}, counted"
            " from the left edge, or auto."
        )


def _auto(frames: Frames, angles_deg: np.ndarray, roll_deg: float | None, coarse: "Coarse | None") -> Estimate | None:
    if frames.shape[2] < _FEWEST_COLUMNS:
        return None
    views = Binned(frames)
    quick = Binned(FiniteFrames(ArrayFrames(coarse.stack)), coarse.factor, coarse.middle_shift_px) if coarse else views
    return joint_fit(views, quick, angles_deg, roll_deg)


def _given(
    frames: Frames, angles_deg: np.ndarray, column: float, roll_deg: float | None, coarse: "Coarse | None"
) -> Axis:
    offset_px = column - (frames.shape[2] - 1) / 2
    measured = _auto(frames, angles_deg, None, coarse) if roll_deg is None else None
    if measured is None:
        return _reported("given", Estimate(offset_px, 0.0, roll_deg or 0.0), roll_deg)
    axis = _reported("given", replace(measured, offset_px=offset_px, uncertainty_px=0.0), roll_deg)
    miss_px = measured.offset_px - offset_px
    if abs(miss_px) < max(2.0, 5 * measured.uncertainty_px):
        return axis
    message = (
        f"The axis was given as column {column:g} and is used so, but the views put it at {column + miss_px:.1f}. If"
        " the slices show doubled edges, leave out --axis."
    )
    return replace(axis, findings=(Finding("axis-disagrees", message),))


def _reported(method: str, estimate: Estimate | None, roll_deg: float | None) -> Axis:
    findings = []
    if estimate is None:
        estimate = Estimate(0.0, math.inf, roll_deg or 0.0)
        message = "The views show too little structure to find the rotation axis, so it was not measured. "
        findings.append(Finding("axis-not-found", message + _REMEDY))
    elif estimate.uncertainty_px > _DOUBTFUL_PX:
        message = (
            f"The rotation axis is uncertain by {estimate.uncertainty_px:.1f} pixels, judged by {estimate.basis}. "
        )
        findings.append(Finding("axis-uncertain", message + _REMEDY))
    details = {
        "method": method,
        "basis": estimate.basis,
        "uncertainty_px": _finite(estimate.uncertainty_px),
        "roll_uncertainty_deg": _finite(estimate.roll_uncertainty_deg) if roll_deg is None else 0.0,
        "fit": estimate.plot,
    }
    return Axis(float(estimate.offset_px), float(estimate.roll_deg), tuple(findings), details)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
