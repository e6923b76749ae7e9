"""The volume of least total variation that explains the views, by FISTA (Beck and Teboulle 2009).

The misfit is weighted by the ramp filter, clipped where the views no longer overlap in the Fourier plane. All
frequencies then converge alike, in tens of iterations and not hundreds.
"""

import functools
import math

import numpy as np
from scipy import fft

from opt_scope.compiled import checkpoint, cores, helper, kernel, parallel_map
from opt_scope.processing.reconstruction.filters import filter_response
from opt_scope.processing.reconstruction.lanes import chord_ends
from opt_scope.processing.reconstruction.projector import Projector

_STEP = 0.8  # the weighted misfit has a curvature of about 1
_SUM_STEP = 0.15
_DUAL_STEP = 1 / 7


class Solver:
    """For `depth` slices. It keeps its state, so that it can go on after the views or their poses have changed.

    Shadows would need negative values, and without those a slice grows too bright. `keep_sums` holds it to the views.
    """

    def __init__(
        self, depth: int, width: int, non_negative: bool = True, dual_steps: int = 2, keep_sums: bool = False
    ) -> None:
        self._keep_sums, self._pressure = keep_sums, np.zeros((), np.float32)
        self.volume = np.zeros((depth, width, width), np.float32)
        self._ahead = np.zeros_like(self.volume)
        self._dual = np.zeros((3, *self.volume.shape), np.float32)
        self._floor, self._dual_steps, self._count = np.float32(0 if non_negative else -np.inf), dual_steps, 0

    def restart(self) -> None:
        """Drop the momentum, as after a change of the weight."""
        self._ahead[:], self._count = self.volume, min(self._count, 1)

    def iterate(
        self, projector: Projector, measured: np.ndarray, weight: float, iterations: int, seen: np.ndarray | None = None
    ) -> np.ndarray:
        """`measured` is from `projector.rectified`, and counts only where `seen`. `weight` has the volume's unit."""
        length = fft.next_fast_len(projector.columns * 5 // 4, real=True)  # a weight may wrap around
        response, weights = _response(projector, length), projector.view_weights()
        shares = np.array([weights[one.views].sum() for one in projector.directions]) / np.pi

        # With an offset axis the misfit is blended as the views are for back-projection. A sharp cut would ring.
        before, after = seen, seen
        if (blends := projector.blends()) is not None:
            before, after = blends if seen is None else blends * seen, None

        def weighted(misfit: np.ndarray, some: slice) -> None:
            part = misfit[some] if before is None else misfit[some] * before[some]
            part = fft.irfft(fft.rfft(part, length) * response[some], length, overwrite_x=True)[
                ..., : projector.columns
            ]
            misfit[some] = part if after is None else part * after[some]

        for _ in range(iterations):
            checkpoint()
            misfit = measured - projector.project(self._ahead) if self._count else measured.copy()
            lacking = (misfit if before is None else misfit * before).sum(axis=2) if self._keep_sums else None
            parallel_map(functools.partial(weighted, misfit), _parts(len(misfit), 16))
            if lacking is not None and self._count > 1:
                step = _SUM_STEP * (shares @ lacking).astype(np.float32)[:, None] / projector.width**2 / len(misfit)
                self._pressure = self._pressure + step
                misfit += self._pressure + 3 * step
            projector.backproject(misfit, self._ahead)
            self._denoise(np.float32(_STEP * weight))
        return self.volume

    def _denoise(self, weight: np.float32) -> None:
        """From the step that was just taken to the next volume, and on by the momentum. The dual starts warm."""
        parts = _parts(len(self.volume), math.ceil(len(self.volume) / cores()))

        def dual_step(job: tuple[slice, tuple[np.ndarray, np.ndarray]]) -> None:
            _dual_step(self._ahead, self._dual, weight, self._floor, job[0].start, job[0].stop, *job[1])

        for _ in range(self._dual_steps if weight else 0):
            ends = [(self._dual[0, one.start - 1] * np.float32(one.start > 0), self._slice(one.stop)) for one in parts]
            parallel_map(dual_step, zip(parts, ends, strict=True))
        momentum = np.float32(self._count / (self._count + 3))
        parallel_map(
            lambda part: _advance(self._ahead, self._dual, self._floor, momentum, part.start, part.stop, self.volume),
            parts,
        )
        self._count += 1

    def _slice(self, z: int) -> np.ndarray:
        """The denoised slice `z`, before another thread changes its dual. Beyond the volume the last one repeats."""
        z, dual = min(z, len(self.volume) - 1), self._dual
        value = self._ahead[z] + dual[:, z].sum(axis=0) - dual[0, z - 1] * np.float32(z > 0)
        value[1:] -= dual[1, z, :-1]
        value[:, 1:] -= dual[2, z, :, :-1]
        return np.maximum(value, self._floor)


def _response(projector: Projector, length: int) -> np.ndarray:
    """(direction, 1, frequency): the ramp, but at most one over the views that share a cell of the Fourier plane."""
    weights, cycles = projector.view_weights(), fft.rfftfreq(length)
    spans = [weights[one.views].sum() for one in projector.directions]
    ramps = np.outer(spans, filter_response(length, "ramp")[: len(cycles)])
    angles = np.array([one.angle_rad for one in projector.directions], np.float32)
    apart = np.abs((angles - angles[:, None] + np.pi / 2) % np.pi - np.pi / 2) * projector.width
    known = np.geomspace(2 / projector.width, 0.5, 8, dtype=np.float32)
    alone = np.array([1 / np.maximum(1 - apart * one, 0).sum(axis=1) for one in known])
    most = np.array([np.interp(cycles, known, one) for one in alone.T]) / projector.width
    return (_STEP * np.minimum(ramps, most)).astype(np.float32)[:, None]


def _parts(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


@helper
def _denoised(
    step: np.ndarray, dual: np.ndarray, before: np.ndarray, floor: np.float32, z: int, out: np.ndarray
) -> None:
    """One slice of the step plus the divergence of the dual. `before` is the dual along z of the slice above."""
    one = np.uint64(1)
    for y in range(len(out)):
        row, own, above, along, down, across = (
            out[y],
            step[z, y],
            before[y],
            dual[0, z, y],
            dual[1, z, y],
            dual[2, z, y],
        )
        up, inside = dual[1, z, max(y - 1, 0)], np.float32(y > 0)
        row[0] = max(own[0] + along[0] - above[0] + down[0] - inside * up[0] + across[0], floor)
        for x in range(one, np.uint64(len(row))):
            row[x] = max(own[x] + along[x] - above[x] + down[x] - inside * up[x] + across[x] - across[x - one], floor)


@kernel
def _dual_step(
    step: np.ndarray, dual: np.ndarray, weight: np.float32, floor: np.float32, start: int, stop: int,
    before: np.ndarray, after: np.ndarray,
) -> None:  # fmt: skip
    """Move the dual along the gradient of the denoised volume, and back into the ball of radius `weight`."""
    size, one, rate = step.shape[1], np.uint64(1), np.float32(_DUAL_STEP)
    this, below = np.empty((size, size), np.float32), np.empty((size, size), np.float32)
    _denoised(step, dual, before, floor, start, this)
    for z in range(start, stop):
        if z + 1 < stop:
            _denoised(step, dual, dual[0, z], floor, z + 1, below)
        lower = below if z + 1 < stop else after
        for y in range(size):
            own, under, next_row = this[y], lower[y], this[min(y + 1, size - 1)]
            along, down, across = dual[0, z, y], dual[1, z, y], dual[2, z, y]
            for x in range(np.uint64(size - 1)):
                a, b = along[x] + rate * (under[x] - own[x]), down[x] + rate * (next_row[x] - own[x])
                c = across[x] + rate * (own[x + one] - own[x])
                shrink = weight / max(np.sqrt(a * a + b * b + c * c), weight)
                along[x], down[x], across[x] = a * shrink, b * shrink, c * shrink
        this, below = below, this


@kernel
def _advance(
    ahead: np.ndarray,
    dual: np.ndarray,
    floor: np.float32,
    momentum: np.float32,
    start: int,
    stop: int,
    volume: np.ndarray,
) -> None:
    """The denoised step becomes the volume, and `ahead` goes on beyond it. Both are zero outside the circle."""
    size = ahead.shape[1]
    new, nothing = np.empty((size, size), np.float32), np.zeros((size, size), np.float32)
    for z in range(start, stop):
        _denoised(ahead, dual, dual[0, z - 1] if z else nothing, floor, z, new)
        for y in range(size):
            first, last = chord_ends(y, size)
            fresh, old, lead = new[y], volume[z, y], ahead[z, y]
            for x in range(np.uint64(first), np.uint64(last)):
                lead[x] = fresh[x] + momentum * (fresh[x] - old[x])
                old[x] = fresh[x]
