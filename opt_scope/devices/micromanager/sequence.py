"""A Micro-Manager sequence as a stream of frames."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opt_scope.devices.interfaces import Stream, Streamed, TriggerError
from opt_scope.devices.micromanager.core import Core, Setting
from opt_scope.errors import DeviceError

_SAME_EXPOSURE = 0.05  # a camera rounds it to whole rows, whose time depends on its mode


def pop_frame(mmc: Any) -> tuple[np.ndarray, Any] | None:
    """The oldest image and its tags. An overflow empties the buffer, even between the count and the pop."""
    if mmc.getRemainingImageCount():
        with contextlib.suppress(IndexError):
            return mmc.popNextImageAndMD()
    return None


class SequenceStream(Stream):
    """`settings` make it wait for triggers and hold until it is closed. `as_frame` turns an image into a frame.

    The sequence is endless. A finite one would keep the trigger of an IDS Peak camera, which an endless one switches
    off, but could then not be stopped while a pulse is outstanding.
    """

    def __init__(
        self, core: Core, now: Callable[[], float], as_frame: Callable[[np.ndarray], np.ndarray],
        settings: Sequence[Setting],
    ) -> None:  # fmt: skip
        self._core, self._now, self._as_frame, self._count = core, now, as_frame, 0
        with core.doing("read the camera's settings") as mmc:
            self._usual = [Setting(one.label, one.name, str(mmc.getProperty(one.label, one.name))) for one in settings]
            self._exposure_ms = mmc.getExposure()
        try:
            self._start(settings)
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.close()
            raise

    def _start(self, settings: Sequence[Setting]) -> None:
        core = self._core
        with core.doing("start a sequence") as mmc:
            core.apply(settings)
            mmc.clearCircularBuffer()
            self._started_s = self._now()
            mmc.startContinuousSequenceAcquisition(0)
            exposure_ms = mmc.getExposure()
        for lost in (setting for setting in settings if not core.holds(setting)):
            raise TriggerError(core.request.name, f"its adapter does not keep '{lost.name}' at '{lost.value}'.")
        if not math.isclose(exposure_ms, self._exposure_ms, rel_tol=_SAME_EXPOSURE):
            raise core.error(
                f"its exposure went from {self._exposure_ms:g} to {exposure_ms:g} ms as it began to stream. "
                "Switch off its automatic exposure and any limit on its frame rate."
            )

    def next_frame(self) -> Streamed | None:
        with self._core.doing("read a sequence") as mmc:
            if not (popped := pop_frame(mmc)):
                return None
        image, tags = popped
        number, self._count = int(tags.get("ImageNumber", self._count)), self._count + 1
        elapsed_ms = tags.get("ElapsedTime-ms", None)
        stamp_s = self._now() if elapsed_ms is None else self._started_s + float(elapsed_ms) / 1000
        return Streamed(self._as_frame(image), number, stamp_s)

    def close(self) -> None:
        with self._core.doing("end a sequence") as mmc:
            mmc.stopSequenceAcquisition()
        self._core.apply(self._usual)
