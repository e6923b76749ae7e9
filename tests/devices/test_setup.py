"""From nothing to a rig file that scans."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import opt_scope
from opt_scope.api.setup import draft
from opt_scope.api.setup.dialogue import Dialogue
from opt_scope.api.setup.procedure import set_up
from opt_scope.clock import VirtualClock
from opt_scope.devices.rig_file import load_rig
from opt_scope.simulators.emulators import arduino
from opt_scope.simulators.emulators.wire import Emulator
from tests.devices import unicore
from tests.protocols.benches import OFF_CENTRE
from tests.support import move, small_bench

GO = {"can now measure": "Measure", "last step": "Yes", "Which is right": None}
WHITE = {"first lamp": "simulated lamp"}


class Person(Dialogue):
    """Answers by words of the question, with one answer or a list in turn. At the bench, they hold the card."""

    def __init__(self, bench, answers):
        self.bench, self.answers, self.heard = bench, GO | answers, []
        self.card, expose = None, bench.expose

        def covered(exposure_ms):
            frame = expose(exposure_ms)
            half = frame.shape[1] // 2
            frame[:, {"left": slice(half), "right": slice(half, None), None: slice(0)}[self.card]] = 100
            return frame

        bench.expose = covered

    def tell(self, text):
        self.heard.append(text)

    def choose(self, question, options, usual=0):
        self.card = self.bench.scenario.mechanics.near_side_moves if "Hold a card" in question else None
        answer = self.ask(question)
        assert answer or usual is not None, question
        return next(n for n, option in enumerate(options) if answer in option) if answer else usual

    def ask(self, question, usual="", file_filter=""):
        self.heard.append(question)
        assert len(self.heard) < 200, self.heard[-5:]
        answer = next((answer for words, answer in self.answers.items() if words in question), None)
        return (answer.pop(0) if answer else usual) if isinstance(answer, list) else answer or usual


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(answers, source=None, bench=None, **tables):
        bench = bench or small_bench(**{"specimen": OFF_CENTRE} | tables)
        monkeypatch.setattr(draft, "simulated_bench", lambda rig: bench)
        person, path = Person(bench, answers), tmp_path / "new rig.toml"
        report = set_up(person, path, source, None if source else "embryo")
        assert report.ok and not bench.lit
        return load_rig(path), person

    return run


def test_a_zaber_bench_is_chosen_and_measured(run):
    answers = {
        "What turns": ["emulated:zaber", "device 1"],
        "Nothing that opt-scope knows": "Ask it",
        "XY stage, to": "device 2, axis 1 and device 2, axis 2",
        "one of its steps": "0,047625",
        "filter wheel?": ["emulated:fw102c", "Thorlabs"],
        "first lamp": ["emulated:coolled", "channel A"],
        "filter goes": "open",
    }
    mechanics = {"backlash_deg": 1.3, "near_side_moves": "left", "xy_axes": ((0, -1), (1, 0))}
    rig, person = run(answers, mechanics=mechanics)
    assert (rig.rotation.steps_per_turn, rig.rotation.near_side_moves) == (1_536_000, "left")
    assert 1.3 < rig.rotation.backlash_deg < 2.5 and "Its backlash is 1.3" in " ".join(person.heard)
    assert rig.xy.mounted == "on-rotor"
    assert rig.pixel_size_um == pytest.approx(36, rel=0.02)


@pytest.mark.parametrize("per_turn", [200, 4075.7728, 51_200])
def test_a_home_made_sketch_is_described_and_its_turn_is_counted(run, monkeypatch, per_turn):
    monkeypatch.setattr(arduino, "_PER_TURN", per_turn)
    monkeypatch.setattr(arduino.Arduino, "opened", lambda self: None)
    answers = {
        "What turns": "emulated:arduino",
        "Nothing that opt-scope knows": "home-made",
        "command moves it": ["R{step}", "R{steps:+}"],
        "print on arrival": "R done",
        "How many µm is a pixel": ["six", "36"],
    }
    rig, person = run(WHITE | answers, seed=per_turn % 7 // 1)
    assert rig.rotation.steps_per_turn == pytest.approx(per_turn, rel=3e-4)
    assert rig.rotation.speed_deg_s == pytest.approx(min(0.9 * 680 * 360 / per_turn, 360), rel=0.15)
    assert rig.pixel_size_um == 36 and "{step} means nothing here" in " ".join(person.heard)


def test_grbl_with_the_wrong_steps_and_a_stage_under_the_rotor(run, monkeypatch):
    from opt_scope.simulators.emulators.grbl import Grbl

    opened = Grbl.opened
    monkeypatch.setattr(Grbl, "opened", lambda self: (self.settings.update({102: 250}), opened(self)))
    answers = {"What turns": ["emulated:grbl", "GRBL's Z"], "XY stage, to": "X and Y", "toward the camera": "+y"}
    mechanics = {"xy_mounted": "under-rotor", "xy_axes": ((-1, 0), (0, 1))}
    rig, person = run(answers | {"first lamp": "spindle"}, mechanics=mechanics)
    assert "+x leads left" in " ".join(person.heard) and rig.xy.picture_axes == ((-1, 0), (-1, 0))
    bench = small_bench()
    true = Grbl(bench)._axes["Z"].steps_per_unit / 250
    assert rig.rotation.units_per_deg == pytest.approx(true, rel=3e-4)
    assert (rig.xy.mounted, rig.xy.toward_camera) == ("under-rotor", "+y")


def test_limits_are_suggested_about_where_a_stage_stands(run):
    bench = small_bench()
    move(bench, bench.x, 45_000)
    unmeasured = {"can now measure": "Do not", "which way does the near side": "Left", "last step": "No"}
    rig, _ = run(WHITE | unmeasured | {"XY stage, to": "simulated"}, bench=bench)
    assert (rig.xy.x_limits_um, rig.xy.y_limits_um) == ((43_000, 47_000), (-2000, 2000))


def test_the_aibsopt_bench_is_recognised_by_its_greeting(run):
    answers = {
        "What turns": ["emulated:aibsopt", "AIBSOPT"],
        "first lamp": "AIBSOPT fluorescence",
        "does it do": "excites",
    }
    rig, person = run(answers)
    assert (rig.rotation.steps_per_turn, rig.rotation.forward_only, rig.lamps["blue"].on) == (400, True, "F")
    assert not any("each maker's question" in text for text in person.heard)


def test_a_configuration_lists_its_devices_and_the_rig_scans(run, tmp_path, monkeypatch):
    bench = unicore.bench = small_bench(specimen=OFF_CENTRE)
    monkeypatch.setattr("opt_scope.api.bench.connections.simulated_bench", lambda rig: bench)
    monkeypatch.setattr(unicore.Rotor, "scale", 10.0)
    answers = {
        "will now load": "Load",
        "What turns": "Rotor",
        "lifts the specimen": "Lift",
        "filter wheel?": "Wheel",
        "first lamp": "presets of Light",
        "switches it on": "Bright",
        "switches it off": "Dark",
        "another lamp": ["shutter Blue", "No"],
        "does it do": ["brightfield", "excites"],
        "filter goes": ["open", "gfp"],
    }
    rig, _ = run(answers, Path(unicore.__file__).with_suffix(".cfg"), bench)
    assert rig.rotation.units_per_deg == 10 and rig.pixel_size_um == pytest.approx(36, rel=0.02)
    assert list(rig.lamps) == ["white", "blue"] and rig.filter_wheel.filters == ("open", "gfp", "rfp")
    assert isinstance(bench.clock, VirtualClock)
    assert opt_scope.scan("fluorescence", tmp_path / "scan", rig=rig, views=61).verdict == "good"


def test_nothing_moves_and_no_other_port_is_opened_unless_asked(run, monkeypatch):
    opened, written = [], []
    open_port, write = Emulator.open, Emulator.write
    monkeypatch.setattr(Emulator, "open", lambda self: (opened.append(type(self).__name__), open_port(self))[1])
    monkeypatch.setattr(Emulator, "write", lambda self, data: (written.append(data), write(self, data))[1])
    bench = small_bench()
    bench.rotation.start_move = None
    bench.rotation.stop = lambda: None
    answers = {
        "What turns": ["emulated:arduino", "sketch's rotation"],
        "can now measure": "Do not",
        "How many steps make": "3200",
        "which way does the near side": "Left",
        "last step": "No",
    }
    rig, _ = run(WHITE | answers, bench=bench)
    assert set(opened) == {"Arduino"} and set(written) == {b"R?\n"}
    assert (rig.rotation.steps_per_turn, rig.rotation.near_side_moves) == (3200, "left")


def test_with_no_specimen_nothing_is_taken_for_a_measurement(run):
    answers = {"did not come round": "Go on", "could not be found": "Go on", "Neither side": "Go on"}
    rig, person = run(WHITE | answers, specimen={"offset_um": (50_000, 0), "size_um": 100})
    assert rig.rotation.backlash_deg == 0 and sum("bent pin" in text for text in person.heard) == 3


def test_a_rig_file_is_measured_again_into_a_new_file(run, tmp_path):
    tables = load_rig("emulated-arduino").model_dump(mode="json", exclude_none=True, exclude_unset=True)
    tables["name"] = 'a "b"\n[c] # \\new\x7f'
    tables["rotation"]["steps_per_turn"] = 4096
    del tables["rotation"]["near_side_moves"]
    (tmp_path / "old.toml").write_text(text := tomli_w.dumps(tables), "utf-8")
    rig, _ = run({}, tmp_path / "old.toml")
    assert rig.rotation.steps_per_turn == pytest.approx(4075.77, abs=1) and rig.name == tables["name"]
    assert (tmp_path / "old.toml").read_text("utf-8") == text


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_simulator_holds_the_card_itself(run, monkeypatch, side):
    monkeypatch.setattr(Person, "card", property(lambda self: None, lambda self, side: None), raising=False)
    rig, person = run(WHITE | {"What turns": "simulated"}, mechanics={"near_side_moves": side})
    assert f"the near side moves {side}" in " ".join(person.heard) and rig.rotation.near_side_moves == side


def test_a_stop_keeps_the_devices_in_a_file_that_cannot_scan(command, small_sim, monkeypatch):
    answers = iter(["", "99", "simulated rotation", *[""] * 9, "No"])
    monkeypatch.setattr("builtins.input", lambda prompt: next(answers, None) or _or_end(answers))
    Path("rig.toml").write_text("mine")
    status, printed = command("setup", "--simulate", "embryo")
    assert status == 1 and "Type a number from 1" in printed and 'opt-scope setup "rig (2).toml"' in printed
    assert tomllib.loads(Path("rig (2).toml").read_text("utf-8"))["rotation"] == {"driver": "simulated"}
    assert "near_side_moves" in command("check", "--rig", "rig (2).toml")[1]
    assert command("setup", "-o", "rig.toml")[0] == 2 and Path("rig.toml").read_text() == "mine"


def _or_end(answers):
    if not answers.__length_hint__():
        raise EOFError
    return ""


@pytest.mark.parametrize("name", ["bench.cfg", "bench.txt"])
def test_a_configuration_given_as_a_rig_leads_to_set_up(command, tmp_path, name):
    (tmp_path / name).write_text("# Reset\r\nProperty,Core,Initialize,0\r\n", "utf-16")
    status, printed = command("check", "--rig", tmp_path / name)
    assert status == 2 and f'opt-scope setup "{tmp_path / name}"' in printed


def test_an_axis_across_the_sensor_is_turned_upright(run, monkeypatch):
    bench = unicore.bench = small_bench(specimen=OFF_CENTRE)
    monkeypatch.setattr(unicore.Rotor, "scale", 1.0)
    monkeypatch.setattr(unicore.Camera, "sensor_shape", lambda self: bench.shape[::-1])
    monkeypatch.setattr(
        unicore.Camera, "snap", lambda self, to: np.copyto(to, np.rot90(bench.expose(self.exposure_ms), -1)) or {}
    )
    answers = {"will now load": "Load", "What turns": "Rotor", "first lamp": "White", "switches it on": "100"}
    rig, _ = run(answers, Path(unicore.__file__).with_suffix(".cfg"), bench)
    assert (rig.camera.turn_deg, rig.rotation.near_side_moves) == (90, "right")
