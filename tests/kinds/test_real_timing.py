"""Continuous scans with the ways of real cameras and stages. Each saved frame is held against its true angle."""

import json

import numpy as np
import pytest
import tifffile

from opt_scope import Camera, Stopped
from opt_scope.api.bench import final_pass
from opt_scope.api.bench.bench import open_bench
from opt_scope.api.bench.connections import connections
from opt_scope.devices.interfaces import TriggerError
from opt_scope.protocols.sweeping.matching import by_angle, by_count
from opt_scope.protocols.sweeping.turn import Pulses, Shot
from opt_scope.simulators.devices import SimulatedCamera
from opt_scope.simulators.streaming import SimulatedStream
from opt_scope.storage.history import read_history
from tests.protocols.benches import GFP, WHITE, codes, connected, protocol, rig_file
from tests.support import small_bench

LATE = {"readout_ms": 100, "stamps": "arrival", "numbered_by": "computer"}
TRIGGERED = {"triggers_camera": True}


class PlugIn(Camera):
    """All that it tells is what the public classes of the last release could."""

    takes_triggers = True

    def __init__(self, sim):
        own = SimulatedCamera(sim)
        self.full_scale = own.full_scale
        vars(self).update({name: getattr(own, name) for name in ("shape", "set_exposure", "snap", "stream")})

    describe = shape = set_exposure = snap = lambda self: "a plug-in"


class Scanned:
    """The views of a scan, which ends before its volume is made."""

    def __init__(self, folder, monkeypatch, views=60, exposure_ms=100, rotation=None, lose=(), **tables):
        self.sim = sim = small_bench(optics={"rows": 16}, **tables)
        self.events, true_deg, frame_at, lose = [], {}, sim.frame_at, list(lose)

        def noted(start_s, exposure_ms):
            angle_deg = sim.rotation.actual(start_s + exposure_ms / 2000)
            if lose and sim.lit and sim.rotation.is_moving() and angle_deg > lose[0] - 1:
                lose.pop(0)
                vars(sim.scenario.faults)["dropped_frames"] = (sim.frames_taken,)
            frame = frame_at(start_s, exposure_ms)
            true_deg[frame.tobytes()] = angle_deg
            return frame

        def no_volume(*arguments, **keywords):
            raise Stopped()

        sim.frame_at = noted
        monkeypatch.setattr(final_pass, "analyse", no_volume)
        channel = GFP.model_copy(update={"exposure_ms": float(exposure_ms)})
        shared = connections(rig_file(camera={"driver": "own"}, rotation=rotation or {}), bench=sim)
        shared.extra_drivers["own"] = lambda request: PlugIn(sim)
        with open_bench(shared, self.events.append) as bench, pytest.raises(Stopped):
            bench.scan(protocol(channel, views=views, rotation="continuous", smear_px=3), folder)
        saved = read_history(folder).views["gfp"]
        assert sorted(saved) == list(range(views)) and not lose
        angles_deg = np.array([saved[view].read_back_deg for view in range(views)])
        truth_deg = [true_deg[tifffile.imread(folder / f"raw/gfp/{view:06}.tif").tobytes()] for view in range(views)]
        self.error_deg = np.abs(angles_deg - truth_deg).max()
        self.gap_steps = np.diff(angles_deg, append=angles_deg[0] + 360).max() * views / 360
        self.frame_s = np.median(np.diff([saved[view].time_s for view in range(views)]))
        self.said = " ".join(event.message for event in self.events if hasattr(event, "code"))


@pytest.fixture
def scanned(tmp_path, monkeypatch):
    return lambda **keys: Scanned(tmp_path, monkeypatch, **keys)


@pytest.mark.parametrize("rotation", [{}, TRIGGERED], ids=["free", "triggered"])
@pytest.mark.parametrize(
    "timing",
    [LATE, LATE | {"stamps": "from-first-frame", "start_ms": 250, "transfer_ms": 130, "overlaps": True}],
    ids=["late", "slow to start"],
)
def test_a_cameras_lag_is_measured(scanned, timing, rotation):
    scan = scanned(timing=timing, rotation=rotation)
    assert scan.error_deg < 0.3 and scan.gap_steps < 1.1
    assert not codes(scan.events) & {"lost-steps", "frames-dropped"}


@pytest.mark.parametrize("lose", [(0,), (60, 66, 200, 354)])
def test_a_frame_lost_inside_a_triggered_camera_shifts_no_view(scanned, lose):
    scan = scanned(timing=LATE, rotation=TRIGGERED, lose=lose, faults={"timing_jitter_ms": 10})
    assert scan.error_deg < 0.01
    assert ("lost a frame" in scan.said) == (len(lose) > 1)  # without its first frame, the whole sweep is made again


def test_a_camera_that_ignores_its_trigger_is_timed_instead(scanned):
    scan = scanned(timing=LATE | {"ignores_triggers": True}, rotation=TRIGGERED)
    assert scan.error_deg < 0.3 and "The camera ran free" in scan.said


def test_a_camera_that_refuses_its_trigger_gives_its_reason(scanned, monkeypatch):
    def stream(camera, now, triggered):
        if triggered:
            raise TriggerError("camera", "its adapter has switched it off.")
        return SimulatedStream(camera._bench, camera._exposure_ms, False)

    monkeypatch.setattr(SimulatedCamera, "stream", stream)
    scan = scanned(rotation=TRIGGERED, views=24)
    assert scan.error_deg < 0.3 and "its adapter has switched it off" in scan.said


@pytest.mark.parametrize("rotation", [{}, TRIGGERED], ids=["free", "triggered"])
def test_a_stage_that_ends_at_zero_gives_no_false_view(scanned, rotation):
    scan = scanned(timing=LATE | {"start_ms": 100}, rotation=rotation | {"limits_deg": [0, 366]})
    assert scan.error_deg < 0.3 and scan.gap_steps <= 1.5


@pytest.mark.parametrize(("views", "exposure_ms", "widest"), [(41, 100, 1.02), (91, 60, 1.02), (61, 50, 1.35)])
def test_a_scan_without_faults_leaves_no_gap(scanned, views, exposure_ms, widest):
    scan = scanned(views=views, exposure_ms=exposure_ms)
    assert scan.gap_steps < widest and codes(scan.events) <= {"cut-off"}  # 16 rows show only a slab


def test_a_rolling_shutter_counts_as_smear(scanned, monkeypatch):
    monkeypatch.setattr(PlugIn, "rolling_shutter_ms", 400)
    speed_deg_s = 15 / scanned(views=24).frame_s
    assert 2 < np.radians(speed_deg_s * 0.5) * 20 < 3.3  # the embryo reaches about 20 px from the axis


def test_a_stage_that_blocks_stops_for_each_view_and_never_turns_lit_in_vain(scanned):
    scan = scanned(mechanics={"blocking": True}, views=24)
    assert scan.error_deg < 0.01 and "does not answer while it moves" in scan.said
    assert scan.sim.frames_taken < 24 + 40 and scan.sim.clock.now() < 30


def test_a_stop_ends_the_long_move_of_a_stage_that_blocks():
    sim = small_bench(mechanics={"blocking": True, "speed_deg_s": 10})
    wait = sim.rotation.wait
    sim.rotation.wait = lambda: (wait(), sim.rotation.position() > 50 and bench.stop())
    with connected(sim, rotation={"speed_deg_s": 10}) as bench:
        bench.move(angle_deg=45)
        with pytest.raises(Stopped):
            bench.move(angle_deg=360)
    assert sim.rotation.position() < 70


def shots_at(angles_deg):
    return [Shot(np.empty(0), number, 0.0, angle_deg) for number, angle_deg in enumerate(angles_deg)]


@pytest.mark.parametrize("spacing", [0.9, 0.985, 0.999, 1.001, 1.02, 1 / 1.5])
def test_frames_that_drift_against_the_views_leave_no_wide_gap(spacing):
    for phase in np.arange(0, 1, 0.1):
        angles_deg = np.arange(360.0)  # what is missed is taken again at its own angle
        kept = dict(by_angle(shots_at(phase + spacing * np.arange(-3, 450)), range(360), range(360), spacing))
        for view, shot in kept.items():
            angles_deg[view] = shot.angle_deg
        assert np.diff(angles_deg, append=angles_deg[0] + 360).max() < 1.5001
        assert len(kept) > 0.8 * 360


@pytest.mark.parametrize(
    ("angles_deg", "pulses"),
    [
        ([-5, 0, 1, 2, 3], [0, 1, 2]),  # one is left over
        ([-2, -1, 0, 1, 2, 3], []),  # it runs free
        ([0, 1, 2.4, 4, 5, 6, 7, 8, 9], [0, 1]),  # the third is late, and the fourth is lost
        ([0, 1, 2.7, 3.6, 4.4, 5.2, 6], [0, 4, 5]),  # a stall, from which it catches up
        ([0, 2, 2.4, 4, 5, 6], []),  # after a loss, one stamp is early enough to fit the wrong count
    ],
)
def test_a_count_is_believed_only_where_the_times_agree(angles_deg, pulses):
    assert [pulse for pulse, _ in by_count(shots_at(angles_deg), Pulses(0, 1, 10))] == pulses


def test_twelve_bits_at_the_top_of_sixteen_saturate_at_65520(tmp_path):
    sim, events = small_bench(sensor={"bits": 12, "shifted": True}), []
    shared = connections(rig_file(camera={"driver": "own"}), bench=sim)
    shared.extra_drivers["own"] = lambda request: PlugIn(sim)
    with open_bench(shared, events.append) as bench:
        assert bench.describe().full_scale == 65520
        bench.scan(protocol(WHITE.model_copy(update={"exposure_ms": 1.8}), views=6), tmp_path)
    assert json.loads((tmp_path / "scan.json").read_bytes())["full_scale"] == 65520
    assert "saturated" in codes(events)
