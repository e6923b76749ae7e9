"""A camera's gain, binning and region, and a lamp's power."""

from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from pydantic import FilePath

from opt_scope import Camera, InputError, Lamp, Section
from opt_scope.devices.rig import open_rig
from opt_scope.simulators.devices import SimulatedCamera
from tests.devices.rigs import Setup
from tests.support import small_bench

DIMMED = {"power_property": "Power"}
TEXT = {"on": "P1 {percent}"}


def lit_frame(rig, lamp="white", exposure_ms=2):
    rig.camera.set_exposure(exposure_ms)
    rig.lamps[lamp].switch(True)
    frame = rig.camera.snap() - 100.0
    rig.lamps[lamp].switch(False)
    return frame


def test_gain_scales_the_counts_and_their_noise():
    with open_rig(Setup("sim").shared) as rig:
        plain, settings = [lit_frame(rig), lit_frame(rig)], rig.camera.settings()
        assert rig.set_gain(3) == 3
        raised = [lit_frame(rig), lit_frame(rig)]
        assert np.mean(raised) / np.mean(plain) == pytest.approx(3, rel=0.01)
        assert np.std(np.subtract(*raised)) / np.std(np.subtract(*plain)) == pytest.approx(3, rel=0.1)
        assert rig.camera.settings() != settings
        assert (rig.set_gain(None), rig.camera.settings()) == (1, settings)


def test_binning_and_region_show_the_right_part_of_the_sensor():
    with open_rig(Setup("sim").shared) as rig:
        whole, size_um = lit_frame(rig), rig.pixel_size_um
        rig.set_frame(2, (10, 4, 20, 30))
        assert (rig.camera.shape(), rig.pixel_size_um) == ((30, 20), 2 * size_um)
        expected = whole[8:68, 20:60].reshape(30, 2, 20, 2).sum((1, 3))
        assert np.std((lit_frame(rig) - expected) / np.sqrt(2 * expected)) < 1.1  # shot noise alone
        rig.set_frame()
        assert (rig.camera.shape(), rig.pixel_size_um) == (whole.shape, size_um)


@pytest.mark.parametrize("base", ["sim", "micromanager-demo"])
def test_the_rig_files_region_and_pixel_size_follow_another_binning(base):
    made = Setup(base, pixel_size_um=5, camera={"binning": 2, "region_px": [4, 8, 24, 16], "gain": 2})
    with open_rig(made.shared) as rig:
        settings = rig.camera.settings()
        assert (rig.camera.snap().shape, rig.pixel_size_um, rig.set_gain(None)) == ((16, 24), 5, 2)
        rig.set_frame(binning=1)
        assert (rig.camera.snap().shape, rig.camera.shape(), rig.pixel_size_um) == ((32, 48), (32, 48), 2.5)
        with pytest.raises(InputError, match="beyond the sensor"):
            rig.set_frame(4, (0, 0, 500, 8))
        assert (rig.camera.snap().shape, rig.pixel_size_um) == ((32, 48), 2.5)
        rig.set_frame()
        assert rig.camera.settings() == settings


def test_nothing_is_written_unless_it_changes_and_all_is_put_back_on_closing(monkeypatch):
    made, written, write = Setup("sim"), [], SimulatedCamera._set
    monkeypatch.setattr(SimulatedCamera, "_set", lambda *arguments: (written.append(arguments), write(*arguments)))
    with open_rig(made.shared) as rig:
        rig.set_frame(), rig.set_frame(1), rig.set_gain(None)
        assert not written
        rig.set_frame(2), rig.set_gain(2), rig.set_power("blue", 30)
        written.clear()
        rig.set_frame(2), rig.set_gain(2)
        assert not written
    sensor = made.bench.sensor
    assert (sensor.gain, sensor.binning, sensor.region()[:1:-1]) == (1, 1, made.bench.shape)
    assert made.bench.illumination.power["blue"] == 1


@pytest.mark.parametrize(
    ("base", "keys"),
    [("sim", {}), ("emulated-zaber", {}), ("emulated-grbl", {}), ("emulated-arduino", TEXT), ("unicore", DIMMED)],
)
def test_power_scales_the_light_and_lights_no_lamp(base, keys):
    made = Setup(base, lamps={"white": keys | {"power_percent": 40}})
    with open_rig(made.shared) as rig:
        usual = lit_frame(rig).mean()
        assert (rig.set_power("white", 10), made.bench.lit) == (10, set())
        assert lit_frame(rig).mean() / usual == pytest.approx(0.25, rel=0.03)
        assert (rig.set_power("white", None), made.bench.lit) == (40, set())


def test_a_power_behind_a_shutter_is_a_share_of_its_range_and_is_put_back():
    keys = {"power_device": "Camera", "power_property": "FractionOfPixelsToDropOrSaturate"}  # it takes 0 to 0.1
    with open_rig(Setup("micromanager-demo", lamps={"blue": keys}).shared) as rig:
        mmc = rig.camera._core.mmc
        assert rig.set_power("blue", 50) == pytest.approx(50)
        assert (float(mmc.getProperty(*keys.values())), mmc.getShutterOpen("Blue LED")) == (0.05, False)
        rig.reset_controls()
        assert float(mmc.getProperty(*keys.values())) == 0.002


def test_a_weaker_lamp_bleaches_less():
    left = []
    for percent in (100, 50):
        with open_rig(Setup("sim", sim := small_bench(illumination={"half_life_s": 1})).shared) as rig:
            rig.set_power("blue", percent)
            lit_frame(rig, "blue", 2000), lit_frame(rig, "blue")
            left.append(sim.illumination.last_gain / (percent / 100))
    assert left == pytest.approx([0.25, 0.5])


def test_a_wrong_value_is_refused_with_its_remedy():
    with open_rig(Setup("emulated-grbl").shared) as rig:
        assert rig.has_control("power_percent", "white") and not rig.has_control("power_percent", "blue")
        assert rig.set_power("blue", None) is None
        for ask, said in [
            (lambda: rig.set_power("blue", 50), "cannot set 'power_percent'. Leave that out"),
            (lambda: rig.set_power("white", 101), "from 1 to 100"),
            (lambda: rig.set_power("whit", 5), "Did you mean 'white'"),
            (lambda: rig.set_gain(float("nan")), "finite"),
            (lambda: rig.set_frame(3), "Choose from: 1, 2, 4, 8"),
            (lambda: rig.set_frame(region_px=(0, 0, 0, 5)), "greater than 0"),
        ]:
            with pytest.raises(InputError, match=said):
                ask()


class OlderCamera(Camera):
    """Its author chose these names before opt-scope had controls."""

    full_scale, controls, binning = 255, "on the front", "2x2"

    def __init__(self, gain):
        self.gain = gain

    def describe(self):
        return "older"

    def shape(self):
        return 4, 4

    def set_exposure(self, exposure_ms):
        return exposure_ms

    def set_gain(self):
        raise AssertionError("this is the driver's own")

    def snap(self):
        return np.zeros((4, 4), np.uint8)


class OlderOptions(Section):
    gain: Literal["low", "high"] = "low"


def plugged_in(driver, **tables):
    made = Setup("sim", **tables)
    made.shared.extra_drivers["own"] = driver
    return open_rig(made.shared)


def test_a_driver_keeps_its_own_option_of_the_same_name():
    def driver(request):
        return OlderCamera(request.options(OlderOptions).gain)

    with plugged_in(driver, camera={"driver": "own", "gain": "high"}) as rig:
        assert (rig.camera.gain, rig.has_control("gain"), rig.set_gain(None)) == ("high", False, None)
        rig.set_frame()
    with pytest.raises(InputError, match="cannot set 'binning'"):
        plugged_in(driver, camera={"driver": "own", "binning": 2}).__enter__()


def test_a_drivers_paths_start_at_the_rig_files_folder(tmp_path):
    class Options(Section):
        pin: FilePath
        logs: tuple[Path, ...] | None = None
        table: Path | Literal["none"]
        label: str

    class Relay(Lamp):
        describe = switch = lambda *_: "relay"

    def driver(request):
        found.append(request.options(Options))
        return Relay()

    (tmp_path / "pin").touch()
    keys, found = {"pin": "pin", "logs": ["a", str(tmp_path.parent)], "table": "None", "label": "b"}, []
    with plugged_in(driver, folder=str(tmp_path), lamps={"blue": {"driver": "own", "mode": "fluorescence"} | keys}):
        assert found == [Options(pin=tmp_path / "pin", logs=(tmp_path / "a", tmp_path.parent), table="none", label="b")]
