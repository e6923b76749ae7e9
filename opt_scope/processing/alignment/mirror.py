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
DOUBTLESS_MATCH = math.sqrt(SURE_MATCH)  # at which one explains most of the other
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
    """The best lines for what moves, and then those for the whole views unless the first is sure.

    Dust and a cuvette's walls stand still, and have a middle of their own. But so has a round specimen on the axis.
    """
    if not opposed_pairs(angles_deg, 1):
        return []
    images, lines = facing_views(views, angles_deg), []
    if len(images.frames) > 2:
        lines += _best_lines(images.with_data(images.stack - images.stack.mean(axis=0)))
    if not lines or lines[0].match < SURE_MATCH:
        lines += _best_lines(images)
    return lines


def facing_views(views: Binned, angles_deg: np.ndarray) -> Binned:
    """For some pairs of opposed views, the front and then the back."""
    pairs = opposed_pairs(angles_deg, _PAIRS)
    return views.with_data([blend.read(views.frames) for pair in pairs for blend in (pair.front, pair.back)])


def symmetry(views: Binned, roll_deg: float) -> Mirror:
    """The line about which what shows in all the views is its own mirror image."""
    return _best_lines(views.with_data([views.stack.min(axis=0)] * 2), roll_deg, 0.0)[0]


def trial_rolls_deg(views: Binned, sigma: float, within_deg: float = _WIDEST_ROLL_DEG) -> list[float]:
    """From zero outward, in steps that move the frame's ends by `sigma` of these pixels."""
    _, rows, columns = views.frames.shape
    step_deg = max(math.degrees(2 * sigma / max(rows, columns)), within_deg / FEWEST_ROWS)
    steps = round(within_deg / step_deg) if rows >= FEWEST_ROWS else 0
    return sorted((step * step_deg for step in range(-steps, steps + 1)), key=abs)


def _best_lines(pairs: Binned, roll_deg: float = 0.0, within_deg: float = _WIDEST_ROLL_DEG) -> list[Mirror]:
    """The best first. Unless broad detail leaves no doubt, fine detail is matched too, within a step of that roll."""
    found: list[Mirror] = []
    for factor in sorted({max(round(pairs.frames.shape[2] / count), 1) for count in _COLUMNS}, reverse=True):
        sigma_px = FINEST_SIGMA * factor * pairs.factor
        slopes = pairs.band_passed(sigma_px).edges(sigma_px)
        turns_deg = trial_rolls_deg(pairs, FINEST_SIGMA * factor, within_deg)
        lines = parallel_map(partial(_best_offset, slopes), [roll_deg + one for one in turns_deg])
        # A ball matches at any roll, so the least one wins a tie.
        found.append(max(lines, key=lambda line: (round(line.match, 2), -abs(line.roll_deg))))
        if found[-1].match > DOUBTLESS_MATCH:
            break
        roll_deg, within_deg = found[-1].roll_deg, abs(turns_deg[1]) if turns_deg[1:] else within_deg
    return sorted(found, key=lambda line: -line.match)


def _best_offset(slopes: Binned, roll_deg: float) -> Mirror:
    matches = matches_by_column(slopes, roll_deg)
    return Mirror(best_offset_px(matches, slopes), roll_deg, float(matches.max()))


def best_offset_px(matches: np.ndarray, slopes: Binned) -> float:
    return (peak_position(matches) - (slopes.frames.shape[2] - 1)) / 2 * slopes.factor


def matches_by_column(slopes: Binned, roll_deg: float) -> np.ndarray:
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
    return matches
