"""Fluorescence, corrected for the light that the specimen absorbs. The brightfield volume is the map of that loss.

Each voxel is divided by its mean transmission over the turn (Chang 1978). What that leaves wrong is found on a coarse
grid, by projecting the label with the loss and without it, and is added.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.optics.absorption import Absorber
from opt_scope.processing.optics.shading import Shading
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.reconstruction.rectify import rectified
from opt_scope.storage.frames import ArrayFrames

_MOST_VOXELS, _MOST_COLUMNS, _MOST_VIEWS = 3.2e6, 512, 512
_FIT_COLUMNS, _FIT_ROWS, _FIT_VIEWS = 48, 24, 64
_PASSES, _RELAXATION = 3, 0.8
_MOST_GAIN, _TRUSTED_GAIN = 50.0, 20.0
_MOST_FACTOR = 4.0
_CLEARLY = 0.9  # of the misfit with no shadows


def correct_shadows(channels: Sequence[Projections]) -> list[Projections]:
    white = next((views for views in channels if views.mode == "brightfield"), None)
    if white is None or all(views.mode != "fluorescence" for views in channels):
        raise missing_channel()
    return [_corrected(views, white) if views.mode == "fluorescence" else views for views in channels]


def missing_channel() -> InputError:
    return InputError(
        "To correct shadows it takes a fluorescence and a brightfield input of the same specimen.",
        Change("mode", purpose="If both are there but are not recognised"),
        Change("shadows", False, "Otherwise"),
    )


@dataclass(frozen=True, eq=False)
class _Small:
    """Both volumes on a coarse grid, and the directions in which the label was seen."""

    label: np.ndarray
    attenuation: np.ndarray
    angles_deg: np.ndarray
    views: Projections

    @classmethod
    def of(
        cls, views: Projections, white: Projections, factor: int, most_views: int, rows: slice | None = None
    ) -> "_Small":
        width_px = max(views.volume_width, white.volume_width)
        label, attenuation = (_volume(one, _binned(one, factor), rows, width_px) for one in (views, white))
        angles_deg = views.geometry.angle_deg
        if len(angles_deg) > most_views:  # an odd number, so that no two look along one line
            angles_deg = np.sort(angles_deg)[np.linspace(0, len(angles_deg), most_views - 1, False).astype(int)]
        return cls(label, attenuation, angles_deg, views)

    def solve(self, factors: tuple[float, float], passes: int) -> tuple[Absorber, np.ndarray, np.ndarray]:
        """With the gain and the offset that turn the plain volume into the corrected one."""
        absorber = Absorber(self.attenuation, factors, self.views.channel.optics.lit_from)
        gain = 1 / np.clip(absorber.mean_transmission(self.angles_deg), 1 / _MOST_GAIN, 1)
        depth, _, width = gain.shape
        projector = Projector(Geometry.about_axis(self.angles_deg), (depth, width))
        blur = np.sinc(fft.rfftfreq(width)).astype(np.float32) ** 2  # of interpolation
        offset, last = np.zeros_like(gain), np.full((depth, 1, 1), np.inf)
        for _ in range(passes):
            clear, shaded = absorber.project(self.label * gain + offset, self.angles_deg)
            clear, shaded = (
                projector.filtered_back(ArrayFrames(fft.irfft(fft.rfft(one) / blur, width))) for one in (clear, shaded)
            )
            change = clear - gain * shaded - offset
            # In a slice with opaque parts the passes would diverge, so they end there.
            size = np.linalg.norm(change, axis=(1, 2), keepdims=True)
            last = np.where(
                (size < last) & (size < np.linalg.norm(self.label * gain, axis=(1, 2), keepdims=True)), size, 0
            )
            offset += np.float32(_RELAXATION) * change * (last > 0)
        return absorber, gain, offset


def _corrected(views: Projections, white: Projections) -> Projections:
    rows, columns = views.coarse.frames.shape[1], max(views.volume_width, white.volume_width) / views.coarse.factor
    factor = math.ceil((rows * columns**2 / _MOST_VOXELS) ** (1 / 3))
    factor = max(min(factor, rows), math.ceil(columns / _MOST_COLUMNS))
    small, factors = _Small.of(views, white, factor, _MOST_VIEWS), _fitted_factors(views, white)
    _, gain, offset = small.solve(factors or (1.0, 1.0), _PASSES)
    binned = _binned(views, factor)
    inside = _notable(small.label * gain) | _notable(small.attenuation)
    greatest = float(gain[inside].max(initial=1))
    offset *= views.unit / binned.factor
    record = Shading(gain, offset, binned.factor, white.channel.name, *(factors or (1.0, 1.0)), greatest)
    statement = (
        f"Shadows were corrected by '{white.channel.name}'. The deepest parts were made {greatest:.1f} times brighter."
    )
    record.tell(Code.SHADOWS_CORRECTED, statement)
    if factors is None:
        statement = (
            "The views do not show how strongly the label's light is absorbed, so it was taken to be as white light "
            "is. A whole turn shows that better than half a turn."
        )
        record.tell(Code.SHADOWS_ASSUMED, statement, severity="warning" if greatest > 1.5 else "note")
    if (doubtful := inside & (gain > _TRUSTED_GAIN)).any():
        ends = [(int(at.min()) * binned.factor, (int(at.max()) + 1) * binned.factor) for at in np.nonzero(doubtful)]
        record.untrusted_percent, record.untrusted_crop = (
            100 * doubtful.sum() / inside.sum(),
            ",".join(f"{a}:{b}" for a, b in ends),
        )
        where = ", ".join(f"{axis} {first} to {last}" for axis, (first, last) in zip("zyx", ends, strict=True))
        statement = (
            f"Less than {1 / _TRUSTED_GAIN:.0%} of the light gets through to {record.untrusted_percent:.2g} % of the "
            f"specimen, within {where}. Do not trust the values there."
        )
        record.tell(Code.SHADOWS_TOO_DEEP, statement, Action("Clear the specimen further."))
    return views.with_records(record)


def _binned(views: Projections, factor: int) -> Binned:
    """The coarse views, binned further. Rows that are too few to fill a bin are repeated."""
    coarse, missing = views.coarse, factor - views.coarse.frames.shape[1]
    if missing > 0:
        margin = math.ceil(missing / 2)
        coarse = coarse.with_data(np.pad(coarse.stack, ((0, 0), (margin, margin), (0, 0)), "edge"))
    return coarse.downsample(factor)


def _notable(volume: np.ndarray) -> np.ndarray:
    smooth = ndimage.uniform_filter(volume, 3)
    return smooth > 0.05 * np.percentile(smooth, 99.9)


def _volume(views: Projections, binned: Binned, rows: slice | None, width_px: int) -> np.ndarray:
    """Per binned voxel, and centred exactly as the full volume is."""
    rows = rows or slice(0, binned.frames.shape[1])
    projector = Projector(binned.poses(views.geometry), binned.frames.shape[1:], width_px // binned.factor)
    return projector.filtered_back(binned.frames, rows.start, rows.stop)


def _fitted_factors(views: Projections, white: Projections) -> tuple[float, float] | None:
    """For excitation and emission: those with which the corrected label best explains its views."""
    factor = max(views.coarse.frames.shape[2] // _FIT_COLUMNS, 1)
    binned = _binned(views, factor)
    rows, angles_deg = richest_rows(binned.stack, _FIT_ROWS), views.geometry.angle_deg
    small = _Small.of(views, white, factor, _FIT_VIEWS, rows)
    tested = np.argsort(angles_deg)[:: math.ceil(len(angles_deg) / _FIT_VIEWS)]
    poses, width = binned.poses(views.geometry), small.label.shape[2]
    in_frame = np.abs(centred(width) + poses.du_px[tested, None, None]) < binned.frames.shape[2] / 2 - 1
    seen = np.array([rectified(binned.stack[view], poses, view, width)[rows] for view in tested])

    def misfit(*factors: float) -> float:
        absorber, gain, offset = small.solve((factors[0], factors[-1]), 3)
        difference = absorber.project(small.label * gain + offset, angles_deg[tested])[1] - seen
        return float(np.linalg.norm(ndimage.gaussian_filter1d(difference * in_frame, 1.5)))

    trials = np.array([0, 0.25, 0.5, 1, 1.5, 2.5, _MOST_FACTOR])
    misfits = [misfit(one) for one in trials]
    best = int(np.argmin(misfits))
    bounds = (trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)])
    found = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.01})
    if found.fun > _CLEARLY * misfits[0]:
        # A whole turn would show any shadow that mattered.
        return (float(found.x),) * 2 if AngularCoverage(angles_deg).is_full_turn else None
    if views.channel.optics.lit_from == "lens":  # both ways are one, so only the sum of the two counts
        return float(found.x), float(found.x)
    options = {"xatol": 0.02, "fatol": np.inf, "initial_simplex": found.x * np.array([[1, 1], [1.2, 0.8], [0.8, 0.9]])}
    both = optimize.minimize(lambda at: misfit(*np.abs(at)), [found.x] * 2, method="Nelder-Mead", options=options).x
    return abs(float(both[0])), abs(float(both[1]))
