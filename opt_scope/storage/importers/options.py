"""What the user can say about an input."""

from pathlib import Path
from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, field_validator

from opt_scope.storage.channel import Mode
from opt_scope.text_files import Section

AngleUnit = Literal["degrees", "radians"]
Colour = Literal["grey", "red", "green", "blue", "split"]
Orientation = Literal["vertical", "horizontal"]
Side = Literal["right", "left"]


class ImportOptions(Section):
    """What the files of one input do not say themselves."""

    mode: Mode | None = None
    dark: Path | None = None
    flat: Path | None = None
    background: Path | None = None
    angles: Path | None = None
    angle_unit: AngleUnit | None = None
    range_deg: float | None = None
    near_side_moves: Side | None = None  # from view to view, with the axis upright
    orientation: Orientation | None = None  # of the axis, in the files
    position: NonNegativeInt | None = None  # of a stack with several positions or time points, from 0
    colour: Colour | None = None  # what to take from colour frames
    pixel_size_um: PositiveFloat | None = None

    @field_validator("range_deg")
    @classmethod
    def _an_arc(cls, range_deg: float | None) -> float | None:
        if range_deg is not None and not 7 < abs(range_deg) <= 36_000:
            raise ValueError(f"{range_deg:g} is no arc of a scan. Give --range in degrees, such as 360 or 180.")
        return range_deg
