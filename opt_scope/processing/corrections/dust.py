"""Dust and broad ring artefacts: what stays in place on one side of the axis, all through the turn."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Action
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import centred
from opt_scope.processing.closure import comes_full_circle
from opt_scope.processing.corrections.registration import sample
from opt_scope.processing.corrections.rings import mirrored
from opt_scope.processing.presence import presence
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.directions import is_offset_scan
from opt_scope.processing.record import AxisDoubt, Record
from opt_scope.robust import contrast, spread

_SECTORS = 8
_WIDEST_PX = 15  # of a speck, in the binned views
_FAINTEST = 0.01  # of the specimen's contrast
_SURE = 3.0  # times the scatter among the sectors of the turn
_NOTABLE = 0.1
_LOPSIDED = 0.15


@dataclass(eq=False)
class Dust(Record):
    dust_percent: float  # of the frame


def remove_dust(views: Projections, context: Context) -> Projections:
    stack = views.coarse.stack
    if not context.settings.corrections.dust or len(stack) < 6 * _SECTORS or stack.shape[2] < 3 * _WIDEST_PX:
        return views
    if views.record(AxisDoubt):
        return views  # about a wrong axis, the specimen's own middle looks like dust
    dust, on_axis = _dust(views)
    if not dust.any() or presence(stack) != "moving":
        return views
    record, converted = Dust(round(100 * float(np.mean(dust != 0)), 2)), views.converted
    if np.abs(dust).max() > _NOTABLE * contrast(stack[:: len(stack) // 8]):
        row, column = np.multiply(np.unravel_index(np.abs(dust).argmax(), dust.shape), views.coarse.factor)
        statement = f"Something stands still near row {row}, column {column}, as dust does, and was removed."
        record.tell(
            Code.DUST, statement, Action("If it is dust, clean the cuvette and the lens, and renew the references.")
        )
        if on_axis > 0.3 * np.abs(dust).max():
            statement = "Something stands still on the axis too. It may be dust, which shows as a false spot there."
            record.tell(Code.DUST_ON_AXIS, statement)
    conversion, whole = converted.conversion, _enlarged(dust, views)
    if views.mode == "brightfield":
        conversion, shares = replace(conversion, scale=conversion.scale * np.exp(whole)), np.ones(len(stack))
    else:
        shares = converted.baths / converted.gains
        conversion, shares = (
            replace(conversion, glow=conversion.glow + whole / np.float32(shares.mean())),
            shares / shares.mean(),
        )
    coarse = views.coarse.with_data(stack - shares.astype(np.float32)[:, None, None] * dust)
    return views.with_records(record, converted=replace(converted, conversion=conversion), coarse=coarse)


def _dust(views: Projections) -> tuple[np.ndarray, float]:
    """(row, column) in the binned views, and the height of what stands as still on the axis, where it may be either."""
    stack, poses = views.coarse.stack, views.coarse.poses(views.geometry)
    sectors = np.array(
        [stack[some].mean(axis=0) for some in np.array_split(np.argsort(poses.angle_deg % 360), _SECTORS)]
    )
    bumps = np.sort(sectors - _along_rows(sectors), axis=0)
    bump, scatter = bumps[2:-2].mean(axis=0), (bumps[-2] - bumps[1]) / 2
    least = max(_FAINTEST * contrast(sectors), 5 * spread(np.diff(bump)))
    # The wall of a tube, and anything on the axis, stands on both sides.
    twin = mirrored(ndimage.maximum_filter(np.abs(bump), (1, 5)), slice(None), poses)
    twin = np.nan_to_num(twin, nan=np.inf if is_offset_scan(poses, stack.shape[2]) else 0)
    mean = stack.mean(axis=0)
    still = (np.abs(bump) > least) & (np.abs(bump) > _SURE * scatter)
    near_axis = np.abs(centred(bump.shape[1]) - poses.du_px.mean()) < _WIDEST_PX / 2
    found = still & (twin < 0.4 * np.abs(bump))
    found &= np.min(bumps * np.sign(bump), axis=0) > 0.4 * np.abs(bump)
    excess = mean - mirrored(mean, slice(None), poses)
    # A whole turn's mean view is its own mirror image, unless the light comes from one side or the arc is misstated.
    evenly_lit = np.median(np.abs(np.nan_to_num(excess[mean >= np.quantile(mean, 0.7)]))) < _LOPSIDED * np.quantile(
        mean, 0.85
    )
    sums = sectors.sum(axis=(1, 2))
    evenly_lit &= sums.std() < _LOPSIDED * abs(sums.mean())  # nor under shadows
    ends = stack[np.argsort(poses.angle_deg % 360)[[0, 1, -2, -1]]]
    likely = (np.abs(bump) > least) & (np.abs(bump) > 1.5 * scatter) & (twin < 0.5 * np.abs(bump))
    ends *= ~ndimage.binary_dilation(likely, np.ones((3, 3)), 3)  # dust that settled meanwhile sets them apart
    if evenly_lit and AngularCoverage(poses.angle_deg).is_full_turn and comes_full_circle(ends):
        excess -= _along_rows(np.nan_to_num(excess))
        found |= likely & (excess * bump > 0.7 * bump**2)
    else:
        # Within half a turn, every part of the specimen crosses the axis. So what lies on it may be a part.
        excess, (parts, _) = np.full_like(mean, np.nan), ndimage.label(ndimage.maximum_filter(found, 13))
        found &= ~np.isin(parts, parts[:, np.abs(centred(mean.shape[1]) - poses.du_px.mean()) < 1])
        found &= ~_mirrors_at_ends(stack, poses, bump)
    region = ndimage.binary_dilation(found, np.ones((3, 3)), 3)
    clear, columns = mean.copy(), np.arange(mean.shape[1])
    for row in np.flatnonzero(region.any(axis=1) & ~region.all(axis=1)):
        clear[row] = np.interp(columns, columns[~region[row]], mean[row, ~region[row]])
    trusted = np.isfinite(excess) & ~(mirrored(region.astype(np.float32), slice(None), poses) > 0.2)
    on_axis = float(np.abs(bump)[still & near_axis & (twin >= 0.4 * np.abs(bump))].max(initial=0))
    # Beside the specimen's outline, the estimate is mostly the outline's own curve.
    most = 2 * ndimage.maximum_filter(np.abs(bump) * found, 9)
    return np.clip(region * np.where(trusted, excess, mean - clear), -most, most).astype(np.float32), on_axis


def _mirrors_at_ends(stack: np.ndarray, poses: Geometry, bump: np.ndarray) -> np.ndarray:
    """Where a bump is the specimen's, since the two views that are half a turn apart show it on opposite sides."""
    coverage = AngularCoverage(poses.angle_deg)
    if coverage.is_full_turn or not coverage.has_all_directions:
        return np.zeros(bump.shape, bool)
    first = coverage.in_order()[0]
    opposed = np.argmin(np.abs((poses.angle_deg - poses.angle_deg[first]) % 360 - 180))
    both = ndimage.uniform_filter((stack[first] + stack[opposed]) / 2, 3)
    return (both - mirrored(both, slice(None), poses)) * bump < bump**2 / 3


def _along_rows(images: np.ndarray) -> np.ndarray:
    """The median about each pixel, which holds no speck."""
    padded = np.pad(images, [(0, 0)] * (images.ndim - 1) + [(_WIDEST_PX, _WIDEST_PX)], "reflect", reflect_type="odd")
    return ndimage.median_filter(padded.ravel(), 2 * _WIDEST_PX + 1).reshape(padded.shape)[..., _WIDEST_PX:-_WIDEST_PX]


def _enlarged(image: np.ndarray, views: Projections) -> np.ndarray:
    _, height, width = views.converted.shape
    return sample(image, views.coarse, centred(height), centred(width))
