"""The virtual master."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.ccore import HZ, RATE, TICKS, assert_on_cams, assert_smooth, controller, running

from diecam.ccore import MasterState, Refused, Status, Trace

CYCLE = 1 << 32


def assert_ramps_within(trace, ramp_s=1.0):
    """Judged from the integer positions, so the reported derivatives cannot hide anything."""
    acceleration = RATE / 3600 / (0.75 * ramp_s)
    for order, limit in ((2, acceleration), (3, acceleration / (0.25 * ramp_s))):
        stride = 5  # keeps the rounding of the phase well below the jerk
        seen = np.diff(trace.master[::stride], order) / CYCLE * (HZ / stride) ** order
        assert np.abs(seen).max(initial=0) <= 1.005 * limit


def test_ramp_has_the_stated_time_and_ends_on_the_exact_speed():
    core = running(rate=0)
    core.send(core.commands.run())
    ramp = core.settle()
    assert len(ramp) == pytest.approx(HZ, abs=8)
    assert ramp.master_deg[-1] == pytest.approx(1.25 * 360, rel=0.01)
    assert core.master_state == MasterState.RUNNING
    assert_ramps_within(ramp)
    assert_on_cams(ramp)
    assert_smooth(ramp)
    core.skip(1000 * TICKS)
    assert core.now().master[0] - ramp.master[-1] in (1000 * CYCLE, 1000 * CYCLE + 1)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["9000", "5677.1", "-7000.003", "0.01"])
def test_the_rate_does_not_creep(rate):
    core = running("knife", rate=float(rate))
    core.skip(5_000_000)
    assert core.now().master[0] == int(Fraction(rate) * 5_000_000 / 3600 / HZ * CYCLE // 1)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-RATE, RATE), st.integers(1, 1500)), min_size=1, max_size=6))
def test_the_target_may_change_at_any_tick(orders):
    core = running(rate=0)
    parts = [core.now()]
    for rate, ticks in orders:
        core.send(core.commands.run(rate))
        parts.append(core.step(ticks))
    trace = Trace.join([*parts, core.settle()])
    assert trace.rate_per_hour[-1] == pytest.approx(orders[-1][0], abs=1e-3)
    assert np.abs(trace.rate_per_hour).max() <= RATE + 0.05
    assert_ramps_within(trace)
    assert_on_cams(trace)
    assert_smooth(trace)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("after", [1, 100, 400, 900, 1500])
def test_a_stop_stays_on_the_cam_and_never_turns_back(quick, after):
    core = running(rate=0)
    core.send(core.commands.run())
    start = core.step(after)
    core.send(core.commands.stop(quick))
    stop = core.settle()
    trace = Trace.join([start, stop])
    assert core.master_state == MasterState.RESTING and core.fault is None
    assert np.diff(trace.master).min() >= 0
    assert not trace.velocity[-1].any()
    if after > HZ:
        assert len(stop) == pytest.approx(700 if quick else 1000, abs=8)
    assert_ramps_within(trace, 0.7 if quick else 1.0)
    assert_on_cams(trace)
    assert_smooth(trace)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 719), st.sampled_from([RATE, 3333.3, 60, -RATE]), st.integers(0, 1200))
def test_stop_at_an_angle_is_exact(half_degrees, rate, after):
    core = running(rate=0)
    core.send(core.commands.run(rate))
    start = core.step(after)
    core.send(core.commands.stop_at(half_degrees / 2))
    trace = Trace.join([start, core.settle()])
    assert trace.master[-1] % CYCLE == round(half_degrees / 720 * CYCLE)
    assert (np.diff(trace.master) * np.sign(rate)).min() >= 0
    assert abs(trace.master_deg[-1]) < (3 + 1.3 + 1.5 + 1) * 360
    assert_ramps_within(trace)
    assert_smooth(trace)


def test_stop_in_a_given_cycle_or_too_late():
    core = running()
    with pytest.raises(Refused, match="no longer stop") as refused:
        core.send(core.commands.stop_at(0, cycle=1))
    assert refused.value.status == Status.TOO_LATE
    assert core.try_send(core.commands.stop_at(0, cycle=-5)) == Status.TOO_LATE
    core.send(core.commands.stop_at(90, cycle=7))
    assert core.settle().master_deg[-1] == 7 * 360 + 90


@pytest.mark.slow
@settings(max_examples=80)
@given(st.floats(-6, 6), st.floats(200, RATE))
def test_a_move_ends_exactly(cycles, rate):
    core = running(rate=0)
    core.send(core.commands.move(cycles, rate))
    trace = Trace.join([core.now(), core.settle()])
    assert trace.master[-1] == round(cycles * CYCLE)
    assert (np.diff(trace.master) * np.sign(cycles)).min() >= 0
    assert np.abs(trace.rate_per_hour).max() <= rate * 1.0001
    assert_ramps_within(trace)


@settings(max_examples=60)
@given(st.floats(0.01, 4), st.floats(0, 1), st.booleans())
def test_a_move_can_be_stopped_anywhere(cycles, share, quick):
    whole, core = running(rate=0), running(rate=0)
    for each in (whole, core):
        each.send(each.commands.move(cycles))
    start = core.step(int(share * len(whole.settle())))
    core.send(core.commands.stop(quick))
    trace = Trace.join([start, core.settle(), core.step()])
    assert np.diff(trace.master).min() >= 0
    assert_ramps_within(trace, 0.7 if quick else 1.0)


def test_jog_runs_only_while_it_is_repeated():
    core = running(rate=0)
    for _ in range(20):
        core.send(core.commands.jog(-300, timeout_s=0.1))
        held = core.step(100)
    assert held.rate_per_hour == pytest.approx(-300)
    core.settle()
    assert core.master_state == MasterState.RESTING and core.fault is None


def test_the_cycle_count_may_wrap():
    core = controller()
    core.preset(cycle=2**31 - 2)
    trace = core.step(4 * TICKS)
    assert trace.master[0] > 0 > trace.master[-1]
    assert np.array_equal(trace.counts[-TICKS:, 0] - trace.counts[:TICKS, 0], [3 * 10**7] * TICKS)


def test_the_master_is_renamed_only_while_no_axis_depends_on_it():
    core = running(rate=0)
    assert core.try_send(core.commands.set_master(90)) == Status.BUSY
    core.send(core.commands.cam_out())
    core.settle()
    core.send(core.commands.set_master(90, cycle=3))
    trace = core.step()
    assert trace.master_deg[0] == 3 * 360 + 90 and not trace.counts.any()


def test_a_rate_above_the_highest_is_refused():
    core = running("knife", rate=0)
    with pytest.raises(Refused, match="above the highest, 9,450 per hour"):
        core.send(core.commands.run(9460))
