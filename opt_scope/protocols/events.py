"""What a running scan announces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StepStarted:
    description: str


@dataclass(frozen=True, eq=False)
class FrameSaved:
    """A view is on the disk and in the journal."""

    channel: str
    view: int
    angle_deg: float
    frame: np.ndarray
    done: int  # of all channels' views
    total: int


@dataclass(frozen=True)
class ChannelFinished:
    channel: str


Event = StepStarted | FrameSaved | ChannelFinished
Listener = Callable[[Event], None]
