"""Whether the specimen reaches past the sides of the frame."""

from typing import Literal

import numpy as np

from opt_scope.robust import cells, noise

_EDGE = 0.05  # of the specimen's bright parts
OFF_MIDDLE = 0.02  # of the width. An axis within this is taken to be in the middle
_FAINTEST, _FAR_OFF = 0.01, 0.1  # the same, for what is worth a wider volume if the axis is this far off the middle
_FEWEST = 0.02  # of the rows, in all views. A bead that drifts past the edge is fewer


def overhang(stack: np.ndarray) -> np.ndarray:
    """The share of the rows of line integrals that the left edge cuts, and the right. A negligible share is zero."""
    some = stack[:: len(stack) // 64 + 1]
    bands = cells(some, 64, some.shape[2]) if some.shape[1] > 64 else some
    limit = max(_EDGE * float(np.percentile(bands[:, :, :: bands.shape[2] // 64 + 1], 99.9)), 6 * noise(bands))
    shares = (bands[..., [0, -1]] > limit).mean(axis=(0, 1))
    return np.where(shares > _FEWEST, shares, 0.0)


def swings_out(stack: np.ndarray) -> bool:
    """Whether some views have lost most of the specimen, and hold the rest in an outer sixth of the frame."""
    profiles = stack.sum(axis=1, dtype=float).clip(0)
    masses = profiles.sum(axis=1)
    off_middle = np.abs(profiles @ np.linspace(-1, 1, profiles.shape[1])) > masses * 2 / 3
    return bool(np.mean(off_middle & (masses < masses.max() / 2)) > _FEWEST)


def volume_width(stack: np.ndarray, offset_px: float) -> int:
    """In the pixels of `stack`: the frame's width, or more if the specimen reaches beyond that about the axis."""
    width, beyond = stack.shape[2], round(abs(offset_px))
    if abs(offset_px) <= OFF_MIDDLE * width or not beyond:
        return width
    if beyond <= _FAR_OFF * width and overhang(stack).all():  # it is cut off on both sides anyway
        return width
    far = stack[:: len(stack) // 64 + 1, :, :: 1 if offset_px > 0 else -1]
    bands = cells(far, 64, width)
    bands -= bands[..., 0].min(axis=0)[:, None]  # a glow that was left in is no specimen
    least = _FAINTEST if beyond > _FAR_OFF * width else _EDGE
    limit = max(least * float(np.percentile(bands, 99.9)), 6 * noise(bands))
    return width + 2 * beyond * bool(np.mean(bands[..., :beyond].max(axis=2) > limit) > _FEWEST / 4)


def cause_of_overhang(stack: np.ndarray) -> Literal["specimen", "stray light", "backdrop", "tube or uneven light"]:
    """Only an overhang that changes smoothly as the specimen turns is surely the specimen's."""
    sides = np.concatenate([cells(stack[..., ends], 16, 1) for ends in (slice(2), slice(-2, None))], axis=2)
    levels, usual = sides.mean(axis=(1, 2)), np.median(sides, axis=0)
    if len(stack) > 32 and _light_jumps(stack, levels):
        return "stray light"
    reached = sides.max(axis=0) >= sides.max() / 2  # elsewhere the sides show only the bath's noise
    still = np.median(np.linalg.norm((sides - usual)[:, reached], axis=1)) < 0.1 * np.linalg.norm(usual[reached])
    lopsided = np.linalg.norm(np.diff(usual)) > 0.25 * np.linalg.norm(usual)
    patterned = np.linalg.norm(np.diff(usual, 2, axis=0)) > 0.25 * np.linalg.norm(usual)
    if not still:
        return "specimen"
    return "backdrop" if lopsided or patterned else "tube or uneven light"


def _light_jumps(stack: np.ndarray, levels: np.ndarray) -> bool:
    """Whether the sides' range is mostly one step, which most of the frame takes too, unlike a part that passes."""
    view = int(np.abs(np.diff(levels)).argmax())
    step = levels[view + 1] - levels[view]
    if not abs(step) > 0.7 * np.ptp(levels) > 0.7 * np.abs(np.median(levels)):
        return False
    return bool(np.median(stack[view + 1] - stack[view]) / step > 0.5)
