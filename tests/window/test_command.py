import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_so(command, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    status, printed = command("gui")
    assert status == 1
    assert "no display" in printed and "Traceback" not in printed


def test_an_unknown_rig_is_refused_before_any_window(command):
    status, printed = command("gui", "--rig", "simm")
    assert status == 2
    assert "Did you mean 'sim'" in printed
