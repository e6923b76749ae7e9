"""The transfer curves that pictures declare."""

import random
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

from opt_scope.storage.importers.formats import curves
from opt_scope.storage.transfer import BT709, LINEAR, SRGB, Transfer
from tests.importers.generated import VIEWS, load, save

GREY = (VIEWS[:8] // 16).astype(np.uint8)
SRGB_PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def grey_profile(table):
    curve = b"curv" + struct.pack(f">II{len(table)}H", 0, len(table), *table)
    return bytes(128) + struct.pack(">I4sII", 1, b"kTRC", 144, len(curve)) + curve


def chunk(name, content):
    info = PngImagePlugin.PngInfo()
    info.add(name, content)
    return {"pnginfo": info}


def exif(tag, value):
    tags = Image.Exif()
    tags[0x8769] = {tag: value}
    return {"exif": tags}


@pytest.mark.parametrize(
    ("ending", "how", "curve"),
    [
        ("png", {}, None),
        ("png", chunk(b"gAMA", struct.pack(">I", 45455)), Transfer(2.2)),
        ("png", chunk(b"gAMA", struct.pack(">I", 100_000)), LINEAR),
        ("png", chunk(b"sRGB", b"\0"), SRGB),
        ("png", chunk(b"cICP", bytes([1, 1, 0, 1])), BT709),
        ("png", {"icc_profile": SRGB_PROFILE}, SRGB),
        ("jpg", {}, None),
        ("jpg", exif(0xA001, 1), SRGB),
        ("jpg", exif(0xA001, 0xFFFF), None),
        ("jpg", exif(0xA500, 1.8), Transfer(1.8)),
        ("jpg", {"icc_profile": grey_profile([563])}, Transfer(2.2)),
        ("tif", {}, None),
        ("tif", {"tiffinfo": {0x8769: {0xA500: 1.8}}}, Transfer(1.8)),
        ("tif", {"icc_profile": grey_profile((65535 * SRGB.light(np.linspace(0, 1, 256))).astype(int))}, SRGB),
    ],
)
def test_what_a_picture_declares(tmp_path, ending, how, curve):
    save(tmp_path, f"{{}}.{ending}", GREY, lambda path, view: Image.fromarray(view).save(path, **how))
    assert load(tmp_path).transfer == curve


def test_a_stack_with_a_profile(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, iccprofile=grey_profile([]))
    assert load(tmp_path).transfer == LINEAR


def test_a_damaged_profile_raises_nothing():
    chance = random.Random(0)
    for _ in range(500):
        profile = bytearray(SRGB_PROFILE[: chance.choice([chance.randrange(130, 600), None])])
        for _ in range(20):
            profile[chance.randrange(128, len(profile))] = chance.randrange(256)
        curve = curves.of_exif(None, None, bytes(profile))
        assert curve is None or 0.1 <= curve.gamma <= 10
