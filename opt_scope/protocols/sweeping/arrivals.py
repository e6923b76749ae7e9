"""When a camera's frames reach the computer, and the pace that follows from that.

Most cameras stamp a frame after its readout and transfer, and some count from their first frame. So only the
differences between stamps are believed, and the rig's own clock says where they lie.
"""

import contextlib
import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opt_scope.devices.interfaces import Stream, Streamed
from opt_scope.errors import DeviceError
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light

POLL_S = 0.001
_PROMPT_S = 5 * POLL_S  # a frame that was not there so lately was seen to arrive
_REMEMBERED = 64  # arrivals. Two clocks drift apart, so the oldest are forgotten
_FRAME_SPARE_S = 5.0


@dataclass(frozen=True)
class Pace:
    """A camera's timing at one exposure."""

    exposure_s: float
    frame_s: float  # from one frame to the next
    first_s: float  # from asking for a stream until its first frame arrives
    lag_s: float  # from the middle of an exposure until its frame arrives


class Arrivals:
    """A stream, with the time at which each of its frames arrived."""

    def __init__(self, stream: Stream, imager: Imager) -> None:
        self._stream, self._imager, self._clock = stream, imager, imager.rig.clock
        self._empty_s, self._latest_s = -math.inf, self._clock.now()
        self._seen_delays_s, self._least_delay_s = deque[float](maxlen=_REMEMBERED), math.inf

    def poll(self) -> Streamed | None:
        asked_s, one = self._clock.now(), self._stream.next_frame()
        if one is None:
            self._empty_s = self._clock.now()
            return None
        self._latest_s = self._clock.now()
        delay_s = self._latest_s - one.time_s
        self._least_delay_s = min(self._least_delay_s, delay_s)
        if asked_s - self._empty_s <= _PROMPT_S:
            self._seen_delays_s.append(delay_s)
        self._empty_s = -math.inf
        return one

    def wait(self, between_s: float) -> None:
        """For a moment. Frames are expected at least every `between_s`."""
        self._imager.control.raise_if_stopping()
        if self._clock.now() > self._latest_s + _FRAME_SPARE_S + 2 * between_s:
            raise DeviceError(
                "camera", "its frames have stopped coming. Check its cable, and its trigger if it has one."
            )
        self._clock.sleep(POLL_S)

    def arrived_s(self, one: Streamed) -> float:
        """By the rig's clock, however long the frame then lay in a buffer."""
        return one.time_s + (statistics.median(self._seen_delays_s) if self._seen_delays_s else self._least_delay_s)


@contextlib.contextmanager
def streaming(imager: Imager, triggered: bool) -> Iterator[Arrivals]:
    with contextlib.closing(imager.rig.camera.stream(imager.rig.clock.now, triggered)) as stream:
        yield Arrivals(stream, imager)


def measure_pace(imager: Imager, light: Light) -> Pace:
    """In the dark. The lag is the longest possible: that of a camera which exposes as soon as it is asked."""
    imager.dark(light)
    clock, exposure_s = imager.rig.clock, imager.exposure_ms / 1000
    asked_s, first_s, stamps_s = clock.now(), 0.0, list[float]()
    with streaming(imager, False) as arrivals:
        while len(stamps_s) < 4 or (len(stamps_s) < 32 and stamps_s[-1] - stamps_s[0] < 1):
            if not (one := arrivals.poll()):
                arrivals.wait(exposure_s)
            elif stamps_s or (first_s := clock.now() - asked_s) > exposure_s / 2:  # an earlier one is left over
                stamps_s.append(one.time_s)
    first_s = max(first_s, exposure_s)
    return Pace(exposure_s, _frame_s(stamps_s[1:], exposure_s), first_s, first_s - exposure_s / 2)


def _frame_s(stamps_s: list[float], exposure_s: float) -> float:
    """A frame that was lost inside the camera shows only as a wait of about twice the usual."""
    waits_s = np.diff(stamps_s)
    frames = np.maximum(np.floor(waits_s / max(np.quantile(waits_s, 0.5, method="lower"), exposure_s) + 0.25), 1)
    return max(float(np.polyfit(np.cumsum([0, *frames]), stamps_s, 1)[0]), exposure_s)
