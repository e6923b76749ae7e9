"""Smooth motion from the moments of the views (Zhu et al. 2012, doi:10.1109/TMI.2012.2188836).

By the Helgason-Ludwig conditions, the moment of order k of a rigid specimen's views holds only the harmonics k, k - 2
and so on of the angle. The centre of mass thus gives the translation. Moments about that centre do not depend on the
translation, so the rotation is a small fit of its own, where the paper searches for both together.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.findings import Change, Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import is_axis_given
from opt_scope.processing.binned import Binned
from opt_scope.processing.fit.model import changed
from opt_scope.processing.motion.bands import Bands, usable_bands
from opt_scope.processing.motion.outcome import Motion, UnsuitableError
from opt_scope.processing.projections import Projections

_HARMONICS = {1: [1], 2: [2], 3: [1, 3]}  # in the moment of each order, besides a constant
_LIKELY_TURN_DEG = 30.0
_MOST_ROLL_STEP_DEG, _LEAST_SLOPE = 2.0, 0.2
_LIKELY_PATH = 0.1  # of the frame's width
_FEW_PIXELS = 2**24  # a budget
_MARKERLESS = Change("motion", "markerless")


def finest(views: Projections) -> Binned:
    """The views unbinned if they are few and small, as a single sinogram is, or else the binned ones."""
    is_small = views.coarse.factor > 1 and np.prod(views.frames.shape) <= _FEW_PIXELS
    return Binned(views.frames) if is_small else views.coarse


def fit_moments(views: Projections, coarse: Binned, translation_order: int, rotation_order: int = 0) -> Motion:
    """Polynomials in time that start from zero. Without a rotation, this is the method "translation"."""
    steady, times = views.geometry, views.progress()
    if len(times) < 2 * (2 * translation_order + rotation_order + 3):
        raise UnsuitableError(
            Code.MOTION_VIEWS,
            f"{len(times)} views are too few for these polynomials.",
            Change("motion.translation_order", 1),
        )
    steady, bands = _upright(coarse, steady, times)
    centre, moments = _centre_and_moments(bands)
    centre -= steady.du_px * np.cos(np.radians(steady.roll_deg))
    rotation = _rotation(moments, steady.angle_deg, _powers(times, rotation_order))
    angles = steady.angle_deg + _powers(times, rotation_order) @ rotation

    # An offset of the axis is nearly the same as a cubic path. So it comes from a fit of lower order.
    likely_px = _LIKELY_PATH * coarse.factor * coarse.stack.shape[2]
    offset = (
        0.0 if is_axis_given(views) else _path(centre, angles, times, min(translation_order, 2), likely_px, True)[1]
    )
    path, _, misfit_px = _path(centre - offset, angles, times, translation_order, likely_px, False)
    path = np.vstack([path, np.polynomial.polynomial.polyfit(times, bands.along_px, translation_order)[1:]])
    x, y, z = path @ _powers(times, translation_order).T
    across = offset + x * np.cos(np.radians(angles)) + y * np.sin(np.radians(angles))
    geometry = changed(changed(replace(steady, angle_deg=angles), "across", across), "along", z)
    method = "general" if rotation_order else "translation"
    motion = Motion(method, geometry, findings=_findings(misfit_px, coarse), misfit_px=misfit_px, mass_used=bands.share)
    (motion.x_px, motion.y_px, motion.z_px), motion.rotation_deg = path.tolist(), rotation.tolist()
    motion.axis_offset_px = float(steady.du_px[0] + offset)
    return motion


def translation_design(angles_deg: np.ndarray, times: np.ndarray, order: int) -> np.ndarray:
    """The paper's matrix M (equation 15). It maps the path of the centre of mass, x and then y, to its projection."""
    powers, angles = times[:, None] ** np.arange(order + 1), np.radians(angles_deg)[:, None]
    return np.hstack([powers * np.cos(angles), powers * np.sin(angles)])


def _path(
    centre: np.ndarray, angles_deg: np.ndarray, times: np.ndarray, order: int, likely_px: float, offset: bool
) -> tuple[np.ndarray, float, float]:
    """The coefficients of x and y from the first power on, the axis offset, and the RMS misfit.

    Many paths look nearly the same from the camera. Of those that fit, a short one is taken.
    """
    terms = np.column_stack([translation_design(angles_deg, times, order), np.full(len(times), offset)])
    moving = np.column_stack([np.zeros(len(times)), _powers(times, order)])
    lengths = linalg.block_diag(moving, moving, np.ones((len(times), 1))) / likely_px
    misfit_px = float(np.std(centre - terms @ np.linalg.lstsq(terms, centre)[0]))
    solution = np.linalg.lstsq(np.vstack([terms, (misfit_px + 1e-4) * lengths]), np.pad(centre, (0, len(lengths))))[0]
    return solution[:-1].reshape(2, -1)[:, 1:], float(solution[-1]), misfit_px


def _powers(times: np.ndarray, order: int) -> np.ndarray:
    return times[:, None] ** np.arange(1, order + 1)


def _centre_and_moments(bands: Bands) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The centre of all the bands' mass, and each band's (view, band) moments about it, by their order."""
    masses = bands.profiles.sum(axis=2)
    if masses.min() <= 0:
        raise UnsuitableError(Code.MOTION_BLANK, "Some views are blank, so they have no moments.", _MARKERLESS)
    centre = bands.profiles.sum(axis=1) @ bands.across_px / masses.sum(axis=1)
    levers = (bands.across_px - centre[:, None])[..., None] / bands.across_px[-1]
    return centre, {order: (bands.profiles @ levers**order)[..., 0] / masses for order in _HARMONICS}


def _harmonics(angles_deg: np.ndarray, order: int) -> np.ndarray:
    phases = np.outer(np.radians(angles_deg), _HARMONICS[order])
    return np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])


def _rotation(moments: dict[int, np.ndarray], angles_deg: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The polynomial, in degrees, that makes the moments most consistent. Zero if they cannot tell, as for a tube."""

    def misfits(rotation: np.ndarray) -> np.ndarray:
        waves = {order: _harmonics(angles_deg + powers @ rotation, order) for order in moments}
        return np.hstack([moments[k] - waves[k] @ np.linalg.lstsq(waves[k], moments[k])[0] for k in moments])

    def weighted(rotation: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        return np.append(misfits(rotation) / scatter, powers @ rotation / (_LIKELY_TURN_DEG * len(powers) ** 0.5))

    rotation = np.zeros(powers.shape[1])
    if not rotation.size:
        return rotation
    before = misfits(rotation).std(axis=0) + 1e-9
    for _ in range(3):
        scatter = misfits(rotation).std(axis=0) + 1e-9
        rotation = optimize.least_squares(weighted, rotation, args=(scatter,), method="lm", max_nfev=60).x
    explained = 1 - np.mean((misfits(rotation).std(axis=0) + 1e-9) / before)
    return rotation * (explained > 0.1 + 2 / len(powers))


def _upright(coarse: Binned, steady: Geometry, times: np.ndarray) -> tuple[Geometry, Bands]:
    """The roll at which all bands turn about one column, and those bands. Motion misleads the axis finder on it.

    Rolling also moves mass from band to band. In a wide specimen that outweighs the lean, so the slope is measured.
    """
    bands = usable_bands(coarse, steady, times)
    if len(bands.down_px) < 4 or not AngularCoverage(steady.angle_deg).is_full_turn:
        return steady, bands
    lean_deg = _lean_deg(bands, steady.angle_deg, times)
    step_deg = np.clip(lean_deg, -_MOST_ROLL_STEP_DEG / 2, _MOST_ROLL_STEP_DEG / 2)
    for _ in range(4):
        if abs(step_deg) < 0.02:
            break
        trial = replace(steady, roll_deg=steady.roll_deg + step_deg)
        rolled = usable_bands(coarse, trial, times)
        left_deg = _lean_deg(rolled, steady.angle_deg, times)
        if abs(slope := (lean_deg - left_deg) / step_deg) < _LEAST_SLOPE:
            break
        if abs(left_deg) < abs(lean_deg):
            steady, bands, lean_deg = trial, rolled, left_deg
        step_deg = np.clip(lean_deg / slope, -_MOST_ROLL_STEP_DEG, _MOST_ROLL_STEP_DEG)
    return steady, bands


def _lean_deg(bands: Bands, angles_deg: np.ndarray, times: np.ndarray) -> float:
    """Of the line through the columns that the bands turn about."""
    waves = _harmonics(angles_deg, 1)
    waves = np.hstack([waves, waves[:, 1:] * times[:, None]])  # which allows for a slow rotation
    columns = np.linalg.lstsq(waves, _centre_and_moments(bands)[1][1])[0][0] * bands.across_px[-1]
    weights = bands.profiles.sum(axis=(0, 2))
    return float(np.degrees(np.polyfit(bands.down_px, columns, 1, w=weights / weights.max())[0]))


def _findings(misfit_px: float, coarse: Binned) -> tuple[Finding, ...]:
    if misfit_px < 0.5 + 0.001 * coarse.factor * coarse.stack.shape[2]:
        return ()
    statement = f"The motion is not smooth: the polynomial leaves {misfit_px:.1f} px of it."
    return (Code.MOTION_ROUGH.finding(statement, _MARKERLESS),)
