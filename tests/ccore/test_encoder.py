"""The encoder master."""

import numpy as np
import pytest
from support.ccore import (
    COUNT,
    GRIPPER,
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

from diecam.ccore import EncoderConfig, Fault, Limits, MasterState, Status, Trace, estimator_figures

FINE = 1 << 24


def following(*names, rate=RATE, **options):
    return running(*names, rate=rate, encoder=EncoderConfig(**{"counts": 4096, **options}))


def true_deg(trace, rate=RATE):
    return trace.time_s * rate / 10


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("rate", [RATE, -RATE])
def test_no_lag_at_constant_speed(bits, backwards, rate):
    core = following(rate=rate, counts=1 << 20, bits=bits, reversed=backwards)
    readings = line(4000, 1 << 20, rate) * (-1 if backwards else 1)
    trace = core.step(4000, encoder=readings % 2**bits)
    assert core.fault is None and core.master_state == MasterState.FOLLOWING
    assert np.abs(trace.master_deg - true_deg(trace, rate)).max() < 360 / 2**20
    assert_on_cams(trace)
    assert_smooth(trace)


@pytest.mark.slow
@pytest.mark.parametrize("dead_time_s", [0, 0.004])
@pytest.mark.parametrize("filter_hz", [5, 20])
def test_the_stated_lag_is_the_real_one(filter_hz, dead_time_s):
    core = following("knife", rate=0, counts=FINE, filter_hz=filter_hz, dead_time_s=dead_time_s)
    acceleration = 500.0  # deg/s^2, from tick 0 on
    time_s = np.arange(1, 1501) / HZ
    trace = core.step(1500, encoder=np.rint(acceleration * time_s**2 / 2 / 360 * FINE).astype(int))
    lag = acceleration * (time_s + dead_time_s) ** 2 / 2 - trace.master_deg
    stated = estimator_figures(core.config).lag_s2 * acceleration
    assert np.abs(lag).max() == pytest.approx(stated, rel=0.03)
    assert abs(lag[-1]) < acceleration * dead_time_s * (dead_time_s + 1 / HZ) / 2 + 1e-4


@pytest.mark.parametrize("dead_time_s", [0, 0.004])
def test_the_stated_noise_is_the_real_one(dead_time_s):
    core = following("knife", rate=5000, dead_time_s=dead_time_s)
    ticks = 100_000
    counts = np.arange(1, ticks + 1) * 5000 / 3600 / HZ * 4096
    # Rounding and this dither are each white, with the same variance.
    readings = np.rint(counts + np.random.default_rng(0).uniform(-0.5, 0.5, ticks)).astype(int)
    trace = core.step(ticks, encoder=readings)[1000:]
    error = trace.master_deg - true_deg(trace, 5000) - 500 * dead_time_s
    figures = estimator_figures(core.config)
    assert abs(error.mean()) < 0.001
    stated = (figures.noise_deg, figures.speed_noise_deg_s, figures.acceleration_noise_deg_s2)
    for order, noise in enumerate(stated):
        assert np.diff(error, order).std() * HZ**order == pytest.approx(noise * 2**0.5, rel=0.08)


def test_it_rests_exactly_on_the_count():
    core = following(rate=0)
    core.step(300, encoder=np.arange(300) // 3)
    rest = core.step(2000)[-100:]
    assert (rest.master == 99 << 20).all() and not rest.velocity.any()


def test_axes_join_a_line_that_is_already_running():
    core = controller(encoder=EncoderConfig(FINE))
    core.send(core.commands.cam_in())
    assert core.step(encoder=12345).master_state[0] == MasterState.SETTLING
    trace = core.step(8000, encoder=line(8000, FINE, start=12345))
    assert core.fault is None and trace.coupled[-1].all()
    assert_smooth(trace)
    assert np.abs(off_cam(trace[-TICKS:], "press")).max() <= COUNT


def test_homing_names_the_present_count():
    core = controller(encoder=EncoderConfig(4096))
    core.step(500, encoder=777)
    core.send(core.commands.set_master(90), core.commands.cam_in())
    core.settle()
    trace = core.step(3000, encoder=777 + np.minimum(np.arange(3000), 1024))
    assert trace.master_deg[-1] == 180 and trace.coupled.all() and core.fault is None


@pytest.mark.parametrize("fault", [Fault.ENCODER_LOST, Fault.ENCODER_JUMP, Fault.STOP_INPUT])
def test_without_the_encoder_the_machine_stops_on_the_cam(fault):
    core = running(encoder=EncoderConfig(FINE), interlocks=[GRIPPER])
    start = core.step(520, encoder=line(520, FINE))
    cause = {
        Fault.ENCODER_LOST: {"encoder_lost": True},
        Fault.ENCODER_JUMP: {"encoder": 0},
        Fault.STOP_INPUT: {"stop": True},
    }
    trace = Trace.join([start, core.step(**cause[fault]), core.settle()])
    assert core.fault.reason == fault and core.master_state == MasterState.RESTING
    assert np.diff(trace.master).min() >= 0
    assert_on_cams(trace)
    assert_smooth(trace)


@pytest.mark.parametrize("ticks", range(400, 800, 37))
def test_an_encoder_that_freezes_is_not_followed_to_a_dead_stop(ticks):
    """A broken cable looks like a line that stops in no time."""
    core = running(encoder=EncoderConfig(4096), interlocks=[GRIPPER])
    start = core.step(ticks, encoder=line(ticks))
    trace = Trace.join([start, core.step(2000)])
    assert core.fault.reason in (Fault.ENCODER_STALL, Fault.ACCELERATION)
    assert core.master_state == MasterState.RESTING
    assert np.diff(trace.master).min() >= 0
    assert_on_cams(trace)
    assert np.abs(trace.acceleration[:, 0]).max() < 1.3 * 160_000  # unchecked, it is 600,000


def test_a_frozen_encoder_is_seen_on_axes_without_limits_too():
    core = running("knife", axis={"limits": Limits()}, encoder=EncoderConfig(4096))
    core.step(100, encoder=line(100))
    assert np.diff(core.step(2000).master).min() >= 0
    assert core.fault.reason == Fault.ENCODER_STALL and core.fault.tick < 110


def test_after_a_stop_the_axes_rejoin_the_line_in_step_with_each_other():
    core = running(encoder=EncoderConfig(FINE), interlocks=[GRIPPER])
    readings = line(9000, FINE)
    parts = [core.step(111, encoder=readings[:111])]
    core.send(core.commands.stop())
    parts.append(core.step(1889, encoder=readings[111:2000]))
    assert core.master_state == MasterState.RESTING
    core.send(core.commands.follow())
    trace = Trace.join([*parts, core.step(7000, encoder=readings[2000:])])
    assert core.fault is None and trace.coupled[-1].all()
    assert abs(trace.master_deg[-1] - true_deg(trace)[-1]) < 1e-4
    assert np.abs(off_cam(trace[-TICKS:], "press")).max() <= COUNT
    assert_smooth(trace)


def test_follow_needs_an_encoder():
    core = controller()
    assert core.try_send(core.commands.follow()) == Status.NO_ENCODER
