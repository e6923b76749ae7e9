"""Fourier transforms of eight lines at a time, in place.

A cell of a line holds eight real parts and then eight imaginary ones, so it fills one cache line, and every operation
is on whole vectors. That is several times faster than SciPy, which must first gather the lines. The result is left in
the order that decimation in frequency gives, since whatever reads it has to move it anyway.
"""

import functools
import math

import numpy as np
from scipy import fft

from opt_scope.compiled import helper, kernel
from opt_scope.vectors import HALF, WIDTH, load_half, store

_BLOCK = 256  # cells that stay in the nearest cache, for all their remaining passes
_SIN_60 = math.sin(math.pi / 3)
_COS_72, _SIN_72, _COS_144, _SIN_144 = (part(turn * math.tau / 5) for turn in (1, 2) for part in (math.cos, math.sin))


def fast_length(least: float) -> int:
    """A multiple of 16 that is a power of two times a few threes and fives."""
    return min(odd * 2 ** max(math.ceil(math.log2(least / odd)), 4) for odd in (1, 3, 5, 9, 15, 25, 27, 45))


class Transform:
    """Of lines whose length is a product of twos, threes and fives. The cell `forward[k]` then holds frequency k.

    The cell `inverse[k]` holds sample k of the inverse transform, which is not divided by the length.
    """

    def __init__(self, length: int) -> None:
        radices, left = [], length
        for radix in (5, 3, 4, 2):
            while left % radix == 0:
                radices.append(radix)
                left //= radix
        spans = length // np.cumprod([1, *radices])
        turns = [
            np.outer(np.arange(span // radix), np.arange(1, radix)) / span
            for span, radix in zip(spans, radices, strict=False)
        ]
        starts = 2 * np.cumsum([0, *(one.size for one in turns[:-1])])
        self._passes = np.column_stack([radices, spans[:-1], starts]).astype(np.int64)
        self._twiddles = np.exp(-2j * np.pi * np.concatenate(turns, axis=None)).astype(np.complex64).view(np.float32)
        self._length, frequencies = length, np.arange(length)
        self.forward: np.ndarray = np.zeros(length, np.int64) + sum(
            frequencies // (length // span) % radix * (span // radix)
            for span, radix in zip(spans, radices, strict=False)
        )
        self.inverse = self.forward[-frequencies]

    def __call__(self, lines: np.ndarray) -> None:
        """`lines` is contiguous, as (line, cell, 16)."""
        _transform(lines.reshape(-1), self._length, self._passes, self._twiddles)


class PlainTransform:
    """The same for any length, but slower."""

    def __init__(self, length: int) -> None:
        self.forward = np.arange(length)
        self.inverse = -self.forward % length

    def __call__(self, lines: np.ndarray) -> None:
        numbers = np.empty((*lines.shape[:2], HALF), np.complex64)
        numbers.real, numbers.imag = lines[..., :HALF], lines[..., HALF:]
        spectra = fft.fft(numbers, axis=1, overwrite_x=True)
        lines[..., :HALF], lines[..., HALF:] = spectra.real, spectra.imag


@functools.lru_cache(16)
def transform_of(length: int) -> Transform | PlainTransform:
    has_small_factors = fft.next_fast_len(length, real=True) == length
    return Transform(length) if has_small_factors else PlainTransform(length)


@kernel
def _transform(cells: np.ndarray, length: int, passes: np.ndarray, twiddles: np.ndarray) -> None:
    """Depth first: each block goes through all the passes that fit in it, after those that first reach into it."""
    block = length
    for number in range(len(passes)):
        block = passes[number, 1] if block > _BLOCK else block
    for first in range(0, len(cells) // WIDTH, block):
        for number in range(len(passes)):
            radix, span, table = passes[number, 0], passes[number, 1], passes[number, 2]
            step = span // radix * WIDTH
            for start in range(first * WIDTH, (first + block) * WIDTH if first % span == 0 else 0, span * WIDTH):
                if radix == 4:
                    _by_four(cells, start, step, twiddles, table)
                elif radix == 2:
                    _by_two(cells, start)
                elif radix == 3:
                    _by_three(cells, start, step, twiddles, table)
                else:
                    _by_five(cells, start, step, twiddles, table)


@helper
def store_twiddled(
    cells: np.ndarray, at: int, real: np.ndarray, imaginary: np.ndarray, factors: np.ndarray, n: int
) -> None:
    """Store a cell times the complex number whose parts are `factors[n]` and the next."""
    cos, sin = factors[np.uint64(n)], factors[np.uint64(n + 1)]
    store(cells, at, cos * real - sin * imaginary)
    store(cells, at + HALF, cos * imaginary + sin * real)


@helper
def _by_two(cells: np.ndarray, at: int) -> None:
    """It is only ever the last pass, which turns nothing."""
    for part in (at, at + HALF):
        one, other = load_half(cells, part), load_half(cells, part + WIDTH)
        store(cells, part, one + other)
        store(cells, part + WIDTH, one - other)


@helper
def _by_three(cells: np.ndarray, start: int, step: int, twiddles: np.ndarray, n: int) -> None:
    for a in range(start, start + step, WIDTH):
        b, c = a + step, a + 2 * step
        ar, br, cr = load_half(cells, a), load_half(cells, b), load_half(cells, c)
        ai, bi, ci = load_half(cells, a + HALF), load_half(cells, b + HALF), load_half(cells, c + HALF)
        store(cells, a, ar + (br + cr))
        store(cells, a + HALF, ai + (bi + ci))
        mr, mi, dr, di = ar - 0.5 * (br + cr), ai - 0.5 * (bi + ci), _SIN_60 * (br - cr), _SIN_60 * (bi - ci)
        store_twiddled(cells, b, mr + di, mi - dr, twiddles, n)
        store_twiddled(cells, c, mr - di, mi + dr, twiddles, n + 2)
        n += 4


@helper
def _by_four(cells: np.ndarray, start: int, step: int, twiddles: np.ndarray, n: int) -> None:
    for a in range(start, start + step, WIDTH):
        b, c, d = a + step, a + 2 * step, a + 3 * step
        ar, br, cr, dr = load_half(cells, a), load_half(cells, b), load_half(cells, c), load_half(cells, d)
        ai, bi = load_half(cells, a + HALF), load_half(cells, b + HALF)
        ci, di = load_half(cells, c + HALF), load_half(cells, d + HALF)
        store(cells, a, (ar + cr) + (br + dr))
        store(cells, a + HALF, (ai + ci) + (bi + di))
        store_twiddled(cells, b, (ar - cr) + (bi - di), (ai - ci) - (br - dr), twiddles, n)
        store_twiddled(cells, c, (ar + cr) - (br + dr), (ai + ci) - (bi + di), twiddles, n + 2)
        store_twiddled(cells, d, (ar - cr) - (bi - di), (ai - ci) + (br - dr), twiddles, n + 4)
        n += 6


@helper
def _by_five(cells: np.ndarray, start: int, step: int, twiddles: np.ndarray, n: int) -> None:
    for a in range(start, start + step, WIDTH):
        b, c, d, e = a + step, a + 2 * step, a + 3 * step, a + 4 * step
        br, cr, dr, er = load_half(cells, b), load_half(cells, c), load_half(cells, d), load_half(cells, e)
        bi, ci = load_half(cells, b + HALF), load_half(cells, c + HALF)
        di, ei = load_half(cells, d + HALF), load_half(cells, e + HALF)
        ar, ai = load_half(cells, a), load_half(cells, a + HALF)
        store(cells, a, ar + (br + er) + (cr + dr))
        store(cells, a + HALF, ai + (bi + ei) + (ci + di))
        for near, far, one, other, turn, low in (
            (_COS_72, _COS_144, _SIN_72, _SIN_144, 1, b),
            (_COS_144, _COS_72, _SIN_144, -_SIN_72, 2, c),
        ):
            mr, mi = ar + near * (br + er) + far * (cr + dr), ai + near * (bi + ei) + far * (ci + di)
            sr, si = one * (br - er) + other * (cr - dr), one * (bi - ei) + other * (ci - di)
            store_twiddled(cells, low, mr + si, mi - sr, twiddles, n + 2 * turn - 2)
            store_twiddled(cells, e + b - low, mr - si, mi + sr, twiddles, n + 8 - 2 * turn)
        n += 8
