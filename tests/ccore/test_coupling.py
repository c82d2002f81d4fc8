"""Cam in, cam out, phase shifts, offsets and moves of single axes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.ccore import (
    AXES,
    COUNT,
    GRIPPER,
    RATE,
    SPLINES,
    TICKS,
    assert_on_cams,
    assert_smooth,
    controller,
    off_cam,
    running,
)

from diecam.ccore import AxisState, Refused, Status, Trace

PITCH = {"feed": 1000, "press": np.inf, "knife": 360}


def assert_in_step(trace, name):
    """On the cam, give or take whole cycles of an endless axis."""
    gap = off_cam(trace, name)
    if name != "press":
        gap -= PITCH[name] * np.round(gap / PITCH[name])
    assert np.abs(gap).max() <= COUNT


@settings(max_examples=80)
@given(
    st.sampled_from(list(AXES)),
    st.floats(-700, 700),
    st.sampled_from([0, RATE, -RATE, 1234.5]),
    st.integers(0, TICKS),
)
def test_cam_in_from_anywhere(name, position, rate, wait):
    core = controller(name)
    core.send(core.commands.set_position(name, position), core.commands.run(rate))
    core.settle()
    before = core.step(wait + 1)
    core.send(core.commands.cam_in())
    joining, after = core.settle(), core.step(TICKS)
    assert core.fault is None and after.coupled.all()
    assert_smooth(Trace.join([before, joining, after]))
    assert_in_step(after, name)


def test_cam_in_goes_the_short_way_or_forwards():
    for forward, end in ((False, 3000), (True, 4000)):
        core = controller("feed")
        core.send(core.commands.set_position("feed", 3100))
        core.send(core.commands.cam_in(velocity=200, forward=forward))
        trace = core.settle()
        assert trace.position[-1, 0] == end
        assert np.abs(trace.velocity).max() == pytest.approx(200, rel=0.01)


def test_relative_cam_in_does_not_move_and_an_offset_does():
    core = controller("press")
    core.send(core.commands.set_position("press", 12.5), core.commands.cam_in(relative=True))
    assert (core.settle().position == 12.5).all()
    core.send(core.commands.move(1))
    assert off_cam(core.settle(), "press") == pytest.approx(12.5, abs=COUNT)
    core.send(core.commands.cam_out())
    core.settle()
    core.send(core.commands.cam_in(offset=-2))
    assert core.settle().position[-1, 0] == -2


def test_the_master_waits_for_a_cam_in_at_rest():
    core = controller(interlocks=[GRIPPER])
    core.send(core.commands.set_position("press", 20), core.commands.set_position("knife", -50))
    core.send(core.commands.cam_in(), core.commands.move(2))
    trace = core.settle()
    started = trace.master != 0
    assert trace.coupled[started].all() and not started[:100].any()
    assert trace.master_deg[-1] == 720
    assert_on_cams(trace[started.argmax() :])


@pytest.mark.parametrize("names", [("feed", "press"), ("press", "feed")])
@pytest.mark.parametrize(("press_at", "angle"), [(70, 0), (0, 270)])
def test_the_press_opens_before_the_feed_goes_to_its_cam_and_closes_after(names, press_at, angle):
    core = controller(*names, interlocks=[GRIPPER])
    make = core.commands
    core.send(make.set_master(angle), make.set_position("press", press_at))
    core.send(make.set_position("feed", 1234), make.cam_in())
    trace = core.settle()
    assert core.fault is None and trace.coupled[-1].all()
    assert (trace.velocity != 0).sum(axis=1).max() == 1


def test_an_axis_joins_and_leaves_in_its_dwell_without_breaking_an_interlock():
    core = running(interlocks=[GRIPPER])
    core.send(core.commands.cam_out("feed"))
    parts = [core.settle(), core.step(3 * TICKS + 77)]
    assert core.axis_state("feed") == AxisState.FREE
    assert (parts[1].position[:, 0] == 1000).all()
    core.send(core.commands.cam_in("feed"))
    trace = Trace.join([*parts, core.settle(), core.step(TICKS)])
    assert core.fault is None
    assert_smooth(trace)
    assert_in_step(trace[-TICKS:], "feed")


@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize("rate", [RATE, -4000])
@pytest.mark.parametrize("options", [{}, {"quick": True}, {"at_deg": 100}, {"at_deg": 250}])
def test_cam_out_comes_to_rest_on_the_cam(name, rate, options):
    core = running(name, rate=rate, angle_deg=77)
    before = core.now()
    core.send(core.commands.cam_out(**options))
    trace = Trace.join([before, core.settle(), core.step(50)])
    assert core.axis_state(name) == AxisState.FREE and not trace.velocity[-50:].any()
    assert trace.rate_per_hour == pytest.approx(rate)
    assert_smooth(trace)
    if "at_deg" in options:
        gap = trace.position[-1, 0] - SPLINES[name](options["at_deg"])
        assert min(gap % PITCH[name], -gap % PITCH[name]) <= COUNT


def test_a_stop_during_the_join_does_not_pull_the_axis_back():
    core = controller("knife")
    core.send(core.commands.run())
    core.settle()
    core.send(core.commands.cam_in(relative=True))
    parts = [core.step()]
    while core.axis_state("knife") != AxisState.JOINING:
        parts.append(core.step())
    parts.append(core.step(300))
    core.send(core.commands.stop())
    trace = Trace.join([*parts, core.settle()])
    assert np.diff(trace.counts[:, 0]).min() >= 0 and core.axis_state("knife") == AxisState.FREE
    assert_smooth(trace)


@pytest.mark.parametrize("rate", [0, 300, RATE, -RATE])
@pytest.mark.parametrize("shift", [0.01, -3, 40])
def test_phase_shift(rate, shift):
    core = running(rate=rate)
    before = core.now()
    core.send(core.commands.phase(["feed", "knife"], shift))
    shifting, after = core.settle(), core.step(TICKS)
    trace = Trace.join([before, shifting, after])
    assert_smooth(trace)
    assert_on_cams(trace, "press")
    for name in ("feed", "knife"):
        assert np.abs(off_cam(after, name, shift_deg=shift)).max() <= COUNT
    if rate:
        assert (np.diff(trace.counts[:, 2]) * np.sign(rate)).min() >= 0


def test_shifts_add_up_even_while_one_is_under_way():
    core = running("knife")
    parts = []
    for _ in range(5):
        core.send(core.commands.phase("knife", 1.5))
        parts.append(core.step(100))
    assert_smooth(Trace.join([*parts, core.settle()]))
    assert np.abs(off_cam(core.step(TICKS), "knife", shift_deg=7.5)).max() <= COUNT
    core.send(core.commands.phase("knife", 0, relative=False))
    core.settle()
    assert_on_cams(core.step(TICKS))


@pytest.mark.parametrize("rate", [0, RATE])
def test_offset(rate):
    core = running(rate=rate)
    before = core.now()
    core.send(core.commands.offset("feed", 250), core.commands.offset("press", -0.35))
    moving, after = core.settle(), core.step(TICKS)
    assert_smooth(Trace.join([before, moving, after]))
    assert off_cam(after, "feed") == pytest.approx(250, abs=COUNT)
    assert off_cam(after, "press") == pytest.approx(-0.35, abs=COUNT)


def test_a_long_slow_move_is_smooth_to_the_count():
    """10^8 counts: a float32 position would step by 8 counts."""
    core = controller("feed")
    core.send(core.commands.move_axis("feed", 10_000, velocity=100))
    trace = core.settle()
    counts = trace.counts[:, 0]
    share = np.arange(1, len(counts) + 1) / (np.argmax(trace.velocity[:, 0] == 0) + 1)
    assert counts[-1] == 10**8
    assert np.abs(np.diff(counts, 2)).max() <= 2
    assert np.abs(counts - 1e8 * np.polyval([6, -15, 10, 0, 0, 0], share.clip(0, 1))).max() < 100


def test_a_stop_ends_a_move_of_a_single_axis():
    core = controller("feed")
    core.send(core.commands.move_axis("feed", 900))
    start = core.step(600)
    core.send(core.commands.stop())
    trace = Trace.join([start, core.settle()])
    assert trace.position[-1, 0] < 300 and np.diff(trace.counts[:, 0]).min() >= 0
    assert_smooth(trace, slack=1.0001)  # it brakes at the limit itself, in float32


def test_commands_for_the_wrong_state_change_nothing():
    core, twin = running(), running()
    make = core.commands
    for command in (make.cam_in(), make.on_cam(), make.move_axis("feed", 1), make.move(1)):
        assert core.try_send(command) == Status.BUSY
    with pytest.raises(Refused, match="axis 'press' is not in a state"):
        core.send(make.set_position("press", 0))
    assert np.array_equal(core.step(TICKS).setpoints, twin.step(TICKS).setpoints)


def test_a_command_for_several_axes_is_taken_by_all_or_none():
    core = controller()
    core.send(core.commands.on_cam("knife"))
    assert core.try_send(core.commands.cam_in()) == Status.BUSY
    assert core.axis_state("feed") == AxisState.FREE
