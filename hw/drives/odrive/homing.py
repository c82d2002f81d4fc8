"""An ODrive's endstops, its own search for the min endstop, and setting its position."""

import math

from diecam.hw.drives.base import ENABLE_S, HomingProgress
from diecam.hw.drives.odrive import alarms, counter, power
from diecam.hw.drives.odrive.line import AsciiLine
from diecam.hw.drives.odrive.motor import CLOSED_LOOP, HOMING, STARTUP, STILL_TURNS_S, ODriveMotor
from diecam.hw.session.homing import Homing

_SPEED = "controller.config.homing_speed"
# Asked for by itself, a search ends in idle and lets go of the load. As a start-up sequence with
# these settings, it goes on into closed loop.
_SEQUENCE = {
    "config.startup_motor_calibration": 0,
    "config.startup_encoder_index_search": 0,
    "config.startup_encoder_offset_calibration": 0,
    "config.startup_homing": 1,
    "config.startup_closed_loop_control": 1,
}


def endstop_ways(line: AsciiLine, motor: ODriveMotor) -> dict[str, int]:
    """The way in which each endstop lies, in the axis's unit. A search leads to the min one."""
    way = -1 if (line.read(motor, _SPEED) or 1) * motor.axis.spec.units_per_turn > 0 else 1
    return {"min_endstop": way, "max_endstop": -way}


def endstops(line: AsciiLine, motor: ODriveMotor) -> dict[str, bool]:
    """Whether each one that is enabled is pressed."""
    return {
        name: bool(line.read(motor, f"{name}.endstop_state"))
        for name in alarms.ENDSTOP_BITS
        if line.read(motor, f"{name}.config.enabled")
    }


def plan(line: AsciiLine, motor: ODriveMotor, step: Homing) -> list[str]:
    if not motor.cpr or motor.homed is None:
        raise line.refusal(
            motor, "cannot be homed from here: that needs firmware 0.5. Home it with odrivetool."
        )
    if not line.read(motor, "encoder.is_ready"):  # a search for the index would reset the count
        raise line.refusal(motor, "has an encoder that is not ready. Calibrate it first.")
    turns = motor.turns(step.position)
    if not counter.READABLE[0] < turns * motor.cpr < counter.READABLE[1]:
        raise line.refusal(motor, f"cannot count to {turns:.6g} turns. Put zero_turns nearer to 0.")
    steps = [f"Set the count of '{step.axis}' to {turns:z.6g} turns, and mark its drive as homed."]
    if step.method == "teach":
        return steps
    pressed = endstops(line, motor).get("min_endstop")
    if pressed is None or not (speed := line.read(motor, _SPEED)):
        raise line.refusal(
            motor,
            "has no search to run. Enable its min_endstop and give it a homing_speed, or teach "
            "the position.",
        )
    if pressed:
        raise line.refusal(
            motor,
            "stands on its min_endstop, and would take that place for the switch's edge. "
            "Move it off with 'diecam jog' first.",
        )
    if (way := endstop_ways(line, motor)["min_endstop"]) != step.direction:
        word = "negative" if way < 0 else "positive"
        raise line.refusal(
            motor,
            f'searches in the axis\'s {word} direction. Write direction = "{word}" in its '
            "`homing`, so that the interlocks are judged for that way.",
        )
    speed = abs(speed * motor.axis.spec.units_per_turn)
    return [
        f"Search for the min_endstop of '{step.axis}' at {speed:.3g} {motor.axis.unit}/s.",
        *steps,
    ]


def start(line: AsciiLine, motor: ODriveMotor) -> None:
    if motor.wrap:  # the firmware's move off the switch mixes linear and circular positions
        with power.standing_by_speed(line, motor):
            line.set(motor, counter.CIRCULAR, 0)
            motor.wrap = 0.0
    line.set(motor, "is_homed", 0)
    motor.homed = False
    power.take_over_integrator(line, motor)
    found = {key: line.read(motor, key) or 0 for key in _SEQUENCE}
    changed = [key for key in _SEQUENCE if found[key] != _SEQUENCE[key]]
    try:
        for key in changed:
            line.set(motor, key, _SEQUENCE[key])
        _request(line, motor)
    finally:
        for key in changed:
            line.set(motor, key, found[key])


def _request(line: AsciiLine, motor: ODriveMotor) -> None:
    for attempt in range(round(ENABLE_S / 0.002)):
        if attempt % 250 == 0:
            line.write(f"w axis{motor.number}.requested_state {STARTUP}")
        if line.read(motor, "current_state") != CLOSED_LOOP or line.read(motor, "is_homed"):
            _give_torque(line, motor)
            return
        line.pause(0.002)
    raise line.refusal(motor, "does not begin its search. Check the cable and its firmware.")


def _give_torque(line: AsciiLine, motor: ODriveMotor) -> None:
    """A search begins by taking away the torque feed-forward, which carries the load."""
    line.write(f"w axis{motor.number}.{power.INPUT_TORQUE} {motor.resting_torque:z.3f}")


def poll(line: AsciiLine, motor: ODriveMotor) -> HomingProgress:
    _give_torque(line, motor)
    line.write(f"u {motor.number}")
    turns, speed = line.feedback(motor)
    line.pause(0.003)  # the count is reset just before the flag is set
    state, homed = (line.read(motor, key) for key in ("current_state", "is_homed"))
    if state in (HOMING, CLOSED_LOOP) and homed:
        motor.homed = True
        turns, speed = line.feedback(motor)
        if state == CLOSED_LOOP and abs(speed) <= STILL_TURNS_S:
            return HomingProgress(True, motor.units(turns))
        return HomingProgress(False, motor.position)
    if state != HOMING:
        fault = alarms.fault_text(motor, alarms.read_errors(line, motor)) or "it was stopped"
        raise line.refusal(motor, f"did not find its home: {fault}. Check its min_endstop.")
    torque, motor.position = motor.resting_torque, motor.units(turns)
    motor.rest_with(torque)
    return HomingProgress(False, motor.position)


def abort(line: AsciiLine, motor: ODriveMotor) -> None:
    """A drive that has turned off stays off."""
    if line.read(motor, "current_state") == HOMING:
        power.enter(line, motor, CLOSED_LOOP)
    line.set(motor, "is_homed", 0)  # it may just have got there, and its count is not the file's
    motor.homed, motor.powered = False, line.read(motor, "current_state") == CLOSED_LOOP
    with power.standing_by_speed(line, motor):
        for _ in range(round(ENABLE_S / 0.02)):
            line.pause(0.02)
            if math.isclose(line.feedback(motor)[1], 0, abs_tol=STILL_TURNS_S / 10):
                break


def teach(line: AsciiLine, motor: ODriveMotor, position: float, searched: bool) -> None:
    """After a search the home is at count 0, even if the motor has not quite settled there."""
    line.set(motor, "is_homed", 0)
    motor.powered = line.read(motor, "current_state") == CLOSED_LOOP
    with power.standing_by_speed(line, motor):
        if (count := counter.read_count(line, motor)) is None:
            counter.write_count(line, motor, 0)
            count = counter.read_count(line, motor)
        if count is None:
            raise line.refusal(motor, "has a count that disagrees with its position. Reset it.")
        shift = motor.turns(position) * motor.cpr - (0 if searched else count.total)
        counter.shift_count(line, motor, count, round(shift))
    power.mark(line, motor)
    line.set(motor, "is_homed", 1)
    motor.homed = True
