"""An ODrive's errors. Each part of an axis keeps its own, and the axis's may be 0 meanwhile."""

import math

from diecam.hw.drives.odrive.line import AsciiLine
from diecam.hw.drives.odrive.motor import ODriveMotor

ENDSTOP_BITS = {"min_endstop": 0x1000, "max_endstop": 0x2000}

_BOARD = "board error"
_PARTS = ("motor.error", "encoder.error", "controller.error")
_MEANINGS = {
    "error": {
        0x1: "it is not calibrated for that state",
        0x40: "its motor failed",
        0x100: "its encoder failed",
        0x200: "its controller failed",
        0x800: "its watchdog expired",
        0x1000: "it met its min endstop",
        0x2000: "it met its max endstop",
        0x4000: "emergency stop",
        0x20000: "it has no endstop to home on",
        0x40000: "too hot",
    },
    "disarm_reason": {0x1000000: "its watchdog expired"},
    "motor.error": {
        0x8: "gate driver",
        0x1000: "over the current limit",
        0x20000: "the motor is too hot",
        0x40000: "the drive is too hot",
    },
    "encoder.error": {
        0x2: "cpr and pole_pairs disagree",
        0x4: "no response",
        0x10: "illegal Hall state",
        0x20: "no index yet",
        0xC0: "its SPI line failed",
    },
    "controller.error": {0x1: "overspeed", 0x80: "spin-out: the encoder may have slipped"},
    _BOARD: {0x2: "supply too low", 0x4: "supply too high", 0x18: "too much supply current"},
}
# The bits after which the count cannot be trusted.
_SPOILING = {"error": 0x100, "encoder.error": -1, "controller.error": 0x80, _BOARD: 0x2}


def find_error_keys(line: AsciiLine, motor: ODriveMotor) -> list[str]:
    """Firmware 0.6 has `disarm_reason` alone."""
    own = next((key for key in ("error", "disarm_reason") if line.read(motor, key) is not None), "")
    return [own, *(key for key in _PARTS if line.read(motor, key) is not None)] if own else []


def read_errors(line: AsciiLine, motor: ODriveMotor) -> dict[str, int]:
    """Those that are not 0."""
    found = {key: line.read(motor, key) for key in motor.error_keys}
    if "error" in found:
        found[_BOARD] = line.read_path(motor, "error")
    codes = {key: int(code) if math.isfinite(code) else -1 for key, code in found.items() if code}
    if "error" in codes:
        codes["error"] &= ~motor.excused
    return {key: code for key, code in codes.items() if code}


def fault_text(motor: ODriveMotor, codes: dict[str, int]) -> str | None:
    texts = []
    for key, code in codes.items():
        meanings = [text for bits, text in _MEANINGS[key].items() if code & bits]
        if key == "error" and code & 0x40 and "motor.error" not in motor.error_keys:
            meanings.append("odrivetool can read motor.error")
        name = "error" if key == "disarm_reason" else key
        texts.append(f"{name} {code:#x}" + f" ({'; '.join(meanings)})" * bool(meanings))
    return ", ".join(texts) or None


def lost_text(motor: ODriveMotor, codes: dict[str, int]) -> str | None:
    """Of the errors that can have spoilt the position."""
    return fault_text(motor, {k: code for k, code in codes.items() if code & _SPOILING.get(k, 0)})


def clear(line: AsciiLine, motors: list[ODriveMotor]) -> None:
    """`sc` clears the whole board, so a motor that is not in this job gets its errors back."""
    for motor in motors:
        if motor.homed and lost_text(motor, read_errors(line, motor)):
            line.set(motor, "is_homed", 0)
            motor.homed = False
    others = {0, 1} - {motor.number for motor in motors}
    paths = [f"axis{n}.{key}" for n in others for key in ("error", *_PARTS[1:])]
    kept = {path: code for path in paths if (code := line.read_path(motors[0], path))}
    line.write(*(f"u {motor.number}" for motor in motors))  # or an expired watchdog trips again
    line.write("sc")
    for path, code in kept.items():
        line.write(f"w {path} {code:.0f}")
