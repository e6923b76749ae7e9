"""How the volume of one height of a tall specimen lies to that of the height before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import centred
from opt_scope.processing.projections import Projections
from opt_scope.processing.reconstruction.projector import Projector

_COLUMNS = 96  # of the volumes in which the overlap is searched for
_FEWEST_ROWS = 4
_BOX = (40, 192)  # the slices and the width in which it is then refined
_LEAST_MATCH = 0.5
_TRUSTED_LIFT = 0.15  # of the frame's height


@dataclass(frozen=True)
class Overlap:
    """The next volume's voxel (z, y, x) lies at that plus `shift_px` in this one, once it is turned."""

    shift_px: tuple[float, float, float]
    turn_deg: float = 0.0  # to be added to the next one's angles
    brightness: float = 1.0  # of the next one, over this one's
    match: float = 0.0  # the correlation of their detail

    def applied_to(self, geometry: Geometry, fraction_px: float) -> Geometry:
        """The next one's poses, for slices that lie `fraction_px` higher than its own."""
        turned = replace(geometry, angle_deg=geometry.angle_deg + self.turn_deg)
        return turned.moved(-self.shift_px[2], -self.shift_px[1], -fraction_px)


def find_overlap(upper: Projections, lower: Projections, lifted_px: float | None) -> Overlap | None:
    """`lifted_px` is how far the lift says that they lie apart, in either direction."""
    found = [_refined(upper, lower, *start) for start in _searched(upper, lower, lifted_px)]
    found = [one for one in found if one.match > _LEAST_MATCH / 2]  # a match by chance fades at full resolution
    return max(found, key=lambda one: one.match, default=None)


def _searched(
    upper: Projections, lower: Projections, lifted_px: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Likely shifts, to about a binned voxel, each with the (y, x) about which that overlap has most detail.

    There are several if the specimen repeats along its length, as somites do.
    """
    _, rows, columns = upper.coarse.frames.shape
    factor = max(min(round(columns / _COLUMNS), rows // 48), 1)
    width_px, volumes = max(upper.volume_width, lower.volume_width), []
    for views in (upper, lower):
        binned = views.coarse.downsample(factor)
        projector = Projector(binned.poses(views.geometry), binned.frames.shape[1:], width_px // binned.factor)
        volumes.append(_detail(projector.filtered_back(binned.frames), 0))
    # What runs the whole length, as a tube does, matches at any shift.
    one, other = np.array(volumes) - np.median(np.concatenate(volumes), axis=0)
    depth, _, width = one.shape
    shape = (fft.next_fast_len(2 * depth), width, width)
    products = fft.irfftn(
        fft.rfftn(one, shape, workers=-1) * fft.rfftn(other, shape, workers=-1).conj(), shape, workers=-1
    )
    downs, sideways = np.arange(1 - depth, depth), np.arange(-(width // 12), width // 12 + 1)
    own, others = (
        np.convolve(np.square(volume, dtype=float).sum(axis=(1, 2)), np.ones(depth)) for volume in (one, other)
    )
    sizes = np.sqrt(own * others[::-1])
    matches = products[np.ix_(downs, sideways, sideways)] / (sizes + 1e-3 * sizes.max() + 1e-300)[:, None, None]
    plausible = depth - np.abs(downs) >= min(_FEWEST_ROWS, depth)
    if lifted_px is not None:
        plausible &= np.abs(np.abs(downs) - abs(lifted_px) / binned.factor) <= _TRUSTED_LIFT * depth
    matches[~plausible] = 0
    best = matches.max(axis=(1, 2))
    peaks = np.flatnonzero((best == ndimage.maximum_filter1d(best, 3)) & (best > max(_LEAST_MATCH, 0.8 * best.max())))
    for z in peaks[np.argsort(-best[peaks])][:3]:
        y, x = np.unravel_index(matches[z].argmax(), matches[z].shape)
        energy = np.square(volumes[0][max(downs[z], 0) : depth + min(downs[z], 0)]).sum(axis=0)
        busy = ndimage.uniform_filter(energy, max(_BOX[1] // 2 // binned.factor, 1), mode="constant")
        centre = centred(width)[list(np.unravel_index(busy.argmax(), busy.shape))] * (width_px > _BOX[1])
        yield np.array([downs[z], sideways[y], sideways[x]], float) * binned.factor, centre * binned.factor


def _refined(upper: Projections, lower: Projections, shift_px: np.ndarray, centre_px: np.ndarray) -> Overlap:
    """By Newton's method, in a box at full resolution."""
    height, width = upper.converted.shape[1], min(max(upper.volume_width, lower.volume_width), _BOX[1])
    down = int(shift_px[0])
    shared = height - abs(down)
    count = min(shared - 2 * (shared // 6), _BOX[0])
    top = max(down, 0) + (shared - count) // 2

    def box(views: Projections, geometry: Geometry, start: int) -> np.ndarray:
        frames = views.frames
        poses = geometry.moved(centre_px[1], centre_px[0], 0)
        return Projector(poses, frames.shape[1:], width, views.measured_width).filtered_back(
            frames, start, start + count
        )

    fixed = box(upper, upper.geometry, top)
    rows, columns = np.ix_(centred(width), centred(width))
    inside = np.broadcast_to(np.hypot(rows, columns) < width / 2 - 8, fixed.shape)
    wanted, found = _detail(fixed, 1)[inside], Overlap((shift_px[0], shift_px[1], shift_px[2]))
    for _ in range(8):
        moved = box(lower, found.applied_to(lower.geometry, found.shift_px[0] - down), top - down)
        detail = _detail(moved, 1)
        along, by_y, by_x = (ndimage.correlate1d(detail, [-0.5, 0, 0.5], axis, mode="nearest") for axis in range(3))
        by_turn = ((rows + centre_px[0]) * by_x - (columns + centre_px[1]) * by_y) / (width / 4)
        terms = np.array([one[inside] for one in (detail, -along, -by_y, -by_x, by_turn)], float)
        normal = terms @ terms.T
        gain, *steps = np.linalg.solve(
            normal + 1e-4 * np.trace(normal) * np.diag([0, 1, 1, 1, 1]) + 1e-30 * np.eye(5), terms @ wanted
        )
        z, y, x, turn = np.clip(np.array(steps) / max(gain, 1e-3), -1.5, 1.5).tolist()
        smooth = [ndimage.gaussian_filter(one, (0, 3, 3))[inside].astype(float) for one in (fixed, moved)]
        found = Overlap(
            (found.shift_px[0] + z, found.shift_px[1] + y, found.shift_px[2] + x),
            found.turn_deg + np.degrees(turn / (width / 4)),
            float(np.linalg.norm(smooth[1]) / (np.linalg.norm(smooth[0]) or 1)) or 1.0,
            float(terms[0] @ wanted / (np.linalg.norm(terms[0]) * np.linalg.norm(wanted) or 1)),
        )
        if max(map(abs, (z, y, x, turn))) < 0.02:
            break
    return found


def _detail(volume: np.ndarray, along: float) -> np.ndarray:
    """Within each slice, since the overlap may be thin."""
    smooth = ndimage.gaussian_filter(volume, (0.6 * along, 1.2, 1.2), mode="nearest")
    return smooth - ndimage.gaussian_filter(smooth, (0, 3, 3), mode="nearest")
