import inspect
import json
import shutil
import tomllib

import numpy as np
import pytest
import tifffile

import opt_scope
from opt_scope.api.stored.job import Job
from opt_scope.api.stored.options import OPTIONS, gather
from opt_scope.errors import InputError
from opt_scope.storage.input_options import InputOptions
from tests.support import assert_matches, correlation


def test_channels_match_the_truth(specimen):
    for volume, expected in zip(specimen.volume, specimen.truth, strict=True):
        assert_matches(volume, expected, 0.85)


def test_every_input_option_has_a_keyword_and_a_flag(command):
    _, printed = command("reconstruct", "--help")
    for key in InputOptions.model_fields:
        assert key in inspect.signature(opt_scope.reconstruct).parameters
        assert f"{OPTIONS[key].flag} " in printed


def test_saved_settings_give_the_same_volume(specimen, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(specimen.white / "dark.tif", "lamp off.tif")
    options = "--axis 50.7 --axis 50.9 --motion none --filter Hann --near-side-moves left --pixel-size 20 --bin 2"
    inputs, dark = (specimen.gfp, specimen.white), ("--dark", "auto", "--dark", "lamp off.tif")
    assert command("reconstruct", *inputs, "-o", "one", *options.split(), *dark)[0] == 0
    monkeypatch.chdir("one")
    assert command("reconstruct", *inputs, "-o", "../two", "--settings", "settings.toml")[0] == 0
    one, two = (tifffile.imread(tmp_path / name / "volume.ome.tif") for name in ("one", "two"))
    assert one.any() and np.array_equal(one, two)
    assert (tmp_path / "one/settings.toml").read_text() == (tmp_path / "two/settings.toml").read_text()
    channels = json.loads((tmp_path / "two/report.json").read_bytes())["channels"]
    assert [channel["axis_px"] for channel in channels] == pytest.approx([50.7, 50.9])
    assert channels[0]["near_side_moves"] == "left"


def test_later_sources_of_settings_overrule_earlier_ones(tmp_path):
    stored = {"filter": "hann", "memory_gb": 3, "motion": {"method": "none", "rotation_order": 4}, "axis": 7}
    file = tmp_path / "mine.toml"
    file.write_text('filter = "cosine"\naxis = 9\n[motion]\ngeometry = "poses.csv"\n[[inputs]]\ndark = "d.tif"')
    options = {"settings": file, "axis": 11, "mode": ["linear", None], "overrides": {"motion.rotation_order": 5}}
    recipe = gather(2, stored, options)
    assert (recipe.memory_gb, recipe.filter, recipe.axis) == (3, "cosine", 11)
    assert (recipe.motion.method, recipe.motion.rotation_order) == ("none", 5)
    assert recipe.motion.geometry == str(tmp_path / "poses.csv")
    assert [(one.mode, one.dark) for one in recipe.inputs] == [
        ("linear", tmp_path / "d.tif"),
        (None, tmp_path / "d.tif"),
    ]


def test_set_takes_toml_or_plain_text(specimen, command, tmp_path):
    changes = ["motion=none", "axis = 50.8", "output.crop=50:52", "corrections.background=False"]
    status, printed = command("reconstruct", specimen.gfp, "-o", tmp_path, *(f"--set={one}" for one in changes))
    assert status == 0, printed
    saved = tomllib.loads((tmp_path / "settings.toml").read_text())
    assert (saved["motion"]["method"], saved["axis"], saved["output"]["crop"]) == ("none", 50.8, "50:52")
    assert saved["corrections"]["background"] is False


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--mode linear --mode linear", "--mode is given 2 times for 1 input"),
        ("--mode dim", "'fluorescence', 'brightfield' or 'linear'"),
        ("--pixel-size wide", "--pixel-size"),
        (
            "--axis 1 --axis 2",
            "axis is given 2 times, for the channels gfp. Once for all or once for each, give --axis",
        ),
        ("--set axis.rfp=3", "no such channel"),
        ("--set filtre=hann", "Did you mean 'filter'"),
        ("--set filter", "KEY=VALUE"),
        ("--set inputs.mode=linear", "--mode"),
        ("--zoom-ratio 2", "give --overview"),
        ("--crop 5", "not a crop"),
        ("--crop 0:500", "z runs 0:104"),
        ("--bin 64", "Bin or crop less"),
        ("--settings nowhere.toml", "nowhere.toml"),
        ("--scheduler tcp://127.0.0.1:0", "--format ome-zarr"),
    ],
)
def test_a_wrong_option_is_named_and_nothing_is_written(specimen, command, tmp_path, options, words):
    status, printed = command("reconstruct", specimen.gfp, "-o", tmp_path / "out", *options.split())
    assert (status, words in printed) == (2, True), printed
    assert not (tmp_path / "out").exists()


def test_inputs_of_one_name_get_distinct_channels(specimen):
    channels = Job.of([specimen.gfp] * 3, pixel_size_um=[None, 4, None]).channels
    assert [(one.name, one.pixel_size_um) for one in channels] == [("gfp", 4), ("gfp-2", 4), ("gfp-3", 4)]


def test_channels_must_share_a_grid(specimen, tmp_path):
    tifffile.imwrite(tmp_path / "small.tif", np.random.default_rng(0).random((90, 20, 30), np.float32))
    with pytest.raises(InputError, match="96 × 104 in 'gfp' but 30 × 20 in 'small'"):
        _ = Job.of([specimen.gfp, tmp_path / "small.tif"], orientation="vertical").channels
    with pytest.raises(InputError, match="one zoom"):
        _ = Job.of([specimen.gfp, specimen.white], pixel_size_um=[4, 8]).channels


def test_each_channel_gets_its_own_overview(specimen):
    inputs = [specimen.gfp, specimen.white]
    channels = Job.of(inputs, overview=inputs, zoom_ratio=2).channels
    assert [(one.overview.name, one.zoom_ratio) for one in channels] == [("gfp", 2), ("white", 2)]
    channels = Job.of(inputs, overview=["auto", specimen.white], zoom_ratio=2).channels
    assert [one.overview is None for one in channels] == [True, False]
    with pytest.raises(InputError, match="no channel for 'white'"):
        _ = Job.of(inputs, overview=specimen.gfp, zoom_ratio=2).channels
    with pytest.raises(InputError, match=r"needs its zoom ratio.*give --zoom-ratio"):
        _ = Job.of(specimen.gfp, overview=specimen.gfp).channels


def test_a_scan_folder_is_reconstructed_in_place_with_its_own_settings(scan_folder, tmp_path):
    folder = shutil.copytree(scan_folder, tmp_path / "scan", ignore=shutil.ignore_patterns(*RESULT_FILES))
    result = opt_scope.reconstruct(folder, folder)
    scanned = tifffile.imread(scan_folder / "volume.ome.tif")
    assert np.array_equal(tifffile.imread(result.volume_path), scanned)
    assert (result.report["settings"]["filter"], result.report["scan"]["status"]) == ("hann", "complete")
    mirrored = tifffile.imread(opt_scope.reconstruct(folder, tmp_path / "left", near_side_moves="left").volume_path)
    assert correlation(mirrored[:, ::-1], scanned) > 0.999 > correlation(mirrored, scanned)
    with pytest.raises(InputError, match="records what --range would say"):
        _ = Job.of(folder, range_deg=180).channels


RESULT_FILES = ("volume.*", "report.*", "preview.png", "settings.toml", "geometry.csv")
