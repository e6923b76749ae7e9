"""Rigs whose simulated bench and emulators a test can reach into."""

import tomllib
from pathlib import Path

from opt_scope import Camera, FilterWheel, Lamp
from opt_scope.api.bench.connections import connections
from opt_scope.clock import Clock
from opt_scope.devices.rig import open_device, open_stage
from opt_scope.devices.rig_file import RigFile, load_rig
from opt_scope.simulators.emulators import make_emulators
from opt_scope.text_files import validated
from tests.support import small_bench

LIMITS = {"x_limits_um": [-2000, 2000], "y_limits_um": [-2000, 2000], "speed_um_s": 5000}
TURNS = {"near_side_moves": "right", "speed_deg_s": 90}
FILTERS = ["open", "gfp", "rfp"]
MM = {"driver": "micromanager"}
UNICORE = {
    "pixel_size_um": 36,
    "camera": MM | {"config": str(Path(__file__).with_name("unicore.cfg"))},
    "rotation": MM | TURNS | {"device": "Rotor", "units_per_deg": -1000},
    "xy": MM | LIMITS,
    "lift": MM | {"device": "Lift", "limits_um": [0, 12000], "out_um": 10000, "speed_um_s": 5000},
    "filter_wheel": MM | {"device": "Wheel", "filters": FILTERS},
    "lamps": {
        "blue": MM | {"shutter": "Blue", "mode": "fluorescence", "filter": "gfp"},
        "white": MM
        | {"device": "White", "property": "Power", "on": 100, "off": 0, "mode": "brightfield", "filter": "open"},
    },
}
K10CR1 = TURNS | {"driver": "thorlabs-apt", "port": "emulated:k10cr1"}
KDC101 = {"driver": "thorlabs-apt", "port": "emulated:kdc101", "steps_per_um": 34.55496, "limits_um": [-2000, 2000]}
_EXAMPLE = tomllib.loads((Path(__file__).parents[2] / "devices/examples/aibsopt.toml").read_text("utf-8"))
_ON_EMULATOR = {"port": "emulated:aibsopt"}
AIBSOPT = dict.fromkeys(["xy", "lift", "focus", "filter_wheel"]) | {
    "rotation": _EXAMPLE["rotation"] | _ON_EMULATOR,
    "lamps": {"green": None} | {name: lamp | _ON_EMULATOR for name, lamp in _EXAMPLE["lamps"].items()},
}


def rig_file(base, **tables):
    """A preset, or "unicore". A table with a driver replaces the old one, others are merged in, and None removes."""
    rig = UNICORE if base == "unicore" else load_rig(base).model_dump(exclude_none=True)
    return validated(RigFile, _merged(rig, tables), "the test's rig")


def _merged(old, changes):
    if not (isinstance(old, dict) and isinstance(changes, dict)) or "driver" in changes:
        return changes
    merged = old | {key: _merged(old.get(key), value) for key, value in changes.items()}
    return {key: value for key, value in merged.items() if value is not None}


class Setup:
    def __init__(self, base, bench=None, **tables):
        self.bench = bench or small_bench()
        self.asked = []
        self.shared = connections(rig_file(base, **tables), self.asked.append, self.bench)
        self.emulators = make_emulators(self.bench)
        self.shared.emulators = {port: emulator.open for port, emulator in self.emulators.items()}
        self.is_simulated = base != "micromanager-demo"
        if base == "unicore":
            from tests.devices import unicore

            unicore.bench = self.bench
        if not self.is_simulated:
            self.shared.clock = Clock()

    def open(self, name):
        """A stage comes with its checks, as the engine gets it."""
        if name in ("rotation", "xy", "focus", "lift"):
            return open_stage(name, self.shared)
        return open_device({"camera": Camera, "filter_wheel": FilterWheel}.get(name, Lamp), name, self.shared)

    def emulator(self, name):
        """The one behind this table of the rig."""
        return self.emulators[self.shared.rig.devices()[name][1].port]

    def motors(self, name):
        return [self.bench.x, self.bench.y] if name == "xy" else [getattr(self.bench, name)]

    def soon(self, action, after_s=0.3):
        """Have something happen while the test is inside a call."""
        clock = self.bench.clock
        due_s = clock.now() + after_s

        def sleep(seconds):
            type(clock).sleep(clock, seconds)
            if clock.now() >= due_s:
                del clock.sleep
                action()

        clock.sleep = sleep
