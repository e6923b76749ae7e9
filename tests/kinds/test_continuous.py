import numpy as np
import pytest
from pydantic import ValidationError

import opt_scope
from benchmarks.detail import detail_error
from opt_scope import DeviceError, FrameSaved, InputError, Stopped, VolumeGrew
from opt_scope.api.bench.bench import open_bench
from opt_scope.api.bench.connections import connections
from opt_scope.devices.interfaces import Camera
from opt_scope.devices.rig_file import load_rig
from opt_scope.simulators.devices import SimulatedCamera
from opt_scope.simulators.streaming import READOUT_S
from opt_scope.storage.history import read_history
from tests.protocols.benches import GFP, WHITE, codes, connected, frame_bytes, protocol, status, volume
from tests.support import assert_matches, small_bench, truth

VIEWS = 121


def turning(*channels, views=VIEWS, **keys):
    return protocol(*channels, views=views, rotation="continuous", **{"smear_px": 3} | keys)


def bench_with(**tables):
    return small_bench(optics={"rows": 32}, **tables)


def times_s(folder):
    return np.array([view.time_s for view in read_history(folder).views["gfp"].values()])


def assert_true(folder, sim, views=VIEWS):
    assert status(folder) == ("complete", "")
    assert sorted(read_history(folder).views["gfp"]) == list(range(views))
    assert_matches(volume(folder)[0], truth(sim, "blue"))
    assert not sim.lit


@pytest.fixture(scope="module")
def stepped_error(tmp_path_factory):
    with connected(sim := bench_with()) as bench:
        folder = bench.scan(protocol(views=VIEWS), tmp_path_factory.mktemp("stepped")).folder
    return detail_error(volume(folder)[0], truth(sim, "blue"))


@pytest.mark.parametrize("triggered", [False, True])
def test_it_is_as_good_as_a_stepped_scan_and_takes_the_frames_own_time(tmp_path, stepped_error, triggered):
    sim, events = bench_with(faults={"timing_jitter_ms": 1}), []
    with connected(sim, on_event=events.append, rotation={"triggers_camera": triggered}) as bench:
        assert bench.scan(turning(live=True), tmp_path).verdict == "good"
    assert_true(tmp_path, sim)
    assert detail_error(volume(tmp_path)[0], truth(sim, "blue")) < stepped_error + 0.03
    assert np.ptp(times_s(tmp_path)) < 1.15 * VIEWS * (0.1 + READOUT_S)
    assert [event for event in events if isinstance(event, VolumeGrew)][-1].views == VIEWS


def test_the_limit_on_smear_slows_it(tmp_path):
    with connected(bench_with()) as bench:
        bench.scan(turning(views=40, smear_px=1), tmp_path)
    speed_deg_s = 9 / np.median(np.diff(times_s(tmp_path)))
    assert 0.6 < np.radians(speed_deg_s * 0.1) * 20 < 1.1  # the embryo reaches about 20 px from the axis


@pytest.mark.parametrize("name", ["emulated-zaber", "emulated-grbl", "emulated-arduino", "triggered"])
@pytest.mark.slow
def test_it_runs_on_the_emulated_rigs(tmp_path, name):
    rig, sim = load_rig("emulated-arduino" if name == "triggered" else name), bench_with()
    rig = rig.model_copy(update={"rotation": rig.rotation.model_copy(update={"triggers_camera": name == "triggered"})})
    with open_bench(connections(rig, bench=sim)) as bench:
        bench.scan(turning(), tmp_path)
    assert_true(tmp_path, sim)
    assert np.ptp(times_s(tmp_path)) < 1.15 * VIEWS * (0.1 + READOUT_S)


@pytest.mark.slow
def test_it_runs_on_micro_managers_demo(tmp_path):
    plan = turning(GFP.model_copy(update={"exposure_ms": 40.0}), views=40, smear_px=20)
    opt_scope.scan(plan, tmp_path, rig="micromanager-demo")
    views = read_history(tmp_path).views["gfp"].values()
    assert len(views) == 40
    assert max(abs(view.read_back_deg - view.commanded_deg) for view in views) < 9
    assert np.median([abs(view.read_back_deg - view.commanded_deg) for view in views]) > 0.02  # taken on the move


def test_a_camera_that_cannot_stream_is_snapped(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedCamera, "stream", Camera.stream)
    with connected(sim := bench_with()) as bench:
        bench.scan(turning(), tmp_path)
    assert_true(tmp_path, sim)


@pytest.mark.parametrize("fault", ["dropped", "full buffer", "dark"])
def test_a_gap_is_noticed_and_taken_again(tmp_path, fault):
    faults = {"dropped": {"dropped_frames": (70, 71, 100)}, "full buffer": {"buffer_frames": 20}}
    sim, events = bench_with(faults=faults.get(fault, {"dark_at_frames": (70, 71)})), []

    def on_event(event):
        events.append(event)
        if fault == "full buffer" and isinstance(event, FrameSaved) and event.done == 10:
            sim.clock.sleep(3)

    with connected(sim, on_event=on_event) as bench:
        bench.scan(turning(), tmp_path)
    assert_true(tmp_path, sim)
    assert ("frames-dropped" in codes(events)) == (fault != "dark")


def test_the_views_correct_a_jittery_clock(tmp_path, stepped_error):
    with connected(sim := bench_with(faults={"timing_jitter_ms": 25})) as bench:
        report = bench.scan(turning(), tmp_path).report
    assert report["channels"][0]["angles"]["change_deg"] > 0.3
    assert detail_error(volume(tmp_path)[0], truth(sim, "blue")) < stepped_error + 0.05


def test_it_is_stopped_and_resumed(tmp_path):
    sim = bench_with()
    with connected(sim, on_event=lambda event: getattr(event, "view", 0) == 30 and bench.stop()) as bench:
        with pytest.raises(Stopped):
            bench.scan(turning(), tmp_path)
        assert not (sim.lit or sim.rotation.is_moving())
    before = frame_bytes(tmp_path)
    with connected(sim) as bench:
        bench.resume(tmp_path)
    assert before.items() < frame_bytes(tmp_path).items()
    assert_true(tmp_path, sim)


def test_a_stage_that_jams_gives_no_false_view(tmp_path):
    sim = bench_with()

    def jam(event):
        if getattr(event, "view", None) == 5:
            sim.rotation.jams_at = 300

    with connected(sim, on_event=jam) as bench, pytest.raises(DeviceError, match="does not keep its speed"):
        bench.scan(turning(), tmp_path)
    assert 280 < max(view.read_back_deg for view in read_history(tmp_path).views["gfp"].values()) < 302
    assert not sim.lit


def test_what_cannot_turn_steadily_says_so_before_anything_moves(tmp_path):
    sim, rotation = bench_with(), {"driver": "thorlabs-apt", "port": "emulated:k10cr1", "speed_deg_s": 10}
    with connected(sim, rotation=rotation) as bench, pytest.raises(InputError, match="cannot turn at a set speed"):
        bench.scan(turning(), tmp_path)
    assert (sim.rotation.position(), sim.frames_taken) == (0, 0)
    with pytest.raises(ValidationError, match="one channel at a time"):
        turning(GFP, WHITE, order="interleaved")
