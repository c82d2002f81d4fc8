"""The core's codes, and what they mean to a user. A test holds the numbers to the header's."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from diecam.ccore._core import ffi
from diecam.ccore.config import Config
from diecam.ccore.units import PHASE_PER_DEG, PHASES
from diecam.errors import DesignError, InputError


class Status(IntEnum):
    OK = 0
    BAD_COUNT = 1
    BAD_ORDER = 2
    BAD_NUMBER = 3
    BAD_JOINT = 4
    BAD_PEAK = 5
    BAD_CONFIG = 6
    BAD_COMMAND = 7
    FAULTED = 8
    BUSY = 9
    NO_TABLE = 10
    OVER_SPEED = 11
    OVER_VELOCITY = 12
    OVER_ACCELERATION = 13
    OVER_JERK = 14
    OVER_TRAVEL = 15
    TOO_LATE = 16
    MISMATCH = 17
    NO_ENCODER = 18


class Fault(IntEnum):
    NONE = 0
    STOP_INPUT = 1
    ENCODER_LOST = 2
    ENCODER_JUMP = 3
    OVERSPEED = 4
    VELOCITY = 5
    ACCELERATION = 6
    JERK = 7
    TRAVEL = 8
    INTERLOCK = 9
    FOLLOWING_ERROR = 10
    DRIVE = 11
    HOST_LOST = 12
    QUEUE_DRY = 13
    TICK_OVERRUN = 14
    STEP_RATE = 15
    EXTERNAL = 16
    ENCODER_STALL = 17
    REVERSE = 18
    ENCODER_INDEX = 19
    LIMIT_SWITCH = 20


class MasterState(IntEnum):
    RESTING = 0
    RAMPING = 1
    RUNNING = 2
    STOPPING = 3
    SETTLING = 4
    FOLLOWING = 5


class AxisState(IntEnum):
    FREE = 0
    MOVING = 1
    ENGAGING = 2
    APPROACHING = 3
    WAITING = 4
    LEAVING = 5
    JOINING = 6
    COUPLED = 7
    PARTING = 8


_DAMAGED = "the table is damaged. Make it again."
_SLOWER = "Lower the rate, or give the move more master angle."
_REFUSALS = {
    Status.BAD_COUNT: "the table has no segments, or too many. Loosen its tolerance.",
    Status.BAD_ORDER: _DAMAGED,
    Status.BAD_NUMBER: _DAMAGED,
    Status.BAD_JOINT: _DAMAGED,
    Status.BAD_PEAK: _DAMAGED,
    Status.BAD_CONFIG: "a value of the configuration is out of range.",
    Status.BAD_COMMAND: "the command is unknown, or one of its values is out of range.",
    Status.FAULTED: "a fault is latched. Remove its cause, and reset it once the machine rests.",
    Status.BUSY: "{who} is not in a state for this command. Let it finish, or stop it, first.",
    Status.NO_TABLE: "{who} has no table. Stage one, and change to it.",
    Status.OVER_SPEED: "the rate is above the highest, {highest} per hour. "
    "Lower it, or raise max_rate_per_hour.",
    Status.OVER_VELOCITY: "{who} would exceed its velocity limit{vel}. " + _SLOWER,
    Status.OVER_ACCELERATION: "{who} would exceed its acceleration limit{acc}. " + _SLOWER,
    Status.OVER_JERK: "{who} would exceed its jerk limit{jerk}. " + _SLOWER,
    Status.OVER_TRAVEL: "{who} would leave its travel. Change the position, offset or scale.",
    Status.TOO_LATE: "the master can no longer stop there. Choose a later cycle.",
    Status.MISMATCH: "the old and the new cam of {who} differ at that angle. "
    "Change where they agree, such as in a dwell that both have.",
    Status.NO_ENCODER: "there is no master encoder. Describe one under [controller.encoder].",
}

_FAULTS = {
    Fault.NONE: "No fault",
    Fault.STOP_INPUT: "The stop input opened",
    Fault.ENCODER_LOST: "The master encoder was lost. Check its cable and coupling",
    Fault.ENCODER_JUMP: "The master encoder jumped by {value} counts in a tick; {limit} are "
    "possible",
    Fault.ENCODER_STALL: "The master encoder changed speed faster than a line can. "
    "Check its cable and coupling, or lower fastest_stop_s",
    Fault.OVERSPEED: "The master reached {value} per hour; the highest rate is {limit}",
    Fault.VELOCITY: "The velocity of {who} reaches {value} {unit}/s; its limit is {limit}",
    Fault.ACCELERATION: "The acceleration of {who} reaches {value} {unit}/s^2; its limit is "
    "{limit}",
    Fault.JERK: "The jerk of {who} reaches {value} {unit}/s^3; its limit is {limit}",
    Fault.TRAVEL: "From {value} {unit}, {who} would go beyond its travel",
    Fault.INTERLOCK: "Interlock {who} was broken",
    Fault.FOLLOWING_ERROR: "The following error of {who} reached {value} {unit}; {limit} is "
    "allowed",
    Fault.DRIVE: "The drive of {who} reported a fault",
    Fault.HOST_LOST: "The host fell silent",
    Fault.QUEUE_DRY: "The setpoint queue ran dry",
    Fault.TICK_OVERRUN: "A tick took too long",
    Fault.STEP_RATE: "The step output of {who} cannot give pulses that fast",
    Fault.EXTERNAL: "The host raised a fault",
    Fault.REVERSE: "The line ran backwards by more than {limit} deg. If it ran forwards, swap the "
    "encoder's A and B, or change 'reversed'. To let it run backwards, set allow_reverse",
    Fault.ENCODER_INDEX: "The master encoder's index did not come one cycle after the last. "
    "Check the encoder's cable, and its counts in the file",
    Fault.LIMIT_SWITCH: "The limit switch of {who} opened. Jog the axis off it, and home it",
}


class Refused(DesignError):
    """The controller did not take a command. Nothing has changed."""

    def __init__(self, message: str, status: Status, axis: str | None = None) -> None:
        super().__init__(message, status, axis)
        self.status = status
        self.axis = axis

    def __str__(self) -> str:
        return str(self.args[0])


def _figure(value: float) -> str:
    return f"{float(f'{value:.6g}'):,.12g}"


def refusal(config: Config, status: int, axis_index: int) -> Refused:
    """The error for a status and `refused_axis`, from this controller or from a device."""
    axis = config.axes[axis_index] if 0 <= axis_index < len(config.axes) else None
    words = dict.fromkeys(("vel", "acc", "jerk"), "")
    if axis:
        for (key, limit), per in zip(vars(axis.limits).items(), ("s", "s^2", "s^3"), strict=True):
            words[key] = f" of {_figure(limit)} {axis.unit}/{per}" if limit else ""
    known = Status(status) if status in _REFUSALS else Status.BAD_COMMAND
    reason = _REFUSALS[known].format(
        who=f"axis '{axis.name}'" if axis else "the master",
        highest=_figure(config.highest_rate_per_hour),
        **words,
    )
    return Refused(f"The controller refused: {reason}", known, axis.name if axis else None)


@dataclass(frozen=True)
class FaultReport:
    """The first fault since the last reset. `value` and `limit` are in users' units."""

    reason: Fault
    message: str
    tick: int
    cycle: int
    master_deg: float
    axis: str | None = None
    interlock: str | None = None
    value: float | None = None
    limit: float | None = None

    @classmethod
    def from_bytes(cls, config: Config, data: bytes) -> Self:
        """From a `diecam_fault_record`."""
        record = ffi.new("diecam_fault_record *")
        if len(data) != ffi.sizeof(record[0]):
            raise InputError(f"A fault record has {ffi.sizeof(record[0])} bytes, not {len(data)}.")
        ffi.memmove(record, data, len(data))
        reason = Fault(record.reason) if record.reason in _FAULTS else Fault.EXTERNAL
        axis = interlock = None
        if reason == Fault.INTERLOCK:
            if record.index < len(config.interlocks):
                interlock = config.interlocks[record.index].name
        elif record.index < len(config.axes):
            axis = config.axes[record.index]
        per_cycle = {Fault.OVERSPEED: 3600, Fault.REVERSE: 360}.get(reason, 1)
        scale = 1 / axis.counts_per_unit if axis else per_cycle
        value, limit = record.value * scale, record.limit * scale
        if reason == Fault.REVERSE:
            limit = round(limit, 2)  # the core holds it in steps of 0.005 deg
        measured = bool(value or limit)
        who = f"axis '{axis.name}'" if axis else f"'{interlock}'" if interlock else "the machine"
        text = _FAULTS[reason]
        if "{value}" in text and not measured:  # raised from outside, without figures
            text = f"The host reported a fault of {{who}}: {reason.name.lower().replace('_', ' ')}"
        what = text.format(
            who=who, value=_figure(value), limit=_figure(limit), unit=axis.unit if axis else ""
        )
        cycle, phase = divmod(record.master, PHASES)
        angle = phase / PHASE_PER_DEG
        return cls(
            reason=reason,
            message=f"{what} (cycle {cycle}, master {angle:.1f} deg).",
            tick=record.tick,
            cycle=cycle,
            master_deg=angle,
            axis=axis.name if axis else None,
            interlock=interlock,
            value=value if measured else None,
            limit=limit if measured else None,
        )
