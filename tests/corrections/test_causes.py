"""A cause is named on evidence, and with the weight that it has."""

from dataclasses import replace

import numpy as np
import pytest

from opt_scope.api.stored.job import Job
from opt_scope.codes import Code
from opt_scope.processing.corrections.dust import Dust, remove_dust
from opt_scope.processing.corrections.flat_field import correct_flat_field
from opt_scope.processing.corrections.lighting import correct_lighting
from opt_scope.processing.corrections.rings import remove_rings
from opt_scope.processing.corrections.truncation import complete_truncated
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.projections import Context, Step
from opt_scope.processing.record import AxisDoubt
from opt_scope.processing.settings import Settings
from tests.corrections.scans import scan, stack, with_views
from tests.support import correct, even_angles, record, small_bench

CONTEXT = Context(Settings())


def severities(channel):
    return {one.code: one.severity for one in complete_truncated(correct(channel), CONTEXT).findings}


def small_scan(kind, light="blue", columns=64, field_um=3456, **specimen):
    optics = {"rows": columns, "columns": columns, "pixel_size_um": field_um / columns, "axis_offset_px": 0.7}
    return record(small_bench(specimen={"kind": kind} | specimen, optics=optics), light, even_angles(36))


def overexposed(channel, times):
    """So many times the exposure that fills 80 % of the camera's range."""
    views = stack(channel.frames) - channel.dark
    gain = times * 0.8 * channel.full_scale / views.max()
    counts = np.clip(gain * views + channel.dark, 0, channel.full_scale).astype(np.uint16)
    return replace(with_views(channel, counts), background=gain * (channel.background - channel.dark) + channel.dark)


@pytest.mark.parametrize("kind", ["embryo", "blobs", "vessels"])
@pytest.mark.parametrize("field_um", [3456, 9000])
def test_saturation_is_judged_by_the_specimen_and_not_by_the_frame(kind, field_um):
    channel = small_scan(kind, columns=96, field_um=field_um)
    assert Code.SATURATED not in severities(overexposed(channel, 1))
    assert severities(overexposed(channel, 2)).get(Code.SATURATED) != "rescan"
    assert severities(overexposed(channel, 10))[Code.SATURATED] == "rescan"


def test_a_backdrop_is_neither_an_overhang_nor_bleaching(samples):
    steps = [Step(one) for one in (correct_flat_field, correct_lighting, remove_rings, remove_dust, complete_truncated)]
    (views,) = prepare(Job.of(samples / "toy-dog").channels, Settings(), steps=steps)
    found = {one.code for one in views.findings}
    assert Code.FIXED_BACKDROP in found
    assert not {Code.TRUNCATED, Code.BLEACHING, Code.FLICKER} & found


@pytest.mark.parametrize("light", ["blue", "white"])
@pytest.mark.parametrize("columns", [32, 50, 100])
def test_a_small_clean_scan_has_nothing_to_tell(light, columns):
    assert not severities(small_scan("embryo", light, columns))


@pytest.mark.parametrize(("kind", "light"), [("blobs", "blue"), ("walls", "white")])
def test_an_overhang_is_no_stray_light(kind, light):
    assert Code.STRAY_LIGHT not in severities(small_scan(kind, light, field_um=576))


def test_the_room_s_light_is():
    channel = small_scan("embryo")
    views = stack(channel.frames).astype(np.float32)
    views[10:20] += 0.3 * views.max() * np.linspace(0.2, 1, 64, dtype=np.float32)
    assert Code.STRAY_LIGHT in severities(with_views(channel, views))


def test_dust_is_left_while_the_axis_is_in_doubt():
    channel, _ = scan("white", 60, optics={"axis_offset_px": 0})
    views = stack(channel.frames).astype(np.float32)
    views[:, 10:14, 20:24] *= 0.7
    dusty = correct(with_views(channel, views))
    assert remove_dust(dusty, CONTEXT).record(Dust)
    assert not remove_dust(dusty.with_records(AxisDoubt()), CONTEXT).record(Dust)
