"""`opt-scope qc`: the figures of a bench whose faults are known, its history, and its rig file."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
import tomli_w

import opt_scope
from benchmarks.qc import FWHM, Beads
from opt_scope.devices.rig_edit import set_in_rig
from opt_scope.devices.rig_file import load_rig
from opt_scope.report.trends import changes
from opt_scope.storage.qc_history import Check, add_check, read_history
from tests.protocols.benches import rig_file
from tests.support import small_rig_text


def test_a_stored_scan(tmp_path, command):
    wobble_deg = Beads().write(tmp_path / "beads")
    status, printed = command("qc", tmp_path / "beads", "-o", tmp_path / "may", "--pixel-size", "5")
    assert status == 0 and "no earlier check" in printed, printed
    qc = json.loads((tmp_path / "may/qc.json").read_text("utf-8"))
    assert qc["beads"] == pytest.approx(24, abs=1)
    assert qc["fwhm_px"] == pytest.approx(
        {"radial": 1.4 * FWHM, "tangential": 1.4 * FWHM, "axial": 1.8 * FWHM}, rel=0.08
    )
    assert (qc["wobble_deg"], qc["turn_deg"]) == pytest.approx((wobble_deg, 358), abs=0.05)
    assert (qc["perspective_percent"], qc["distortion_percent"]) == (0, 0)
    assert qc["channels"][0]["noise_counts"] == pytest.approx(4, rel=0.15)
    assert "Wobble" in (tmp_path / "may/qc.html").read_text("utf-8")
    assert len(read_history(tmp_path / "unnamed-qc.json")) == 1
    status, printed = command("qc", tmp_path / "beads", "-o", tmp_path / "may")
    assert status == 2 and "left as it is" in printed


@pytest.mark.slow
def test_a_rig_is_scanned_and_its_lens_is_stored(tmp_path):
    optics = {"rows": 64, "columns": 96, "pixel_size_um": 36, "pupil_distance_mm": 20, "distortion_percent": -4}
    optics["colours"] = {"rfp": {"magnification": 1.02, "shift_px": (1.5, -2)}}
    scenario = {"optics": optics | {"axis_offset_px": 0}, "movement": {"wobble_deg": 0.15}}
    table = rig_file(simulator={"scenario": scenario}).model_dump(mode="json", exclude_none=True)
    (rig := tmp_path / "bench.toml").write_text("# Room <b>12\n" + tomli_w.dumps(table | {"name": "<i>A"}), "utf-8")
    result = opt_scope.qc(None, tmp_path / "june", rig=rig, lamps=["blue", "green"], store=True)
    qc, green, stored = result.figures, result.figures["channels"][1], load_rig(rig)
    assert qc["wobble_deg"] == pytest.approx(0.15 * np.sqrt(2), abs=0.04)
    assert (green["shift_across_px"], green["shift_along_px"]) == pytest.approx((1.5, -2), abs=0.15)
    assert (stored.lens.pupil_distance_mm, stored.lens.distortion_percent) == pytest.approx((20, -4), rel=0.06)
    assert stored.lamps["green"].magnification / stored.lamps["blue"].magnification == pytest.approx(1.02, abs=0.002)
    assert rig.read_text("utf-8").startswith("# Room") and "<i>" not in result.page.read_text("utf-8")
    assert (tmp_path / "bench-qc.json").exists()


def test_spots_of_unlike_sizes_are_not_trusted(tmp_path):
    for name, size in (("small", 1), ("large", 2)):
        Beads(seed=size, count=8 + size, views=61, sigma_px=size, axial_sigma_px=size, wobble_deg=0).write(
            tmp_path / name
        )
    views = sum(tifffile.imread(tmp_path / name / "views.tif") for name in ("small", "large"))
    tifffile.imwrite(tmp_path / "both.tif", views, photometric="minisblack")
    (note,) = opt_scope.qc(tmp_path / "both.tif", tmp_path / "out").figures["notes"]
    assert "differ in size" in note


def test_a_scan_without_beads_is_refused(tmp_path):
    noise = np.random.default_rng(0).poisson(300, (40, 32, 48)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "views.tif", noise, photometric="minisblack")
    with pytest.raises(opt_scope.InputError, match="Fewer than 6 beads"):
        opt_scope.qc(tmp_path / "views.tif", tmp_path / "out", mode="fluorescence")
    assert not list(tmp_path.glob("*-qc.json"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--store"], "rig file of your own"),
        (["--lamp", "bleu"], "blue"),
        (["--views", "0"], "--views"),
        (["--views", "5"], "24 or more"),
        (["--range", "180"], "stored scan"),
        (["--history", "history.json"], "is damaged"),
    ],
)
def test_a_wrong_request_is_refused_before_anything_is_scanned(arguments, words, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "history.json").write_text("{")
    status, printed = command("qc", "-o", "out", *arguments)
    assert status == 2 and words in printed, printed
    assert not (tmp_path / "out").exists()


def test_what_has_changed(tmp_path):
    def check(month, width_px, wobble_deg):
        figures = {"fwhm_px.radial": width_px, "wobble_deg": wobble_deg, "noise_counts:gfp": 5.0}
        date = datetime(2026, 1, 1) + timedelta(30 * month)
        return Check(date=date, inputs=[f"scan {month}"], folder="", figures=figures)

    for month, width_px in enumerate([3.0, 3.1, 2.95]):
        add_check(tmp_path / "qc.json", check(month, width_px, 0.05))
    steady, worn = check(3, 3.2, 0.1), check(3, 3.2, 0.3)
    assert not list(changes(steady, add_check(tmp_path / "qc.json", steady)))
    history = add_check(tmp_path / "qc.json", worn)
    assert [one["message"] for one in changes(worn, history)] == ["Wobble of the axis is now 0.30°, and was 0.05°."]
    assert len(history) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("lens", ["", "lens = { na = 0.1, pupil_distance_mm = 9 }\n"])
def test_a_rig_file_keeps_all_else(tmp_path, encoding, lens):
    (path := tmp_path / "rig.toml").write_text(f"# 4 µm\n{lens}{small_rig_text()}", encoding, newline="\r\n")
    before = load_rig(path)
    set_in_rig(path, {("lens", "distortion_percent"): -2.5, ("lens", "pupil_distance_mm"): None}, "measured")
    lens_now = before.lens.model_copy(update={"distortion_percent": -2.5, "pupil_distance_mm": None})
    assert load_rig(path) == before.model_copy(update={"lens": lens_now})
    assert path.read_bytes().startswith("# 4 µm\r\n".encode())
