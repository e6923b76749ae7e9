"""The product as a new user meets it."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import opt_scope
from opt_scope.clock import VirtualClock
from opt_scope.devices.rig_file import load_rig
from opt_scope.presets import KINDS, presets
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.scenario import load_scenario
from opt_scope.storage.history import read_history
from tests.protocols.benches import true_offsets_px, volume
from tests.support import assert_matches, move, small_rig_text, truth

ROOT = Path(__file__).parents[1]


def test_the_demo_runs_and_keeps_an_earlier_one(command, small_sim):
    Path("opt-scope-demo").mkdir()
    status, printed = command("demo")
    assert (status, "Verdict: good" in printed) == (0, True)
    assert volume(Path("opt-scope-demo-2")).shape == (2, 104, 96, 96)


@pytest.mark.slow
def test_the_demo_centres_the_specimen_and_gives_its_true_volume(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, printed = command("demo")
    folder, sim = tmp_path / "opt-scope-demo", SimulatedBench(load_scenario("embryo"), VirtualClock())
    assert status == 0
    assert "Verdict: good" in printed and "remaining" in printed
    history = read_history(folder)
    for motor, position_um in zip((sim.x, sim.y), history.positions.xy_um, strict=True):
        move(sim, motor, position_um)
    assert np.abs(true_offsets_px(sim)).max() < 0.25
    gfp, white = volume(folder)
    assert_matches(gfp, truth(sim, "blue", history.prepared.exposure_ms["gfp"]), least=0.9)
    assert_matches(white, truth(sim, "white"), least=0.95)
    report = json.loads((folder / "report.json").read_bytes())
    assert [channel["axis_px"] for channel in report["channels"]] == pytest.approx([133.8] * 2, abs=0.05)
    assert (folder / "preview.png").stat().st_size > 50_000


def test_help_loads_nothing_heavy():
    code = "import sys, opt_scope.cli; print(*{'numpy', 'pydantic', 'numba', 'PyQt6', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=ROOT).stdout.strip() == b""


def test_output_survives_a_code_page_that_lacks_its_letters():
    arguments, ascii_only = [sys.executable, "-m", "opt_scope", "check"], os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"12 ?m" in subprocess.run(arguments, capture_output=True, check=True, cwd=ROOT, env=ascii_only).stdout


def test_presets_are_listed_and_copied_but_overwrite_nothing(command, tmp_path):
    names = [name for kind in KINDS for name in presets(kind)]
    status, printed = command("presets")
    assert status == 0
    assert len(set(names)) == len(names)
    assert set(names) <= set(printed.split())
    assert command("presets", "SIM", "-o", tmp_path / "rig.toml")[0] == 0
    assert load_rig(tmp_path / "rig.toml").lamps == load_rig("sim").lamps
    assert command("presets", "brightfield", "-o", tmp_path / "rig.toml")[0] == 2
    assert (tmp_path / "rig.toml").read_text("utf-8") == command("presets", "sim")[1]
    status, printed = command("presets", "brihgtfield")
    assert (status, "brightfield" in printed) == (2, True)


@pytest.mark.parametrize("name", presets("scenario"))
def test_every_scenario_shows_a_specimen(name):
    sim = SimulatedBench(load_scenario(name), VirtualClock())
    sim.lit.add("white")
    frame = sim.expose(15)
    move(sim, sim.lift, 10_000)
    assert np.percentile(frame / np.maximum(sim.expose(15), 1), 2) < 0.85


@pytest.mark.parametrize(("script", "channels"), [("two_labels", 3), ("step_by_step", 1)])
@pytest.mark.slow
def test_the_example_scripts(script, channels, tmp_path, capsys):
    (tmp_path / "rig.toml").write_text(small_rig_text())
    runpy.run_path(ROOT / f"protocols/{script}.py")["main"](tmp_path / "scan", tmp_path / "rig.toml", "61")
    assert "The scan is good" in capsys.readouterr().out
    assert tifffile.imread(tmp_path / "scan/volume.ome.tif").size == channels * 104 * 96 * 96


def test_the_public_api_imports():
    assert all(getattr(opt_scope, name).__doc__ for name in opt_scope.__all__)
