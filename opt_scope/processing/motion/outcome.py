"""What a motion method gives back."""

from dataclasses import dataclass

import numpy as np

from opt_scope.codes import Code
from opt_scope.findings import Remedy
from opt_scope.geometry import Geometry
from opt_scope.processing.fit.cross_validation import CrossValidation
from opt_scope.processing.record import Record


@dataclass(eq=False)
class Motion(Record):
    """Each method fills in what it measures."""

    section = "motion_fit"

    method: str  # the one whose result was kept, or "none"
    geometry: Geometry
    slices: tuple[np.ndarray, np.ndarray] | None = None  # one slice before the correction, and after it
    validation: CrossValidation | None = None  # of its poses, if that was done
    moved_px: float | None = None  # RMS
    axis_offset_px: float | None = None  # as the scan began
    measured_in: str | None = None  # the interleaved channel that lent its motion
    sharpness_gain: float | None = None
    normalised_variance_before: float | None = None
    normalised_variance_after: float | None = None
    unchecked_px: float | None = None  # the standard error of the motion, with what real optics may have mimicked
    x_px: list[float] | None = None  # polynomials in time, from the first power on
    y_px: list[float] | None = None
    z_px: list[float] | None = None
    rotation_deg: list[float] | None = None
    mass_used: float | None = None
    misfit_px: float | None = None
    beads: int | None = None
    bead_diameter_px: float | None = None
    fewest_in_a_view: int | None = None
    file: str | None = None
    channel: str | None = None  # in that file


class UnsuitableError(Exception):
    """A method cannot be trusted on these views. It ends as a finding, since the volume can still be made."""

    def __init__(self, code: Code, statement: str, *remedies: Remedy) -> None:
        super().__init__(statement)
        self.code, self.remedies = code, remedies
