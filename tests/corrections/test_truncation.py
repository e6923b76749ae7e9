import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from tests.corrections.scans import NOISELESS, error, process, scan, stack, with_views
from tests.support import first_views

RATIO = 2.52
ZOOMED = {"rows": 16, "pixel_size_um": 18 / RATIO, "axis_offset_px": 0.3}
WIDE = {"pixel_size_um": 18, "axis_offset_px": -2, "rows": 14, "columns": 144}
INSIDE = np.hypot(*np.ogrid[-63.5:64, -63.5:64]) < 56


def bowl(volume, expected):
    return error(*(ndimage.gaussian_filter(one, 2)[:, INSIDE] for one in (volume, expected)))


@pytest.fixture(scope="module", params=[("white", "blobs"), ("blue", "walls")], ids="-".join)
def case(request):
    """A zoomed scan, a maker of its overviews, and the volume from a camera three times as wide."""
    light, kind = request.param
    whole, _ = scan(light, 60, kind, optics=ZOOMED | {"columns": 384}, sensor=NOISELESS)
    zoomed, _ = scan(light, 60, kind, optics=ZOOMED, sensor=NOISELESS)
    overview = lambda views=60, **tables: scan(light, views, kind, optics=WIDE, **tables)[0]  # noqa: E731
    return zoomed, overview, process(whole, 0.3)[0][:, 128:256, 128:256]


def test_without_an_overview_the_views_are_padded_with_a_warning(case):
    zoomed, _, expected = case
    (padded, details, findings), (plain, _, told) = process(zoomed, 0.3), process(zoomed, 0.3, truncation=False)
    assert findings["truncated"] == told["truncated"] == "warning"
    assert details["truncated_percent"] > 20
    assert bowl(padded, expected) < 0.3 * bowl(plain, expected)


@pytest.mark.parametrize(("stated", "offset_um", "views"), [(2.15, (0, 0), 60), (2.9, (150, -100), 90)])
def test_an_overview_completes_the_views_and_corrects_the_ratio(case, stated, offset_um, views):
    zoomed, overview, expected = case
    channel = replace(zoomed, overview=overview(views, specimen={"offset_um": offset_um}), zoom_ratio=stated)
    volume, details, findings = process(channel, 0.3)
    assert "warning" not in findings.values()
    assert details["overview"]["zoom_ratio"] == pytest.approx(RATIO, rel=0.004)
    assert details["overview"]["across_px"] == pytest.approx(-2 - 0.3 / RATIO, abs=0.1)
    assert bowl(volume, expected) < 0.01


def test_a_dimmer_overview_is_matched_and_steadies_the_zoomed_views():
    zoomed, _ = scan(optics=ZOOMED, views=60)
    faded, _ = scan(optics=ZOOMED, views=60, illumination={"flicker": 0.05, "half_life_s": 10})
    overview, _ = scan(optics=WIDE, views=60)
    dim = replace(with_views(overview, stack(overview.frames) / 3), background=overview.background / 3, dark=None)
    expected = process(replace(zoomed, overview=overview, zoom_ratio=RATIO), 0.3)[0]
    volume, details, _ = process(replace(faded, overview=dim, zoom_ratio=RATIO), 0.3)
    level = details["overview"]["brightness"] / 3
    assert 0.8 < level < 1.1
    assert bowl(volume / level, expected) < 0.01


def test_an_overview_that_does_not_fit_is_left_out():
    zoomed, _ = scan(optics=ZOOMED, views=40)
    right, other = scan(optics=WIDE, views=40)[0], scan(optics=WIDE, views=40, seed=5)[0]
    half = first_views(right, 20)
    padded = process(zoomed, 0.3)[0]
    for overview, ratio in ((other, RATIO), (right, 5.0), (right, 100.0), (half, RATIO)):
        volume, _, findings = process(replace(zoomed, overview=overview, zoom_ratio=ratio), 0.3)
        assert findings["overview-unused"] == findings["truncated"] == "warning"
        assert np.array_equal(volume, padded)


@pytest.mark.parametrize("range_deg", [180, 360])
def test_the_opposed_view_makes_up_for_an_overhang_on_one_side(range_deg):
    channel, _ = scan(kind="walls", views=90, range_deg=range_deg, optics={"axis_offset_px": 35})
    volume, _, findings = process(channel, 35)
    assert ("truncated" in findings) == (range_deg == 180)
    if range_deg == 360:
        assert bowl(volume, process(scan(kind="walls", views=90)[0])[0]) < 0.02


def test_the_command_takes_an_overview_without_any_reference(command, tmp_path):
    for name, optics in (("zoomed", ZOOMED), ("wide", WIDE)):
        tifffile.imwrite(tmp_path / f"{name}.tif", stack(scan(views=60, optics=optics)[0].frames))
    options = ("--overview", tmp_path / "wide.tif", "--zoom-ratio", 2.4, "-o", tmp_path / "out")
    status, printed = command("reconstruct", tmp_path / "zoomed.tif", *options)
    assert status == 0, printed
    report = json.loads((tmp_path / "out" / "report.json").read_bytes())
    assert report["channels"][0]["corrections"]["overview"]["zoom_ratio"] == pytest.approx(RATIO, rel=0.004)
    assert "truncated" not in {warning["code"] for warning in report["warnings"]}
