"""What the user is told of a bad value, and what is recovered."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import tifffile

import opt_scope
from opt_scope.devices.rig_edit import set_in_rig
from opt_scope.findings import Finding
from opt_scope.storage import scan_description
from opt_scope.storage.channel import Optics
from opt_scope.storage.history import read_history
from opt_scope.storage.importers.skyscan_log import read_log
from opt_scope.storage.report_file import findings_of
from opt_scope.storage.scan_folder import read_scan
from opt_scope.text_files import parse_toml
from tests.protocols.benches import frame_bytes


def change(file, keys, value):
    inner = table = json.loads(file.read_bytes())
    for key in keys[:-1]:
        inner = inner[key]
    inner[keys[-1]] = value
    file.write_text(json.dumps(table))


def change_lines(scan, kind, which, values):
    lines = [json.loads(line) for line in (scan / "journal.jsonl").read_text().splitlines()]
    for line in [line for line in lines if line["kind"] == kind][which]:
        line.update(values)
    (scan / "journal.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))


def refusal(command, *arguments):
    status, printed = command(*arguments)
    assert status == 2, printed
    assert len(printed) < 1500
    return " ".join(printed.split())


@pytest.mark.parametrize("name", ["scan", "finished"])
@pytest.mark.parametrize("values", [{"read_back_deg": 1e300}, {"time_s": "nan"}, {"view": -1}, {"channel": "red"}])
def test_a_bad_view_in_the_journal_is_recovered(files, name, values):
    change_lines(files / name, "view", slice(-1, None), values)
    white = read_scan(files / name)[1]
    assert white.angles_deg == pytest.approx(np.arange(12) * 30, abs=0.05)
    assert [one.code for one in white.findings if one.code.startswith(("journal", "views"))] == ["journal-recovered"]


@pytest.mark.parametrize(
    ("kind", "values"),
    [("positions", {"xy_um": [1e300, 0]}), ("positions", {"xy_um": [0]}), ("prepared", {"exposure_ms": {"gfp": 9}})],
)
def test_bad_positions_and_exposures_are_recovered_from_the_frames(files, kind, values):
    scan = files / "scan"
    before = read_history(scan)
    change_lines(scan, kind, slice(1 if kind == "positions" else 0, None), values)  # the first is from before centring
    after = read_history(scan)
    assert (after.positions, after.prepared) == (before.positions, before.prepared)
    frames = frame_bytes(scan)
    (scan / "raw/white/000011.tif").unlink()
    opt_scope.resume(scan)
    assert frame_bytes(scan).keys() == frames.keys()


@pytest.mark.parametrize(
    ("keys", "value", "named"),
    [
        (("channels", 1, "colour"), None, "channels[2].colour"),
        (("volume", "voxel_size_um"), -70, "volume.voxel_size_um"),
        (("volume", "voxel_size_um"), "70", "volume.voxel_size_um"),
        (("volume", "file"), "../finished/volume.ome.tif", "volume.file"),
        (("volume", "shape", 1), 10, "volume.shape"),
        (("volume", "dtype"), "uint16", "volume.dtype"),
        (("channels", 0, "views", 3, "du_px"), float("nan"), "channels[1].views[4].du_px"),
        (("channels", 0, "scale", "step"), 0, "channels[1].scale.step"),
        (("channels", 0, "white"), 10**400, "channels[1].white"),
        (("channels", 1, "name"), "gfp", "channels"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_value_in_a_report_is_named(files, command, keys, value, named):
    change(files / "scan/report.json", keys, value)
    printed = refusal(command, "export", files / "scan", "-o", files / "new.ome.tif")
    assert "report.json" in printed and f"'{named}'" in printed and "reconstruct again" in printed
    assert not (files / "new.ome.tif").exists()


def test_a_report_may_have_keys_codes_and_remedies_that_are_not_known(files):
    file = files / "zarr/report.json"
    finding = asdict(Finding("laser", "It is off.", "note", "gfp")) | {"watts": 3, "remedies": [{"telephone": 112}]}
    change(file, ["notes"], [finding])
    for keys in (["more"], ["channels", 0, "corrections", "more"], ["channels", 0, "scale", "more"]):
        change(file, keys, {"any": [None]})
    report = opt_scope.read_result(file.parent).report
    assert report == json.loads(file.read_bytes())
    assert findings_of(report)[-1].message == "It is off."
    assert opt_scope.open_volume(file.parent).shape == (2, 20, 32, 32)


def test_the_report_of_a_long_scan_is_not_held_to_the_size_of_typed_files(files):
    file = files / "scan/report.json"
    file.write_bytes(file.read_bytes() + b" " * 2**25)
    assert opt_scope.read_result(file.parent).verdict


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_json_may_have_been_saved_by_an_editor(files, encoding):
    for file in (files / "scan").glob("*.json"):
        file.write_text(file.read_text("utf-8"), encoding)
    assert opt_scope.read_result(files / "scan").report["scan"]["specimen"] == "E10"
    assert len(read_scan(files / "scan")) == 2


@pytest.mark.parametrize(
    "text",
    [
        "a." * 5000 + "a = 1",
        "[" + '"a" . ' * 50_000 + "a]",
        "a = " + "{a = " * 5000 + "1" + "}" * 5000,
        "a = " + "[" * 100 + "]" * 100,
        "a = " + ("{" + "a." * 30 + "a = ") * 200 + "1" + "}" * 200,
    ],
    ids=["key", "table", "inline", "array", "both"],
)
def test_deep_toml_is_refused(files, command, text):
    (file := files / "deep.toml").write_text(text)
    for arguments in (
        ["check", "--rig", file],
        ["scan", file, "-o", files / "new"],
        ["reconstruct", files / "scan", "-o", files / "new", "--settings", file],
    ):
        printed = refusal(command, *arguments)
        assert "deep.toml" in printed and "more than 32 deep" in printed
    with pytest.raises(opt_scope.InputError, match="32 deep"):
        set_in_rig(file, {("lens", "na"): 0.1}, "measured")
    assert file.read_text() == text


def test_dots_in_strings_comments_and_lists_are_no_keys():
    dots = "a." * 100
    assert parse_toml(f"a = '{dots}' # {dots}\nb = [{'1.5, ' * 100}]") == {"a": dots, "b": [1.5] * 100}


@pytest.mark.parametrize("setting", ["a." * 5000 + "a=1", "axis=" + "[" * 5000, "axis=" + "9" * 5000], ids=range(3))
def test_such_a_setting_on_the_command_line_is_refused(files, command, setting):
    assert "settings.toml" in refusal(command, "reconstruct", files / "scan", "-o", files / "new", "--set", setting)


def test_a_pose_beyond_reason_is_named(files, command):
    file = files / "poses.csv"
    file.write_text("channel,view,angle_deg,tip_deg,roll_deg,du_px,dv_px\ngfp,0,0,0,0,1e300,0")
    printed = refusal(command, "reconstruct", files / "scan", "-o", files / "new", "--geometry", file)
    assert "poses.csv, line 2: du_px of view 0 is 1e+300" in printed


def test_a_number_beyond_reason_in_a_log_is_not_used(tmp_path):
    (tmp_path / "fish.log").write_text("Number of Files=8\nDepth (bits)=999999999\nImage Pixel Size (um)=1e99")
    log = read_log(tmp_path / "fish.log")
    assert (log.views, log.bits, log.pixel_size_um, len(log.unreadable)) == (8, None, None, 2)


def test_scan_json_has_a_key_for_all_that_is_known_of_the_optics():
    assert scan_description._Optics().model_dump() == asdict(Optics())


@pytest.mark.parametrize("form", [{}, {"dtype": "uint16"}, {"format": "ome-zarr", "dtype": "uint16", "bin": 2}])
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_ruined_volume_without_a_pixel_size_opens(tmp_path, form, scale):
    noise = np.random.default_rng(0).normal(0, scale, (12, 16, 24)).astype(np.float32)
    tifffile.imwrite(tmp_path / "noise.tif", noise, photometric="minisblack")
    result = opt_scope.reconstruct(tmp_path / "noise.tif", tmp_path / "result", mode="linear", **form)
    assert opt_scope.read_result(result.folder).report == result.report
    assert opt_scope.open_volume(result.folder).voxel_size_um is None


@pytest.mark.parametrize(("unit", "pixels"), [("nm", 4e9), ("m", 1e-9)])
def test_a_volume_opens_whatever_pixel_size_its_views_stated(tmp_path, unit, pixels):
    views = np.random.default_rng(0).poisson(300, (12, 16, 24)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "views.tif", views, imagej=True, resolution=(pixels, pixels), metadata={"unit": unit})
    result = opt_scope.reconstruct(tmp_path / "views.tif", tmp_path / "result", mode="linear")
    assert opt_scope.export(result.folder, tmp_path / "film.gif").exists()


@pytest.mark.parametrize("path", ["~nobody-here/a.toml", "x" * 300], ids=["home", "long"])
def test_a_path_that_cannot_exist_is_refused(files, command, path):
    (files / "odd.toml").write_text((files / "rig.toml").read_text().replace("scenario.toml", path))
    refusal(command, "check", "--rig", files / "odd.toml")
    refusal(command, "reconstruct", files / "scan", "-o", files / "new", "--set", f"motion.geometry={path}")
