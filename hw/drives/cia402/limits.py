"""The drive's own limits, and whether a job keeps within them."""

import math

from diecam.errors import DesignError
from diecam.hw.drives.cia402.node import Node

# An SI unit object has four bytes: a power of ten, a numerator, a denominator, and a spare one.
_TURNS, _COUNTS = 0xB4, 0xB5
_SECONDS_IN = {0x03: 1, 0x47: 60}


def speed_limit(node: Node) -> float | None:
    """In the axis's unit. A limit counts only if its unit is known."""
    limits = [
        (node.find(0x6080, 0, "I") or 0) * _per_turn(node) / 60,
        (node.find(0x607F, 0, "I") or 0) * (_speed_unit(node) or 0),
    ]
    return min(filter(None, limits), default=None)


def _per_turn(node: Node) -> float:
    """The travel of one turn of the motor, or 0 if it is not known."""
    spec, servo = node.axis.spec, node.axis.axis.spec.servo
    if spec.counts_per_turn:
        return spec.counts_per_turn / abs(spec.counts_per_unit)
    return math.tau / servo.rad_per_unit if servo else 0.0


def _speed_unit(node: Node) -> float | None:
    """What 1 in 0x607F stands for, or None if the drive does not say."""
    speed = node.find(0x60A9, 0, "i") or 0
    if not (seconds := _SECONDS_IN.get(speed >> 8 & 0xFF)):
        return None
    position = node.find(0x60A8, 0, "i") or _COUNTS << 16
    if speed >> 16 & 0xFF == position >> 16 & 0xFF:
        return (
            10.0 ** ((speed >> 24) - (position >> 24)) / seconds / abs(node.counter.counts_per_unit)
        )
    return (
        10.0 ** (speed >> 24) * _per_turn(node) / seconds if speed >> 16 & 0xFF == _TURNS else None
    )


def require_known_speed(node: Node) -> None:
    """A bare number in 0x607F is counts a second on one drive and rpm on the next."""
    axis, highest = node.axis, node.find(0x607F, 0, "I")
    if axis.spec.max_vel or not highest or _speed_unit(node) is not None:
        return
    if (guess := highest / abs(axis.spec.counts_per_unit)) < axis.peak_vel:
        raise DesignError(
            f"'{axis.name}' reaches {axis.peak_vel:.6g} {axis.unit}/s, and its drive has a speed "
            f"limit of {highest:,} (object 0x607F) in a unit that it does not tell. In counts a "
            f"second that is only {guess:.6g} {axis.unit}/s, so nothing was moved. Look the unit "
            f"up, and state the limit in {axis.unit}/s as axes.{axis.name}.drive.max_vel."
        )


def require_room(node: Node, reach: tuple[float, float], period_s: float) -> None:
    counter, axis = node.counter, node.axis
    if 4 * axis.peak_vel * abs(axis.spec.counts_per_unit) * period_s > counter.modulus:
        raise node.refusal(
            f"wraps its position every {counter.modulus:,} counts, too soon for this speed. "
            "Widen its object 0x607B, or lower period_ms."
        )
    if not (limits := software_limits(node)):
        return
    wraps = counter.counts(node.position) - counter.unwrapped(node.position)
    low, high = sorted(counter.unwrapped(end) + wraps for end in reach)
    # A limit switch lies beyond these limits, and the way back from it must stay open.
    here = counter.counts(node.position)
    if low < min(limits[0], here) or high > max(limits[1], here):
        raise DesignError(
            f"'{axis.name}' would run from {low:,} to {high:,} counts, beyond its drive's "
            f"limits of {limits[0]:,} to {limits[1]:,}. Check zero_counts, run fewer cycles, "
            "or widen the drive's object 0x607D."
        )


def software_limits(node: Node) -> tuple[int, int] | None:
    """In counts. None if they leave the whole counter free."""
    limits, least = node.range_of(0x607D), node.counter.least
    whole = limits and limits[0] <= least and limits[1] >= least + node.counter.modulus - 1
    return None if whole else limits


def require_brake_delay(node: Node) -> list[str]:
    """The drive works its brake by itself. Returns what the plan says of that."""
    name, where = node.axis.name, node.vendor.brake_delay
    if not (brake := node.axis.brake):
        return []
    if not where or (delay_ms := node.find(*where, "H")) is None:
        return [
            f"Leave the brake of '{name}' to its drive, which must be set to keep its torque for "
            f"{brake.close_ms:g} ms after 'disable operation'."
        ]
    if delay_ms < brake.close_ms:
        raise node.refusal(
            f"lets go {delay_ms} ms after it drops the brake, which needs {brake.close_ms:g} ms to "
            f"close. Raise its object {where[0]:#06x}:{where[1]} to that."
        )
    return []
