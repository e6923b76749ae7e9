"""Small scans of balls, to which a test gives a camera's habit."""

import functools

import numpy as np
import tifffile

import opt_scope
from benchmarks.habits import DARK, Scan
from tests.quality.balls import balls

VIEWS, ROWS, COLUMNS = 120, 48, 112


@functools.cache
def integrals(seed=3):
    """The body ends within the frame's sides, with room for a field stop."""
    return balls(VIEWS, ROWS, COLUMNS, seed=seed)


def scan(mode, seed=3):
    lines, random = integrals(seed) / integrals(seed).max(), np.random.default_rng(seed)
    dark = np.full((ROWS, COLUMNS), DARK)
    if mode == "brightfield":
        return Scan(DARK + random.poisson(40_000 * np.exp(-lines)), {"dark": dark, "flat": dark + 40_000}, True)
    return Scan(DARK + random.poisson(20_000 * lines) + random.normal(0, 2, lines.shape), {"dark": dark}, False)


def saved(folder, taken):
    folder.mkdir(parents=True)
    for name, frames in ({"views": taken.views} | taken.references).items():
        stored = frames.round().clip(0, 65535).astype(np.uint16) if frames.dtype == float else frames
        tifffile.imwrite(folder / f"{name}.tif", stored, photometric="minisblack")
    return folder / "views.tif"


def made(folder, taken, **options):
    return opt_scope.reconstruct(saved(folder, taken), folder / "result", **options)


def volume(result, channel=0):
    return np.array(opt_scope.open_volume(result.folder)[channel])


@functools.cache
def expected(seed=3):
    return opt_scope.fbp(integrals(seed), np.arange(VIEWS) * 360 / VIEWS)


def error(found, true=None):
    """Relative, after the best scale, and within the circle that every view sees."""
    true = expected() if true is None else true
    inside = np.hypot(*(np.indices(true.shape[1:]) - (true.shape[1] - 1) / 2)) < 0.47 * true.shape[1]
    found, true = found[:, inside].ravel(), true[:, inside].ravel()
    return float(np.linalg.norm(found * (found @ true) / (found @ found) - true) / np.linalg.norm(true))


def told(result):
    return {one["code"]: one["message"] for one in result.report["warnings"] + result.report["notes"]}
