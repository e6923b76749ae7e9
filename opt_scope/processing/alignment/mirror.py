"""A starting point for the axis: the line about which opposed views mirror each other, from their correlation."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from opt_scope.compiled import parallel_map
from opt_scope.processing.alignment.estimate import peak_position
from opt_scope.processing.alignment.pairs import opposed_pairs
from opt_scope.processing.binned import FEWEST_ROWS, FINEST_SIGMA, Binned

SURE_MATCH = 0.5  # at which two pictures have more in common than not
_PAIRS = 8  # a budget
_COLUMNS = (48, 192)  # noise hides all but broad detail, and shadows all but fine detail
_WIDEST_ROLL_DEG = 8.0
_NARROWEST_OVERLAP = 0.1  # of the frame's width


@dataclass(frozen=True)
class Mirror:
    offset_px: float  # right of the frame's middle
    roll_deg: float
    match: float  # the correlation of the views where they overlap, less for a small overlap


def mirrors(views: Binned, angles_deg: np.ndarray) -> list[Mirror]:
    """The best line for what moves, and then that for the whole views unless the first is sure.

    Dust and a cuvette's walls stand still, and have a middle of their own. But so has a round specimen on the axis.
    """
    blends = [blend for pair in opposed_pairs(angles_deg, _PAIRS) for blend in (pair.front, pair.back)]
    if not blends:
        return []
    images = views.with_data([blend.read(views.frames) for blend in blends])
    within_deg = _WIDEST_ROLL_DEG if views.frames.shape[1] >= FEWEST_ROWS else 0.0
    lines = []
    if len(blends) > 2:
        lines.append(_best_line(images.with_data(images.stack - images.stack.mean(axis=0)), 0.0, within_deg))
    if not lines or lines[0].match < SURE_MATCH:
        lines.append(_best_line(images, 0.0, within_deg))
    return lines


def symmetry(views: Binned, roll_deg: float) -> Mirror:
    """The line about which what shows in all the views is its own mirror image."""
    return _best_line(views.with_data([views.stack.min(axis=0)] * 2), roll_deg, 0.0)


def _best_line(pairs: Binned, roll_deg: float, within_deg: float) -> Mirror:
    """Unless the broad detail leaves no doubt, fine detail is matched too, within a step of the same roll."""
    _, rows, columns = pairs.frames.shape
    found: list[Mirror] = []
    for factor in sorted({max(round(columns / count), 1) for count in _COLUMNS}, reverse=True):
        sigma_px = FINEST_SIGMA * factor * pairs.factor
        slopes = pairs.band_passed(sigma_px).edges(sigma_px)
        step_deg = max(math.degrees(2 * sigma_px / pairs.factor / max(rows, columns)), within_deg / FEWEST_ROWS)
        steps = round(within_deg / step_deg)
        rolls_deg = sorted(roll_deg + np.arange(-steps, steps + 1) * step_deg, key=abs)
        lines = parallel_map(partial(_best_offset, slopes), rolls_deg)
        # A ball matches at any roll, so the least one wins a tie.
        found.append(max(lines, key=lambda line: round(line.match, 2)))
        if found[-1].match > math.sqrt(SURE_MATCH):
            break
        roll_deg, within_deg = found[-1].roll_deg, min(within_deg, step_deg)
    return max(found, key=lambda line: line.match)


def _best_offset(slopes: Binned, roll_deg: float) -> Mirror:
    """`slopes` holds each pair's front view and then its back. Entry n of a correlation is for the column n / 2."""
    count, _, width = slopes.frames.shape
    images = np.array([slopes.upright(view, 0, 0, roll_deg, width) for view in range(count)])
    length = fft.next_fast_len(2 * width, real=True)
    spectra = fft.rfft(images, length)
    products = -fft.irfft((spectra[::2] * spectra[1::2]).sum(axis=(0, 1), dtype=complex), length)[: 2 * width - 1]
    front, back = (np.convolve((images[side::2] ** 2).sum(axis=(0, 1), dtype=float), np.ones(width)) for side in (0, 1))
    overlap = np.sqrt(np.abs(front * back)) + 1e-300
    matches = products / (overlap + 1e-3 * overlap.max()) * (overlap / overlap.max()) ** 0.25
    sliver = max(round(_NARROWEST_OVERLAP * width), 1)
    matches[:sliver] = matches[-sliver:] = 0
    return Mirror((peak_position(matches) - (width - 1)) / 2 * slopes.factor, float(roll_deg), float(matches.max()))
