"""Each habit of an ordinary camera, from its files to a good volume with a note."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import opt_scope
from benchmarks import cameras, mishaps
from benchmarks.habits import DARK, HABITS, Scan
from opt_scope import InputError
from opt_scope.api.stored.job import Job
from opt_scope.camera.photon_transfer import noise_is_compressed
from opt_scope.processing.corrections.camera import CAMERA_STEPS
from opt_scope.processing.pipeline import prepare
from opt_scope.storage.frames import ArrayFrames
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.readout import Readout
from tests.camera.scans import COLUMNS, ROWS, VIEWS, error, expected, integrals, made, saved, scan, told, volume
from tests.importers.generated import load, said

CAMERA_CODES = {code for _, code in HABITS.values()} | {"gamma-uncertain", "specimen-masked"}
NOISE_ERROR = 0.08  # a clean brightfield scan has about 0.05


def with_habit(name, mode, seed=1):
    return HABITS[name][0](scan(mode), np.random.default_rng(seed))


@pytest.mark.parametrize("mode", ["fluorescence", "brightfield"])
def test_a_clean_scan_is_left_as_it_is(tmp_path, mode):
    result = made(tmp_path / "all", scan(mode))
    off = {f"corrections.{key}": False for key in ("field_stop", "zingers", "bands", "stretch", "gamma")}
    plain = made(tmp_path / "none", scan(mode), overrides=off, mask="none", mosaic="none")
    assert not CAMERA_CODES & told(result).keys()
    assert error(volume(result)) < NOISE_ERROR
    np.testing.assert_array_equal(volume(result), volume(plain))


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *[(name, "fluorescence") for name in ("gamma", "text", "bands", "zingers", "signed", "stretched")],
        *[(name, "brightfield") for name in ("counter", "round field", "bands", "zingers", "signed", "stretched")],
    ],
)
def test_it_is_undone_and_told(tmp_path, name, mode):
    result = made(tmp_path / "scan", with_habit(name, mode))
    assert (result.verdict, result.report["channels"][0]["mode"]) == ("good", mode)
    assert CAMERA_CODES & told(result).keys() == {HABITS[name][1]}
    assert error(volume(result)) < 1.5 * NOISE_ERROR


@pytest.mark.parametrize(("name", "mode"), [("text", None), ("bands", None), ("bands", "brightfield")])
def test_a_camera_on_its_side(tmp_path, name, mode):
    """Its rows then run along the axis."""
    upright = scan("brightfield").changed(lambda one: np.rot90(one, 1, (-2, -1)))
    result = made(tmp_path / "scan", HABITS[name][0](upright, np.random.default_rng(2)), mode=mode)
    assert {"horizontal-axis", HABITS[name][1]} <= told(result).keys()
    assert error(volume(result)) < 2 * NOISE_ERROR


@pytest.mark.parametrize("seed", [1002, 1026])
def test_bands_along_the_axis_are_told_from_the_specimens_own_waves(tmp_path, seed):
    upright = cameras.taken(cameras.bench(seed), tmp_path / "views").changed(lambda one: np.rot90(one, 1, (-2, -1)))
    result = made(tmp_path / "banded", HABITS["bands"][0](upright, np.random.default_rng(seed)))
    assert result.verdict == "good"
    assert error(volume(result), volume(made(tmp_path / "clean", upright))) < NOISE_ERROR


def test_a_stamps_place_is_told_in_the_upright_frame(tmp_path):
    taken = scan("fluorescence")
    taken.views[:, 0, 90:104] = np.random.default_rng(0).integers(0, 65536, (VIEWS, 14))
    for name, turns in (("upright", 0), ("on its side", 1)):
        stored = np.rot90(taken.views, turns, (1, 2))
        assert "columns 0:1,90:104." in said(load(saved(tmp_path / name, Scan(stored, {}, False))))


def test_stretched_fluorescence_keeps_the_dimming_that_shadows_cause(tmp_path):
    dimming = 1 - 0.7 * np.exp(-(((np.arange(VIEWS) - 80) / 15) ** 2))
    light = 5000 * integrals() / integrals().max() * dimming[:, None, None] + 30
    taken = Scan(DARK + np.random.default_rng(0).poisson(light).astype(float), {}, False)
    stretched = HABITS["stretched"][0](taken, np.random.default_rng(0))
    assert error(volume(made(tmp_path / "stretched", stretched)), volume(made(tmp_path / "plain", taken))) < 0.04


def test_stretched_brightfield_gets_its_true_attenuation_back(tmp_path):
    found = volume(made(tmp_path / "scan", with_habit("stretched", "brightfield")))
    assert found.sum() == pytest.approx(expected().sum() / integrals().max(), rel=0.05)


@pytest.mark.parametrize(("shift", "depth"), [(32768, 0.25), (0, 0.25), (32768, 1.5), (0, 1.5)])
def test_signed_counts_give_the_attenuation_of_unsigned_ones(tmp_path, shift, depth):
    """A thin specimen's readings all have one sign, so only the views' consistency shows where darkness lies."""
    counts = np.rint(50_000 * np.exp(-depth * integrals() / integrals().max())).astype(int)
    result = made(tmp_path / "scan", Scan((counts - shift).astype(np.int16), {}, True))
    assert "signed" in told(result)
    assert volume(result).sum() == pytest.approx(depth * expected().sum() / integrals().max(), rel=0.02)


@pytest.mark.parametrize("mode", ["fluorescence", "brightfield"])
def test_signed_numbers_that_mean_what_they_say_are_kept(tmp_path, mode):
    """As after a dark was subtracted."""
    taken = scan(mode)
    result = made(tmp_path / "scan", Scan(((taken.views - DARK) / 2).round().astype(np.int16), {}, False))
    assert "signed" not in told(result)
    assert error(volume(result)) < NOISE_ERROR


def eight_bits(taken, power):
    return Scan((255 * ((taken.views - DARK) / 42_000).clip(0, 1) ** (1 / power)).round().astype(np.uint8), {}, False)


@pytest.mark.parametrize("power", [1, 1.6, 2.4])
def test_a_gamma_is_measured(tmp_path, power):
    result = made(tmp_path / "scan", eight_bits(scan("fluorescence"), power))
    assert result.report["channels"][0]["corrections"].get("gamma", 1) == pytest.approx(power, abs=0.05)
    assert result.verdict == "good"


def test_a_leaning_axis_does_not_pass_for_shadows_that_would_hide_a_gamma(tmp_path):
    clean = cameras.taken(cameras.bench(4010), tmp_path / "clean")
    result = made(tmp_path / "scan", clean.changed(lambda one: 65535 * (one / 65535) ** (1 / 2.2)))
    assert result.report["channels"][0]["corrections"]["gamma"] == pytest.approx(2.2, rel=0.1)


def test_a_stated_gamma_gives_true_attenuations(tmp_path):
    result = made(tmp_path / "scan", eight_bits(scan("brightfield"), 2.2), gamma=2.2)
    assert volume(result).sum() == pytest.approx(expected().sum() / integrals().max(), rel=0.03)


@pytest.mark.parametrize("options", [{"gamma": 1}, {"gamma": 3.2}])
def test_a_stated_gamma_that_the_views_contradict_is_not_good(tmp_path, options):
    result = made(tmp_path / "scan", eight_bits(scan("fluorescence"), 2.2), **options)
    assert (result.verdict, "gamma of 2.2" in told(result)["gamma-uncertain"]) == ("usable", True)


@pytest.mark.parametrize(("power", "black", "verdict"), [(1, 0, "good"), (2.2, 0, "usable"), (2.2, DARK, "usable")])
def test_under_shadows_the_noise_shows_a_gamma_in_sixteen_bits(tmp_path, power, black, verdict):
    clean = cameras.taken(mishaps.bench(3015), tmp_path / "clean")
    result = made(tmp_path / "scan", clean.changed(lambda one: 65535 * ((one - black).clip(0) / 65535) ** (1 / power)))
    assert (result.verdict, "gamma-uncertain" in told(result)) == (verdict, power != 1)


@pytest.mark.parametrize(
    "camera",
    [
        lambda light, random: DARK + random.poisson(light + 5000),
        lambda light, random: random.poisson(light + 40_000) - 40_000,
        lambda light, random: DARK + 4 * random.poisson(light / 300) + random.normal(0, 40, light.shape),
        lambda light, random: 256 * np.round(random.poisson(light + 500) / 100),
        lambda light, random: np.minimum(DARK + random.poisson(light), 4095),
        lambda light, random: random.poisson(light + 300) + 2500 * (np.arange(VIEWS) > 70)[:, None, None],
        lambda light, random: 0 * light,
    ],
    ids=["glow", "glow subtracted", "read noise", "coarse steps", "saturated", "offset jumps", "blank"],
)
def test_a_linear_cameras_noise_is_not_compressed(camera):
    frames = camera(20_000 * integrals() / integrals().max(), np.random.default_rng(0))
    assert not noise_is_compressed(zip(frames[::2], frames[1::2], strict=True), np.zeros((ROWS, COLUMNS), bool))


def absorbing():
    """A long body that absorbs its own light, and so is dimmest when it is seen end on."""
    down, deep, across = np.ogrid[-23.5:24, -55.5:56, -55.5:56]
    body = (down / 20) ** 2 + ((deep - 4) / 20) ** 2 + (across / 34) ** 2 < 1
    organs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=body.shape), 3) > 0.04
    parts = ndimage.gaussian_filter(np.array([body * (0.25 + organs), body], np.float32), (0, 0.8, 0.8, 0.8))
    turned = (ndimage.rotate(parts, 6.0 * view, (2, 3), reshape=False, order=1) for view in range(60))
    return np.array([np.sum(label * np.exp(-0.015 * tissue.cumsum(axis=1)), axis=1) for label, tissue in turned])


def test_a_body_that_absorbs_its_own_light_neither_gets_a_gamma_nor_inflates_one(tmp_path):
    light = absorbing()
    taken = Scan(DARK + np.random.default_rng(0).poisson(30_000 * light / light.max() + 200.0), {}, False)
    linear, compressed = (made(tmp_path / str(power), eight_bits(taken, power)) for power in (1, 2.2))
    assert not any(one.report["channels"][0]["corrections"].get("gamma") for one in (linear, compressed))
    assert "gamma-uncertain" in told(compressed)
    assert "gamma-uncertain" not in told(made(tmp_path / "stated", eight_bits(taken, 2.2), gamma=2.2))


def test_stretched_views_with_a_gamma_are_not_good(tmp_path):
    compressed = eight_bits(scan("fluorescence"), 2.2).changed(lambda one: one.astype(float))
    result = made(tmp_path / "scan", HABITS["stretched"][0](compressed, np.random.default_rng(0)))
    assert {"stretched", "gamma-uncertain"} <= told(result).keys()


def test_a_field_stop_in_a_glowing_bath_is_found_once_the_gamma_is_undone(tmp_path):
    glowing = Scan(scan("fluorescence").views + 4000, {}, False)
    stopped = HABITS["round field"][0](glowing, np.random.default_rng(0))
    result = made(tmp_path / "scan", eight_bits(stopped, 2.2), gamma=2.2)
    assert (result.verdict, "field-stop" in told(result)) == ("good", True)


def test_eight_bits_whose_gamma_cannot_be_measured_are_not_good_until_it_is_stated(tmp_path):
    """A ball on the axis looks the same from all sides, whatever the gamma. One bead shows that it turns."""
    down, across = np.ogrid[-23.5:24, -55.5:56]
    turns = np.radians(np.arange(VIEWS) * 3.0)[:, None, None]
    lines = np.sqrt(np.maximum(400 - down**2 - across**2, 0))
    lines = lines + 5 * np.sqrt(np.maximum(6 - (down - 22) ** 2 - (across - 30 * np.cos(turns)) ** 2, 0))
    shadows = 1 + 0.3 * np.cos(turns + down / 9)
    taken = eight_bits(Scan(DARK + np.random.default_rng(0).poisson(1500 * lines * shadows), {}, False), 2.2)
    unstated = made(tmp_path / "unstated", taken)
    assert unstated.verdict != "good"
    assert "--gamma" in told(unstated)["gamma-uncertain"]
    assert "gamma-uncertain" not in told(made(tmp_path / "stated", taken, gamma=2.2))


@pytest.mark.parametrize(("cell", "order"), [([[0, 1], [1, 2]], "RGGB"), ([[1, 0], [2, 1]], "GRBG")])
def test_a_mosaic_splits_into_its_colours(tmp_path, cell, order):
    red, green = integrals(5), integrals()
    rows, columns = np.indices((ROWS, COLUMNS))
    counts = np.choose(np.array(cell)[rows % 2, columns % 2], [300 * red, 900 * green, 0 * red])
    result = made(tmp_path / "scan", Scan(DARK + counts, {}, False), colour="split", overrides={"fusion": False})
    assert [one["name"] for one in result.report["channels"]] == ["red", "green", "blue"]
    assert order in told(result)["mosaic"]
    assert error(volume(result, 0), expected(5)) < 0.3
    assert error(volume(result, 1)) < 0.2
    assert error(volume(result, 0)) > 0.6


@pytest.mark.parametrize(("highest", "is_clipped"), [(4095, True), (4000, False)])
def test_a_mosaic_saturates_where_one_colour_reaches_the_end_of_the_counts(tmp_path, highest, is_clipped):
    """A computed bath is as even as a clipped one."""
    rows, columns = np.indices((ROWS, COLUMNS))
    light = highest * np.exp(-integrals() / integrals().max()) * np.array([[0.5, 1], [1, 0.7]])[rows % 2, columns % 2]
    assert ("saturated" in told(made(tmp_path / "scan", Scan(light, {}, True)))) == is_clipped


def test_a_mosaic_saturates_beyond_a_stated_full_scale():
    rows, columns = np.indices((ROWS, COLUMNS))
    light = 4000 * np.exp(-integrals() / integrals().max()) * np.array([[0.5, 1], [1, 0.7]])[rows % 2, columns % 2]
    readout = Readout.of(ArrayFrames(light), InputOptions(), full_scale=3900)
    assert "saturated" in {one.code for one in readout.findings}


@pytest.mark.parametrize(("seed", "name"), [(2014, "round field"), (2015, "mosaic")])
def test_a_round_specimen_is_no_sinogram_and_a_tubes_wall_no_stamp(tmp_path, seed, name):
    clean = cameras.taken(cameras.bench(seed), tmp_path / "clean")
    taken = HABITS[name][0](clean, np.random.default_rng([seed, *name.encode()]))
    channel = load(saved(tmp_path / "scan", taken))
    assert channel.frames.shape == clean.views.shape
    assert not channel.masks


def test_odd_and_even_columns_with_gains_of_their_own_are_no_mosaic(tmp_path):
    taken = scan("brightfield")
    result = made(tmp_path / "scan", taken.changed(lambda one: one * (1 + 0.06 * (np.arange(COLUMNS) % 2))))
    assert "mosaic" not in told(result)


def test_beads_that_shake_are_no_zingers(tmp_path):
    random = np.random.default_rng(0)
    turns = np.radians(np.arange(VIEWS) * 3.0)[:, None, None]
    down, across = (np.arange(size) - size / 2 for size in (ROWS, COLUMNS))
    shake = random.uniform(-4, 4, (2, VIEWS, 1, 1))
    light = 0
    for away, at, height in zip(*random.uniform((5, 0, -16), (45, 7, 16), (6, 3)).T, strict=True):
        squares = (down[:, None] - height - shake[0]) ** 2 + (across - away * np.cos(turns + at) - shake[1]) ** 2
        light = light + 20_000 * np.exp(-squares / 1.5)
    result = made(tmp_path / "scan", Scan(DARK + random.poisson(light + 20), {}, False))
    assert not CAMERA_CODES & told(result).keys()


def test_vessels_on_an_axis_that_wobbles_are_no_zingers(tmp_path):
    case, _ = mishaps.draw(13052)
    mishaps.take(case, tmp_path / "views")
    job = Job.of(tmp_path / "views")
    (views,) = prepare(job.channels, job.settings, steps=CAMERA_STEPS)
    assert "zingers" not in {one.code for one in views.findings}


def test_last_views_that_were_never_written_are_not_blamed_on_the_lamp_alone(tmp_path):
    taken = scan("fluorescence")
    taken.views[-5:] = 0
    assert "written to their end" in told(made(tmp_path / "scan", taken))["blank-views"]


def hidden(rows, columns):
    """Something drifts about in that part of each frame."""
    taken = scan("fluorescence")
    views = taken.views.copy()
    views[:, rows, columns] += np.random.default_rng(0).uniform(0, 9000, (VIEWS, 1, 1)) * np.hanning(30)
    return replace(taken, views=views)


def test_a_mask_over_one_side_of_the_specimen_is_filled_from_the_opposed_view(tmp_path):
    taken = hidden(slice(14, 30), slice(22, 52))
    result = made(tmp_path / "boxes", taken, mask="14:22,22:52; 22:30, 22:52")
    assert (result.verdict, "masked" in told(result)) == ("good", True)
    assert error(volume(result)) < NOISE_ERROR
    drawn = np.zeros((ROWS, COLUMNS), np.uint8)
    drawn[14:30, 22:52] = 255
    tifffile.imwrite(tmp_path / "drawn.tif", drawn)
    np.testing.assert_array_equal(
        volume(made(tmp_path / "drawn", taken, mask_file=tmp_path / "drawn.tif")), volume(result)
    )


def test_a_mask_over_the_axis_is_not_called_good(tmp_path):
    result = made(tmp_path / "scan", hidden(slice(14, 30), slice(41, 71)), mask="14:30,41:71")
    assert (result.verdict != "good", "specimen-masked" in told(result)) == (True, True)


def test_a_crop_equals_frames_that_were_cropped_before(tmp_path):
    taken = scan("brightfield")
    result = made(tmp_path / "by hand", taken, frame_crop="4:40,6:106")
    before = made(tmp_path / "before", taken.changed(lambda one: one[..., 4:40, 6:106]))
    np.testing.assert_array_equal(volume(result), volume(before))
    again = opt_scope.reconstruct(
        tmp_path / "by hand/views.tif", tmp_path / "again", settings=result.folder / "settings.toml"
    )
    np.testing.assert_array_equal(volume(again), volume(result))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame_crop": "0:49,:"}, "rows 0:48"),
        ({"frame_crop": "48:"}, "not in the frames"),
        ({"frame_crop": "5:5"}, "holds nothing"),
        ({"mask": ":,40:10"}, "smaller row and column first"),
        ({"frame_crop": ":,3:4"}, "single column"),
        ({"frame_crop": "0:5;6:9"}, "one box"),
        ({"mask": "top left"}, "no part of a frame"),
        ({"mask": ":,:"}, "covers all"),
        ({"mask_file": "absent.png"}, "not a file"),
        ({"gamma": 0}, "--gamma"),
        ({"colour": "green"}, "is grey"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        made(tmp_path / "scan", scan("fluorescence"), **options)
    assert not (tmp_path / "scan/result/report.json").exists()


@pytest.mark.parametrize(
    ("names", "mode"),
    [
        (("round field", "bands"), "brightfield"),
        (("bands", "zingers"), "fluorescence"),
        (("mosaic", "text"), "fluorescence"),
    ],
)
def test_two_habits_at_once(tmp_path, names, mode):
    taken = scan(mode)
    for name in names:
        taken = HABITS[name][0](taken, np.random.default_rng(4))
    result = made(tmp_path / "scan", taken)
    assert (result.verdict, CAMERA_CODES & told(result).keys()) == ("good", {HABITS[name][1] for name in names})
    assert error(volume(result)) < (0.25 if "mosaic" in names else 1.5 * NOISE_ERROR)
