"""A frame without the camera's own marks, for the steps that look at it. What is saved stays as it came."""

from dataclasses import dataclass

import numpy as np

from opt_scope.camera import bands
from opt_scope.camera.field_stop import find_unlit
from opt_scope.camera.mask import Mask
from opt_scope.camera.mosaic import MOSAIC_REACH_PX, find_mosaic
from opt_scope.camera.stamp import Stamp, find_stamps, widened
from opt_scope.storage.input_options import Mode
from opt_scope.storage.readout import Readout


@dataclass(frozen=True, eq=False)
class Cleaning:
    readout: Readout
    unlit: Mask | None

    @classmethod
    def of(cls, dark: np.ndarray, lit: np.ndarray, mode: Mode) -> "Cleaning":
        """A mosaic and a field stop show only in the light."""
        readout = Readout(mosaic=find_mosaic(lit[None]), stamps=tuple(map(Stamp, stamps_in(dark))))
        unlit = find_unlit(readout(lit)[None]) if mode == "brightfield" else None
        return cls(readout, None if unlit is None else Mask(unlit))

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        frame = self.readout(frame)
        return self.unlit.filled(frame) if self.unlit else frame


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
