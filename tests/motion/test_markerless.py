from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from opt_scope.geometry import Geometry
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.motion.step import measure_motion
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import MotionSettings, Settings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.motion.moving import codes, scan, shadowed, shift_error_px, subject_of
from tests.support import even_angles

JITTER = {"jitter_um": (70, 70)}
KNOCK = {"knocks": [{"time_s": 14, "shift_um": (150, -90, 70)}]}
UNEVEN_DEG = even_angles(80) + np.random.default_rng(0).uniform(-1.5, 1.5, 80)


@pytest.mark.parametrize(
    ("light", "kind", "seed", "movement", "angles"),
    [
        ("white", "embryo", 0, JITTER, None),
        ("blue", "embryo", 1, KNOCK, None),
        ("blue", "blobs", 2, {"jitter_um": (200, 120)}, None),
        ("white", "blobs", 3, {"wander_um": 60, "wander_period_s": 6}, -even_angles(80)),
        ("white", "embryo", 4, JITTER, even_angles(80, 180)),
        ("blue", "blobs", 5, JITTER, UNEVEN_DEG),
    ],
)
def test_under_a_fifth_of_a_pixel_is_left(light, kind, seed, movement, angles):
    moving = scan(light, 64, angles, specimen={"kind": kind}, seed=seed, movement=movement, optics={"roll_deg": 1})
    motion = moving.motion("markerless")
    assert shift_error_px(moving.subject.geometry, moving.poses) > 1
    assert shift_error_px(motion.geometry, moving.poses) < 0.2
    assert codes(motion) == []


def test_a_shadow_is_not_taken_for_motion():
    moving = scan("blue", movement=JITTER)
    (motion,) = measure_motion([shadowed(moving.subject)], MotionSettings(method="markerless"))
    assert shift_error_px(motion.geometry, moving.poses) < 1


@pytest.mark.parametrize(
    ("angles", "shake_px", "method"), [(np.linspace(-76, 76, 77), 13, "auto"), (even_angles(24, 100), 2, "markerless")]
)
def test_a_shake_is_corrected_on_less_than_half_a_turn(angles, shake_px, method):
    moving = scan(angles=angles, movement={"jitter_um": (36 * shake_px, 70)}, optics={"columns": 200}, seed=6)
    (found,) = analyse([moving.subject.channel], Settings(motion=method))
    assert found.record(Motion).method == "markerless"
    assert shift_error_px(found.geometry, moving.poses) < 0.3


def test_views_that_are_refined_in_parts_give_one_volume(monkeypatch):
    monkeypatch.setattr("opt_scope.processing.fit.refine._MOST_VIEWS", 50)
    moving = scan(views=120, movement={"jitter_um": (200, 120)})
    assert shift_error_px(moving.motion("markerless").geometry, moving.poses) < 0.05


def test_the_shaken_fish(samples):
    shifts = np.random.default_rng(0).uniform(-4, 4, (400, 2))
    views = (tifffile.imread(path) for path in sorted((samples / "fish").glob("*.tif")))
    shaken = np.array([ndimage.shift(*pair, order=1, mode="nearest") for pair in zip(views, shifts, strict=True)])
    steady = Geometry.about_axis(even_angles(400), 23.0)
    subject = subject_of(Channel("fish", ArrayFrames(shaken), steady.angle_deg, "fluorescence"), steady)
    (motion,) = measure_motion([subject], MotionSettings())
    assert motion.method == "markerless"
    assert shift_error_px(motion.geometry, replace(steady, du_px=23 + shifts[:, 1], dv_px=shifts[:, 0])) < 1


def test_with_ideal_optics_slow_harmonics_are_corrected_too():
    moving = scan("blue", movement=JITTER, seed=7)
    assert shift_error_px(moving.motion("auto").geometry, moving.poses) < 0.04


def test_a_lens_and_shadows_alone_are_not_taken_for_motion():
    optics = {"na": 0.09, "wavelength_nm": 2000, "focus_offset_um": 500, "shadows": (1, 1)}
    still = scan("blue", optics=optics, specimen={"kind": "vessels"}, seed=7)
    assert shift_error_px(still.motion("markerless").geometry, still.poses) < 0.1
