"""NDTiff, as its own writer makes it."""

import struct
from pathlib import Path

import numpy as np
import pytest
from ndstorage import NDTiffDataset, ndtiff_file

from opt_scope.api.stored.job import Job
from opt_scope.storage.scan_search import find_scans
from tests.importers.generated import ANGLES, VIEWS, assert_read, assert_refused, load

OTHER = VIEWS[:, ::-1] // 2


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    """The writer leaves 5 MB free, so this puts some thirty views in a file."""
    monkeypatch.setattr(ndtiff_file, "MAX_FILE_SIZE", 5_100_000)


def acquire(folder, images, name="scan", tagged=True, finish=True, **stated):
    folder.mkdir(exist_ok=True)
    dataset = NDTiffDataset(str(folder), summary_metadata=stated, name=name, writable=True)
    for axes, image in images:
        dataset.put_image(axes, np.ascontiguousarray(image), {"Axes": axes} if tagged else {"Exposure": 5})
    if finish:
        dataset.finish()
    else:
        dataset.current_writer.file.close()
        dataset._index_file.close()
    dataset.close()
    return Path(dataset.path)


def two_channels(axis="angle", channel="channel", values=("gfp", "dapi")):
    pairs = zip(values, (VIEWS, OTHER), strict=True)
    return [({channel: value, axis: at}, view) for value, views in pairs for at, view in enumerate(views)]


def assert_two(path, names=("gfp", "dapi"), warned=()):
    first, second = Job.of(path).channels
    assert (first.name, second.name) == names
    assert_read(first, warned=warned)
    assert_read(second, OTHER)


@pytest.mark.parametrize("axis", ["angle", "theta", "time", "z", "step"])
def test_two_channels_in_a_row(tmp_path, axis):
    folder = acquire(tmp_path, two_channels(axis), tagged=False)
    parts = sorted(folder.glob("*.tif"))
    assert len(parts) > 2
    for path in (tmp_path, folder, parts[0], parts[1], folder / "NDTiff.index"):
        assert_two(path)


def test_channels_in_turn_on_an_axis_of_the_users(tmp_path):
    images = sorted(two_channels("time", "laser", (488, 561)), key=lambda image: image[0]["time"])
    assert_two(acquire(tmp_path, images), ("laser 488", "laser 561"))


@pytest.mark.parametrize(
    ("values", "angles"),
    [
        (range(-20, 20), ANGLES),
        (range(-180, 180, 9), ANGLES - 180),
        (range(0, 3200, 80), ANGLES),
        ([f"{angle:.1f}" for angle in ANGLES], ANGLES),
        ([f"view_{at}" for at in range(40)], ANGLES),
    ],
)
def test_the_values_of_the_axis(tmp_path, values, angles):
    images = [({"rotation": value, "z": 0}, view) for value, view in zip(values, VIEWS, strict=True)]
    assert_read(load(acquire(tmp_path, images)), angles_deg=angles)


def test_positions_repeats_and_what_the_camera_says(tmp_path):
    images = [
        ({"position": position, "theta": at, "repeat": repeat}, view + 2 * repeat)
        for position, views in (("A1", OTHER), ("B1", VIEWS))
        for at, view in enumerate(views)
        for repeat in (0, 1)
    ]
    channel = load(acquire(tmp_path, images, PixelSize_um=3.25, BitDepth=12), position=1)
    assert_read(channel, VIEWS + 1)
    assert (channel.pixel_size_um, channel.full_scale) == (3.25, 4095)


def test_eight_bits_and_a_missing_view(tmp_path):
    views, kept = (VIEWS // 16).astype(np.uint8), np.delete(np.arange(40), 17)
    folder = acquire(tmp_path, [({"angle": int(at)}, views[at]) for at in kept])
    assert_read(load(folder), views[kept], ANGLES[kept], ["missing-views"])


def test_references_beside_it_and_within_it(tmp_path):
    acquire(tmp_path, [*two_channels(), ({"channel": "background"}, 0 * VIEWS[0] + 120)])
    levels = {"dapi": 90, "gfp": 80}
    darks = [({"channel": name, "time": at}, 0 * VIEWS[0] + levels[name]) for name in levels for at in range(3)]
    acquire(tmp_path, darks, "dark")
    assert [(one.dark.mean(), one.background.mean()) for one in Job.of(tmp_path).channels] == [(80, 120), (90, 120)]


def test_version_2(tmp_path):
    """It has no minor version in its header, and keeps its files in a folder of their own."""
    folder = acquire(tmp_path / "made", two_channels())
    for file in folder.glob("*.tif"):
        whole = file.read_bytes()
        end = 28 + struct.unpack_from("<I", whole, 24)[0]
        file.write_bytes(whole[:12] + struct.pack("<I", 2) + whole[20:end] + bytes(4) + whole[end:])
    (scan := tmp_path / "all" / "fish").mkdir(parents=True)
    folder.rename(scan / "Full resolution")
    acquire(tmp_path / "made", [(axes, view[::2, ::2]) for axes, view in two_channels()]).rename(
        scan / "Downsampled_x2"
    )
    assert_two(scan)
    assert find_scans([tmp_path / "all"], tmp_path / "out") == {"fish": scan}


@pytest.mark.parametrize("kept_bytes", [None, 0, 1000])
def test_a_crash_that_cost_the_index(tmp_path, kept_bytes):
    for tagged in (True, False):
        folder = acquire(tmp_path, two_channels(), tagged=tagged, finish=False)
        index = folder / "NDTiff.index"
        index.unlink() if kept_bytes is None else index.write_bytes(index.read_bytes()[:kept_bytes] + bytes(99))
        if tagged:
            assert_two(folder, warned=["log-unreadable"])
        else:
            assert_refused(folder, "NDTiff.index is missing or damaged")


def test_a_part_that_is_cut_off_or_missing(tmp_path):
    part = next(acquire(tmp_path, two_channels()).glob("*_1.tif"))
    part.write_bytes(part.read_bytes()[:20_000])
    assert_refused(tmp_path, part.name, "cut off")
    part.unlink()
    assert_refused(tmp_path, part.name, "missing")
