"""Arduino sketches, compiled for an Uno and run in simavr. docs/hardware.md names the packages that this needs."""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from opt_scope import DeviceError
from opt_scope.api.bench.check import check_connections
from opt_scope.devices.rig import open_lamp
from tests.devices.rigs import AIBSOPT, Setup

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
OURS = Path(__file__).parents[2] / "devices/opt_rig/opt_rig.ino"
THEIRS = os.environ.get("OPT_SCOPE_AIBSOPT_SKETCH")
INSTALLED = shutil.which("avr-g++") and ARDUINO.is_dir() and Path("/usr/include/simavr").is_dir()
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not INSTALLED, reason="avr-g++, Arduino's core or simavr is absent")]


def build(sketch, folder):
    """The command that runs it. As the Arduino IDE does, this declares its plain functions first."""
    text = sketch.read_text("utf-8")
    heads = [line.partition("{")[0].strip() for line in text.splitlines() if line.startswith("void ")]
    declared = "".join(f"{head};\n" for head in heads if "&" not in head)
    (folder / "sketch.cpp").write_text(f"#include <Arduino.h>\n{declared}{text}", "utf-8")
    core = ARDUINO / "cores/arduino"
    parts = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
    plain = ["wiring.c", "wiring_digital.c", "wiring_analog.c", "hooks.c"]
    flags = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-w", "-ffunction-sections", "-Wl,--gc-sections"]
    flags += [f"-I{core}", f"-I{ARDUINO}/variants/standard"]
    for command in (
        ["avr-gcc", *flags, "-c", *(core / name for name in plain)],
        ["avr-g++", *flags, "-std=gnu++11", "sketch.cpp", *(core / name for name in parts), "-o", "sketch.elf"]
        + [name.replace(".c", ".o") for name in plain],
        ["gcc", "-O2", Path(__file__).with_name("avr_board.c"), "-lsimavr", "-o", "board"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return [folder / "board", folder / "sketch.elf"]


class Board:
    """A serial port to the firmware, which runs as far as the clock has whenever the port is used."""

    def __init__(self, command, made):
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._clock, self._ran_us, self._received = made.bench.clock, 0, bytearray()
        made.shared.cleanup.enter_context(self._process)
        made.shared.emulators = dict.fromkeys(made.shared.emulators, lambda: self)

    def write(self, data):
        for sent in (b"", data):
            now_us = round(self._clock.now() * 1e6)
            print(now_us - self._ran_us, sent.hex(), file=self._process.stdin, flush=True)
            received, *pins = self._process.stdout.readline().split(" ")
            self._ran_us, self.levels, self.rises = now_us, list(map(int, pins[::2])), list(map(int, pins[1::2]))
            self._received += bytes.fromhex(received)

    @property
    def in_waiting(self):
        self.write(b"")
        return len(self._received)

    def read(self, size=1):
        if not self.in_waiting:
            self._clock.sleep(0.005)
        data, self._received = bytes(self._received[:size]), self._received[size:]
        return data

    def close(self):
        pass


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return build(OURS, tmp_path_factory.mktemp("sketch"))


def test_our_sketch_conforms(ours):
    made = Setup("emulated-arduino")
    Board(ours, made)
    report = check_connections(made.shared, conformance=True)
    assert [device.error for device in report.devices if device.error] == []


def test_our_sketch_drives_its_pins(ours, setup):
    made = setup("emulated-arduino", rotation={"steps_per_turn": 3600})
    board, stage = Board(ours, made), made.open("rotation")
    for angle, rises, direction in [(20, 200, 1), (-5, 450, 0)]:
        stage.move_to(angle)
        assert (board.rises[12], board.levels[13]) == (rises, direction)
    lamp = open_lamp("blue", made.shared)
    for on in (True, False):
        lamp.switch(on)
        assert board.levels[9:12] == [0, on, 0]
    with stage.at_speed(10), stage.moving(90, triggers=(0, 1.05, 100)):
        made.bench.clock.sleep(2)
    assert stage.position() == pytest.approx((15,), abs=0.3)
    assert board.rises[17] == 15
    with pytest.raises(DeviceError, match="what is F9"):
        made.open("filter_wheel").select(9)


def test_our_sketch_half_steps_a_four_wire_motor(ours, setup):
    table = tomllib.loads((OURS.parents[1] / "examples/optac-28byj48.toml").read_text("utf-8"))["rotation"]
    made = setup("emulated-arduino", rotation=table | {"port": "emulated:arduino", "backlash_deg": 0})
    board, stage = Board(ours, made), made.open("rotation")
    coils = ["1000", "1100", "0100", "0110", "0010", "0011", "0001", "1001"]
    for count in (*range(9), 7, -1, -2):
        stage.move_to(count * stage.device.step)
        assert "".join(map(str, board.levels[8:12])) == coils[count % 8]
    assert board.rises[12] == 0
    with pytest.raises(DeviceError, match="what is L1 0"):
        open_lamp("white", made.shared)


@pytest.mark.skipif(not THEIRS, reason="OPT_SCOPE_AIBSOPT_SKETCH is not set")
def test_the_aibsopt_sketch_turns_and_lights(setup, tmp_path):
    made = setup("sim", **AIBSOPT)
    board, stage = Board(build(Path(THEIRS), tmp_path), made), made.open("rotation")
    for angle, microsteps in [(9, 160), (0, 6400)]:
        stage.move_to(angle)
        assert (board.rises[2], board.rises[3]) == (microsteps, 0)
    for name, pin in [("white", 10), ("blue", 8)]:
        lamp = open_lamp(name, made.shared)
        for on in (True, False):
            lamp.switch(on)
            assert board.levels[pin] == on
