"""The method `tv`: total variation with non-negativity, a slab at a time, for scans of few views."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.processing.binned import Binned, centred
from opt_scope.processing.detail import detail_of, richest_rows
from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.optics.lens import Blur
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.rays.projector import TrueRayProjector
from opt_scope.processing.rays.rebinning import SPARSE
from opt_scope.processing.reconstruction.directions import fold
from opt_scope.processing.reconstruction.iterative import Solver
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import Fill, on_grid
from opt_scope.storage.frames import Frames, SelectedFrames

_OVERLAP = 4  # slices on each side of a slab, beyond which its ends have no effect
_SAMPLE_ROWS = 16
_WEIGHTS = 0.1 / 2.5 ** np.arange(8)  # as shares of the brightest parts
_TRIAL_ITERATIONS = 15
_LEFT_OUT = 5  # one in so many directions
_USUAL_WEIGHT = 0.005


@dataclass(eq=False)
class Smoothing(Record):
    section = "tv"

    weight: float  # as a share of the brightest parts
    brightest: float  # in the unit of line integrals per binned voxel
    non_negative: bool


def choose_weight(views: Projections, context: Context) -> Projections:
    """The step that finds the weight with which left-out views are predicted best, in the rows with the most detail."""
    settings = context.settings
    if settings.method != "tv":
        return views
    binned, stack = Binned(views.frames).downsample(settings.output.bin), views.coarse.stack
    poses, frame_shape = binned.poses(views.geometry), binned.frames.shape[1:]
    height, width = frame_shape[0], max(frame_shape[1], views.volume_width // binned.factor)
    richest = richest_rows(stack, math.ceil(_SAMPLE_ROWS * binned.factor / views.coarse.factor))
    top = max(min(richest.start * views.coarse.factor // binned.factor, height - _SAMPLE_ROWS), 0)
    rows = (top, min(top + _SAMPLE_ROWS, height))
    plain = Projector(poses, frame_shape, width).filtered_back(binned.frames, *rows, "hann")
    brightest = float(np.percentile(np.abs(plain), 99.9))
    positive = views.mode != "linear" or -stack[stack < 0].sum() < 0.2 * stack[stack > 0].sum()
    record = Smoothing(_USUAL_WEIGHT if settings.tv_weight is None else settings.tv_weight, brightest, bool(positive))
    directions = fold(poses.angle_deg, width / 2)
    if settings.tv_weight is not None or len(directions) < _LEFT_OUT:
        return views.with_records(record)

    left_out = np.concatenate([one.views for one in directions[_LEFT_OUT // 2 :: _LEFT_OUT]])

    def problem(some: np.ndarray) -> tuple[Projector, np.ndarray, np.ndarray | None]:
        rebinned = Projector(poses.select(some), frame_shape, width), SelectedFrames(binned.frames, some)
        return _problem(*(_along_true_rays(views, settings, some, width) or rebinned), *rows)

    training, known, seen = problem(np.setdiff1d(np.arange(len(poses)), left_out))
    tested, truth, compared = problem(left_out)
    solver, misfits = Solver(rows[1] - rows[0], width, record.non_negative, keep_sums=True), []
    for weight in _WEIGHTS:
        solver.restart()
        predicted = tested.project(solver.iterate(training, known, weight * brightest, _TRIAL_ITERATIONS, seen))
        difference = ((predicted - truth) * (1 if compared is None else compared))[:, tested.margin :][:, : len(plain)]
        misfits.append(float(np.linalg.norm(detail_of(difference))))
        if misfits[-1] > 1.01 * min(misfits):
            break
    return views.with_records(replace(record, weight=float(_WEIGHTS[np.argmin(misfits)])))


def total_variation(views: Projections, grid: VolumeGrid, settings: Settings) -> Fill:
    """Views that were completed beyond the frame need a volume as wide as they are, of which the middle is kept."""
    smoothing = views.record(Smoothing)
    assert smoothing
    kept, frames, scale = on_grid(views, grid, settings)
    height, extra = frames.shape[1], max(-(-(frames.shape[2] - kept.width) // 2), 0)
    projector = Projector(kept.geometry, frames.shape[1:], kept.width + 2 * extra) if extra else kept
    every = np.arange(len(views.geometry))
    projector, frames = _along_true_rays(views, settings, every, kept.width) or (projector, frames)
    overlap = _OVERLAP + 2 * projector.margin
    most = max(int(settings.memory_gb * 2**30 * 0.7 / (20 * projector.width**2)) - 2 * overlap, 8)
    middle, outside = slice(extra, extra + kept.width), np.hypot(*np.ix_(*[centred(kept.width)] * 2)) > kept.width / 2

    def fill(z: int, out: np.ndarray) -> None:
        for part in np.array_split(out, math.ceil(len(out) / most)):
            start, stop = (
                max(z - overlap, -2 * projector.margin),
                min(z + len(part) + overlap, height + 2 * projector.margin),
            )
            _, measured, seen = _problem(projector, frames, start, stop)
            solver = Solver(stop - start, projector.width, smoothing.non_negative, keep_sums=True)
            volume = solver.iterate(
                projector, measured, smoothing.weight * smoothing.brightest, settings.tv_iterations, seen
            )
            np.multiply(volume[z - start : z - start + len(part), middle, middle], scale, out=part)
            if extra:
                part[:, outside] = 0
            z += len(part)

    return fill


def _along_true_rays(
    views: Projections, settings: Settings, some: np.ndarray, width: int
) -> tuple[Projector, Frames] | None:
    """For some of the views, if they are too few to be rebinned, and nothing else needs them parallel."""
    rebinning, factor = views.rebinning, settings.output.bin
    if not rebinning or rebinning.sparseness(factor) < SPARSE or views.completions or views.record(Blur):
        return None
    if views.geometry.tip_deg.any():
        return None
    seen, rebinning = Binned(SelectedFrames(views.corrected, some)).downsample(factor), rebinning.select(some)
    projector = TrueRayProjector(seen, rebinning, seen.poses(views.geometry.select(some)), width)
    return projector, rebinning.unmixed(seen).frames


def _problem(
    projector: Projector, frames: Frames, start: int, stop: int
) -> tuple[Projector, np.ndarray, np.ndarray | None]:
    """With the rectified views, and where they count: where the camera saw, and where rays stay within the slices."""
    poses, across, (height, width) = projector.geometry, centred(projector.columns), frames.shape[1:]
    measured = projector.rectified(frames, start, stop)
    if isinstance(projector, TrueRayProjector):
        projector.start = start
    reach = max(width / 2 - 1, 1)
    seen = np.array([
        (np.abs(np.outer(1 - 2 * one.opposed, across) + poses.du_px[one.views, None]) < reach).any(axis=0)
        for one in projector.directions
    ], np.float32)[:, None]  # fmt: skip
    if projector.margin:
        rows, margins = np.arange(start - projector.margin, stop + projector.margin), np.c_[projector.rays.margins]
        within = (rows >= np.maximum(start + margins, 0)) & (rows < np.minimum(stop - margins, height))
        seen = seen * within[..., None].astype(np.float32)
    return projector, measured * seen, seen
