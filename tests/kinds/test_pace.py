import threading

import pytest

from opt_scope import FrameSaved, StepStarted, Stopped
from opt_scope.api.bench import final_pass
from opt_scope.compiled import checkpoint
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_writer import ScanWriter
from tests.protocols.benches import connected, protocol
from tests.support import small_bench


def test_a_view_is_saved_during_the_next_move_and_announced_only_afterwards(tmp_path, monkeypatch):
    sim, moved, save, announced = small_bench(), threading.Event(), ScanWriter.save_view, []
    start_move, expose = sim.rotation.start_move, sim.expose
    sim.rotation.start_move = lambda target: (start_move(target), moved.set())
    sim.expose = lambda exposure_ms: (moved.clear(), expose(exposure_ms))[1]

    def slowly(scan, view, frame):
        assert view.view == 5 or moved.wait(20)
        return save(scan, view, frame)

    def on_event(event):
        if isinstance(event, FrameSaved):
            announced.append(event.view in read_history(tmp_path).views["gfp"])

    monkeypatch.setattr(ScanWriter, "save_view", slowly)
    with connected(sim, on_event=on_event) as bench:
        bench.scan(protocol(views=6), tmp_path)
    assert announced == [True] * 6


def test_a_stop_ends_a_long_move(tmp_path):
    sim, asked_s = small_bench(mechanics={"speed_deg_s": 5}), []
    is_moving = sim.rotation.is_moving

    def stop_on_the_way():
        if sim.rotation.position() > 10 and not asked_s:
            asked_s.append(sim.clock.now())
            bench.stop()
        return is_moving()

    sim.rotation.is_moving = stop_on_the_way
    with connected(sim, rotation={"speed_deg_s": 5}) as bench, pytest.raises(Stopped):
        bench.move(angle_deg=180)
    assert sim.clock.now() - asked_s[0] < 1
    assert not is_moving()


def test_a_stop_ends_the_alignment(tmp_path, monkeypatch):
    def aligning(*arguments):
        bench.stop()
        checkpoint()
        raise AssertionError("it went on")

    monkeypatch.setattr(final_pass, "analyse", aligning)
    with connected() as bench, pytest.raises(Stopped):
        bench.scan(protocol(), tmp_path)


def test_a_stop_while_the_specimen_is_lifted_brings_it_back(tmp_path):
    sim = small_bench()

    def on_event(event):
        if event == StepStarted("Taking references"):
            start_move = sim.lift.start_move
            sim.lift.start_move = lambda target: (start_move(target), bench.stop())

    with connected(sim, on_event=on_event) as bench, pytest.raises(Stopped):
        bench.scan(protocol(), tmp_path)
    assert sim.lift.position() == 0
