"""Faults that users of gearing, servo and streaming software have reported."""

import numpy as np
import pytest
from support.ccore import (
    HZ,
    RATE,
    TICKS,
    assert_on_cams,
    assert_smooth,
    controller,
    line,
    off_cam,
    running,
)

from diecam.ccore import AxisState, EncoderConfig, Fault, Limits, MasterState, Refused, Trace
from diecam.profiles import loads
from diecam.sim.control.program import Program

INDEX = """
format = 1
name = "Index"
rate_per_hour = 9000
tick_hz = 1000

[axes.transport]
unit = "mm"
motion = [{ law = "modified_sine", end_deg = 220, to = 1000 }, { law = "dwell", end_deg = 360 }]
limits = { acc = 105000 }

[controller.encoder]
counts = 4096
"""


@pytest.mark.slow
def test_the_master_angle_still_advances_after_five_hours():
    core = running()
    first = core.step(TICKS)
    core.skip(5 * 3600 * HZ - TICKS)
    last = core.step(TICKS)
    assert np.array_equal(last.master - first.master, [45_000 << 32] * TICKS)
    assert (last.counts - first.counts == [45_000 * 10**7, 0, 45_000 * 3_600_000]).all()


def test_a_ratio_that_is_no_whole_number_does_not_creep():
    core = running("knife", encoder=EncoderConfig(40_000, cycles=9, bits=16))
    for first in range(0, 10_008 * TICKS, 1112 * TICKS):
        ticks = np.arange(first, first + 1112 * TICKS) + 1
        trace = core.step(len(ticks), encoder=ticks * 40_000 // (9 * TICKS) % 65536)
    assert core.fault is None
    error_deg = trace.master_deg - ticks * 0.9
    assert np.abs(error_deg).max() < 360 * 9 / 40_000
    assert core.pointer.encoder.zero == 10_008 << 32 and core.pointer.encoder.remainder == 0


@pytest.mark.parametrize("start", [2**31 - 100, 2**32 - 100])
def test_a_32_bit_count_runs_out(start):
    there_and_back = np.rint(300 * (1 - np.cos(np.arange(1, 4001) * np.pi / 1000))).astype(int)
    traces = []
    for zero in (0, start):
        core = controller(encoder=EncoderConfig(4096))
        core.preset(0, encoder=zero)
        traces.append(core.step(4000, encoder=zero + there_and_back))
        assert core.fault is None and traces[-1].master_deg.max() > 50
    assert np.array_equal(traces[0].setpoints, traces[1].setpoints)


def test_a_16_bit_counter_wraps_without_a_false_jump():
    core = controller(encoder=EncoderConfig(4096, bits=16))
    core.preset(0, encoder=65530)
    counted = [0]
    for reading in (4, 65533, 7):
        core.step(encoder=reading)
        counted.append(core.pointer.encoder.remainder)
    assert np.diff(counted).tolist() == [10, -7, 10] and core.fault is None
    trace = Trace.join([core.step(encoder=30_007), core.settle()])
    assert (core.fault.reason, core.fault.value) == (Fault.ENCODER_JUMP, 30_000)
    assert np.abs(trace.master_deg).max() < 13 * 360 / 4096


@pytest.mark.parametrize("at_deg", [None, 100])
def test_the_slave_does_not_jump_on_coupling(at_deg):
    """By default it waits for the dwell. Told to start from mid-index, it ramps."""
    core = controller("feed")
    core.send(core.commands.set_position("feed", 500), core.commands.run())
    core.settle()
    while not 99 < core.step().master_deg[0] % 360 < 101:
        pass
    before = core.now()
    core.send(core.commands.cam_in(at_deg=at_deg))
    trace = Trace.join([before, core.settle(), core.step(TICKS)])
    assert_smooth(trace)
    assert np.ptp(off_cam(trace[-TICKS:], "feed")) < 2e-4 and trace.coupled[-1, 0]


@pytest.mark.parametrize("name", ["feed", "press"])
def test_the_first_setpoint_continues_from_the_present_position(name):
    core = controller(name)
    core.send(core.commands.set_position(name, 3000))
    parts = [core.step()]
    assert parts[0].counts[0, 0] == 30_000_000
    make = core.commands
    for command, ticks in ((make.cam_in(), 700), (make.cam_out(), 700), (make.cam_in(), 40_000)):
        core.send(command)
        parts.append(core.step(ticks))
        if command.op == make.cam_in().op:
            assert parts[-1].counts[0, 0] == parts[-2].counts[-1, 0]
    assert core.axis_state(name) == AxisState.COUPLED
    assert_smooth(Trace.join(parts))


@pytest.mark.slow
def test_master_noise_is_not_amplified():
    program = Program.from_machine(loads(INDEX))
    core = program.controller()
    core.preset()
    readings = line(20 * TICKS)
    trace = core.step(len(readings), encoder=readings)

    def peak_m_s2(position):
        return np.abs(np.diff(position, 2)).max() * HZ**2 / 1000

    unfiltered = program.cams["transport"].evaluate(readings * 360 / 4096).position
    assert peak_m_s2(unfiltered) > 600
    assert peak_m_s2(trace.position[:, 0]) == pytest.approx(92.5, rel=0.04)
    assert core.fault is None
    figures = program.estimator
    assert 0 < figures.noise_deg < figures.count_deg / 5 and 0 < figures.ramp_lag_deg < 1


def test_a_rate_that_the_axis_cannot_follow_is_refused():
    core = Program.from_machine(loads(INDEX), encoder=False).controller()
    core.preset()
    with pytest.raises(Refused, match="'transport' would exceed its acceleration limit of 105,000"):
        core.send(core.commands.run(10_000))
    assert core.step(TICKS).rate_per_hour == pytest.approx(RATE)


def test_a_line_that_the_axis_cannot_follow_ends_in_a_controlled_stop():
    core = running(
        axis={"limits": Limits(acc=130_000)},
        encoder=EncoderConfig(4096),
        max_rate_per_hour=12_000,
    )
    rates = np.minimum(RATE + np.arange(5000) / 2, 10_000)
    trace = core.step(5000, encoder=(rates.cumsum() / 3.6e6 * 4096).astype(int))
    assert (core.fault.reason, core.fault.axis) == (Fault.ACCELERATION, "feed")
    assert core.master_state == MasterState.RESTING and trace.rate_per_hour.max() < 10_000
    assert np.abs(trace.acceleration[:, 0]).max() < core.config.trip_factor * 130_000
    assert_on_cams(trace)
    assert_smooth(trace, jerk=False)
