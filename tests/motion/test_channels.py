"""Motion that is shared between channels, and poses that go out to a file and come back."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from opt_scope.errors import InputError
from opt_scope.processing.motion.step import measure_motion
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import MotionSettings, Settings
from opt_scope.storage.geometry_file import read_geometry, write_geometry
from tests.motion.moving import bead_scan, codes, pose_errors, scan, shadowed, shift_error_px

JITTER = {"jitter_um": (60, 60)}  # it depends on the stop alone, so two scans share it as interleaved channels do


@pytest.fixture(scope="module")
def white():
    return scan(views=48, movement=JITTER)


@pytest.fixture(scope="module")
def blue():
    """Its filter shifts the picture by 0.8 px."""
    return scan("blue", 48, movement=JITTER, axis_error_px=-1, optics={"axis_offset_px": 3.1})


def test_brightfield_lends_its_motion_and_each_channel_keeps_its_axis(white, blue):
    lent, own = measure_motion([blue.subject, white.subject], MotionSettings())
    assert (lent.method, lent.measured_in) == (own.method, "absorption")
    np.testing.assert_allclose(lent.geometry.du_px - own.geometry.du_px, 0.8, atol=0.1)
    assert shift_error_px(lent.geometry, blue.poses) < 0.2


def test_moments_serve_a_shadowed_channel_through_brightfield(white, blue):
    lent, own = measure_motion([shadowed(blue.subject), white.subject], MotionSettings(method="translation"))
    assert (lent.method, codes(lent)) == ("translation", [])
    np.testing.assert_array_equal(lent.geometry.dv_px, own.geometry.dv_px)
    shift_px = lent.geometry.du_px - own.geometry.du_px
    assert np.ptp(shift_px) < 1e-9
    assert shift_px[0] == pytest.approx(0.8, abs=0.2)


def test_the_channel_can_be_named(white, blue):
    _, lent = measure_motion([blue.subject, white.subject], MotionSettings(channel="gfp"))
    assert lent.measured_in == "gfp"
    with pytest.raises(InputError, match="gfp, absorption"):
        measure_motion([blue.subject, white.subject], MotionSettings(channel="rfp"))


def test_the_channel_with_beads_lends_its_poses():
    gfp, rfp = (bead_scan(JITTER | {"wobble_deg": 1}, light, views=48) for light in ("blue", "green"))
    lent, _ = measure_motion([gfp.subject, rfp.subject], MotionSettings(method="beads"))
    assert (lent.measured_in, codes(lent)) == ("rfp", [])
    assert max(pose_errors(lent.geometry, gfp.poses)) < 0.1


def test_a_saved_geometry_gives_the_same_volume_and_an_edit_takes_effect(white, command, tmp_path):
    tifffile.imwrite(tmp_path / "views.tif", [white.subject.channel.frames.read(view) for view in range(48)])

    def run(name, *options):
        status, printed = command("reconstruct", tmp_path / "views.tif", "-o", tmp_path / name, *options)
        assert status == 0, printed
        (channel,) = json.loads((tmp_path / name / "report.json").read_bytes())["channels"]
        return channel["motion"], tifffile.imread(tmp_path / name / "volume.ome.tif").squeeze()

    method, found = run("found")
    assert method == "markerless"
    assert "before motion correction" in (tmp_path / "found" / "report.html").read_text("utf-8")
    (poses,) = read_geometry(tmp_path / "found" / "geometry.csv").values()
    assert shift_error_px(poses, white.poses) < 0.2
    write_geometry(tmp_path / "edited.csv", {"another name": replace(poses, dv_px=poses.dv_px + 3)})
    method, edited = run("edited", "--geometry", tmp_path / "edited.csv")
    assert method == "file"
    np.testing.assert_allclose(edited[10:-13], found[13:-10], atol=0.02 * found.max())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda poses: {"a": poses, "b": poses}, "none for 'absorption'"),
        (lambda poses: {"a": poses.select(slice(5))}, "5 poses for 'a', but there are 48 views"),
        (lambda poses: {"a": replace(poses, du_px=np.where(np.arange(48) == 7, 1e9, 0))}, "du_px of view 7"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(white, tmp_path, edit, message):
    write_geometry(tmp_path / "geometry.csv", edit(white.poses))
    with pytest.raises(InputError, match=message):
        analyse([white.subject.channel], Settings(motion={"geometry": str(tmp_path / "geometry.csv")}))
