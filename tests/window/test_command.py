import json
import os
import subprocess
import sys
import time

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_so(command, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    status, printed = command("gui")
    assert status == 1
    assert "no display" in printed and "Traceback" not in printed


@pytest.mark.skipif(sys.platform != "linux", reason="it needs SIGTERM, and a settings folder that can be moved")
def test_the_command_opens_on_the_simulator_and_a_signal_closes_it(tmp_path):
    memory = tmp_path / "opt-scope" / "window.json"
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-m", "opt_scope", "gui"], env=environment) as window:
        try:
            for _ in range(2400):
                if window.poll() is not None or (memory.exists() and '"rig"' in memory.read_text()):
                    break
                time.sleep(0.05)
            window.terminate()
            assert window.wait(60) == 0
        finally:
            window.kill()
    assert json.loads(memory.read_bytes())["rig"] == "sim"


def test_an_unknown_rig_is_refused_before_any_window(command):
    status, printed = command("gui", "--rig", "simm")
    assert status == 2
    assert "Did you mean 'sim'" in printed
