"""What a drive tells of its reference, its inputs and its own protection. All of it only reads."""

from diecam.hw.drives.cia402 import limits, setup
from diecam.hw.drives.cia402.node import Node
from diecam.hw.drives.cia402.words import (
    ATTAINED,
    HOMING,
    HOMING_ERROR,
    LIMITED,
    MODE_SHOWN,
    STATUSWORD,
)

# By the code's leading digits. The profile has too few codes to list all that can spoil a position,
# so a fault counts as spoiling unless it is one of these.
_HARMLESS = (
    *("2", "4"),  # current, heat
    *("311", "321"),  # too much voltage
    *("544", "8612", "8a8"),  # limit switches and inputs
    *("7121", "8611"),  # a blocked motor, a following error
    *("81", "82"),  # the bus
)
_SPOILING = {
    "73": "a feedback error",
    "7122": "a phasing error",
    **dict.fromkeys(("312", "322", "51"), "a low supply"),
}
_INPUTS = ("negative limit", "positive limit", "home switch", "interlock")
_ON_LOST_HOST = ("does nothing", "faults", "lets go of the motor", "makes a quick stop")


def homed(node: Node) -> bool | None:
    """The profile shows "homing attained" only in homing mode. Makers add flags of their own."""
    if stated := node.axis.spec.homed_flag:
        word = node.find(stated.index, stated.sub, "I")
        if word is None:
            raise node.refusal(
                f"has no object {stated.index:#06x}:{stated.sub}. Check its key 'homed_flag'."
            )
        return bool(word >> stated.bit & 1)
    if (flag := node.vendor.homed_flag) and (word := node.find(flag[0], flag[1], "I")) is not None:
        return bool(word >> flag[2] & 1)
    if node.find(MODE_SHOWN, 0, "b") == HOMING:
        return node.read(STATUSWORD, 0, "H") & (ATTAINED | HOMING_ERROR) == ATTAINED
    return None


def lost(node: Node) -> str | None:
    """An alarm that can have spoilt the position. It goes after "its drive reported "."""
    if node.rebooted or (node.marked and not setup.is_marked(node)):
        return "a restart"
    fault = node.error_code()
    for code in (fault or 0, *node.emergencies):
        for digits, text in _SPOILING.items():
            if f"{code:04x}".startswith(digits):
                return f"{text} ({code:#06x})"
    if fault is not None and not f"{fault:04x}".startswith(_HARMLESS):
        return f"an error that may have spoilt its position ({fault:#06x})"
    return None


def serial(node: Node) -> str | None:
    number = node.find(0x1018, 4, "I")
    return f"{node.vendor_id:x}-{node.find(0x1018, 2, 'I') or 0:x}-{number:x}" if number else None


def inputs(node: Node) -> dict[str, bool]:
    """Under the profile's names, so "negative" is the drive's way and not the axis's."""
    if (word := node.find(0x60FD, 0, "I")) is None:
        return {}
    return {name: bool(word >> bit & 1) for bit, name in enumerate(_INPUTS)}


def axis_way(node: Node) -> int:
    """The way, in the axis's unit, that the drive's switches and homing call positive."""
    inverted = bool((node.find(0x607E, 0, "B") or 0) & 0x80)
    return -1 if inverted != (node.axis.spec.counts_per_unit < 0) else 1


def blocked_ways(node: Node, switches: dict[str, bool]) -> tuple[int, ...]:
    ways = [way for way, name in zip((-1, 1), _INPUTS, strict=False) if switches.get(name)]
    if len(ways) == 2 and not node.statusword & LIMITED:
        return ()  # no axis is at both ends: these inputs are open, and the drive ignores them
    return tuple(sorted(way * axis_way(node) for way in ways))


def protection(node: Node) -> dict[str, str]:
    axis, found = node.axis, {}
    if (window := node.find(0x6065, 0, "I")) is not None:
        text = f"{window / abs(axis.spec.counts_per_unit):.4g} {axis.unit}"
        if time_ms := node.find(0x6066, 0, "H"):
            text += f" for {time_ms} ms"
        found["following error (0x6065)"] = "off" if window == 2**32 - 1 else text
    if (option := node.find(0x6007, 0, "h")) is not None:
        known = 0 <= option < len(_ON_LOST_HOST)
        found["lost host (0x6007)"] = (
            _ON_LOST_HOST[option] if known else f"its maker's way {option}"
        )
    if (option := node.find(0x605A, 0, "h")) is not None:
        text = "brakes, then holds" if option >= 5 else "brakes, then lets go of the motor"
        text = text if option else "lets go of the motor"
        found["quick stop (0x605A)"] = text if option >= 0 else f"its maker's way {option}"
    if ends := limits.software_limits(node):
        low, high = sorted(
            (end - axis.spec.zero_counts) / axis.spec.counts_per_unit for end in ends
        )
        found["software limits (0x607D)"] = f"{low:z.6g} to {high:z.6g} {axis.unit}"
    return found
