"""What a late point does to an ODrive.

The feed-forwards of the last point stay in force, so the axis runs on past it, until the position
loop cancels them: by its speed over `pos_gain`.
"""

import math

from diecam.hw.drives.base import Setpoint
from diecam.hw.drives.odrive.motor import ODriveMotor

LATE = 1.5  # periods between two points

_OVERSHOOT = 2  # no stable loop swings further beyond its point of rest


class Overrun:
    """Figures are in the axis's unit."""

    def __init__(self, motor: ODriveMotor, period_s: float) -> None:
        self._motor, self._period_s = motor, period_s
        axis = motor.axis
        self.allowed = axis.spec.max_overrun or axis.peak_vel * period_s
        self.velocity = 0.0  # the feed-forward that is in force
        self.gliding = False
        self._last = Setpoint(motor.position)

    @property
    def worst(self) -> float:
        """Where a long stall at full speed leaves the axis. 0 if the drive's gain is not known."""
        axis, gain = self._motor.axis, self._motor.pos_gain
        return gain and axis.spec.velocity_feedforward * axis.peak_vel / gain

    def after(self, gap_s: float) -> float:
        """The most that the axis can have run on, beyond what it does in any period."""
        motor, last, period_s = self._motor, self._last, self._period_s
        if not motor.pos_gain or self.gliding:
            return 0.0
        distance = abs(self.velocity) * min(gap_s - period_s, _OVERSHOOT / motor.pos_gain)
        if motor.vel_gain:
            push = motor.torque_at(last) - motor.torque_at(Setpoint(last.position))
            give = abs(push * motor.axis.spec.units_per_turn) / motor.vel_gain / motor.pos_gain
            distance += min(
                abs(last.acceleration) * (gap_s**2 - period_s**2) / 2, _OVERSHOOT * give
            )
        return distance

    def command(self, setpoint: Setpoint, gap_s: float) -> str:
        """A machine that is frozen at its last point would snap back to it. So the feed-forward is
        taken away gradually, and the axis returns at the speed of an approach."""
        motor, axis = self._motor, self._motor.axis
        frozen = setpoint == Setpoint(self._last.position)
        if frozen and self.gliding:
            step = motor.pos_gain * (axis.approach_vel or axis.peak_vel / 10) * self._period_s
            self.velocity = math.copysign(max(abs(self.velocity) - step, 0), self.velocity)
            self.gliding = bool(self.velocity)
        elif frozen and gap_s > LATE * self._period_s:
            self.velocity *= -math.expm1(-motor.pos_gain * gap_s)
            self.gliding = bool(self.velocity)
        else:
            self.velocity, self.gliding = axis.spec.velocity_feedforward * setpoint.velocity, False
        self._last, motor.position = setpoint, setpoint.position
        return motor.command(setpoint, self.velocity)

    @property
    def resting(self) -> bool:
        return not (self.velocity or self._last.acceleration)
