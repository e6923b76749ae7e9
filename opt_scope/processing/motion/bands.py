"""The bands of rows whose moments can be trusted, followed as the specimen moves along the axis."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.findings import Change
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import FEWEST_ROWS, Binned, centred
from opt_scope.processing.motion.outcome import UnsuitableError
from opt_scope.processing.reconstruction.rectify import rectified_padded

_BANDS = 12
_EDGE = 0.04  # of the specimen's peak. A row with more at the frame's edge is truncated
_SWING = 0.03  # of a band's mass. One that varies more with the angle is shadowed
_REMEDY = Change("motion", "markerless")


@dataclass(frozen=True, eq=False)
class Bands:
    """Lengths are in full-size pixels, from the frame's middle."""

    profiles: np.ndarray  # (view, band, column)
    across_px: np.ndarray  # of each column
    down_px: np.ndarray  # of each band
    along_px: np.ndarray  # how far down the specimen lies in each view, from its mean place
    share: float  # of the specimen's mass that the bands hold


def usable_bands(coarse: Binned, steady: Geometry, times: np.ndarray) -> Bands:
    views, rows, columns = coarse.stack.shape
    upright = replace(steady, du_px=np.zeros(views), dv_px=np.zeros(views))
    images = np.array([rectified_padded(coarse.stack, upright, view, columns) for view in range(views)])
    images *= np.sign(images[:: max(views // 8, 1)].sum(dtype=float))  # a phase can be negative
    whole = _whole_rows(images)
    masses = images.sum(axis=2, dtype=float)
    tall = rows >= FEWEST_ROWS and whole.sum() >= FEWEST_ROWS // 2
    along = _row_shifts(masses, whole) if tall else np.zeros(views)
    windows, down = _windows(rows, along)
    mass = np.maximum((windows @ masses[..., None]).mean(axis=(0, 2)), 0)
    inside = (mass > 0.05 * mass.max()) & ((windows @ ~whole).mean(axis=0) < 0.02 * windows.sum(axis=2).mean(axis=0))
    if mass[inside].sum() <= 0.1 * mass.sum():
        raise UnsuitableError(
            Code.MOTION_TRUNCATED, "The specimen leaves the frame, so its moments say nothing of its motion.", _REMEDY
        )
    profiles = _without_bath(windows[:, inside] @ images)
    swings = _swings(profiles.sum(axis=2), steady.angle_deg, times)
    kept = swings < _SWING
    if mass[inside][kept].sum() < 0.5 * mass[inside].sum():
        raise UnsuitableError(
            Code.MOTION_SHADOWED,
            f"The specimen's total signal varies by {np.median(swings):.0%} as it turns. It is shadowed, so its "
            "moments would mimic motion.",
            _REMEDY,
        )
    return Bands(
        profiles[:, kept],
        coarse.centres_px()[1],
        down[inside][kept] * coarse.factor + coarse.middle_shift_px[0],
        along * coarse.factor,
        float(mass[inside][kept].sum() / mass.sum()),
    )


def _whole_rows(images: np.ndarray) -> np.ndarray:
    """Whether each row ends in the empty bath in every view."""
    peak = np.quantile(images[:: max(len(images) // 16, 1)].max(axis=2), 0.75)
    edges = ndimage.uniform_filter(images[:, :, [0, -1]], (5, 3, 1), mode="nearest")
    noise = 1.5 * np.median(np.abs(edges[5:] - edges[:-5]))
    return np.abs(edges).max(axis=(0, 2)) < _EDGE * peak + 4 * noise


def _row_shifts(masses: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """How far down each view's row sums lie. They are the same at every angle (Pauchard et al. 2011)."""
    views, rows = masses.shape
    shifts = np.zeros(views)
    for blur in np.repeat(np.geomspace(max(rows / 16, 1), 1, 4), 3):
        smooth = ndimage.gaussian_filter1d(masses, blur, axis=1, mode="nearest")
        places = np.arange(rows) + shifts[:, None]
        moved = np.array([np.interp(at, np.arange(rows), row) for at, row in zip(places, smooth, strict=True)])
        valid = ndimage.minimum_filter1d(whole * 1.0, 2 * int(blur) + 1, mode="constant")
        weights = np.interp(places, np.arange(rows), valid)
        mean = (moved * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-9)
        mean = np.where(weights.any(axis=0), mean, moved.mean(axis=0))
        terms = np.column_stack([np.gradient(mean), mean]) / (np.abs(mean).max() or 1)
        normal = np.einsum("vr,ri,rj->vij", weights, terms, terms) + 1e-5 * np.eye(2)
        gradient = (weights * (moved - mean)) @ terms / (np.abs(mean).max() or 1)
        shifts -= np.clip(np.linalg.solve(normal, gradient[..., None])[:, 0, 0], -2 * blur, 2 * blur)
        shifts -= shifts.mean()
    return shifts


def _windows(rows: int, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping (view, band, row) weights that move with the specimen and never leave the frame, and their rows."""
    if rows < FEWEST_ROWS:
        return np.broadcast_to(np.eye(rows), (len(along), rows, rows)), centred(rows)
    reach = np.clip([along.min(), along.max()], -rows / 3, rows / 3)
    knots = np.linspace(-rows / 2 - reach[0], rows / 2 - reach[1], min(_BANDS, rows // 4) + 2)
    distance = (centred(rows) - along[:, None, None] - knots[1:-1, None]) / (knots[1] - knots[0])
    return (np.cos(np.pi / 2 * np.minimum(np.abs(distance), 1)) ** 2).astype(np.float32), knots[1:-1]


def _without_bath(profiles: np.ndarray) -> np.ndarray:
    """Less the level at the frame's edges, and zero where the specimen never comes: noise there has a long lever."""
    profiles = profiles - np.median(profiles[:, :, [0, -1]], axis=(0, 2))[:, None].astype(float)
    highest = ndimage.uniform_filter1d(profiles, 3, axis=2).max(axis=0)
    reached = ndimage.maximum_filter1d(highest > 0.02 * highest.max(axis=1, keepdims=True), len(highest.T) // 16 + 5)
    return profiles * (np.maximum.accumulate(reached, axis=1) & np.maximum.accumulate(reached[:, ::-1], 1)[:, ::-1])


def _swings(masses: np.ndarray, angles_deg: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How much each band's mass varies, less bleaching and flicker, which move no moment."""
    trend = np.column_stack([np.ones_like(times), times])
    rest = masses - trend @ np.linalg.lstsq(trend, masses)[0]
    phases = np.outer(np.radians(angles_deg), np.arange(1, 5))
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    return (waves @ np.linalg.lstsq(waves, rest)[0]).std(axis=0) / np.maximum(masses.mean(axis=0), 1e-30)
