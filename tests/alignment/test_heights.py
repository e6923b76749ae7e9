"""Heights that are cut from two scans of one specimen, which differ in axis, angles and noise."""

import functools

import numpy as np
import pytest

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.heights import find_overlap
from opt_scope.processing.projections import Projections
from opt_scope.simulators.specimens import ellipsoid
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.alignment.scans import Scan

ROWS = 40


def segments(variation):
    """A body with three spots in each segment, which differ from one to the next by this share."""
    random, parts = np.random.default_rng(0), [ellipsoid(3400, (0, 0, 0), (0.17, 0.14, 0.9), gfp=20)]
    for z in np.arange(-0.5, 0.5, 0.07):
        for x, y in ((0.08, 0.03), (-0.07, 0.05), (0, -0.08)):
            aside, wider = variation * random.normal(size=(2, 3))
            parts.append(ellipsoid(3400, (x, y, z) + 0.025 * aside, 0.027 * (1 + wider), gfp=200))
    return parts


@functools.cache
def two_scans(specimen):
    kind = {"kind": specimen} if isinstance(specimen, str) else {"parts": segments(specimen)}
    both = {"shape": (45, 104, 72), "noise": 0.005, "size": 1.0, **kind}
    upper = Scan(offset_px=2.3, **both)
    return upper, Scan(offset_px=-1.6, drift_px=(0, 0.4), angles=upper.angles + 2, **both)


def overlap(specimen, shared_rows, lifted_px=None):
    heights, scans = [], two_scans(specimen)
    for scan, top in zip(scans, (10, 10 + ROWS - shared_rows), strict=True):
        views = scan.stack()[:, top : top + ROWS]
        channel = Channel("gfp", ArrayFrames(views), scans[0].angles, "linear")
        heights.append(
            Projections.of(channel).with_records(geometry=Geometry.about_axis(scans[0].angles, scan.offset_px))
        )
    return find_overlap(*heights, lifted_px)


@pytest.mark.parametrize("specimen", ["embryo", "blobs", "vessels", 0.2])
def test_a_tenth_of_the_frame_is_enough(specimen):
    found = overlap(specimen, ROWS // 10)
    assert found.shift_px == pytest.approx((ROWS - ROWS // 10 - 0.4, 0, 0), abs=0.2)
    assert found.turn_deg == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("specimen", ["embryo", "blobs", "vessels", "capillary", 0.2, 0])
@pytest.mark.parametrize("gap_rows", [0, 12])
def test_heights_that_share_no_row_have_no_overlap(specimen, gap_rows):
    assert overlap(specimen, -gap_rows) is None


def test_identical_segments_fit_in_too_many_places():
    assert overlap(0, 15) is None
