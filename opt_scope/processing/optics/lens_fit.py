"""The aperture and the focal plane, from how opposed views differ.

In the transform of a whole turn along angle, row and column, harmonic m at the column frequency f comes from the depth
b = -m / (2 pi f). If A is that transform and B that of the opposed views, then A H(-b) = B H(b), whatever the specimen.
A shadow also makes the near side brighter, but alike at all frequencies. It is fitted too, and dropped.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import fft, optimize

from opt_scope.processing.detail import noise_variance
from opt_scope.processing.optics.lens import Lens
from opt_scope.processing.optics.turn import even_steps

_RINGS, _DEPTHS = 32, 48
_SHADOWS = 12  # ranges of depth that each have their own
_FEWEST_WAVES = 8  # round the specimen's rim. Fewer do not tell one depth from another
_MODEL_ERROR = 0.01  # of the power at each frequency
_EXPLAINED = 0.25  # of what noise and shadows leave
_MIMICKED = 0.15  # of what shadows explain. So much can look like a lens
_SURE = 10.0  # standard errors


class OpposedViews:
    """`stack` is (view, row, column), with the axis down the middle."""

    def __init__(self, stack: np.ndarray, angles_deg: np.ndarray, radius_px: float, pixel_um: float) -> None:
        _, rows, columns = stack.shape
        window = np.outer(np.hanning(rows + 2)[1:-1] ** 0.5, np.minimum(8 * np.hanning(columns + 2)[1:-1], 1))
        even = even_steps(angles_deg)[0] @ (stack * window.astype(np.float32)).reshape(len(stack), -1)
        even = even.reshape(-1, rows, columns)
        harmonics, down, across = np.ix_(
            fft.fftfreq(len(even), 1 / len(even)), fft.fftfreq(rows), fft.rfftfreq(columns)
        )
        waves, cycles = 2 * np.pi * across * radius_px, np.hypot(down, across)
        unaliased = np.abs(harmonics) < np.minimum(waves, len(even) - waves)
        kept = unaliased & (waves > _FEWEST_WAVES) & (cycles < 0.5)
        own = fft.rfftn(even, workers=-1)[kept]
        opposed = (fft.rfftn(even[..., ::-1], workers=-1) * (1 - 2 * (harmonics.round() % 2)).astype(np.float32))[kept]
        depths = np.broadcast_to(-harmonics / np.maximum(waves, 1e-9), kept.shape)[kept]
        cycles = np.broadcast_to(cycles, kept.shape)[kept]
        rings = (np.sqrt(2 * cycles) * _RINGS).astype(int)
        cells = np.unique(rings * _DEPTHS + ((depths + 1) * _DEPTHS / 2).astype(int), return_inverse=True)[1]
        noise = float(np.median(noise_variance(stack[:: len(stack) // 8 + 1]))) * np.sum(window**2) * len(even)
        power = np.abs(own) ** 2
        ring_power = np.bincount(rings, power) / np.maximum(np.bincount(rings), 1)
        weights = 1 / (noise + _MODEL_ERROR * ring_power[rings] + 1e-30)
        terms = (power, np.abs(opposed) ** 2, (own * opposed.conj()).real)
        self._own, self._opposed, self._shared = (np.bincount(cells, weights * term) for term in terms)
        total = np.bincount(cells, power) + 1e-30
        self._depths, self._cycles_um = (np.bincount(cells, power * one) / total for one in (depths, cycles / pixel_um))
        self._layers = np.eye(_SHADOWS)[np.minimum(np.abs(self._depths) * _SHADOWS, _SHADOWS - 1).astype(int)]
        self._radius_um, self._noise = radius_px * pixel_um, noise * weights.sum()
        self._scatter = noise * float(np.linalg.norm(weights))

    def misfit(self, lens: Lens | None, shadows: bool = True) -> float:
        """With the shadow that fits best. None stands for a lens that is alike at all depths."""
        near, far = (
            lens.transfer(self._cycles_um, side * self._depths * self._radius_um) if lens else 1.0 for side in (1, -1)
        )
        shaded = np.exp(np.outer(np.linspace(-0.6, 2.4, 11) * shadows, np.sign(self._depths)))
        near, far = near * shaded, far / shaded
        sizes = near**2 + far**2
        left = (self._own * far**2 + self._opposed * near**2 - 2 * self._shared * near * far) / (sizes + 1e-12)
        misfits = np.where(sizes > 1e-10, left, (self._own + self._opposed) / 2) @ self._layers
        best = np.clip(misfits.argmin(axis=0), 1, len(misfits) - 2)
        before, at, after = np.take_along_axis(misfits, best + np.c_[-1:2], axis=0)
        vertex = at - (after - before) ** 2 / (8 * np.maximum(before + after - 2 * at, 1e-30))
        return float(np.where(at < np.minimum(before, after), vertex, misfits.min(axis=0)).sum())

    def shows(self, lens: Lens, other: Lens | None = None) -> bool:
        """Whether `lens` explains the views clearly better than the `other`."""
        rival, own = self.misfit(other), self.misfit(lens)
        doubts = (_EXPLAINED * (rival - self._noise), _MIMICKED * (self.misfit(lens, shadows=False) - own))
        return rival - own > max(*doubts, _SURE * self._scatter, 0.01 * rival)

    def fitted(self, start: Lens, na_known: bool, focus_known: bool) -> Lens:
        """The best lens that has whatever is known of `start`."""

        def lens_at(point: np.ndarray) -> Lens:
            na = start.na if na_known else min(math.exp(point[0]), 0.6)
            focus_um = start.focus_offset_um if focus_known else float(point[1]) * self._radius_um
            return replace(start, na=na, focus_offset_um=focus_um)

        apertures = [0.0] if na_known else np.log(np.geomspace(0.008, 0.4, 14))
        planes = [0.0] if focus_known else [-1.0, -0.6, -0.3, -0.1, 0.1, 0.3, 0.6, 1.0]
        first = np.array(min(itertools.product(apertures, planes), key=lambda at: self.misfit(lens_at(np.array(at)))))
        options = {"initial_simplex": first + np.array([[0, 0], [0.15, 0], [0, 0.1]]), "xatol": 2e-3, "fatol": np.inf}
        bounds = [(-6, 1), (-1.5, 1.5)]
        return lens_at(
            optimize.minimize(
                lambda at: self.misfit(lens_at(at)), first, method="Nelder-Mead", bounds=bounds, options=options
            ).x
        )
