import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.registration import phase_cross_correlation

import opt_scope
from opt_scope.processing.alignment.fusion import Fusion, Unfused, follow_bridges
from opt_scope.processing.pipeline import analyse, prepare
from opt_scope.processing.settings import Settings
from opt_scope.protocols.events import ChannelStarted
from opt_scope.simulators.specimens import SpecimenSettings, make_specimen
from tests.alignment.scans import SMALL, Scan, miss_px, two_phases
from tests.protocols.benches import GFP, WHITE, connected, protocol, volume
from tests.support import move, small_bench

STILL = Settings(motion="none")


@pytest.mark.parametrize(
    ("specimen", "seed", "drift_px", "shape"),
    [
        ("embryo", 0, (2.0, -3.4), SMALL),
        ("sparse", 0, (3.6, 2.25), SMALL),
        ("sparse", 1, (-4.2, -6.7), SMALL),
        ("sparse", 3, (1.5, 4.6), (60, 145, 121)),
    ],
)
@pytest.mark.slow
def test_channels_land_on_one_grid(specimen, seed, drift_px, shape):
    scans = two_phases(specimen, seed, drift_px, shape)
    first, second = analyse([scan.channel() for scan in scans], STILL)
    assert miss_px(first, scans[0], (0, 0)) < 0.05
    assert miss_px(second, scans[1], drift_px) < 0.15
    assert second.record(Fusion).reference == "gfp"


def test_a_slip_on_the_mount_is_taken_out_with_other_angles_too():
    scans = two_phases("embryo", 0, (0, 0), angles=np.arange(3, 363, 4), drift_um_s=(70.0, -45.0, 30.0))
    fusion = analyse([scan.channel() for scan in scans], STILL)[1].record(Fusion).measurements()
    shift_px = [fusion[f"shift_{name}_px"] for name in "xyz"]
    assert shift_px == pytest.approx(np.divide((-70, 45, -30), scans[0].optics.pixel_size_um), abs=0.15)


@pytest.mark.parametrize(("specimen", "seed"), [("unrelated", 0), ("capillary", 0)])
def test_a_channel_with_nothing_to_go_by_is_left_on_its_own_axis(specimen, seed):
    scans = two_phases(specimen, seed, (2.5, 0))
    second = analyse([scan.channel() for scan in scans], STILL)[1]
    assert miss_px(second, scans[1], (2.5, 0)) < 0.1
    assert all(finding.severity == "note" for finding in second.findings)
    assert [(finding.code, finding.severity) for finding in second.record(Unfused).findings] == [
        ("fusion-not-measured", "note")
    ]


def test_channels_give_the_same_poses_in_turn_and_fusion_can_be_switched_off():
    first, second = (scan.channel() for scan in two_phases("embryo", 0, (0, 2), (40, 56, 48)))
    together = analyse([first, second], STILL)
    (in_turn,) = analyse([second], STILL, together[:1])
    assert np.array_equal(in_turn.geometry.matrices(), together[1].geometry.matrices())
    assert not analyse([second], Settings(motion="none", fusion=False), together[:1])[0].geometry.dv_px.any()


def test_the_command_writes_channels_that_coincide_and_a_preview_in_colour(command, tmp_path):
    for name, drift_px in (("gfp", (0, 0)), ("rfp", (2.6, -3.3))):
        tifffile.imwrite(tmp_path / f"{name}.tif", Scan(shape=SMALL, drift_px=drift_px).stack() + 100)
    out = tmp_path / "out"
    status, printed = command("reconstruct", tmp_path / "gfp.tif", tmp_path / "rfp.tif", "--motion", "none", "-o", out)
    assert status == 0, printed
    one, other = tifffile.imread(out / "volume.ome.tif")
    assert np.abs(phase_cross_correlation(one, other, upsample_factor=50, normalization=None)[0]).max() < 0.15
    channels = json.loads((out / "report.json").read_bytes())["channels"]
    assert [channel["axis_px"] for channel in channels] == pytest.approx([50.8, 53.4], abs=0.05)
    assert channels[1]["fusion"]["shift_z_px"] == pytest.approx(3.3, abs=0.15)
    assert np.ptp(np.asarray(Image.open(out / "preview.png")), axis=2).max() > 100


def two_labels():
    """Two sets of spots, which both show in white light. Each has a label of its own."""
    (body, *green), (_, *red) = (make_specimen(SpecimenSettings(kind="blobs"), seed) for seed in (0, 50))
    labelled = [replace(part, rfp=0) for part in green] + [replace(part, gfp=0, rfp=part.gfp) for part in red]
    return [replace(body, gfp=0, rfp=0), *labelled]


@pytest.fixture(scope="module")
def three_channels():
    rows_px = {"gfp": 0, "rfp": 3, "absorption": -1.5}
    scans = {
        name: Scan(stain=name, parts=two_labels(), shape=(40, 56, 48), drift_px=(0, down))
        for name, down in rows_px.items()
    }
    return rows_px, {name: scan.channel() for name, scan in scans.items()}


@pytest.mark.parametrize("order", list(itertools.permutations(["gfp", "rfp", "absorption"])), ids="-".join)
def test_channels_are_fused_in_any_order(three_channels, order):
    rows_px, channels = three_channels
    fused = prepare([channels[name] for name in order], STILL)
    for views, name in zip(fused, order, strict=True):
        # A dozen spots in 48 columns leave a standard error of 0.15 px.
        assert views.geometry.dv_px == pytest.approx(rows_px[name] - rows_px[order[0]], abs=0.3)
        assert "fusion-not-measured" not in {finding.code for finding in views.findings}
    assert follow_bridges(fused) == fused


def test_a_scan_makes_a_channel_again_once_a_later_one_places_it(tmp_path):
    sim = small_bench(optics={"rows": 56, "columns": 48, "pixel_size_um": 68, "axis_offset_px": 1.3})
    sim.parts = two_labels()

    def on_event(event):
        if isinstance(event, ChannelStarted) and event.channel == "rfp":
            move(sim, sim.lift, 3 * 68)

    rfp = GFP.model_copy(update={"name": "rfp", "lamp": "green"})
    with connected(sim, on_event=on_event) as bench:
        scanned = bench.scan(protocol(GFP, rfp, WHITE, views=40, processing={"motion": "none"}), tmp_path / "scan")
    fusion = scanned.report["channels"][1]["fusion"]
    assert (fusion["reference"], abs(fusion["shift_z_px"])) == ("white", pytest.approx(3, abs=0.2))
    again = opt_scope.reconstruct(scanned.folder, tmp_path / "again")
    np.testing.assert_array_equal(volume(again.folder), volume(scanned.folder))
