import numpy as np
import pytest

from opt_scope.processing.closure import closes_early
from tests.quality.balls import balls

HALF_TURN_DEG = np.arange(160) * 180 / 160


@pytest.mark.parametrize(("arc_deg", "closes"), [(360, True), (180, False)])
def test_a_whole_turn_that_is_stated_as_a_half_closes_early(arc_deg, closes):
    assert closes_early(balls(arc_deg=arc_deg), HALF_TURN_DEG) is closes


def test_a_half_turn_that_starts_at_a_symmetrical_view_does_not():
    whole = balls(views=320)
    symmetrical = whole + np.roll(whole[::-1], 1, axis=0)[..., ::-1]
    assert not closes_early(symmetrical[:160], HALF_TURN_DEG)
