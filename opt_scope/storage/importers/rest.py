"""The frames at the start and the end of a video in which the motor stood still."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.findings import Change
from opt_scope.storage.frames import of_all_views
from opt_scope.storage.importers.orientation import shrunk
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.importers.series import Series
from opt_scope.storage.planes import PlaneFrames

_FEWEST_VIEWS = 16
_CELLS, _MOST_VALUES = 48, 2**23  # budgets


def without_rest(series: Series, at_full_speed: bool, remarks: Remarks) -> Series:
    """From the last frame at rest to the next. `at_full_speed` also leaves out those that gather or lose speed."""
    if series.times_s is None or len(series.views) < _FEWEST_VIEWS:
        return series
    small = _signatures(PlaneFrames(series.views))
    step = _usual_step(small)
    first = _start(small, step, at_full_speed)
    end = len(small) - _start(small[::-1], step, at_full_speed)
    if not _FEWEST_VIEWS <= end - first < len(small):
        return series
    remarks.tell(
        Code.TIME_STAMPS,
        f"The motor turns only in frames {first} to {end - 1} of {len(small)}, and the others were left out.",
        Change("angles", purpose="To use every frame"),
    )
    kept = slice(first, end)
    return replace(
        series,
        views=series.views[kept],
        numbers=series.numbers[kept],
        sweeps=series.sweeps[kept],
        times_s=series.times_s[kept],
    )


def _signatures(frames: PlaneFrames) -> np.ndarray:
    """A small picture of each frame as a vector, in which the lamp's brightness does not count."""
    side = min(_CELLS, int((_MOST_VALUES / len(frames)) ** 0.5))
    rows, columns = (min(side, size) for size in frames.shape[1:])
    small = of_all_views(frames, lambda frame: shrunk(frame, rows, columns).ravel()).astype(np.float32, copy=False)
    small -= small.mean(axis=1, keepdims=True)
    return small / (np.linalg.norm(small, axis=1, keepdims=True) + 1e-30)


def _usual_step(small: np.ndarray) -> float:
    """How far a frame is from the next, among those that are far from the first and the last, and so are turning."""
    away = np.minimum(*(np.linalg.norm(small - small[end], axis=1) for end in (0, -1)))[1:]
    return float(np.median(np.linalg.norm(np.diff(small, axis=0), axis=1)[away >= away.max() / 2]))


def _start(small: np.ndarray, step: float, at_full_speed: bool) -> int:
    """The last frame before the specimen moves.

    A turning specimen also changes slowly at some angles, but then again half a turn later. So a rest is a stay that
    is longer than any while it turns.
    """
    moved, stopped = _stay(small, 0, step), len(small) - _stay(small[::-1], 0, step)
    if stopped - moved < _FEWEST_VIEWS:
        return 0
    margin = (stopped - moved) // 8  # in which the speed may change
    stays = [_stay(small, frame, step) for frame in range(moved + margin, stopped - 2 * margin)]
    if moved <= max(stays) + 1:
        return 0
    if at_full_speed:  # the slower it starts, the longer it needs
        return moved + min(2 * _stay(small, moved, step), margin)
    still = max(moved - int(np.median(stays)), 1)
    distances = np.linalg.norm(small[: moved + 1] - small[still // 2 : still].mean(axis=0), axis=1)
    noise = float(np.median(distances[:still]))
    return int(np.flatnonzero(distances <= max(np.hypot(noise, step / 3), distances.min()))[-1])


def _stay(small: np.ndarray, frame: int, step: float) -> int:
    """After how many frames the picture differs from this one by more than noise and one step can explain."""
    later = (other for other in range(frame + 1, len(small)) if np.linalg.norm(small[other] - small[frame]) > 2 * step)
    return next(later, len(small)) - frame
