"""Cam switches, against times worked out from the rate."""

import numpy as np
import pytest
from support.ccore import HZ, running

from diecam.ccore import SwitchConfig, Trace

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
