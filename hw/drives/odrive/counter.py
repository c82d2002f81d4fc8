"""Where a motor of an ODrive stands, by its encoder's whole counts, and how that count is set.

`f` and the circular position are float32. Only `shadow_count` and `count_in_cpr` are exact.
"""

from statistics import median, median_low
from typing import NamedTuple

from diecam.hw.drives.base import nearest
from diecam.hw.drives.odrive.line import AsciiLine
from diecam.hw.drives.odrive.motor import ODriveMotor, float32_step

CIRCULAR = "controller.config.circular_setpoints"
RANGE = "controller.config.circular_setpoint_range"
CIRCULAR_POSITION = "encoder.pos_circular"
WITHIN_TURN = "encoder.pos_cpr_counts"  # what the circular position sums up, but tied to the count
LINEAR_COUNT = "encoder.shadow_count"
READABLE = (-(10**8) + 1, 10**9 - 1)  # counts of nine characters

_WHOLE_WITHIN_TURN = "encoder.count_in_cpr"
_ABSOLUTE = 0x100  # of the encoder's mode
_SAMPLES = 5  # a servo at rest hunts by a count


class Count(NamedTuple):
    total: float  # with the estimated fraction of a count
    phase: int  # of the linear count from the count within a turn


def _number(line: AsciiLine, motor: ODriveMotor, key: str) -> float:
    if (value := line.read(motor, key)) is None or not abs(value) < 1e12:
        raise line.refusal(motor, f"has no valid {key}. Check its encoder and its firmware.")
    return value


def read_cpr(line: AsciiLine, motor: ODriveMotor) -> int:
    """The counts in a turn, or 0 if the drive does not tell all that is needed to use them."""
    if any(
        line.read(motor, key) is None for key in (LINEAR_COUNT, _WHOLE_WITHIN_TURN, WITHIN_TURN)
    ):
        return 0
    cpr = line.read(motor, "encoder.config.cpr") or 0
    return int(cpr) if 0 < cpr < 2**31 else 0


def outlasts_power(line: AsciiLine, motor: ODriveMotor) -> bool:
    """Firmware 0.5 tells its encoder's mode, and none of its absolute ones counts whole turns."""
    if (mode := line.read(motor, "encoder.config.mode")) is None:
        return True
    axis, absolute = motor.axis, bool(int(mode) & _ABSOLUTE)
    if axis.advance:  # then each turn must be whole cycles
        return absolute and abs(nearest(axis.spec.units_per_turn / axis.advance, 0, 1)) < 1e-9
    return absolute and all(abs(motor.turns(end)) < 0.5 for end in (axis.low, axis.high))


def read_count(line: AsciiLine, motor: ODriveMotor) -> Count | None:
    """None if the linear count was cut short in the reply, or has overflowed."""
    phases: list[float] = []
    for _ in range(_SAMPLES):
        linear = _number(line, motor, LINEAR_COUNT)
        phase = linear - _number(line, motor, _WHOLE_WITHIN_TURN)
        phases.append(nearest(phase, phases[0] if phases else 0, motor.cpr))
    if abs(line.feedback(motor)[0] * motor.cpr - linear) > motor.cpr + 1e-3 * abs(linear):
        return None
    phase = round(median_low(phases)) % motor.cpr
    return Count(nearest(_number(line, motor, WITHIN_TURN) + phase, linear, motor.cpr), phase)


def locate(line: AsciiLine, motor: ODriveMotor) -> None:
    """Set the motor's position, and with circular setpoints their offset from it."""
    turns = line.feedback(motor)[0]
    motor.phase, motor.counted = None, True
    if motor.cpr and (motor.wrap or abs(turns) > motor.fine_turns):
        count = read_count(line, motor)
        motor.counted = count is not None
        if count:
            turns, motor.phase = count.total / motor.cpr, count.phase
    circular = line.read(motor, CIRCULAR_POSITION) if motor.wrap else None
    motor.reads_circular = circular is not None
    if circular is not None:
        if motor.phase is None:
            # Unless the axis was homed, the circular position has the digits that `f` has lost.
            refined = nearest(circular, turns, 1)
            turns = refined if abs(refined - turns) <= 2 * float32_step(turns) else turns
        motor.offset = circular - turns
    motor.position = motor.units(turns)
    measure_offset(line, motor)


def measure_offset(line: AsciiLine, motor: ODriveMotor) -> None:
    """Take the drift out of the offset of the circular position. The motor rests."""
    if motor.phase is None or not motor.reads_circular:
        return
    offsets = []
    for _ in range(_SAMPLES):
        circular = _number(line, motor, CIRCULAR_POSITION)
        linear = (_number(line, motor, WITHIN_TURN) + motor.phase) / motor.cpr
        # The range need not be whole turns, so its wraps are taken out first.
        unwrapped = motor.offset + motor.turns(motor.position)
        circular = nearest(circular, unwrapped, motor.wrap)
        offsets.append(nearest(circular - linear, motor.offset, 1))
    motor.offset = median(offsets)


def write_count(line: AsciiLine, motor: ODriveMotor, count: int) -> None:
    if not line.order(motor, f"esl {motor.number} {count}"):
        raise line.refusal(motor, "cannot set its encoder's count. Update it to firmware 0.5.6.")
    line.pause(0.002)  # for the drive's estimate to follow


def shift_count(line: AsciiLine, motor: ODriveMotor, count: Count, shift: int) -> None:
    """Add exactly so much. A motor that stirs between a reading and the write would lose a count,
    so the result is checked against the count within a turn, which the write leaves alone."""
    total, phase = count.total + shift, (count.phase + shift) % motor.cpr
    for _ in range(_SAMPLES):
        whole = _number(line, motor, _WHOLE_WITHIN_TURN) + phase
        write_count(line, motor, round(nearest(whole, total, motor.cpr)))
        found = read_count(line, motor)
        if found and found.phase == phase and abs(found.total - total) < motor.cpr / 2:
            return
    line.set(motor, "is_homed", 0, needed=False)
    raise line.refusal(motor, "does not rest enough to set its count. Tune it, and home it again.")


def keep_readable(line: AsciiLine, motor: ODriveMotor) -> None:
    """Take whole cycles off the count of an endless axis, before it outgrows a reply."""
    total = motor.turns(motor.position) * motor.cpr
    cycle = motor.axis.advance / motor.axis.spec.units_per_turn * motor.cpr
    if motor.phase is None or not cycle or READABLE[0] / 2 < total < READABLE[1] / 2:
        return
    # A cycle need not be whole counts, but some number of cycles comes very near.
    most, spread = round(total / cycle), min(int(1e7 / abs(cycle)), 2000)
    cycles = min(
        sorted(range(most - spread, most + spread + 1), key=lambda each: abs(each - most)),
        key=lambda each: round(abs(nearest(each * cycle, 0, 1)), 3),
    )
    shift_count(line, motor, Count(total, motor.phase), -round(cycles * cycle))
    locate(line, motor)
