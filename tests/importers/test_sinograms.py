"""Inputs with a picture for each row."""

import numpy as np
import pytest
import tifffile

from opt_scope.api.stored.job import reconstruct
from opt_scope.errors import InputError
from opt_scope.storage.importers import sinograms
from opt_scope.storage.importers.own_scan import import_own_scan
from opt_scope.storage.input_options import InputOptions
from tests.importers.generated import (
    ANGLES,
    VIEWS,
    assert_read,
    assert_refused,
    counts,
    line_integrals,
    load,
    said,
    save,
    true_volume,
)
from tests.support import correlation, even_angles

DOWN, ACROSS = VIEWS.transpose(1, 0, 2), VIEWS.transpose(1, 2, 0)
both_ways = pytest.mark.parametrize(("pictures", "way"), [(DOWN, "down"), (ACROSS, "across")], ids=["down", "across"])


@both_ways
@pytest.mark.parametrize("options", [{}, {"layout": "sinograms"}])
@pytest.mark.parametrize("names", ["{}.tif", "sinogram_{:03}.tif", "sinograms/row{}.tif"])
def test_a_folder(tmp_path, pictures, way, names, options, monkeypatch):
    monkeypatch.setattr(sinograms, "BLOCK_BYTES", 20_000)
    assert_read(channel := load(save(tmp_path, names, pictures), **options))
    assert f"run {way} them" in said(channel)


@both_ways
def test_a_stack_or_an_array_with_references(tmp_path, pictures, way):
    tifffile.imwrite(tmp_path / "a.tif", pictures, compression="zlib")
    np.save(tmp_path / "b.npy", pictures)
    np.save(tmp_path / "dark.npy", 0 * VIEWS[0] + 90)
    np.savetxt(tmp_path / "angles.txt", ANGLES + 5)
    for name in ("a.tif", "b.npy"):
        assert_read(channel := load(tmp_path / name), angles_deg=ANGLES + 5)
        assert "number of angles" in said(channel)
        assert channel.dark.mean() == 90


def test_square_ones_in_brightfield_over_half_a_turn(tmp_path):
    angles = even_angles(48, 180)
    views = np.random.default_rng(0).poisson(9000 * np.exp(-0.1 * line_integrals(angles))).astype(np.uint16)
    for name, order in (("down", (1, 0, 2)), ("across", (1, 2, 0))):
        assert_read(load(save(tmp_path / name, "{}.tif", views.transpose(order)), range_deg=180), views, angles)


def test_a_single_one(tmp_path):
    tifffile.imwrite(path := tmp_path / "sinogram.tif", line_integrals(even_angles(90))[:, 15].T)
    assert_refused(path, "--layout sinograms")
    assert load(tmp_path, layout="sinograms").frames.shape == (90, 1, 48)
    result = reconstruct(path, tmp_path / "out", layout="sinograms", mode="linear")
    assert correlation(tifffile.imread(result.volume_path).squeeze(), true_volume()[15]) > 0.99


def test_views_come_before_the_sinograms_beside_them(tmp_path):
    save(save(tmp_path, "views/{}.tif"), "sinograms/{}.tif", DOWN // 2)
    assert_read(load(tmp_path))
    assert_read(load(tmp_path, layout="sinograms"), VIEWS // 2)


@pytest.mark.parametrize("options", [{"layout": "sinograms"}, {"dataset": "data"}])
def test_a_scan_folder_has_its_own_layout(tmp_path, options):
    (tmp_path / "scan.json").write_text("{}")
    with pytest.raises(InputError, match=f"records what --{next(iter(options))} would say"):
        import_own_scan(tmp_path, InputOptions(**options))


def test_stripes_are_no_sinograms(tmp_path):
    rows, columns = np.indices((64, 64))
    phases = np.random.default_rng(0).uniform(0, 6, (20, 1, 1))
    np.save(tmp_path / "a.npy", 100 + 50 * np.sin(2 * np.pi * (2 * rows + 5 * columns) / 64 + phases))
    assert load(tmp_path).frames.shape == (20, 64, 64)


def test_pictures_without_tracks(tmp_path):
    save(tmp_path, "{}.tif", np.random.default_rng(0).poisson(100, DOWN.shape).astype(np.uint16))
    assert_refused(tmp_path, "not clear", "--angles", layout="sinograms")


@pytest.mark.parametrize("turns", [0, 0.5, 1])
def test_the_views_of_a_helix_or_a_leaning_rod_stay_views(tmp_path, turns):
    """Each looks like a sinogram."""
    heights = np.linspace(-0.5, 0.5, 60)
    phases = 2 * np.pi * turns * heights / 0.67
    radii = 0.2 if turns else 0.5 * heights
    blobs = np.column_stack(np.broadcast_arrays(radii * np.cos(phases), radii * np.sin(phases), heights, 0.04, 0.3))
    lamp = np.random.default_rng(0).normal(1, 0.05, (40, 1, 1))
    views = (lamp * counts(ANGLES, blobs=blobs)).astype(np.uint16)
    assert load(save(tmp_path, "{}.tif", views)).frames.shape == views.shape
