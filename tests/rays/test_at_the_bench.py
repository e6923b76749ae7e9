"""A lens that the rig file states: in the live volume, the scan's own volume, and a second look at a slice."""

import numpy as np
import pytest

import opt_scope
from opt_scope.api.stored.review import Changes, Trial
from opt_scope.processing.live import LiveVolume
from opt_scope.processing.settings import Settings
from opt_scope.storage.frames import SelectedFrames
from tests.protocols.benches import GFP, connected, protocol
from tests.rays.scans import BARREL, PERSPECTIVE, bench, clean, difference, scanned

LENS = PERSPECTIVE | BARREL


def live(channel):
    """The volume, and the alarms that were raised while it grew."""
    pilots = np.arange(0, 128, 16)
    few = channel.with_all(frames=SelectedFrames(channel.frames, pilots), angles_deg=channel.angles_deg[pilots])
    volume, alarms = LiveVolume(few.with_all(times_s=None), Settings(), 2**30, planned=128), []
    for batch in np.array_split(np.arange(128), 4):
        volume.add(SelectedFrames(channel.frames, batch), channel.angles_deg[batch].tolist())
        alarms += [volume.alarm] * bool(volume.alarm)
    return volume.sections()["xy"], alarms


def test_the_live_volume_takes_the_stated_lens_and_raises_no_alarm_without_it():
    (ideal, _), (stated, _), (unstated, alarms) = map(live, (scanned(), scanned(LENS, **LENS), scanned(LENS)))
    assert difference(stated, ideal) < 0.1 < 0.25 < difference(unstated, ideal)
    assert not alarms


@pytest.mark.slow
def test_a_scan_and_its_slices_use_the_rigs_lens(tmp_path):
    with connected(bench(LENS), lens=LENS) as connection:
        result = connection.scan(protocol(GFP, views=128), tmp_path / "scan")
    volume = opt_scope.open_volume(result.folder)[0]
    assert result.verdict == "good" and difference(volume, clean()) < 0.13
    assert sum("as stated" in note["message"] for note in result.report["notes"]) == 2
    trial = Trial(result)
    again = trial.slice(0, 20, Changes(trial.settings.corrections))
    np.testing.assert_allclose(again, volume[20], atol=1e-3 * volume.max())
    assert "with the true rays" in (result.folder / "report.html").read_text("utf-8")


def test_a_lens_that_cannot_be_right_is_refused_before_the_scan():
    with (
        connected(lens={"pupil_distance_mm": 0.05}) as connection,
        pytest.raises(opt_scope.InputError, match="rig file"),
    ):
        connection.preflight(protocol(GFP))
