"""Cam switches, against times worked out from the rate."""

from dataclasses import replace

import numpy as np
import pytest
from support.ccore import HZ, running

from diecam.ccore import EncoderConfig, SwitchConfig, Trace

RATE = 7001.3
DEG_S = RATE / 10
MICROSECOND = 1e-6


def run(switch, rate=RATE, ticks=6000):
    core = running("knife", rate=rate, switches=[switch])
    return Trace.join([core.now(), core.step(ticks)])


def times(angle, lead_s, count, sign=1):
    return ((sign * angle - lead_s * DEG_S) % 360 + 360 * np.arange(count)) / DEG_S


@pytest.mark.parametrize(("on", "off"), [(30, 100), (350, 20), (100, 100.2), (100.2, 100)])
@pytest.mark.parametrize("lead_s", [0, 0.0123])
@pytest.mark.parametrize("sign", [1, -1])
def test_edges_are_timed_inside_the_tick(on, off, lead_s, sign):
    trace = run(SwitchConfig("glue", on, off, lead_s, lead_s), sign * RATE)
    rise, fall = trace.edge_times_s("glue")
    first, second = (on, off)[::sign]
    assert len(rise) >= 11 and len(fall) >= 11
    assert rise == pytest.approx(times(first, lead_s, len(rise), sign), abs=0.1 * MICROSECOND)
    assert fall == pytest.approx(times(second, lead_s, len(fall), sign), abs=0.1 * MICROSECOND)
    ahead = trace.master_deg + sign * lead_s * DEG_S
    assert np.array_equal(trace.switches[:, 0], (ahead - on) % 360 < (off - on) % 360)


def test_each_edge_has_its_own_lead():
    rise, fall = run(SwitchConfig("glue", 30, 100, 0.02, 0.005)).edge_times_s("glue")
    assert rise == pytest.approx(times(30, 0.02, len(rise)), abs=0.1 * MICROSECOND)
    assert fall == pytest.approx(times(100, 0.005, len(fall)), abs=0.1 * MICROSECOND)


def test_a_window_that_the_leads_close_gives_no_pulse():
    trace = run(SwitchConfig("glue", 30, 35, 0, 0.02))
    assert not trace.switches.any() and (trace.edges < 0).all()


def test_the_lead_holds_during_a_ramp_and_no_edge_is_lost_or_doubled():
    core = running("knife", rate=0, switches=[SwitchConfig("glue", 200, 200.1, 0.01, 0.01)])
    core.send(core.commands.move(6))
    trace = core.settle()
    rise, fall = trace.edge_times_s("glue")
    assert len(rise) == len(fall) == 6 and (rise < fall).all()
    reached = np.interp(rise + 0.01, trace.time_s, trace.master_deg)
    assert reached == pytest.approx(200 + 360 * np.arange(6), abs=0.005)


def test_a_switch_shares_its_axis_s_phase_shift():
    core = running("knife", rate=RATE, switches=[SwitchConfig("air", 30, 100, axis="knife")])
    core.send(core.commands.phase("knife", 10))
    core.settle()
    rise, _ = core.step(2 * HZ).edge_times_s("air")
    assert len(rise) > 2 and rise * DEG_S % 360 == pytest.approx(20, abs=1e-4)
    core.send(core.commands.cam_out())
    core.settle()
    assert not core.step(HZ).switches.any()


def test_forward_only_is_off_at_rest_and_in_reverse():
    switches = [SwitchConfig("glue", 1, 359, forward_only=True), SwitchConfig("lamp", 1, 359)]
    core = running("knife", angle_deg=10, switches=switches)
    assert core.step(5).switches.all()
    core.send(core.commands.stop_at(180))
    core.settle()
    assert core.step(5).switches[-1].tolist() == [False, True]
    core.send(core.commands.run(-RATE))
    assert not core.step(2 * HZ).switches[:, 0].any()


COUNTS, LINE_RATE = 40_000, 9000
VALVES = [
    SwitchConfig("grip", 30, 100, 0.015, 0.004, hysteresis_deg=1),
    SwitchConfig("glue", 30, 100, 0.008, 0.008, forward_only=True, hysteresis_deg=1),
    SwitchConfig("blip", 30, 30.3, 0.01, 0.01, hysteresis_deg=1),
    SwitchConfig("gap", 100.3, 100, hysteresis_deg=1),
]


def behind_a_line(angles_deg, switches=VALVES, counts=COUNTS):
    """The numbers of rising and of falling edges of each switch."""
    core = running(
        "knife", rate=0, angle_deg=angles_deg[0], switches=switches, encoder=EncoderConfig(counts)
    )
    readings = np.floor((angles_deg - angles_deg[0]) / 360 * counts).astype(np.int64)
    trace = core.step(len(readings), encoder=readings)
    assert core.fault is None
    return [tuple(map(len, trace.edge_times_s(each.name))) for each in switches]


def ramped(rate, start_deg, end_deg):
    seconds = np.arange(0, (end_deg - start_deg) / (rate / 10) + 1, 1 / HZ)
    return start_deg + rate / 10 * (seconds - 1 + np.exp(-seconds))


def without_hysteresis(switches=VALVES):
    return [replace(each, hysteresis_deg=0) for each in switches]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("switch", VALVES, ids=lambda each: each.name)
def test_hysteresis_leaves_the_edges_of_a_steady_run_where_they_are(switch, sign):
    with_it, without = (
        run(each, sign * RATE).edge_times_s(switch.name)
        for each in (switch, *without_hysteresis([switch]))
    )
    for one, other in zip(with_it, without, strict=True):
        assert one == pytest.approx(other, abs=0.1 * MICROSECOND)


def test_a_line_that_rocks_by_a_count_on_an_edge_gives_one_pulse():
    angles = 29.995 + 360 / COUNTS * (np.arange(5 * HZ) // 50 % 2)
    assert behind_a_line(angles)[0] == (1, 0)
    assert behind_a_line(angles, without_hysteresis())[0][0] >= 49


def test_a_line_that_creeps_at_the_edge_of_standstill_gives_one_pulse():
    angles = ramped(0.0106 * LINE_RATE, 20, 110)
    assert behind_a_line(angles, counts=4096) == [(1, 1)] * 4
    assert behind_a_line(angles, without_hysteresis(), counts=4096)[1][0] > 100


@pytest.mark.parametrize("seed", range(40))
def test_one_pulse_for_each_pass_at_any_speed_with_a_rocking_line(seed):
    random = np.random.default_rng(seed)
    rate = LINE_RATE * 10 ** random.uniform(-2.5, -0.3)
    angles = ramped(rate, 0, 150)
    seconds = np.arange(len(angles)) / HZ
    angles += random.uniform(0, 0.15) * (1 - np.cos(2 * np.pi * random.uniform(1, 8) * seconds))
    grip, glue, blip, gap = behind_a_line(angles, counts=int(random.choice([4096, COUNTS, 2**20])))
    assert grip == blip == gap == (1, 1)
    assert glue == (1, 1) or (glue == (0, 0) and rate < 0.011 * LINE_RATE)


def test_going_back_beyond_the_hysteresis_undoes_an_edge():
    swing = np.sin(np.linspace(0, np.pi, 4 * HZ)) ** 2
    assert behind_a_line(29.7 + 0.9 * swing)[0] == (1, 0)
    assert behind_a_line(29 + 1.6 * swing)[0] == (1, 1)


def test_a_glue_valve_that_a_stop_has_closed_opens_again_in_the_next_pass():
    def move(start, end):
        return start + (end - start) * np.sin(np.linspace(0, np.pi / 2, 3 * HZ)) ** 2

    angles = np.concatenate([move(0, 60), np.full(HZ, 60.0), move(60, 500)])
    assert behind_a_line(angles)[1] == (2, 2)
