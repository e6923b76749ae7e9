"""Two faults of the turn that show in the views themselves: a specimen that stands still, and files out of order."""

import numpy as np
from scipy import fft

from opt_scope.coverage import AngularCoverage
from opt_scope.processing.closure import distances, mirrored_distance, slopes_of

_MOST_VIEWS = 200  # a budget
_ALIKE = 0.2  # a distance between two pictures: 0 is the same picture, and 1 an unrelated one
_STALL = 1 / 8  # of the views. The pictures of a shorter arc may be alike anyway


def stands_still(stack: np.ndarray, angles_deg: np.ndarray) -> bool:
    """In all of the scan or for a long stretch. `stack` is line integrals as (view, row, column)."""
    if len(stack) < 3 or stack.shape[2] < 16 or np.ptp(angles_deg) < 45:
        return False
    slopes = _slopes_in_order(stack, angles_deg)
    pictures = distances(slopes)
    return _never_turns(slopes, pictures) or _stalls(pictures)


def is_out_of_order(stack: np.ndarray, angles_deg: np.ndarray) -> bool:
    """Neighbours are as unlike as any two views, although each view has several that are much more like it."""
    slopes = _slopes_in_order(stack, angles_deg)
    # The strength of each spatial frequency ignores a shift, so that a shake is not taken for disorder.
    strengths = distances(np.abs(fft.rfft(slopes, 2 * slopes.shape[2])))
    step, nearest = np.median(strengths.diagonal(1)), np.median(np.sort(strengths)[:, 5])
    return bool(nearest < step / 3 and step > (1 - _ALIKE) * np.median(strengths))


def _slopes_in_order(stack: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    some = AngularCoverage(angles_deg).thinned(_MOST_VIEWS)
    return slopes_of(stack[some[np.argsort(angles_deg[some], kind="stable")]])


def _never_turns(slopes: np.ndarray, pictures: np.ndarray) -> bool:
    """All views are one clear picture, and it is not symmetrical, as that of a tube on the axis would be."""
    step, typical = np.median(pictures.diagonal(1)), np.median(pictures[np.triu_indices(len(pictures), 1)])
    mean = slopes.mean(axis=0)
    return bool(typical < min((1 + _ALIKE) * step, _ALIKE) and mirrored_distance(mean, mean) > _ALIKE)


def _stalls(pictures: np.ndarray) -> bool:
    """For a long stretch the views differ by their noise alone, and elsewhere they change a great deal."""
    stretch = round(_STALL * len(pictures))
    if stretch < 4:
        return False
    blocks = [pictures[first, first + 1 : first + stretch + 1] for first in range(len(pictures) - stretch)]
    calmest, wildest = min(blocks, key=np.max), max(blocks, key=np.max)
    # A tube off the axis also rests where its orbit turns back, but it goes there and returns.
    stays = max(part.mean() for part in np.array_split(calmest, 3)) < (1 + _ALIKE) * calmest[:2].mean()
    return bool(stays and calmest.max() < _ALIKE**2 * wildest.mean())
