"""A cause is named on evidence, and the advice can be followed."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import opt_scope
from tests.quality.balls import balls, codes, counted, made

BLAMES_THE_BENCH = {"uneven-turn", "views-displaced", "axis-tips", "not-turning", "noisy", "out-of-focus"}


def shaken(integrals):
    shifts = np.random.default_rng(1).normal(0, 1.5, (len(integrals), 2))
    return np.array([ndimage.shift(*pair, order=1, mode="nearest") for pair in zip(integrals, shifts, strict=True)])


@pytest.mark.parametrize(("views", "arc_deg"), [(7, 1.0), (7, 360.0), (12, 0.5)])
def test_a_few_views_or_nearly_identical_ones_are_turned_down(tmp_path, views, arc_deg):
    assert made(tmp_path, counted(balls(views, arc_deg=arc_deg))).verdict == "rescan"


@pytest.mark.parametrize(
    ("trouble", "options", "advice"),
    [(shaken, {"motion": "none"}, "--motion auto"), (lambda views: views, {"axis": 41.0}, "eave out --axis")],
)
def test_what_other_settings_would_mend_is_to_be_reconstructed_again(tmp_path, trouble, options, advice):
    frames = counted(trouble(balls()))
    result = made(tmp_path / "stated", frames, **options)
    assert (result.verdict != "good", result.report["next_step"]) == (True, "reconstruct")
    assert sum(advice in warning["message"] for warning in result.report["warnings"]) == 1
    assert made(tmp_path / "again", frames).verdict == "good"


@pytest.mark.parametrize(("seen", "given"), [("brightfield", "fluorescence"), ("fluorescence", "brightfield")])
def test_a_wrong_mode_is_the_only_cause_of_what_it_ruins(tmp_path, seen, given):
    result = made(tmp_path, counted(balls() if seen == "fluorescence" else np.exp(-balls() / 25)), mode=given)
    assert (result.verdict, result.report["next_step"]) == ("rescan", "reconstruct")
    assert codes(result) == {"mode-contradicted"}


def test_a_wrong_axis_is_one_finding_and_leaves_no_figure_of_the_resolution(tmp_path):
    result = made(tmp_path, counted(balls()), axis=41.0)
    assert (result.verdict, codes(result)) == ("rescan", {"axis-disagrees"})
    assert result.report["channels"][0]["resolution_px"] is None


def test_a_wrong_arc_that_was_mended_is_good_and_told(tmp_path):
    result = made(tmp_path, counted(balls(arc_deg=180)), range_deg=360)
    assert (result.verdict, codes(result)) == ("good", {"angles-contradicted"})


def test_a_mended_arc_begins_at_the_first_stated_angle(tmp_path):
    (channel,) = made(tmp_path, counted(balls(arc_deg=300))).report["channels"]
    angles_deg = [view["angle_deg"] for view in channel["views"]]
    assert angles_deg == pytest.approx(np.arange(160) * 300 / 160, abs=0.3)


def test_shadows_do_not_hide_an_axis_that_is_far_off(samples, tmp_path):
    result = opt_scope.reconstruct(samples / "fish-800", tmp_path, axis=140.0)
    assert (result.verdict, result.report["next_step"]) == ("rescan", "reconstruct")


def test_an_arc_that_is_a_little_short_is_told(tmp_path):
    result = made(tmp_path, counted(balls(arc_deg=340)))
    assert any("turned through 340°, not 360°" in note["message"] for note in result.report["notes"])


def test_a_specimen_that_hardly_turns_is_given_no_arc(tmp_path):
    result = made(tmp_path, counted(balls(60, arc_deg=0.6)))
    assert (result.verdict, codes(result)) == ("rescan", {"not-turning"})


def test_a_binned_volume_is_judged_by_its_own_noise(tmp_path):
    frames = counted(balls(), peak=12)
    fine, binned = (made(tmp_path / f"{factor}", frames, bin=factor).report["channels"][0] for factor in (1, 2))
    assert binned["quality"]["noise_error"] < 0.7 * fine["quality"]["noise_error"]


def test_a_camera_that_stretches_each_view_does_not_get_the_stage_blamed(tmp_path):
    light = np.exp(-balls(seed=2) / 25) * 40_000
    low, span = light.min(axis=(1, 2), keepdims=True), np.ptp(light, axis=(1, 2), keepdims=True)
    result = made(tmp_path, ((light - low) / span * 60_000).astype(np.uint16))
    assert not codes(result) & BLAMES_THE_BENCH


def test_a_dim_scan_is_noisy_and_nothing_else(tmp_path):
    result = made(tmp_path, counted(balls(), peak=12))
    assert codes(result) == {"noisy"}


@pytest.mark.parametrize("columns", [32, 48, 64, 90])
def test_a_small_sharp_scan_is_good(tmp_path, columns):
    result = made(tmp_path, counted(balls(100, 24, columns, radii_px=(1.2, 2.2))))
    assert (result.verdict, codes(result)) == ("good", set())


def test_torn_frames_neither_turn_the_scan_nor_darken_the_rest(tmp_path):
    frames = counted(balls(), peak=3000)
    frames[[12, 61, 62], 10:] = 65_000
    (channel,) = (result := made(tmp_path, frames)).report["channels"]
    assert [number for number, view in enumerate(channel["views"]) if not view["used"]] == [12, 61, 62]
    assert (channel["axis_px"], result.verdict) == (pytest.approx(47.5, abs=0.1), "good")


def test_total_variation_is_judged_by_its_own_volume(tmp_path):
    frames = counted(balls(25))
    plain, smooth = (made(tmp_path / name, frames, method=name).report["channels"][0] for name in ("fbp", "tv"))
    assert smooth["quality"]["streak_error"] < 0.8 * plain["quality"]["streak_error"]


@pytest.mark.parametrize("given", [None, 163.0])
def test_the_measured_glass(samples, tmp_path, given):
    """Its walls lean by 0.3°."""
    result = opt_scope.reconstruct(samples / "glass", tmp_path, axis=given)
    (channel,) = result.report["channels"]
    assert abs(channel["axis_px"] - 163) < 2 + channel["axis"]["uncertainty_px"] < 14
    assert abs(channel["roll_deg"]) < 0.5
    assert not codes(result) & {"noisy", "axis-disagrees", "truncated", "angles-contradicted"}


@pytest.mark.slow
def test_the_measured_toy(samples, tmp_path):
    result = opt_scope.reconstruct(samples / "toy-dog", tmp_path)
    assert result.verdict == "rescan"
    assert not codes(result) & (BLAMES_THE_BENCH | {"truncated", "unseen-directions", "angles-contradicted"})
    assert "cut-off" not in codes(result)  # only its backdrop leaves the frame


def test_a_dark_specimen_that_fills_most_of_the_frame_is_brightfield(tmp_path):
    light = np.exp(-balls(rows=16, body=3.0)[..., 16:-16] / 40)
    assert made(tmp_path, counted(light)).report["channels"][0]["mode"] == "brightfield"


def measured_fish(samples):
    return tifffile.imread(samples / "fish-800" / "views.tif")[::4]


def moved(views, shifts_px):
    return np.array([ndimage.shift(*pair, order=1, mode="nearest") for pair in zip(views, shifts_px, strict=True)])


def test_a_drift_that_shadows_hide_shows_where_the_turn_closes(samples, tmp_path):
    drifting = moved(measured_fish(samples), np.linspace((0, 0), (3, 6), 200))
    assert made(tmp_path / "still", measured_fish(samples)).verdict == "good"
    assert codes(made(tmp_path / "drifting", drifting)) == {"motion-unchecked"}


@pytest.mark.slow
def test_shadows_and_a_shake_do_not_hide_the_axis(samples, tmp_path):
    shaking = moved(measured_fish(samples), np.random.default_rng(5).normal(0, 2, (200, 2)))
    assert made(tmp_path, shaking).report["channels"][0]["axis_px"] == pytest.approx(129.4, abs=1)


@pytest.mark.slow
def test_shadows_do_not_hide_a_roll(samples, tmp_path):
    views = np.array([tifffile.imread(file) for file in sorted((samples / "fish").glob("*.tif"))[::2]])
    rolled = ndimage.rotate(views, 3, (1, 2), reshape=False, order=1, mode="nearest")
    assert made(tmp_path, rolled).report["channels"][0]["roll_deg"] == pytest.approx(3, abs=0.8)
