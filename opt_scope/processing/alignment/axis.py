"""Finding the rotation axis."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import fft, ndimage

from opt_scope.findings import Finding
from opt_scope.storage.frames import Frames

AxisMethod = Literal["auto"]


@dataclass(frozen=True)
class Axis:
    offset_px: float  # right of the frame's middle, on the middle row
    roll_deg: float = 0.0
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # the method, its uncertainty and its fit, for report.json


def find_axis(frames: Frames, angles_deg: np.ndarray, method: AxisMethod = "auto") -> Axis:
    """The axis of line integrals: the median over opposed pairs, or the mean of the centre of mass's sinusoid."""
    width = frames.shape[2]
    offsets = []
    for view in np.unique(np.linspace(0, len(frames) - 1, 40).astype(int)):
        miss = np.abs((angles_deg - angles_deg[view]) % 360 - 180)
        if miss.min() < 0.5:
            pair = (frames.read(view), frames.read(int(miss.argmin()))[:, ::-1])
            one, other = (fft.rfft(ndimage.gaussian_filter1d(image, 1.5, order=1), 2 * width) for image in pair)
            match = fft.fftshift(fft.irfft((one * other.conj()).sum(axis=0), 32 * width))
            offsets.append((match.argmax() / 16 - width) / 2)
    if offsets:
        return Axis(float(np.median(offsets)))
    profiles = np.array([frames.read(view).sum(axis=0) for view in range(len(frames))])
    centres = profiles @ (np.arange(width) - (width - 1) / 2) / profiles.sum(axis=1)
    turn = np.radians(angles_deg)
    return Axis(float(np.linalg.lstsq(np.column_stack([turn**0, np.cos(turn), np.sin(turn)]), centres)[0][0]))
