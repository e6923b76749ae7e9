"""No command overwrites or deletes a frame, and no damage goes unnoticed."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from opt_scope import ChannelPlan, InputError, ScanError, Stopped, read_result, reconstruct, resume
from opt_scope.api.bench.scan_run import needs_the_rig
from opt_scope.storage.frame_file import read_frame_file, write_frame_file
from opt_scope.storage.history import read_history
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_layout import view_path
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, connected, frame_bytes, protocol, status, volume
from tests.protocols.test_resume import stop_at
from tests.support import correlation, small_bench

PLAN = protocol(GFP, WHITE, views=41, prepare={"centre": True})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    with connected(small_bench(specimen=OFF_CENTRE)) as bench:
        bench.scan(PLAN, folder)
    return folder


@pytest.fixture
def scan(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "scan")


def flip(file, place=-500):
    data = bytearray(file.read_bytes())
    data[place] ^= 0x40
    file.write_bytes(data)


def harm_journal(scan, how):
    journal = scan / "journal.jsonl"
    journal.unlink() if how == "lost" else journal.write_bytes(journal.read_bytes()[: {"cut": 4000, "empty": 0}[how]])


def messages(result, code):
    return " ".join(one["message"] for one in result.report["warnings"] + result.report["notes"] if one["code"] == code)


def test_a_frame_says_what_it_is(finished):
    with tifffile.TiffFile(view_path(finished, "white", 7)) as tiff:
        own = json.loads(tiff.pages[0].description)
    line = read_history(finished).views["white"][7]
    assert (own["channel"], own["exposure_ms"], own["time_s"]) == ("white", 15, line.time_s)
    assert own["read_back_deg"] == pytest.approx(7 * 360 / 41)


def test_damaged_notes_are_named_and_cost_no_volume(scan, tmp_path):
    (scan / "notes.json").write_text('{"specimen": "E10')
    result = reconstruct(scan, tmp_path / "again")
    (message,) = (one["message"] for one in result.report["notes"] if one["code"] == "files-ignored")
    assert "notes.json is damaged" in message


@pytest.mark.parametrize("how", ["lost", "cut"])
def test_the_frames_stand_in_for_the_journal(how, scan, finished, tmp_path):
    harm_journal(scan, how)
    result = reconstruct(scan, tmp_path / "again")
    np.testing.assert_array_equal(volume(result.folder), volume(finished))
    assert "journal.jsonl lacks views" in messages(result, "journal-recovered")
    assert result.report["scan"]["exposure_ms"] == {"gfp": 100, "white": 15}


@pytest.mark.parametrize("how", ["lost", "cut", "empty"])
def test_resuming_a_complete_scan_takes_nothing_whatever_is_mounted(how, scan):
    harm_journal(scan, how)
    before, other = frame_bytes(scan), small_bench(specimen={"kind": "blobs"})
    with connected(other) as bench:
        bench.resume(scan, force=True)
    assert (frame_bytes(scan), other.frames_taken) == (before, 0)
    assert read_history(scan).is_whole()


def test_a_stopped_scan_goes_on_without_its_journal(finished, tmp_path):
    stop_at(small_bench(specimen=OFF_CENTRE), tmp_path, 20, PLAN)
    harm_journal(tmp_path, "lost")
    before = frame_bytes(tmp_path)
    with connected(small_bench(specimen={"kind": "blobs"})) as bench, pytest.raises(ScanError, match="no longer looks"):
        bench.resume(tmp_path)
    assert frame_bytes(tmp_path) == before
    with connected(small_bench(specimen=OFF_CENTRE)) as bench:
        bench.resume(tmp_path)
    assert before.items() < frame_bytes(tmp_path).items()
    assert correlation(volume(tmp_path), volume(finished)) > 0.995  # their noise differs


@pytest.mark.parametrize("name", ["finished", "stopped"])
def test_frames_of_a_release_are_kept_without_their_journal(name, tmp_path):
    release = shutil.copytree(Path(__file__).parents[1] / "released/0.2.0", tmp_path / "release")
    angles_deg, before = read_scan(release / name)[0].angles_deg, frame_bytes(release / name)
    harm_journal(release / name, "lost")
    assert read_scan(release / name)[0].angles_deg == pytest.approx(angles_deg, abs=0.05)
    if name == "stopped":
        with pytest.raises(InputError, match="do not say where the stages stood"):
            resume(release / name, rig=release / "rig.toml")
    else:
        resume(release / name, rig=release / "rig.toml")
    assert frame_bytes(release / name) == before


def test_any_flipped_byte_is_noticed_or_harmless(tmp_path):
    file, pixels = tmp_path / "frame.tif", np.arange(600, dtype=np.uint16).reshape(20, 30)
    checksum = write_frame_file(file, pixels, {"angle_deg": 12.5})
    sound = file.read_bytes()
    for place in [*range(330), *random.Random(1).sample(range(len(sound)), 150)]:
        file.write_bytes(sound)
        flip(file, place)
        if (found := read_frame_file(file)) and found.checksum == checksum:
            assert found.metadata == {"angle_deg": 12.5}
            np.testing.assert_array_equal(found.pixels, pixels)


def test_damaged_and_missing_files_are_named_and_left_out(scan, finished, tmp_path):
    flip(view_path(scan, "gfp", 3))
    view_path(scan, "gfp", 9).unlink()
    shutil.copy(view_path(scan, "white", 4), view_path(scan, "white", 30))
    flip(scan / "references/white/flat.tif")
    (scan / "references/gfp/background.tif").unlink()
    result = reconstruct(scan, tmp_path / "again")
    for named in ("raw/gfp/000003.tif is damaged", "raw/gfp/000009.tif is missing", "raw/white/000030.tif is damaged"):
        assert named in messages(result, "views-lost")
    for named in ("references/white/flat.tif is damaged", "references/gfp/background.tif is missing"):
        assert named in messages(result, "references-lost")
    assert [len(channel["views"]) for channel in result.report["channels"]] == [39, 40]
    assert result.verdict != "good"
    assert correlation(volume(result.folder)[0], volume(finished)[0]) > 0.98


def test_resuming_a_finished_scan_names_a_damaged_reference(scan, command):
    flip(scan / "references/gfp/dark.tif")
    assert "references/gfp/dark.tif is damaged" in " ".join(command("resume", scan)[1].split())


@pytest.mark.parametrize("name", ["reconstruct", "export"])
def test_nothing_is_written_among_the_frames(name, scan, command):
    code, printed = command(name, scan, "-o", scan / "raw/gfp/retakes")
    assert (code, "among the frames" in " ".join(printed.split())) == (2, True)


def test_the_frame_overrules_a_damaged_line(scan):
    journal = scan / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"read_back_deg": 87.8', '"read_back_deg": 97.8'))
    assert "97.8" in journal.read_text()
    assert read_scan(scan)[0].angles_deg == pytest.approx(np.arange(41) * 360 / 41)


def test_a_damaged_frame_is_set_aside_and_taken_again(scan):
    flip(file := view_path(scan, "gfp", 3))
    damaged, report = file.read_bytes(), read_result(scan).report
    with connected(small_bench(specimen={"kind": "blobs"})) as bench, pytest.raises(ScanError):
        bench.resume(scan)
    assert (file.read_bytes(), read_result(scan).report) == (damaged, report)
    with connected(small_bench(specimen=OFF_CENTRE)) as bench:
        result = bench.resume(scan)
    assert (scan / "raw/gfp/set-aside/000003.tif").read_bytes() == damaged
    assert (messages(result, "views-lost"), len(result.report["channels"][0]["views"])) == ("", 41)


def test_a_time_lapse_that_was_killed_at_once_can_be_started_again(tmp_path, command):
    (tmp_path / "t0000").mkdir()
    for left in ("scan.lock", "t0000/scan.json.partial"):
        (tmp_path / left).touch()
    code, printed = command("resume", tmp_path)
    assert (code, "Start it again" in " ".join(printed.split())) == (2, True)
    with connected() as bench:
        bench.scan(protocol(views=4, time_lapse={"points": 2, "interval_s": 0}), tmp_path)
    assert status(tmp_path / "t0001") == ("complete", "")


def test_a_past_time_point_is_not_filled_with_later_views(tmp_path):
    sim, firsts = small_bench(), []

    def stop_in_the_second(event):
        firsts.extend([event] * (getattr(event, "view", None) == 2))
        if len(firsts) == 2:
            bench.stop()

    with connected(sim, on_event=stop_in_the_second) as bench, pytest.raises(Stopped):
        bench.scan(protocol(views=6, time_lapse={"points": 2, "interval_s": 0}), tmp_path)
    view_path(tmp_path / "t0000", "gfp", 1).unlink()
    with connected(sim) as bench:
        bench.resume(tmp_path)
    assert [len(read_scan(tmp_path / point)[0].frames) for point in ("t0000", "t0001")] == [5, 6]


@pytest.mark.parametrize("channel", [GFP, WHITE], ids=["fluorescence", "brightfield"])
@pytest.mark.parametrize("force", [False, True])
def test_resuming_with_a_dead_lamp_blames_the_lamp(channel, force, tmp_path):
    stop_at(small_bench(), tmp_path, 5, protocol(channel))
    before = frame_bytes(tmp_path)
    with connected(small_bench(faults={"lamp_dies_at_frame": 0})) as bench, pytest.raises(ScanError) as raised:
        bench.resume(tmp_path, force=force)
    assert "No light of the lamp" in str(raised.value)
    assert "Put it back" not in str(raised.value)
    assert frame_bytes(tmp_path) == before


def test_the_longest_names_get_a_folder_each(tmp_path):
    names = ["\N{MICROSCOPE}" * 63 + last for last in "\N{MOUSE}\N{FISH}"]
    channels = [ChannelPlan(name=name, mode="fluorescence", exposure_ms=50) for name in names]
    with connected() as bench:
        result = bench.scan(protocol(*channels, views=4), tmp_path)
    assert [channel["name"] for channel in result.report["channels"]] == names
    assert len(frame_bytes(tmp_path)) == 8


def test_scans_that_are_only_named_like_time_points_resume(tmp_path):
    for name in ("t0001", "t0002"):
        stop_at(small_bench(), tmp_path / name, 5, protocol())
    assert needs_the_rig(protocol(), tmp_path / "t0001")
