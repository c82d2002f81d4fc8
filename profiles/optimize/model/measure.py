"""A finished machine against the constraints, on its own curves and between their knots too."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from diecam.profiles.dynamics.reduced import with_losses
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.extremes import peak
from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.optimize.model.constraints import (
    CEILINGS,
    KINEMATIC,
    LIMITS,
    MOTOR,
    Bounds,
    Constraint,
)
from diecam.profiles.optimize.model.effort import Drive
from diecam.profiles.optimize.model.gaps import pressure_windows
from diecam.profiles.optimize.model.vibration import Mode, residual
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MIN_RATE_PER_HOUR
from diecam.profiles.schema.plant import RPM
from diecam.profiles.verify.limits import ORDERS
from diecam.profiles.verify.windows import runs
from diecam.units import CYCLE_DEG

_CELL_DEG = 0.25  # five nodes each
_BETWEEN_NODES = 1e-5  # the share of a motor's limit that is left for what the nodes miss


def deg_s(rate_per_hour: float) -> float:
    return rate_per_hour * CYCLE_DEG / 3600


def rounded_down(rate: float) -> float:
    """To a whole number, or to four digits where that is finer."""
    digits = max(0, 3 - math.floor(math.log10(max(rate, MIN_RATE_PER_HOUR))))
    return round(math.floor(rate * 10.0**digits) / 10.0**digits, digits)


@dataclass(frozen=True, eq=False)
class AxisMeasurement:
    axis: Axis
    mode: Mode | None
    _peaks: dict[str, float] = field(default_factory=dict)

    @cached_property
    def _drive(self) -> Drive:
        return Drive(self.axis)

    @cached_property
    def _cells(self) -> tuple[Array, Array, Jet]:
        return self._drive.cells(0, CYCLE_DEG, _CELL_DEG)

    @cached_property
    def _loads(self) -> Array:
        jet = self._cells[2]
        return self._drive.loads(jet.pos, jet.pos[:, 2:3], np.sign(jet.d1[:, 2:3]))

    def slope(self, kind: str) -> float:
        """The peak of a kinematic limit's quantity, per master degree."""
        if kind not in self._peaks:
            curve = self.axis.output if kind == "tool_acc" else self.axis.input
            order = ORDERS.get(kind, 2)
            stepped = any(step.order < order for step in curve.steps)
            self._peaks[kind] = math.inf if stepped else peak(curve, order).value
        return self._peaks[kind]

    def effort(self, rate: float) -> tuple[Array, Array]:
        """The motor's torque and speed; without a motor, the input's force and speed, in SI."""
        jet, dynamics = self._cells[2].per_second(deg_s(rate)), self._drive.dynamics
        inertia, half_slope, steady, viscous = self._loads[2:]
        vel, acc = jet.d1 * dynamics.input_scale, jet.d2 * dynamics.input_scale
        direction, servo = np.sign(jet.d1[:, 2:3]), self.axis.spec.servo
        force = inertia * acc + half_slope * vel**2 + steady + viscous * vel
        force = with_losses(force, direction, dynamics.efficiency)
        if servo is None:
            return force, vel
        rad = servo.rad_per_unit
        torque = (
            with_losses(force, direction, servo.gearbox.efficiency) * dynamics.input_scale / rad
        )
        torque += servo.inertia_kg_m2 * rad * jet.d2 + servo.friction.dry_nm * direction
        torque += servo.friction.viscous_nm_per_krpm * jet.d1 * rad / RPM / 1000
        return torque, jet.d1 * rad

    def value(self, kind: str, rate: float) -> float:
        """A peak torque counts for more where the motor gives less than its full peak."""
        if kind in KINEMATIC:
            return self.slope(kind) * deg_s(rate) ** ORDERS.get(kind, 2)
        if kind == "vibration":
            return max(self._vibrations(rate), default=0.0)
        torque, speed = self.effort(rate)
        share = self._cells[1] / CYCLE_DEG
        if kind == "peak_torque":
            if servo := self.axis.spec.servo:
                torque *= servo.motor.peak_torque_nm / servo.motor.torque_limit_nm(speed / RPM)
            return float(np.abs(torque).max())
        if kind == "motor_speed":
            return float(np.abs(speed).max() / RPM)
        if kind == "rms_torque":
            return math.sqrt(np.sum(torque**2 * share))
        if kind == "braking_power":
            return float(np.sum((-torque * speed).clip(0) * share))
        assert kind == "energy"
        return float(np.sum((torque * speed).clip(0) * share) * 3600 / rate)

    def _vibrations(self, rate: float) -> list[float]:
        curve, (angles, weights, jet), speed = self.axis.input, self._cells, deg_s(rate)
        if self.mode is None or not curve.resting.any():
            return []
        ratio, ratio_slope = self._loads[:2]
        impulse = (ratio * jet.d2 + ratio_slope * jet.d1**2) * speed * weights
        found = []
        for start, end in runs(curve.breaks, ~curve.resting):
            laps = (angles[:, 2] < start)[:, None] * CYCLE_DEG
            inside = (angles + laps)[:, 2] < end
            time_s = (angles + laps)[inside].ravel() / speed
            found.append(residual(self.mode, time_s, impulse[inside].ravel()))
        return found

    def highest_rate(self, kind: str, limit: float) -> float:
        if kind in KINEMATIC:
            slope = self.slope(kind)
            return (limit / slope) ** (1 / ORDERS.get(kind, 2)) / deg_s(1) if slope else math.inf
        low, high = MIN_RATE_PER_HOUR, MAX_RATE_PER_HOUR
        limit *= 1 - _BETWEEN_NODES
        # Inertia can relieve a motor, so a rate near the present one may pass where a crawl fails.
        passing = (r for r in np.geomspace(high, low, 28) if self.value(kind, r) <= limit)
        low = float(next(passing, 0.0))
        if low in (0, high):
            return math.inf if low else 0.0
        high = 2 * low
        while high > low * (1 + 1e-5):
            middle = (low + high) / 2
            low, high = (middle, high) if self.value(kind, middle) <= limit else (low, middle)
        return low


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
                rates.append(self.pressure_deg / bound / deg_s(1))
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
