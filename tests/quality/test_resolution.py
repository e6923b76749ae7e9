import numpy as np
import pytest
from scipy import ndimage

from tests.quality.balls import balls, counted, made


def measured(folder, frames, **options):
    (channel,) = made(folder, frames, **options).report["channels"]
    return channel["resolution_px"], channel["resolution_limit"]


@pytest.mark.parametrize("specimen", [{}, {"radii_px": (0.8, 1.0), "body": 0}], ids=["balls", "points"])
@pytest.mark.parametrize("noisy", [True, False])
@pytest.mark.parametrize(("sigma_px", "least_px"), [(2, 3.5), (3, 5)])
def test_a_blur_shows(tmp_path, specimen, noisy, sigma_px, least_px):
    blurred = ndimage.gaussian_filter(balls(**specimen), (0, sigma_px, sigma_px))
    period_px, limit = measured(tmp_path, counted(blurred) if noisy else blurred.astype(np.float32))
    assert limit == "measured"
    assert least_px <= period_px < 2.2 * least_px


def test_a_fixed_pattern_is_no_detail(tmp_path):
    blurred = ndimage.gaussian_filter(balls(), (0, 2, 2))
    random, frames = np.random.default_rng(0), counted(blurred)
    offsets = random.integers(0, 600, blurred.shape[1:], dtype=np.uint16)
    assert measured(tmp_path / "offsets", frames + offsets, overrides={"corrections.rings": False})[0] >= 3.5
    assert measured(tmp_path / "gains", counted(blurred * random.normal(1, 0.01, blurred.shape[1:])))[0] >= 3.5


def test_a_binned_volume_is_limited_by_its_voxels(tmp_path):
    assert measured(tmp_path, counted(balls()), bin=4) == (8, "pixels")


def test_it_is_that_of_the_delivered_volume(tmp_path):
    frames = counted(balls(radii_px=(1, 2)))
    sharp_px, smooth_px = (measured(tmp_path / name, frames, filter=name)[0] for name in ("ramp", "hann"))
    assert sharp_px < 3.2
    assert smooth_px > 1.1 * sharp_px
