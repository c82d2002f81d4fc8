"""From users' numbers to the core's integers. Each conversion refuses what does not fit."""

import math
from fractions import Fraction

from diecam.errors import InputError
from diecam.units import CYCLE_DEG

PHASES = 1 << 32  # in a cycle
PHASE_PER_DEG = PHASES / CYCLE_DEG
LAST_CYCLE = (1 << 31) - 1
FURTHEST_COUNTS = 1 << 60


def in_range(what: str, value: float, least: float, most: float) -> float:
    """The value as a float, or an InputError that names `what`."""
    try:
        if least <= value <= most:
            return float(value)
    except TypeError:
        raise InputError(f"The {what} must be a number, not {value!r}.") from None
    raise InputError(f"The {what} {value} is out of range. Give {least:.10g} to {most:.10g}.")


def whole_in_range(what: str, value: int, least: int, most: int) -> int:
    """As `in_range`, for a whole number."""
    if not in_range(what, value, least, most).is_integer():
        raise InputError(f"The {what} {value} must be a whole number.")
    return int(value)


def master_of(angle_deg: float, cycle: int = 0) -> int:
    """A master position: the cycle in the upper 32 bits, the phase in the lower."""
    furthest = LAST_CYCLE * CYCLE_DEG
    cycles, angle = divmod(in_range("master angle", angle_deg, -furthest, furthest), CYCLE_DEG)
    cycle = whole_in_range("cycle", cycle, -LAST_CYCLE, LAST_CYCLE) + int(cycles)
    in_range("cycle", cycle, -LAST_CYCLE, LAST_CYCLE - 1)
    return cycle * PHASES + round(angle * PHASE_PER_DEG)


def phase_of(angle_deg: float) -> int:
    """The core's integer phase within one cycle."""
    return master_of(angle_deg) % PHASES


def speed_of(rate_per_hour: float, tick_hz: float) -> int:
    """A master speed, in 2^-64 cycle per tick.

    Rounded up, so that a master whose cycle is a whole number of ticks lands on phase 0.
    """
    fastest = 3600 * tick_hz / 4
    rate = Fraction(repr(in_range("rate per hour", rate_per_hour, -fastest, fastest)))
    return math.ceil(rate * (1 << 64) / (3600 * Fraction(tick_hz)))


def counts_of(what: str, value: float, counts_per_unit: float) -> int:
    """A position in setpoint counts, or an InputError if it is too far."""
    furthest = FURTHEST_COUNTS / counts_per_unit
    return round(in_range(what, value, -furthest, furthest) * counts_per_unit)
