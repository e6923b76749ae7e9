"""Bad input ends the command with status 2, names the file or key, and changes nothing."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from opt_scope.storage import planes, spill
from tests.importers.generated import VIEWS, save


@pytest.fixture
def refused(command, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def check(*arguments, naming, output=tmp_path / "out"):
        before = contents()
        status, printed = command("reconstruct", *arguments, "-o", output)
        assert status == 2, printed
        assert naming in printed
        assert "Traceback" not in printed
        assert contents() == before

    return check


@pytest.fixture
def scan(tmp_path):
    return save(tmp_path / "scan", "v{:02}.tif")


def test_nothing_to_read(tmp_path, refused):
    refused(tmp_path / "absent", naming="absent does not exist")
    refused(tmp_path, naming=f"{tmp_path} holds no TIFF")
    (tmp_path / "scan.czi").write_bytes(b"ZISRAW")
    refused(tmp_path / "scan.czi", naming="scan.czi is not a TIFF")
    tifffile.imwrite(tmp_path / "one.tif", VIEWS[0])
    refused(tmp_path, naming="one.tif")
    refused(tmp_path / "one.tif", naming="one.tif is a single image")


@pytest.mark.parametrize("view", [0, 17])
@pytest.mark.parametrize("odd", [VIEWS[0, :-1], VIEWS[0].astype(np.uint8), VIEWS[:5]], ids=["size", "type", "stack"])
def test_one_file_differs(scan, refused, view, odd):
    tifffile.imwrite(scan / f"v{view:02}.tif", odd)
    refused(scan, naming=f"{scan / f'v{view:02}.tif'}")


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.95])
@pytest.mark.parametrize("kind", ["tif", "lzw.tif", "png", "jpg"])
def test_a_file_is_cut_off(tmp_path, refused, kind, kept):
    how = {"compression": "tiff_lzw"} if "lzw" in kind else {}
    save(
        tmp_path,
        "{}." + kind,
        VIEWS[::4] // 16,
        lambda path, view: Image.fromarray(view.astype("u1")).save(path, **how),
    )
    file = tmp_path / f"7.{kind}"
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    refused(tmp_path, naming=file.name)


@pytest.mark.parametrize("kept", [0.3, 0.999])
@pytest.mark.parametrize("how", [{}, {"imagej": True}, {"imagej": True, "truncate": True}, {"compression": "zlib"}])
def test_a_stack_is_cut_off(tmp_path, refused, how, kept):
    file = tmp_path / "stack.tif"
    tifffile.imwrite(file, VIEWS, **how)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    refused(tmp_path, naming="stack.tif is cut off")


def test_two_files_have_one_number(scan, refused):
    tifffile.imwrite(scan / "v7.tif", VIEWS[0])
    refused(scan, naming="v07.tif, v7.tif")


def test_several_specimens(tmp_path, refused):
    save(tmp_path, "left/{}.tif")
    save(tmp_path, "right/{}.tif")
    refused(tmp_path, naming="left, right")


def test_references_that_do_not_fit(scan, tmp_path, refused):
    tifffile.imwrite(tmp_path / "small.tif", VIEWS[0, ::2, ::2])
    refused(scan, "--flat", tmp_path / "small.tif", naming="small.tif has 24 × 16 pixels")
    refused(scan, "--dark", tmp_path / "absent", naming="absent does not exist")


@pytest.mark.parametrize(
    ("arguments", "naming"),
    [
        (["--mode", "fluorescense"], "fluorescence"),
        (["--mode", "linear", "--mode", "linear"], "--mode is given 2 times"),
        (["--range", "6.28"], "--range"),
        (["--range", "nan"], "--range"),
        (["--range", "180", "--angles", "a.txt"], "leave out --angles or --range"),
        (["--angles", "absent.txt"], "absent.txt"),
        (["--pixel-size", "-1"], "--pixel-size"),
        (["--position", "3"], "--position"),
        (["--colour", "red"], "--colour"),
        (["--axis", "middle"], "--axis"),
        (["--axis", "5000"], "column 5000"),
        (["--memory", "lots"], "--memory"),
        (["--set", "output.dtyp=uint16"], "Did you mean 'dtype'"),
    ],
)
def test_a_wrong_option(scan, refused, arguments, naming):
    refused(scan, *arguments, naming=naming)


def test_a_misspelt_key(scan, tmp_path, refused):
    (tmp_path / "mine.toml").write_text('fitler = "hann"')
    refused(scan, "--settings", tmp_path / "mine.toml", naming="mine.toml: unknown key 'fitler'. Did you mean 'filter'")


def test_results_are_never_overwritten_nor_read_as_views(scan, command, refused):
    assert command("reconstruct", scan, "-o", scan)[0] == 0
    refused(scan, output=scan, naming="already holds volume.ome.tif")
    refused(scan, output=scan / "v00.tif", naming="v00.tif")
    assert command("reconstruct", scan, "-o", scan / "again")[0] == 0
    np.testing.assert_array_equal(*(tifffile.imread(one / "volume.ome.tif") for one in (scan, scan / "again")))


def png_header(width, height):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))


def test_frames_past_the_limit_are_refused_by_their_headers(tmp_path, refused):
    save(tmp_path / "png", "{}.png", [png_header(60_000, 60_000)] * 9, lambda path, data: path.write_bytes(data))
    refused(tmp_path / "png", naming="the limit is 16384 pixels a side")
    tifffile.imwrite(tmp_path / "wide.tif", np.zeros((5, 2, 20_000), np.uint8), compression="zlib")
    refused(tmp_path / "wide.tif", naming="the limit is 16384 pixels a side")


def test_a_stack_that_claims_too_many_frames(tmp_path, refused):
    tifffile.imwrite(tmp_path / "a.tif", VIEWS[0], description="ImageJ=1.5\nimages=2000000000", metadata=None)
    refused(tmp_path, naming="the limit of 100000 frames")


def test_a_folder_of_too_many_files(scan, refused, monkeypatch):
    monkeypatch.setattr(planes, "MAX_FRAMES", 39)
    refused(scan, naming="the limit of 39 frames")


def test_views_that_unpack_to_more_than_the_disk_are_not_decoded(tmp_path, refused, monkeypatch):
    monkeypatch.setattr(spill, "_free_bytes", lambda: 10**9)
    save(tmp_path, "{}.png", [png_header(16_000, 16_000)] * 9, lambda path, data: path.write_bytes(data))
    refused(tmp_path, naming="TMPDIR")
