"""Turning a motor of an ODrive on and off without a leap or a drop: states, watchdog and brake."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from diecam.hw.drives.base import ENABLE_S, log, nearest
from diecam.hw.drives.odrive import alarms
from diecam.hw.drives.odrive.counter import CIRCULAR_POSITION, locate
from diecam.hw.drives.odrive.line import AsciiLine
from diecam.hw.drives.odrive.motor import CLOSED_LOOP, IDLE, ODriveMotor
from diecam.profiles.schema.controller import BrakeSpec

WATCHDOG = "config.enable_watchdog"
INPUT_TORQUE = "controller.input_torque"

_INPUT_MODE, _PASS_THROUGH = "controller.config.input_mode", 1
_BRAKE_POLARITY = "mechanical_brake.config.is_active_low"
_BRAKE_PIN_MODE = 14
# A value that is never saved, and that acts only in the input mode for tuning. It tells the next
# job that the drive has not been reset, and the true polarity of a brake that was closed.
_MARK = "controller.autotuning.frequency"
_SEEN, _BRAKED = 0.125, (0.25, 0.375)
_SAME_TURNS = 0.02
_SAME_SHARE = 0.05  # of the stroke, for a motor that is pushing against a load


def restarted(line: AsciiLine, motor: ODriveMotor) -> bool | None:
    found = line.read(motor, _MARK)
    return None if found is None else found not in (_SEEN, *_BRAKED)


def mark(line: AsciiLine, motor: ODriveMotor) -> None:
    if restarted(line, motor):
        line.set(motor, _MARK, _SEEN)


def enter(line: AsciiLine, motor: ODriveMotor, state: int) -> None:
    for attempt in range(round(ENABLE_S / 0.02)):
        if (found := line.read(motor, "current_state")) == state:
            motor.powered = state == CLOSED_LOOP
            return
        failed = state == CLOSED_LOOP and attempt and found == IDLE
        if failed and (fault := alarms.fault_text(motor, alarms.read_errors(line, motor))):
            raise line.refusal(
                motor, f"would not come on: {fault}. Are its motor and encoder set up?"
            )
        if attempt % 50 == 0:  # a damaged line is dropped without a word
            line.write(f"w axis{motor.number}.requested_state {state}")
        line.pause(0.02)
    raise line.refusal(motor, f"did not go to state {state}. Check its power and its calibration.")


def turn_on(line: AsciiLine, motor: ODriveMotor) -> None:
    """Arming empties the integrator and opens the brake, but keeps the torque feed-forward. So the
    load's weight goes there first. A motor that is on keeps the torque that it has."""
    was_on = motor.powered
    braked = _restore_polarity(line, motor)
    if motor.excused and (code := line.read(motor, "error")):
        line.set(motor, "error", int(code) & ~motor.excused)
    locate(line, motor)
    if was_on and line.read(motor, "controller.config.load_encoder_axis") is None:
        slack = _SAME_SHARE * motor.axis.stroke / abs(motor.axis.spec.units_per_turn)
        _require_own_encoder(line, motor, slack)
    motor.rest_with((line.read(motor, INPUT_TORQUE) or 0.0) if was_on else motor.holding_torque)
    hold(line, motor)
    _arm_watchdog(line, motor)
    enter(line, motor, CLOSED_LOOP)
    if not was_on:
        before = motor.turns(motor.position)
        locate(line, motor)
        _require_own_encoder(line, motor, abs(motor.turns(motor.position) - before))
    elif braked:
        _arm_again(line, motor)
    if braked:
        line.set(motor, _MARK, _SEEN)
    unhomed = motor.homed and not line.read(motor, "is_homed")
    if unhomed or (motor.restarted is False and restarted(line, motor)):
        raise line.refusal(motor, "was reset since it was read, so nothing was moved. Home it.")
    mark(line, motor)


def hold(line: AsciiLine, motor: ODriveMotor) -> None:
    line.write(motor.hold())
    if line.read(motor, _INPUT_MODE) not in (None, _PASS_THROUGH):
        line.set(motor, _INPUT_MODE, _PASS_THROUGH)


def _require_own_encoder(line: AsciiLine, motor: ODriveMotor, slack: float) -> None:
    """The drive takes its first setpoint from the encoder that it controls by. If that is not the
    one that it reports, the first point would be a leap."""
    if (held := line.read(motor, "controller.pos_setpoint")) is None:
        return
    if motor.pos_gain:
        held += (line.read(motor, "controller.vel_setpoint") or 0.0) / motor.pos_gain
    read = motor.target(motor.position)
    gap = nearest(held - read, 0, motor.wrap) if motor.wrap else held - read
    if not abs(gap) <= slack + _slack(motor) + 1e-5 * abs(read):
        raise line.refusal(
            motor,
            f"holds {held:.6g} turns while it reports {read:.6g}, so it was sent no point. Either "
            "the axis is jammed, or the drive follows another encoder or input: set it up to "
            "follow its motor's own encoder.",
        )


@contextmanager
def standing_by_speed(line: AsciiLine, motor: ODriveMotor) -> Iterator[None]:
    """While the meaning of a position is changed, a motor that is on holds a speed of 0."""
    torque = line.read(motor, INPUT_TORQUE) or 0.0
    if motor.powered:
        line.write(f"v {motor.number} 0 {torque:z.3f}")
        line.set(motor, "controller.config.control_mode", 2)
    yield
    locate(line, motor)
    if motor.powered:
        motor.rest_with(torque)
        for _ in range(3):
            hold(line, motor)
            if line.read(motor, "controller.config.control_mode") == 3:
                return
        raise line.refusal(motor, "does not return to position control. Check the cable.")


def _arm_watchdog(line: AsciiLine, motor: ODriveMotor) -> None:
    if not (timeout_ms := motor.axis.spec.watchdog_ms):
        if motor.watchdog_was_armed:  # as a killed run leaves it; it would trip after this one
            line.set(motor, WATCHDOG, 0)
        return
    if line.set(motor, "config.watchdog_timeout", timeout_ms / 1000, needed=False):
        line.write(f"u {motor.number}")
        motor.watchdog_armed = True
        motor.watchdog_armed = line.set(motor, WATCHDOG, 1, needed=False)
    if not motor.watchdog_armed:
        log.warning("The drive of '%s' has no watchdog to arm.", motor.axis.name)


def disarm_watchdog(line: AsciiLine, motor: ODriveMotor) -> None:
    if motor.watchdog_armed:
        line.set(motor, WATCHDOG, 0)
        motor.watchdog_armed = False


def turn_off(line: AsciiLine, motor: ODriveMotor) -> None:
    if close_brake(line, motor):
        line.pause((motor.axis.brake or BrakeSpec()).close_ms / 1000)
    enter(line, motor, IDLE)
    if _restore_polarity(line, motor):
        line.set(motor, _MARK, _SEEN)


def has_brake(line: AsciiLine, motor: ODriveMotor) -> bool:
    pin = line.read(motor, "mechanical_brake.config.gpio_num")
    return bool(pin) and line.read_path(motor, f"config.gpio{pin:.0f}_mode") == _BRAKE_PIN_MODE


def close_brake(line: AsciiLine, motor: ODriveMotor) -> bool:
    """Close the brake of a motor that stays on. False if there was nothing to do.

    The firmware closes it only once the torque is gone, and ASCII cannot call `engage`. But each
    arming writes the pin, so the motor is armed again with the brake's polarity reversed.
    """
    if not motor.has_brake or line.read(motor, "current_state") != CLOSED_LOOP:
        return False
    if line.read(motor, _MARK) in _BRAKED:
        return False
    disarm_watchdog(line, motor)  # going idle with that polarity would open the brake
    take_over_integrator(line, motor)
    polarity = bool(line.read(motor, _BRAKE_POLARITY))
    line.set(motor, _MARK, _BRAKED[polarity], needed=False)
    try:
        line.set(motor, _BRAKE_POLARITY, not polarity)
        _arm_again(line, motor)
    finally:
        line.set(motor, _BRAKE_POLARITY, polarity)
        if line.read(motor, "current_state") != CLOSED_LOOP:  # an alarm came meanwhile
            line.write(f"w axis{motor.number}.requested_state {IDLE}")
    return True


def _restore_polarity(line: AsciiLine, motor: ODriveMotor) -> bool:
    """Whether `close_brake` has acted. It may have been cut short."""
    if (found := line.read(motor, _MARK)) not in _BRAKED:
        return False
    line.set(motor, _BRAKE_POLARITY, found == _BRAKED[1])
    return True


def take_over_integrator(line: AsciiLine, motor: ODriveMotor) -> None:
    """Before the integrator is emptied: all the torque that holds the load is to be fed forward.
    That of a jammed motor is no measure of its load."""
    keys = (INPUT_TORQUE, "controller.vel_integrator_torque")
    if at_its_point(line, motor):
        motor.rest_with(sum(line.read(motor, key) or 0.0 for key in keys))


def at_its_point(line: AsciiLine, motor: ODriveMotor) -> bool:
    """Whether the motor is on, and where it was last sent."""
    turns = line.read(motor, CIRCULAR_POSITION) if motor.reads_circular else None
    gap = (line.feedback(motor)[0] if turns is None else turns) - motor.target(motor.position)
    near = abs(nearest(gap, 0, motor.wrap) if motor.wrap else gap) < _slack(motor)
    return near and line.read(motor, "current_state") == CLOSED_LOOP


def _slack(motor: ODriveMotor) -> float:
    return _SAME_TURNS + 4 / (motor.cpr or math.inf)


def _arm_again(line: AsciiLine, motor: ODriveMotor) -> None:
    """The torque is off for a few ticks of the drive."""
    for _ in range(2):  # nothing confirms it, and a damaged line is dropped
        line.write(
            f"w axis{motor.number}.{INPUT_TORQUE} {motor.resting_torque:z.3f}",
            f"w axis{motor.number}.requested_state {CLOSED_LOOP}",
        )
        line.pause(0.005)
