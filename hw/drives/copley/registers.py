"""Copley's parameters, and what the bits of its status registers mean."""

from collections.abc import Mapping

LOAD_POSITION, STATE, COMMANDED, ERROR, VELOCITY_LIMIT = 0x17, 0x24, 0x2D, 0x35, 0x3A
BRAKE_DELAY, SERIAL, BAUD = 0x54, 0x81, 0x90
STATUS, PAST_STATUS, LATCHED = 0xA0, 0xA1, 0xA4
HIGHEST, LOWEST, ERROR_LIMIT = 0xB8, 0xB9, 0xBA
HOME_METHOD, HOME_VELOCITY, HOME_OFFSET, PROFILE, TRAJECTORY = 0xC2, 0xC3, 0xC6, 0xC8, 0xC9
QUEUE, MOTOR_WRAP, LOAD_WRAP = 0x115, 0x123, 0x124

# Of STATUS, and of PAST_STATUS, which keeps each bit until it is cleared.
ENABLE_OFF, DISABLED, BRAKED, PWM_OFF = 1 << 11, 1 << 12, 1 << 14, 1 << 15
WAS_RESET, HAS_LATCHED, AT_HOME, MOVING, UNPHASED = 1 << 20, 1 << 22, 1 << 26, 1 << 27, 1 << 29
SUPPLY = 1 << 2 | 1 << 3
SPOILS = SUPPLY | 1 << 5 | 1 << 6
SWITCH = {1: 1 << 9, -1: 1 << 10}  # by the way of the counter
SOFT_LIMIT = {1: 1 << 16, -1: 1 << 17}

# Of TRAJECTORY.
HOMING_FAILED, REFERENCED, HOMING, RUNNING = 1 << 11, 1 << 12, 1 << 13, 1 << 15

_ALARMS = {
    0: "a short circuit",
    1: "a drive that is too hot",
    2: "too high a supply voltage",
    3: "too low a supply voltage",
    4: "a motor that is too hot",
    5: "a feedback fault",
    6: "a phasing fault",
    18: "too large a following error",
}
_LATCHED_AS = {2: 0, 3: 1, 4: 4, 5: 2, 6: 3, 7: 5, 8: 6, 9: 18}  # the same alarm's bit in STATUS
_NOT_ON = {
    12: "it is disabled",
    14: "its brake is closed",
    15: "its power stage is off",
    29: "its motor is not phased",
}


def _texts(bits: int, names: Mapping[int, str]) -> list[str]:
    return [text for bit, text in names.items() if bits >> bit & 1]


def as_status(latched: int) -> int:
    return sum(1 << same for bit, same in _LATCHED_AS.items() if latched >> bit & 1)


def alarms(status: int) -> str | None:
    return " and ".join(_texts(status, _ALARMS)) or None


def faults(status: int, latched: int) -> list[str]:
    """What keeps a drive from coming on, apart from its limits."""
    found = _texts(status & ~as_status(latched), _ALARMS)
    if latched or status & HAS_LATCHED:
        named = alarms(as_status(latched))
        found.append(f"the latched fault {latched:#x}" + f" ({named})" * bool(named))
    return found + ["its enable input is off"] * bool(status & ENABLE_OFF)


def not_on(status: int) -> str | None:
    """Why the drive does not drive its motor. All of this is usual while it is off."""
    return " and ".join(_texts(status, _NOT_ON)) or None


def searches(home_method: int) -> bool:
    """Whether this method moves to a switch, a stop or the index, and not just takes a position."""
    function, to_index = home_method & 0xF, home_method >> 5 & 1
    return function != 15 and bool(function or to_index)


def first_way(home_method: int) -> int:
    """Of the counter in a search, or 0 where that depends on the side of the home switch."""
    if home_method & 0xF == 2:
        return 0
    return -1 if home_method & 0x10 else 1
