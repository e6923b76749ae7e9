"""What must not matter: the verdict, the causes and the views in use stay the same when the question is the same."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

import opt_scope
from tests.support import even_angles, record, small_bench

OPTICS = {"rows": 24, "columns": 96, "na": 0.08, "wavelength_nm": 2000, "focus_offset_um": 400, "shadows": (0.9, 0.9)}


@functools.cache
def simulated(views, spoiled=()):
    """Counts of a shadowed, blurred specimen, with no references. A speck lies in the views that are `spoiled`."""
    bench = small_bench(optics=OPTICS, specimen={"kind": "embryo", "offset_um": (60, -40)}, seed=11)
    counts = record(bench, "blue", even_angles(views), references=False).frames.stack.copy()
    counts[list(spoiled), 8:16, 30:40] += counts.max() // 2
    return counts


def outcome(counts, angles_deg, mode="fluorescence"):
    with tempfile.TemporaryDirectory() as name:
        tifffile.imwrite(Path(name, "views.tif"), counts, photometric="minisblack")
        np.savetxt(Path(name, "degrees.txt"), angles_deg)
        options = {"angles": Path(name, "degrees.txt"), "mode": mode, "orientation": "vertical", "crop": "0:1"}
        report = opt_scope.reconstruct(Path(name, "views.tif"), Path(name, "result"), **options).report
    (channel,) = report["channels"]
    left_out = [number for number, view in enumerate(channel["views"]) if not view["used"]]
    codes = {one["code"] for one in report["warnings"]}
    codes.discard("cut-off")  # most of these frames show a slab of the specimen
    return report["verdict"], codes, left_out, channel["motion"]


def with_margins(counts):
    """Empty bath on both sides, with the noise of the frame's own edge."""
    edge = counts[..., :2].astype(float)
    margins = np.random.default_rng(0).normal(np.median(edge), edge.std(), (2, *counts.shape[:2], 20))
    return np.concatenate([margins[0], counts, margins[1, ..., :12]], axis=2).round().astype(counts.dtype)


def binned(counts):
    views, rows, columns = counts.shape
    return counts.reshape(views, rows // 2, 2, columns // 2, 2).mean(axis=(2, 4)).round().astype(counts.dtype)


CHANGES = {
    "first angle": lambda counts, angles_deg: (counts, angles_deg + 137.3),
    "direction and mirror": lambda counts, angles_deg: (counts[..., ::-1], -angles_deg),
    "scale and offset": lambda counts, angles_deg: (counts * np.float32(0.37) + np.float32(900), angles_deg),
    "32-bit integers": lambda counts, angles_deg: (counts.astype(np.int32), angles_deg),
    "64-bit floats": lambda counts, angles_deg: (counts.astype(float), angles_deg),
    "empty margins": lambda counts, angles_deg: (with_margins(counts), angles_deg),
    "binning": lambda counts, angles_deg: (binned(counts), angles_deg),
}
SOUND = ("good", set(), [], "none")


@pytest.mark.parametrize(
    "views", [121, 402, 800, *(pytest.param(views, marks=pytest.mark.slow) for views in (401, 500, 512, 600, 720))]
)
def test_the_number_of_views(views):
    assert outcome(simulated(views), even_angles(views)) == SOUND


@pytest.mark.parametrize("change", CHANGES)
def test_a_sound_scan_stays_sound(change):
    assert outcome(*CHANGES[change](simulated(120), even_angles(120))) == SOUND


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_views_are_found_spoiled(change):
    changed = CHANGES[change](simulated(120, (17, 50, 51, 52, 53)), even_angles(120))
    assert outcome(*changed) == ("good", {"spoiled-views"}, [17, 50, 51, 52, 53], "none")


@pytest.fixture(scope="module")
def fish(samples):
    return tifffile.imread(samples / "fish-800" / "views.tif")


def test_every_view_of_the_measured_fish_is_used(fish):
    assert outcome(fish, even_angles(800)) == SOUND


@pytest.mark.slow
@pytest.mark.parametrize("views", [200, 402, 500, 512, 720])
def test_the_number_of_the_fish_s_views(fish, views):
    kept = np.arange(views) * 800 // views
    assert outcome(fish[kept], even_angles(800)[kept]) == SOUND


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_the_fish_stays_sound(fish, change):
    assert outcome(*CHANGES[change](fish[::2], even_angles(400))) == SOUND


@pytest.mark.slow
@pytest.mark.parametrize("change", ["first angle", "direction and mirror", "64-bit floats"])
def test_the_cell_keeps_its_verdict(samples, change):
    phase = tifffile.imread(samples / "cell" / "phase.tif")
    angles_deg = np.degrees(np.loadtxt(samples / "cell" / "angles.txt"))
    assert outcome(*CHANGES[change](phase, angles_deg), "linear") == outcome(phase, angles_deg, "linear")
