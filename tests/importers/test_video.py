"""Videos, as FFmpeg's encoders write them."""

from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile

from opt_scope.api.stored.job import Job, reconstruct
from opt_scope.storage.transfer import BT709, LINEAR, SRGB, Transfer
from tests.importers.generated import (
    ANGLES,
    VIEWS,
    assert_read,
    assert_refused,
    line_integrals,
    load,
    pixels,
    said,
    true_volume,
    warnings,
)
from tests.support import correlation, even_angles


def eight_bits(angles_deg, **geometry):
    light = line_integrals(np.asarray(angles_deg, float), **geometry)
    return np.round(4 + 240 * light / light.max() + np.random.default_rng(0).normal(0, 1, light.shape)).astype(np.uint8)


GREY = eight_bits(ANGLES)
COLOUR = np.stack([GREY, GREY // 2, 255 - GREY], axis=-1)


def film(path, frames=GREY, codec="ffv1", pix_fmt="gray", *, ticks=None, rate=30, tick=None, muxer=None, **tags):
    """`tags` are the codec's attributes, or `display`: the arguments of set_display_rotation."""
    source = "rgb24" if frames.ndim == 4 else "gray" if frames.dtype == np.uint8 else "gray16le"
    with av.open(str(path), "w", options=muxer or {}) as container:
        stream = container.add_stream(codec, rate, {"crf": "8"} if codec == "libx264" else {})
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pix_fmt
        stream.codec_context.time_base = tick = tick or Fraction(1, rate)
        stream.codec_context.qmax = 3 if codec in ("mjpeg", "mpeg4") else stream.codec_context.qmax
        if "display" in tags:
            stream.set_display_rotation(*tags.pop("display"))
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for number, image in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), source)
            if pix_fmt.startswith(("yu", "uy")):
                is_full = tags.get("color_range") == 2 or "yuvj" in pix_fmt
                matrix = "ITU709" if tags.get("colorspace") == 1 else "ITU601"
                frame = frame.reformat(
                    format=pix_fmt, dst_colorspace=matrix, src_color_range=2, dst_color_range=2 if is_full else 1
                )
            frame.pts, frame.time_base = number if ticks is None else int(ticks[number]), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "views"),
    [
        ("a.avi", "rawvideo", "gray", GREY),
        ("a.avi", "rawvideo", "bgr24", GREY),
        ("a.avi", "ffv1", "gray16le", VIEWS),
        ("a.mkv", "ffv1", "gray16le", VIEWS),
        ("a.mov", "png", "gray16be", VIEWS),
        ("a.MOV", "qtrle", "rgb24", GREY),
    ],
)
def test_lossless(tmp_path, name, codec, pix_fmt, views):
    film(tmp_path / name, views, codec, pix_fmt)
    for path in (tmp_path, tmp_path / name):
        assert_read(channel := load(path), views)
    np.testing.assert_allclose(channel.times_s, np.arange(40) / 30, atol=1e-3)
    assert channel.transfer is None


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "tags"),
    [
        ("a.mp4", "libx264", "yuv420p", {}),
        ("a.mp4", "libx264", "yuv420p", {"color_range": 2}),
        ("a.mp4", "libx264", "gray", {}),
        ("a.avi", "libx264", "yuv420p", {}),
        ("a.mp4", "libx264", "yuv420p10le", {}),
        ("a.avi", "mjpeg", "yuvj420p", {}),
        ("a.avi", "mpeg4", "yuv420p", {"max_b_frames": 2}),
        ("a.avi", "rawvideo", "yuyv422", {}),
        ("a.mov", "prores_ks", "yuv422p10le", {}),
    ],
)
def test_lossy_grey_has_its_black_and_its_white(tmp_path, name, codec, pix_fmt, tags):
    channel = load(film(tmp_path / name, GREY, codec, pix_fmt, **tags))
    read = pixels(channel) * (255 / channel.full_scale)
    assert np.std(read - GREY) < 2.5
    np.testing.assert_allclose(np.polyval(np.polyfit(GREY.ravel(), read.ravel(), 1), [0, 255]), [0, 255], atol=2)
    np.testing.assert_allclose(channel.angles_deg, ANGLES, atol=0.01)


@pytest.mark.parametrize(
    ("pix_fmt", "tags"), [("yuv444p", {}), ("yuv444p", {"colorspace": 1}), ("yuv444p10le", {"color_range": 2})]
)
def test_colour(tmp_path, pix_fmt, tags):
    channels = Job.of(film(tmp_path / "a.mkv", COLOUR, "ffv1", pix_fmt, **tags), colour="split").channels
    for sample, channel in enumerate(channels):
        np.testing.assert_allclose(pixels(channel) * (255 / channel.full_scale), COLOUR[..., sample], atol=2.5)


def test_monochrome_h264_has_the_full_range(tmp_path):
    dim = GREY // 2 + 30
    assert np.abs(pixels(load(film(tmp_path / "a.mp4", dim, "libx264"))) - dim.astype(float)).mean() < 1.5


def test_colour_that_begins_late(tmp_path):
    views = COLOUR.copy()
    views[:3] = GREY[:3, ..., None]
    np.testing.assert_array_equal(
        pixels(load(film(tmp_path / "a.avi", views, "ffv1", "bgr0"), colour="blue")), views[..., 2]
    )


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_camera_that_was_held_sideways(tmp_path, turns):
    stored = np.rot90(GREY, -turns, axes=(1, 2))
    assert_read(load(film(tmp_path / "a.mov", stored, "png", display=(90 * turns,))), GREY)


def test_a_mirrored_display(tmp_path):
    assert_read(load(film(tmp_path / "a.mov", GREY[:, :, ::-1], "png", display=(0, True))), GREY)


@pytest.mark.parametrize(("code", "curve"), [(1, BT709), (13, SRGB), (8, LINEAR), (4, Transfer(2.2)), (18, None)])
def test_the_transfer_curve(tmp_path, code, curve):
    channel = load(film(tmp_path / "a.mp4", GREY, "libx264", "yuv420p", color_trc=code))
    assert channel.transfer == curve
    assert bool(warnings(channel)) == (curve is None)


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "ffv1"), ("a.mkv", "ffv1"), ("a.mp4", "libx264")])
@pytest.mark.parametrize("options", [{}, {"range_deg": 360}])
def test_dropped_frames(tmp_path, name, codec, options):
    kept = np.delete(np.arange(40), [7, 20, 21, 22])
    channel = load(film(tmp_path / name, GREY[kept], codec, ticks=kept), **options)
    np.testing.assert_allclose(channel.angles_deg, ANGLES[kept], atol=0.01)
    assert "4 dropped frames" in said(channel)


def test_a_rate_that_varies(tmp_path):
    ticks = np.cumsum(np.where(np.arange(90) < 50, 33, 50)) - 33
    angles = 360 * ticks / (ticks[-1] + 33)
    channel = load(film(tmp_path / "a.mkv", eight_bits(angles), ticks=ticks, tick=Fraction(1, 1000)), range_deg=360)
    np.testing.assert_allclose(channel.angles_deg, angles, atol=0.02)


def test_a_motor_at_rest_at_both_ends(tmp_path):
    angles = np.concatenate([np.zeros(25), even_angles(90), np.full(12, 360)])
    channel = load(film(tmp_path / "a.mp4", eight_bits(angles), "libx264", "yuv420p"), range_deg=360)
    np.testing.assert_allclose(channel.angles_deg, angles[25:116], atol=0.01)


def test_a_slow_change_is_no_rest(tmp_path):
    one_blob = np.array([(0.3, 0, 0, 0.06, 1.0)])
    assert len(load(film(tmp_path / "a.avi", eight_bits(even_angles(300), blobs=one_blob))).frames) == 300


def test_a_motor_that_ran_freely(tmp_path):
    speeds = np.concatenate([np.zeros(20), np.linspace(0, 1, 8), 1 + 0.02 * np.sin(np.arange(170) / 23), np.zeros(15)])
    kept = np.delete(np.arange(len(speeds)), [70, 71, 130])
    angles = np.cumsum(2.9 * speeds)[kept]
    path = film(tmp_path / "a.mp4", eight_bits(angles, shape=(48, 64)), "libx264", "yuv420p", ticks=kept)
    first = round(30 * load(path, range_deg="auto").times_s[0])
    result = reconstruct(path, tmp_path / "out", range_deg="auto")
    found = np.array([view["angle_deg"] for view in result.report["channels"][0]["views"]])
    assert np.ptp(found) > 400
    assert np.std(found - angles[first : first + len(found)]) < 0.5


def test_a_volume_with_references_that_are_videos(tmp_path):
    passed = np.round(10 + 220 * np.exp(-0.1 * line_integrals(even_angles(60)))).astype(np.uint8)
    for name, frames in {"scan": passed, "dark": 0 * passed[:5] + 10, "flat": 0 * passed[:5] + 230}.items():
        film(tmp_path / f"{name}.mp4", frames, "libx264", "yuv420p")
    channel = load(tmp_path)
    assert (channel.dark.mean(), channel.flat.mean()) == pytest.approx((10, 230), abs=1)
    volume = tifffile.imread(reconstruct(tmp_path, tmp_path / "out").volume_path)
    assert correlation(volume.squeeze(), true_volume()) > 0.98


@pytest.mark.parametrize(
    ("name", "codec", "muxer"),
    [
        ("a.avi", "ffv1", {}),
        ("a.mkv", "ffv1", {}),
        ("a.mp4", "libx264", {}),
        ("a.mp4", "libx264", {"movflags": "faststart"}),
    ],
)
@pytest.mark.parametrize("share", [0, 0.01, 0.6, 0.85])
def test_cut_off(tmp_path, name, codec, muxer, share):
    whole = film(tmp_path / name, GREY, codec, muxer=muxer).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    assert_refused(tmp_path, name, "Copy it again")


def test_an_unknown_codec(tmp_path):
    path = film(tmp_path / "a.avi")
    path.write_bytes(path.read_bytes().replace(b"FFV1", b"QQQ7"))
    assert_refused(path, "a.avi", "no decoder")


def test_two_videos_are_two_scans(tmp_path):
    film(tmp_path / "fish1.avi"), film(tmp_path / "fish2.avi", GREY[:30])
    assert_refused(tmp_path, "fish1.avi", "fish2.avi")
    assert_read(load(tmp_path / "fish1.avi"), GREY)
