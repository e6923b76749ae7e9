"""The checks that every stage gets, and a bench that is worked by hand."""

import math

import pytest

from opt_scope import DeviceError, InputError, scan
from opt_scope.devices.rig import open_rig
from tests.devices.rigs import FILTERS, LIMITS, Setup, rig_file
from tests.support import small_bench

BY_HAND = {"driver": "manual"}
MANUAL_TABLES = {
    "xy": {"xy": BY_HAND | LIMITS},
    "lamps.blue": {"lamps": {"blue": BY_HAND | {"mode": "fluorescence"}}},
    "filter_wheel": {"filter_wheel": BY_HAND | {"filters": FILTERS}},
}


@pytest.mark.parametrize("base", ["sim", "emulated-zaber", "emulated-grbl", "emulated-arduino", "unicore"])
def test_backlash_is_taken_up_from_one_side(setup, base):
    made = setup(base, small_bench(mechanics={"backlash_deg": 1.5}), rotation={"backlash_deg": 2})
    stage = made.open("rotation")
    for angle in (0.5, 40, 39.5, 10, 10.5, -20):
        assert stage.move_to(angle) == pytest.approx((made.bench.rotation.actual(),), abs=1e-3)


def test_the_run_up_stays_within_the_limits(setup):
    made = setup("sim", rotation={"backlash_deg": 5, "limits_deg": [0, 360]})
    stage, targets = made.open("rotation"), []
    start_move = stage.device.start_move
    stage.device.start_move = lambda target: (targets.extend(target), start_move(target))
    stage.move_to(20)
    stage.move_to(2)
    assert targets == [20, 0, 2]


@pytest.mark.parametrize(("distance", "allowed_s"), [(9, 2.2), (900, 22)])
def test_the_deadline_comes_from_distance_and_speed(setup, distance, allowed_s):
    made = setup("sim", small_bench(mechanics={"speed_deg_s": 1}))
    with pytest.raises(
        DeviceError, match=f"did not reach {distance} degrees within {allowed_s:.1f} s, and was stopped"
    ):
        made.open("rotation").move_to(distance)
    assert made.bench.clock.now() == pytest.approx(allowed_s, abs=0.02) and not made.bench.rotation.is_moving()


def test_a_stage_that_claims_to_be_idle_is_awaited_and_then_settles(setup):
    made = setup("sim", small_bench(mechanics={"idle_early": True}), rotation={"settle_ms": 500})
    assert made.open("rotation").move_to(90) == (90,)
    assert made.bench.clock.now() == pytest.approx(1.5, abs=0.02)


def test_a_slip_while_settling_is_an_error(setup):
    made = setup("sim", rotation={"settle_ms": 500})
    stage = made.open("rotation")
    made.soon(lambda: setattr(made.bench.rotation, "jams_at", 88), after_s=1.2)
    with pytest.raises(DeviceError, match="slipped to 88"):
        stage.move_to(90)


def test_one_dead_device_keeps_no_other_lamp_on_and_no_stage_moving():
    made = Setup("emulated-zaber", lamps={"white": {"driver": "simulated", "mode": "brightfield"}})
    with pytest.raises(DeviceError, match="Check that the lamps are off"), open_rig(made.shared) as rig:
        rig.lamps["white"].switch(True)
        rig.rotation.device.start_move([3000])
        made.emulator("lamps.blue").unplugged = True
    assert not made.bench.lit and not made.bench.rotation.is_moving()


def test_connecting_switches_off_a_lamp_that_was_left_on():
    made = Setup("emulated-zaber", rotation={"address": 9})
    made.emulators["emulated:coolled"].write(b"CSSBSN050\r")
    assert made.bench.lit == {"blue"}
    with pytest.raises(DeviceError, match=r"^rotation"), open_rig(made.shared):
        pass
    assert not made.bench.lit


def test_manual_devices_ask_once_and_in_the_operators_words(setup):
    made = setup("sim", **{key: table for tables in MANUAL_TABLES.values() for key, table in tables.items()})
    stage, lamp, wheel = (made.open(name) for name in MANUAL_TABLES)
    for _ in range(2):
        stage.move_to(204, -50)
        wheel.select(2)
        lamp.switch(True)
    lamp.switch(False)
    assert math.isclose(stage.position()[0], 200) and made.asked == [
        "Move the XY stage by +200 µm in x and -50 µm in y.",
        "Put the filter 'gfp' (slot 2) in the light path.",
        "Switch the lamp 'blue' on.",
        "Switch the lamp 'blue' off.",
    ]


@pytest.mark.parametrize("name", MANUAL_TABLES)
def test_with_nobody_to_ask_a_scan_does_not_start(name, tmp_path):
    with pytest.raises(InputError, match=rf"\[{name}\] is worked by hand, and there is nobody to ask"):
        scan("fluorescence", tmp_path / "scan", rig=rig_file("sim", **MANUAL_TABLES[name]))
    assert not (tmp_path / "scan").exists()
