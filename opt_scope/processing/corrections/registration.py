"""Where a zoomed scan lies within its overview, and at what magnification."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads the slow scipy.signal only at its first use
from scipy import ndimage, optimize

from opt_scope.processing.binned import Binned

_VIEWS = 20
_TRIAL_RATIOS = 1.03 ** np.arange(-6, 7)  # times the stated one
_SEARCH_CELLS = 48  # across the zoomed frame
_SMALLEST_CELLS = 6


@dataclass(frozen=True)
class ZoomPlacement:
    """The zoomed frame's middle lies at (`down_px`, `across_px`) from the overview's, in the overview's pixels.

    If the specimen was moved between the scans, that point also circles the axis: by `orbit_px`, as x and y.
    """

    ratio: float
    down_px: float
    across_px: float
    orbit_px: tuple[float, float] = (0.0, 0.0)

    def locate(self, rows_px: np.ndarray, columns_px: np.ndarray, angle_deg: float) -> tuple[np.ndarray, np.ndarray]:
        """From the zoomed frame to the overview, both measured from their middles."""
        angle = np.radians(angle_deg)
        across = self.across_px + self.orbit_px[0] * np.cos(angle) + self.orbit_px[1] * np.sin(angle)
        return self.down_px + rows_px / self.ratio, across + columns_px / self.ratio


def sample(image: np.ndarray, layout: Binned, rows_px: np.ndarray, columns_px: np.ndarray) -> np.ndarray:
    """One view in the cells of `layout`, interpolated on a grid of pixels. Beyond it, the outermost cells go on."""
    for axis, (places, centres) in enumerate(zip((rows_px, columns_px), layout.centres_px(), strict=True)):
        index = np.clip((places - centres[0]) / layout.factor, 0, len(centres) - 1)
        before = index.astype(int)
        share = np.expand_dims(index - before, 1 - axis).astype(np.float32)
        first = image.take(before, axis)
        image = first + share * (image.take(before + 1, axis, mode="clip") - first)
    return image


def chosen_views(count: int) -> np.ndarray:
    return np.unique(np.arange(_VIEWS) * count // _VIEWS)


def register(zoomed: Binned, overview: Binned, angles_deg: np.ndarray, ratio: float) -> tuple[ZoomPlacement, float]:
    """The placement, and the correlation of the details there. Both stacks hold the same few angles."""
    if zoomed.stack.shape[2] * zoomed.factor / (ratio * overview.factor) < _SMALLEST_CELLS:
        return ZoomPlacement(ratio, 0.0, 0.0), 0.0
    coarsest = max(ratio * overview.factor, zoomed.stack.shape[2] * zoomed.factor / _SEARCH_CELLS)
    rough = _Comparison(zoomed, overview, angles_deg, ratio, coarsest)
    starts = sorted((start for trial in _TRIAL_RATIOS for start in rough.search(ratio * trial)), key=rough.match)
    fine = _Comparison(zoomed, overview, angles_deg, starts[-1].ratio, max(coarsest / 2, ratio * overview.factor))
    placement = fine.refine(starts[-1])
    return placement, fine.match(placement)


class _Comparison:
    """Both scans, blurred alike and on a grid of `step_px` zoomed pixels."""

    def __init__(self, zoomed: Binned, overview: Binned, angles_deg: np.ndarray, ratio: float, step_px: float) -> None:
        self._angles_deg, self._step_px = angles_deg, step_px
        self._overview = _blurred(overview, 0.7 * step_px / ratio)
        zoomed = _blurred(zoomed, np.hypot(0.7 * step_px, 0.5 * ratio * overview.factor))
        rows, columns = zoomed.centres_px()
        self._grid = (_spaced(rows[-1] - 2 * step_px, step_px), _spaced(columns[-1] - 2 * step_px, step_px))
        self._target = _details(np.array([sample(view, zoomed, *self._grid) for view in zoomed.stack]))

    def match(self, placement: ZoomPlacement) -> float:
        return float(np.sum(self._seen(placement) * self._target))

    def search(self, ratio: float) -> list[ZoomPlacement]:
        """The best shift for all views together, and the best orbit through each view's own best shift."""
        step = self._step_px / ratio
        grids = [
            _spaced(centres[-1], step, len(inner))
            for centres, inner in zip(self._overview.centres_px(), self._grid, strict=True)
        ]
        whole = _details(np.array([sample(view, self._overview, *grids) for view in self._overview.stack]))
        products = scipy.signal.fftconvolve(whole, self._target[:, ::-1, ::-1], "valid", axes=(1, 2))
        energies = scipy.signal.fftconvolve(whole**2, np.ones_like(self._target), "valid", axes=(1, 2))
        scores = products / np.sqrt(np.maximum(energies, 1e-3 * energies.max() + 1e-30))
        downs, acrosses = ((np.arange(size) - (size - 1) / 2) * step for size in scores.shape[1:])
        # If all rows are alike, the middle wins.
        scores -= 0.01 / len(scores) * np.abs(downs)[:, None] / (np.abs(downs).max() + step)
        row, column = np.unravel_index(scores.sum(axis=0).argmax(), scores.shape[1:])
        own_row = scores.max(axis=2).sum(axis=0).argmax()
        across, x, y = _orbit(acrosses[scores[:, own_row].argmax(axis=1)], self._angles_deg, step)
        return [
            ZoomPlacement(ratio, downs[own_row], across, (x, y)),
            ZoomPlacement(ratio, downs[row], acrosses[column]),
        ]

    def refine(self, start: ZoomPlacement) -> ZoomPlacement:
        step = self._step_px / start.ratio

        def placed(change: np.ndarray) -> ZoomPlacement:
            down, across, x, y = ([start.down_px, start.across_px, *start.orbit_px] + step * change[1:]).tolist()
            return ZoomPlacement(float(start.ratio * np.exp(0.03 * change[0])), down, across, (x, y))

        def misfit(change: np.ndarray) -> np.ndarray:  # the small regularisation holds what the views leave open
            return np.append(self._seen(placed(change - 1)) - self._target, 0.001 * (change - 1))

        return placed(optimize.least_squares(misfit, np.ones(5), diff_step=0.02, ftol=1e-4, max_nfev=15).x - 1)

    def _seen(self, placement: ZoomPlacement) -> np.ndarray:
        views = zip(self._overview.stack, self._angles_deg, strict=True)
        return _details(np.array([sample(v, self._overview, *placement.locate(*self._grid, a)) for v, a in views]))


def _orbit(across: np.ndarray, angles_deg: np.ndarray, tolerance: float) -> np.ndarray:
    terms = np.column_stack([np.ones(len(across)), np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))])
    return optimize.least_squares(lambda w: terms @ w - across, np.zeros(3), loss="cauchy", f_scale=tolerance).x


def _spaced(reach: float, step: float, fewest: int = 1) -> np.ndarray:
    count = max(int(2 * reach / step) + 1, fewest)
    return (np.arange(count) - (count - 1) / 2) * step


def _blurred(coarse: Binned, sigma_px: float) -> Binned:
    sigma = sigma_px / coarse.factor
    return coarse.with_data(ndimage.gaussian_filter(coarse.stack, (0, sigma, sigma), mode="nearest"))


def _details(views: np.ndarray) -> np.ndarray:
    """Without the broad shading, which differs between the zooms, and with a norm of 1."""
    details = views - ndimage.uniform_filter(views, (1, 9, 9), mode="nearest")
    details -= details.mean(axis=(1, 2), keepdims=True)
    return details / (np.linalg.norm(details) + 1e-30)
