"""A sample of a few views, from which the corrections are set up."""

from dataclasses import dataclass, replace

import numpy as np

from opt_scope.camera.clipping import clipping_count
from opt_scope.errors import InputError
from opt_scope.processing.conversion import Conversion
from opt_scope.processing.corrections.bad_pixels import lone_pixels
from opt_scope.processing.settings import CorrectionSettings
from opt_scope.robust import cells, contrast, noise, thinned
from opt_scope.storage.channel import Channel

CELLS = 64  # each way

_VIEWS = 15
_GROUPS = 3
_STRAY_SIGMAS = 8.0
_FEW_PHOTONS = 20.0  # beside fewer counts, a reading of zero may be true
_LEAST_BAD = 0.005  # of the views' contrast. Replacing a pixel that errs by less would do more harm than good
_SAFE_READINGS = (2.0**-10, 2.0**20)  # sums of their fourth powers stay well within float32


@dataclass(frozen=True, eq=False)
class Sample:
    counts: np.ndarray  # (view, row, column) in cells, with the dark level still in them
    bad: np.ndarray  # a mask of pixels
    noise_counts: float  # of one pixel
    whole_numbers: bool
    repair: Conversion  # it replaces bad pixels and values, and does nothing else
    may_be_linear: bool = False  # the readings may be ready line integrals

    def in_cells(self, frame: np.ndarray) -> np.ndarray:
        return cells(self.repair.apply(frame)[0], CELLS, CELLS)


def take_sample(channel: Channel, settings: CorrectionSettings) -> Sample:
    _check_sizes(channel)
    count, _, width = channel.frames.shape
    views = np.unique(np.arange(_VIEWS) * count // _VIEWS).tolist()
    repair = Conversion.unchanged(width, "linear" if channel.mode == "linear" else "fluorescence")
    repair = replace(repair, unit=_unit(channel, views[:: len(views) // _GROUPS + 1]))
    means = np.zeros((min(_GROUPS, len(views)), *channel.frames.shape[1:]), np.float32)
    noises, brightest, whole_numbers = [], -np.inf, repair.unit == 1
    for index, view in enumerate(views):
        frame = repair.apply(channel.frames.read(view))[0]
        means[index % _GROUPS] += frame / len(views[index % _GROUPS :: _GROUPS])
        some_rows = frame[:: len(frame) // 32 + 1]
        noises.append(noise(some_rows))
        brightest = max(brightest, float(frame.max()))
        whole_numbers &= bool(np.mean(some_rows % 1 != 0) < 0.05)
    noise_counts = max(float(np.median(noises)), 0.5 * whole_numbers)
    bad = _bad_pixels(channel, means, repair) if settings.bad_pixels else np.zeros(means.shape[1:], bool)
    least_jump = max(_STRAY_SIGMAS * noise_counts, _FEW_PHOTONS * whole_numbers)
    full_scale = (channel.full_scale or np.inf) / repair.unit
    repair = replace(
        repair,
        scale=np.where(bad, np.float32(np.nan), np.float32(1)) if bad.any() else repair.scale,
        full_scale=clipping_count(brightest, full_scale),
        least_stray_jump=least_jump if settings.bad_values else np.inf,
    )
    counts = np.array([cells(repair.apply(channel.frames.read(view))[0], CELLS, CELLS) for view in views])
    return Sample(counts, bad, noise_counts, whole_numbers, repair, not whole_numbers)


def _unit(channel: Channel, views: list[int]) -> float:
    """1 for any camera's counts, and else the power of two that is nearest to the bright parts of these views."""
    sizes = np.abs(np.concatenate([thinned(channel.frames.read(view)) for view in views]), dtype=float)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    bright = float(np.percentile(sizes, 99)) if sizes.size else 1.0
    lowest, highest = _SAFE_READINGS
    return 1.0 if lowest <= bright <= highest else 2.0 ** round(np.log2(bright))


def _bad_pixels(channel: Channel, means: np.ndarray, repair: Conversion) -> np.ndarray:
    least, unmeasured = _LEAST_BAD * contrast(means[0]), channel.unmeasured()
    bad = lone_pixels(list(means), least, unmeasured) if len(means) == _GROUPS else np.zeros(means.shape[1:], bool)
    for reference in (channel.dark, channel.flat, channel.background):
        if reference is not None:
            bad |= lone_pixels([repair.apply(reference)[0]], least, unmeasured)
    return bad | channel.calibration.bad if channel.calibration else bad


def _check_sizes(channel: Channel) -> None:
    _, height, width = channel.frames.shape
    calibration = channel.calibration.dark if channel.calibration else None
    maps = {"dark": channel.dark, "flat": channel.flat, "background": channel.background, "calibration": calibration}
    for name, image in maps.items():
        if image is not None and image.shape != (height, width):
            raise InputError(
                f"The {name} is {image.shape[-1]} × {image.shape[0]} pixels, but the views of '{channel.name}' are "
                f"{width} × {height}. Give one that was taken with the same camera region and binning, or none."
            )
