"""The count at which a camera really saturates.

Many cameras put 10, 12 or 14 bits at the top of a 16-bit number, and say that they have 16. Their counts never reach
65535, so that no pixel would ever seem saturated. The noise of one frame shows the empty bits.
"""

import contextlib

import numpy as np

from opt_scope.devices.interfaces import Camera
from opt_scope.errors import DeviceError

_SIXTEEN_BITS = 2**16 - 1
_STEPS = (4, 16, 64, 256)  # between the counts of 14, 12, 10 and 8 bits
_EXPOSURE_MS = 10.0


def measure_top(camera: Camera) -> float | None:
    """`top_in` a new frame. A camera that gives none is left to fail where that matters."""
    if camera.full_scale == _SIXTEEN_BITS and not camera.full_scale_is_exact:
        with contextlib.suppress(DeviceError):
            camera.set_exposure(_EXPOSURE_MS)
            return top_in(camera.snap())
    return None


def top_in(frame: np.ndarray) -> float | None:
    """The highest count that can occur, if the frame's low bits are empty."""
    levels = np.unique(frame)
    if len(levels) > 1 and (step := np.diff(levels).min()) in _STEPS and not np.any(levels % step):
        return _SIXTEEN_BITS + 1 - float(step)
    return None


def correct_full_scale(camera: Camera, top: float | None) -> None:
    if top and camera.full_scale == _SIXTEEN_BITS:
        with contextlib.suppress(AttributeError):  # a driver may have made it read-only
            camera.full_scale = top
