"""What the window shows is true, and what is typed into it is kept or refused at the field."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QAbstractSlider, QAbstractSpinBox, QApplication, QComboBox, QScrollBar

import opt_scope
from opt_scope.api.stored import browser
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, protocol
from tests.support import even_angles, record, small_bench


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    """Another scanner's stack, with no pixel size."""
    path = tmp_path_factory.mktemp("theirs") / "views.tif"
    frames = record(small_bench(), "blue", even_angles(36), references=False).frames
    tifffile.imwrite(path, list(map(frames.read, range(36))))
    return path


def test_one_length_reads_the_same_on_a_section_and_on_a_binned_projection(open_window, theirs, tmp_path, monkeypatch):
    monkeypatch.setattr(browser, "_PROJECTED_VOXELS", 200_000)
    view = open_window().review(opt_scope.reconstruct(theirs, tmp_path / "made", motion="none").folder).volume
    assert len(view.projection.image) == 52
    for picture in (view.projection, view.sections["xz"]):
        pixels, label = picture.scale_bar()
        assert label == f"{pixels:g} px" and picture.item.mapRectToParent(picture.item.boundingRect()).height() == 104


def test_nothing_of_the_last_scan_stays_while_another_is_read(open_window, scanned, theirs):
    operator = open_window()
    review = operator.review(scanned)
    operator.enter(review.tuning.axis, "40")
    operator.window.show_error(OSError("An old error"))
    review.open(theirs)
    assert not (operator.message or review.tuning.channel.currentText() or review.tuning.axis.text())
    assert not (review.output.editor.text() or review.views.channel.count() or review.about.findings.count())


def test_a_resumed_scan_is_the_one_that_is_named_and_it_is_offered_at_the_start(open_window, camera):
    operator = open_window()
    folder = operator.plan(WHITE)
    operator.type(operator.window.scan.destination.remarks, "day 3")
    camera.fail_at = 3
    operator.start()
    camera.fail_at, camera.hold_at = None, 6
    operator = open_window(operator.sim)
    destination = operator.window.scan.destination
    operator.type(destination.specimen, "next one")
    assert "scan-001 was not finished" in operator.message
    operator.press(operator.window.banner.buttons["Resume"], wait=False)
    operator.until(camera.held.is_set)
    assert [one.text() for one in (destination.specimen, destination.remarks, destination.goes_to)] == [
        "scan-001",
        "day 3",
        "scan-001",
    ]
    camera.released.set()
    operator.settle()
    assert destination.goes_to.text() == "next one" and "day 3" in (folder / "report.html").read_text("utf-8")


def test_finding_the_exposure_or_the_focus_says_so_and_shows_a_new_frame(open_window):
    operator = open_window()
    setup = operator.window.setup
    operator.press(setup.find_button)
    assert setup.outcome.text().startswith(f"{setup.exposure.text()} ms fills")
    assert re.fullmatch(r"Brightest pixel: 7\d% of the range", setup.view.reading.text())
    first = setup.view.picture.image
    operator.press(setup.jog.buttons["angle_deg", 1])
    assert "before the last move" in setup.view.picture.caption
    operator.press(setup.focus_button)
    assert f"at {operator.sim.focus.position():.0f} µm" in setup.outcome.text() and not operator.sim.lit
    assert setup.view.picture.image is not first and setup.view.picture.caption == "Last frame"


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("mounted", ["on-rotor", "under-rotor"])
def test_the_keys_move_the_picture_at_any_angle(open_window, side, mounted):
    sim = small_bench(
        specimen=OFF_CENTRE, mechanics={"near_side_moves": side, "xy_mounted": mounted, "xy_axes": ((0, 1), (-1, 0))}
    )
    operator = open_window(sim, rotation={"near_side_moves": side}, xy={"mounted": mounted, "toward_camera": "+x"})
    window = operator.window
    window.go_to(window.align)
    operator.press(window.align.centre_button)
    window.go_to(window.setup)
    window.hardware.jog("angle_deg", 120 - window.hardware.positions["angle_deg"])
    operator.settle()
    for key, expected_um in {
        Qt.Key.Key_Right: (50, 0, 0),
        Qt.Key.Key_N: (0, 50, 0),
        Qt.Key.Key_Up: (0, 0, -50),
    }.items():
        before_um = sim.placement().shift_um
        operator.qtbot.keyClick(window.setup, key)
        operator.settle()
        assert sim.placement().shift_um - before_um == pytest.approx(np.array(expected_um), abs=4)


def test_the_report_gives_the_exposure_that_was_found_and_a_date(small_sim):
    opt_scope.scan(protocol(opt_scope.ChannelPlan(name="gfp", mode="fluorescence")), "scan")
    page = Path("scan/report.html").read_text("utf-8")
    (exposure_ms,) = opt_scope.read_result("scan").report["scan"]["exposure_ms"].values()
    assert f"channels.1.exposure_ms</th><td>{exposure_ms:g}<" in page and f"fluorescence, {exposure_ms:g} ms" in page
    assert re.search(r"Scanned 20\d\d-\d\d-\d\d at \d\d:\d\d", page) and "started_s" not in page


def test_a_hand_set_axis_outlasts_reading_again_and_auto_undoes_it(open_window, theirs, tmp_path):
    operator = open_window()
    review = operator.review(opt_scope.reconstruct(theirs, tmp_path / "made", axis=45.0, motion="none").folder)
    tuning = review.tuning
    assert tuning.axis.text() == "45"
    operator.enter(tuning.axis, "42,6")
    tuning.corrections.fields["rings"].editor.click()
    operator.show_tab(review.panels, "Files")
    operator.type(review.reading.fields["pixel_size_um"].editor, "6,5")
    operator.press(review.read_button)
    assert (tuning.axis.text(), tuning.changes().corrections.rings, tuning.before.pixel_size_um) == ("42.6", False, 6.5)
    for wrong in ("4x", "500"):
        operator.enter(tuning.axis, wrong)
        operator.press(review.reconstruct_button)
        assert review.result.folder.name == "made" and tuning.changes() is None
    operator.enter(tuning.axis, "Auto")
    assert float(tuning.after.caption.split()[-1]) == pytest.approx(50.8, abs=0.1)
    operator.type(review.output.editor, "bare name")
    operator.press(review.reconstruct_button)
    assert review.result.folder == tmp_path / "bare name"
    assert review.result.report["channels"][0]["axis_px"] == pytest.approx(50.8, abs=0.1)


def test_the_options_that_a_result_was_made_with_are_shown_and_can_be_cleared(open_window, theirs, tmp_path):
    operator = open_window()
    review = operator.review(opt_scope.reconstruct(theirs, tmp_path / "made", pixel_size_um=36, motion="none").folder)
    operator.show_tab(review.panels, "Files")
    assert review.reading.fields["pixel_size_um"].editor.text() == "36"
    operator.type(review.reading.fields["pixel_size_um"].editor, "")
    operator.press(review.read_button)
    operator.press(review.reconstruct_button)
    assert review.result.folder.name == "made-volume" and review.result.report["volume"]["voxel_size_um"] is None


def test_a_wrong_reading_option_is_refused_at_its_field(open_window, theirs):
    operator = open_window()
    review = operator.review(theirs)
    field = review.reading.fields["pixel_size_um"]
    operator.show_tab(review.panels, "Files")
    operator.type(field.editor, "1,250")
    operator.press(review.read_button)
    assert field.problem.text() == "Write 1250 or 1.250." and not operator.message and review.tuning.trial


def test_the_exposure_takes_a_comma_and_auto(open_window):
    operator = open_window()
    window = operator.window
    for typed, kept in [("12,5", 12.5), ("5, 50", (5, 50)), ("AUTO", "auto"), ("7", 7), ("-1", 7)]:
        operator.enter(window.setup.exposure, typed)
        assert window.scan.panel.form.protocol.channels[1].exposure_ms == kept
    assert "above 0" in window.setup._exposure.fields["exposure_ms"].problem.text()


@pytest.mark.parametrize("typed", ["0, 22,5, 45", "0; 22,5; 45", "0,22.5,45", "[0 22.5 45]"])
def test_a_list_of_angles_takes_decimal_commas(open_window, typed):
    operator = open_window()
    form = operator.window.scan.panel.form
    operator.type(form.forms[()].fields["angles"].editor, typed)
    assert form.protocol.angles == (0, 22.5, 45)


def test_the_wheel_changes_no_field(open_window, scanned):
    operator = open_window()
    operator.review(scanned)
    kinds = (QAbstractSlider, QAbstractSpinBox, QComboBox)
    fields = [one for one in operator.window.findChildren(kinds) if not isinstance(one, QScrollBar)]
    before = [(one.property("value"), one.property("currentIndex")) for one in fields]
    for field in fields:
        turn = (QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(field, QWheelEvent(QPointF(2, 2), QPointF(), *turn, Qt.ScrollPhase.NoScrollPhase, False))
    assert len(fields) > 30 and before == [(one.property("value"), one.property("currentIndex")) for one in fields]


def test_edits_are_discarded_only_on_demand_and_a_removed_channel_comes_back(open_window):
    operator = open_window()
    window, panel = operator.window, operator.window.scan.panel
    operator.press(window.setup.find_button)
    edited = panel.form.protocol
    window.go_to(window.scan)
    operator.show_tab(panel.form, "Channels")
    operator.press(panel.form.remove_button)
    operator.press(panel.form.undo_button)
    assert panel.form.protocol == edited and not panel.form.undo_button.isVisible()
    for answer, kept in [("Keep them", True), ("Discard them", False)]:
        panel.file.activated.emit(panel.file.currentIndex())
        operator.answer(panel.question, answer)
        assert (panel.form.protocol == edited) == kept


@pytest.mark.parametrize(("keys", "said"), [({"views": 2}, "too few"), ({"views": 400, "range_deg": 36}, "miss 144°")])
def test_a_scan_that_can_give_no_volume_asks_first(open_window, keys, said):
    operator = open_window()
    scan, folder = operator.window.scan, operator.plan(GFP, **keys)
    operator.press(scan.start_button)
    assert said in scan.question.text()
    operator.answer(scan.question, "Go back")
    assert not folder.exists()


@pytest.mark.parametrize("file", ["fish_0001.TIF", "gfp/0001.tif"])
def test_a_folder_of_someones_views_is_refused_or_passed_over(open_window, command, tmp_path, file):
    (tmp_path / "a-b" / file).parent.mkdir(parents=True)
    (tmp_path / "a-b" / file).write_bytes(b"theirs")
    status, printed = command("scan", "fluorescence", "-o", tmp_path / "a-b")
    assert status == 2 and "mixed in" in printed and len(list((tmp_path / "a-b").iterdir())) == 1
    operator = open_window()
    operator.type(operator.window.scan.destination.specimen, "a/b")
    assert operator.window.scan.destination.folder() == tmp_path / "a-b (2)"


def test_homing_asks_first_and_frees_a_stage_that_lost_its_place(open_window):
    operator = open_window(rig="emulated-zaber")
    setup = operator.window.setup
    operator.press(setup.jog.buttons["up_um", 1])
    operator.press(setup.home_button)
    assert operator.sim.lift.position() == pytest.approx(50, abs=0.1)
    operator.answer(setup.question, "Home")
    assert operator.sim.lift.position() == 0 and not operator.message
