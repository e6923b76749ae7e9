"""The verdict against the truth. `benchmarks.verdict` does the same for hundreds of scans."""

import numpy as np
import pytest

import opt_scope
from benchmarks import mishaps, verdict


def scanned(folder, seed, *names):
    case = mishaps.bench(seed)
    for name in names:
        mishaps.MISHAPS[name](case)
    mishaps.take(case, folder / "views")
    return opt_scope.reconstruct(folder / "views", folder / "result", **case.options)


def codes(result):
    """These frames show a slab of their specimen, which is rightly told as cut off."""
    return {warning["code"] for warning in result.report["warnings"]} - {"cut-off"}


@pytest.mark.parametrize(
    "seed",
    [*range(2002, 2006), *(pytest.param(seed, marks=pytest.mark.slow) for seed in [2000, 2001, *range(2006, 2020)])],
)
def test_the_verdict_suits_the_true_error(seed):
    trial = verdict.trial(seed)
    assert not trial.fault(), trial


@pytest.mark.parametrize(
    ("mishap", "code", "ruined"),
    [
        ("no specimen", "blank", True),
        ("wrong mode", "mode-contradicted", True),
        ("wrong range", "angles-contradicted", False),
        ("lamp out", "blank-views", False),
        ("frozen camera", "repeated-views", False),
        ("torn frames", "spoiled-views", False),
    ],
)
@pytest.mark.slow
def test_the_cause_is_named(tmp_path, mishap, code, ruined):
    result = scanned(tmp_path, 3, mishap)
    assert code in codes(result)
    assert not ruined or result.verdict == "rescan"
    assert not codes(result) & {"truncated"}


def test_a_full_turn_stated_as_a_half_is_not_good_although_it_predicts_its_views():
    trial = verdict.trial(8490)
    assert "wrong range" in trial.mishaps
    assert not trial.fault(), trial


def test_a_clean_scan_is_good_and_its_report_shows_the_test(tmp_path):
    result = scanned(tmp_path, 3)
    (channel,) = result.report["channels"]
    assert (result.verdict, codes(result)) == ("good", set())
    assert [(one["code"], "--stitch" in one["message"]) for one in result.report["warnings"]] == [("cut-off", True)]
    assert 2 <= channel["resolution_px"] < 4
    assert all(view["used"] and 0 < view["residual"] < 0.3 for view in channel["views"])
    page = (result.folder / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Fourier shell", "from its prediction", "which agrees least"))


@pytest.mark.slow
def test_noise_lowers_the_resolution(tmp_path):
    periods_px = []
    for exposure in (1.0, 0.002):
        case = mishaps.bench(3)
        case.exposure = exposure
        mishaps.take(case, folder := tmp_path / f"{exposure}")
        report = opt_scope.reconstruct(folder, tmp_path / f"{exposure} result", pixel_size_um=10, **case.options).report
        periods_px.append(report["channels"][0]["resolution_px"])
    assert periods_px[1] > 1.2 * periods_px[0]
    assert report["channels"][0]["resolution_um"] == pytest.approx(10 * periods_px[1])


def test_shuffled_views_are_turned_down(tmp_path):
    case = mishaps.bench(3)
    case.angles_deg = np.random.default_rng(0).permutation(case.angles_deg)
    mishaps.take(case, tmp_path / "views")
    result = opt_scope.reconstruct(tmp_path / "views", tmp_path / "result", **case.options)
    assert (result.verdict, "views-out-of-order" in codes(result)) == ("rescan", True)


def test_the_measured_fish_is_good(samples, tmp_path):
    assert opt_scope.reconstruct(samples / "fish", tmp_path).verdict == "good"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7117, 7157], ids=["thin vessels", "faint in white light"])
def test_a_scan_far_out_of_focus_is_turned_down(seed):
    trial = verdict.trial(seed)
    assert trial.verdict == "rescan" and "out-of-focus" in trial.codes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "expected", "code"),
    [
        pytest.param(9115, "good", "spoiled-views", id="flooded frames are no flats"),
        pytest.param(9054, "usable", "unseen-directions", id="one side is lost under shadows"),
        pytest.param(9058, "rescan", "out-of-focus", id="blurred vessels look like thick ones"),
        pytest.param(8350, "rescan", "truncated", id="the specimen swings out of the frame"),
    ],
)
def test_faults_that_leave_the_views_consistent(seed, expected, code):
    trial = verdict.trial(seed)
    assert (trial.verdict, code in trial.codes, trial.fault()) == (expected, True, "")
