"""The master cycle, its speed and its ramps, and how a long call reports its progress."""

from collections.abc import Callable

CYCLE_DEG = 360.0
HOUR_S = 3600
JERK_SHARE = 0.25  # of a ramp's time, at each end, goes to changing the acceleration

# It is called with the share that is done, from 0 to 1, and a few words on the present step.
Progress = Callable[[float, str], None]


def master_deg_s(rate_per_hour: float) -> float:
    """The master's speed at this rate."""
    return rate_per_hour * CYCLE_DEG / HOUR_S


def rate_at_speed(master_deg_s: float) -> float:
    """The cycles per hour at this speed of the master."""
    return master_deg_s * HOUR_S / CYCLE_DEG


def cycles_per_s(rate_per_hour: float) -> float:
    """The master's speed in the unit that the core uses."""
    return rate_per_hour / HOUR_S


def cycle_s(rate_per_hour: float) -> float:
    """How long one cycle takes."""
    return HOUR_S / rate_per_hour


def rate_at_cycle_time(cycle_s: float) -> float:
    """The cycles per hour if one cycle takes this long."""
    return HOUR_S / cycle_s


def ramp_limits(cycles_per_s: float, ramp_s: float) -> tuple[float, float]:
    """The master's acceleration and jerk in a ramp to this speed that takes this long."""
    acceleration = cycles_per_s / ((1 - JERK_SHARE) * ramp_s)
    return acceleration, acceleration / (JERK_SHARE * ramp_s)
