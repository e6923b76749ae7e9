import threading

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMessageBox

from opt_scope import Bench
from tests.protocols.benches import GFP, WHITE, frame_bytes, status, true_offsets_px, volume
from tests.support import assert_matches, correlation, move, small_bench, truth


def test_from_a_mounted_specimen_to_a_volume_through_a_failure_and_a_resume(open_window, camera):
    operator = open_window()
    window, sim = operator.window, operator.sim
    setup, align, scan, review = window.setup, window.align, window.scan, window.review
    folder = operator.plan(views=61, live=True)

    window.go_to(setup)
    operator.start_live()
    assert sim.lit == {"white"}
    operator.press(window.next_button)
    assert not sim.lit

    operator.press(align.centre_button)
    assert "It is centred" in align.outcome.text()
    assert np.abs(true_offsets_px(sim)).max() < 0.7

    operator.press(window.next_button)
    operator.until(lambda: "Disk:" in scan.cost.text())
    camera.fail_at = 25
    operator.start()
    assert operator.message.startswith("Camera: no frame arrived in time.")
    assert operator.message.endswith("Press Resume to go on.")
    assert setup.states["camera"].text() == "failed"
    assert not sim.lit
    assert scan.view.bar.text() == "25 of 122 views"
    assert "View 25 failed" in scan.view.findings.item(0).text()
    rows_drawn = scan.view.sinogram.image.any(axis=1)
    assert rows_drawn.tolist() == [True] * 25 + [False] * 36
    saved = frame_bytes(folder)

    camera.fail_at = None
    operator.press(window.banner.buttons["Reconnect"])
    assert scan.resume_button.text() == "Resume scan-001"
    operator.press(scan.resume_button)
    assert status(folder) == ("complete", "")
    assert saved.items() <= frame_bytes(folder).items()
    assert camera.threads == {"hardware"}
    for made, light in zip(volume(folder), ("blue", "white"), strict=True):
        assert_matches(made, truth(sim, light), least=0.85)
    assert np.isfinite(scan.view.curves["gfp"].yData).all()  # also the views from before the failure
    assert correlation(scan.view.sections["xz"].image[..., 0], truth(sim, "white")[:, 48]) > 0.7
    assert scan.destination.goes_to.text() == "scan-001 (2)"
    assert not scan.resume_button.isEnabled()

    assert review.isVisible()
    assert not operator.message
    assert review.about.verdict.text() == "The scan is good"
    assert any("View 25 failed" in review.about.findings.item(n).text() for n in range(review.about.findings.count()))
    assert correlation(review.volume.sections["xz"].image[..., 1], volume(folder)[0, :, 48]) > 0.7


def test_pause_then_stop_then_resume(open_window, camera):
    operator = open_window()
    window, scan, folder = operator.window, operator.window.scan, operator.plan(GFP)
    camera.hold_at = 4
    operator.start(wait=False)
    operator.until(camera.held.is_set)
    assert operator.sim.lit
    disturbing = [
        *(window.setup.rig, window.setup.connect_button, window.setup.live_button, window.setup.exposure),
        *(*window.setup.jog.buttons.values(), window.align.centre_button, window.align.opposed_button),
        *(scan.panel.form, scan.start_button, scan.resume_button, scan.earlier_button, *window.review.open_buttons),
    ]
    assert not any(control.isEnabled() for control in disturbing)
    for page in (window.setup, window.align, window.review, scan):
        window.go_to(page)
        assert window.stop_button.isVisible() and window.stop_button.isEnabled()

    operator.press(scan.pause_button, wait=False)
    camera.released.set()
    operator.until(lambda: not operator.sim.lit)
    operator.qtbot.wait(100)
    assert len(frame_bytes(folder)) == 5

    operator.qtbot.keyClick(window, Qt.Key.Key_Escape)
    operator.settle()
    assert status(folder)[0] == "stopped"
    assert scan.view.step.text().startswith("Stopped")
    assert not operator.message

    operator.press(scan.resume_button)
    assert len(frame_bytes(folder)) == 12
    assert window.review.result.folder == folder


def test_a_stop_just_before_the_scan_takes_the_bench_is_not_lost(open_window, monkeypatch):
    operator = open_window()
    window, folder = operator.window, operator.plan(GFP, views=2000)
    arrived, go, scan = threading.Event(), threading.Event(), Bench.scan

    def late(*arguments, **options):
        arrived.set()
        go.wait()
        return scan(*arguments, **options)

    monkeypatch.setattr(Bench, "scan", late)
    operator.start(wait=False)
    operator.until(arrived.is_set)
    operator.press(window.stop_button, wait=False)
    go.set()
    operator.settle()
    assert status(folder)[0] == "stopped"
    assert not operator.sim.lit


@pytest.mark.parametrize("closes", [False, True])
def test_closing_mid_scan_asks_first(open_window, camera, closes):
    operator = open_window()
    window, folder = operator.window, operator.plan(GFP)
    camera.hold_at = 3
    operator.start(wait=False)
    operator.until(camera.held.is_set)
    window.close()
    role = QMessageBox.ButtonRole.DestructiveRole if closes else QMessageBox.ButtonRole.RejectRole
    operator.press(next(b for b in window.question.buttons() if window.question.buttonRole(b) == role), wait=False)
    assert window.isVisible()  # until the lamps are off
    camera.released.set()
    operator.until(lambda: not window.isVisible() if closes else window.idle)
    assert status(folder)[0] == ("stopped" if closes else "complete")
    assert not operator.sim.lit
    if closes:
        assert open_window().window.scan.resume_button.text() == "Resume scan-001"


def test_a_specimen_that_moved_is_resumed_only_on_demand(open_window, camera):
    operator = open_window()
    window, folder = operator.window, operator.plan(WHITE)
    camera.fail_at = 5
    operator.start()
    camera.fail_at = None
    specimen = operator.sim.scenario.specimen.model_copy(update={"offset_um": (-200, 200)})
    operator.sim.scenario = operator.sim.scenario.model_copy(update={"specimen": specimen})
    operator.press(window.scan.resume_button)
    assert "Put it back" in operator.message and "--force" not in operator.message
    assert len(frame_bytes(folder)) == 5
    operator.press(window.banner.buttons["Resume anyway"])
    assert status(folder) == ("complete", "")


def test_a_scan_keeps_the_point_that_was_clicked(open_window):
    operator = open_window()
    window, align, sim = operator.window, operator.window.align, operator.sim
    operator.plan(WHITE, prepare={"centre": True})
    window.go_to(align)
    operator.press(align.centre_button)
    axis_px = align.pictures[0].axis_line.value()
    operator.click_at(align.pictures[0], axis_px + 6, 50)
    assert not align.point_button.isEnabled()
    operator.click_at(align.pictures[1], axis_px - 4, 50)
    operator.press(align.point_button)
    chosen = (sim.x.position(), sim.y.position())
    window.go_to(window.scan)
    operator.start()
    assert (sim.x.position(), sim.y.position()) == chosen
    move(sim, sim.rotation, 0)
    assert true_offsets_px(sim) == pytest.approx([-6, 4], abs=1)
    assert not window.scan.keep_point.isChecked()  # the next specimen is centred again


def test_a_scan_in_the_window_chooses_its_views_and_takes_spoiled_ones_again(open_window, tmp_path):
    operator = open_window(small_bench(faults={"debris": [{"from_frame": 35, "frames": 6}]}))
    operator.plan(GFP, views="auto", live=True)
    operator.start()
    (channel,) = operator.window.review.result.report["channels"]
    assert (channel["verdict"], channel["stopped_because"]) == ("good", "enough")
    assert sum(view["attempts"] - 1 for view in channel["views"]) == 6
    assert operator.window.scan.view.bar.text() == f"{len(channel['views'])} views so far"
