"""The highest rate, against ruckig and closed forms."""

import math
import os

import numpy as np
import pytest
from support import CASES
from support.machines import HEAD, axis_text, seg
from support.optimize import (
    assert_sound,
    designed,
    index,
    limits,
    moving_s,
    random_machine,
    ruckig_s,
    timing,
    timing_bound,
)

from diecam.profiles import check, load, loads
from diecam.profiles.optimize import optimize

STUDY = (1000, (5000, 60000, 3e6), 80, 30, (2000, 20000, 4e6))


@pytest.fixture(scope="module")
def study():
    return optimize(load(CASES / "timing.toml"))


@pytest.mark.slow
def test_the_timing_study_comes_within_half_a_percent_of_its_bound(study):
    assert timing_bound(*STUDY) == pytest.approx(8058, abs=0.5)
    assert 0.995 * 8058 < study.rate_per_hour <= 8058
    assert study.before.rate_per_hour == 5677
    assert study.gain_percent == pytest.approx(100 * (study.rate_per_hour / 5677 - 1))
    machine = loads(study.text)
    assert machine.rate_per_hour == study.rate_per_hour
    assert_sound(machine)
    assert all(len(machine.table(name)) <= 12 for name in machine.axes)


def test_what_binds_comes_with_the_gain_of_the_closed_form(study):
    gains = {(each.axis, each.kind): each.gain_percent for each in study.binding}
    assert ("press", "vel") not in gains
    for key, relaxed in {
        ("transport", "vel"): (1000, (5500, 60000, 3e6), *STUDY[2:]),
        ("transport", "acc"): (1000, (5000, 66000, 3e6), *STUDY[2:]),
        ("transport", "jerk"): (1000, (5000, 60000, 3.3e6), *STUDY[2:]),
        ("press", "acc"): (*STUDY[:4], (2000, 22000, 4e6)),
    }.items():
        expected = 100 * (timing_bound(*relaxed) / timing_bound(*STUDY) - 1)
        assert gains[key] == pytest.approx(expected, abs=0.05)
    assert gains[None, "interlock"] == pytest.approx(100 * 2 / 360, abs=0.02)


@pytest.mark.slow
def test_the_same_file_gives_the_same_text_and_progress_only_rises(study):
    shares = []
    again = optimize(load(CASES / "timing.toml"), progress=lambda share, _: shares.append(share))
    assert again.text == study.text
    assert len(shares) > 10 and shares[-1] == 1 and shares == sorted(shares)


@pytest.mark.slow
def test_an_optimised_file_is_left_as_it_is(study):
    again = optimize(loads(study.text))
    assert not again.improved
    assert again.text == study.text


@pytest.mark.slow
def test_a_design_that_cannot_be_bettered_keeps_its_motion():
    # Without a jerk limit, steps in acceleration are allowed, and no C2 motion is as quick.
    motion = [seg("constant_acceleration", 180, 100), seg("constant_acceleration", 360, 0)]
    given = loads(HEAD + axis_text(motion, limits=limits(acc=40000)))
    result = optimize(given)
    assert not result.improved
    assert result.rate_per_hour >= math.floor(check(given).max_rate_per_hour) == 18000
    assert result.machine.axes["a"].spec == given.axes["a"].spec


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_single_move_is_as_quick_as_ruckigs(seed):
    stroke, *bounds = 10 ** np.random.default_rng(seed).uniform([-1, 1.5, 2.5, 3], [3.5, 4, 5, 8])
    machine = designed(HEAD + index(stroke, limits=limits(*bounds)))
    assert 1 - 1e-9 <= moving_s(machine) / ruckig_s(stroke, *bounds) < 1.006


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_other_sizes_come_near_their_bounds(seed):
    rng = np.random.default_rng(seed)
    lift = rng.uniform(20, 200)
    transport = tuple(rng.uniform([2000, 2e4, 5e5], [8000, 1e5, 1e7]))
    press = tuple(rng.uniform([500, 1e4, 2e6], [3000, 5e4, 1e7]))
    size = rng.uniform(300, 2000), transport, lift, lift * rng.uniform(0.1, 0.9), press
    assert 0.98 < designed(timing(*size)).rate_per_hour / timing_bound(*size) <= 1


@pytest.mark.slow
def test_the_move_on_which_toppra_breaks_its_limit_keeps_it():
    text = HEAD + axis_text(
        [seg("poly345", 200, 1000), seg("dwell", 360)], limits=limits(5000, 60000)
    )
    assert 17 / 60 < moving_s(designed(text)) < 1.005 * 17 / 60


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 900_000])
def test_the_rate_in_the_file_does_not_matter(rate):
    text = timing().replace("rate_per_hour = 3600", f"rate_per_hour = {rate}")
    assert designed(text).rate_per_hour == pytest.approx(8052, abs=5)


@pytest.mark.slow
def test_the_tiny_move_that_ruckig_fails_on_and_its_neighbours():
    def duration(start):
        motion = [seg("cycloidal", 200, 5.0), seg("dwell", 360, min_s=0.01)]
        return moving_s(
            designed(HEAD + axis_text(motion, start=start, limits=limits(100, 2500, 2e6)))
        )

    start = 4.9921875
    times = [duration(each) for each in (math.nextafter(start, 0), start, math.nextafter(start, 9))]
    # The jerk alone limits it, and just brings the acceleration to its limit: four equal ramps.
    assert times == pytest.approx([4 * (0.0078125 / 2 / 2e6) ** (1 / 3)] * 3, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("stroke", [0.0, math.ulp(80.0), -math.ulp(80.0), 1e-9, 1e-4])
def test_a_stroke_of_nothing_or_nearly_changes_little(stroke):
    motion = [
        seg("cycloidal", 120, 80),
        seg("cycloidal", 150, 80 + stroke),
        seg("cycloidal", 300, 0),
    ]
    machine = designed(HEAD + axis_text([*motion, seg("dwell", 360)], limits=limits(*STUDY[4])))
    assert machine.rate_per_hour == pytest.approx(1800 / ruckig_s(80, *STUDY[4]), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_fuzz_random_machines_keep_their_levels_and_their_demands(seed):

    for number in range(30 if os.environ.get("DIECAM_FUZZ") == "long" else 1):
        given = loads(random_machine(np.random.default_rng([seed, number])))
        machine, before = designed(given.text), check(given)
        if all(lock.passed for lock in before.interlocks):
            assert machine.rate_per_hour >= before.max_rate_per_hour
        for name, axis in machine.axes.items():
            old = given.axes[name].spec.motion
            stops = [s.to for s in axis.spec.motion if s.to is not None and not s.end_slope]
            assert stops == [s.to for s in old if s.to is not None]
            assert axis.input.advance == given.axes[name].input.advance
            assert len(machine.table(name)) <= 51
