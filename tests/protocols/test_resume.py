import contextlib
import errno
import itertools
import json
import os
import pickle
import pkgutil

import numpy as np
import pytest

from opt_scope import DeviceError, InputError, OptScopeError, ScanError, Stopped, fbp, reconstruct, resume, scan
from opt_scope.api.bench.connections import connections
from opt_scope.devices.rig import open_rig
from opt_scope.protocols.control import Control
from opt_scope.protocols.engine import Run, carry_out
from opt_scope.simulators import devices
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_layout import view_path
from opt_scope.storage.scan_writer import locked
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, connected, frame_bytes, protocol, rig_file, status, volume
from tests.support import assert_matches, correlation, move, small_bench, small_scenario, truth

PLAN = protocol(GFP, WHITE, views=61, prepare={"centre": True})
DEVICE_CALLS = {
    devices.SimulatedCamera: ["snap", "set_exposure"],
    devices.SimulatedStage: ["start_move", "is_moving", "position"],
    devices.SimulatedLamp: ["switch"],
    devices.SimulatedFilterWheel: ["select"],
}


def stop_at(sim, folder, view, plan=PLAN, **rig):
    with connected(sim, on_event=lambda event: getattr(event, "view", None) == view and bench.stop(), **rig) as bench:
        with pytest.raises(Stopped):
            bench.scan(plan, folder)
        assert not sim.lit


def assert_true_volume(folder, sim):
    assert status(folder) == ("complete", "")
    for made, light in zip(volume(folder), ("blue", "white"), strict=True):
        assert_matches(made, truth(sim, light), least=0.85)


def remembered(function):
    """Without noise, every run sees the same frames."""
    results = {}

    def call(*arguments):
        key = pickle.dumps([one for one in arguments if not isinstance(one, list)])  # the list is the specimen
        if key not in results:
            results[key] = function(*arguments)
        return results[key]

    return call


@pytest.mark.slow
def test_failing_every_device_call_in_turn(tmp_path, monkeypatch):
    """The engine alone, so that hundreds of scans take seconds. The other tests here go through the whole product."""
    calls, failing = itertools.count(), set()

    def flaky(method):
        def call(*arguments):
            if next(calls) in failing:
                raise DeviceError("device", "it failed.")
            return method(*arguments)

        return call

    for kind, names in DEVICE_CALLS.items():
        for name in names:
            monkeypatch.setattr(kind, name, flaky(getattr(kind, name)))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for function in (
        "simulators.bench.project",
        "protocols.steps.sighting.find_outline",
        "protocols.self_check.compare",
    ):
        monkeypatch.setattr(f"opt_scope.{function}", remembered(pkgutil.resolve_name(f"opt_scope.{function}")))
    plan = protocol(WHITE, views=4, range_deg=180, prepare={"centre": True, "reference_frames": 1})
    rig = rig_file(rotation={"settle_ms": 0, "backlash_deg": 0.5}, xy={"settle_ms": 0}, focus=None)
    scenario = {
        "optics": {"rows": 24, "columns": 40, "pixel_size_um": 90, "axis_offset_px": 0, "defocus": 0},
        "specimen": {"kind": "blobs", "size_um": 2000, "offset_um": (150, 0)},
        "sensor": {"counts_per_photon": 0, "read_noise_counts": 0},
        "mechanics": {"speed_deg_s": 1e9, "speed_um_s": 1e9},
    }

    def run(sim, folder):
        with open_rig(connections(rig, bench=sim)) as opened:
            carry_out(Run(plan, opened, Control(), lambda event: None, None), folder)

    def made(folder):
        (channel,) = read_scan(folder)
        return fbp(-np.log([channel.frames.read(view) / channel.flat for view in range(4)]), channel.angles_deg)

    run(small_bench(**scenario), tmp_path / "sound")
    total, expected = next(calls), made(tmp_path / "sound")
    assert total > 200
    for index in range(total):
        sim, folder = small_bench(**scenario), tmp_path / str(index)
        calls, failing = itertools.count(), {index}
        with contextlib.suppress(DeviceError):
            run(sim, folder)
        assert not sim.lit, index
        failing, before = set(), frame_bytes(folder)
        run(sim, folder)
        assert before.items() <= frame_bytes(folder).items()
        assert correlation(made(folder), expected) > 0.99, index


def test_a_scan_resumes_on_a_bench_that_was_switched_off(tmp_path):
    rig = rig_file(simulator={"scenario": small_scenario(specimen=OFF_CENTRE, mechanics={"backlash_deg": 1})})
    sim = small_bench(specimen=OFF_CENTRE)
    stop_at(sim, tmp_path, 25, simulator=dict(rig.simulator))
    assert status(tmp_path) == ("stopped", "Stopped by the operator.")
    before, times = frame_bytes(tmp_path), view_path(tmp_path, "gfp", 3).stat().st_mtime_ns
    assert resume(tmp_path).verdict == "good"
    assert before.items() < frame_bytes(tmp_path).items()
    assert view_path(tmp_path, "gfp", 3).stat().st_mtime_ns == times
    assert_true_volume(tmp_path, sim)
    made = (tmp_path / "volume.ome.tif").stat().st_mtime_ns
    assert resume(tmp_path).volume_path.stat().st_mtime_ns == made


def test_resuming_uses_the_stored_settings(tmp_path, command):
    file, rig = tmp_path / "p.toml", rig_file(simulator={"scenario": small_scenario()})
    file.write_text('views = 8\n[[channels]]\nname = "gfp"\nmode = "fluorescence"\nexposure_ms = 50')

    def interrupt(event):
        if getattr(event, "view", None) == 3:
            raise KeyboardInterrupt

    with pytest.raises(Stopped):
        scan(file, tmp_path / "scan", rig=rig, on_event=interrupt)
    file.write_text(file.read_text().replace("50", "70").replace("8", "20"))
    assert command("resume", tmp_path / "scan")[0] == 0
    assert [view.exposure_ms for view in read_history(tmp_path / "scan").views["gfp"].values()] == [50] * 8


@pytest.mark.parametrize("damage", ["frame-cut", "frame-gone", "unjournalled", "line-torn", "zeros"])
def test_what_a_crash_tore_is_taken_again(damage, tmp_path):
    sim = small_bench()
    stop_at(sim, tmp_path, 5, protocol())
    journal, last = tmp_path / "journal.jsonl", view_path(tmp_path, "gfp", 5)
    size = last.stat().st_size
    kept = {name: data for name, data in frame_bytes(tmp_path).items() if name.name != last.name}
    {
        "frame-cut": lambda: last.write_bytes(last.read_bytes()[:-100]),
        "frame-gone": last.unlink,
        "unjournalled": lambda: view_path(tmp_path, "gfp", 6).write_bytes(b"II*"),
        "line-torn": lambda: journal.write_bytes(journal.read_bytes()[:-30]),
        "zeros": lambda: journal.write_bytes(journal.read_bytes()[:-30] + bytes(500)),
    }[damage]()
    assert len(read_scan(tmp_path)[0].frames) == (5 if damage.startswith("frame") else 6)
    with connected(sim) as bench:
        bench.resume(tmp_path)
    assert read_scan(tmp_path)[0].angles_deg == pytest.approx(np.arange(12) * 30)
    assert {len(data) for data in frame_bytes(tmp_path).values()} == {size}
    assert kept.items() < frame_bytes(tmp_path).items()


def test_a_full_disk_ends_the_scan_safely(tmp_path, monkeypatch):
    sim = small_bench(specimen=OFF_CENTRE)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:

        def on_event(event):
            if getattr(event, "view", None) == 9:
                patch.setattr(os, "fsync", full)

        with connected(sim, on_event=on_event) as bench:
            with pytest.raises(OptScopeError, match=r"(?s)No space left.*opt-scope resume"):
                bench.scan(PLAN, tmp_path)
            assert not sim.lit
    assert status(tmp_path)[0] != "complete"
    with connected(sim) as bench:
        bench.resume(tmp_path)
    assert_true_volume(tmp_path, sim)


def test_a_specimen_that_moved_is_refused_unless_forced(tmp_path):
    sim = small_bench()
    stop_at(sim, tmp_path, 5, protocol())
    knocked = small_bench(specimen={"offset_um": (-200, 0)})
    with connected(knocked) as bench:
        with pytest.raises(ScanError, match=r"lies 4\.\d px from where it did in view 5"):
            bench.resume(tmp_path)
        assert len(read_scan(tmp_path)[0].frames) == 6
        assert "moved" in {warning["code"] for warning in bench.resume(tmp_path, force=True).report["warnings"]}


@pytest.mark.parametrize("other", ["blobs", "none"])
def test_another_specimen_is_refused(other, tmp_path):
    stop_at(small_bench(), tmp_path, 5, protocol())
    with connected(small_bench(specimen={"kind": other})) as bench, pytest.raises(ScanError, match="no longer looks"):
        bench.resume(tmp_path)


def test_changed_camera_settings_are_refused(tmp_path):
    stop_at(small_bench(), tmp_path, 5, protocol())
    with connected(small_bench(optics={"rows": 52})) as bench, pytest.raises(InputError, match="was 104 x 96"):
        bench.resume(tmp_path)


@pytest.mark.parametrize("turned_on_deg", [0, 6, 140])
@pytest.mark.slow
def test_controllers_that_forget_their_position_do_not_move_twice(turned_on_deg, tmp_path, monkeypatch):
    sim = small_bench(specimen=OFF_CENTRE)
    stop_at(sim, tmp_path, 25)
    move(sim, sim.rotation, sim.rotation.position() + turned_on_deg)
    centred_um = (sim.x.position(), sim.y.position())

    class Restarted(devices.SimulatedStage):
        forgets_position = True

        def __init__(self, *motors, idle_early):
            super().__init__(*motors)
            self.zero = np.array(super().position())

        def start_move(self, target):
            super().start_move(self.zero + target)

        def position(self):
            return tuple((super().position() - self.zero).tolist())

    monkeypatch.setattr(devices, "SimulatedStage", Restarted)
    with connected(sim, simulator=None) as bench:
        assert bench.resume(tmp_path).verdict == "good"
    assert (sim.x.position(), sim.y.position()) == centred_um
    assert_true_volume(tmp_path, sim)


def test_results_of_the_scan_as_it_stood_are_kept(tmp_path):
    sim = small_bench()
    stop_at(sim, tmp_path, 8, protocol(GFP, WHITE))
    early = reconstruct(tmp_path, tmp_path)
    assert sum(warning["code"] == "incomplete" for warning in early.report["warnings"]) == 2
    with connected(sim) as bench:
        assert len(bench.resume(tmp_path).report["channels"]) == 2
    assert json.loads((tmp_path / "before-resume-1" / "report.json").read_bytes()) == early.report


def test_two_programs_cannot_write_one_scan(tmp_path, command):
    stop_at(small_bench(), tmp_path, 5, protocol())
    before = (tmp_path / "journal.jsonl").read_bytes()
    with locked(tmp_path):
        status, printed = command("resume", tmp_path)
        assert (status, "Another program" in printed) == (2, True)
    status, printed = command("scan", "fluorescence", "-o", tmp_path)
    assert (status, "already holds a scan" in printed) == (2, True)
    assert (tmp_path / "journal.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "is not a scan"), ("{", "damaged"), ("[]", "damaged"), ('{"format_version": 3}', "Upgrade")],
)
def test_a_folder_that_is_no_scan_is_named(content, message, tmp_path, command):
    if content:
        (tmp_path / "scan.json").write_text(content)
    status, printed = command("resume", tmp_path)
    assert (status, message in printed, str(tmp_path) in printed) == (2, True, True)
