"""The rate at which a motor reaches each limit, against the closed forms of a cycloidal turn."""

import math

import pytest
from support.machines import one_axis, seg
from support.optimize import servo

from diecam.profiles.verify.motors import motor_limits, rate_at_motor_limit

# At one cycle a second. The motor feels 0.05 kg m2, and turns five times.
PEAK_NM = 0.05 * 5 * (2 * math.pi) ** 2
KINETIC_J = 0.05 * (20 * math.pi) ** 2 / 2


@pytest.mark.parametrize(
    ("kind", "cycles_per_s"),
    [
        ("peak_torque", math.sqrt(100 / PEAK_NM)),
        ("rms_torque", math.sqrt(30 * math.sqrt(2) / PEAK_NM)),
        ("motor_speed", 3000 / 600),
        ("braking_power", (500 / KINETIC_J) ** (1 / 3)),
    ],
)
def test_each_limit_is_reached_at_the_rate_of_its_closed_form(kind, cycles_per_s):
    motor = {**servo(peak=100, rated=30, rpm=3000), "max_braking_power_w": 500}
    keys = {"unit": "deg", "load": {"inertia_kg_m2": 1.0}, "servo": motor}
    axis = one_axis([seg("cycloidal", 360, 360)], **keys).axes["a"]
    rate = rate_at_motor_limit(axis, kind, motor_limits(axis.spec.servo)[kind])
    assert 1 - 3e-5 < rate / (3600 * cycles_per_s) < 1
