"""The specimen's outline and its centre of mass in one view: COM-AR (Cheddad et al. 2012, section II-A)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from opt_scope.robust import noise, spread
from opt_scope.storage.frames import bin_image

_HAAR_BLOCK = 4  # two levels
_FEWEST_BLOCKS = 48  # across a frame, or the outline would be a block or two too wide
_SIGMAS = 3
_MOST_ROUNDS = 30
_LEAST_AREA = 0.002  # of the frame. Anything smaller is dust
_LEAST_VARIANCE = 2e-4  # of the whole view's, for each class. With less, the halo of a blurred edge counts as specimen
_LEAST_TOLERANCE = 0.003  # of the view's range: how far the bath may lie from a quadratic, beyond its noise
_FILLED = 0.1  # of the densest part. A view that nowhere falls below this shows no bath


@dataclass(frozen=True, eq=False)
class Outline:
    mask: np.ndarray

    @property
    def centre_px(self) -> float:
        """The column of the filled outline's centre of mass."""
        return float(np.average(np.arange(self.mask.shape[1]), weights=self.mask.sum(axis=0)))

    @property
    def clipped(self) -> bool:
        return bool(self.mask[:, [0, -1]].any())

    @property
    def spans_frame(self) -> bool:
        """Whether it overhangs both sides in a quarter of its rows, so that its centre of mass means nothing."""
        return bool(self.mask[:, [0, -1]].all(axis=1).sum() > self.mask.any(axis=1).sum() / 4)

    def edges(self) -> np.ndarray:
        """(2, row): the first and the last column of the specimen, or NaN where the frame does not show it."""
        width = self.mask.shape[1]
        edges = np.array([self.mask.argmax(axis=1), width - 1 - self.mask[:, ::-1].argmax(axis=1)], dtype=float)
        edges[(edges == 0) | (edges == width - 1)] = np.nan
        return edges

    def shift_from(self, before: "Outline") -> float | None:
        """How far it moved to the right. Unlike the centre of mass, this holds for a specimen partly out of view."""
        shifts = self.edges() - before.edges()
        shifts = np.sort(shifts[np.isfinite(shifts)])
        quarter = shifts.size // 4
        return float(shifts[quarter:-quarter].mean()) if quarter else None


def find_outline(signal: np.ndarray, bath_is_zero: bool = False) -> Outline | None:
    """The largest connected patch that stands out from the bath, in a view of line integrals.

    `bath_is_zero` after a flat or a background. Only then can a specimen that fills the view be told from its organs.
    """
    block = min(_HAAR_BLOCK, max(signal.shape[1] // _FEWEST_BLOCKS, 1), len(signal))
    coarse = bin_image(signal, block)
    if np.ptp(coarse) == 0:
        return None
    bath = _bath(coarse)
    level = signal - _surface(bath, signal.shape)
    values = (coarse - _surface(bath, coarse.shape)).ravel()
    labels, _ = ndimage.label(ndimage.gaussian_filter(level, block / 4) > _em_threshold(values))
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    if sizes.max() < _LEAST_AREA * signal.size:
        return None
    mask = labels == sizes.argmax()
    if level[mask].mean() < _SIGMAS * noise_of(signal) / 2:
        return None
    if bath_is_zero and coarse.min() > _FILLED * coarse.max():
        return Outline(np.ones_like(mask))
    return Outline(ndimage.binary_fill_holes(mask))


def noise_of(signal: np.ndarray) -> float:
    """The standard deviation of a pixel."""
    return spread(np.diff(signal)) / np.sqrt(2)


def bath_of(signal: np.ndarray) -> np.ndarray:
    """What a small view would be without the specimen."""
    return _surface(_bath(signal), signal.shape).astype(np.float32)


def _bath(coarse: np.ndarray) -> np.ndarray:
    """The quadratic that lies under the specimen: what uneven light leaves, where there is no flat.

    The specimen may cover most of the frame, so it is grown from several starts. The one that fits most cells wins.
    """
    terms, values = np.column_stack([_surface(one, coarse.shape).ravel() for one in np.eye(6)]), coarse.ravel()
    tolerance = _SIGMAS * noise(coarse) + _LEAST_TOLERANCE * np.ptp(values) if coarse.shape[1] > 2 else 0.0
    sides = np.zeros(coarse.shape, bool)
    sides[:, [0, -1]] = True
    starts = [values <= np.percentile(values, share) for share in (3, 30)]
    starts.append(sides.ravel() & (values <= np.percentile(coarse[sides], 70)))

    def support(bath: np.ndarray) -> int:
        """The cells on it, less those under it, where no specimen could put them."""
        above = values - terms @ bath
        return int(np.sum(np.abs(above) <= tolerance) - np.sum(above < -tolerance))

    floor = float(np.median(values[starts[0]]))
    grown = [_grown(terms, values, clear, tolerance) for clear in starts]
    # A glow at most doubles from the side to the middle. What bulges more is smooth tissue.
    plausible = [bath for bath in grown if -bath[3] / 4 <= abs(floor) + tolerance]
    return max([*plausible, floor * np.eye(6)[0]], key=support)


def _grown(terms: np.ndarray, values: np.ndarray, clear: np.ndarray, tolerance: float) -> np.ndarray:
    for _ in range(_MOST_ROUNDS):
        bath = np.linalg.lstsq(terms[clear], values[clear])[0]
        above = values - terms @ bath
        before, clear = clear, above <= min(_SIGMAS * spread(above[clear]), tolerance)
        if np.array_equal(clear, before) or not clear.any():
            break
    return bath


def _surface(bath: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in shape), indexing="ij", sparse=True)
    return bath[0] + x * (bath[1] + bath[3] * x + bath[4] * y) + y * (bath[2] + bath[5] * y)


def _em_threshold(values: np.ndarray) -> float:
    """Where a mixture of two Gaussians, fitted by expectation-maximisation, changes from bath to specimen."""
    # Otsu's threshold alone would start between a bright label and the dim tissue around it.
    bath_noise = np.sqrt(np.sum(np.minimum(values, 0) ** 2) / max(np.sum(values <= 0), 1))
    start = min(threshold_otsu(values), _SIGMAS * bath_noise + _LEAST_TOLERANCE * values.max())
    specimen = (values > start).astype(float)
    least_variance = _LEAST_VARIANCE * values.var()
    for _ in range(_MOST_ROUNDS):
        shares = np.array([1 - specimen, specimen]) + 1e-12
        sizes = shares.sum(axis=1, keepdims=True)
        squares = (values - shares @ values[:, None] / sizes) ** 2
        variances = np.sum(shares * squares, axis=1, keepdims=True) / sizes + least_variance
        logs = np.log(sizes) - squares / (2 * variances) - np.log(variances) / 2
        before, specimen = specimen, np.exp(logs[1] - np.logaddexp(*logs))
        if np.array_equal(specimen < 0.5, before < 0.5):
            break
    bath = values[specimen < 0.5]
    # Where little bath is in view, its class would grow to take in dim tissue.
    highest = max(start, np.median(values[values >= start]) / 2)
    return float(min(bath.max() if bath.size else values.min(), highest))
