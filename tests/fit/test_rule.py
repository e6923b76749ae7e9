import numpy as np
import pytest

from opt_scope.processing.fit.rule import is_gain, outliers, stands_out


def residuals(seed, views=200):
    return np.exp(np.random.default_rng(seed).normal(0, 0.2, views))


def test_chance_is_no_gain():
    assert sum(is_gain(residuals(seed), residuals(seed + 500)) for seed in range(300)) <= 1


@pytest.mark.parametrize("views", [24, 200, 4000])
def test_a_gain_counts_whether_it_is_even_or_in_one_sector(views):
    before, knocked = residuals(0, views), residuals(0, views)
    knocked[: views // 8] *= 200
    assert is_gain(before, 0.7 * residuals(1, views))
    assert is_gain(knocked, residuals(1, views) ** 0.2 * before)
    assert not is_gain(0.7 * before, residuals(1, views))


@pytest.mark.parametrize("views", [100, 4000])
def test_more_views_do_not_make_a_gain_of_what_comes_and_goes_with_the_angle(views):
    assert not is_gain(np.ones(views), np.exp(0.3 * np.cos(np.linspace(0, 4 * np.pi, views)) - 0.02))


def test_three_standard_errors_stand_out():
    assert (stands_out(3.1, 1.0), stands_out(2.9, 1.0)) == (True, False)
    assert (stands_out(np.full(100, 1.3), 1.0), stands_out(np.full(100, 1.1), 1.0)) == (True, False)


def test_outliers_are_found_even_if_they_are_many():
    values = residuals(0)
    assert outliers(values).sum() <= 2
    values[:70] *= 10
    assert np.flatnonzero(outliers(values)).tolist() == list(range(70))
