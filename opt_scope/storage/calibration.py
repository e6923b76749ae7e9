"""A camera's calibration."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Calibration:
    camera: dict[str, str]  # the camera's settings, for which alone it holds
