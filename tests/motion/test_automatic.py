import numpy as np
import pytest

from opt_scope.geometry import Geometry
from opt_scope.processing.fit.cross_validation import cross_validate
from opt_scope.processing.fit.model import changed
from opt_scope.processing.motion import automatic
from opt_scope.processing.motion.step import measure_motion
from opt_scope.processing.settings import MotionSettings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.motion.moving import bead_scan, codes, pose_errors, scan, shadowed, subject_of
from tests.support import assert_matches, even_angles, truth


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"light": "blue", "specimen": {"kind": "blobs"}, "seed": 1, "axis_error_px": 3},
        {"specimen": {"kind": "blobs"}, "optics": {"pixel_size_um": 12}},
        {"angles": even_angles(48, 180), "axis_error_px": 0},
    ],
)
def test_a_still_specimen_keeps_a_steady_turn(tables):
    still = scan(views=48, **tables)
    motion = still.motion("auto")
    assert (motion.method, motion.findings, motion.slices) == ("none", (), None)
    assert not np.ptp([motion.geometry.du_px, motion.geometry.dv_px], axis=1).any()
    assert abs(motion.geometry.du_px[0] - 2.3) <= abs(still.subject.geometry.du_px[0] - 2.3)


def test_a_still_specimen_in_shadow_is_left_alone():
    assert measure_motion([shadowed(scan("blue", 48).subject)], MotionSettings())[0].method == "none"


@pytest.mark.parametrize(
    ("movement", "method"),
    [({"jitter_um": (20, 0)}, "markerless"), ({"slip_deg_s": 2, "jitter_um": (40, 40)}, "general")],
)
def test_the_method_fits_the_motion(movement, method):
    moving = scan(views=80, movement=movement)
    motion = moving.motion("auto")
    assert motion.method == method
    assert max(pose_errors(motion.geometry, moving.poses)) < 0.15
    assert cross_validate(moving.subject).residual() > 1.2**2 * motion.validation.residual()


@pytest.mark.parametrize("movement", [{"tip_deg": 4}, {"step_error_deg": 1.5}])
def test_beads_are_used_for_what_shifts_no_view(movement):
    moving = bead_scan(movement, views=80)
    motion = moving.motion("auto")
    assert motion.method == "beads"
    assert max(pose_errors(motion.geometry, moving.poses)) < 0.1


def test_a_drifting_specimen_is_shown_where_it_began():
    moving = scan(references=False, movement={"drift_um_s": (30, -20, 20)})
    motion = moving.motion("auto")
    assert_matches(moving.volume(motion.geometry), truth(moving.bench, "white") * 0.036)
    assert motion.axis_offset_px == pytest.approx(2.3, abs=0.1)


def test_a_result_that_predicts_the_views_worse_is_dropped(monkeypatch):
    moving = scan(views=48, movement={"jitter_um": (20, 0)})
    wrong = changed(moving.subject.geometry, "across", np.random.default_rng(0).normal(0, 1, 48))
    monkeypatch.setattr(automatic, "fit_models", lambda *_: automatic.Motion("markerless", wrong))
    motion = moving.motion("auto")
    assert motion.method != "markerless"
    assert max(pose_errors(motion.geometry, moving.poses)) < 0.7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "beads"])
@pytest.mark.parametrize(
    ("views", "code"),
    [
        (np.zeros((20, 16, 32)), "motion-blank"),
        (np.random.default_rng(0).normal(100, 5, (20, 32, 64)), "motion-blank"),
        (np.random.default_rng(0).normal(100, 5, (3, 1, 9)), "motion-views"),
    ],
)
def test_views_that_show_nothing_are_left_alone(method, views, code):
    steady = Geometry.about_axis(even_angles(len(views)))
    subject = subject_of(Channel("empty", ArrayFrames(views.astype(np.float32)), steady.angle_deg, "linear"), steady)
    (motion,) = measure_motion([subject], MotionSettings(method=method))
    assert (motion.method, codes(motion)) == ("none", [] if method == "auto" else [code])
    assert motion.geometry is steady
