from dataclasses import replace

import numpy as np
import pytest

from opt_scope.processing.fit.model import Term
from opt_scope.processing.fit.models.arc import arc
from opt_scope.processing.fit.models.axis import axis
from opt_scope.processing.fit.models.roll import roll
from opt_scope.processing.fit.refine import refine
from tests.motion.moving import scan


@pytest.fixture(scope="module")
def still():
    return scan("blue", 72, specimen={"kind": "blobs"}, optics={"roll_deg": 0.8}, seed=4)


def test_axis_roll_and_arc_are_found_together(still):
    start = replace(still.poses, angle_deg=1.04 * still.poses.angle_deg, du_px=still.poses.du_px + 3)
    fit = refine(still.subject.coarse, replace(start, roll_deg=0 * start.roll_deg), np.zeros(72), [axis, roll, arc])
    assert np.std(fit.geometry.angle_deg - still.poses.angle_deg) < 0.05
    assert (fit.geometry.du_px[0], fit.geometry.roll_deg[0]) == pytest.approx((2.3, 0.8), abs=0.03)


def test_a_model_that_the_views_do_not_bear_out_stays_at_zero(still):
    fit = refine(still.subject.coarse, still.poses, np.zeros(72), [axis], [arc])
    assert fit.estimates[arc].size_px < 0.01
    assert not fit.estimates[arc].matters


def test_a_new_model_is_one_function(still):
    def run_out(angles_deg, progress):
        return [Term.single("along", np.cos(np.radians(angles_deg)))]

    start = replace(still.poses, dv_px=1.5 * np.cos(np.radians(still.poses.angle_deg)))
    fit = refine(still.subject.coarse, start, np.zeros(72), [axis], [run_out])
    assert fit.estimates[run_out].matters
    assert np.abs(fit.geometry.dv_px).max() < 0.05
