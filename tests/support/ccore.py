"""A small machine for the core's tests, made with scipy alone, and checks on its setpoints."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BPoly, PPoly

from diecam.ccore import AxisConfig, Cam, Config, Controller, Interlock, Limits, Zone

RATE = 9000.0  # per hour: 2.5 cycles a second
HZ = 1000
TICKS = 400  # in a cycle
COUNT = 1e-4


def quintics(*points):
    """Through rows of (angle, position) at rest, or of (angle, position, slope)."""
    states = [[point[1], point[2] if len(point) > 2 else 0, 0] for point in points]
    spline = PPoly.from_bernstein_basis(BPoly.from_derivatives([p[0] for p in points], states))
    spline.c[:-1, np.abs(spline.c[:-1]).max(axis=0) < 1e-12] = 0
    return spline


def feed(length=1000.0):
    return quintics((0, 0), (200, length), (360, length))


def press(stroke=80.0):
    return quintics((0, 0), (190, 0), (270, stroke), (350, 0), (360, 0))


def knife():
    """It never rests."""
    return quintics((0, 0, 0.8), (30, 24, 0.8), (330, 336, 0.8), (360, 360, 0.8))


SPLINES = {"feed": feed(), "press": press(), "knife": knife()}
CAMS = {name: Cam.from_ppoly(spline) for name, spline in SPLINES.items()}
AXES = {
    "feed": AxisConfig("feed", limits=Limits(10_000, 160_000, 8e6)),
    "press": AxisConfig("press", limits=Limits(2000, 80_000, 9e6)),
    "knife": AxisConfig("knife", unit="deg", limits=Limits(1400, 9000, 250_000)),
}
GRIPPER = Interlock("gripper", (Zone("feed", moving=True),), (Zone("press", low=30),))


def configure(*names, axis=None, **changes):
    """`axis` holds changes to the first axis."""
    axes = [AXES[name] for name in names or AXES]
    axes[0] = replace(axes[0], **(axis or {}))
    return Config(axes, **{"rate_per_hour": RATE, "tick_hz": HZ, "quick_stop_s": 0.7, **changes})


def controller(*names, **changes):
    config = configure(*names, **changes)
    return Controller(config, {name: CAMS[name] for name in config.names})


def running(*names, rate=RATE, angle_deg=0.0, **changes):
    core = controller(*names, **changes)
    core.preset(rate, angle_deg)
    return core


def exact(spline, master_deg, order=0):
    cycle, angle = np.divmod(master_deg, 360)
    return spline(angle, order) + (0 if order else cycle * (spline(360) - spline(0)))


def off_cam(trace, name, spline=None, shift_deg=0.0):
    """The distance of each setpoint from the exact cam."""
    position = trace.position[:, trace.config.index(name)]
    return position - exact(spline or SPLINES[name], trace.master_deg + shift_deg)


def assert_on_cams(trace, *names):
    for name in names or trace.config.names:
        assert np.abs(off_cam(trace, name)).max() <= COUNT, name


def assert_smooth(trace, slack=1.0, jerk=True):
    """No step in position or velocity, derivatives that belong together, and limits kept."""
    period = 1 / trace.config.tick_hz
    for index, axis in enumerate(trace.config.axes):
        limits = AXES[axis.name].limits
        position, velocity, acceleration = (
            values[:, index] for values in (trace.position, trace.velocity, trace.acceleration)
        )
        # The trapezoid rule is off by jerk * period^3 / 12; rounding adds under two counts.
        gap = np.diff(position) - (velocity[1:] + velocity[:-1]) / 2 * period
        assert np.abs(gap).max() <= 2 * COUNT + limits.jerk * period**3 / 6, axis.name
        gap = np.diff(velocity) / period - (acceleration[1:] + acceleration[:-1]) / 2
        assert np.abs(gap).max() <= limits.jerk * period, axis.name
        assert np.abs(velocity).max() <= slack * limits.vel, axis.name
        assert np.abs(acceleration).max() <= slack * limits.acc, axis.name
        if jerk:
            assert np.abs(np.diff(acceleration)).max() / period <= slack * limits.jerk, axis.name


def line(ticks, counts_per_cycle=4096.0, rate=RATE, start=0):
    """What an encoder reads at ticks 1, 2, ... of a line at constant speed."""
    cycles = np.arange(1, ticks + 1) * (rate / 3600 / HZ)
    return start + np.floor(cycles * counts_per_cycle + 1e-7).astype(np.int64)
