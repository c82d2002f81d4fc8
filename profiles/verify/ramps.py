"""The headroom that a ramp of the master needs in an axis's limits, at whatever angle it comes.

An axis at s(a) follows a master at the speed w. By the chain rule, the master's acceleration adds
s' w' to the axis's acceleration, and 3 s'' w w' + s' w'' to its jerk.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from diecam.profiles.motion.jet import Array, Values, polynomial
from diecam.profiles.schema.machine import Limits
from diecam.profiles.tables.table import Table
from diecam.units import CYCLE_DEG, JERK_SHARE

# The controller may run this much faster than the machine's rate, if the limits allow it.
SPEED_RESERVE = 0.05
# A cam that uses all of a limit could never start or stop. So a ramp may always take an axis to
# this multiple of the cam's own peak.
RAMP_ALLOWANCE = 1.02

# The speed that a ramp gains or loses while its acceleration builds up, as a share of the whole.
JERK_PHASE = JERK_SHARE / (1 - JERK_SHARE) / 2
# Moments of a ramp between rest and full speed: the speed, and the acceleration, each as a share
# of its peak. Each comes at every master angle in some ramp.
RAMP_MOMENTS = (
    *((1 - JERK_PHASE * share**2, share) for share in (0.05, 0.12, 0.25, 0.5, 0.75, 1.0)),
    (0.5, 1.0),
    (JERK_PHASE, 1.0),
)

_WITHIN_SEGMENT = np.linspace(0, 1 - 1e-6, 33)[:, None]


class MasterRamp(NamedTuple):
    """The master's peak acceleration and jerk in a ramp. The master may be in any unit, as long as
    its speed and the axis's derivatives use the same."""

    acc: float
    jerk: float

    def stretched(self, factor: float) -> "MasterRamp":
        """The same change of speed in `factor` times the time."""
        return MasterRamp(self.acc / factor, self.jerk / factor**2)

    def added_acc(self, slope: Values) -> Values:
        """What the ramp adds to the acceleration of an axis."""
        added: Values = slope * self.acc
        return added

    def added_jerk(self, slope: Values, curvature: Values, speed: float) -> tuple[Values, Values]:
        """What it adds to the jerk: the parts due to the master's acceleration and to its jerk."""
        return curvature * (3 * self.acc * speed), slope * self.jerk


def speed_reserve(speed: float, allowed: float, share: float = SPEED_RESERVE) -> float:
    """How much faster than `speed` the master may run, where the limits allow `allowed`.

    The reserve takes at most a quarter of what the limits leave, because stops need the rest.
    """
    return min(share * speed, max(0.0, allowed - speed) / 4)


def headroom(steady: Array, limit: float) -> Array:
    """What a ramp may add to each of a cam's steady magnitudes of acceleration or jerk."""
    return np.asarray(max(limit, RAMP_ALLOWANCE * steady.max()) - steady)


@lru_cache(maxsize=64)
def derivatives(table: Table) -> Array:
    """Rows of slope, curvature and jerk per cycle of the master, at many points of each segment."""
    within = polynomial(table.coefficients, np.diff(table.knots) * _WITHIN_SEGMENT)
    return np.array([within[n].ravel() * CYCLE_DEG**n for n in (1, 2, 3)])


def shortest_ramp_s(
    table: Table, limits: Limits, *, top_cycles_per_s: float, one_second_ramp: MasterRamp
) -> float:
    """The shortest ramp that keeps an axis within its limits, at any angle and any speed up to the
    top one. `one_second_ramp` is the ramp, in cycles, if it took one second."""
    (slope, curvature, jerk), speed = np.abs(derivatives(table)), top_cycles_per_s
    shortest = 0.0
    if limits.acc:
        room = headroom(curvature * speed**2, limits.acc)
        shortest = float((one_second_ramp.added_acc(slope) / room).max())
    if limits.jerk:
        room = headroom(jerk * speed**3, limits.jerk)
        # A ramp of T seconds adds by_acc / T + by_jerk / T^2. Solve for the T that fills the room.
        by_acc, by_jerk = one_second_ramp.added_jerk(slope, curvature, speed)
        half = by_acc / 2 / room
        shortest = max(shortest, float((half + np.sqrt(half**2 + by_jerk / room)).max()))
    return shortest
