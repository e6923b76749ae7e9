"""The `dfta` method: discrete Fourier transform alignment (Cheddad et al. 2012, section II-B).

Blocks of rows are registered with their mirrored opposites. Half of each shift is the offset there, and a line through
the offsets gives the roll. The paper takes the pair at 0° and 180°. Here several pairs add their correlations, since
shadows can put a single one far off.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from skimage.registration import phase_cross_correlation

from opt_scope.compiled import parallel_map
from opt_scope.processing.alignment.estimate import AxisEstimate, plot
from opt_scope.processing.alignment.pairs import opposed_pairs
from opt_scope.processing.alignment.rows import fit_line
from opt_scope.processing.binned import FINEST_SIGMA, Binned
from opt_scope.processing.fit.rule import STANDARD_ERRORS, stands_out

_BLOCK_ROWS = 8
_PAIRS = (4, 12)  # the fewest, for large frames, and the most
_PIXELS = 4e6  # in one view of each pair, together
_UPSAMPLING = 50
_MOST_PASSES = 8


def register_blocks(views: Binned, angles_deg: np.ndarray) -> AxisEstimate | None:
    """Needs at least one pair of opposed views. A roll that is not significant is left out."""
    slopes = _slopes(views, angles_deg)
    rolled = _converged(slopes, fit_roll=True)
    if rolled is None or stands_out(rolled.roll_deg, rolled.roll_uncertainty_deg**2 + 1e-30):
        return rolled
    level = _converged(slopes, fit_roll=False)
    return level and replace(level, roll_uncertainty_deg=rolled.roll_uncertainty_deg)


def _converged(slopes: Binned, fit_roll: bool) -> AxisEstimate | None:
    """A roll also moves features from one block to the next, so a pass finds only part of it.

    The views are therefore turned upright and measured again, until the line is level.
    """
    _, height, width = slopes.frames.shape
    offset_px = 0.0
    turns_deg: list[float] = []
    for _ in range(_MOST_PASSES):
        roll_deg = sum(turns_deg)
        down_px, shifts_px, weights = _block_offsets(slopes, offset_px, roll_deg)
        if not len(down_px):
            return None
        line = fit_line(down_px, shifts_px, weights)
        if not fit_roll:
            line = replace(line, offset_px=float(np.median(shifts_px)), slope=0.0)
        columns = (width - 1) / 2 + offset_px + down_px * math.tan(math.radians(roll_deg))
        offset_px += line.offset_px
        turns_deg.append(math.degrees(math.atan(line.slope)))
        if abs(line.offset_px) + abs(line.slope) * height / 2 < 0.02:
            break
    roll_deg = sum(turns_deg)
    shortfall = max(abs(roll_deg) / (max(map(abs, turns_deg)) or 1.0), 1.0)  # which magnifies the errors too
    roll_error_deg = shortfall * math.hypot(math.degrees(line.slope_uncertainty), turns_deg[-1])
    fitted = columns + line.offset_px + line.slope * down_px
    points = plot("Row", down_px + (height - 1) / 2, "Axis (column)", columns + shifts_px, fitted)
    basis = f"{len(down_px)} block{'s' * (len(down_px) > 1)} of rows"
    return AxisEstimate(offset_px, line.uncertainty_px, roll_deg, roll_error_deg, basis, points)


def _slopes(views: Binned, angles_deg: np.ndarray) -> Binned:
    """Each pair's front and back, with only the edges that run down the frame: those alone show a shift across."""
    count = int(np.clip(_PIXELS / math.prod(views.frames.shape[1:]), *_PAIRS))
    blends = [blend for pair in opposed_pairs(angles_deg, count) for blend in (pair.front, pair.back)]
    images = views.with_data(parallel_map(lambda blend: blend.read(views.frames), blends))
    return images.band_passed(FINEST_SIGMA).edges(FINEST_SIGMA)


def _block_offsets(slopes: Binned, offset_px: float, roll_deg: float) -> np.ndarray:
    """For each block that matches its opposite: its distance below the middle, its offset from this axis, a weight."""
    count, height, width = slopes.frames.shape
    images = np.array(parallel_map(lambda view: slopes.upright(view, offset_px, 0, roll_deg, width), range(count)))
    shape = (min(_BLOCK_ROWS, height), fft.next_fast_len(2 * width))

    def register(top: int) -> tuple[float, float, float]:
        block = images[:, top : top + shape[0]]
        front, back = block[::2], -block[1::2, :, ::-1]
        energy = float(np.linalg.norm(front)) * float(np.linalg.norm(back))
        if not energy:
            return 0.0, 0.0, 0.0
        cross = (fft.fft2(front, shape) * fft.fft2(back, shape).conj()).sum(axis=0, dtype=complex) / energy
        match = float(fft.ifft2(cross).real.max())
        samples = front.size / (3 * FINEST_SIGMA) / min(3 * FINEST_SIGMA, height)
        if match * math.sqrt(samples) < STANDARD_ERRORS + math.sqrt(2 * math.log(width)):  # the best of many shifts
            return 0.0, 0.0, 0.0
        shift = phase_cross_correlation(
            cross, np.ones_like(cross), space="fourier", upsample_factor=_UPSAMPLING, normalization=None
        )[0]
        row = np.average(top + np.arange(shape[0]), weights=(block**2).sum(axis=(0, 2)))
        return row - (height - 1) / 2, shift[1] / 2, match**2 / (1.02 - match**2)

    found = np.array(parallel_map(register, range(height % shape[0] // 2, height - shape[0] + 1, shape[0])))
    return found[found[:, 2] > 0].T
