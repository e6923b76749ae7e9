"""`opt-scope check`, the rig files that ship, and drivers from other packages."""

import re
import tomllib
from pathlib import Path

import pytest
import tomli_w

import opt_scope
from opt_scope.api.bench.check import check_connections
from opt_scope.devices.micromanager import camera, light
from opt_scope.devices.rig_file import RigFile
from opt_scope.presets import presets
from tests.devices.rigs import KDC101, Setup, rig_file
from tests.support import small_bench

EXAMPLES = presets("rig")["sim"].with_name("examples")
MANUAL = Path(__file__).parents[2] / "docs/hardware.md"


def saved(rig, folder):
    (folder / "rig.toml").write_text(tomli_w.dumps(rig.model_dump(mode="json", exclude_none=True)), encoding="utf-8")
    return folder / "rig.toml"


def by_name(report):
    return {device.name: device for device in report.devices}


@pytest.mark.parametrize("rig", presets("rig"))
def test_every_preset_passes(rig, command):
    code, printed = command("check", "--rig", rig)
    assert code == 0 and "a frame of" in printed and "Caution" not in printed and "devices are ready" in printed


@pytest.mark.parametrize("base", ["sim", "emulated-zaber", "emulated-grbl", "emulated-arduino", "unicore"])
def test_nothing_moves_or_lights_unless_asked(base):
    made, moves, lit = Setup(base), [], set()
    bench, expose = made.bench, made.bench.expose
    bench.expose = lambda exposure_ms: (lit.update(bench.lit), expose(exposure_ms))[1]
    for motor in (bench.rotation, bench.x, bench.y, bench.focus, bench.lift):
        motor.start_move = lambda to, go=motor.start_move: (moves.append(to), go(to))
    assert check_connections(made.shared).ok
    assert not any(moves) and not lit and bench.filter_slot in (None, 1) and bench.frames_taken == 1
    report = check_connections(made.shared, home=True, move=True, lamps=True)
    assert report.ok and not any(device.cautions for device in report.devices)
    assert max(moves) >= 100 and lit >= {"blue", "white"} and not bench.lit
    assert (bench.rotation.actual(), bench.x.actual()) == pytest.approx((0, 0), abs=1e-6)


def test_all_problems_come_at_once(tmp_path, command):
    port = str(tmp_path / "absent")
    rig = rig_file(
        "emulated-zaber",
        rotation={"port": port},
        xy={"port": port},
        lift={"adress": 3},
        filter_wheel={"driver": "thorlabs-fw12c", "filters": ["open", "gfp", "rfp"]},
        calibration="lost.npz",
    )
    devices = by_name(opt_scope.check(rig))
    assert {name for name in devices if devices[name].error} == {"rotation", "xy", "lift", "filter_wheel", "camera"}
    code, printed = command("check", "--rig", saved(rig, tmp_path))
    assert code == 2 and re.search("The ports that exist are|has no serial ports", printed)
    for expected in ("shares the connection of [rotation]", "'address'", "'thorlabs-fw102c'", "lost.npz", "a frame of"):
        assert expected in printed


def test_a_device_that_fails_exits_with_1(tmp_path, command):
    code, printed = command("check", "--rig", saved(rig_file("emulated-zaber", lift={"address": 7}), tmp_path))
    assert code == 1 and re.search(r"FAIL +lift .*no answer", printed) and "Traceback" not in printed


def test_what_may_spoil_a_scan_is_a_caution():
    made = Setup(
        "unicore",
        pixel_size_um=None,
        camera={"bits": 4},
        lift={"limits_um": [100, 12000]},
        lamps={"white": {"driver": "manual", "mode": "brightfield"}},
    )
    made.bench.lift.start_move(-20_000)
    made.bench.clock.sleep(10)
    report = check_connections(made.shared, move=True)
    cautions = {device.name: " ".join(device.cautions) for device in report.devices}
    assert report.ok and not made.asked and made.bench.lift.actual() == -20_000
    assert "no scale" in cautions["camera"] and "stated depth" in cautions["camera"]
    assert "outside its limits" in cautions["lift"] and "needs somebody" in cautions["lamps.white"]


def test_a_dead_lamp_is_noticed():
    made = Setup("sim", small_bench(faults={"lamp_dies_at_frame": 0}))
    assert "does not see it" in by_name(check_connections(made.shared, lamps=True))["lamps.white"].cautions[0]


@pytest.mark.parametrize("name", ["zaber", "grbl", "arduino", "thorlabs"])
def test_a_serial_example_works_once_its_ports_are_filled_in(name):
    ports = {
        "zaber": {"COM3": "zaber", "COM4": "fw102c", "COM5": "coolled"},
        "thorlabs": {"COM3": "k10cr1", "COM4": "kdc101"},
    }.get(name, {"COM3": name})
    text = re.sub(
        r'"(COM\d)"', lambda port: f'"emulated:{ports[port[1]]}"', (EXAMPLES / f"{name}.toml").read_text("utf-8")
    )
    tables = tomllib.loads(text) | {"camera": {"driver": "simulated"}, "simulator": {}}
    report = opt_scope.check(RigFile.model_validate(tables), move=True)
    assert [device.error for device in report.devices if device.error] == []


@pytest.mark.parametrize(
    ("name", "emulator"),
    [
        ("optimal", "zaber"),
        ("aibsopt", "aibsopt"),
        ("zopt", "zopt"),
        ("optac-28byj48", "arduino"),
        ("optac-nanotec", "arduino"),
    ],
)
def test_a_published_bench_works_on_the_emulators(name, emulator):
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    tables = tomllib.loads(text.replace("COM3", f"emulated:{emulator}").replace("COM4", "emulated:fw102c"))
    for table in (tables["camera"], *tables["lamps"].values()):
        if table["driver"] == "micromanager":  # its adapter needs a maker's library
            options = camera._Options if table is tables["camera"] else light._LampOptions
            options.model_validate({key: table.pop(key) for key in table.keys() & options.model_fields.keys()})
            table.pop("config", None)
            table["driver"] = "simulated"
    report = opt_scope.check(RigFile.model_validate(tables | {"simulator": {}}), move=True, lamps=True)
    assert [device.error for device in report.devices if device.error] == []
    assert "and back" in by_name(report)["rotation"].found[-1]


def test_the_older_scale_of_a_z8_draws_a_caution():
    for scale, cautions in ((34.304, 1), (34.55496, 0)):
        made = Setup("sim", focus=KDC101 | {"steps_per_um": scale})
        assert len(by_name(check_connections(made.shared, home=True))["focus"].cautions) == cautions


def test_the_micromanager_example_works_with_the_demo_devices():
    tables = tomllib.loads((EXAMPLES / "micromanager.toml").read_text("utf-8"))
    tables["camera"]["config"] = str(EXAMPLES.with_name("micromanager-demo.cfg"))
    short = by_name(opt_scope.check(RigFile.model_validate(tables), move=True))  # the demo stage ends at 300
    assert [name for name in short if short[name].error] == ["rotation"]
    tables["rotation"]["units_per_deg"] = 0.25
    assert opt_scope.check(RigFile.model_validate(tables), move=True, lamps=True).ok


def test_the_manuals_driver_plugs_in_through_an_entry_point(tmp_path, monkeypatch):
    source = re.search(r"```python\n(# relay_lamp.py.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "relay_lamp.py").write_text(source, encoding="utf-8")
    (info := tmp_path / "relay_lamp-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: relay-lamp\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[opt_scope.drivers]\nrelay = relay_lamp:open_relay\nbroken = absent:f\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "pin").write_text("1")
    lamps = {
        "blue": {"driver": "relay", "mode": "fluorescence", "pin": str(tmp_path / "pin")},
        "green": {"driver": "broken", "mode": "fluorescence"},
        "white": {"driver": "relay", "mode": "brightfield", "pni": "1"},
    }
    devices = by_name(opt_scope.check(rig_file("sim", lamps=lamps)))
    assert devices["lamps.blue"].error is None and (tmp_path / "pin").read_text() == "0"
    assert "cannot be loaded" in str(devices["lamps.green"].error)
    assert "Did you mean 'pin'" in str(devices["lamps.white"].error)
