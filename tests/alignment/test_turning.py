import re
from dataclasses import replace

import numpy as np
import pytest

from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import CorrectionSettings, Settings
from opt_scope.processing.turning import is_out_of_order, stands_still
from opt_scope.storage.importers import import_channels
from opt_scope.storage.input_options import InputOptions
from tests.support import correct, even_angles, record, small_bench

TURN, HALF = even_angles(90), even_angles(90, 180)


def fault(stack, angles_deg):
    if stands_still(stack, angles_deg):
        return "not-turning"
    return "views-out-of-order" if is_out_of_order(stack, angles_deg) else None


def judged(true_deg, stated_deg, light="blue", **tables):
    stack = correct(record(small_bench(**tables), light, true_deg), CorrectionSettings()).coarse.stack
    return fault(stack, stated_deg)


@pytest.mark.parametrize(("light", "kind"), [("blue", "embryo"), ("white", "blobs")])
@pytest.mark.parametrize(
    ("true_deg", "stated_deg", "code", "words"),
    [
        (TURN * 0, TURN, "not-turning", "rotation stage"),
        (np.minimum(TURN, 200), TURN, "not-turning", "rotation stage"),
        (np.random.default_rng(0).permutation(TURN), TURN, "views-out-of-order", "order"),
    ],
    ids=["stuck", "jammed", "shuffled"],
)
def test_wrong_angles_are_found(light, kind, true_deg, stated_deg, code, words):
    channel = record(small_bench(specimen={"kind": kind}, optics={"rows": 48}), light, true_deg)
    (views,) = analyse([replace(channel, angles_deg=stated_deg)], Settings(motion="none"))
    (finding,) = (one for one in views.findings if one.code == code)
    assert words in finding.message


@pytest.mark.parametrize(("light", "kind"), [("blue", "embryo"), ("white", "blobs")])
@pytest.mark.parametrize("arc_deg", [180, 200, 270])
@pytest.mark.slow
def test_a_shorter_arc_is_named(light, kind, arc_deg):
    channel = record(small_bench(specimen={"kind": kind}, optics={"rows": 48}), light, TURN * arc_deg / 360)
    (views,) = analyse([replace(channel, angles_deg=TURN)], Settings())
    (finding,) = (one for one in views.findings if one.code == "angles-contradicted")
    assert int(re.search(r"about (\d+)°, not 360°", finding.message)[1]) == pytest.approx(arc_deg, abs=3)


@pytest.mark.parametrize("kind", ["embryo", "capillary", "tube", "walls"])
@pytest.mark.parametrize("angles_deg", [TURN, HALF, np.arange(55) * 137.5 % 360], ids=["turn", "half", "golden"])
def test_right_angles_pass(kind, angles_deg):
    assert judged(angles_deg, angles_deg, specimen={"kind": kind}) is None


@pytest.mark.parametrize("kind", ["embryo", "capillary"])
def test_a_shaking_specimen_passes(kind):
    assert judged(TURN, TURN, specimen={"kind": kind}, movement={"jitter_um": (100, 100)}) is None


def test_a_strong_shadow_passes():
    stack = correct(record(small_bench(), "blue", TURN), CorrectionSettings()).coarse.stack
    shade = 1 + 0.9 * np.cos(np.radians(TURN)[:, None, None] + np.linspace(0, 6, stack.shape[1])[:, None])
    assert fault(stack * shade, TURN) is None


@pytest.mark.parametrize("name", ["fish", "tooth", "cell"])
def test_measured_data_passes(samples, name):
    (channel,) = import_channels(samples / name, InputOptions())
    assert fault(correct(channel, CorrectionSettings()).coarse.stack, channel.angles_deg) is None
