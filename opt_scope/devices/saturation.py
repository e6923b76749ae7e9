"""The range of a camera's counts: where they really saturate, and whether they come as signed numbers.

Many cameras put 10, 12 or 14 bits at the top of a 16-bit number, and say that they have 16. Their counts never reach
65535, so that no pixel would ever seem saturated. The noise of one frame shows the empty bits.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from opt_scope.camera.sign import Signing, signing_of_dark
from opt_scope.devices.interfaces import Camera
from opt_scope.errors import DeviceError

_SIXTEEN_BITS, _SIGNED_TOP = 2**16 - 1, 2**15 - 1
_STEPS = (4, 16, 64, 256)  # between the counts of 14, 12, 10 and 8 bits
_EXPOSURE_MS = 10.0


@dataclass(frozen=True)
class CountRange:
    top: float | None = None  # where the camera saturates, if its driver says otherwise
    signing: Signing | None = None


def measure_range(camera: Camera) -> CountRange:
    """From a new dark frame. A camera that gives none is left to fail where that matters."""
    if camera.full_scale == _SIGNED_TOP or (camera.full_scale == _SIXTEEN_BITS and not camera.full_scale_is_exact):
        with contextlib.suppress(DeviceError):
            camera.set_exposure(_EXPOSURE_MS)
            return range_in(camera.snap(), camera)
    return CountRange()


def range_in(dark: np.ndarray, camera: Camera) -> CountRange:
    if not (signing := signing_of_dark(dark, camera.full_scale)):
        return CountRange(top_in(dark))
    return CountRange(top_in(signing.unsigned(dark)) or _SIXTEEN_BITS, signing)


def top_in(frame: np.ndarray) -> float | None:
    """The highest count that can occur, if the frame's low bits are empty."""
    levels = np.unique(frame)
    if len(levels) > 1 and (step := np.diff(levels).min()) in _STEPS and not np.any(levels % step):
        return _SIXTEEN_BITS + 1 - float(step)
    return None


def correct_full_scale(camera: Camera, top: float | None) -> None:
    if top and camera.full_scale in (_SIXTEEN_BITS, _SIGNED_TOP):
        with contextlib.suppress(AttributeError):  # a driver may have made it read-only
            camera.full_scale = top
