import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opt_scope.coverage import AngularCoverage


def turn(views, first_deg=0.0, sign=1, arc_deg=360):
    return first_deg + sign * np.arange(views) * arc_deg / views


@given(
    st.integers(32, 1300) | st.sampled_from([402, 500, 512, 600, 720, 800]),
    st.floats(-400, 400),
    st.sampled_from([1, -1]),
)
def test_each_half_of_a_turn_goes_all_round_however_it_is_thinned(views, first_deg, sign):
    angles_deg = turn(views, first_deg, sign)
    halves = AngularCoverage(angles_deg).halves()
    assert sorted(np.concatenate(halves)) == list(range(views))
    for half in halves:
        kept = AngularCoverage(angles_deg[half][AngularCoverage(angles_deg[half]).thinned(200)])
        step_deg = 360 / len(kept.angles_deg)
        assert kept.widest_gap[1] < 3 * step_deg
        assert kept.missing_wedge[1] < 3 * step_deg


@pytest.mark.parametrize("views", [400, 402, 401])
def test_thinned_views_keep_their_opposites(views):
    angles_deg = turn(views)
    kept = AngularCoverage(angles_deg[AngularCoverage(angles_deg).thinned_in_pairs(64)])
    assert 56 <= len(kept.angles_deg) <= 64
    misses_deg = (kept.angles_deg[kept.opposites()] - kept.angles_deg) % 360 - 180
    assert np.abs(misses_deg).max() <= 180 / views + 1e-9


@pytest.mark.parametrize(
    ("angles_deg", "full_turn", "all_directions"),
    [
        (turn(60), True, True),
        (turn(200, 17, -1, 720), True, True),
        (np.delete(turn(60), [7, 8]), True, True),
        (turn(60, 300, 1, 180), False, True),
        (np.linspace(-60, 60, 61), False, False),
        (np.zeros(9), False, False),
    ],
)
def test_what_counts_as_a_full_turn(angles_deg, full_turn, all_directions):
    coverage = AngularCoverage(angles_deg)
    assert (coverage.is_full_turn, coverage.has_all_directions) == (full_turn, all_directions)


def test_an_arc_through_zero_keeps_its_ends():
    assert AngularCoverage(np.linspace(-76, 76, 77)).thinned(3).tolist() == [0, 38, 76]
