"""Each fault has a case that trips it and a near twin that does not."""

from dataclasses import replace

import numpy as np
import pytest
from support.ccore import (
    AXES,
    GRIPPER,
    RATE,
    TICKS,
    assert_on_cams,
    assert_smooth,
    controller,
    line,
    running,
)

from diecam.ccore import (
    AxisState,
    EncoderConfig,
    Fault,
    Interlock,
    MasterState,
    Refused,
    Status,
    Trace,
    Zone,
)


@pytest.mark.parametrize("angle", range(0, 360, 45))
def test_a_fault_stops_on_the_cam_and_latches_until_reset(angle):
    core = running(angle_deg=angle, interlocks=[GRIPPER])
    start = core.step(stop=True)
    assert core.try_send(core.commands.reset()) == Status.BUSY
    core.send(core.commands.fault(Fault.HOST_LOST), core.commands.stop())
    trace = Trace.join([start, core.settle()])
    assert (trace.fault == Fault.STOP_INPUT).all()  # the first reason stays
    assert len(trace) == pytest.approx(700, abs=8)  # and the stop stays quick
    assert core.fault.master_deg == pytest.approx(angle)
    assert_on_cams(trace)
    assert_smooth(trace)
    with pytest.raises(Refused, match="fault is latched"):
        core.send(core.commands.run())
    core.send(core.commands.reset())
    assert core.step(10).master_state[-1] == MasterState.RESTING and core.fault is None
    core.send(core.commands.run())
    assert_on_cams(core.settle())


def test_a_stop_input_that_stays_open_cannot_be_reset_away():
    core = running(rate=0)
    core.step(5, stop=True)
    core.send(core.commands.reset(), core.commands.run())
    assert not core.step(100, stop=True).master.any()
    assert core.fault.reason == Fault.STOP_INPUT


def lagging(ticks, **axis):
    """Runs with feedback that is three ticks behind the setpoint that it answers."""
    core, twin = running(axis=axis), running()
    counts = np.concatenate([np.zeros(4, int), twin.step(ticks).counts[:, 0]])
    core.step(ticks, actual={"feed": counts[:ticks]})
    return core


def test_following_error_with_and_without_an_allowance_for_lag():
    peak = 1.875 * 1000 / (200 / 900) * 0.003  # mm
    assert lagging(2 * TICKS, following_error=1.01 * peak).fault is None
    assert lagging(2 * TICKS, following_error=1, following_lag_s=0.003).fault is None
    fault = lagging(2 * TICKS, following_error=0.99 * peak).fault
    assert (fault.reason, fault.axis) == (Fault.FOLLOWING_ERROR, "feed")
    assert fault.limit < fault.value <= peak
    assert "following error of axis 'feed'" in fault.message


def test_feedback_may_wrap():
    core, twin = running(axis={"following_error": 0.001}), running()
    counts = Trace.join([twin.now(), twin.step(500 * TICKS)]).counts[:, 0]
    assert counts[-1] > 2**32
    core.step(len(counts), actual={"feed": counts})
    assert core.fault is None


def test_only_the_jammed_axis_leaves_its_cam_and_it_restarts_from_where_it_stuck():
    core = running(angle_deg=60, axis={"following_error": 20})
    stuck = int(core.now().counts[0, 0])
    trace = core.step(1000, actual={"feed": stuck})
    assert core.fault.reason == Fault.FOLLOWING_ERROR
    assert core.axis_state("feed") == AxisState.FREE
    assert_on_cams(trace, "press", "knife")
    assert_smooth(trace, slack=1.0001)
    assert not trace.velocity[150:, 0].any()
    core.send(core.commands.reset())
    assert (core.step(10, actual={"feed": stuck}).counts[:, 0] == stuck).all()
    assert core.fault is None


def test_a_drive_fault_names_its_axis():
    core = running(angle_deg=230)
    trace = Trace.join([core.step(failed=["press"]), core.settle()])
    assert core.fault.message.startswith("The drive of axis 'press' reported a fault")
    assert_on_cams(trace, "feed", "knife")


@pytest.mark.parametrize(("shift", "trips"), [(22, False), (28, True)])
def test_a_phase_shift_that_breaks_an_interlock(shift, trips):
    """The press passes 30 mm at 224.6 deg, and the feed rests from 200 on."""
    core = running(interlocks=[GRIPPER])
    core.send(core.commands.phase("press", shift))
    trace = Trace.join([core.settle(), core.step(2 * TICKS)])
    assert_smooth(trace)
    assert (core.fault is not None) == trips
    if trips:
        assert (core.fault.reason, core.fault.interlock) == (Fault.INTERLOCK, "gripper")
        first = np.argmax((trace.velocity[:, 0] != 0) & (trace.position[:, 1] >= 30))
        assert core.fault.tick == trace.tick[first]


@pytest.mark.parametrize(("low", "trips"), [(20, False), (200, True)])
def test_zones_of_a_rotary_axis_hold_in_every_turn(low, trips):
    lock = Interlock("knife", (Zone("knife", low, low + 50),), (Zone("press", low=1),))
    core = controller("knife", "press", axis={"period": 360}, interlocks=[lock])
    core.preset(cycle=-1_000_000)
    core.step(3 * TICKS)
    assert (core.fault is not None) == trips


def test_a_machine_can_be_moved_out_of_a_broken_interlock_but_not_run_in_it():
    lock = Interlock("apart", (Zone("feed", high=5000),), (Zone("press", low=100),))
    core = controller("feed", "press", interlocks=[lock])
    core.send(core.commands.set_position("press", 120), core.commands.on_cam("feed"))
    core.send(core.commands.run())
    core.settle()
    assert core.fault.reason == Fault.INTERLOCK and core.now().position[0, 0] < 0.001
    core.send(core.commands.reset(), core.commands.move_axis("press", 0))
    assert core.settle().position[-1, 1] == 0 and core.fault is None


def test_travel():
    core = running("press", axis={"travel": (0, 80)})
    core.step(2 * TICKS)
    assert core.fault is None
    with pytest.raises(Refused, match="axis 'press' would leave its travel"):
        core.send(core.commands.offset("press", 1))
    core.send(core.commands.scale("press", 1.01))
    assert core.try_send(core.commands.change(at_deg=0)) == Status.OVER_TRAVEL
    core.send(core.commands.cam_out())
    core.settle()
    assert core.try_send(core.commands.move_axis("press", 81)) == Status.OVER_TRAVEL
    assert core.try_send(core.commands.cam_in(offset=-1)) == Status.OVER_TRAVEL

    # A relative cam in finds its offset only later, so there it is a fault.
    core.send(core.commands.move_axis("press", 10))
    core.settle()
    core.send(core.commands.cam_in(relative=True))
    trace = core.step(5 * TICKS)
    assert core.fault.reason == Fault.TRAVEL and trace.position.max() <= 80


def test_the_tick_supervises_travel_too():
    core = running("press", axis={"travel": (0, 70)})
    trace = core.step(TICKS)
    assert core.fault.reason == Fault.TRAVEL and core.axis_state("press") == AxisState.FREE
    assert core.fault.tick == trace.tick[np.argmax(trace.position[:, 0] > 70)]


@pytest.mark.parametrize(("quick_stop_s", "trips"), [(0.7, False), (0.05, True)])
def test_a_setpoint_beyond_a_limit_is_a_fault(quick_stop_s, trips):
    core = running("feed", angle_deg=110, quick_stop_s=quick_stop_s)
    core.send(core.commands.stop(quick=True))
    core.settle()
    assert (core.fault is not None) == trips
    if trips:
        assert (core.fault.reason, core.fault.limit) == (Fault.ACCELERATION, 160_000)


@pytest.mark.parametrize(
    ("key", "value", "status"),
    [
        ("vel", 8437.5, Status.OVER_VELOCITY),
        ("acc", 116_913.4, Status.OVER_ACCELERATION),
        ("jerk", 5_467_500, Status.OVER_JERK),
    ],
)
def test_rates_are_refused_right_at_the_limit(key, value, status):
    """The values are the 3-4-5 law's: 15/8, 10/sqrt(3) and 60."""
    core = running("feed", rate=0, axis={"limits": replace(AXES["feed"].limits, **{key: value})})
    assert core.try_send(core.commands.run(RATE * 1.002)) == status
    assert core.try_send(core.commands.run(-RATE * 1.002)) == status
    assert core.try_send(core.commands.run(RATE)) == Status.OK


@pytest.mark.parametrize(("rate", "trips"), [(9400, False), (9700, True)])
def test_a_line_above_the_highest_rate(rate, trips):
    core = running("knife", rate=9300, encoder=EncoderConfig(1 << 20))
    speeds = np.minimum(9300 + np.arange(3000), rate) / 3.6e6
    core.step(3000, encoder=(speeds.cumsum() * 2**20).astype(int))
    assert (core.fault is not None) == trips
    if trips:
        assert core.fault.reason == Fault.OVERSPEED and "9,450" in core.fault.message


def test_a_coarse_encoder_alone_trips_nothing():
    core = running(encoder=EncoderConfig(4096), interlocks=[GRIPPER])
    core.step(20_000, encoder=line(20_000, rate=8999.1))
    assert core.fault is None
