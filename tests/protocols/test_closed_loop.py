"""Retakes, views = "auto" and the limit on light."""

import numpy as np
import pytest

from opt_scope import ChannelPlan, FrameSaved, InputError, Protocol, Stopped, reconstruct
from opt_scope.coverage import AngularCoverage
from opt_scope.simulators import devices
from opt_scope.storage.history import read_history
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, codes, connected, frame_bytes, protocol, volume
from tests.support import assert_matches, correlation, small_bench, truth

FIRST_VIEW = 17  # the frame that it is, after the references and the pilot views


def debris(first_view, views, **keys):
    return {"debris": [{"from_frame": FIRST_VIEW + first_view, "frames": views, **keys}]}


def changed(channel, **keys):
    return ChannelPlan(**dict(channel) | keys)


def scanned(sim, plan, folder, stop_when=None):
    """With a stop and a resume, once `stop_when(event)`."""
    events = []

    def on_event(event):
        events.append(event)
        if stop_when and isinstance(event, FrameSaved) and stop_when(event):
            bench.stop()

    with connected(sim, on_event=on_event) as bench:
        if not stop_when:
            return bench.scan(plan, folder), events
        with pytest.raises(Stopped):
            bench.scan(plan, folder)
        stop_when, before = None, frame_bytes(folder)
        result = bench.resume(folder)
    assert before.items() <= frame_bytes(folder).items()
    return result, events


def retaken(result, channel=0):
    return [number for number, view in enumerate(result.report["channels"][channel]["views"]) if view["attempts"] > 1]


@pytest.fixture
def shone_s(monkeypatch):
    """How long each lamp has been on with the specimen in the bath, by the lamps themselves."""
    totals, since, switch = {}, {}, devices.SimulatedLamp.switch

    def timed(lamp, on):
        now_s, name = lamp._bench.clock.now(), lamp._light
        totals[name] = totals.get(name, 0.0) + now_s - since.pop(name, now_s)
        if on and lamp._bench.lift.position() < 1000:
            since[name] = now_s
        switch(lamp, on)

    monkeypatch.setattr(devices.SimulatedLamp, "switch", timed)
    return totals


@pytest.mark.parametrize(
    ("channel", "first", "keys"),
    [
        (GFP, 25, {}),
        pytest.param(GFP, 0, {"strength": 10}, marks=pytest.mark.slow),
        pytest.param(GFP, 55, {}, marks=pytest.mark.slow),
        # So dark and slow that it passes for a part of the specimen in shadow.
        pytest.param(WHITE, 25, {"strength": 3, "path": [(0.4, 0.4), (0.3, 0.5)]}, marks=pytest.mark.slow),
    ],
)
def test_debris_costs_its_own_views_and_not_the_verdict(channel, first, keys, tmp_path):
    sim = small_bench(faults=debris(first, 27, **keys))
    result, _ = scanned(sim, protocol(channel, views=81), tmp_path)
    views = result.report["channels"][0]["views"]
    assert (result.verdict, result.report["warnings"]) == ("good", [])
    assert (len(views), all(view["used"] for view in views)) == (81, True)
    assert retaken(result) == list(range(first, min(first + 27, 81)))
    assert (len(frame_bytes(tmp_path)), len(list(tmp_path.glob("raw/*/retakes/*.tif")))) == (81, len(retaken(result)))
    assert_matches(volume(tmp_path)[0], truth(sim, "blue" if channel is GFP else "white"))


def test_retakes_survive_a_stop_and_come_before_the_next_lamp(tmp_path):
    plan, sim = protocol(GFP, WHITE, views=61), small_bench(faults=debris(26, 12))
    result, events = scanned(sim, plan, tmp_path / "scan", lambda saved: (saved.attempt, saved.view) == (2, 24))
    channels = [event.channel for event in events if isinstance(event, FrameSaved)]
    assert channels == ["gfp"] * 73 + ["white"] * 61
    assert (result.verdict, len(retaken(result)), retaken(result, 1)) == ("good", 12, [])
    (tmp_path / "scan/journal.jsonl").unlink()
    np.testing.assert_array_equal(volume(reconstruct(result.folder, tmp_path / "again").folder), volume(result.folder))


def test_a_scan_that_was_stopped_behind_debris_resumes(tmp_path):
    sim = small_bench(faults=debris(20, 8, strength=6))
    result, _ = scanned(sim, protocol(views=61), tmp_path, lambda saved: saved.view == 27)
    assert (result.verdict, retaken(result)) == ("good", list(range(20, 28)))


def test_a_lost_retake_is_taken_again_and_not_replaced_by_its_first_attempt(tmp_path):
    scanned(small_bench(faults=debris(20, 3)), protocol(views=41), tmp_path)
    (tmp_path / "raw/gfp/retakes/000021-2.tif").unlink()
    before = frame_bytes(tmp_path)
    assert 21 not in read_history(tmp_path).views["gfp"]
    with connected() as bench:
        result = bench.resume(tmp_path)
    assert (result.report["warnings"], retaken(result), frame_bytes(tmp_path)) == ([], [20, 21, 22], before)


def test_a_view_that_stays_spoiled_is_given_up(tmp_path):
    sim, noise = small_bench(), np.random.default_rng(1)
    expose = sim.expose

    def flashing(exposure_ms):
        frame = expose(exposure_ms)
        if abs(sim.rotation.position() - 20 * 360 / 61) < 0.1:
            top = noise.integers(20, 70)
            frame[top : top + 12, 30:60] = 30_000
        return frame

    sim.expose = flashing
    result, _ = scanned(sim, protocol(views=61, retakes=3), tmp_path)
    views = result.report["channels"][0]["views"]
    assert [(n, view["attempts"]) for n, view in enumerate(views) if view["attempts"] > 1 or not view["used"]] == [
        (20, 4)
    ]


def test_a_sound_scan_takes_no_further_frame_and_retakes_can_be_switched_off(tmp_path):
    frames = []
    for number, (retakes, faults) in enumerate([(2, {}), (0, {}), (0, debris(20, 5))]):
        sim = small_bench(faults=faults, optics={"shadows": (1, 1)})
        assert retaken(scanned(sim, protocol(views=41, retakes=retakes), tmp_path / str(number))[0]) == []
        frames.append(sim.frames_taken)
    assert len(set(frames)) == 1


def test_a_check_that_fails_costs_no_view(tmp_path, monkeypatch):
    monkeypatch.setattr("opt_scope.protocols.reviewing.suspicions", lambda *_: 1 / 0)
    result, events = scanned(small_bench(), protocol(views=12), tmp_path)
    assert (len(result.report["channels"][0]["views"]), "not-reviewed" in codes(events)) == (12, True)


@pytest.mark.parametrize("range_deg", [360, 180])
def test_the_order_of_auto_is_even_whenever_it_stops(range_deg):
    angles_deg = protocol(views="auto", range_deg=range_deg).angles_deg()
    for views in range(9, len(angles_deg) + 1):
        assert AngularCoverage(angles_deg[:views]).missing_wedge[1] < 2.7 * 180 / views
        assert range_deg == 180 or AngularCoverage(angles_deg[:views]).widest_gap[1] < 3 * 360 / views
    assert (
        np.abs(np.diff(angles_deg[:400])).sum() < 28 * range_deg
    )  # from one golden angle to the next it would be 170 times


@pytest.mark.slow
def test_a_bright_specimen_gets_few_views_and_a_dim_one_many(tmp_path):
    counts = []
    for exposure_ms in (100, 0.7):
        sim, folder = small_bench(specimen={"kind": "blobs"}), tmp_path / str(exposure_ms)
        result, _ = scanned(sim, protocol(changed(GFP, exposure_ms=exposure_ms), views="auto"), folder)
        (channel,) = result.report["channels"]
        assert (result.verdict, channel["stopped_because"]) == ("good", "enough")
        assert "more would no longer improve" in (folder / "report.html").read_text()
        assert_matches(volume(folder)[0], truth(sim, "blue", exposure_ms))
        counts.append(len(channel["views"]))
    assert counts[0] < 80 < 2 * counts[0] < counts[1]


@pytest.mark.slow
def test_a_tube_on_the_axis_is_good_with_auto_views(tmp_path):
    result, _ = scanned(small_bench(specimen={"kind": "capillary"}), protocol(views="auto"), tmp_path)
    assert (result.verdict, result.report["channels"][0]["axis_px"]) == ("good", pytest.approx(50.8, abs=0.05))


def test_auto_views_resume_and_stop_where_they_would_have(tmp_path):
    plan = protocol(views="auto")
    whole, _ = scanned(small_bench(), plan, tmp_path / "whole")
    resumed, _ = scanned(small_bench(), plan, tmp_path / "resumed", lambda saved: saved.view == 37)
    assert len(resumed.report["channels"][0]["views"]) == len(whole.report["channels"][0]["views"]) < 150
    assert correlation(volume(resumed.folder), volume(whole.folder)) > 0.999
    (whole.folder / "journal.jsonl").unlink()
    assert read_history(whole.folder).is_whole()
    plain = reconstruct(whole.folder / "raw/gfp", tmp_path / "plain")  # the frames state their own angles
    assert correlation(volume(plain.folder), volume(whole.folder)) > 0.99
    last = len(whole.report["channels"][0]["views"]) - 1
    for view in (20, last):
        (whole.folder / f"raw/gfp/{view:06}.tif").unlink()
    assert read_history(whole.folder).lost_views("gfp") == [20, last]


@pytest.mark.parametrize(
    ("reason", "limits", "keys"),
    [
        ("views", {"max_views": 40}, {}),
        ("time", {"max_time_s": 25}, {}),
        ("light", {}, {"max_light_s": 0.1}),
        pytest.param("resolution", {"resolution_um": 150}, {}, marks=pytest.mark.slow),
    ],
)
def test_auto_views_keep_their_limits_and_say_why_they_stopped(reason, limits, keys, tmp_path, shone_s):
    plan = protocol(changed(GFP, exposure_ms=1.5, **keys), views="auto", auto_views=limits)
    result, events = scanned(small_bench(), plan, tmp_path)
    (channel,), times_s = (
        result.report["channels"],
        [one.time_s for one in read_history(tmp_path).views["gfp"].values()],
    )
    assert channel["stopped_because"] == reason
    assert ("enough-views" if reason == "resolution" else "views-limited") in codes(events)
    assert len(channel["views"]) <= limits.get("max_views", 200)
    assert reason != "time" or 21 < np.ptp(times_s) < 26
    assert shone_s["blue"] <= keys.get("max_light_s", np.inf)
    assert reason != "resolution" or (channel["resolution_um"] <= 150 and result.verdict == "good")


@pytest.mark.parametrize("keys", [{}, {"order": "interleaved"}, {"rotation": "continuous"}])
def test_the_report_has_the_light_that_really_shone(keys, tmp_path, shone_s):
    channels = [changed(one, exposure_ms="auto") for one in (GFP, WHITE)]
    plan = protocol(*channels, views=16, prepare={"centre": True}, **keys)
    result, _ = scanned(small_bench(specimen=OFF_CENTRE), plan, tmp_path, lambda saved: saved.view == 9)
    assert result.report["scan"]["lamp_s"] == pytest.approx(
        {"blue": shone_s["blue"], "white": shone_s["white"]}, abs=0.01
    )
    assert result.report["scan"]["light_s"]["gfp"] == result.report["scan"]["lamp_s"]["blue"] > 2


@pytest.mark.parametrize("keys", [{}, {"rotation": "continuous"}])
def test_a_limit_on_light_gives_fewer_views_that_are_still_even(keys, tmp_path, shone_s):
    result, _ = scanned(small_bench(), protocol(changed(GFP, max_light_s=8), views=200, **keys), tmp_path)
    steps_deg = np.diff([view["angle_deg"] for view in result.report["channels"][0]["views"]], append=360)
    assert 7.5 < shone_s["blue"] <= 8
    assert (result.verdict, len(steps_deg) % 2) == ("good", 1)
    assert steps_deg == pytest.approx(360 / len(steps_deg), abs=0.05)
    assert [one["code"] for one in result.report["warnings"]] == ["views-limited"]


def test_an_automatic_exposure_is_kept_within_the_limit(tmp_path, shone_s):
    dim = small_bench(specimen={"kind": "blobs"} | OFF_CENTRE)
    plan = protocol(changed(GFP, exposure_ms="auto", max_light_s=6), views=61, prepare={"centre": True})
    result, events = scanned(dim, plan, tmp_path)
    assert (result.verdict, len(result.report["channels"][0]["views"])) == ("good", 61)
    assert (shone_s["blue"] <= 6, "light-budget" in codes(events)) == (True, True)


def test_the_limit_holds_across_a_resume_and_all_time_points(tmp_path, shone_s):
    plan = protocol(changed(GFP, max_light_s=9), views=100, time_lapse={"points": 3, "interval_s": 0})
    scanned(small_bench(), plan, tmp_path, lambda saved: saved.view > 50)
    for point in sorted(tmp_path.glob("t0*")):
        angles_deg = np.array([one.read_back_deg for one in read_history(point).views["gfp"].values()])
        assert 13 <= len(angles_deg) <= 21
        assert AngularCoverage(angles_deg).widest_gap[1] < 2 * 360 / len(angles_deg)
    assert 8 < shone_s["blue"] <= 9


def test_a_limit_that_cannot_give_a_volume_is_refused_before_any_light(tmp_path, shone_s):
    with pytest.raises(InputError, match="even a few views"):
        scanned(small_bench(), protocol(changed(GFP, max_light_s=1)), tmp_path)
    assert not any(shone_s.values())


def test_the_dry_run_says_what_it_guessed(command, small_sim):
    assert "guessed here as 100 ms" in " ".join(command("scan", "fluorescence", "--dry-run")[1].split())
    with connected() as bench:
        assert bench.preflight(protocol()).guesses == ()
        assert "number of views" in bench.preflight(protocol(views="auto")).guesses[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_light_s": 9}, "belongs in the table 'channels'"),
        ({"heights": 3}, "should be true"),
        ({"views": "many"}, 'or "auto"'),
        ({"views": "auto", "rotation": "continuous"}, "needs its number of views"),
        ({"views": "auto", "angles": [0, 90]}, "chooses its own angles"),
        ({"channels": [dict(GFP) | {"exposure_ms": [5, -1]}]}, "a list of those"),
        ({"channels": [dict(GFP) | {"exposure_ms": [5, 50]}], "rotation": "continuous"}, "several exposures"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Protocol(**{"channels": [GFP]} | keys)
