"""One channel of one specimen, as it comes from a scan folder or from another scanner's files."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from opt_scope.findings import Finding
from opt_scope.storage.calibration import Calibration
from opt_scope.storage.frames import Frames

Mode = Literal["fluorescence", "brightfield", "linear"]


@dataclass(frozen=True, eq=False)
class Channel:
    """Raw views with the axis running down the frame, and all that is known about them. None means unknown."""

    name: str
    frames: Frames
    angles_deg: np.ndarray  # a growing angle carries the near side to the right
    mode: Mode | None = None
    times_s: np.ndarray | None = None
    dark: np.ndarray | None = None  # references are mean frames, and the other two include the dark level
    flat: np.ndarray | None = None
    background: np.ndarray | None = None
    pixel_size_um: float | None = None
    full_scale: float | None = None  # the count at which the camera saturates
    colour: str | None = None  # "#rrggbb"
    interleaved: bool = False  # view n was taken in the same pose as view n of the other interleaved channels
    calibration: Calibration | None = None
    overview: "Channel | None" = None  # a low-zoom scan that completes this one
    zoom_ratio: float | None = None  # how much larger the specimen is here than in the overview
    self_check: dict[str, Any] = field(default_factory=dict)  # what the scan measured by retaking its first view
    findings: tuple[Finding, ...] = ()
