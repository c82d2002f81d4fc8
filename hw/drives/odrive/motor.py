"""One motor of an ODrive: what is known of it, and its setpoints in turns."""

from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from diecam.hw.drives.base import DriveAxis, Setpoint
from diecam.hw.drives.torque import TorqueFeedForward
from diecam.profiles.schema.drive import ODriveSpec

IDLE, STARTUP, CLOSED_LOOP, HOMING = 1, 2, 8, 11
STILL_TURNS_S = 0.5


def float32_step(turns: float) -> float:
    """The resolution of a float32 at this position."""
    return float(np.spacing(np.float32(min(abs(turns), 1e30))))


@dataclass
class ODriveMotor:
    axis: DriveAxis[ODriveSpec]
    torque: TorqueFeedForward
    position: float = 0.0  # of the last setpoint, or as it was found
    powered: bool = False
    homed: bool | None = None
    restarted: bool | None = None  # as it was found
    error_keys: list[str] = field(default_factory=list)  # those that can be read, the axis's first
    excused: int = 0  # the error bit of an endstop that the job starts on
    pos_gain: float = 0.0  # 0 if the drive does not tell, like the next two
    vel_gain: float = 0.0
    cpr: int = 0
    wrap: float = 0.0  # the range of circular setpoints in turns, if they are on
    wanted_wrap: float = 0.0
    offset: float = 0.0  # of the circular position from the linear one
    reads_circular: bool = False
    phase: int | None = None  # of the linear count from the count within a turn, if it is known
    counted: bool = True  # False if the linear count is beyond what can be read
    base_torque: float = 0.0  # goes with every point
    has_brake: bool = False
    watchdog_was_armed: bool = False
    watchdog_armed: bool = False

    @property
    def number(self) -> int:
        return self.axis.spec.axis

    @property
    def fine_turns(self) -> float:
        """Beyond this, float32 has steps of 0.0001 turn, or of a whole count."""
        return min(1024, 2**23 / (self.cpr or 1))

    def turns(self, position: float) -> float:
        return self.axis.spec.zero_turns + position / self.axis.spec.units_per_turn

    def units(self, turns: float) -> float:
        return (turns - self.axis.spec.zero_turns) * self.axis.spec.units_per_turn

    def torque_at(self, setpoint: Setpoint) -> float:
        share = self.axis.spec.torque_feedforward
        return self.base_torque + (share and share * self.torque(setpoint))

    @property
    def resting_torque(self) -> float:
        return self.torque_at(Setpoint(self.position))

    def rest_with(self, torque: float) -> None:
        """From now on, a point at rest here carries this torque."""
        self.base_torque += torque - self.resting_torque

    @property
    def holding_torque(self) -> float:
        """What keeps the load from falling where it stands."""
        axis, spec = self.axis, self.axis.spec
        if spec.holding_torque_nm is not None:
            return spec.holding_torque_nm
        places = [self.position]
        if axis.states_homing and not self.homed:  # it could be anywhere
            places = np.linspace(axis.low, axis.high, 33).tolist()
        change = fmean(self.torque(Setpoint(place)) for place in places)
        return min(spec.torque_feedforward, 1) * (self.torque.held + change)

    def target(self, position: float) -> float:
        """The position as the drive's controller takes it."""
        turns = self.turns(position)
        return (turns + self.offset) % self.wrap if self.wrap else turns

    def command(self, setpoint: Setpoint, velocity: float = 0.0) -> str:
        """`velocity` is the feed-forward, in the axis's unit."""
        turns, speed = self.target(setpoint.position), velocity / self.axis.spec.units_per_turn
        return f"p {self.number} {turns:z.6f} {speed:z.4f} {self.torque_at(setpoint):z.3f}"

    def hold(self) -> str:
        return self.command(Setpoint(self.position))
