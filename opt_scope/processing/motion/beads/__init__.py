"""The whole pose in every view, from beads (Russell et al. 2021, doi:10.1038/s41598-021-83454-z)."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from opt_scope.codes import Code
from opt_scope.findings import Action, Change
from opt_scope.processing.motion.beads.bundle import Bundle, adjust, steadied
from opt_scope.processing.motion.beads.spots import Look, bead_look, find_spots
from opt_scope.processing.motion.beads.tracking import assign, follow
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.projections import Projections
from opt_scope.processing.settings import MotionSettings

_FEWEST_BEADS = 5
_STANDING_OUT = 0.15
_REMEDIES = (
    Action("Scatter a dozen beads through the gel, at different heights and depths."),
    Change("motion", "markerless", "For this scan"),
)


def track_beads(views: Projections, settings: MotionSettings) -> Motion:
    frames, steady = views.frames, views.geometry
    look = bead_look(frames, settings.bead_diameter_px, _signs(views, settings))
    spots = find_spots(frames, look) if look.contrast else [np.empty((0, 2))] * len(frames)
    tracks = follow(spots, steady, frames.shape[2])
    _check_count(tracks.shape[1])
    width, order = frames.shape[2], np.argsort(views.progress(), kind="stable")
    bundle = Bundle(steady, np.zeros((tracks.shape[1], 3)), tracks)
    bundle = adjust(bundle, steady, width * np.array([1, 0.03, 0.01, 0.01]), turning=False)
    bundle = adjust(bundle, steady, np.geomspace(0.01 * width, 0.2, 8))
    for reach in (2.0, 1.5, 1.0, 1.0):
        bundle = steadied(_distinct(bundle, look), steady, order)
        tracks = assign(spots, bundle.expected(), reach * look.sigma_px, 3 * look.sigma_px)
        bundle = replace(bundle, tracks=tracks).only(np.isfinite(tracks[..., 0]).mean(axis=0) > 0.25 / reach)
        _check_count(len(bundle.beads))
        bundle = adjust(bundle, steady, np.geomspace(0.2 * reach, 0.02, 4))
    _check(bundle, look)
    bundle = steadied(bundle, steady, order)
    misses = bundle.misses_px()
    lasting = int(np.sum(misses.count(axis=0) > 0.6 * len(frames)))
    motion = Motion("beads", bundle.geometry, beads=len(bundle.beads), bead_diameter_px=look.diameter_px)
    motion.fewest_in_a_view, motion.misfit_px = int(misses.count(axis=1).min()), float(np.ma.median(misses))
    if lasting < _FEWEST_BEADS:
        message = f"Too few beads ({lasting}) were followed through most of the turn for the poses to be sure."
        motion.tell(Code.BEADS_FEW, message, *_REMEDIES)
    return motion


def beads_stand_out(views: Projections, settings: MotionSettings) -> bool:
    """Whether tracking is worth its time: the user has described beads, or a few views show some."""
    return bool(settings.bead_diameter_px) or prominence(views, settings) > _STANDING_OUT


def prominence(views: Projections, settings: MotionSettings) -> float:
    """The contrast of the best spots, over the specimen's brightest parts."""
    frames = views.frames
    look = bead_look(frames, settings.bead_diameter_px, _signs(views, settings))
    return look.contrast / (float(np.quantile(np.abs(frames.read(0)), 0.99)) or 1)


def _signs(views: Projections, settings: MotionSettings) -> tuple[int, ...]:
    bright = -1 if views.mode == "brightfield" else 1
    return {"auto": (1, -1), "bright": (bright,), "dark": (-bright,)}[settings.bead_contrast]


def _distinct(bundle: Bundle, look: Look) -> Bundle:
    """One for each bead that moves with the rest. That joins the pieces of a track, and drops dust on the camera."""
    misses = bundle.misses_px()
    support = (misses < look.sigma_px / 2).filled(False).sum(axis=0)
    order = np.argsort(-support, kind="stable")
    order = order[(support >= np.maximum(0.4 * misses.count(axis=0), 4))[order]]
    repeated = np.tril(cdist(bundle.beads[order], bundle.beads[order]) < 3 * look.sigma_px, -1).any(axis=1)
    _check_count(int(np.sum(~repeated)))
    return bundle.only(order[~repeated])


def _check_count(beads: int) -> None:
    if beads < _FEWEST_BEADS:
        raise UnsuitableError(
            Code.BEADS_FEW,
            f"Too few beads could be followed: {_FEWEST_BEADS} are needed, not all in one plane.",
            *_REMEDIES,
        )


def _check(bundle: Bundle, look: Look) -> None:
    extents = np.linalg.svd(bundle.beads - bundle.beads.mean(axis=0), compute_uv=False) / len(bundle.beads) ** 0.5
    if extents[2] < max(0.05 * extents[0], 1.0):
        raise UnsuitableError(
            Code.BEADS_COPLANAR,
            "The beads lie in one plane (they are coplanar), so they cannot fix the pose.",
            *_REMEDIES,
        )
    fixed = np.mean((bundle.misses_px() < look.sigma_px / 2).filled(False).sum(axis=1) >= 3)
    if fixed < 0.8:
        raise UnsuitableError(
            Code.BEADS_FEW, f"Too few beads could be followed in {1 - fixed:.0%} of the views.", *_REMEDIES
        )
