"""The general test of a channel, at the one or two scales that it can afford."""

import math
from dataclasses import dataclass

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.overhang import overhang, volume_width
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality.prediction import FEW_VIEWS, Fit, halves, predict
from opt_scope.processing.reconstruction.directions import is_offset_scan
from opt_scope.processing.record import Record

FEWEST_VIEWS, FEWEST_COLUMNS = 8, 16

_MOST_VOXELS = 1.2e6  # of the whole specimen
_MOST_ROWS = 128
_FINE_ROWS = 16
_FINE_VIEWS = 48  # that are predicted at the finer scale, or to compare poses
_COLUMNS_PER_DIRECTION = 4  # wider frames are binned, since so few views cannot predict their finest detail
_OVERHANGING = 1.4  # how much wider than the frame the volume is, if the specimen is


@dataclass(eq=False)
class Examination(Record):
    """`fits[0]` is of every view and the whole specimen. A large frame has a second: a few rows at a finer scale."""

    coarse: Binned  # it holds for these views and poses only
    geometry: Geometry
    fits: tuple[Fit, ...]

    def optics(self) -> float:
        """The mark of a real lens and of shadows, as a share of the detail's energy."""
        return max(fit.optics / (fit.energy.mean() or 1) for fit in self.fits)

    def score(self) -> float:
        return float(np.mean([fit.score() for fit in self.fits]))


def can_examine(views: Projections) -> bool:
    count, _, width = views.coarse.frames.shape
    return count >= FEWEST_VIEWS and width >= FEWEST_COLUMNS


def examine(views: Projections, geometry: Geometry | None = None) -> Examination:
    """With the channel's own poses or with others. What an earlier step has recorded is not done again."""
    geometry, known = geometry or views.geometry, views.record(Examination)
    if known and known.coarse is views.coarse and known.geometry is geometry:
        return known
    whole, fine = _scales(views.coarse, geometry)
    one, other = parts = _halves(views, geometry)
    fits = [_fit(views, whole, geometry, _splits(parts, geometry.angle_deg), _MOST_ROWS)]
    if fine.factor < whole.factor:
        fits.append(_fit(views, fine, geometry, [(one, _some(other, geometry))], _FINE_ROWS))
    return Examination(views.coarse, geometry, tuple(fits))


def quick_score(views: Projections, geometry: Geometry, columns: int) -> float:
    """The residual of some views at about so many `columns`, to choose among poses that differ by much."""
    binned = _scales(views.coarse, geometry)[0]
    binned = binned.downsample(min(binned.frames.shape[2] // columns, binned.frames.shape[1]))
    one, other = _halves(views, geometry)
    return _fit(views, binned, geometry, [(one, _some(other, geometry))], 64).score()


def retest(views: Projections, suspects: np.ndarray) -> Fit:
    """Some views as all the others predict them, in broad detail, which needs no close neighbours."""
    binned = _scales(views.coarse, views.geometry)[0]
    binned = binned.downsample(min(2, binned.frames.shape[1], binned.frames.shape[2] // 24))
    others = np.setdiff1d(np.arange(len(views.geometry)), suspects)
    return _fit(views, binned, views.geometry, [(others, suspects)], _MOST_ROWS)


def _halves(views: Projections, geometry: Geometry) -> list[np.ndarray]:
    """With an offset axis, each must be a whole turn."""
    if not is_offset_scan(geometry, views.measured_width, views.volume_width):
        return halves(geometry.angle_deg)
    return [np.sort(np.argsort(geometry.angle_deg % 360)[first::2]) for first in (0, 1)]


def _splits(parts: list[np.ndarray], angles_deg: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each view is predicted once: from half of the others, or from three quarters if they are few."""
    if len(angles_deg) < FEW_VIEWS:
        parts = [part[np.argsort(angles_deg[part] % 180)][first::2] for part in parts for first in (0, 1)]
    return [(np.setdiff1d(np.arange(len(angles_deg)), part), part) for part in parts]


def _scales(coarse: Binned, geometry: Geometry) -> tuple[Binned, Binned]:
    """For the whole specimen, and the finest that is worth a test."""
    count, rows, columns = coarse.frames.shape
    directions = min(len(np.unique(geometry.angle_deg.round(1) % 180)), count / 2)
    most = max(min(columns // 32, rows), 1)
    finest = min(math.ceil(columns / (_COLUMNS_PER_DIRECTION * directions)), most)
    affordable = math.ceil(max((rows * columns**2 / _MOST_VOXELS) ** (1 / 3), rows / _MOST_ROWS))
    return coarse.downsample(min(max(affordable, finest), most)), coarse.downsample(finest)


def _some(tested: np.ndarray, geometry: Geometry) -> np.ndarray:
    """An even sample, which has both ends of the arc: there a half turn shows a wrong axis."""
    ordered = tested[np.argsort(geometry.angle_deg[tested])]
    return np.unique(ordered[np.linspace(0, len(tested) - 1, _FINE_VIEWS).round().astype(int)])


def _fit(
    views: Projections, binned: Binned, geometry: Geometry, splits: list[tuple[np.ndarray, np.ndarray]], rows: int
) -> Fit:
    binned = binned.with_data(binned.stack)
    poses, (_, _, columns) = binned.poses(geometry), binned.frames.shape
    beyond = np.abs(poses.dv_px) + np.abs(np.tan(np.radians(poses.roll_deg))) * columns / 2
    width = round(columns * _OVERHANGING) if overhang(binned.stack).any() else columns
    if is_offset_scan(geometry, views.measured_width, views.volume_width):
        width = max(width, volume_width(binned.stack, float(poses.du_px.mean())))
    kept = richest_rows(binned.stack, rows, round(float(np.quantile(beyond, 0.95))))
    return predict(binned, geometry, splits, kept, width, signed=views.mode == "linear")
