"""A failed axis leaves its cam and brakes, but never beyond the range of that cam."""

import numpy as np
import pytest
from scipy.interpolate import PPoly
from support.ccore import COUNT, HZ, RATE, TICKS, press

from diecam.ccore import AxisConfig, Cam, Config, Controller, Limits

DEG_S = RATE / 10


def parabolas(stroke=80.0):
    """Its acceleration steps, which a brake that limits its jerk cannot match."""
    a = 2 * stroke / 90**2
    rows = [(a, 0, 0), (-a, 90 * a, stroke / 2), (0, 0, stroke), (-a, 0, stroke)]
    rows += [(a, -90 * a, stroke / 2), (0, 0, 0)]
    return PPoly(np.array(rows).T, [0, 45, 90, 120, 165, 210, 360])


@pytest.mark.parametrize("spline", [parabolas(), press()], ids=["parabolas", "quintics"])
@pytest.mark.parametrize("spare", [1.1, 3.0])
def test_a_failed_axis_stays_within_its_cam_from_any_angle(spline, spare):
    grid = np.linspace(0, 360, 3601)
    vel, acc, jerk = (np.abs(spline(grid, n)).max() * DEG_S**n for n in (1, 2, 3))
    axis = AxisConfig(
        "press", limits=Limits(spare * vel, spare * acc, spare * jerk or None), following_error=0.5
    )
    config = Config([axis], rate_per_hour=RATE, tick_hz=HZ, quick_stop_s=2, ramp_s=2)
    cams, far_off = {"press": Cam.from_ppoly(spline)}, {"press": round(500 / COUNT)}
    for angle in np.random.default_rng(1).uniform(0, 360, 120):
        core = Controller(config, cams)
        core.preset(RATE, angle)
        trace = core.step(3 * TICKS, actual=far_off)
        position, velocity = trace.position[:, 0], trace.velocity[:, 0]
        assert core.fault and velocity[-1] == 0, angle
        assert position.min() >= -COUNT and position.max() <= 80 + COUNT, angle
        assert np.abs(np.diff(velocity)).max() * HZ <= 1.001 * spare * acc, angle
        gap = np.diff(position) - (velocity[1:] + velocity[:-1]) / 2 / HZ
        assert np.abs(gap).max() <= 2 * COUNT + spare * acc / HZ**2 / 2, angle
