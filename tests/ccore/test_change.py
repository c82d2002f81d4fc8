"""New tables and scales."""

import gc

import numpy as np
import pytest
from support.ccore import (
    COUNT,
    RATE,
    TICKS,
    assert_on_cams,
    assert_smooth,
    configure,
    exact,
    feed,
    off_cam,
    press,
    quintics,
    running,
)

from diecam.ccore import Cam, Controller, Refused, Status, Trace
from diecam.ccore._core import ffi, lib
from diecam.errors import InputError


def stage(core, **splines):
    for name, spline in splines.items():
        core.stage(name, Cam.from_ppoly(spline))
    gc.collect()  # the controller must keep them alive


@pytest.mark.slow
@pytest.mark.parametrize("rate", [RATE, 7777.7, -7777.7])
@pytest.mark.parametrize("angle", [0, 355, 359.99])
def test_all_axes_change_in_the_tick_that_passes_the_angle(rate, angle):
    core = running("feed", "press", rate=rate, angle_deg=100)
    stage(core, feed=feed(800.00004), press=press(60))
    core.send(core.commands.change(at_deg=angle))
    old, new = core.settle(), core.step(3 * TICKS)
    there = angle + (360 * (angle < 100) if rate > 0 else -360 * (angle > 100))
    assert min(old.master_deg[-2:]) <= there <= max(old.master_deg[-2:])
    assert_on_cams(old[:-1])
    assert np.abs(off_cam(new, "press", press(60))).max() <= COUNT
    step = exact(feed(), there) - exact(feed(800.00004), there)
    assert off_cam(new, "feed", feed(800.00004)) == pytest.approx(step, abs=1.3 * COUNT)
    assert_smooth(Trace.join([old, new]))


def test_a_shifted_axis_changes_at_its_own_angle():
    core = running("feed")
    core.send(core.commands.phase("feed", -30))
    core.settle()
    stage(core, feed=feed(700))
    assert core.try_send(core.commands.change(at_deg=210)) == Status.MISMATCH
    core.send(core.commands.change(at_deg=20))
    assert core.try_send(core.commands.phase("feed", 1)) == Status.BUSY
    trace = Trace.join([core.settle(), core.step(2 * TICKS)])
    assert_smooth(trace)
    assert trace.position[-1, 0] - trace.position[-1 - TICKS, 0] == pytest.approx(700, abs=COUNT)


def test_work_done_in_advance_never_outlives_its_table_or_angle():
    core = running("feed", "press")

    def prepared(command):
        packed = ffi.from_buffer("diecam_command *", command.to_bytes())
        assert any(lib.diecam_controller_prepare(core.pointer, packed) for _ in range(5))
        return command

    change = prepared(core.commands.change(at_deg=230))
    stage(core, press=press(60))
    assert core.try_send(change) == Status.MISMATCH
    prepared(core.commands.change(at_deg=100))
    assert core.try_send(change) == Status.MISMATCH
    core.send(core.commands.cancel())
    prepared(change)
    core.send(core.commands.scale("press", 0.5))
    assert core.try_send(change) == Status.MISMATCH
    assert core.try_send(prepared(core.commands.change(at_deg=100))) == Status.OK


def test_scale():
    core = running("feed", "press")
    core.send(core.commands.scale("press", -0.5), core.commands.scale("feed", 0.875))
    core.send(core.commands.change(at_deg=355))
    changing = core.settle()
    assert_smooth(Trace.join([changing, core.step(TICKS)]))
    core.skip(1000 * TICKS)
    late = core.step(TICKS)
    assert np.abs(off_cam(late, "press", press(-40))).max() <= COUNT
    assert off_cam(late, "feed", feed(875)) == pytest.approx(125, abs=COUNT)


def test_tables_that_differ_at_the_angle_are_refused():
    core = running("press")
    stage(core, press=press(60))
    with pytest.raises(Refused, match="cam of axis 'press' differ"):
        core.send(core.commands.change(at_deg=230))
    assert core.try_send(core.commands.change(at_deg=270)) == Status.MISMATCH
    assert core.try_send(core.commands.change()) == Status.BUSY
    assert_on_cams(core.step(2 * TICKS))


@pytest.mark.parametrize(("lift", "relative", "left"), [(0.004, False, 0), (5, True, -5)])
def test_a_difference_in_position_never_becomes_a_step(lift, relative, left):
    lifted = quintics((0, lift), (190, lift), (270, 80), (350, lift), (360, lift))
    core = running("press")
    stage(core, press=lifted)
    core.send(core.commands.change(at_deg=20, relative=relative))
    changing, after = core.settle(), core.step(TICKS)
    assert np.abs(np.diff(changing.counts[:, 0])).max() <= 10
    assert off_cam(after, "press", lifted) == pytest.approx(left, abs=COUNT)


def test_a_table_beyond_the_limits_is_refused_and_so_is_a_rate_too_high_for_it():
    core = running("feed")
    stage(core, feed=feed(1300))
    assert core.try_send(core.commands.change(at_deg=300)) == Status.OVER_VELOCITY
    core.send(core.commands.run(RATE / 2))
    core.settle()
    core.send(core.commands.change(at_deg=300))
    assert core.try_send(core.commands.run()) == Status.OVER_VELOCITY


def test_cancel_and_faults_keep_the_old_table():
    for name in ("cancel", "fault"):
        core = running("press")
        stage(core, press=press(60))
        core.send(core.commands.change(at_deg=100), getattr(core.commands, name)())
        assert_on_cams(core.step(2 * TICKS))


def test_an_axis_needs_a_table_of_its_own_resolution():
    core = Controller(configure("feed"))
    with pytest.raises(Refused, match="axis 'feed' has no table"):
        core.send(core.commands.cam_in())
    with pytest.raises(InputError, match="counts_per_unit=10000"):
        core.stage("feed", Cam.from_ppoly(feed(), 100))
