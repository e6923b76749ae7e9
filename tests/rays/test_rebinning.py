"""Rebinning with known rays, against the simulator's own tracing."""

import numpy as np
import pytest

from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.rays import rebinning as module
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.processing.rays.points import seen_at
from opt_scope.processing.rays.projector import TrueRayProjector
from opt_scope.processing.rays.rebinning import Rebinning
from opt_scope.simulators.movement import MovementSettings, place
from opt_scope.simulators.optics import OpticsSettings, project
from opt_scope.simulators.specimens import ellipsoid
from opt_scope.storage.frames import ArrayFrames

FRAME = {"rows": 48, "columns": 80, "pixel_size_um": 10, "axis_offset_px": 2, "blur_px": 1.2, "defocus": 0}
POINTS = np.array([(24.0, 8, 12), (-10, -22, -13), (5, 18, 0)])
PARTS = [ellipsoid(10, point, 2.5, gfp=1.0) for point in POINTS]
GEL = {"index": 1.56 * 0.96, "diameter_um": 760}
CASES = {
    "perspective": ({"pupil_distance_mm": 2.4}, RayPaths(convergence=1 / 240)),
    "barrel off centre": (
        {"distortion_percent": -8, "lens_centre_px": (6, -4)},
        RayPaths(distortion=0.08 / 40**2, centre_column_px=6, centre_row_px=-4),
    ),
    "gel off centre": (
        {"gel": GEL | {"offset_um": (40, -20)}},
        RayPaths(power=-0.04 / 38, curvature=1 / 38, cylinder_x_px=4, cylinder_y_px=-2),
    ),
    "gel and perspective": (
        {"gel": GEL, "pupil_distance_mm": 4.0},
        RayPaths(convergence=1 / 400, power=-0.04 / 38, curvature=1 / 38),
    ),
}


def taken(angles_deg, **optics):
    settings = OpticsSettings(**FRAME, **optics)
    placements = (place(MovementSettings(), 0, 0, angle_deg, (0, 0, 0)) for angle_deg in angles_deg)
    return Binned(ArrayFrames(np.array([project(PARTS, "gfp", settings, one, 0) for one in placements])))


def rebinning_for(rays, angles_deg):
    ones = np.ones(len(angles_deg))
    return Rebinning(rays, Geometry.about_axis(angles_deg, 2), ones, ones, 30.0, 2.0)


def miss(views, ideal):
    return np.linalg.norm(views - ideal) / np.linalg.norm(ideal)


@pytest.mark.parametrize("case", CASES)
def test_rebinned_views_are_those_of_an_ideal_bench(case):
    (optics, rays), angles_deg = CASES[case], np.arange(120) * 3.0
    views, ideal = taken(angles_deg, **optics), taken(angles_deg).stack
    assert miss(rebinning_for(rays, angles_deg).of(views).stack, ideal) < miss(views.stack, ideal) / 4


@pytest.mark.parametrize(
    "angles_deg",
    [np.arange(121) * -360 / 121 + 40, np.arange(150) * 137.508 % 360, np.delete(np.arange(120) * 3.0, [7, 50])],
    ids=["backward", "golden", "gaps"],
)
def test_any_order_of_angles(angles_deg):
    optics, rays = CASES["perspective"]
    views, ideal = taken(angles_deg, **optics), taken(angles_deg).stack
    assert miss(rebinning_for(rays, angles_deg).of(views).stack, ideal) < miss(views.stack, ideal) / 4


@pytest.mark.parametrize("batch_rows", [5, 20])
def test_bands_and_temporary_files_change_nothing(batch_rows, monkeypatch):
    angles_deg, (optics, rays) = np.arange(60) * 6.0, CASES["perspective"]
    views, rebinning = taken(angles_deg, **optics), rebinning_for(rays, angles_deg)
    whole = rebinning.of(views).stack
    monkeypatch.setattr(module, "_MOST_BATCH_ROWS", batch_rows)
    monkeypatch.setattr(module, "_KEPT_BYTES", 0)
    frames = rebinning.of(views).frames
    for rows in (slice(30, 41), slice(0, 7), slice(7, 48)):
        np.testing.assert_allclose(frames.read(9, rows), whole[9, rows], atol=1e-4 * whole.max())


@pytest.mark.parametrize("case", CASES)
def test_points_are_seen_where_the_simulator_shows_them(case):
    (optics, rays), angles_deg = CASES[case], np.array([20.0, 140.0, 290.0])
    expected = seen_at(rays, Geometry.about_axis(angles_deg, 2), np.ones(3), POINTS[:1])[:, 0]
    upper = taken(angles_deg, **optics).stack[:, 30:]
    rows, columns = np.mgrid[30:48, :80] - np.array([23.5, 39.5])[:, None, None]
    centres = [(np.average(columns, weights=one), np.average(rows, weights=one)) for one in upper]
    np.testing.assert_allclose(expected, centres, atol=0.12)


def test_the_true_ray_projector_gives_the_views_and_has_an_adjoint():
    angles_deg, (optics, rays) = np.arange(7) * 360 / 7, CASES["gel and perspective"]
    views, rebinning = taken(angles_deg, **optics), rebinning_for(rays, angles_deg)
    projector = TrueRayProjector(views, rebinning, rebinning.geometry, 80)
    z, y, x = np.ogrid[-23.5:24, -39.5:40, -39.5:40]
    squares = [(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 for a, b, c in POINTS]
    volume = sum(np.exp(-one / (2 * 1.7**2)) for one in squares).astype(np.float32)
    projected, measured = projector.project(volume), projector.rectified(rebinning.unmixed(views).frames, 0, 48)
    assert miss(projected / projected.sum(), measured / measured.sum()) < 0.12
    projector.backproject(measured, back := np.zeros_like(volume))
    assert np.vdot(back, volume) == pytest.approx(np.vdot(measured, projected), rel=0.03)
