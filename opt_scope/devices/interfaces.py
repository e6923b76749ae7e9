"""What a driver implements. Limits, deadlines and read-back are not its job: `stages.py` adds those to all alike.

A driver raises DeviceError for every failure. One thread at a time calls it.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opt_scope.errors import DeviceError

Region = tuple[int, int, int, int]  # x, y, width and height on the sensor, in binned pixels


class TriggerError(DeviceError):
    """A camera cannot take one frame for each pulse. A scan then lets it run free."""


class Device(ABC):
    cautions: Sequence[str] = ()  # what works but may spoil a scan, each with its remedy, for `opt-scope check`

    @abstractmethod
    def describe(self) -> str:
        """What is connected, in a line: model, serial number, firmware."""

    def close(self) -> None:  # noqa: B027
        """Release the device. A port or core that devices share is closed by the rig."""


@dataclass(frozen=True)
class Control:
    """One setting of a device. opt-scope checks a value before it writes it, and reads back what the device took."""

    read: Callable[[], Any]
    write: Callable[[Any], object]
    limits: tuple[float, float] | None = None
    choices: Sequence[float] = ()  # if it takes only these


class Adjustable(ABC):
    """A second base class, for a Camera or a Lamp that has controls."""

    @abstractmethod
    def controls(self) -> Mapping[str, Control]:
        """Any of "gain", "binning" and "region_px" for a camera, and "power_percent" for a lamp.

        A region is x, y, width and height in binned pixels, and writing None gives the whole sensor. After a write,
        a camera's `shape`, `full_scale`, `pixel_size_um` and `settings` are up to date. A power lights no lamp.
        """


@dataclass(frozen=True, eq=False)
class Streamed:
    """One frame of a stream."""

    frame: np.ndarray
    number: int  # it grows by one for each frame, and by more where the driver knows that it lost some
    time_s: float  # of its exposure or its arrival, from any start. opt-scope measures how far that is off


class Stream(ABC):
    """Frames that a camera takes one after another, without being asked for each."""

    @abstractmethod
    def next_frame(self) -> Streamed | None:
        """The oldest frame that is waiting, if any."""

    def close(self) -> None:  # noqa: B027
        """End it, and leave the camera ready for `snap`."""


class _Snaps(Stream):
    def __init__(self, camera: "Camera", now: Callable[[], float]) -> None:
        self._camera, self._now, self._numbers = camera, now, itertools.count()

    def next_frame(self) -> Streamed:
        before_s, frame = self._now(), self._camera.snap()
        return Streamed(frame, next(self._numbers), (before_s + self._now()) / 2)


class Camera(Device):
    """Frames are (row, column), with the rotation axis running down them."""

    full_scale: float  # the count at which a pixel saturates
    full_scale_is_exact: bool = False  # otherwise, one that says 65535 is tested for empty low bits
    rolling_shutter_ms: float = 0.0  # how much later its last row is exposed than its first
    pixel_size_um: float | None = None  # at the specimen, where the driver knows it
    takes_triggers: bool = False  # True if `stream` can wait for a pulse before each frame

    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Rows and columns of a frame."""

    @abstractmethod
    def set_exposure(self, exposure_ms: float) -> float:
        """Set the exposure, and return the one that the camera took."""

    @abstractmethod
    def snap(self) -> np.ndarray:
        """A new (row, column) frame whose exposure began after this call. It ends a live view."""

    def live_frame(self) -> np.ndarray:
        """The newest frame of a live view. A camera that can stream starts to, and goes on until `stop_live`."""
        return self.snap()

    def stop_live(self) -> None:
        """End a live view, if there is one."""

    def stream(self, now: Callable[[], float], triggered: bool) -> Stream:
        """Start to take frames as fast as it can, or one for each pulse. By default it snaps one whenever asked."""
        return _Snaps(self, now)

    def settings(self) -> dict[str, str]:
        """All that a calibration depends on, except the exposure: model, binning, region, gain."""
        return {"camera": self.describe(), "frame": "{} x {}".format(*self.shape())}


class Stage(Device):
    """A motor with one axis, or two for XY. Positions are in degrees for rotation and in µm otherwise."""

    step: float = 0.0  # the smallest move, or 0 if that is negligible
    detour: float = 0.0  # how much further than the straight way a move may travel
    manual: bool = False  # True if a person makes the move, so that `position` only repeats the request
    forgets_position: bool = False  # True if its zero is wherever it stood when it was opened
    can_stop: bool = True  # False if a move that has begun runs its course
    sets_speed: bool = False  # True if it has `set_speed`, and its position can be read while it moves
    sends_triggers: bool = False  # True if it has `set_triggers`
    acceleration: float | None = None  # per second squared, where the driver knows it
    travel: Sequence[tuple[float, float]] = ()  # the two ends of each axis, if the controller has limits of its own

    @abstractmethod
    def start_move(self, target: Sequence[float]) -> None:
        """Start for an absolute position. Rotation does not wrap: 360 is a full turn from 0."""

    @abstractmethod
    def is_moving(self) -> bool: ...

    @abstractmethod
    def position(self) -> tuple[float, ...]: ...

    @abstractmethod
    def stop(self) -> None: ...

    def set_speed(self, speed: float) -> float:
        """Set the speed of later moves, per second, and return the one that it took."""
        raise NotImplementedError

    def set_triggers(self, first: float, step: float, count: int) -> None:
        """Send the camera a pulse on passing each of these positions. A count of 0 ends that."""
        raise NotImplementedError

    def start_home(self) -> bool:
        """Start for the reference switch, which becomes the zero. False if the stage has none."""
        return False


class Lamp(Device):
    """A light source or its shutter."""

    manual: bool = False

    @abstractmethod
    def switch(self, on: bool) -> None:
        """Return once the lamp has changed."""


class FilterWheel(Device):
    """A choice of filters, in slots that count from 1."""

    manual: bool = False

    @abstractmethod
    def select(self, slot: int) -> None:
        """Return once `slot`, counted from 1, is in the light path."""

    @abstractmethod
    def slot(self) -> int:
        """The slot in the light path, or 0 if that is not known."""
