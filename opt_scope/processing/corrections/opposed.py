"""Where a mask hides a part of the specimen, the view from the other side shows the same rays."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.compiled import parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.corrections.rings import mirrored
from opt_scope.processing.detail import detail_of
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import AxisDoubt, Record
from opt_scope.robust import cells, contrast, noise
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.verdict import RUINED

_RIM_PX = 2  # in the binned views
_EDGE = 0.05  # of the views' contrast, as for the frame's sides
_HARMFUL = 0.1  # of the detail: half the error that a good volume may have
_SOME_VIEWS = 16


@dataclass(eq=False)
class Masked(Record):
    masked_percent: float  # of the frame
    masked_error: float | None = None  # the estimated share of the detail that no view shows


def fill_from_opposed(views: Projections, context: Context) -> Projections:
    """Elsewhere, and in a scan with no opposed views, the masked pixels keep what was filled in from around them."""
    if not views.channel.masks:
        return views
    unmeasured, some = views.channel.unmeasured(), views.coarse.stack[:: len(views.numbers) // _SOME_VIEWS + 1]
    record, hidden = Masked(round(100 * float(unmeasured.mean()), 2)), cells(unmeasured, *some.shape[1:]) > 0
    if not np.any(some[:, _rim(hidden)] > max(_EDGE * contrast(some), 6 * noise(some))):
        return views.with_records(record)
    lost = hidden
    if not views.record(AxisDoubt) and _opposed(views.geometry.angle_deg)[1].any():
        twin_is_measured = mirrored(unmeasured, ALL_ROWS, views.geometry) < 0.01
        views = replace(views, filling=partial(OpposedFrames, unmeasured & twin_is_measured, views.all_poses()))
        binned = Binned(views.corrected).downsample(views.coarse.factor).frames
        views = replace(views, coarse=views.coarse.with_data(parallel_map(binned.read, range(len(binned)))))
        lost = cells(unmeasured & ~twin_is_measured, *some.shape[1:]) > 0
    record.masked_error = round(_lost_detail(some, lost, hidden), 3)
    if record.masked_error > _HARMFUL:
        statement = "A mask hides a part of the specimen that no other view shows, so the volume is wrong there."
        remedy = Action("Mask less, switch off the camera's stamp, or move the specimen clear of it.")
        is_ruined = record.masked_error > RUINED
        record.tell(Code.SPECIMEN_MASKED, statement, remedy, severity="rescan" if is_ruined else None)
    return views.with_records(record)


class OpposedFrames(Frames):
    """Line integrals, of which those in `wanted` come from the two views beside the opposed direction."""

    def __init__(self, wanted: np.ndarray, poses: Geometry, frames: Frames, numbers: np.ndarray) -> None:
        """`poses` are those of all the input's views, of which `frames` holds these `numbers`."""
        self._wanted, self._poses, self._frames, self.shape = wanted, poses, frames, frames.shape
        self._partners, self._weights = _opposed(poses.angle_deg[numbers])

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        band, wanted = self._frames.read(view, rows), self._wanted[rows]
        if not (wanted.any() and self._weights[view].any()):
            return band
        sources = zip(self._partners[view].tolist(), self._weights[view].tolist(), strict=True)
        twin = sum(weight * mirrored(self._frames.read(one), rows, self._poses) for one, weight in sources if weight)
        return np.where(wanted, twin, band).astype(np.float32)


def _opposed(angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(view, 2): the views on either side of the opposed direction, and their weights. Both are 0 across a gap."""
    coverage = AngularCoverage(angles_deg)
    partners, apart_deg = coverage.beside_opposite()
    apart_deg = apart_deg + 1e-9
    weights = np.round(apart_deg[:, ::-1] / apart_deg.sum(axis=1, keepdims=True), 2)
    return partners, weights * (coverage.opposites() >= 0)[:, None]


def _rim(mask: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(mask, iterations=_RIM_PX) & ~mask


def _lost_detail(views: np.ndarray, lost: np.ndarray, hidden: np.ndarray) -> float:
    """The lost part is taken to be as rich as what lies beside it, for as far as it is from there, and then empty."""
    energy = np.mean(detail_of(views) ** 2, axis=0)
    if not (rim := _rim(lost) & ~hidden).any():
        return 0.0
    distances, nearest = ndimage.distance_transform_edt(~rim, return_indices=True)
    guess = np.sum((energy[tuple(nearest)] * np.exp(-distances / (4 * _RIM_PX)))[lost])
    return float(np.sqrt(guess / (guess + energy[~lost].sum() + 1e-30)))
