"""What the steps must do together."""

import pkgutil
from dataclasses import replace

import numpy as np
import pytest

import opt_scope
from opt_scope import VolumeGrew
from opt_scope.processing import pipeline
from opt_scope.processing.projections import Step
from opt_scope.processing.settings import METHODS, Settings
from opt_scope.storage.geometry_file import read_geometry, write_geometry
from tests.corrections import scans
from tests.protocols.benches import GFP, WHITE, connected, protocol, volume
from tests.support import correct, correlation, small_bench
from tests.test_manual import blocks


@pytest.mark.slow
def test_two_interleaved_scans_keep_their_own_motion(tmp_path):
    for seed in (1, 2):
        with connected(small_bench(seed=seed, movement={"jitter_um": (60, 60)})) as bench:
            bench.scan(protocol(GFP, WHITE, views=48, order="interleaved"), tmp_path / f"{seed}")
    options = {"overrides": {"fusion": False}, "motion": "markerless", "crop": "50:52"}
    both = opt_scope.reconstruct([tmp_path / "1", tmp_path / "2"], tmp_path / "both", **options)
    alone = opt_scope.reconstruct(tmp_path / "2", tmp_path / "alone", **options)
    first, _, third, _ = (np.array([view["du_px"] for view in one["views"]]) for one in both.report["channels"])
    assert third == pytest.approx([view["du_px"] for view in alone.report["channels"][0]["views"]], abs=0.1)
    assert abs(correlation(first, third)) < 0.5


def test_the_live_volume_uses_a_stated_axis(tmp_path):
    events = []
    with connected(on_event=events.append) as bench:
        bench.scan(protocol(GFP, views=60, live=True, processing={"axis": 44.0, "motion": "none"}), tmp_path)
    last = [event for event in events if isinstance(event, VolumeGrew)][-1]
    assert last.axis_px == 44.0
    assert correlation(last.sections["xy"], volume(tmp_path)[0, 52]) > 0.95


def test_the_report_gives_the_axis_of_a_geometry_file(tmp_path):
    with connected() as bench:
        found = bench.scan(protocol(GFP, views=24), tmp_path / "scan")
    poses = read_geometry(found.folder / "geometry.csv")["gfp"]
    edited = replace(poses, du_px=poses.du_px + 5, roll_deg=poses.roll_deg + 1).moved(2, -3, 0)
    write_geometry(tmp_path / "edited.csv", {"gfp": edited})
    (used,) = opt_scope.reconstruct(found.folder, tmp_path / "again", geometry=tmp_path / "edited.csv").report[
        "channels"
    ]
    (before,) = found.report["channels"]
    assert (used["axis_px"], used["roll_deg"]) == pytest.approx(
        (before["axis_px"] + 5, before["roll_deg"] + 1), abs=0.01
    )


def test_rings_are_removed_whatever_step_comes_before():
    channel, _ = scans.scan("white", 98, "walls")
    views = scans.stack(channel.frames).astype(np.float32)
    views[..., 50] *= 0.9
    doubling = Step(lambda views, context: views.mapped(lambda band: 2 * band))
    plain, wrapped = (
        pipeline.prepare([scans.with_views(channel, views)], Settings(motion="none"), steps=steps)[0].frames.read(7)
        for steps in (pipeline.STEPS, [*pipeline.STEPS[:3], doubling, *pipeline.STEPS[3:]])
    )
    np.testing.assert_allclose(wrapped, 2 * plain, atol=1e-3)
    assert np.abs(plain - correct(channel).frames.read(7))[:, 50].max() < -np.log(0.9) / 2


@pytest.mark.parametrize("order", ["sequential", "interleaved"])
@pytest.mark.slow
def test_with_the_defaults_a_scan_and_its_folder_give_one_volume(order, tmp_path):
    sim = small_bench(movement={"jitter_um": (40, 40), "axis_drift_um_s": (0, 3)})
    with connected(sim) as bench:
        scanned = bench.scan(protocol(GFP, WHITE, views=48, order=order, live=True, processing={}), tmp_path / "scan")
    again = opt_scope.reconstruct(scanned.folder, tmp_path / "again")
    assert all(channel["motion"] != "none" for channel in scanned.report["channels"])
    assert scanned.report["channels"][1]["fusion"]
    np.testing.assert_array_equal(volume(again.folder), volume(scanned.folder))
    assert again.report["channels"] == scanned.report["channels"]


def test_the_manual_s_new_correction_reaches_the_volume_the_report_and_the_live_view(tmp_path):
    names, events = {}, []
    exec(blocks("docs/extending.md", "python")[0], names)
    pipeline.STEPS.insert(3, Step(names["remove_veil"]))
    try:
        with connected(on_event=events.append) as bench:
            veiled = bench.scan(protocol(WHITE, views=24, live=True), tmp_path / "with")
    finally:
        del pipeline.STEPS[3]
    plain = opt_scope.reconstruct(veiled.folder, tmp_path / "without")
    assert veiled.report["channels"][0]["corrections"]["veil_percent"] == 2
    assert "stray-light" in [note["code"] for note in veiled.report["notes"]]
    assert 1.02 < volume(veiled.folder).sum() / volume(plain.folder).sum() < 1.06
    live = [event for event in events if isinstance(event, VolumeGrew)][-1].sections["xy"]
    assert live.sum() == pytest.approx(volume(veiled.folder)[0, 52].sum(), rel=0.01)


def test_every_method_can_be_loaded():
    assert all(callable(pkgutil.resolve_name(name)) for name in METHODS.values())
