"""The headroom for a ramp, against the differences of an axis that follows one."""

import numpy as np
import pytest
from support.machines import one_axis, seg

from diecam.profiles.schema.machine import Limits
from diecam.profiles.verify.ramps import (
    RAMP_ALLOWANCE,
    MasterRamp,
    headroom,
    shortest_ramp_s,
    speed_reserve,
)

RAMP = MasterRamp(1.25, 6.25)


def worst(curve, order, speed, ramp):
    """The greatest derivative in time, from any angle, for each sign of the master's ramp."""
    step_s, start_deg = 1e-3, np.arange(0, 360, 0.25)
    time = step_s * (np.arange(order + 1) - order / 2)[:, None]
    found = []
    for acc in (ramp.acc, -ramp.acc):
        for jerk in (ramp.jerk, -ramp.jerk):
            master = start_deg + 360 * time * (speed + time * (acc / 2 + time * jerk / 6))
            pos = curve(master.ravel()).pos.reshape(master.shape)
            found.append(np.abs(np.diff(pos, order, axis=0)).max() / step_s**order)
    return max(found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("key", "order"), [("acc", 2), ("jerk", 3)])
def test_the_shortest_ramp_just_fills_the_limit(key, order, seed):
    speed, spare = np.random.default_rng(seed).uniform([0.5, 1.2], [2, 3])
    machine = one_axis([seg("cycloidal", 360, 100)], tolerance=1e-6)
    curve = machine.axes["a"].input
    limit = spare * worst(curve, order, speed, MasterRamp(0, 0))
    limits = Limits(**{key: limit})
    time_s = shortest_ramp_s(machine.table(), limits, top_cycles_per_s=speed, one_second_ramp=RAMP)
    assert worst(curve, order, speed, RAMP.stretched(time_s)) == pytest.approx(limit, rel=2e-3)


def test_a_cam_at_its_limit_still_leaves_a_ramp_some_room():
    assert headroom(np.array([40.0, 100.0]), 200) == pytest.approx([160, 100])
    assert headroom(np.array([100.0]), 100) == pytest.approx([100 * (RAMP_ALLOWANCE - 1)])


@pytest.mark.parametrize(("allowed", "reserve"), [(2000, 50), (1100, 25), (900, 0)])
def test_the_speed_reserve_leaves_most_of_the_room_to_stops(allowed, reserve):
    assert speed_reserve(1000, allowed) == pytest.approx(reserve)
