"""One motor of an ODrive: what is known of it, and its setpoints in turns."""

from dataclasses import dataclass

import numpy as np

from diecam.hw.drives.base import DriveAxis, Setpoint
from diecam.hw.drives.torque import TorqueFeedForward
from diecam.profiles.schema.drive import ODriveSpec


def float32_step(turns: float) -> float:
    """The resolution of a float32 at this position."""
    return float(np.spacing(np.float32(min(abs(turns), 1e30))))


@dataclass
class ODriveMotor:
    axis: DriveAxis[ODriveSpec]
    torque: TorqueFeedForward
    position: float = 0.0  # of the last setpoint, or as it was found
    powered: bool = False
    error_property: str | None = None
    wrap: float = 0.0  # the range of circular setpoints in turns, if they are on
    wanted_wrap: float = 0.0
    offset: float = 0.0  # of the circular position from the linear one
    reads_circular: bool = False
    commanded: bool = False
    watchdog_was_armed: bool = False
    watchdog_armed: bool = False

    @property
    def number(self) -> int:
        return self.axis.spec.axis

    def turns(self, position: float) -> float:
        return self.axis.spec.zero_turns + position / self.axis.spec.units_per_turn

    def units(self, turns: float) -> float:
        return (turns - self.axis.spec.zero_turns) * self.axis.spec.units_per_turn

    def command(self, setpoint: Setpoint) -> str:
        spec, turns = self.axis.spec, self.turns(setpoint.position)
        if self.wrap:
            turns = (turns + self.offset) % self.wrap
        velocity = setpoint.velocity / spec.units_per_turn
        torque = spec.torque_feedforward * self.torque(setpoint)
        return f"p {self.number} {turns:z.6f} {velocity:z.4f} {torque:z.3f}"
