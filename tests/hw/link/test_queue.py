"""Streamed setpoints."""

import re
import struct

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from support import CASES, STARTER
from support.link import SWITCH, Raw, assert_within_limits, once_past, quick, sim

from diecam.ccore import AxisConfig, Config, Controller, Limits, Refused, Status
from diecam.ccore.device import Queue, point_dtype
from diecam.errors import InputError, LinkError
from diecam.hw.link import stream
from diecam.hw.link.client import connect
from diecam.hw.link.messages import Request, Result
from diecam.profiles import load, loads

FREE = Config([AxisConfig("x", 1)], tick_hz=1000)
LIMITED = Config([AxisConfig("x", 1, limits=Limits(1e5, 1e7), travel=(-50, 2000))], tick_hz=1000)


def points_of(positions, velocities):
    points = np.zeros(len(positions), point_dtype(1))
    points["axes"]["position"][:, 0] = np.asarray(positions, np.int64).astype(np.uint32)
    points["axes"]["velocity"][:, 0] = velocities
    return points


@pytest.mark.parametrize("seed", range(5))
def test_the_queue_plays_scipys_hermite_spline(seed):
    random = np.random.default_rng(seed)
    ticks = int(random.integers(1, 30))
    positions = np.r_[0, np.cumsum(random.integers(-(10**5), 10**5, 40))]
    velocities = np.r_[0, random.normal(0, 1e8 / ticks, 39), 0].astype(np.float32)
    queue = Queue(Controller(FREE), ticks, 1)
    queue.push(points_of(positions[1:], velocities[1:]), last=True)
    queue.play()
    played = queue.step(40 * ticks + 3)[1][:, 0]
    spline = CubicHermiteSpline(np.arange(41) * ticks / 1000, positions, velocities.astype(float))
    times = np.arange(1, 40 * ticks) / 1000 + 1e-15
    assert np.abs(played["position"][:-4] - spline(times)).max() < 0.7
    for order, key in enumerate(("velocity", "acceleration"), 1):
        wanted = spline(times, order)
        np.testing.assert_allclose(played[key][:-4], wanted, atol=1e-5 * np.abs(wanted).max())
    assert played[-4:].tolist() == [(positions[-1], 0, 0)] * 4


@pytest.mark.parametrize("ramp_ticks", [1, 2, 7, 100, 333])
@pytest.mark.parametrize("point_ticks", [1, 3, 10])
def test_a_dry_queue_comes_to_rest_on_the_points_that_it_has(point_ticks, ramp_ticks):
    queue = Queue(Controller(FREE), point_ticks, ramp_ticks)
    queue.push(points_of(np.arange(1, 301) * 1000 * point_ticks, 1e6), last=False)
    queue.play()
    played = queue.step(300 * point_ticks + ramp_ticks)[1][point_ticks:, 0]
    assert played["velocity"][-1] == 0 and played["position"][-1] < 300_000 * point_ticks
    assert np.abs(np.diff(played["velocity"])).max() <= 1.501e6 / ramp_ticks
    assert (np.diff(played["position"]) >= 0).all()


@pytest.mark.parametrize(
    ("positions", "velocities", "status"),
    [
        ([0, 5000], [0, 0], Status.OVER_VELOCITY),
        ([0, 500], [0, 2e5], Status.OVER_VELOCITY),
        ([0, 200], [0, 0], Status.OVER_ACCELERATION),
        ([0, -60], [0, 0], Status.OVER_TRAVEL),
        ([0, 0], [0, np.nan], Status.BAD_NUMBER),
        ([0, 50], [0, 1e4], Status.BAD_JOINT),  # the last point must be at rest
    ],
)
def test_points_that_the_axis_cannot_follow_are_refused_whole(positions, velocities, status):
    queue = Queue(Controller(LIMITED), 10, 1)
    with pytest.raises(Refused) as refused:
        queue.push(points_of(positions, velocities), last=True)
    assert (refused.value.status, refused.value.axis) == (status, "x")
    queue.push(points_of([150], [0]), last=True)
    queue.play()
    assert queue.step(10)[1]["position"][-1] == 150


def test_the_queue_does_not_start_without_the_points_to_stop():
    queue = Queue(Controller(FREE), 10, 200)
    queue.push(points_of([0] * 12, 0), last=False)
    with pytest.raises(Refused):
        queue.play()
    queue.push(points_of([0], 0), last=False)
    queue.play()


@pytest.mark.slow
@pytest.mark.parametrize("share", np.linspace(0.3, 0.4, 8, endpoint=False).round(3))
def test_a_host_that_falls_silent_at_full_speed(share):
    """50 ms of setpoints in hand, then 200 ms of silence, at eight angles of one cycle."""
    machine, port = load(STARTER), sim()
    stall = once_past(share, lambda: port.sleep(0.2))
    with pytest.raises(LinkError, match="The setpoint queue ran dry") as error:
        stream(machine, port, 10, mode="setpoints", buffer_s=0.05, progress=stall)
    seconds, cycle, left, needed = re.search(
        r"after ([\d.]+) s.*cycle (\d+).* (\d+) points were left.* takes (\d+)", str(error.value)
    ).groups()
    assert 2.5 < float(seconds) < 5 and int(cycle) >= 3 and int(left) == int(needed) - 1
    moved = port.moved()
    assert_within_limits(machine, moved)
    master_deg = port.rig.device.core.queue.outputs.master * 360 / 2**32
    for column, (name, axis) in enumerate(machine.axes.items()):
        table = machine.table(name)
        spline = table.to_ppoly()
        wanted = spline(master_deg % 360) + master_deg // 360 * table.advance - spline(0)
        assert moved[-1, column] / axis.counts_per_unit == pytest.approx(wanted, abs=0.01)


@pytest.mark.slow
def test_a_stall_shorter_than_the_buffer_is_ridden_out():
    port = sim()
    stall = once_past(0.3, lambda: port.sleep(0.4))
    result = stream(load(STARTER), port, 5, mode="setpoints", progress=stall)
    assert result.passed and 100 < result.queue.least_buffer_ms < 350
    assert 0 < max(result.queue.deviation.values()) < 0.01


@pytest.mark.slow
def test_a_host_clock_that_runs_fast_loses_nothing():
    """100 ppm fast into 21 slots at 1 kHz, for ten minutes. Unpaced, it overflows in 200 s."""
    port = sim("memory=256")
    with connect(port) as client:
        client.open()
        client.configure(FREE, 1000, 0)
        assert client.start_queue(1, 2)[1] == 21
    line = port.rig.device.core.line
    host = Raw(port.rig, line.session, line.sequence)
    total, batch = 600_000, 12
    # Each point is the next integer, so that a lost or repeated one shows.
    data = points_of(np.arange(1, total + 1), np.r_[np.full(total - 1, 1000), 0]).tobytes()
    steps, told_to_wait, now = [], 0, 0
    for sent in range(0, total, batch):
        due = int((sent - 6) / 1.0001) + told_to_wait
        if due > now:
            steps.append(port.rig.device.run(due - now)[:, 0].copy())
            now = due
        body = bytes([sent + batch == total]) + data[12 * sent : 12 * (sent + batch)]
        while (reply := host.ask(Request.POINTS, body))[0] == Result.NO_ROOM:
            steps.append(port.rig.device.run(1)[:, 0].copy())
            told_to_wait, now = told_to_wait + 1, now + 1
        assert reply[0] == Result.OK and struct.unpack_from("<H", reply[1], 28)[0] <= 21
        if sent == 0:
            assert host.ask(Request.PLAY)[0] == Result.OK
    steps = np.concatenate([*steps, port.rig.device.run(30)[:, 0]])
    assert (steps[: total - 1] == 1).all() and not steps[total - 1 :].any()
    assert 50 < told_to_wait <= 60 and port.rig.device.core.queue.outputs.fault == 0


@pytest.mark.slow
def test_a_queue_too_short_to_stop_in_is_refused():
    with pytest.raises(LinkError, match="queue is too short"):
        stream(load(STARTER), "sim://?memory=512", 1, mode="setpoints")


def test_switches_are_not_silently_dropped(caplog):
    assert stream(quick(SWITCH), "sim", 1, mode="setpoints", baud=921600).passed
    assert "cam switches stay off" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tick_hz", "baud", "message"),
    [
        (10, 115200, r"At tick_hz = 10 points are 100.0 ms apart.*raise tick_hz"),
        (100_000, 57600, r"every 12.7 ms, which is 1,269 ticks.*Lower tick_hz"),
        (4000, 9600, r"9600 baud .* 25 ms is the most. Raise the baud rate"),
    ],
)
def test_points_too_far_apart_are_blamed_on_the_right_cause(tick_hz, baud, message):
    machine = loads(f"tick_hz = {tick_hz}\n" + (CASES / "timing.toml").read_text())
    with pytest.raises(InputError, match=message):
        stream(machine.at_rate(3000), "sim", 2, mode="setpoints", baud=baud)
