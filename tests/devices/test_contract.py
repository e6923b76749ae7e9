"""What every implementation of each interface must do. A new driver gets a line in one of the tables."""

import math

import numpy as np
import pytest

from opt_scope import Adjustable, DeviceError
from opt_scope.clock import Clock
from opt_scope.devices.conformance import Rules
from tests.devices.rigs import AIBSOPT, FILTERS, K10CR1, KDC101, LIMITS, MM, TURNS

BY_HAND = {"driver": "manual"}
DEMO = "micromanager-demo"

# Each is the table to open, a base rig, and the changes to that table.
MOTORS = {
    "simulated rotation": ("rotation", "sim", {}),
    "simulated xy": ("xy", "sim", {}),
    "zaber rotation": ("rotation", "emulated-zaber", {}),
    "zaber xy": ("xy", "emulated-zaber", {}),
    "zaber lift": ("lift", "emulated-zaber", {}),
    "grbl rotation": ("rotation", "emulated-grbl", {}),
    "grbl xy": ("xy", "emulated-grbl", {}),
    "text relative": ("rotation", "emulated-arduino", {}),
    "text absolute xy": ("xy", "emulated-arduino", {}),
    "text polled": ("rotation", "emulated-arduino", {"done": None}),
    "text counted": ("rotation", "emulated-arduino", {"ask_position": None, "position_reply": None}),
    "text step by step": ("rotation", "emulated-arduino", {"move": "R+1", "move_back": "R-1", "speed_deg_s": 5}),
    "k10cr1": ("rotation", "sim", K10CR1),
    "kdc101": ("focus", "sim", KDC101),
    "unicore rotation": ("rotation", "unicore", {}),
    "unicore xy": ("xy", "unicore", {}),
    "unicore property": (
        "rotation",
        "unicore",
        MM | TURNS | {"device": "Mount", "property": "Position", "wraps": True},
    ),
}
STAGES = MOTORS | {
    "demo rotation": ("rotation", DEMO, {}),
    "demo property": (
        "rotation",
        DEMO,
        MM | TURNS | {"device": "Rotor", "property": "Position", "units_per_deg": 0.25},
    ),
    "demo xy": ("xy", DEMO, {}),
    "manual rotation": ("rotation", "sim", BY_HAND | TURNS),
    "manual xy": ("xy", "sim", BY_HAND | LIMITS),
}
AIBSOPT_ROTATION = ("rotation", "sim", AIBSOPT["rotation"])
SERIAL_STAGES = {key: case for key, case in MOTORS.items() if not key.startswith(("simulated", "unicore"))}
SERIAL_LAMPS = {
    "coolled": ("lamps.blue", "emulated-zaber", {}),
    "grbl flood": ("lamps.blue", "emulated-grbl", {}),
    "grbl spindle": ("lamps.white", "emulated-grbl", {}),
    "text": ("lamps.blue", "emulated-arduino", {}),
}
LAMPS = SERIAL_LAMPS | {
    "text without reply": ("lamps.blue", "emulated-arduino", {"done": None}),
    "simulated": ("lamps.blue", "sim", {}),
    "shutter": ("lamps.blue", "unicore", {}),
    "property": ("lamps.white", "unicore", {}),
    "group": ("lamps.white", "unicore", MM | {"group": "Light", "on": "Bright", "off": "Dark", "mode": "brightfield"}),
}
SERIAL_WHEELS = {"fw102c": ("filter_wheel", "emulated-zaber", {}), "text": ("filter_wheel", "emulated-arduino", {})}
WHEELS = SERIAL_WHEELS | {
    "simulated": ("filter_wheel", "sim", {}),
    "state": ("filter_wheel", "unicore", {}),
    "group": ("filter_wheel", "unicore", {"device": None, "group": "Filter"}),
    "demo": ("filter_wheel", DEMO, {}),
    "manual": ("filter_wheel", "sim", BY_HAND | {"filters": FILTERS}),
}
CAMERAS = {"simulated": ("camera", "sim", {}), "unicore": ("camera", "unicore", {}), "demo": ("camera", DEMO, {})}


def rules_of_controls(device):
    """One for their names, and one for each."""
    controls = device.controls() if isinstance(device, Adjustable) else {}
    return bool(controls) + len(controls)


def each(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=cases.keys())


@pytest.fixture
def opened(case, setup):
    name, base, changes = case
    table, _, lamp = name.partition(".")
    made = setup(base, **{table: {lamp: changes} if lamp else changes})
    return name, made, made.open(name)


def far(name):
    return {"rotation": (120.0,), "xy": (1800.0, 1500.0)}.get(name, (1900.0,))


@each({key: case for key, case in STAGES.items() if not key.startswith("manual")} | {"aibsopt": AIBSOPT_ROTATION})
def test_every_stage_conforms(opened):
    name, made, stage = opened
    assert len(list(Rules(name, made.shared.clock).of_stage(stage))) >= 4


@each(LAMPS)
def test_every_lamp_conforms(opened):
    name, made, lamp = opened
    assert len(list(Rules(name, made.shared.clock).of_lamp(lamp))) == 2 + rules_of_controls(lamp) and not made.bench.lit


@each(WHEELS)
def test_every_wheel_conforms(opened):
    name, made, wheel = opened
    assert len(list(Rules(name, made.shared.clock).of_wheel(wheel, 3))) == 2


@each(CAMERAS)
def test_every_camera_conforms(opened):
    name, made, camera = opened
    clock = made.shared.clock if made.shared.rig.simulator else Clock()  # Micro-Manager streams in a thread
    assert len(list(Rules(name, clock).of_camera(camera))) == 7 + rules_of_controls(camera)


@each(STAGES)
def test_a_stage_arrives_and_reads_back(opened):
    name, made, stage = opened
    assert stage.device.describe() and not any(stage.position())
    targets = {"rotation": [(33.3,), (-7.0,), (12.0,)], "xy": [(120.0, -330.0), (-50.0, -330.0)]}
    near = max(stage.device.step / 2, 0.01) + 1e-6
    for target in targets.get(name, [(250.0,), (40.0,)]):
        assert stage.move_to(*target) == pytest.approx(target, abs=near)
        assert not stage.device.is_moving()
        if made.is_simulated and not stage.device.manual:
            errors = [motor.actual() - to for motor, to in zip(made.motors(name), target, strict=True)]
            assert max(abs(math.remainder(e, 360) if name == "rotation" else e) for e in errors) <= near


@each({key: case for key, case in STAGES.items() if case[0] == "rotation" and key != "text step by step"})
def test_a_rotation_counts_past_a_full_turn(opened):
    _, _, stage = opened
    for angle in (355.0, 365.0, 725.0):
        assert stage.move_to(angle) == pytest.approx((angle,), abs=0.05)


@each({key: case for key, case in STAGES.items() if case[0] != "rotation"})
@pytest.mark.parametrize("value", [1e6, -1e6, math.nan])
def test_a_stage_refuses_to_leave_its_limits(opened, value):
    name, made, stage = opened
    with pytest.raises(DeviceError, match=f"{name}: .* outside the limits"):
        stage.move_to(*[10.0, value][-len(far(name)) :])
    assert not any(stage.position()) and not made.asked


@each(MOTORS)
def test_a_stage_stops_when_interrupted(opened):
    name, made, stage = opened

    def interrupt():
        raise KeyboardInterrupt

    made.soon(interrupt, after_s=0.3)
    with pytest.raises(KeyboardInterrupt):
        stage.move_to(*far(name))
    made.bench.clock.sleep(10)
    assert 0 < made.motors(name)[0].actual() < 0.95 * far(name)[0]


@each(MOTORS)
def test_a_stall_is_an_error(opened):
    name, made, stage = opened
    made.motors(name)[0].jams_at = 20.0
    with pytest.raises(DeviceError, match=f"^{name}: "):
        stage.move_to(*far(name))
    made.motors(name)[0].jams_at = math.inf
    made.bench.clock.sleep(10)
    assert made.motors(name)[0].actual() < 21  # it was stopped, so it does not lurch on once it is free


@each(SERIAL_STAGES)
@pytest.mark.parametrize("fault", ["unplugged", "mute", "garbles"])
def test_a_broken_connection_fails_a_move(opened, fault):
    name, made, stage = opened
    made.soon(lambda: setattr(made.emulator(name), fault, True))
    with pytest.raises(DeviceError, match=f"^{name}: "):
        stage.move_to(*far(name))


@each(SERIAL_STAGES)
@pytest.mark.parametrize("when", ["moving", "at rest"])
def test_a_restart_is_never_taken_for_a_position(opened, when):
    name, made, stage = opened
    stage.move_to(*(value / 4 for value in far(name)))
    if when == "moving":
        made.soon(made.emulator(name).restart, after_s=0.25)
    else:
        made.emulator(name).restart()
        made.bench.clock.sleep(5)
    with pytest.raises(DeviceError, match=f"^{name}: .*restarted"):
        stage.move_to(*far(name))


@each(LAMPS)
def test_a_lamp_has_switched_when_the_call_returns(opened):
    name, made, lamp = opened
    assert lamp.describe() and not made.bench.lit
    for on in (True, True, False, False, True, False):
        lamp.switch(on)
        assert made.bench.lit == ({name.removeprefix("lamps.")} if on else set())


@each(SERIAL_LAMPS)
@pytest.mark.parametrize("fault", ["unplugged", "mute", "garbles"])
@pytest.mark.parametrize("on", [True, False])
def test_a_broken_connection_fails_a_switch(opened, fault, on):
    name, made, lamp = opened
    lamp.switch(not on)
    setattr(made.emulator(name), fault, True)
    with pytest.raises(DeviceError, match=f"^{name}: "):
        lamp.switch(on)
    if fault == "garbles" and not on:
        assert not made.bench.lit


@each(WHEELS)
def test_a_wheel_is_in_place_when_the_call_returns(opened):
    _, made, wheel = opened
    assert wheel.describe()
    for slot in (3, 1, 2, 2):
        wheel.select(slot)
        assert wheel.slot() == slot
        assert made.bench.filter_slot == slot or wheel.manual or not made.is_simulated


@each(SERIAL_WHEELS)
@pytest.mark.parametrize("fault", ["unplugged", "mute", "garbles"])
def test_a_broken_connection_fails_a_change_of_filter(opened, fault):
    name, made, wheel = opened
    setattr(made.emulator(name), fault, True)
    with pytest.raises(DeviceError, match=f"^{name}: "):
        wheel.select(2)


@each(CAMERAS)
def test_a_camera_gives_fresh_frames_of_its_own_shape(opened):
    _, made, camera = opened
    made.bench.lit.add("white")
    assert camera.set_exposure(2) == 2
    dim = camera.snap()
    kept = dim.copy()
    camera.set_exposure(10)
    bright = camera.snap()
    assert dim.shape == bright.shape == camera.shape() and bright.max() <= camera.full_scale
    assert 4 < bright.mean() / dim.mean() < 5.5
    assert np.array_equal(dim, kept)
    assert camera.describe() and all(isinstance(value, str) for value in camera.settings().values())
