"""Small scans of beads about an organ, on simulated benches whose rays are traced."""

import functools
import json
from dataclasses import replace

import numpy as np

from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import reconstructed
from opt_scope.verdict import verdict
from tests.support import even_angles, record, small_bench

ROWS, COLUMNS, PIXEL_UM = 40, 96, 36.0
FIELD_MM = COLUMNS * PIXEL_UM / 1000
PERSPECTIVE = {"pupil_distance_mm": 3.5 * FIELD_MM}
BARREL = {"distortion_percent": -7.0}
GEL = {"gel": {"index": 1.56 * 1.04, "diameter_um": 920 * FIELD_MM}}
BEADS = {"count": 30, "diameter_um": 130, "gel_radius": 0.72, "gel_length": 0.55, "absorption": 2.0, "gfp": 600.0}


def bench(optics=None, movement=None, seed=3, beads=BEADS):
    frame = {"rows": ROWS, "columns": COLUMNS, "axis_offset_px": 1.7, "roll_deg": 0.4}
    specimen = {"kind": "blobs", "size_um": 1800}
    return small_bench(
        seed=seed, specimen=specimen, beads=beads, optics=frame | (optics or {}), movement=movement or {}
    )


def scanned(optics=None, movement=None, light="blue", views=128, range_deg=360, **stated):
    """Time runs from -0.5 to 0.5 minutes, so a specimen has its own shape halfway through."""
    channel = _scanned(json.dumps([optics, movement]), light, views, range_deg)
    return replace(channel, optics=replace(channel.optics, **stated))


@functools.cache
def _scanned(tables, light, views, range_deg):
    sim = bench(*json.loads(tables))

    def set_time(view):
        sim.elapsed_s = lambda: 60 * (view / (views - 1) - 0.5)

    return record(sim, light, even_angles(views, range_deg), on_view=set_time)


def made(*channels, **settings):
    """The last channel, and its volume."""
    settings = Settings(**settings)
    views = analyse(channels, settings)[-1]
    grid = VolumeGrid.for_frames((ROWS, views.volume_width), None, settings)
    volume = np.empty(grid.shape, np.float32)
    reconstructed(views, grid, settings).fill(0, volume)
    return views, volume


@functools.cache
def clean(light="blue", views=128, range_deg=360, **settings):
    return made(scanned(light=light, views=views, range_deg=range_deg), **settings)[1]


def difference(volume, other):
    """Of two volumes as they lie, so that a shift or a wrong scale counts."""
    return float(np.linalg.norm((volume - other)[3:-3]) / np.linalg.norm(other[3:-3]))


def codes(views):
    return {finding.code for finding in views.findings}


def verdict_of(views):
    return verdict(views.findings)
