"""Counts that were saved as signed integers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from opt_scope.robust import noise

_SIGMAS = 8.0
_NEARLY_ZERO = 0.1  # of the contrast: the bath of frames from which a dark or a background was subtracted


Kind = Literal["shifted", "relabelled"]


@dataclass(frozen=True)
class Signing:
    """Shifted counts start at the type's lowest value. Relabelled ones are unsigned, and so the high ones wrap."""

    kind: Kind
    half: float  # of the type's range

    def unsigned(self, frame: np.ndarray) -> np.ndarray:
        if frame.dtype.kind == "f":  # a mean of frames
            return frame + np.float32(self.half) * (1 if self.kind == "shifted" else 2 * (frame < 0).astype(np.float32))
        bits = frame.view(f"u{frame.itemsize}")
        return bits ^ bits.dtype.type(self.half) if self.kind == "shifted" and frame.dtype.kind == "i" else bits


def find_signing(frames: np.ndarray, dark: np.ndarray | None = None) -> Signing | None:
    """From a few views. None if the numbers mean what they say."""
    if not _is_signed(frames):
        return None
    half = -float(np.iinfo(frames.dtype).min)
    kind = "shifted" if dark is not None and np.median(dark) < -half / 2 else _kind(frames.astype(np.float32), half)
    if kind == "shifted" and dark is not None and np.median(dark) >= -half / 2:
        kind = "relabelled" if frames.max() < 0 else None
    return Signing(kind, half) if kind else None


def signing_of_dark(dark: np.ndarray, full_scale: float) -> Signing | None:
    """For a camera whose driver says that it saturates at `full_scale`."""
    if not _is_signed(dark):
        return None
    half = -float(np.iinfo(dark.dtype).min)
    if np.median(dark) < -half / 2:
        return Signing("shifted", half)
    return Signing("relabelled", half) if full_scale >= half and np.mean(dark < 0) < 0.01 else None


def hidden_offset(frames: np.ndarray) -> float:
    """Readings that all have one sign do not show where darkness lies. This much may have to be added to them."""
    has_one_sign = _is_signed(frames) and (frames.min() >= 0 or frames.max() < 0)
    return -float(np.iinfo(frames.dtype).min) if has_one_sign else 0.0


def _is_signed(frames: np.ndarray) -> bool:
    return frames.dtype.kind == "i" and frames.itemsize <= 2


def _kind(frames: np.ndarray, half: float) -> Kind | None:
    # Where the sign changes, the picture goes on smoothly: through zero, or through the end of the range.
    steps = np.abs(np.diff(frames))[np.diff(frames < 0)]
    if steps.size and np.median(steps) > half:
        return "relabelled"
    lowest, bath, highest = np.percentile(frames, 0.1), np.median(frames[..., [0, -1]]), np.percentile(frames, 99.9)
    is_subtracted = abs(bath) < _NEARLY_ZERO * (highest - lowest) and highest > -lowest
    return "shifted" if lowest < -_SIGMAS * noise(frames) and not is_subtracted else None
