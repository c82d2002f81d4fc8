"""`[axes.NAME] drive`: an off-the-shelf servo drive that `diecam stream` runs."""

from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from diecam.profiles.schema.base import Number, Positive, Spec, Text


def _not_zero(value: float) -> float:
    if abs(value) < 1e-6:
        raise ValueError("is too near 0. Give the true ratio; a negative one reverses the axis.")
    return value


Ratio = Annotated[Number, AfterValidator(_not_zero)]
Counts = Annotated[int, Field(ge=-(2**31), le=2**31 - 1)]


class _Drive(Spec):
    period_ms: Annotated[int, Field(ge=1, le=100)] = 10
    """The time between setpoints. All drives of a run share it."""
    late_ms: Annotated[int, Field(ge=1, le=60_000)] = 100
    """A setpoint this late ends the run. So does a drive that is silent for thrice as long."""
    port: Text | None = None
    """The port of this drive, if it is not the one that `--port` names."""
    max_vel: Positive | None = None
    """The drive's speed limit in the axis's unit per second, for a drive that does not tell it."""
    absolute_encoder: bool = False
    """The reading outlasts a power cycle, so the drive need not say that it is homed."""


class ODriveSpec(_Drive):
    """An ODrive, by its ASCII protocol."""

    type: Literal["odrive"]
    units_per_turn: Ratio
    """The input's travel, in mm or degrees, for one turn of the drive. Negative reverses it."""
    zero_turns: Number
    """The drive's reading at the axis's zero."""
    axis: Annotated[int, Field(ge=0, le=1)] = 0
    """Which of the board's motors."""
    torque_feedforward: Annotated[float, Field(ge=0, le=2)] = 1.0
    """The share of the torque, worked out from `load` and `servo`, that goes with each point."""
    watchdog_ms: Annotated[int, Field(ge=0, le=60_000)] = 1000
    """Without a setpoint for so long, the drive lets go of the motor. 0 for no watchdog."""
    velocity_feedforward: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of the speed that goes with each point. It stays in force while the host stalls."""
    max_overrun: Positive | None = None
    """How far a late point may let the axis run on. Default: one period's travel at full speed."""
    holding_torque_nm: Annotated[float, Field(ge=-1000, le=1000)] | None = None
    """The signed torque with which the motor comes on. Default: what holds `load`."""


class CopleySpec(_Drive):
    """A Copley drive, by ASCII PVT points."""

    type: Literal["copley"]
    counts_per_unit: Ratio
    """The drive's counts for one mm or degree of the input. Negative reverses it."""
    zero_counts: Counts
    """The drive's reading at the axis's zero."""
    node: Annotated[int, Field(ge=0, le=127)] = 0
    """The node number, for a drive behind the one that has the serial cable."""
    axis: Literal["a", "b", "c", "d"] | None = None
    """Which axis of a drive that has several."""
    stepper: bool = False
    """Whether the drive runs a stepper motor."""


class HomedFlagSpec(Spec):
    """A bit of an object in a CiA 402 drive."""

    index: Annotated[int, Field(ge=0x1000, le=0xFFFF)]
    """The object's index, such as 0x6041."""
    sub: Annotated[int, Field(ge=0, le=254)] = 0
    """Its sub-index."""
    bit: Annotated[int, Field(ge=0, le=31)]
    """The bit, counted from 0."""


class Cia402Spec(_Drive):
    """A CiA 402 drive on a CANopen bus."""

    type: Literal["cia402"]
    node: Annotated[int, Field(ge=1, le=127)]
    """The node number."""
    counts_per_unit: Ratio
    """The drive's position units for one mm or degree of the input. Negative reverses it."""
    zero_counts: Counts
    """The drive's reading at the axis's zero."""
    bitrate: Literal[10000, 20000, 50000, 100000, 125000, 250000, 500000, 1000000] = 1000000
    """The rate of the CAN bus."""
    mode: Literal["auto", "csp", "ip"] = "auto"
    """Cyclic synchronous or interpolated position. By default the first that the drive has."""
    counts_per_turn: Annotated[float, Field(ge=1, le=2**32)] | None = None
    """Position units in a motor turn, to judge a speed limit that the drive gives in rpm."""
    watchdog_ms: Annotated[int, Field(ge=0, le=60_000)] = 1000
    """Without the host's heartbeat for so long, the drive reacts as it is set up to. 0 for none."""
    homed_flag: HomedFlagSpec | None = None
    """The bit that is 1 while the drive is homed. Known for maxon, Festo and Kollmorgen."""
    steady_sync: bool = False
    """Whether the host is a real-time one, which can serve isel's and Kollmorgen's drives."""


# The registry of drives. Each `type` is also the name of a folder in hw/drives.
AnyDrive = ODriveSpec | CopleySpec | Cia402Spec

DriveSpec = Annotated[AnyDrive, Field(discriminator="type")]
DRIVE_TYPES = tuple(
    get_args(spec.model_fields["type"].annotation)[0] for spec in get_args(AnyDrive)
)
