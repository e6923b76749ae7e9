"""The choices of motion correction."""

from typing import Any, Literal

from pydantic import Field, model_validator

from opt_scope.text_files import Section

MotionMethod = Literal["auto", "none", "translation", "general", "markerless", "beads"]


class MotionSettings(Section):
    """The `[motion]` table. A method's bare name stands for the table with that method."""

    method: MotionMethod = "auto"
    geometry: str | None = None  # a file of poses, which replaces the search
    channel: str | None = None  # of interleaved channels, the one in which motion is measured
    translation_order: int = Field(3, ge=1, le=6)  # of the polynomial in time, for "translation" and "general"
    rotation_order: int = Field(2, ge=1, le=6)  # for "general"
    bead_diameter_px: float | None = Field(None, ge=1, le=200)  # as seen in a frame. None measures it
    bead_contrast: Literal["auto", "bright", "dark"] = "auto"  # as seen in a raw frame

    @model_validator(mode="before")
    @classmethod
    def _from_method(cls, table: Any) -> Any:
        return {"method": table.strip().lower()} if isinstance(table, str) else table
