import numpy as np
import pytest

import opt_scope
from benchmarks.detail import detail_error
from benchmarks.kinds import made, taken
from benchmarks.optics import plain_error
from opt_scope import InputError, Stopped
from opt_scope.api.bench.scan_progress import is_resumable
from opt_scope.api.stored.review import Changes, Trial
from opt_scope.storage.history import read_history
from tests.protocols.benches import GFP, WHITE, connected, frame_bytes, protocol, volume
from tests.support import even_angles, small_bench, truth

FRAME = {"columns": 80, "pixel_size_um": 40}


def height(folder, down_px, offset_px=2.3, exposure=1.0, aside_px=0.0, turn_deg=0.0, rows=40, **lens):
    knock = {"time_s": 0, "shift_um": (aside_px * 40, 0, -down_px * 40), "turn_deg": turn_deg}
    optics = FRAME | {"rows": rows, "axis_offset_px": offset_px} | lens
    return taken(folder, "blue", even_angles(91), 3, "embryo", exposure, optics=optics, movement={"knocks": [knock]})


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heights")
    heights = [height(folder, -28), height(folder, 0.4, 4.1, 0.8, 1.5, 2.0), height(folder, 28, -1.6, 0.6)]
    return heights, made(height(folder, 0, rows=96), folder)[0], *made(heights, folder, stitch=True)


def test_heights_are_joined_with_no_seam(case):
    _, whole, joined, report = case
    (channel,) = report["channels"]
    assert [one["shift_z_px"] for one in channel["stitch"]["heights"]] == pytest.approx([0, 28.4, 56], abs=0.1)
    assert detail_error(joined, whole) < 0.08
    sums = [one.sum(axis=(1, 2)) / one.sum() for one in (joined, whole)]
    assert np.abs(sums[0] - sums[1]).max() < 0.025 * sums[1].max()
    assert report["verdict"] == "good"


@pytest.mark.slow
def test_binned_cropped_and_bottom_first(case, tmp_path):
    heights, _, joined, _ = case
    assert plain_error(made(heights, tmp_path, stitch=True, crop="50:90")[0], joined[50:90]) < 1e-4
    binned = made(heights, tmp_path, stitch=True, bin=2)[0]
    assert plain_error(binned, joined.reshape(48, 2, 40, 2, 40, 2).mean(axis=(1, 3, 5))) < 0.25
    assert detail_error(made(heights[::-1], tmp_path, stitch=True)[0], joined) < 0.08


@pytest.mark.slow
def test_heights_through_a_macro_lens_are_joined(case, tmp_path):
    heights = [height(tmp_path, down_px, pupil_distance_mm=12.8) for down_px in (-28, 0.4, 28)]
    joined, report = made(heights, tmp_path, stitch=True)
    assert detail_error(joined, case[1]) < 0.08
    assert report["verdict"] == "good"


def test_what_cannot_be_stitched_is_refused(case, command, tmp_path):
    status, printed = command("reconstruct", case[0][0], height(tmp_path, 12), "--stitch", "-o", tmp_path / "touching")
    assert (status, "cannot be stitched" in printed) == (2, True)
    with pytest.raises(InputError, match="nothing in common"):
        made([case[0][0], case[0][2]], tmp_path, stitch=True)
    with pytest.raises(InputError, match="each height as an input"):
        made(case[0][0], tmp_path, stitch=True)


@pytest.mark.slow
def test_a_protocol_finds_the_heights_and_can_be_resumed(tmp_path):
    sim, saved = small_bench(optics=FRAME | {"rows": 40}), []
    plan, lift = protocol(GFP, WHITE, views=61, heights={"overlap": 0.3}, live=True), {"limits_um": (-3000, 12000)}

    def stop_in_the_second(event):
        saved.extend([event] * hasattr(event, "done"))
        if len(saved) == 150:
            bench.stop()

    with connected(sim, on_event=stop_in_the_second, lift=lift) as bench, pytest.raises(Stopped):
        bench.scan(plan, folder := tmp_path / "scan")
    assert read_history(folder).prepared.heights_um == (-1120, 0, 1120)
    assert opt_scope.reconstruct(folder, tmp_path / "early").verdict != "good"
    before = frame_bytes(folder)
    with connected(sim, lift=lift) as bench:
        result = bench.resume(folder)
    assert before.items() < frame_bytes(folder).items()
    assert (result.verdict, is_resumable(folder)) == ("good", False)

    with connected(small_bench(optics=FRAME | {"rows": 96})) as bench:
        whole = volume(bench.scan(protocol(GFP, WHITE, views=61), tmp_path / "whole").folder)
    joined = volume(folder)
    for one, other, light in zip(joined, whole, ("blue", "white"), strict=True):
        true = truth(small_bench(optics=FRAME | {"rows": 96}), light)
        assert detail_error(one, true) < detail_error(other, true) + 0.02
        assert one.sum() == pytest.approx(other.sum(), rel=0.02)
    np.testing.assert_allclose(volume(opt_scope.reconstruct(folder, tmp_path / "again").folder), joined, atol=1e-3)
    trial = Trial(result)
    assert plain_error(trial.slice(0, 70, Changes(trial.settings.corrections)), joined[0, 70]) < 1e-3
