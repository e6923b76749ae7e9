import json

import pytest


@pytest.mark.parametrize(
    ("name", "mode", "axis_px"), [("fish", "fluorescence", 342.5), ("tooth", "brightfield", 295.8)]
)
def test_measured_data_needs_no_option(samples, command, tmp_path, name, mode, axis_px):
    status, printed = command("reconstruct", samples / name, "-o", tmp_path)
    assert status == 0, printed
    (channel,) = json.loads((tmp_path / "report.json").read_bytes())["channels"]
    assert (channel["mode"], channel["motion"]) == (mode, "none")
    assert channel["axis_px"] == pytest.approx(axis_px, abs=0.5)
