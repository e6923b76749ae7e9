import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from opt_scope.errors import InputError
from opt_scope.storage.frames import ArrayFrames
from opt_scope.storage.importers.angle_file import read_angle_file
from opt_scope.storage.importers.turns import steps_per_turn
from tests.importers.generated import ANGLES, VIEWS, assert_read, counts, line_integrals, load, save, warnings
from tests.support import even_angles

UNEVEN = np.round(even_angles(40) + np.arange(40) % 3 * 1.25, 2)


def lines(form, header="", angles=UNEVEN, between="\n"):
    return header + between.join(form.format(n=n, a=a, t=0.37 * n * n) for n, a in enumerate(angles)) + "\n"


FORMS = {
    "plain": lines("{a}"),
    "comments and gaps": lines("{a}  # taken\n", "# made 2024-03-01 12:00\n\n"),
    "a title with numbers": lines("{a}", "Scan 3 of 12\nangle\n"),
    "decimal commas": lines("{a}", "Winkel in Grad\n").replace(".", ","),
    "decimal commas, only where needed": lines("{a:g}").replace(".", ","),
    "units": lines("{a} °"),
    "numpy's savetxt": lines("{a:.18e}"),
    "radians": lines("{a:.7f}", angles=np.radians(UNEVEN)),
    "one line": lines("{a}", between=", "),
    "one line with decimal commas": lines("{a}", between=";").replace(".", ","),
    "a Python list": str(UNEVEN.tolist()),
    "a printed array": str(UNEVEN),
    "counted": lines("{n},{a:g}"),
    "counted with tabs": lines("{n}\t{a}"),
    "a spreadsheet": lines('"{n}";"{a}";"{t:.2f}"', "sep=;\nView;Angle (deg);Time (s)\n").replace(".", ",") + ";;\n",
    "an empty last column": lines("{n},{a},{t:.2f},", "view,angle,time,note\n"),
    "full-width digits": lines("{a}").replace("0", "０"),
    "a commented header": lines("{t:.2f} {a}", "# time angle\n"),
    "what the encoder read": lines("{n},{n}0,{a}", "frame,target angle,measured angle\n"),
    "sorted by a spreadsheet": "view,angle\n" + "\n".join(sorted(lines("{n},{a}").split())),
    "file names, in any order": "\n".join(sorted(lines("C:\\scan 1\\V{n}.tif,{a}").splitlines())),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_angle_file_is_found_and_read(tmp_path, form):
    save(tmp_path, "v{}.tif")
    (tmp_path / "Angles.CSV").write_text(FORMS[form], "utf-8")
    assert_read(load(tmp_path), angles_deg=UNEVEN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no angles"),
        (lines("{a}").replace("\n27.0\n", "\n27.O\n"), "Line 4"),
        (lines("{a}").replace("\n27.0\n", "\nnan\n"), "Line 4"),
        (lines("{a}", "angle\n").replace("\n0.0\n", "\nNaN\n"), "Line 2"),
        (lines("{n},{a},{t}", "view,angle,time\n").replace("0,0.0,", "0,#DIV/0!,", 1), "Line 2"),
        (lines("{n},{a},{t}", "view,angle,time\n").replace("0,0.0,", "0,,", 1), "Line 2"),
        (lines("{a} {t}"), "which holds the angles"),
        (lines("{n}"), "--angle-unit"),
        (lines("{a}", "# radians\n"), "--angle-unit"),
        (lines("9"), "not the step"),
        (lines("{a}", angles=UNEVEN[:-3]), "37 angles, but there are 40 views"),
        ("1\n" * 500_000, "limit"),
    ],
    ids=range(12),
)
def test_a_doubtful_angle_file_is_refused(tmp_path, text, message):
    tifffile.imwrite(tmp_path / "views.tif", VIEWS)
    (tmp_path / "angles.txt").write_text(text)
    with pytest.raises(InputError, match=message) as refused:
        load(tmp_path)
    assert "angles.txt" in str(refused.value)


def test_the_unit_can_be_given(tmp_path):
    (tmp_path / "a.txt").write_text(lines("{n}"))
    np.testing.assert_allclose(read_angle_file(tmp_path / "a.txt", "degrees").angles_deg, np.arange(40))


def test_falling_angles_with_decimal_commas_are_one_column(tmp_path):
    (tmp_path / "a.txt").write_text("37,5\n-52,5\n-142,5\n-232,5\n")
    assert read_angle_file(tmp_path / "a.txt").angles_deg.tolist() == [37.5, -52.5, -142.5, -232.5]


def test_a_list_that_ends_at_360_has_one_angle_to_spare(tmp_path):
    np.savetxt(save(tmp_path, "{}.tif") / "angles.txt", np.linspace(0, 360, 41))
    assert_read(load(tmp_path))


@pytest.mark.parametrize("listed", [False, True])
def test_missing_views_leave_the_others_their_angles(tmp_path, listed):
    save(tmp_path, "{}.tif")
    if listed:
        np.savetxt(tmp_path / "angles.txt", ANGLES)
    for view in (5, 6, 30):
        (tmp_path / f"{view}.tif").unlink()
    kept = np.setdiff1d(range(40), (5, 6, 30))
    assert_read(load(tmp_path), VIEWS[kept], ANGLES[kept], ["missing-views"])


@pytest.mark.parametrize(
    ("views", "step", "options"),
    [
        (61, 6, {}),
        (61, 6, {"range_deg": 360}),
        (60, 6, {"range_deg": 360}),
        (66, 6, {}),
        (70, 5.5, {}),
        (120, 6, {}),
        (121, 6, {}),
        (120, 6, {"range_deg": 720}),
        (60, 3, {}),
        (31, 6, {}),
        (31, 6, {"range_deg": 180}),
        (60, 4.5, {"range_deg": 270}),
        (60, -6, {"range_deg": -360}),
        (60, -6, {"near_side_moves": "LEFT"}),
    ],
)
def test_the_arc_of_even_views(tmp_path, views, step, options):
    angles = step * np.arange(views)
    tifffile.imwrite(tmp_path / "views.tif", counts(angles, offset_px=2.3))
    channel = load(tmp_path, **options)
    np.testing.assert_allclose(channel.angles_deg, angles, atol=0.4)
    assert not warnings(channel)


@pytest.mark.parametrize("seed", range(8))
def test_a_specimen_that_moves_is_not_taken_to_turn_further(seed):
    random = np.random.default_rng(seed)
    shifts = random.normal(0, 1, 120) if seed % 2 else np.linspace(0, seed - 3, 120)
    views = [line_integrals([angle], offset_px=shift) for angle, shift in zip(even_angles(120), shifts, strict=True)]
    assert steps_per_turn(ArrayFrames(np.vstack(views)), np.arange(120)) is None


def test_an_arc_that_does_not_close_is_pointed_out(tmp_path):
    tifffile.imwrite(tmp_path / "views.tif", counts(even_angles(120, 270)))
    assert warnings(load(tmp_path)) == ["turn-not-closed"]


@given(
    jitter=st.lists(st.integers(0, 400), min_size=8, max_size=30),
    start=st.sampled_from([0, -180, 37.5]),
    sign=st.sampled_from([1, -1]),
    radians=st.booleans(),
    columns=st.sampled_from(["{a}", "{n}\t{a}", "{n};{a};", "  {a}  ", "{n} {a}"]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_usual_way_to_save_angles(
    tmp_path_factory, jitter, start, sign, radians, columns, comma, encoding, newline
):
    angles = start + sign * (even_angles(len(jitter)) + np.array(jitter) / 100)
    text = lines(columns, "# Käfer\n", [f"{one:.6f}" for one in (np.radians(angles) if radians else angles)])
    path = tmp_path_factory.getbasetemp() / "angles.txt"
    path.write_text(text.replace(".", ",") if comma else text, encoding, newline=newline)
    np.testing.assert_allclose(read_angle_file(path, views=len(angles)).angles_deg, angles, atol=1e-4)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("view,angle\n,{unit}", "{view},{angle}"),
        ("view;angle\n[-];[{unit}]", "{view};{angle}"),
        ("time\tangle\tview\ns\t{unit}\t", "{time}\t{angle}\t{view}"),
        ("time  stage  lamp\n(ms)  ({unit})  (mW)", "{time}  {angle}  0.{view}7"),
        ("view  angle\n      {unit}", "{view}  {angle}"),
        ("Fish 3\n\ntime,position\ns,{unit}", "{time},{angle}"),
        ("view,angle\n#,{unit}", "{view},{angle}"),
        ("view,angle\n1,{unit}", "{view},{angle}"),
        ("speed,angle\ndeg/s,{unit}", "9.{view},{angle}"),
        ("angle\n{unit}", "{angle}"),
        ("view,angle\nNummer,{unit}", "{view:.2e},{angle}"),
    ],
)
@pytest.mark.parametrize("unit", ["deg", "rad"])
def test_a_row_of_units(tmp_path, head, row, unit):
    values = np.arange(30) * 1.5  # an arc that could be in either unit
    rows = [row.format(view=view, angle=angle, time=0.37 * view) for view, angle in enumerate(values)]
    (tmp_path / "a.csv").write_text("\n".join([head.format(unit=unit), *rows]))
    np.testing.assert_allclose(
        read_angle_file(tmp_path / "a.csv").angles_deg, values if unit == "deg" else np.degrees(values)
    )


@pytest.mark.parametrize(
    "text",
    [
        "view,angle_deg\n0,\n1,90\n2,180\n3,270\n",
        "view,angle\n0,about 0\n1,90\n2,180\n",
        "view,angle,t\n0,,1\n1,,2\n2,,4\n",
    ],
)
def test_a_row_without_its_angle_is_named(tmp_path, text):
    (path := tmp_path / "angles.csv").write_text(text)
    with pytest.raises(InputError, match="Line 2 of"):
        read_angle_file(path)


def test_times_are_not_taken_for_angles(tmp_path):
    (path := tmp_path / "angles.csv").write_text("view,time\n,s\n0,0.5\n1,1.5\n2,2.7\n")
    with pytest.raises(InputError, match="column of times"):
        read_angle_file(path)
