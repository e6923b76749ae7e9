"""Readings of any size, and frames of any shape."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import opt_scope
from opt_scope.processing.corrections.padding import PaddedFrames
from opt_scope.processing.live import LiveVolume
from opt_scope.processing.optics.shading import Shading
from opt_scope.processing.optics.shadows import correct_shadows
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.corrections.scans import bare, error, scan, stack, with_views
from tests.support import correct, even_angles

LENS = {"deconvolve": True, "wavelength_nm": 520, "pixel_size_um": 54, "na": 0.05, "focus_offset_um": 300}


def floats(light, rows=16):
    channel, _ = scan(light, 24, "embryo", optics={"rows": rows, "columns": 64, "pixel_size_um": 54})
    return stack(channel.frames) * np.float32(1.001)


def made(folder, *stacks, **options):
    folder.mkdir()
    paths = [folder / f"{name}.tif" for name in "ab"[: len(stacks)]]
    for path, views in zip(paths, stacks, strict=True):
        tifffile.imwrite(path, views, photometric="minisblack")
    result = opt_scope.reconstruct(paths, folder / "out", motion="none", **options)
    return opt_scope.open_volume(result.folder)[0].astype(float)


@pytest.mark.parametrize(
    ("lights", "options"),
    [
        (["blue"], {}),
        (["white"], {}),
        (["blue"], {"mode": "linear", "method": "tv"}),
        (["blue", "white"], {"shadows": True, **LENS}),
    ],
    ids=["fluorescence", "brightfield", "linear", "shadows"],
)
def test_huge_and_tiny_readings_give_the_same_volume(lights, options, tmp_path):
    stacks = [floats(light) for light in lights]
    expected = made(tmp_path / "plain", *stacks, **options)
    for factor in (1e20, 1e-20):
        volume = made(tmp_path / str(factor), *(one * np.float32(factor) for one in stacks), **options)
        assert error(volume / (1 if lights == ["white"] else factor), expected) < 1e-3


def test_and_the_same_live_volume():
    def section(factor):
        channel = with_views(bare(scan("blue", 24)[0]), floats("blue") * np.float32(factor))
        live = LiveVolume(replace(channel, full_scale=None), Settings(), 1e8)
        live.add(channel.frames, channel.angles_deg.tolist())
        return live.sections()["xy"].astype(float) / factor

    assert error(section(1e20), section(1)) < 1e-3


@pytest.mark.parametrize(("rows", "binning"), [(64, 8), (64, 16), (64, 32), (16, 16), (1, 1)])
@pytest.mark.parametrize("options", [LENS, {"shadows": True}, {"method": "tv"}], ids=["lens", "shadows", "tv"])
def test_a_tiny_volume_is_finite(rows, binning, options, tmp_path):
    volume = made(tmp_path / "tiny", floats("blue", rows), floats("white", rows), bin=binning, **options)
    assert np.isfinite(volume).all()
    assert volume.sum() > 0


def test_padding_a_very_wide_frame_takes_little_memory():
    tracemalloc.start()
    PaddedFrames(ArrayFrames(np.ones((1, 2, 16_384), np.float32))).read(0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(2, 16_384), (16_384, 8)])
def test_shadows_are_found_on_a_small_grid_whatever_the_frame(rows, columns):
    angles_deg = even_angles(24)
    places = np.linspace(-1, 1, columns) - 0.3 * np.cos(np.radians(angles_deg))[:, None, None]
    spot = np.exp(-((places / 0.2) ** 2)).repeat(rows, axis=1)
    label = Channel("label", ArrayFrames(100 + 2000 * spot), angles_deg, "fluorescence")
    white = Channel("white", ArrayFrames(9000 * np.exp(-spot)), angles_deg, "brightfield")
    gain = correct_shadows([correct(label), correct(white)])[0].record(Shading).gain
    assert gain.size < 4e6
    assert np.isfinite(gain).all()
