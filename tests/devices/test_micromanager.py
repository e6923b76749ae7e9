"""Against Micro-Manager's real C++ demo adapters."""

import contextlib
import logging
import subprocess
import sys
from pathlib import Path

import mm_test_adapters
import numpy as np
import pytest

from opt_scope import DeviceError, InputError
from opt_scope.clock import Clock
from opt_scope.devices.interfaces import TriggerError
from opt_scope.devices.micromanager import installation, loading
from opt_scope.devices.micromanager.installation import adapter_libraries, choose_installation
from opt_scope.devices.rig import open_rig
from opt_scope.presets import presets
from tests.devices.rigs import MM, Setup
from tests.support import small_bench

DEMO = "micromanager-demo"
DEMO_CONFIG = presets("rig")[DEMO].with_suffix(".cfg").read_text(encoding="utf-8")
ADAPTERS = Path(mm_test_adapters.device_adapter_path())
PATTERN = {"Mode": "Color Test Pattern", "PixelType": "32bitRGB", "BitDepth": 8}


def core_of(made):
    return made.shared.shared("micromanager", None)


@pytest.fixture
def configured(setup, tmp_path):
    """The demo rig, with more lines in its configuration before and after the devices start."""

    def make(before="", after="", encoding="utf-8", newline="\r\n", **tables):
        text = DEMO_CONFIG.replace("Property,Core,Initialize,1", f"{before}\nProperty,Core,Initialize,1") + after
        (tmp_path / "läb 1.cfg").write_text(text, encoding=encoding, newline=newline)
        return setup(DEMO, camera={"config": str(tmp_path / "läb 1.cfg")}, **tables)

    return make


def test_binning_comes_before_the_region_and_enters_the_pixel_size(setup):
    made = setup(DEMO, camera={"binning": 2, "region_px": [10, 20, 100, 60], "properties": {"gain": 2, "BitDepth": 12}})
    camera = made.open("camera")
    assert camera.snap().shape == camera.shape() == (60, 100)
    assert camera.full_scale == 4095
    assert camera.settings().items() >= {"Binning": "2", "Gain": "2", "region": "10, 20, 100, 60"}.items()
    assert setup(DEMO, camera={"binning": 2, "region_px": None}).open("camera").pixel_size_um == 13


def test_a_colour_camera_gives_one_plane(setup):
    def frame(**keys):
        camera = setup(DEMO, camera={"properties": PATTERN, "region_px": None, "binning": 4} | keys).open("camera")
        return camera.snap(), camera.full_scale

    planes = np.array([frame(colour=colour)[0] for colour in ("red", "green", "blue")])
    total, full_scale = frame()
    saturated = planes.max(axis=0) == 255
    assert full_scale == 765 and 0 < saturated.mean() < 1 and not np.array_equal(planes[0], planes[2])
    assert np.array_equal(total, np.where(saturated, 765, planes.sum(axis=0)))


def test_a_sideways_camera_is_turned(setup):
    def frame(**keys):
        made = setup("unicore", camera=keys)
        made.bench.lit.add("white")
        camera = made.open("camera")
        image = camera.snap()
        assert image.shape == camera.shape()
        return image

    assert np.array_equal(frame(turn_deg=90), frame().T[::-1])
    assert np.array_equal(frame(mirrored=True), frame()[:, ::-1])


def test_a_live_view_streams_and_leaves_no_stale_frame(setup):
    made = setup(DEMO)
    camera, core = made.open("camera"), core_of(made)
    camera.set_exposure(2)
    first, second = camera.live_frame(), camera.live_frame()
    assert core.isSequenceRunning() and not np.array_equal(first, second)
    camera.set_exposure(20)
    assert camera.live_frame().mean() > 5 * first.mean()
    assert camera.snap().mean() > 5 * first.mean() and not core.isSequenceRunning()
    camera.live_frame()
    made.shared.cleanup.close()
    assert not core.isSequenceRunning() and core.getLoadedDevices() == ("Core",)


def test_a_frame_neither_opens_nor_closes_a_shutter(configured):
    made = configured(after="Property,Core,Shutter,Blue LED\nProperty,Core,AutoShutter,1")
    lamp, camera = made.open("lamps.blue"), made.open("camera")
    for on in (True, False):
        lamp.switch(on)
        camera.snap()
        assert core_of(made).getShutterOpen("Blue LED") == on and not core_of(made).getAutoShutter()


def test_a_preset_is_applied_before_the_shutter_opens(configured):
    presets = "ConfigGroup,Channel,GFP,Emission,Label,gfp\nConfigGroup,Channel,GFP,Core,Shutter,Blue LED"
    made = configured(after=presets, lamps={"blue": {"group": "channel", "on": "gfp"}})
    made.open("lamps.blue").switch(True)
    assert core_of(made).getStateLabel("Emission") == "gfp" and core_of(made).getShutterOpen("Blue LED")


def test_a_preset_that_changes_the_frame_is_caught(configured):
    made = configured(after="ConfigGroup,C,Dim,Camera,Binning,2", lamps={"blue": {"group": "C", "on": "Dim"}})
    camera = made.open("camera")
    made.open("lamps.blue").switch(True)
    with pytest.raises(DeviceError, match="frames have changed"):
        camera.snap()


def test_a_stage_that_is_really_busy_is_awaited_and_stopped(configured):
    rotation = {"device": "Slow", "units_per_deg": -1, "step_deg": 0.1}
    made = configured(
        "Device,Slow,NotificationTester,NTAsyncStage", "Property,Slow,SlewTimePerStep_s,0.0005", rotation=rotation
    )
    stage = made.open("rotation")
    assert stage.move_to(30.04) == pytest.approx((30,)) and core_of(made).getPosition("Slow") == pytest.approx(-30)
    assert not stage.home()
    stage.device.start_move([1000])
    assert stage.device.is_moving()
    stage.stop()
    core_of(made).waitForDevice("Slow")
    assert stage.position()[0] < 900


def test_an_adapters_refusal_names_the_device_and_the_move(setup):
    with pytest.raises(DeviceError, match=r"^focus: .*move 'Focus' to 400 .*out of range"):
        setup(DEMO, focus={"limits_um": [0, 500]}).open("focus").move_to(400)


def test_filters_in_another_order_than_the_configurations_draw_a_caution(setup):
    wheel = setup(DEMO, filter_wheel={"filters": ["open", "rfp", "gfp"]}).open("filter_wheel")
    assert len(wheel.cautions) == 2 and "'rfp' in slot 3, not 2" in wheel.cautions[0]


@pytest.mark.parametrize(
    ("name", "tables", "message"),
    [
        ("camera", {"camera": {"config": None}}, "'config' is missing"),
        ("camera", {"camera": {"config": "absent.cfg"}}, "no Micro-Manager configuration .*absent.cfg"),
        ("camera", {"camera": {"config": "sim.toml"}}, "names no devices"),
        ("camera", {"camera": {"binning": 3}}, "no value '3'. Choose from: 1, 2, 4, 8"),
        ("camera", {"camera": {"binning": 4}}, "beyond the sensor's 128 x 128"),
        ("camera", {"camera": {"properties": {"Gian": 1}}}, "no settable property 'Gian'.*Gain"),
        ("camera", {"camera": {"properties": {"Gain": 99}}}, "takes -5 to 8"),
        ("camera", {"camera": {"properties": {"PixelType": "32bit"}}}, "32-bit"),
        ("rotation", {"rotation": {"device": None}}, "'device' is missing. Choose from: .*Rotor"),
        ("rotation", {"rotation": {"device": "Camera"}}, "no Stage device 'Camera'"),
        ("xy", {"xy": {"wraps": True}}, "unknown key 'wraps'"),
        ("lamps.blue", {"lamps": {"blue": {"shutter": "Blue LDE"}}}, "no Shutter device 'Blue LDE'.*Blue LED"),
        ("lamps.blue", {"lamps": {"blue": MM | {"mode": "fluorescence", "group": "G", "on": "A"}}}, "switch it off"),
    ],
)
def test_a_wrong_table_is_explained(setup, name, tables, message):
    with pytest.raises(InputError, match=message):
        setup(DEMO, **tables).open(name)


@pytest.mark.parametrize("saved_as", [{"encoding": "utf-8-sig"}, {"encoding": "utf-16"}, {"newline": "\r"}])
def test_a_configuration_may_come_from_any_editor(configured, saved_as):
    assert configured(**saved_as).open("camera").pixel_size_um == 6.5


def test_a_configuration_that_fails_is_explained(configured):
    with pytest.raises(DeviceError, match=r"cannot load .*Ghost"):
        configured(after="Property,Ghost,State,1").open("camera")
    with pytest.raises(DeviceError, match=r"lacks the adapter Zaber\. .*mmcore install"):
        configured("Device,Stage,Zaber,Stage").open("camera")


def test_a_missing_installation_is_explained(setup, tmp_path):
    with pytest.raises(DeviceError, match=r"Micro-Manager is not installed.*mmcore install.*mm-test-adapters"):
        choose_installation("camera", [], {"DemoCamera"}, 75)
    with pytest.raises(DeviceError, match="holds no device adapters"):
        setup(DEMO, camera={"installation": str(tmp_path)}).open("camera")


def test_a_mismatched_device_interface_is_explained(setup, monkeypatch):
    real = loading.device_interface()
    monkeypatch.setattr(loading, "device_interface", lambda: 71)
    with pytest.raises(DeviceError, match=f"has device interface {real}, and pymmcore needs 71.*fourth number"):
        setup(DEMO).open("camera")


def test_no_pymmcore_is_advised_for_an_installation_that_is_too_old(setup, monkeypatch):
    monkeypatch.setattr(installation, "_interface_of", lambda libraries: 71)
    with pytest.raises(DeviceError, match=r"interface 71.*too old") as raised:
        setup(DEMO).open("camera")
    assert "fourth number" not in str(raised.value)


def test_a_colour_saturates_at_its_own_depth_whatever_the_adapter_states(setup, monkeypatch):
    made = setup(DEMO, camera={"properties": PATTERN, "colour": "red"})
    made.open("focus")
    monkeypatch.setattr(core_of(made), "getImageBitDepth", lambda: 32)
    camera = made.open("camera")
    assert camera.snap().max() == camera.full_scale == 255


def test_a_multi_camera_shows_its_first_camera_only(configured):
    made = configured(
        before="Device,Second,DemoCamera,DCam\nParent,Second,Hub\nDevice,Both,Utilities,Multi Camera",
        after="Property,Second,PixelType,16bit\nProperty,Second,BitDepth,8\nProperty,Both,Physical Camera 1,Camera\n"
        "Property,Both,Physical Camera 2,Second\nProperty,Core,Camera,Both",
    )
    camera = made.open("camera")
    camera.set_exposure(10)
    stream = camera.stream(made.shared.clock.now, False)
    frames = [camera.live_frame() for _ in range(6)] + [stream.next_frame().frame for _ in range(4)]
    assert all(frame.max() > 255 for frame in frames)  # which the second camera's 8 bits cannot give
    assert "only the first" in camera.cautions[0]


def test_the_demo_adapters_do_not_hide_a_labs_installation(tmp_path):
    library = adapter_libraries(ADAPTERS)["DemoCamera"]
    (tmp_path / library.name.replace("DemoCamera", "PVCAM")).write_bytes(library.read_bytes())
    assert choose_installation("camera", [ADAPTERS, tmp_path], {"PVCAM"}, loading.device_interface()) == tmp_path


def test_the_core_is_imported_late_and_leaves_logging_alone():
    program = (
        "import logging, sys, opt_scope; opt_scope.check('emulated-grbl'); assert 'pymmcore_plus' not in sys.modules;"
        "assert opt_scope.check('micromanager-demo').ok; print(logging.getLogger().level)"
    )
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (ran.stdout.strip(), ran.stderr) == (str(logging.WARNING), "")


def test_a_trigger_that_the_adapter_switches_off_is_noticed(setup):
    made = setup("unicore", camera={"trigger_properties": {"TriggerMode": "On"}})
    camera = made.open("camera")
    with pytest.raises(TriggerError, match="does not keep 'TriggerMode' at 'On'"):
        camera.stream(made.shared.clock.now, True)
    assert camera.snap().shape == made.bench.shape


def test_an_overflow_between_the_count_and_the_pop_is_only_a_gap(setup, monkeypatch):
    camera = setup(DEMO, camera={"buffer_mb": 12}).open("camera")
    mmc, emptied = camera._core.mmc, []
    assert mmc.getCircularBufferMemoryFootprint() == 12
    count = mmc.getRemainingImageCount

    def count_then_overflow():
        waiting = count()
        if waiting and len(emptied) < 2:
            emptied.append([mmc.popNextImage() for _ in range(waiting)])
        return waiting

    monkeypatch.setattr(mmc, "getRemainingImageCount", count_then_overflow)
    with contextlib.closing(camera.stream(Clock().now, False)) as stream:
        assert next(filter(None, iter(stream.next_frame, ...))).number >= 2
    emptied.clear()
    assert camera.live_frame().shape == camera.shape() and emptied


@pytest.mark.parametrize(("sensor", "top"), [({"bits": 12, "shifted": True}, 65520), ({}, 65535)])
def test_empty_low_bits_lower_the_saturation_level_at_any_region(sensor, top):
    with open_rig(Setup("unicore", small_bench(sensor=sensor)).shared) as rig:
        rig.set_frame(region_px=(0, 0, 16, 8))
        assert (rig.camera.snap().shape, rig.camera.full_scale) == ((8, 16), top)
