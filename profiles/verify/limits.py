"""A motion against the limits of its axis, and the rate at which it would reach each one."""

import math
from dataclasses import dataclass

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.extremes import Extreme, peak
from diecam.profiles.schema.machine import Limits
from diecam.profiles.verify.rates import speed_at_limit
from diecam.units import rate_at_speed

ORDERS = {"vel": 1, "acc": 2, "jerk": 3}
WORDS = {
    "vel": "velocity",
    "acc": "acceleration",
    "jerk": "jerk",
    "tool_acc": "tool acceleration",
    "min_s": "dwell time",
    "lift_off": "follower lift-off",
    "hertz_stress": "cam stress",
    "peak_torque": "peak torque",
    "rms_torque": "RMS torque",
    "motor_speed": "motor speed",
    "braking_power": "braking power",
    "quick_stop_s": "stated quick stop",
    "ramp_s": "stated ramp",
}

DESIGN_SLACK = 1e-9  # rounding: a design at exactly its highest rate passes
TABLE_SLACK = 1e-6  # a table of quintics can only approach a peak that the design just touches


@dataclass(frozen=True)
class Peak:
    """The greatest magnitude of a derivative, in units and seconds."""

    value: float  # infinite where a lower derivative steps
    master_deg: float
    limit: float | None
    max_rate_per_hour: float  # at which the value reaches the limit

    def exceeds(self, slack: float) -> bool:
        return self.limit is not None and self.value > self.limit * (1 + slack)


def peaks(curve: Curve, limits: Limits, master_deg_s: float) -> dict[str, Peak]:
    """The peaks of velocity, acceleration and jerk, by the name of their limit."""
    return {
        name: limited_peak(curve, order, getattr(limits, name), master_deg_s)
        for name, order in ORDERS.items()
    }


def limited_peak(curve: Curve, order: int, limit: float | None, master_deg_s: float) -> Peak:
    """The peak of a derivative against its limit. A step makes it infinite."""
    step = next((step for step in curve.steps if step.order < order), None)
    top = Extreme(math.inf, step.master_deg) if step else peak(curve, order)
    fastest_deg_s = speed_at_limit(top.value, limit, order)
    value = top.value * master_deg_s**order
    return Peak(value, top.master_deg, limit, rate_at_speed(fastest_deg_s))


def table_caps(curve: Curve, limits: Limits, master_deg_s: float) -> list[float]:
    """The limits that the design keeps, per master degree, for its table to keep too."""
    return [
        top.limit * (1 + TABLE_SLACK / 2) / master_deg_s ** ORDERS[name]
        if top.limit and not top.exceeds(DESIGN_SLACK)
        else math.inf
        for name, top in peaks(curve, limits, master_deg_s).items()
    ]


def rate_unit(unit: str, order: int) -> str:
    """Such as mm/s^2, in letters that any console has."""
    return unit + ("", "/s", "/s^2", "/s^3")[order]
