"""A frame without the camera's own marks, for the steps that look at it. What is saved stays as it came."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opt_scope.camera import bands, row_sums
from opt_scope.camera.field_stop import find_unlit
from opt_scope.camera.mask import Mask
from opt_scope.camera.mosaic import MOSAIC_REACH_PX, find_mosaic
from opt_scope.camera.stamp import Stamp, find_stamps, widened
from opt_scope.processing.corrections.empty_field import estimate_flat
from opt_scope.processing.corrections.sample import CELLS
from opt_scope.robust import cells
from opt_scope.storage.input_options import Mode
from opt_scope.storage.readout import Readout

_SURE, _FAINTEST = 3.0, 0.005  # times the noise, and of the range of the rows' sums


@dataclass(frozen=True, eq=False)
class Cleaning:
    readout: Readout
    unlit: Mask | None

    @classmethod
    def of(cls, dark: np.ndarray, lit: np.ndarray, mode: Mode) -> "Cleaning":
        """A mosaic and a field stop show only in the light."""
        readout = Readout(mosaic=find_mosaic(lit[None]), stamps=tuple(map(Stamp, stamps_in(dark))))
        unlit = find_unlit(readout(lit)[None]) if mode == "brightfield" else None
        return cls(readout, unlit)

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        frame = self.readout(frame)
        return self.unlit.filled(frame) if self.unlit else frame

    def flat_of(self, frame: np.ndarray, dark: np.ndarray) -> np.ndarray | None:
        """Behind a field stop, the filled frame has no smooth vignetting. So a flat is estimated, and filled alike."""
        if not self.unlit:
            return None
        light = cells(self(frame) - dark, CELLS, CELLS)
        brightest = max(float(light.max()), 1e-30)
        surface = estimate_flat(light[None] / brightest, self.unlit.unmeasured)
        return None if surface is None else dark + brightest * self.unlit.filled(surface)


def stamps_in(dark: np.ndarray) -> tuple[Mask, ...]:
    """Nothing else shows in the dark. The margin is for digits that are still to come, and for a mosaic's reach."""
    stamps = []
    for rows, columns in find_stamps(np.array([dark, dark])):
        reach = MOSAIC_REACH_PX + rows.stop - rows.start
        stamps.append(Mask.of_box(widened((rows, columns), MOSAIC_REACH_PX, reach), dark.shape))
    return tuple(stamps)


def without_bands(attenuation: np.ndarray) -> np.ndarray:
    """One brightfield view, less the bands of a pulsed lamp if the bath at its sides shows any."""
    ends = -bands.means_at_ends(attenuation)
    if len(ends) < bands.FEWEST_LINES:
        return attenuation
    bath = bands.parabola_through(ends)
    both = np.array([ends, bath])
    if not (bands.are_banded(both) and bands.are_stripes(both)):
        return attenuation
    return attenuation + np.log(bands.gains_from_bath(ends, bath), dtype=np.float32)[:, None]


def differ_by_bands(views: Sequence[np.ndarray]) -> bool:
    """Whether three line integrals of nearly one angle differ in their rows' sums, which turning does not change."""
    bend = views[0] + views[2] - 2 * views[1]
    halves = row_sums.sums_of(bend - bend.mean(), np.float32(0))
    noise = np.std(np.diff(halves)) / 2
    return bool(np.std(halves.mean(axis=1)) > max(_SURE * noise, _FAINTEST * np.ptp(views[1].mean(axis=1))))


def with_rows_like(view: np.ndarray, model: np.ndarray, mode: Mode) -> np.ndarray:
    """Line integrals whose rows have the model's sums, and so its bands. The brightness of the whole stays."""
    if mode == "brightfield":
        change = model.mean(axis=1, keepdims=True) - view.mean(axis=1, keepdims=True)
        return view + change - change.mean()
    view, model = (one - np.percentile(one, 25, axis=1, keepdims=True) for one in (view, model))  # the bath's glow
    own, wanted = (np.abs(one).mean(axis=1, keepdims=True) for one in (view, model))
    gains = (wanted + 1e-30) / (own + 1e-30)
    return view * gains * own.sum() / (wanted.sum() + 1e-30)
