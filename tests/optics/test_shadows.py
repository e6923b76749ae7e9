import numpy as np
import pytest
import tifffile

import opt_scope
from benchmarks.optics import SHARP, Specimen, plain_error
from opt_scope import InputError


def specimen(folder, **optics):
    return Specimen(folder, 7, 96, "blobs", **SHARP | {"rows": 20, "pixel_size_um": 40.0} | optics)


@pytest.fixture(scope="module")
def clear(tmp_path_factory):
    one = specimen(tmp_path_factory.mktemp("clear"))
    views = one.scan(121)
    return one, views, one.volume(views)[0]


@pytest.mark.parametrize(("side", "binning"), [("lens", 1), ("left", 1), ("right", 2)])
@pytest.mark.slow
def test_shadows_are_lifted_with_no_fitted_scale(clear, tmp_path, side, binning):
    one = specimen(tmp_path, shadows=(1.8, 1.2), lit_from=side)
    scans = one.scan(121), one.scan(121, light="white")
    truth = clear[0].volume(clear[1], bin=binning)[0] * one.exposed_as(clear[1], scans[0])
    volume, entry = one.volume(*scans, shadows=True, lit_from=side, bin=binning)
    assert plain_error(volume, truth) < 0.08 < 0.45 < plain_error(one.volume(scans[0], bin=binning)[0], truth)
    fitted = [entry["shadows"][key] for key in ("excitation_factor", "emission_factor")]
    assert fitted == pytest.approx((1.5, 1.5) if side == "lens" else (1.8, 1.2), abs=0.15)


@pytest.mark.slow
def test_a_label_that_casts_no_shadow_is_left_as_it_is(clear):
    one, views, plain = clear
    assert plain_error(one.volume(views, one.scan(121, light="white"), shadows=True)[0], plain) < 0.02


@pytest.mark.slow
def test_an_opaque_part_does_not_blow_up_and_is_reported(tmp_path):
    one = specimen(tmp_path, shadows=(1, 1))
    scans = one.scan(121), one.scan(121, light="white")
    for folder in scans:  # a black rod on the axis
        for file in folder.glob("view*.tif"):
            frame = tifffile.imread(file)
            frame[8:14, 44:56] = 100 if folder.name == "white" else 100 + 0.5 * (frame[8:14, 44:56] - 100.0)
            tifffile.imwrite(file, frame)
    volume, entry = one.volume(*scans, shadows=True)
    assert np.isfinite(volume).all()
    assert np.abs(volume).max() < 50 * one.volume(scans[0])[0].max()
    assert entry["verdict"] != "good"
    first, last = map(int, entry["shadows"]["untrusted_crop"].split(",")[0].split(":"))
    assert 6 <= first < last <= 16


def test_the_missing_channel_is_named(clear, tmp_path):
    for inputs in ([clear[1]], [clear[1]] * 2):
        with pytest.raises(InputError, match=r"a fluorescence and a brightfield input.* leave out --shadows"):
            opt_scope.reconstruct(inputs, tmp_path, shadows=True)
