"""The measured samples that tests/test_samples.py does not reconstruct."""

import json

import numpy as np
import pytest
import tifffile

from tests.importers.generated import load, pixels, save


def test_the_cell_has_uneven_angles_in_radians(samples, command, tmp_path):
    status, printed = command("reconstruct", samples / "cell", "-o", tmp_path)
    assert status == 0, printed
    (channel,) = json.loads((tmp_path / "report.json").read_bytes())["channels"]
    assert channel["axis_px"] == pytest.approx(70, abs=1)
    assert channel["views"][0]["angle_deg"] == pytest.approx(np.degrees(1.828), abs=2)
    volume, views = tifffile.imread(tmp_path / "volume.ome.tif"), tifffile.imread(samples / "cell" / "phase.tif")
    assert volume.sum() == pytest.approx(views.sum() / len(views), rel=0.15)


def test_the_fish_as_its_authors_saved_it(samples, tmp_path):
    views = pixels(load(samples / "fish"))
    np.testing.assert_array_equal(pixels(load(save(tmp_path, "{}.tif", views.transpose(1, 2, 0)))), views)


def test_the_toy_does_not_pass_for_sinograms(samples):
    assert load(samples / "toy-dog").frames.shape == (64, 256, 320)


def test_a_micro_manager_stack_says_that_it_has_two_positions(samples, command, tmp_path):
    status, printed = command("reconstruct", samples / "micro-manager", "-o", tmp_path, "--bin", 4)
    assert status == 0, printed
    assert "10 views" in printed
    assert "--position" in printed


@pytest.mark.parametrize("position", [0, 1])
def test_each_position_of_a_micro_manager_stack(samples, position):
    (file,) = (samples / "micro-manager").glob("*.tif")
    expected = tifffile.imread(file, series=position, is_mmstack=False)
    np.testing.assert_array_equal(pixels(load(file.parent, position=position, orientation="vertical")), expected)
