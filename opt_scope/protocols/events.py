"""What a running scan announces. A `Finding` is an event too, and all but the live volume's are in the journal."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opt_scope.findings import Finding


@dataclass(frozen=True)
class StepStarted:
    description: str


@dataclass(frozen=True, eq=False)
class Centring:
    """Where the specimen lies. Each pair holds the view at 0° and the view at 90°."""

    frames: tuple[np.ndarray, ...]
    masks: tuple[np.ndarray, ...]  # the specimen's outline, filled
    centres_px: tuple[float, ...]  # the column of the centre of mass, or of the chosen point
    axis_px: float
    pixel_size_um: float | None
    centred: bool

    @property
    def offsets_px(self) -> tuple[float, ...]:
        """How far right of the axis the specimen lies."""
        return tuple(centre - self.axis_px for centre in self.centres_px)

    def advice(self) -> list[str]:
        """The moves that would centre it by hand."""
        size, unit = (self.pixel_size_um, "µm") if self.pixel_size_um else (1.0, "pixels")
        return [
            f"At {angle}°, move the specimen {abs(off) * size:.0f} {unit} to the {'left' if off > 0 else 'right'} "
            "in the picture."
            for angle, off in zip((0, 90), self.offsets_px, strict=True)
        ]


@dataclass(frozen=True)
class ChannelStarted:
    """A channel's pilot views are saved, and its views follow."""

    folder: Path
    channel: str
    views: int


@dataclass(frozen=True, eq=False)
class FrameSaved:
    """A view is on the disk and in the journal."""

    channel: str
    view: int
    angle_deg: float
    frame: np.ndarray
    done: int  # of all channels' views in this folder
    total: int  # with views = "auto", as far as that is known
    attempt: int = 1


@dataclass(frozen=True)
class ChannelsFinished:
    """A channel, or all that were interleaved, is whole and checked."""

    folder: Path
    channels: tuple[str, ...]


@dataclass(frozen=True)
class ScanFinished:
    """A scan folder is complete. A time-lapse has one for each time point."""

    folder: Path


@dataclass(frozen=True, eq=False)
class VolumeGrew:
    """The live volume took more views. This event and its alarm come from another thread than the scan's."""

    channel: str
    views: int
    sections: dict[str, np.ndarray]  # "xy", "xz" and "yz", through the centre
    binning: int
    axis_px: float
    alarm: Finding | None = None  # why the volume is likely to be ruined, by the views so far


Event = StepStarted | Centring | ChannelStarted | FrameSaved | ChannelsFinished | ScanFinished | VolumeGrew | Finding
Listener = Callable[[Event], None]
