"""All of the specimen is seen: its bright and its dim parts, its near and its far side, and both of its ends."""

import json

import numpy as np
import pytest
import tifffile

from opt_scope import ChannelPlan, InputError, Protocol, Stopped, reconstruct, scan
from opt_scope.processing.cut_off import cut_ends
from opt_scope.processing.merging import merge_exposures, merge_planes
from opt_scope.simulators.optics import project
from opt_scope.storage.history import read_history
from opt_scope.storage.notes import read_notes
from tests.protocols.benches import GFP, WHITE, codes, connected, protocol, rig_file, true_offsets_px, volume
from tests.protocols.test_closed_loop import changed, scanned
from tests.protocols.test_resume import stop_at
from tests.support import correct, correlation, even_angles, move, record, small_bench, small_scenario

BEADS = {"count": 6, "gfp": 60_000, "diameter_um": 90}


@pytest.mark.parametrize(("seed", "diameter_um"), [(1, 25), (2, 60), (3, 110)])
@pytest.mark.parametrize("sensor", [{}, {"hot_pixels": 30, "strays_per_frame": 2}], ids=["clean", "worn"])
def test_automatic_exposure_saturates_no_bead_at_any_angle(seed, diameter_um, sensor):
    tables = {
        "seed": seed,
        "specimen": {"kind": "none"},
        "beads": {"count": 25, "gfp": 1e5, "diameter_um": diameter_um},
    }
    with connected(small_bench(sensor=sensor, **tables)) as bench:
        exposure_ms = bench.find_exposure(GFP)
    with connected(small_bench(**tables)) as bench:
        peaks = []
        for angle_deg in range(0, 180, 2):
            bench.move(angle_deg=angle_deg)
            peaks.append(bench.snap(changed(GFP, exposure_ms=exposure_ms)).max())
    assert 0.4 < max(peaks) / 65535 < 1


def test_merged_exposures_are_linear_from_the_dimmest_pixel_to_the_brightest():
    per_ms, exposures_ms = np.geomspace(0.01, 3000, 200).reshape(1, -1), (1, 10, 100)
    darks = np.array([np.full((1, 200), 100 + 0.2 * ms, np.float32) for ms in exposures_ms])
    frames = np.minimum(np.rint(darks + np.multiply.outer(exposures_ms, per_ms)), 4095).astype(np.uint16)
    merged = merge_exposures(frames, darks, exposures_ms, 4095)
    assert merged - darks[0] == pytest.approx(per_ms, rel=0.01, abs=0.006)
    assert merge_exposures(np.full_like(frames, 4095), darks, exposures_ms, 4095).min() == 4095


@pytest.mark.parametrize("shape", [(37, 50), (1, 9)])
def test_planes_that_are_alike_merge_into_themselves(shape):
    frame = np.random.default_rng(0).uniform(100, 4000, shape)
    frame[0, 3] = 4095
    assert merge_planes(np.array([frame] * 3), 4095) == pytest.approx(frame, rel=1e-4)


def test_several_exposures_show_dim_and_bright_and_all_frames_are_kept(tmp_path):
    sim, channel = small_bench(beads=BEADS, sensor={"bits": 12}), changed(GFP, exposure_ms=[8, 0.4])
    result, _ = scanned(sim, protocol(channel, views=12), tmp_path, lambda saved: saved.view == 5)
    assert "saturated" not in {one["code"] for one in result.report["warnings"]}
    with tifffile.TiffFile(tmp_path / "raw/gfp/frames/000009.tif") as tiff:
        ((short, long),), about = tiff.asarray(), tiff.shaped_metadata[0]
    assert (about["exposures_ms"], short.dtype, long.max(), short.max() < 4095) == ([0.4, 8], np.uint16, 4095, True)
    merged, darks = (tifffile.imread(tmp_path / name) for name in ("raw/gfp/000009.tif", "references/gfp/darks.tif"))
    np.testing.assert_array_equal(merged, merge_exposures(np.array([short, long]), darks, (0.4, 8), 4095))
    move(sim, sim.rotation, 270)
    true = project(sim.parts, "gfp", sim.scenario.optics, sim.placement(), 0)
    dim = true < 100
    assert correlation((merged - darks[0])[dim], true[dim]) > 0.97 > 0.9 > correlation(short[dim], true[dim])
    assert correlation(merged, true) > 0.999


def test_a_sweep_of_the_focus_is_sharper_than_any_one_plane(tmp_path):
    sim, planes_um = small_bench(specimen={"kind": "vessels"}, optics={"na": 0.3}), [-1100, -550, 0, 550, 1100]
    scanned(sim, protocol(changed(GFP, focus_sweep_um=planes_um), views=3), tmp_path)
    with connected(sim) as bench:
        bench.snap(changed(GFP, focus_sweep_um=planes_um))
    assert sim.focus.position() == 0
    move(sim, sim.rotation, 120)
    sharp = project(sim.parts, "gfp", sim.scenario.optics.model_copy(update={"na": 0.02}), sim.placement(), 0)
    merged, planes = (tifffile.imread(tmp_path / f"raw/gfp/{name}000001.tif") for name in ("", "frames/"))
    errors = [1 - correlation(np.diff(frame.astype(float)), np.diff(sharp)) for frame in (merged, *planes[:, 0])]
    assert errors[0] < min(errors[1:]) / 2
    assert merged.sum() == pytest.approx(planes.mean(axis=0).sum(), rel=0.01)


def test_a_sweep_beyond_the_focus_limits_is_refused(tmp_path):
    with connected() as bench, pytest.raises(InputError, match="outside the limits"):
        bench.scan(protocol(changed(GFP, focus_sweep_um=[0, 1e6])), tmp_path)


@pytest.mark.parametrize("light", ["blue", "white"])
@pytest.mark.parametrize(
    ("kind", "size_um", "lift_um", "cut"),
    [
        ("embryo", 3400, 0, (False, False)),
        ("embryo", 3400, 700, (True, False)),
        ("blobs", 3000, -800, (False, True)),
        ("vessels", 4800, 0, (True, True)),
        ("tube", 3400, 0, (False, False)),
        ("tube", 3400, 900, (True, False)),
        ("capillary", 3400, 0, (False, False)),
    ],
)
def test_an_end_that_is_cut_off_is_told_from_a_leaning_tube(kind, size_um, lift_um, cut, light):
    sim = small_bench(seed=5, specimen={"kind": kind, "size_um": size_um}, optics={"roll_deg": 2})
    move(sim, sim.lift, lift_um)
    assert cut_ends(correct(record(sim, light, even_angles(5))).coarse.stack) == cut


def test_a_cut_off_specimen_is_told_before_its_first_view_and_in_the_report(tmp_path):
    sim = small_bench()
    move(sim, sim.lift, 700)
    result, events = scanned(sim, protocol(views=21), tmp_path)
    first_view = next(number for number, event in enumerate(events) if hasattr(event, "view"))
    assert "cut-off" in codes(events[:first_view])
    (message,) = (one["message"] for one in result.report["warnings"] if one["code"] == "cut-off")
    assert all(part in message for part in ("the top", "prepare.centre_height = true", "heights = true"))
    assert Protocol(channels=[GFP], heights=True).heights.overlap == 0.2


@pytest.mark.parametrize(
    ("lift_um", "out_um", "size_um", "ends_at_um"),
    [(700, 12_000, 3400, 0), (-900, 12_000, 3400, 0), (700, -12_000, 3400, 0), (600, 12_000, 4600, 600)],
    ids=["high", "low", "camera upside down", "too tall"],
)
def test_the_lift_brings_both_ends_into_view(lift_um, out_um, size_um, ends_at_um, tmp_path):
    sim = small_bench(specimen={"kind": "blobs", "size_um": size_um})
    move(sim, sim.lift, lift_um)
    plan = protocol(WHITE, views=9, prepare={"centre_height": True, "references": "darks"})
    with connected(sim, lift={"out_um": out_um, "limits_um": (-12_000, 12_000)}) as bench:
        warnings = bench.scan(plan, tmp_path).report["warnings"]
    assert sim.lift.position() == pytest.approx(ends_at_um, abs=120)
    assert ("cut-off" in {one["code"] for one in warnings}) == bool(ends_at_um)


@pytest.mark.parametrize("drift_um_s", [(0.6, -0.4, 0.5), (0, 0, 0)])
def test_a_time_lapse_follows_a_specimen_that_drifts(drift_um_s, tmp_path):
    sim = small_bench(specimen={"size_um": 3000}, movement={"drift_um_s": drift_um_s})
    plan = protocol(WHITE, views=5, prepare={"centre": True}, time_lapse={"points": 3, "interval_s": 600})
    _, events = scanned(sim, plan, tmp_path)
    assert np.abs(true_offsets_px(sim)).max() < 1
    assert abs(sim.placement().shift_um[2]) < 60
    positions = {read_history(point).positions for point in tmp_path.glob("t0*")}
    assert (len(positions), "centred-again" in codes(events)) == ((3, True) if any(drift_um_s) else (1, False))


def test_a_lift_at_its_limit_says_so_and_is_not_advised_again(tmp_path):
    sim = small_bench(movement={"knocks": [{"time_s": 0, "shift_um": (0, 0, -700)}]})
    plan = protocol(WHITE, views=9, prepare={"centre_height": True})
    with connected(sim, lift={"limits_um": (0, 12_000)}) as bench:
        report = bench.scan(plan, tmp_path).report
    (message,) = (one["message"] for one in report["warnings"] if one["code"] == "cut-off")
    assert ("heights = true" in message, "centre_height" in message) == (True, False)
    assert "lift-limit" in {one["code"] for one in report["notes"]}


def test_a_name_and_notes_come_from_the_command_the_protocol_or_python(command, small_sim, tmp_path):
    (tmp_path / "p.toml").write_text(
        'views = 4\nspecimen = "E10.5"\nnotes = "in BABB"\n[[channels]]\nname = "gfp"\nmode = "fluorescence"'
    )
    assert command("scan", tmp_path / "p.toml", "-o", "one", "--specimen", "<b>=7</b> ö")[0] == 0
    told = json.loads((tmp_path / "work/one/report.json").read_bytes())["scan"]
    assert (told["specimen"], told["notes"]) == ("<b>=7</b> ö", "in BABB")
    assert "&lt;b&gt;=7" in (tmp_path / "work/one/report.html").read_text("utf-8")
    plan = protocol(views=4, time_lapse={"points": 1, "interval_s": 0})
    result = scan(
        plan, tmp_path / "two", rig=rig_file(simulator={"scenario": small_scenario()}), specimen="fish", notes="n"
    )
    assert (read_notes(tmp_path / "two").notes, result.report["scan"]["specimen"]) == ("n", "fish")


def test_a_protocol_sets_the_camera_and_the_lamp_and_a_resume_does_so_again(tmp_path):
    sim, camera = small_bench(), {"binning": 2, "region_px": (4, 0, 40, 52)}
    channels = [
        ChannelPlan(**dict(GFP) | keys)
        for keys in ({"exposure_ms": 10}, {"name": "b", "exposure_ms": 10, "gain": 4, "power_percent": 50})
    ]
    stop_at(sim, tmp_path / "scan", 5, protocol(*channels, camera=camera))
    with connected(small_bench()) as bench:
        result = bench.resume(tmp_path / "scan")
        assert bench.describe().frame_shape == (104, 96)
    plain, other = volume(result.folder)
    assert (plain.shape, result.report["volume"]["voxel_size_um"]) == ((52, 40, 40), 72)
    assert other.sum() / plain.sum() == pytest.approx(2, rel=0.03)
    np.testing.assert_array_equal(volume(reconstruct(result.folder, tmp_path / "again").folder), volume(result.folder))


def test_a_bench_keeps_its_binning_for_frames_and_scans(tmp_path):
    with connected(on_event=lambda event: hasattr(event, "view") and bench.stop()) as bench:
        bench.set_camera(binning=2)
        assert (bench.snap(changed(GFP, exposure_ms=5)).shape, bench.describe().pixel_size_um) == ((52, 48), 72)
        with pytest.raises(InputError, match="beyond the sensor"):
            bench.set_camera(region_px=(0, 0, 500, 500))
        with pytest.raises(InputError, match="gain"):
            bench.preflight(protocol(changed(GFP, gain=1e6)))
        with pytest.raises(Stopped):
            bench.scan(protocol(changed(GFP, exposure_ms=5)), tmp_path)
    with connected() as bench:
        assert bench.resume(tmp_path).report["volume"]["shape"] == [1, 52, 48, 48]
