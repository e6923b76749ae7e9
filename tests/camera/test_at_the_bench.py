"""A whole scan with such a camera: exposure, centring, the live volume and the final one."""

import numpy as np
import pytest

from opt_scope import ChannelPlan, Protocol, ScanError, VolumeGrew, reconstruct
from opt_scope.api.bench.bench import open_bench
from opt_scope.api.bench.connections import connections
from tests.camera.scans import told
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, connected, rig_file, true_offsets_px, volume
from tests.support import assert_matches, small_bench, truth

AUTOMATIC = {
    "white": ChannelPlan(name="white", mode="brightfield"),
    "blue": ChannelPlan(name="gfp", mode="fluorescence"),
}


def scanned(folder, channel, tables, rig=(), **keys):
    sim, events = small_bench(specimen=OFF_CENTRE, **tables), []
    plan = Protocol(channels=(channel,), views=81, processing={"motion": "none"}, **keys)
    with connected(sim, on_event=events.append, **dict(rig)) as bench:
        return sim, bench.scan(plan, folder), events


@pytest.mark.parametrize(
    ("light", "tables", "code", "keys"),
    [
        ("blue", {"sensor": {"gamma": 2.2}}, "gamma", {}),
        ("white", {"sensor": {"gamma": 1.8}}, "gamma", {}),
        ("blue", {"sensor": {"mosaic": (0.2, 1, 1, 0.3)}}, "mosaic", {}),
        ("blue", {"sensor": {"stamp": "text"}}, "stamp", {}),
        ("white", {"illumination": {"field_stop": 1.05}}, "field-stop", {"prepare": {"references": "darks"}}),
        ("white", {"illumination": {"bands": 0.1}}, "bands", {}),
        ("blue", {"sensor": {"zingers_per_frame": 1}}, "zingers", {}),
        ("white", {"sensor": {"signed": "shifted"}}, "signed", {}),
        pytest.param("white", {"sensor": {"stamp": "numbers"}}, "stamp", {}, marks=pytest.mark.slow),
        pytest.param("white", {"illumination": {"field_stop": 1.05}}, "field-stop", {}, marks=pytest.mark.slow),
        pytest.param("blue", {"illumination": {"bands": 0.15}}, "bands", {}, marks=pytest.mark.slow),
        pytest.param("blue", {"sensor": {"signed": "relabelled"}}, "signed", {}, marks=pytest.mark.slow),
    ],
)
def test_the_scan_is_exposed_centred_and_good(tmp_path, light, tables, code, keys):
    sim, result, events = scanned(tmp_path, AUTOMATIC[light], tables, **keys)
    exposure_ms = result.report["scan"]["exposure_ms"][AUTOMATIC[light].name]
    assert (result.verdict, code in told(result)) == ("good", True)
    assert exposure_ms > {"white": 15, "blue": 100}[light]
    assert np.abs(true_offsets_px(sim)).max() < 1
    assert not any(event.alarm for event in events if isinstance(event, VolumeGrew))
    true = truth(sim, light, exposure_ms) * np.mean(tables.get("sensor", {}).get("mosaic", 1))
    assert_matches(volume(tmp_path)[0], true, least=0.85 if code == "mosaic" else 0.9)  # it has half the samples


def test_a_camera_that_stretches_its_frames_needs_a_stated_exposure(tmp_path):
    tables = {"sensor": {"stretched": True}}
    with pytest.raises(ScanError, match="automatic contrast"):
        scanned(tmp_path / "automatic", AUTOMATIC["white"], tables)
    sim, result, _ = scanned(tmp_path / "stated", WHITE, tables)
    assert (result.verdict, "stretched" in told(result)) == ("good", True)
    assert_matches(volume(result.folder)[0], truth(sim, "white"))


def test_the_rig_s_gamma_holds_for_the_live_volume_and_for_the_folder(tmp_path):
    sim, result, events = scanned(tmp_path / "scan", GFP, {"sensor": {"gamma": 2.2}}, {"gamma": 2.2})
    final, live = volume(result.folder)[0], [event for event in events if isinstance(event, VolumeGrew)][-1]
    assert result.report["channels"][0]["corrections"]["gamma_from"] == "given"
    assert_matches(final, truth(sim, "blue"))
    assert live.sections["xz"].sum() == pytest.approx(final[:, final.shape[1] // 2].sum(), rel=0.1)
    np.testing.assert_array_equal(volume(reconstruct(result.folder, tmp_path / "again").folder)[0], final)


@pytest.mark.slow
def test_several_habits_at_once_blame_nothing_else(tmp_path):
    with open_bench(connections(rig_file(simulator={"scenario": "ordinary-camera"}), None)) as bench:
        result = bench.scan(Protocol(channels=tuple(AUTOMATIC.values()), views=121), tmp_path)
    assert (result.verdict, result.report["warnings"]) == ("good", [])
    assert {"gamma", "stamp", "field-stop", "bands", "zingers"} <= told(result).keys()
