"""A finished machine against the constraints, on its own curves and between their knots too."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from diecam.profiles.dynamics.motor import RigidDrive, rigid_drive
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.optimize.model.constraints import (
    CEILINGS,
    KINEMATIC,
    LIMITS,
    MOTOR,
    Bounds,
    Constraint,
)
from diecam.profiles.optimize.model.gaps import pressure_windows
from diecam.profiles.optimize.model.vibration import Mode, residual
from diecam.profiles.verify.limits import ORDERS, limited_peak
from diecam.profiles.verify.motors import rate_at_motor_limit
from diecam.profiles.verify.rates import rounded_down, speed_at_limit
from diecam.profiles.verify.windows import runs
from diecam.units import CYCLE_DEG, HOUR_S, master_deg_s


@dataclass(frozen=True, eq=False)
class AxisMeasurement:
    """The figures of one axis at any rate, by the kind of their constraint."""

    axis: Axis
    mode: Mode | None
    _peaks: dict[str, float] = field(default_factory=dict)

    @cached_property
    def _drive(self) -> RigidDrive:
        return rigid_drive(self.axis)

    def value(self, kind: str, rate: float) -> float:
        """The figure at this rate per hour."""
        speed = master_deg_s(rate)
        if kind in KINEMATIC:
            return self._peak_per_deg(kind) * speed ** ORDERS.get(kind, 2)
        if kind == "vibration":
            return max(self._vibrations(speed), default=0.0)
        if kind == "energy":
            return self._drive.duty(speed).figure("drawn_power") * HOUR_S / rate
        return self._drive.duty(speed).figure(kind)

    def highest_rate(self, kind: str, limit: float) -> float:
        """The rate per hour at which a kinematic figure or one of the motor reaches this limit."""
        if kind in MOTOR:
            return rate_at_motor_limit(self.axis, kind, limit)
        peak = self._peak_per_deg(kind)
        return speed_at_limit(peak, limit, ORDERS.get(kind, 2)) / master_deg_s(1)

    def _peak_per_deg(self, kind: str) -> float:
        if kind not in self._peaks:
            curve = self.axis.output if kind == "tool_acc" else self.axis.input
            self._peaks[kind] = limited_peak(curve, ORDERS.get(kind, 2), None, 1.0).value
        return self._peaks[kind]

    def _vibrations(self, speed_deg_s: float) -> list[float]:
        """The ringing that is left at the start of each dwell."""
        curve = self.axis.input
        if self.mode is None or not curve.resting.any():
            return []
        angles, weights, motion = self._drive.cycle_cells
        impulse = self._drive.cycle_load.tool_acc(motion.d1, motion.d2) * speed_deg_s * weights
        found = []
        for start, end in runs(curve.breaks, ~curve.resting):
            laps = (angles[:, 2] < start)[:, None] * CYCLE_DEG
            inside = (angles + laps)[:, 2] < end
            time_s = (angles + laps)[inside].ravel() / speed_deg_s
            found.append(residual(self.mode, time_s, impulse[inside].ravel()))
        return found


class Measurement:
    def __init__(self, machine: Machine, modes: dict[str, Mode]) -> None:
        self.machine = machine
        self.axes = {
            name: AxisMeasurement(axis, modes.get(name)) for name, axis in machine.axes.items()
        }

    @cached_property
    def pressure_deg(self) -> float:
        """The shortest stay of the plate under pressure."""
        return min((end - start for start, end in pressure_windows(self.machine)), default=math.inf)

    def shares(self, bounds: Bounds, rate: float) -> dict[Constraint, float]:
        """How much of each limit the machine uses."""
        return {
            constraint: self.axes[constraint.axis].value(constraint.kind, rate) / limit
            for constraint, limit in bounds.items()
            if constraint.kind in LIMITS
        }

    def highest_rate(self, bounds: Bounds) -> float:
        """The highest rate that the limits and the time under pressure allow."""
        rates = [bound for constraint, bound in bounds.items() if constraint.kind in CEILINGS]
        for constraint, bound in bounds.items():
            if constraint.kind in (*KINEMATIC, *MOTOR):
                rates.append(self.axes[constraint.axis].highest_rate(constraint.kind, bound))
            elif constraint.kind == "pressure_time":
                rates.append(self.pressure_deg / bound / master_deg_s(1))
        return min(rates)

    def quiet_rate(self, bounds: Bounds, rate: float) -> float:
        """The first rate from this one down at which no tool rings too much, or else 0."""
        ringing = {
            constraint: bound
            for constraint, bound in bounds.items()
            if constraint.kind == "vibration"
        }
        for step in range(100 if rate else 0):
            if max(self.shares(ringing, rate).values(), default=0) <= 1:
                return rate
            rate = rounded_down(rate * (1 - 0.001 * min(1 + step, 20)))
        return 0.0
