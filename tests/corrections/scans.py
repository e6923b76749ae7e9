"""Small simulated scans, and their slices."""

import functools
import json
from dataclasses import replace

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.settings import Settings
from opt_scope.storage.frames import ArrayFrames
from tests.support import back_projected, even_angles, measurements, record, small_bench

OPTICS = {"rows": 24, "columns": 128, "pixel_size_um": 24, "axis_offset_px": 3.3, "defocus": 0.0}
NOISELESS = {"counts_per_photon": 0, "read_noise_counts": 0}


def scan(light="blue", views=120, kind="blobs", range_deg=360.0, **tables):
    """A channel, and each view's true gain. Its references come from the same bench without a specimen."""
    return _scan(light, views, kind, range_deg, json.dumps(tables, sort_keys=True))


@functools.lru_cache(16)
def _scan(light, views, kind, range_deg, scenario):
    tables = json.loads(scenario)
    tables["optics"] = OPTICS | tables.get("optics", {})
    specimen = {"kind": kind, "size_um": 2000 if kind == "walls" else 3400} | tables.pop("specimen", {})
    bench, gains = small_bench(specimen=specimen, **tables), []
    note = lambda view: gains.append(bench.illumination.last_gain)  # noqa: E731
    channel = record(bench, light, even_angles(views, range_deg), references=False, on_view=note)
    lamp = {key: value for key, value in tables.pop("illumination", {}).items() if key.startswith(("glow", "vig"))}
    empty = record(small_bench(specimen={"kind": "none"}, illumination=lamp, **tables), light, [0.0])
    channel = replace(channel, dark=empty.dark, flat=empty.flat, background=empty.background)
    return channel, np.array([*gains[1:], bench.illumination.last_gain])


def stack(frames):
    return np.array([frames.read(view) for view in range(len(frames))])


def with_views(channel, views):
    return replace(channel, frames=ArrayFrames(views))


def bare(channel):
    return replace(channel, mode=None, dark=None, flat=None, background=None)


def process(channel, offset_px=OPTICS["axis_offset_px"], roll_deg=0.0, **switches):
    """The volume, the details and the findings' severities by code."""
    geometry = Geometry.about_axis(channel.angles_deg, offset_px, roll_deg)
    (views,) = prepare([replace(channel, geometry=geometry)], Settings(corrections=switches))
    volume = back_projected(
        views.frames, views.geometry, width=views.measured_width, measured_width=views.measured_width
    )
    return volume, measurements(views), {one.code: one.severity for one in views.findings}


def error(volume, expected):
    """The RMS difference within the circle, over the RMS of what should be there."""
    return float(np.linalg.norm(volume - expected) / np.linalg.norm(expected))
