from dataclasses import replace

import numpy as np
import pytest
import tifffile

import opt_scope
from opt_scope.processing.alignment.axis import axis_px
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings
from opt_scope.storage.importers import import_channels
from opt_scope.storage.input_options import InputOptions
from opt_scope.verdict import verdict
from tests.corrections.scans import error, process, scan, stack, with_views


def saved(folder, views, **references):
    folder.mkdir(exist_ok=True)
    for name, image in ({f"view{n:03d}": view for n, view in enumerate(views)} | references).items():
        tifffile.imwrite(folder / f"{name}.tif", np.asarray(image).astype(np.uint16), photometric="minisblack")
    return import_channels(folder, InputOptions())


def test_references_that_disagree_with_their_fellows_are_left_out(tmp_path):
    channel, _ = scan("white", 40)
    views = stack(channel.frames)
    flats, darks = [views[0], *[channel.flat] * 4], [channel.dark, channel.flat, *[channel.dark] * 3]
    (read,) = saved(tmp_path, views, flat=flats, dark=darks)
    np.testing.assert_allclose([read.flat, read.dark], [channel.flat, channel.dark], atol=1)
    assert [one.code for one in read.findings].count("references-left-out") == 2


def test_flats_among_the_views_become_the_flat(tmp_path):
    channel, _ = scan("white", 60)
    (read,) = saved(tmp_path, [channel.flat, channel.flat, *stack(channel.frames), channel.flat])
    np.testing.assert_array_equal(stack(read.frames), stack(channel.frames))
    np.testing.assert_allclose(read.flat, channel.flat, atol=1)


def test_two_channels_that_alternate_are_parted(tmp_path):
    stacks = [stack(scan(light, 60)[0].frames) for light in ("blue", "white")]
    read = saved(tmp_path, [view for pair in zip(*stacks, strict=True) for view in pair])
    np.testing.assert_array_equal([stack(one.frames) for one in read], stacks)
    np.testing.assert_allclose(read[1].angles_deg, np.arange(60) * 6)


@pytest.mark.parametrize("light", ["blue", "white"])
def test_fixed_dust_is_removed(light):
    channel, _ = scan(light)
    views, speck = stack(channel.frames).astype(np.float32), np.s_[:, 10:14, 40:44]
    views[speck] = views[speck] + 0.3 * views.max() if light == "blue" else 0.5 * views[speck]
    expected, dusty = process(channel, rings=False)[0], with_views(channel, views)
    volume, _, findings = process(dusty, rings=False)
    assert findings["dust"] == "warning"
    assert error(volume, expected) < 0.25 * error(process(dusty, rings=False, dust=False)[0], expected)


def test_a_method_that_locks_on_a_tube_does_not_pass_in_silence():
    channel, _ = scan("white", 100, "tube", specimen={"offset_um": (150, 0)})
    views = stack(channel.frames).astype(np.float32)
    for wall in (14, 124):  # a tube that stands still, off the axis
        views[..., wall - 1 : wall + 2] *= 0.2
    (found,) = analyse([with_views(channel, views)], Settings(axis="dfta"))
    assert abs(axis_px(found) - 66.8) < 1 or verdict(found.findings) != "good"


def test_the_axis_of_a_noisy_half_turn_is_found():
    channel, _ = scan("white", 120, "vessels", 180.0, optics={"axis_offset_px": -9.0})
    views = stack(channel.frames).astype(np.float32)
    views += np.random.default_rng(0).normal(0, 0.07, views.shape).astype(np.float32) * channel.flat
    (found,) = analyse([replace(with_views(channel, views), full_scale=None)], Settings())
    assert axis_px(found) == pytest.approx(54.5, abs=0.7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", [None, "fluorescence", "brightfield", "linear"])
@pytest.mark.parametrize("level", [0, 700])
def test_blank_frames_are_turned_down_quietly(tmp_path, level, mode):
    saved(tmp_path / "views", np.full((30, 32, 48), level))
    assert opt_scope.reconstruct(tmp_path / "views", tmp_path / "result", mode=mode).verdict == "rescan"


def test_a_frame_that_is_flooded_from_its_second_row_on_is_no_flat(tmp_path):
    views = stack(scan("white", 60)[0].frames)
    views[[0, 31], 1:] = 65_535
    (read,) = saved(tmp_path, views)
    assert (len(read.frames), read.flat) == (60, None)
