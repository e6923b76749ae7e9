"""The check with beads, in the window."""

from benchmarks.qc import Beads
from opt_scope.devices.rig_file import load_rig


def opened(open_window, tmp_path):
    operator = open_window(name="Bench 2")
    operator.press(operator.window.setup.qc_button)
    dialog = operator.window.setup.dialog
    operator.type(dialog.folder.editor, tmp_path / "check")
    return operator, dialog


def test_a_stored_scan_is_measured_and_stored(open_window, tmp_path):
    Beads(views=61, wobble_deg=0, turn_deg=360).write(tmp_path / "beads")
    operator, dialog = opened(open_window, tmp_path)
    operator.type(dialog.stored.editor, tmp_path / "beads")
    operator.press(dialog.start_button)
    assert "no earlier check" in dialog.status.text() and "Wobble of the axis: 0.0" in dialog.figures.text()
    operator.press(dialog.store_button)
    assert "are now in" in dialog.status.text() and load_rig(tmp_path / "rig.toml").lens.distortion_percent is None
    operator.press(dialog.close_button)
    assert operator.window.hardware.state == "ready"


def test_closing_stops_the_scan_with_the_lamps_off(open_window, tmp_path):
    operator, dialog = opened(open_window, tmp_path)
    operator.press(dialog.start_button, wait=False)
    operator.until(lambda: any((tmp_path / "check").rglob("raw/*/*.tif")))
    operator.press(dialog.close_button)
    assert not operator.sim.lit and not (tmp_path / "check/qc.json").exists()
    assert operator.window.hardware.state == "ready"
