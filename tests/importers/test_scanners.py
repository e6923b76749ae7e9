"""The layouts of other scanners and their programs."""

import json

import numpy as np
import pytest
import tifffile

from opt_scope.api.stored.job import Job
from tests.importers.generated import ANGLES, SHAPE, VIEWS, assert_read, counts, load, said, save, warnings
from tests.support import even_angles

LOG = """[System]
Scanner=Skyscan3001
Camera Pixel Size (um)=    6.45
[Acquisition]
Filter=GFP1 425/40nm, 475nmLP
Filename Prefix=imgRot_
Number Of Files=  40
Number Of Rows=   32
Number Of Columns=   48
Image Pixel Size (um)=   12.50
Optical Axis (line)=  11
Object to Source (mm)=1000000
Depth (bits)=12
Rotation Step (deg)=9.000
Use 360 Rotation=YES
Rotation Direction=CC
[Reconstruction]
Pixel Size (um)=25
Beam Hardening Correction (%)=0
"""


def skyscan(folder, views=VIEWS, log=LOG, encoding="utf-8"):
    save(folder, "imgRot_{:04}.tif", views)
    (folder / "imgRot_.log").write_text(log, encoding, newline="\r\n")
    return folder


@pytest.mark.parametrize(
    ("log", "encoding"),
    [
        (LOG, "utf-8-sig"),
        (LOG.upper(), "utf-16"),
        (LOG.lower().replace("(um)", "(µm)").replace("12.50", "12,50"), "cp1252"),
        ("; edited\n# by hand\na line of prose\n" + LOG.replace("=YES", " = ON ; whole turn"), "utf-16-le"),
        (LOG.replace("12.50", "3\nScaled Image Pixel Size (um)=12.5"), "utf-8"),
    ],
    ids=range(5),
)
def test_skyscan(tmp_path, log, encoding):
    channel = load(skyscan(tmp_path, log=log, encoding=encoding))
    assert_read(channel)
    assert (channel.pixel_size_um, channel.mode, channel.full_scale) == (12.5, "fluorescence", 4095)


def test_skyscan_numbers_after_rot_are_no_angles(tmp_path):
    angles = even_angles(100)
    log = LOG.replace("  40", "100").replace("9.000", "3.6")
    assert_read(load(skyscan(tmp_path, counts(angles), log)), counts(angles), angles)
    (tmp_path / "imgRot_.log").unlink()
    assert_read(load(tmp_path), counts(angles), angles)


def test_skyscan_half_turn_clockwise_in_white_light(tmp_path):
    log = LOG.replace("9.000", "4.5").replace("YES", "NO").replace("=CC", "=CW").replace("GFP1", "White(13) light")
    channel = load(skyscan(tmp_path, counts(-ANGLES / 2), log))
    assert_read(channel, counts(-ANGLES / 2), -ANGLES / 2)
    assert channel.mode == "brightfield"
    np.testing.assert_allclose(load(tmp_path, near_side_moves="right").angles_deg, ANGLES / 2)


def test_the_files_win_over_another_scans_log(tmp_path):
    channel = load(skyscan(tmp_path, log=LOG.replace("  40", "400").replace("9.000", "0.9").replace("48", "1024")))
    assert_read(channel, warned=["log-contradicted"] * 2)
    assert channel.pixel_size_um is None


@pytest.mark.parametrize("kept", [slice(None, 30), slice(1, None)])
def test_a_logged_scan_that_lacks_an_end_keeps_its_angles(tmp_path, kept):
    skyscan(tmp_path)
    for view in set(range(40)) - set(range(40)[kept]):
        (tmp_path / f"imgRot_{view:04}.tif").unlink()
    assert_read(load(tmp_path), VIEWS[kept], ANGLES[kept], ["missing-views"])


def micro_manager_stack(path, planes):
    """`planes` holds each image with the indices that Micro-Manager tags it with."""
    with tifffile.TiffWriter(path, ome=False) as tiff:
        for image, tags in planes:
            tags = {"PositionIndex": 0, "ChannelIndex": 0, "FrameIndex": 0, "SliceIndex": 0, "PixelSizeUm": 3.2} | tags
            tiff.write(image, metadata=None, extratags=[(51123, "s", 0, json.dumps(tags), True)])


@pytest.mark.parametrize("axis", ["FrameIndex", "SliceIndex"])
def test_a_split_micro_manager_stack(tmp_path, axis):
    planes = [
        (np.rot90(VIEWS[view] // (channel + 1)), {axis: view, "ChannelIndex": channel, "Channel": name})
        for view in range(40)
        for channel, name in enumerate(["GFP", "Cy3"])
    ]
    for part, ending in enumerate(["", "_1", "_2"]):
        micro_manager_stack(tmp_path / f"fish_1_MMStack_Pos0{ending}.ome.tif", planes[35 * part : 35 * part + 35])
    for given in (tmp_path, tmp_path / "fish_1_MMStack_Pos0.ome.tif"):
        first, second = Job.of(given).channels
        assert (first.name, second.name, first.pixel_size_um) == ("GFP", "Cy3", 3.2)
        assert_read(first)
        assert_read(second, VIEWS // 2)


def test_micro_manager_positions_and_a_separate_stack_of_darks(tmp_path):
    for position in (0, 1):
        planes = [(view + position, {"FrameIndex": n, "PositionIndex": position}) for n, view in enumerate(VIEWS)]
        micro_manager_stack(tmp_path / f"fish_MMStack_Pos{position}.ome.tif", planes)
    (tmp_path / "dark_1").mkdir()
    darks = [(np.full(SHAPE, n, np.uint16), {"FrameIndex": n}) for n in range(5)]
    micro_manager_stack(tmp_path / "dark_1" / "dark_1_MMStack_Pos0.ome.tif", darks)
    assert "--position" in said(load(tmp_path))
    assert_read(load(tmp_path, position=1), VIEWS + 1)
    assert load(tmp_path).dark.mean() == 2


@pytest.mark.parametrize(
    "name",
    [
        "Default/img_channel00{c}_position000_time{{:09}}_z000.tif",
        "img_channel00{c}_position000_time000000000_z{{:03}}.tif",
        "Pos0/img_{{:09}}_Filter{c}_000.tif",
        "img_000000000_Filter{c}_{{:03}}.tif",
    ],
)
def test_micro_manager_planes(tmp_path, name):
    for channel in (0, 1):
        save(tmp_path, name.format(c=channel), VIEWS + channel)
    (tmp_path / "metadata.txt").write_text("{}")
    first, second = Job.of(tmp_path).channels
    assert_read(first)
    assert_read(second, VIEWS + 1)


STEPS = np.arange(40) * 80 + np.arange(40) % 3 * 9


def imswitch(folder, taken=40):
    names = [f"{'23-59' if n < 20 else '00-00'}-{(40 + n) % 60:02}_{n:04}.tiff" for n in range(taken)]
    scan = save(folder / "2024_03_01-23-59-39", names, counts(STEPS * 360 / 3200)[:taken])
    metadata = {"OPT": {"scan": {"absSteps": STEPS.tolist()}, "Rotator": {"stepsPerTurn": 3200}}}
    (scan / "00-00-21_metadata.json").write_text(json.dumps(json.dumps(metadata)))
    return scan


def test_imswitch(tmp_path):
    hot = np.full(SHAPE, 100, np.uint16)
    hot[4, 5] = 3000
    names = ["01-10-00-00_dark_field", "01-20-00-00_dark_field", "02-09-00-00_dark_field", "01-20-01-00_flat_field"]
    save(tmp_path / "Corrections", [f"2024_03_{name}.tiff" for name in names], VIEWS[:4])
    tifffile.imwrite(tmp_path / "Corrections" / "2024_03_01-20-02-00_corr_hot.tiff", hot)
    channel = load(imswitch(tmp_path))
    assert_read(channel, counts(STEPS * 360 / 3200), STEPS * 360 / 3200)
    np.testing.assert_array_equal([channel.dark, channel.flat], VIEWS[[1, 3]])
    assert np.argwhere(channel.calibration.bad).tolist() == [[4, 5]]
    assert channel.full_scale == 4095


def test_imswitch_stopped_early(tmp_path):
    angles = STEPS * 360 / 3200
    assert_read(load(imswitch(tmp_path, 31)), counts(angles)[:31], angles[:31], ["missing-views"])


def test_imswitch_after_a_crash(tmp_path):
    scan = imswitch(tmp_path)
    (scan / "00-00-21_metadata.json").write_text('"{\\"OPT')
    assert warnings(load(scan)) == ["log-unreadable"]
    (scan / "00-00-21_metadata.json").unlink()
    assert_read(load(scan), counts(STEPS * 360 / 3200))


def test_opttools_angles_in_names(tmp_path):
    angles = (325 + ANGLES + np.arange(40) % 2) % 360
    names = [f"fr{view:03}Rot{angle:03.0f}_0000.tif" for view, angle in enumerate(angles)]
    assert_read(load(save(tmp_path, names, counts(angles))), counts(angles), angles)


def test_angles_in_names_that_were_rounded(tmp_path):
    angles = even_angles(64)
    names = [f"fr000Rot{int(angle):03}_0000.tif" for angle in angles]
    assert_read(load(save(tmp_path, names, counts(angles))), counts(angles), angles)


@pytest.mark.parametrize("labels", [False, True])
def test_opttools_ome_modulo(tmp_path, labels):
    angles = 10 + 0.75 * ANGLES
    listed = "".join(f"<Label>{angle}</Label>" for angle in angles)
    modulo = f">{listed}</ModuloAlongZ>" if labels else f'Start="10" Step="6.75" End="{angles[-1]}"/>'
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="48" SizeY="32" SizeZ="40" SizeC="1" SizeT="1"><TiffData/>'
        "</Pixels></Image><StructuredAnnotations><XMLAnnotation><Value><Modulo>"
        f'<ModuloAlongZ Type="angle" TypeDescription="Rotation" Unit="degree" {modulo}'
        "</Modulo></Value></XMLAnnotation></StructuredAnnotations></OME>"
    )
    tifffile.imwrite(tmp_path / "fish.ome.tif", counts(angles), description=xml, metadata=None)
    assert_read(load(tmp_path), counts(angles), angles)


@pytest.mark.parametrize(("sweeps", "repeats"), [(1, 1), (1, 2), (2, 1)])
def test_optac(tmp_path, sweeps, repeats):
    for sweep, frame in np.ndindex(sweeps, repeats):
        save(tmp_path, f"{sweep}_{{}}_{frame}.tiff", VIEWS.astype(np.int16) + frame, compression="lzw")
    views, angles = np.tile(VIEWS + (repeats - 1) / 2, (sweeps, 1, 1)), even_angles(40 * sweeps, 360 * sweeps)
    assert_read(load(tmp_path), views, angles)


@pytest.mark.parametrize(("source_mm", "pupil_mm"), [("1000000", None), ("52.5", 52.5), ("0.2", None)])
def test_skyscans_near_source_is_the_pupil(tmp_path, source_mm, pupil_mm):
    channel = load(skyscan(tmp_path, log=LOG.replace("1000000", source_mm)))
    assert channel.optics.pupil_distance_mm == pupil_mm
    assert warnings(channel) == ["cone-beam"] * (source_mm == "0.2")
