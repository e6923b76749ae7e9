import csv

import numpy as np
import pytest

from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.storage.geometry_file import read_geometry, write_geometry

POSES = Geometry(*np.random.default_rng(0).uniform(-9, 9, (5, 4)))


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "geometry.csv"
    write_geometry(path, {"gfp": POSES, "grün": POSES.select([2, 0])})
    return path


def assert_same(one, other):
    np.testing.assert_allclose(one.matrices(), other.matrices(), atol=1e-6)


@pytest.mark.parametrize("name", ["Oct4", "007", "=A1", "-x", "TRUE", "'a", ' a,"b";c ', "#1", "two\nlines"])
def test_a_name_stays_text(tmp_path, name):
    path = tmp_path / "geometry.csv"
    write_geometry(path, {name.rstrip(): POSES})
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1][0].startswith("'")
    assert_same(read_geometry(path)[name.rstrip()], POSES)


@pytest.mark.parametrize(
    ("edit", "encoding"),
    [
        (lambda text: text, "utf-8"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (lambda text: "sep=;\n" + text.replace(",", ";") + ";;;;\n", "utf-8-sig"),
        (lambda text: "My scan\n\n" + text.replace(",", "\t").replace("angle_deg", "Angle (deg)"), "utf-16"),
        (lambda text: text.replace(",", ", ").replace("-", "−"), "utf-8"),
        (lambda text: "\n".join([text.splitlines()[0] + ",notes", *text.splitlines()[:0:-1]]), "utf-8"),
    ],
)
def test_a_file_saved_by_a_spreadsheet_gives_the_same_poses(saved, edit, encoding):
    saved.write_text(edit(saved.read_text("utf-8-sig")), encoding)
    geometries = read_geometry(saved)
    assert_same(geometries["gfp"], POSES)
    assert_same(geometries["grün"], POSES.select([2, 0]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace("du_px", "du"), "no column named du_px"),
        (lambda text: text.replace("gfp,1,", "gfp,7,"), "no row for view 1 of 'gfp'"),
        (lambda text: text.replace("gfp,1,", "gfp,0,"), "line 3: view 0"),
        (lambda text: text.replace("gfp,1,", "gfp,1,x"), "line 3: angle_deg"),
        (lambda text: text.replace(".", ","), "semicolons"),
        (lambda text: text.replace(",1\n", ",2\n"), "Upgrade"),
        (lambda text: text.splitlines()[0], "no poses"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(saved, edit, message):
    saved.write_text(edit(saved.read_text("utf-8-sig")), "utf-8")
    with pytest.raises(InputError, match=message):
        read_geometry(saved)
