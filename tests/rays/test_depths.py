"""Fourier rebinning in vector kernels, against the same sums in plain NumPy."""

import numpy as np
import pytest
from scipy import fft

from opt_scope.processing.rays.depths import DepthRebinning, depths_px
from opt_scope.processing.rays.spectra import SinogramTransform

HEIGHT, RADIUS_PX, CONVERGENCE, PUPIL_ROW = 30, 20.0, 1 / 90, 11.3


def catmull_rom(away):
    inner, outer = 1.5 * away**3 - 2.5 * away**2 + 1, -0.5 * away**3 + 2.5 * away**2 - 4 * away + 2
    return np.select([away < 1, away < 2], [inner, outer])


def plainly(sinograms, row, tip_rad):
    _, steps, width = sinograms.shape
    columns = SinogramTransform(steps, width).columns
    ramps = np.linspace(sinograms[..., -1], sinograms[..., 0], columns - width + 2, axis=-1)[..., 1:-1]
    spectra = fft.rfft2(np.concatenate([sinograms, ramps], axis=-1))
    spectra[..., -1] = 0
    depths = depths_px(steps, columns, RADIUS_PX)
    places = (PUPIL_ROW + (row - PUPIL_ROW + depths * tip_rad) / (1 - depths * CONVERGENCE)).clip(0, HEIGHT - 1)
    sources = np.arange(-1, HEIGHT + 2)
    weights = catmull_rom(np.abs(sources[:, None, None] - places))
    return fft.irfft2((weights * spectra[sources.clip(0, HEIGHT - 1)]).sum(axis=0), (steps, columns))[:, :width]


@pytest.mark.parametrize(("steps", "width", "tip_rad"), [(60, 48, 0), (77, 53, 0.05), (400, 45, 0), (5, 7, 0)])
def test_each_depth_comes_from_its_own_row(steps, width, tip_rad):
    sinograms = np.random.default_rng(steps).normal(size=(HEIGHT, steps, width)).astype(np.float32)
    optics = (CONVERGENCE, PUPIL_ROW, RADIUS_PX)
    by_depth = DepthRebinning(lambda start, stop: sinograms[start:stop], (steps, width), HEIGHT, *optics, 8, tip_rad)
    for start in (0, 8, 16, 22, 3):
        expected = [plainly(sinograms, row, tip_rad) for row in range(start, start + 8)]
        np.testing.assert_allclose(by_depth.rebinned(start, start + 8), expected, atol=1e-4)
