"""HDF5, MRC and NumPy files, as their own libraries write them."""

import random
import tracemalloc

import h5py
import mrcfile
import numpy as np
import pytest

from opt_scope.api.stored.job import Job
from opt_scope.errors import InputError
from opt_scope.storage.importers.formats import arrays
from opt_scope.storage.importers.image_files import read_header
from opt_scope.storage.scan_search import find_scans, pictures_in
from tests.importers.generated import ANGLES, SHAPE, VIEWS, assert_read, assert_refused, load, pixels, save

DARKS, FLATS = np.full((3, *SHAPE), 90, np.uint16), np.full((4, *SHAPE), 3000, np.uint16)


def write(path, datasets, **how):
    """A value is an array, a link, or an array with its attributes."""
    with h5py.File(path, "a") as file:
        for name, value in datasets.items():
            value, attributes = value if isinstance(value, tuple) else (value, {})
            if np.ndim(value) > 2:
                file.create_dataset(name, data=value, **how)
            else:
                file[name] = value
            for key, attribute in attributes.items():
                file[name].attrs[key] = attribute
    return path


def nxtomo(entry="entry0000", unit="degree", frames=None):
    keys = np.array([2] * 3 + [1] * 2 + [0] * 20 + [3] + [0] * 20 + [1] * 2)
    stack, angles = np.zeros((len(keys), *SHAPE), np.uint16), np.zeros(len(keys))
    stack[keys == 0], stack[keys == 1], stack[keys == 2], angles[keys == 0] = VIEWS, FLATS, DARKS, ANGLES + 5
    return {
        f"{entry}/instrument/detector/data": stack if frames is None else frames,
        f"{entry}/instrument/detector/image_key": keys,
        f"{entry}/instrument/detector/x_pixel_size": (6.5e-6, {"units": "m"}),
        f"{entry}/sample/rotation_angle": (np.radians(angles) if unit == "rad" else angles, {"units": np.bytes_(unit)}),
        f"{entry}/data/data": h5py.SoftLink(f"/{entry}/instrument/detector/data"),
        f"{entry}/data/image_key": h5py.SoftLink(f"/{entry}/instrument/detector/image_key"),
        f"{entry}/data/entry": h5py.SoftLink(f"/{entry}"),
        f"{entry}/title": "fish",
    }


def assert_whole(channel, angles_deg=ANGLES + 5):
    assert_read(channel, angles_deg=angles_deg)
    assert (channel.dark.mean(), channel.flat.mean()) == (90, 3000)


@pytest.mark.parametrize("unit", ["degree", "rad"])
@pytest.mark.parametrize("how", [{}, {"compression": "gzip"}, {"chunks": (48, 1, 48), "compression": "lzf"}])
def test_nxtomo(tmp_path, unit, how):
    write(tmp_path / "fish.nx", nxtomo("scan 7", unit), **how)
    assert_whole(channel := load(tmp_path))
    assert channel.pixel_size_um == pytest.approx(6.5)


def test_two_entries(tmp_path):
    path = write(write(tmp_path / "a.nxs", nxtomo("one", frames=np.zeros((48, 9, 9)))), nxtomo("two", "rad"))
    assert_refused(path, "a.nxs", "one/", "two/", "--dataset")
    assert_refused(path, "called three", dataset="three")
    for name in ("two", "/two/instrument/detector/data"):
        assert_whole(load(path, dataset=name))


@pytest.mark.parametrize("virtual", [False, True])
def test_frames_in_another_file(tmp_path, virtual):
    datasets, name = nxtomo(), "entry0000/instrument/detector/data"
    source = write(tmp_path / "frames.h5", {"frames": (stack := datasets.pop(name))})
    path = write(tmp_path / "a.nx", datasets | ({} if virtual else {name: h5py.ExternalLink("frames.h5", "frames")}))
    if virtual:
        layout = h5py.VirtualLayout(stack.shape, stack.dtype)
        layout[:] = h5py.VirtualSource("frames.h5", "frames", stack.shape)
        with h5py.File(path, "a") as file:
            file.create_virtual_dataset(name, layout)
    assert_whole(load(tmp_path))
    source.unlink()
    assert_refused(path, "frames.h5", "missing")


@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x"])
@pytest.mark.parametrize("theta", [ANGLES + 5, np.radians(ANGLES + 5)])
def test_data_exchange(tmp_path, axes, theta):
    order = (0, 1, 2) if axes == "theta:y:x" else (1, 0, 2)
    datasets = {
        "exchange/data": (VIEWS.transpose(order), {"axes": axes}),
        "exchange/data_dark": DARKS.transpose(order),
        "exchange/data_white": FLATS.transpose(order),
        "exchange/theta": theta,
        "exchange/theta_dark": np.zeros(3),
        "process/filtered": VIEWS[:5],
    }
    assert_whole(load(write(tmp_path / "a.h5", datasets)))
    assert_whole(load(tmp_path, layout="sinograms"))


def test_angles_that_were_never_filled_in(tmp_path):
    path = write(tmp_path / "a.h5", {"exchange/data": VIEWS.astype(">u2"), "exchange/theta": np.zeros(40)})
    assert_refused(path, "exchange/theta", "--range")
    assert_read(load(path, range_deg=360))


def test_an_array_for_each_view(tmp_path):
    assert_read(load(write(tmp_path / "a.h5", {f"scan/{at}": view for at, view in enumerate(VIEWS)})))
    assert_read(load(save(tmp_path / "b", "view_{}.npy", write=np.save)))
    assert_read(load(tmp_path / "b" / "view_0.npy"))


def test_a_missing_filter(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        how = {"chunks": VIEWS.shape, "compression": 401, "allow_unknown_filter": True}
        file.create_dataset("frames", VIEWS.shape, VIEWS.dtype, **how).id.write_direct_chunk((0, 0, 0), b"packed")
    assert_refused(tmp_path, "a.h5", "401", "pip install hdf5plugin")


def test_each_chunk_is_read_once_and_few_are_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_BYTES", 2**16)
    views = np.tile(VIEWS, (2, 8, 4))
    path = write(tmp_path / "a.h5", {"frames": views}, chunks=(16, 10, 50), compression="gzip")
    read, reads = h5py.Dataset.__getitem__, []
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda node, index: reads.append(index) or read(node, index))
    planes = read_header(path).planes
    tracemalloc.start()
    for plane, view in zip(planes, views, strict=True):
        assert np.array_equal(plane.read(slice(7, 33)), view[7:33])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(reads) == 5 * 26
    assert peak < views.nbytes / 10


@pytest.mark.parametrize("stack", [VIEWS, VIEWS.astype(">f8"), np.asfortranarray(VIEWS)], ids=["C", "swapped", "F"])
def test_numpy(tmp_path, stack, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_BYTES", 20_000)
    np.save(tmp_path / "a.npy", stack)
    assert_read(load(tmp_path))
    np.save(tmp_path / "theta.npy", np.radians(ANGLES + 5))
    assert_read(load(tmp_path), angles_deg=ANGLES + 5)
    (tmp_path / "theta.npy").unlink()
    for keep in (np.savez, np.savez_compressed):
        keep(tmp_path / "b.npz", frames=stack, darks=DARKS, flats=FLATS, angles=ANGLES + 5, notes=np.array([{}]))
        assert_whole(load(tmp_path / "b.npz"))


@pytest.mark.parametrize("axis", [0, 1, 3])
@pytest.mark.parametrize("order", ["C", "F"])
def test_an_axis_of_channels(tmp_path, axis, order):
    np.save(tmp_path / "a.npy", np.stack([VIEWS, VIEWS // 2], axis).copy(order))
    for channel, views in zip(Job.of(tmp_path).channels, (VIEWS, VIEWS // 2), strict=True):
        assert_read(channel, views)


def test_colour_and_a_reference_of_its_own(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([0 * VIEWS, VIEWS, 0 * VIEWS], -1))
    np.savez(tmp_path / "both.npz", dark=DARKS, flat=FLATS[0])
    assert_whole(load(tmp_path / "a.npy", dark=tmp_path / "both.npz", flat=tmp_path / "both.npz"), ANGLES)


def test_what_is_no_stack_of_views(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    assert_refused(tmp_path / "objects.npy", "objects.npy", "numbers")
    np.savez(tmp_path / "two.npz", VIEWS // 2, VIEWS)
    assert_refused(tmp_path / "two.npz", "arr_0", "arr_1", "--dataset")
    assert_read(load(tmp_path / "two.npz", dataset="arr_1"))
    assert_refused(save(tmp_path / "tiffs", "{}.tif"), "--dataset", dataset="data")
    for shape, limit in (((100_001, 9, 9), "100000"), ((9, 9, 16_385), "16384")):
        with h5py.File(tmp_path / "huge.h5", "w") as file:
            file.create_dataset("frames", shape, "u2", chunks=True)
        assert_refused(tmp_path / "huge.h5", "huge.h5", limit)


@pytest.mark.parametrize(("name", "dtype"), [("a.mrc", "u2"), ("a.st", ">f4"), ("a.mrcs", "i2")])
def test_mrc(tmp_path, name, dtype):
    with mrcfile.new(tmp_path / name, VIEWS.astype(dtype)) as file:
        file.voxel_size = 45_000
        file.set_extended_header(np.zeros(100, "V1"))
    np.savetxt(tmp_path / "a.rawtlt", ANGLES - 180, "%8.2f")
    assert_read(channel := load(tmp_path), angles_deg=ANGLES - 180)
    assert channel.pixel_size_um == pytest.approx(4.5)


def test_a_volume_is_refused(tmp_path):
    inside = np.hypot(*(np.indices((48, 48)) - 23.5)) < 24
    mrcfile.write(tmp_path / "a.mrc", (np.random.default_rng(0).random((20, 48, 48)) * inside).astype("f4"))
    assert_refused(tmp_path, "reconstructed volume")


@pytest.mark.parametrize("name", ["a.h5", "a.mrc", "a.npy", "a.npz"])
def test_damage_ends_in_a_message(tmp_path, name):
    writers = {"a.mrc": mrcfile.write, "a.npy": np.save, "a.npz": np.savez_compressed}
    writers.get(name, lambda path, views: write(path, {"frames": views}))(path := tmp_path / name, VIEWS[:6])
    whole, chance = path.read_bytes(), random.Random(0)
    for length in (0, 50, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        assert_refused(path, name, "Copy it again")
    for _ in range(25):
        damaged = bytearray(whole)
        damaged[chance.randrange(110)] = chance.randrange(256)
        path.write_bytes(damaged)
        try:
            pixels(load(path))
        except InputError as error:
            assert name in str(error)


def test_a_batch_finds_them(tmp_path):
    for name in ("many/fish1.npy", "many/fish2.npy", "many/dark.npy", "one/scan.npy", "one/theta.npy"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.save(tmp_path / name, VIEWS)
    (tmp_path / "one" / "notes").mkdir()
    save(tmp_path / "series", "{}.npy", write=np.save)
    assert list(find_scans([tmp_path], tmp_path / "out")) == ["many/fish1", "many/fish2", "one", "series"]
    assert pictures_in(tmp_path / "one").name == "scan.npy"


def test_the_pictures_come_before_what_was_made_from_them(tmp_path):
    np.save(save(tmp_path, "projections/{}.tif") / "truth.npy", np.zeros((99, 9, 9)))
    assert_read(load(tmp_path))
