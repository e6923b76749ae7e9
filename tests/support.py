"""Simulated channels and their truth, without the engine."""

import tomllib
from dataclasses import replace

import numpy as np
import tomli_w

from opt_scope.clock import VirtualClock
from opt_scope.presets import presets
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.corrections.flat_field import correct_flat_field
from opt_scope.processing.corrections.lighting import correct_lighting
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.projections import Step
from opt_scope.processing.reconstruction.projector import Projector
from opt_scope.processing.settings import Settings
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.truth import true_volume
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames

EXPOSURE_MS = {"white": 15.0, "blue": 100.0, "green": 100.0}
STAINS = {"white": "absorption", "blue": "gfp", "green": "rfp"}
SMALL_OPTICS = {"rows": 104, "columns": 96, "pixel_size_um": 36, "axis_offset_px": 3.3}


def small_scenario(**tables):
    """A scenario's tables, with a small frame and a centred specimen unless they say otherwise."""
    defaults = {"optics": SMALL_OPTICS, "specimen": {"offset_um": (0, 0)}}
    return tables | {name: table | tables.get(name, {}) for name, table in defaults.items()}


def small_rig_text():
    """The preset `sim` as a file, with a small frame and a specimen that is mounted off centre."""
    rig = tomllib.loads(presets("rig")["sim"].read_text("utf-8"))
    return tomli_w.dumps(rig | {"simulator": {"scenario": {"optics": SMALL_OPTICS}}})


def small_bench(**tables):
    return SimulatedBench(Scenario.model_validate(small_scenario(**tables)), VirtualClock())


def even_angles(views, range_deg=360.0):
    return np.arange(views) * range_deg / views


def move(bench, motor, position):
    motor.start_move(position)
    while motor.is_moving():
        bench.clock.sleep(0.01)


def record(bench, light, angles_deg, *, references=True, on_view=None):
    """One channel. `on_view(view)` is called just before each exposure, to note the truth or to disturb the bench."""
    exposure_ms = EXPOSURE_MS[light]
    known = {}
    bench.lit.clear()
    if references:
        known["dark"] = np.mean([bench.expose(exposure_ms) for _ in range(8)], axis=0, dtype=np.float32)
    bench.lit.add(light)
    if references:
        back = bench.lift.position()
        move(bench, bench.lift, 20_000)
        empty = np.mean([bench.expose(exposure_ms) for _ in range(8)], axis=0, dtype=np.float32)
        known["flat" if light == "white" else "background"] = empty
        move(bench, bench.lift, back)
    frames, times_s = [], []
    for view, angle_deg in enumerate(angles_deg):
        move(bench, bench.rotation, angle_deg)
        if on_view:
            on_view(view)
        times_s.append(bench.elapsed_s())
        frames.append(bench.expose(exposure_ms))
    bench.lit.clear()
    return Channel(
        STAINS[light],
        ArrayFrames(np.array(frames)),
        np.asarray(angles_deg, dtype=float),
        "brightfield" if light == "white" else "fluorescence",
        np.array(times_s),
        pixel_size_um=bench.scenario.optics.pixel_size_um,
        full_scale=bench.sensor.full_scale,
        **known,
    )


def first_views(channel, views):
    frames = ArrayFrames(np.array([channel.frames.read(view) for view in range(views)]))
    return replace(channel, frames=frames, angles_deg=channel.angles_deg[:views], times_s=None)


def truth(bench, light, exposure_ms=None):
    """The volume that a perfect scan of the still specimen gives, in the units of `volume.ome.tif`."""
    rows, columns = bench.shape
    voxel_um = bench.scenario.optics.pixel_size_um
    x, y = bench.scenario.specimen.offset_um
    shift_um = (x + bench.x.position(), y + bench.y.position(), -bench.lift.position())
    volume = true_volume(bench.parts, STAINS[light], (rows, columns, columns), voxel_um, shift_um)
    return volume if light == "white" else volume * (exposure_ms or EXPOSURE_MS[light]) * voxel_um / 1000


def correct(channel, corrections=None):
    """The projections before they are aligned."""
    steps = [Step(correct_flat_field), Step(correct_lighting)]
    return prepare([channel], Settings(corrections=corrections or {}), steps=steps)[0]


def posed(views, geometry, axis_given=False):
    axis = Axis(geometry.du_px[0], geometry.roll_deg[0], "given" if axis_given else "auto")
    return views.with_records(axis, geometry=geometry)


def measurements(views):
    """What the corrections put into the report."""
    return {k: v for one in views.records if one.section == "corrections" for k, v in one.measurements().items()}


def back_projected(frames, geometry, filter="ramp", start=0, stop=None, **options):
    return Projector(geometry, frames.shape[1:], **options).filtered_back(frames, start, stop, filter)


def correlation(one, other):
    return float(np.corrcoef(np.ravel(one), np.ravel(other))[0, 1])


def assert_matches(volume, expected, least=0.9):
    """Fails for a blank, rescaled, shifted or mirrored volume."""
    assert volume.shape == expected.shape
    match = correlation(volume, expected)
    assert match > least
    for axis in range(3):
        for wrong in (np.flip(expected, axis), np.roll(expected, 1, axis), np.roll(expected, -1, axis)):
            assert correlation(volume, wrong) < match
    inside = expected > 0
    assert 0.85 < volume[inside].sum() / expected[inside].sum() < 1.1
