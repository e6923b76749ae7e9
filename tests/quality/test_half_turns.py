"""Without opposed views, faults hide in the volume, and shadows mislead the search for the axis."""

import numpy as np
import pytest
import tifffile

import opt_scope
from benchmarks import mishaps
from opt_scope.processing.alignment.axis import find_axis
from opt_scope.storage.frames import ArrayFrames
from opt_scope.storage.geometry_file import read_geometry
from tests.quality.balls import codes

FISH_OFFSET_PX = -0.1  # from its whole turn


def scanned(folder, seed, options=None, optics=None, **movement):
    case = mishaps.bench(seed)
    assert case.options == {"range_deg": 180}
    case.tables["movement"] |= movement
    case.tables["optics"] |= optics or {}
    mishaps.take(case, folder / "views")
    return opt_scope.reconstruct(folder / "views", folder / "result", **case.options, **options or {})


def test_a_tipped_axis_shows_where_the_ends_meet(tmp_path):
    result = scanned(tmp_path, 8162, tip_deg=6)
    assert (result.verdict, codes(result)) == ("usable", {"motion-unchecked"})
    assert "Scan a full turn" in result.report["warnings"][0]["message"]


def test_a_real_lens_and_shadows_are_no_fault(tmp_path):
    optics = {"na": 0.08, "wavelength_nm": 2000, "focus_offset_um": 400, "shadows": (0.5, 0.5)}
    result = scanned(tmp_path, 8162, optics=optics)
    assert (result.verdict, codes(result)) == ("good", set())


def test_a_knock_leaves_the_specimen_in_the_middle_of_the_volume(tmp_path):
    result = scanned(tmp_path, 8162, knocks=[{"time_s": 0.79, "shift_um": [4, 122, 9], "turn_deg": -10}])
    (poses,) = read_geometry(result.folder / "geometry.csv").values()
    assert result.report["channels"][0]["motion"] != "none"
    assert np.abs(poses.du_px).max() < 8


def test_a_part_that_lingers_is_no_dust(tmp_path):
    assert codes(scanned(tmp_path, 8103)) == set()


def test_a_wall_that_lingers_is_no_ring(tmp_path):
    plain = {"overrides": {"corrections": {"rings": False}}}
    volume, expected = (
        opt_scope.open_volume(scanned(tmp_path / name, 8302, options).folder)[0]
        for name, options in (("rings", None), ("plain", plain))
    )
    assert np.linalg.norm(volume - expected) < 0.02 * np.linalg.norm(expected)


def axis_of_fish(samples, first_deg, arc_deg):
    views = tifffile.imread(samples / "fish-800" / "views.tif").astype(np.float32)
    some = np.roll(views, -round(first_deg / 0.45), axis=0)[: round(arc_deg / 0.45)]
    return find_axis(ArrayFrames(some - np.percentile(views, 5)), np.arange(len(some)) * 0.45)


@pytest.mark.parametrize(("first_deg", "arc_deg"), [(0, 180), (45, 180), (90, 180), (70, 200), (110, 230), (225, 270)])
def test_the_axis_in_part_of_the_measured_fish(samples, first_deg, arc_deg):
    axis = axis_of_fish(samples, first_deg, arc_deg)
    assert (axis.offset_px, axis.roll_deg) == (pytest.approx(FISH_OFFSET_PX, abs=1), pytest.approx(0, abs=0.5))


@pytest.mark.parametrize(("first_deg", "arc_deg"), [(135, 180), (315, 180), (110, 150)])
def test_where_its_ends_share_no_detail_the_axis_is_called_uncertain(samples, first_deg, arc_deg):
    assert [finding.code for finding in axis_of_fish(samples, first_deg, arc_deg).findings] == ["axis-uncertain"]


def test_the_measured_tooth_is_good(samples, tmp_path):
    assert opt_scope.reconstruct(samples / "tooth", tmp_path).verdict == "good"
