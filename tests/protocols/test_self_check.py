import numpy as np
import pytest

from opt_scope import DeviceError, FrameSaved, ScanError
from opt_scope.api.bench.connections import connections
from opt_scope.devices.rig import open_rig
from opt_scope.protocols.control import Control
from opt_scope.protocols.engine import Run, carry_out
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import light_for
from opt_scope.protocols.self_check import self_check
from opt_scope.protocols.steps.references import References
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_folder import read_scan
from tests.protocols.benches import GFP, WHITE, codes, connected, protocol, rig_file, status
from tests.support import move, small_bench


def scanned(folder, plan, sim=None, **rig):
    """By the engine alone: these tests need no volume."""
    events = []
    with open_rig(connections(rig_file(**rig), bench=sim or small_bench())) as opened:
        carry_out(Run(plan, opened, Control(), events.append, None), folder)
    return read_scan(folder), events


@pytest.mark.parametrize("channel", [GFP, WHITE], ids=["fluorescence", "brightfield"])
@pytest.mark.parametrize("lost_deg", [0, 0.6, 9])
def test_lost_steps_are_measured(channel, lost_deg, tmp_path):
    """The frame is 256 px wide, since on one of 96 px the noise alone is worth 0.2°."""
    optics = {"rows": 320, "columns": 256, "pixel_size_um": 12}
    sim, behind_deg = small_bench(optics=optics, mechanics={"lost_steps": lost_deg / 360}), []
    expose = sim.expose

    def noting_the_lag(exposure_ms):
        behind_deg.append((frame := expose(exposure_ms), sim.rotation.position() - sim.rotation.actual()))
        return frame

    sim.expose = noting_the_lag
    (found,), events = scanned(tmp_path, protocol(channel), sim)
    at_first_view_deg = next(lag for frame, lag in behind_deg if np.array_equal(frame, found.frames.read(0)))
    assert found.self_check["angle_error_deg"] == pytest.approx(behind_deg[-2][1] - at_first_view_deg, abs=0.15)
    assert codes(events) == ({"lost-steps"} if lost_deg else set())


@pytest.mark.parametrize(("kind", "exposure_ms"), [("embryo", 8), ("blobs", 20)])
def test_the_stated_uncertainty_covers_the_scatter(kind, exposure_ms):
    with open_rig(connections(rig_file(), bench=small_bench(specimen={"kind": kind}))) as rig:
        imager = Imager(rig, Control(), print)
        light = light_for(GFP.model_copy(update={"exposure_ms": exposure_ms}), rig.file)
        viewer, ratios = Viewer(imager, light, References(imager.dark(light, 8), None)), []
        for _ in range(16):
            angle_deg = imager.turn_to(0)
            measured = self_check(viewer, imager.grab(light), angle_deg, 10)
            ratios.append(measured["angle_error_deg"] / measured["angle_uncertainty_deg"])
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.3


@pytest.mark.parametrize("kind", ["embryo", "capillary"])
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_play_in_the_bearing_is_not_taken_for_lost_steps(kind, seed, tmp_path):
    sim = small_bench(seed=seed, specimen={"kind": kind}, movement={"jitter_um": (30, 15)})
    assert "lost-steps" not in codes(scanned(tmp_path, protocol(GFP), sim)[1])


def test_drift_and_bleaching_are_measured(tmp_path):
    sim = small_bench()

    def on_event(event):
        if getattr(event, "view", None) == 11:
            move(sim, sim.x, 1.5 * 36)
            move(sim, sim.lift, 0.75 * 36)
            sim.parts = [type(part)(part.centre_um, part.semi_axes_um, gfp=0.6 * part.gfp) for part in sim.parts]

    with connected(sim, on_event=on_event) as bench:
        report = bench.scan(protocol(), tmp_path).report
    measured = report["channels"][0]["self_check"]
    assert (measured["drift_across_px"], measured["drift_along_px"]) == pytest.approx((1.5, -0.75), abs=0.1)
    assert measured["brightness_ratio"] == pytest.approx(0.6, abs=0.02)
    assert {"drift", "bleached"} <= {warning["code"] for warning in report["warnings"]}


def test_a_tube_on_the_axis_raises_no_alarm(tmp_path):
    _, events = scanned(tmp_path, protocol(GFP, WHITE), small_bench(specimen={"kind": "capillary"}), lift=None)
    assert not codes(events)


@pytest.mark.parametrize(("kind", "pixel_size_um"), [("capillary", 108), ("embryo", 108), ("embryo", 12)])
@pytest.mark.parametrize("seed", range(4))
def test_a_sound_bench_passes_with_a_small_frame(kind, pixel_size_um, seed, tmp_path):
    optics = {"rows": 32, "columns": 32, "pixel_size_um": pixel_size_um}
    _, events = scanned(tmp_path, protocol(GFP, WHITE), small_bench(seed=seed, specimen={"kind": kind}, optics=optics))
    assert not {"lost-steps", "drift", "self-check-mismatch"} & codes(events)


@pytest.mark.parametrize(("rows", "columns"), [(40, 32), (16, 48), (24, 64)])
def test_a_small_frame_is_not_too_narrow_for_what_fits_in_it(rows, columns, tmp_path):
    optics = {"rows": rows, "columns": columns, "pixel_size_um": 3072 / columns, "axis_offset_px": 6.3}
    sim = small_bench(seed=1, specimen={"offset_um": (260, -170)}, optics=optics)
    _, events = scanned(tmp_path, protocol(GFP, WHITE, prepare={"centre": True}), sim)
    assert not any("wider than the frame" in getattr(event, "message", "") for event in events)


def test_a_dim_noisy_specimen_raises_no_alarm(tmp_path):
    _, events = scanned(tmp_path, protocol(GFP.model_copy(update={"exposure_ms": 0.1}), views=40))
    assert not codes(events)


@pytest.mark.parametrize("angles", ["even", "golden"])
@pytest.mark.parametrize("motor", ["x", "lift"])
@pytest.mark.slow
def test_a_knock_is_announced_at_its_view(angles, motor, tmp_path):
    sim, events = small_bench(specimen={"offset_um": (200, 100), "size_um": 2800}), []

    def on_event(event):
        events.append(event)
        if getattr(event, "view", None) == 20:
            move(sim, getattr(sim, motor), 180)

    with connected(sim, on_event=on_event) as bench:
        bench.scan(protocol(views=42, angles=angles), tmp_path)
    (knock,) = (event for event in events if getattr(event, "code", "") == "knock")
    assert "view 21" in knock.message


@pytest.mark.parametrize(
    ("code", "channel", "tables"),
    [
        ("saturated", GFP.model_copy(update={"exposure_ms": 2000.0}), {}),
        ("leaves-field", WHITE, {"specimen": {"offset_um": (0, 1300)}}),
        ("no-light", GFP, {"illumination": {"glow_counts_per_ms": 0}, "specimen": {"kind": "none"}}),
    ],
)
def test_a_problem_is_announced_during_the_scan(code, channel, tables, tmp_path):
    (found,), events = scanned(tmp_path, protocol(channel), small_bench(**tables))
    (when,) = (n for n, event in enumerate(events) if getattr(event, "code", "") == code)
    assert any(isinstance(event, FrameSaved) for event in events[when:])
    assert code in {finding.code for finding in found.findings}


@pytest.mark.parametrize("order", ["sequential", "interleaved"])
@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"faults": {"stale_frames": "after-lamp-change"}}, set()),
        ({"faults": {"stale_frames": "always"}}, set()),
        ({"faults": {"timeouts_at_frames": (38, 39)}}, {"view-retaken"}),
        ({"faults": {"dark_at_frames": (38,)}}, {"lamp-failure"}),
        ({"mechanics": {"backlash_deg": 2}}, set()),
        ({"mechanics": {"idle_early": True}}, set()),
    ],
    ids=["stale", "lagging", "timeout", "dropout", "backlash", "idle-early"],
)
def test_a_fault_leaves_every_saved_view_right(order, tables, expected, tmp_path):
    plan = protocol(GFP, WHITE, views=16, order=order)
    sound, _ = scanned(tmp_path / "sound", plan)
    faulty, events = scanned(tmp_path / "faulty", plan, small_bench(**tables))
    assert codes(events) == expected
    for one, other in zip(sound, faulty, strict=True):
        assert np.abs(one.dark - other.dark).max() < 12
        for view in range(16):
            a, b = one.frames.read(view).astype(float), other.frames.read(view)
            assert np.std((a - b) / np.sqrt(a + b)) < 1.1  # they differ by shot noise alone


def test_a_dead_lamp_ends_the_scan_without_a_dark_view(tmp_path):
    sim = small_bench(faults={"lamp_dies_at_frame": 22})
    with connected(sim) as bench, pytest.raises(ScanError, match="stays dark"):
        bench.scan(protocol(), tmp_path)
    assert status(tmp_path)[0] == "failed" and "lamp" in status(tmp_path)[1]
    (channel,) = read_scan(tmp_path)
    assert min(channel.frames.read(view).max() for view in range(len(channel.frames))) > 5000


def test_no_frame_is_accepted_from_a_stage_that_never_arrives(tmp_path):
    sim = small_bench(mechanics={"idle_early": True})

    def on_event(event):
        if getattr(event, "view", None) == 2:
            sim.rotation.jams_at = 100

    with connected(sim, on_event=on_event) as bench, pytest.raises(DeviceError, match="rotation: it did not reach"):
        bench.scan(protocol(), tmp_path)
    assert (list(read_history(tmp_path).views["gfp"]), sim.lit) == ([0, 1, 2, 3], set())


@pytest.mark.parametrize(("motion", "verdict"), [("auto", "good"), ("none", "usable")])
def test_a_drift_spoils_the_verdict_only_if_it_is_not_corrected(motion, verdict, tmp_path):
    with connected(small_bench(movement={"drift_um_s": (4, 2, 3)})) as bench:
        result = bench.scan(protocol(views=60, processing={"motion": {"method": motion}}), tmp_path)
    assert result.verdict == verdict
    assert "drift" in {one["code"] for one in result.report["notes" if motion == "auto" else "warnings"]}
