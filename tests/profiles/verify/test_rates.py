"""The rate at which a limit is reached."""

import math

import numpy as np
import pytest

from diecam.profiles.schema.machine import Limits
from diecam.profiles.verify.rates import (
    bisect_rate,
    highest_passing_rate,
    rate_at_crossing,
    rounded_down,
    speed_at_limit,
    speed_within_limits,
    time_at_limit,
)


@pytest.mark.parametrize(("order", "speed"), [(1, 64), (2, 8), (3, 4)])
def test_each_derivative_grows_with_its_own_power(order, speed):
    assert speed_at_limit(2, 128, order) == pytest.approx(speed)
    assert time_at_limit(2, 128, order) == pytest.approx(1 / speed)


def test_the_nearest_limit_counts_and_a_step_allows_no_speed():
    assert speed_within_limits([1, 1, 1], Limits(vel=5, acc=9)) == pytest.approx(3)
    assert speed_within_limits([1, 0, 1], Limits(acc=9)) == math.inf
    assert speed_within_limits([1, 1, math.inf], Limits(jerk=9)) == 0


def test_a_rate_is_rounded_down_to_a_whole_number_or_four_digits():
    assert [rounded_down(rate) for rate in (12345.9, 12.3459, 0)] == [12345, 12.34, 0]
    assert rounded_down(3999.9999999999) == 3999
    assert rounded_down(3999.9999999999, slack=1e-9) == 4000


@pytest.mark.parametrize("seed", range(20))
def test_each_search_ends_just_below_the_limit(seed):
    limit = 10 ** np.random.default_rng(seed).uniform(0, 5)
    # A crawl fails too, as it does for a motor that inertia relieves.
    found = highest_passing_rate(lambda rate: limit / 3 < rate <= limit)
    assert limit * (1 - 1e-5) <= found <= limit
    assert limit * (1 - 1e-8) <= rate_at_crossing(lambda rate: rate / limit - 1, 3600) <= limit


@pytest.mark.parametrize(("passes", "rate"), [(True, math.inf), (False, 0)])
def test_a_limit_that_is_never_or_always_reached(passes, rate):
    assert highest_passing_rate(lambda _: passes) == rate
    assert rate_at_crossing(lambda _: -1 if passes else 1, 3600) == rate


def test_a_bisection_ends_where_rounding_leaves_no_rate_between():
    found = bisect_rate(lambda r: r < 7.5, 1, 20, resolution=0, middle=lambda a, b: (a + b) // 2)
    assert found == (7, 8)
