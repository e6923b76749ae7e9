"""Real signals to real processes."""

import os
import random
import signal
import subprocess
import sys
import time

import pytest
import tomli_w

from opt_scope import read_result
from opt_scope.protocols.model import save_protocol
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_layout import view_path
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, protocol, rig_file, status, volume
from tests.support import assert_matches, move, small_bench, small_scenario, truth

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")

# Scans or resumes, and says what it is doing, so that the kill lands in a chosen phase at any speed of machine.
PROGRAM = """
import pathlib, opt_scope
say = lambda event, *more: print(getattr(event, "description", event if more else type(event).__name__), flush=True)
if pathlib.Path("scan/scan.json").exists():
    opt_scope.resume("scan", on_event=say, on_progress=say)
else:
    opt_scope.scan("protocol.toml", "scan", rig="rig.toml", on_event=say, on_progress=say)
"""
LAMP_DRIVER = """
import pathlib, time, opt_scope
class FileLamp(opt_scope.Lamp):
    def describe(self): return "a lamp that is a file"
    def switch(self, on): pathlib.Path("lamp").write_text("on" if on else "off")
class SlowCamera(opt_scope.Camera):
    full_scale = 255
    def describe(self): return "a camera"
    def shape(self): return (8, 8)
    def set_exposure(self, ms): return ms
    def snap(self):
        while pathlib.Path("lamp").read_text() == "on": time.sleep(0.05)
        return __import__("numpy").zeros((8, 8))
class Stage(opt_scope.Stage):
    at = (0.0,)
    def describe(self): return "a stage"
    def start_move(self, target): self.at = tuple(target)
    def is_moving(self): return False
    def position(self): return self.at
    def stop(self): pass
def open_device(request): return {"lamp": FileLamp, "camera": SlowCamera, "rotation": Stage}[request.role]()
"""
# A bench of a lab's own, which knows only the public names. Debris crosses the frame during the first run.
BENCH_DRIVER = """
import pathlib, time, numpy as np, opt_scope
state = {"angle": 0.0, "on": False, "frames": 0 if not pathlib.Path("scan").exists() else 10**6}
balls = np.random.default_rng(2).uniform((0, 0, -14, 1.5), (22, 6.3, 14, 4), (14, 4))
down, across = np.ogrid[-23.5:24, -31.5:32]
class Lamp(opt_scope.Lamp):
    def describe(self): return "a lamp"
    def switch(self, on): state["on"] = on
class Camera(opt_scope.Camera):
    full_scale, random = 4095, np.random.default_rng()
    def describe(self): return "a camera"
    def shape(self): return (48, 64)
    def set_exposure(self, ms): return ms
    def snap(self):
        time.sleep(0.01)
        state["frames"] += state["on"]
        turn = np.radians(state["angle"])
        squares = (r**2 - (across - d * np.cos(turn - a)) ** 2 - (down - z) ** 2 for d, a, z, r in balls)
        light = 150 * sum(np.sqrt(np.maximum(one, 0)) for one in squares)
        if 22 <= state["frames"] < 30:
            light += 700 * (np.hypot(down - 3 * (state["frames"] - 26), across - 9) < 5)
        return (100 + self.random.poisson(light * state["on"] + 4)).astype(np.uint16)
class Stage(opt_scope.Stage):
    def describe(self): return "a stage"
    def start_move(self, target): state["angle"] = target[0]
    def is_moving(self): return False
    def position(self): return (state["angle"],)
    def stop(self): pass
def open_device(request): return {"lamp": Lamp, "camera": Camera, "rotation": Stage}[request.role]()
"""


@pytest.fixture
def start(tmp_path):
    save_protocol(protocol(GFP, WHITE, views=60, prepare={"centre": True}), tmp_path / "protocol.toml")
    rig = rig_file(simulator={"scenario": small_scenario(specimen=OFF_CENTRE)})
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig.model_dump(mode="json", exclude_none=True)))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    processes = []

    def run(*arguments):
        command = [sys.executable, "-u", *arguments]
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield run
    for process in processes:
        with process:
            process.kill()


def install_driver(tmp_path, source):
    (tmp_path / "lab.py").write_text(source)
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text("[opt_scope.drivers]\nlab = lab:open_device\n")
    rig = {
        "camera": {"driver": "lab"},
        "rotation": {"driver": "lab", "near_side_moves": "right", "settle_ms": 0},
        "lamps": {"blue": {"driver": "lab", "mode": "fluorescence"}},
    }
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_kills_lose_no_journalled_frame(start, tmp_path):
    moments, folder, kept = random.Random(4), tmp_path / "scan", {}
    phases = [("Taking references", 1), ("Centring", 1), ("FrameSaved", 20), ("Restoring", 1), ("FrameSaved", 50)]
    for phase, count in [*phases, ("Checking white", 1), ("Reconstructing white", 1)]:
        process = start("-c", PROGRAM)
        lines = (line for line in process.stdout if line.startswith(phase))
        for _ in range(moments.randint((count + 1) // 2, count)):
            next(lines)
        time.sleep(moments.uniform(0, 0.01))
        process.kill()
        process.wait()
        now = {
            (name, view): view_path(folder, name, view).read_bytes()
            for name, views in read_history(folder).views.items()
            for view in views
        }
        assert kept.items() <= now.items()
        kept = now
    process = start("-m", "opt_scope", "resume", "scan")
    process.communicate()
    assert (process.returncode, status(folder)) == (0, ("complete", ""))
    assert all(view_path(folder, *key).read_bytes() == data for key, data in kept.items())
    assert not list(folder.glob("**/*.partial"))
    sim = small_bench(specimen=OFF_CENTRE)
    for motor, position_um in zip((sim.x, sim.y), read_history(folder).positions.xy_um, strict=True):
        move(sim, motor, position_um)
    for made, light in zip(volume(folder), ("blue", "white"), strict=True):
        assert_matches(made, truth(sim, light), least=0.85)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_between_views(name, start, tmp_path):
    process = start("-m", "opt_scope", "scan", "protocol.toml", "--rig", "rig.toml", "-o", "scan", "--views", "5000")
    wait_for(view_path(tmp_path / "scan", "gfp", 3).exists)
    process.send_signal(getattr(signal, name))
    process.communicate()
    assert (process.returncode, status(tmp_path / "scan")[0]) == (1, "stopped")
    assert len(list((tmp_path / "scan/raw/gfp").iterdir())) == len(read_history(tmp_path / "scan").views["gfp"])


def test_the_watchdog_turns_the_lamp_off_after_a_kill(start, tmp_path):
    install_driver(tmp_path, LAMP_DRIVER)
    lamp = tmp_path / "lamp"
    process = start("-m", "opt_scope", "scan", "fluorescence", "--rig", "rig.toml", "-o", "scan")
    wait_for(lambda: lamp.exists() and lamp.read_text() == "on")
    process.kill()
    wait_for(lambda: lamp.read_text() == "off")
    assert process.wait() == -signal.SIGKILL


@pytest.mark.slow
def test_a_plug_in_bench_finishes_the_job_through_a_kill_among_its_retakes(start, tmp_path):
    install_driver(tmp_path, BENCH_DRIVER)
    save_protocol(protocol(GFP.model_copy(update={"max_light_s": 600}), views="auto"), tmp_path / "protocol.toml")
    process = start("-c", PROGRAM)
    wait_for(lambda: len(list(tmp_path.glob("scan/raw/gfp/retakes/*.tif"))) >= 2)
    process.kill()
    process.wait()
    (tmp_path / "scan/journal.jsonl").unlink()
    before = {path: path.read_bytes() for path in tmp_path.glob("scan/raw/**/*.tif")}
    assert start("-m", "opt_scope", "resume", "scan").wait() == 0
    assert all(path.read_bytes() == data for path, data in before.items())
    result = read_result(tmp_path / "scan")
    views = result.report["channels"][0]["views"]
    assert (result.verdict, result.report["channels"][0]["stopped_because"]) == ("good", "enough")
    assert (all(view["used"] for view in views), sum(view["attempts"] - 1 for view in views)) == (True, 8)
    assert result.report["scan"]["lamp_s"]["blue"] > 0.01 * (len(views) + 8)
