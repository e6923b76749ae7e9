"""The one judge: how well a volume predicts views that it was not made from, at the scales that it can afford."""

import math
from dataclasses import dataclass

import numpy as np

from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.detail import richest_rows
from opt_scope.processing.fit.prediction import FEW_VIEWS, Residuals, Split, predict
from opt_scope.processing.fit.rule import SECTORS, is_gain
from opt_scope.processing.overhang import overhang, volume_width
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.directions import is_offset_scan
from opt_scope.processing.record import Record

FEWEST_VIEWS, FEWEST_COLUMNS = 8, 16

# Budgets: of the whole specimen, and of the few rows and views that are predicted at a finer scale.
_MOST_VOXELS, _MOST_ROWS = 1.2e6, 128
_FINE_COLUMNS, _FINE_ROWS, _FINE_VIEWS = 384, 16, 48
_GLANCE_COLUMNS = 48
_COLUMNS_PER_DIRECTION = 4  # wider frames are binned, since so few views cannot predict their finest detail
# These were set on simulated scans below seed 10000, and on a measured fish.
_MIMICRY = 2.0  # times the part that depends on depth alone
LEAST_GAIN = 0.1  # of the residual beyond noise. Some model explains that much of any fault


@dataclass(eq=False)
class CrossValidation(Record):
    """`scales[0]` is of every view and the whole specimen. A large frame has a second: a few rows in finer detail."""

    coarse: Binned  # it holds for these views and poses only
    geometry: Geometry
    scales: tuple[Residuals, ...]

    def residual(self) -> float:
        """Its energy, as a share of that of the detail."""
        return float(np.mean([one.residual.mean() for one in self.scales]))

    def depth_share(self) -> float:
        return max(one.depth_share for one in self.scales)

    def mimicry(self) -> float:
        """The share of the residual that this scan's optics can pass off as a displacement."""
        return _MIMICRY * self.depth_share()

    def explains_most_of(self, other: "CrossValidation") -> bool:
        """Whether less than half is left of the other's residual, without the noise."""
        own, others = (np.mean(one.scales[0].residual - one.scales[0].noise) for one in (self, other))
        return bool(max(own, 0) < others / 2)

    def is_better_than(self, other: "CrossValidation", margin: float | None = None) -> bool:
        """By the rule, and by default by more than optics or other faults can mimic. Both are of the same views."""
        scales = zip(self.scales, other.scales, strict=False)
        margin = max(self.mimicry(), LEAST_GAIN) if margin is None else margin
        pairs = [(own, others) for own, others in scales if set(own.views) == set(others.views)]
        if any(is_gain(own.by_view(), others.by_view(margin)) for own, others in pairs):
            return False
        return any(is_gain(others.by_view(), own.by_view(margin)) for own, others in pairs)


def can_cross_validate(coarse: Binned) -> bool:
    count, _, width = coarse.frames.shape
    return count >= FEWEST_VIEWS and width >= FEWEST_COLUMNS


def cross_validate(views: Projections, geometry: Geometry | None = None) -> CrossValidation:
    """With the channel's own poses or with others. What an earlier step has recorded is not done again."""
    geometry, known = geometry or views.geometry, views.record(CrossValidation)
    if known and known.coarse is views.coarse and known.geometry is geometry:
        return known
    # Poses that are compared are tested on the same views, unless their angles differ too much for that.
    layout = views.geometry if np.ptp(geometry.angle_deg - views.geometry.angle_deg) < 360 / SECTORS else geometry
    whole, fine = scales(views.coarse, layout)
    one, other = halves = _halves(views.coarse, layout)
    found = [residuals(whole, geometry, _splits(halves, layout), views.mode == "linear")]
    if fine.factor < whole.factor:
        tested = other[AngularCoverage(layout.angle_deg[other]).thinned(_FINE_VIEWS)]
        found.append(residuals(fine, geometry, [(one, tested)], views.mode == "linear", _FINE_ROWS))
    return CrossValidation(views.coarse, geometry, tuple(found))


def best_of(
    coarse: Binned, candidates: list[Geometry], signed: bool = True, margin: float = 1.0, closely: bool = False
) -> int:
    """The number of the first poses, unless others are so many times better, by the rule.

    They must differ by much. A close look, which costs more, also tells poses apart that broad shadows make alike.
    """
    some = AngularCoverage(candidates[0].angle_deg).thinned_in_pairs(2 * _GLANCE_COLUMNS)
    columns = 2 * _GLANCE_COLUMNS if closely else _GLANCE_COLUMNS
    small = coarse.select(some).downsample(coarse.frames.shape[2] // columns).in_memory()
    candidates = [geometry.select(some) for geometry in candidates]
    splits = _splits(_halves(small, candidates[0]), candidates[0])
    found = [residuals(small, geometry, splits, signed).by_view() for geometry in candidates]
    best = int(np.argmin(np.log(np.add(found, 1e-30)).mean(axis=1)))
    return best if is_gain(found[0], margin * found[best]) else 0


def scales(coarse: Binned, geometry: Geometry) -> tuple[Binned, Binned]:
    """For the whole specimen, and the finest that is worth a test."""
    count, rows, columns = coarse.frames.shape
    directions = min(len(np.unique(geometry.angle_deg.round(1) % 180)), count / 2)
    most = max(columns // (2 * FEWEST_COLUMNS), 1)
    finest = math.ceil(columns / min(_COLUMNS_PER_DIRECTION * directions, _FINE_COLUMNS))
    affordable = math.ceil(max((rows * columns**2 / _MOST_VOXELS) ** (1 / 3), rows / _MOST_ROWS))
    return coarse.downsample(min(max(affordable, finest), most)), coarse.downsample(min(finest, most))


def residuals(
    binned: Binned, geometry: Geometry, splits: list[Split], signed: bool, most_rows: int = _MOST_ROWS
) -> Residuals:
    """In the rows with the most detail, and in a volume that is wide enough for the specimen."""
    binned = binned.in_memory()
    poses, (_, _, columns) = binned.poses(geometry), binned.frames.shape
    beyond = np.abs(poses.dv_px) + np.abs(np.tan(np.radians(poses.roll_deg))) * columns / 2
    width = round(columns * math.sqrt(2)) if overhang(binned.stack).any() else columns
    if _is_offset(binned, geometry):
        width = max(width, volume_width(binned.stack, float(poses.du_px.mean())))
    rows = richest_rows(binned.stack, most_rows, round(float(np.quantile(beyond, 0.95))))
    return predict(binned, geometry, splits, rows, width, signed)


def _is_offset(binned: Binned, geometry: Geometry) -> bool:
    poses = binned.poses(geometry)
    return is_offset_scan(poses, binned.frames.shape[2], volume_width(binned.stack, float(poses.du_px.mean())))


def _halves(binned: Binned, geometry: Geometry) -> list[np.ndarray]:
    """With an offset axis, each must be a whole turn."""
    coverage = AngularCoverage(geometry.angle_deg)
    return coverage.interleaved(2) if _is_offset(binned, geometry) else coverage.halves()


def _splits(halves: list[np.ndarray], geometry: Geometry) -> list[Split]:
    """Each view is predicted once: from half of the others, or from three quarters if they are few."""
    parts = halves
    if len(geometry) < FEW_VIEWS:
        parts = [half[one] for half in halves for one in AngularCoverage(geometry.angle_deg[half]).interleaved(2)]
    return [(np.setdiff1d(np.arange(len(geometry)), part), part) for part in parts if len(part)]
