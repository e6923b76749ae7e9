import threading
import time

import numpy as np
import pytest

from opt_scope import FrameSaved, InputError, Protocol, Stopped, VolumeGrew, load_protocol, reconstruct
from opt_scope.presets import presets
from opt_scope.protocols.model import save_protocol
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_layout import view_path
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, connected, protocol, status, volume
from tests.support import assert_matches, correlation, small_bench, truth

RFP = GFP.model_copy(update={"name": "rfp", "lamp": "green"})


def saved(events):
    return [(event.channel, event.view) for event in events if isinstance(event, FrameSaved)]


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_scan_gives_the_true_volume_and_its_folder_gives_the_same(side, tmp_path):
    sim, events = small_bench(specimen=OFF_CENTRE, mechanics={"near_side_moves": side}), []

    def on_event(event):
        events.append(event)
        if isinstance(event, FrameSaved) and event.view % 50 == 0:
            assert event.view in read_history(tmp_path / "scan").views[event.channel]

    with connected(sim, on_event=on_event, rotation={"near_side_moves": side}) as bench:
        result = bench.scan(protocol(WHITE, GFP, views=120, live=True, prepare={"centre": True}), tmp_path / "scan")
    assert saved(events) == [(name, view) for name in ("gfp", "white") for view in range(120)]
    assert (result.verdict, status(tmp_path / "scan"), sim.lit) == ("good", ("complete", ""), set())
    for made, name, light in zip(volume(tmp_path / "scan"), ("gfp", "white"), ("blue", "white"), strict=True):
        assert_matches(made, truth(sim, light), least=0.85)
        live = [event for event in events if isinstance(event, VolumeGrew) and event.channel == name][-1]
        assert live.views == 120
        assert correlation(live.sections["xz"], made[:, 48]) > 0.95
        assert live.sections["xz"].sum() == pytest.approx(made[:, 48].sum(), rel=0.05)
    reconstruct(tmp_path / "scan", tmp_path / "again")
    assert np.array_equal(volume(tmp_path / "again"), volume(tmp_path / "scan"))


def test_interleaved_channels_share_each_stop(tmp_path):
    events = []
    with connected(on_event=events.append) as bench:
        bench.scan(protocol(WHITE, GFP, RFP, views=6, order="interleaved"), tmp_path)
    assert saved(events) == [(name, view) for view in range(6) for name in ("gfp", "rfp", "white")]
    assert len(volume(tmp_path)) == 3
    assert all(channel.interleaved_in for channel in read_scan(tmp_path))


def test_averaging_lowers_the_noise(tmp_path):
    with connected() as bench:
        bench.scan(protocol(GFP, GFP.model_copy(update={"name": "mean", "average": 9}), views=4), tmp_path)
    single, mean = (np.diff(channel.frames.read(0)[:, :10].astype(float)).std() for channel in read_scan(tmp_path))
    assert single / mean == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("strobed", [False, True])
def test_the_lamp_can_be_on_only_while_exposing(strobed, tmp_path):
    sim, lit = small_bench(), []
    channel = GFP.model_copy(update={"lamp_only_while_exposing": strobed})
    with connected(sim, on_event=lambda event: isinstance(event, FrameSaved) and lit.append(bool(sim.lit))) as bench:
        bench.scan(protocol(channel, views=4), tmp_path)
    assert lit == [not strobed] * 4


def test_the_lamp_warms_up_before_the_first_view(tmp_path):
    sim, lit_since_s = small_bench(), []
    sleep = sim.clock.sleep

    def timed_sleep(seconds):
        lit_since_s.append(lit_since_s[-1] + seconds if sim.lit and lit_since_s else 0)
        sleep(seconds)

    sim.clock.sleep, at_views, first = timed_sleep, [], []
    expose = sim.expose
    sim.expose = lambda exposure_ms: (at_views.append(lit_since_s[-1] if lit_since_s else 0), expose(exposure_ms))[1]
    with connected(
        sim, on_event=lambda e: isinstance(e, FrameSaved) and e.view == 0 and first.append(at_views[-1])
    ) as bench:
        bench.scan(protocol(GFP.model_copy(update={"warm_up_s": 30}), views=4), tmp_path)
    assert first == [pytest.approx(30.5, abs=0.501)]


def test_listed_angles_are_taken_in_their_order(tmp_path):
    with connected() as bench:
        result = bench.scan(protocol(angles=[10, 200.5, 95, 280]), tmp_path)
    assert [view["angle_deg"] for view in result.report["channels"][0]["views"]] == pytest.approx([10, 200.5, 95, 280])


def test_a_golden_angle_scan_stopped_early_gives_a_volume(tmp_path):
    sim = small_bench(mechanics={"backlash_deg": 1.5})
    with connected(sim, on_event=lambda event: getattr(event, "view", 0) == 88 and bench.stop()) as bench:
        with pytest.raises(Stopped, match="opt-scope resume"):
            bench.scan(protocol(WHITE, views=400, angles="golden"), tmp_path)
        assert not sim.lit
    result = reconstruct(tmp_path, tmp_path)
    assert len(result.report["channels"][0]["views"]) == 89
    assert (result.verdict, result.report["warnings"]) == ("good", [])
    assert "incomplete" in [note["code"] for note in result.report["notes"]]
    assert_matches(volume(tmp_path)[0], truth(sim, "white"), least=0.85)


def test_a_time_lapse_keeps_its_interval_and_prepares_once(tmp_path):
    sim, starts_s, steps = small_bench(specimen=OFF_CENTRE), [], []

    def on_event(event):
        steps.append(getattr(event, "description", None))
        if getattr(event, "view", None) == 0:
            starts_s.append(sim.elapsed_s())
            if len(starts_s) == 3:
                bench.stop()

    plan = protocol(views=6, time_lapse={"points": 4, "interval_s": 300}, prepare={"centre": True})
    with connected(sim, on_event=on_event) as bench:
        with pytest.raises(Stopped):
            bench.scan(plan, tmp_path)
        with pytest.raises(InputError, match="one part of a scan"):
            bench.resume(tmp_path / "t0002")
        assert bench.resume(tmp_path).folder == tmp_path / "t0003"
    assert np.diff(starts_s) == pytest.approx([300] * 3, abs=15)
    assert steps.count("Centring") == steps.count("Taking references") == 1
    assert all(correlation(volume(tmp_path / "t0000"), volume(tmp_path / f"t000{n}")) > 0.95 for n in (1, 2, 3))


@pytest.mark.slow
def test_an_overview_completes_the_zoomed_scan(tmp_path):
    sim = small_bench(specimen=OFF_CENTRE, optics={"pixel_size_um": 12})

    def operator(request):
        optics = sim.scenario.optics.model_copy(update={"pixel_size_um": 36 if "Zoom out 3" in request else 12})
        sim.scenario = sim.scenario.model_copy(update={"optics": optics})

    with connected(sim, operator=operator) as bench:
        bench.scan(protocol(WHITE, views=90, overview={"zoom_ratio": 3}, prepare={"centre": True}), tmp_path)
    (channel,) = read_scan(tmp_path)
    assert (channel.zoom_ratio, channel.pixel_size_um, channel.overview.pixel_size_um) == (3, 12, 36)
    middle = np.s_[:, 20:-20, 20:-20]
    made, true = volume(tmp_path)[0][middle], truth(sim, "white")[middle]
    assert correlation(made, true) > 0.9
    assert made.mean() == pytest.approx(true.mean(), rel=0.05)


def test_a_pause_turns_the_lamp_off_until_it_ends(tmp_path):
    sim, during = small_bench(), []

    def come_back():
        while sim.lit:
            time.sleep(0.001)
        during.append(len(read_history(tmp_path).views["gfp"]))
        bench.proceed()

    def on_event(event):
        if getattr(event, "view", None) == 4:
            bench.pause()
            threading.Thread(target=come_back, daemon=True).start()

    with connected(sim, on_event=on_event) as bench:
        bench.scan(protocol(), tmp_path)
    assert (during, len(read_scan(tmp_path)[0].frames)) == ([5], 12)


@pytest.mark.parametrize("name", ["../up", "GFP/488 <a&b>", "nul", "µ 100%.", ".."])
def test_a_channel_name_stays_text(name, tmp_path):
    with connected() as bench:
        result = bench.scan(protocol(GFP.model_copy(update={"name": name}), views=4), tmp_path / "scan")
    assert result.report["channels"][0]["name"] == name
    (folder,) = (tmp_path / "scan" / "raw").iterdir()
    assert view_path(tmp_path / "scan", name, 3).resolve() == folder / "000003.tif"
    assert not set(folder.name) & set('<>:"/\\|?*') and folder.name != "nul" and folder.name[-1] != "."


def test_a_failure_of_processing_costs_no_frame(tmp_path, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    with monkeypatch.context() as patch, connected() as bench:
        patch.setattr("opt_scope.api.bench.final_pass.analyse", fail)
        patch.setattr("opt_scope.api.bench.live_volume.LiveVolume", fail)
        with pytest.raises(MemoryError):
            bench.scan(protocol(GFP, WHITE, live=True), tmp_path)
    assert status(tmp_path)[0] == "complete"
    assert [len(channel.frames) for channel in read_scan(tmp_path)] == [12, 12]
    with monkeypatch.context() as patch:
        patch.setattr(SimulatedBench, "__init__", fail)  # the rig is not needed
        from opt_scope import resume

        assert resume(tmp_path).volume_path.exists()


@pytest.mark.parametrize("name", presets("protocol"))
def test_a_protocol_survives_being_saved(name, tmp_path):
    save_protocol(load_protocol(name), tmp_path / "saved.toml")
    assert load_protocol(tmp_path / "saved.toml") == load_protocol(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("veiws = 10", "Did you mean 'views'"),
        ("views = 1000000000", "100000"),
        ('angles = "spiral"', '"even", "golden"'),
        ("format_version = 99", "Upgrade"),
        ("[prepare]\ncenter = false", "Did you mean 'centre'"),
        ('[[channels]]\nname = "GFP"\nmode = "fluorescence"', "same name"),
        ('[[channels]]\nname = "b"\nmode = "brightfield"\nexposure_ms = -1', "above 0"),
    ],
)
def test_a_wrong_protocol_is_refused_by_key(text, message, command, tmp_path):
    (tmp_path / "p.toml").write_text(f'{text}\n[[channels]]\nname = "gfp"\nmode = "Fluorescence"\nexposure_ms = "Auto"')
    status, printed = command("scan", tmp_path / "p.toml", "-o", tmp_path / "scan")
    assert status == 2
    assert message in printed and "p.toml" in printed
    assert not (tmp_path / "scan").exists()


def test_golden_angles_fill_the_turn_at_every_stage():
    angles_deg = Protocol(channels=[GFP], angles="golden").angles_deg()
    for taken in (20, 100, 400):
        assert np.diff(np.sort(angles_deg[:taken] % 180)).max() < 3.5 * 180 / taken
