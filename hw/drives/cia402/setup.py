"""What is written to a drive before it is sent points. Nothing is saved."""

import math
from contextlib import suppress

from diecam.errors import LinkError
from diecam.hw.drives.cia402.canbus import Aborted
from diecam.hw.drives.cia402.node import SYNC_PRODUCER, Node
from diecam.hw.drives.cia402.vendors import FESTO
from diecam.hw.drives.cia402.words import ACTUAL, CONTROLWORD, IP, STATUSWORD, TARGETS

_PDO_OFF = 1 << 31
_ANSWER = [STATUSWORD << 16 | 16, ACTUAL << 16 | 32]
_UNBUFFERED_LINES = -2  # in 0x60C0 of a drive that has no other; elsewhere it is a cubic


def require_servable(node: Node) -> None:
    """Refuse a drive whose cycle this host cannot keep."""
    spec = node.axis.spec
    if (why := node.vendor.strict_sync) and not spec.steady_sync:
        raise node.refusal(
            f"needs a steadier SYNC than a desktop system gives: {why}. Use a diecam board or "
            "the drive's own cam table. If this is a real-time host with a CAN card, state "
            "steady_sync = true."
        )
    if _is_cmmp(node) and (found_us := _period_us(node)) not in (None, 1000 * spec.period_ms):
        raise node.refusal(
            f"has a cycle of {(found_us or 0) / 1000:g} ms, and takes another only at a restart. "
            f"Give that as period_ms, or set its object 0x60C2 to {spec.period_ms} ms with its "
            "maker's tool, save it and restart the drive."
        )


def configure(node: Node, host: int) -> None:
    index, sub = TARGETS[node.mode]
    _map(node, 0x1400, 0x200, [CONTROLWORD << 16 | 16, index << 16 | sub << 8 | 32])
    map_answer(node)
    for other in (0x1801, 0x1802, 0x1803):  # they would crowd the line
        if (identifier := node.find(other, 1, "I")) is not None:
            with suppress(LinkError):
                node.ensure(other, 1, "I", identifier | _PDO_OFF)
    _set_period(node)
    if node.mode == IP:
        _set_interpolation(node)
    node.locate()
    node.write(index, sub, "i", node.counter.counts(node.position))
    if timeout_ms := node.axis.spec.watchdog_ms:
        # The drive starts to watch at the first heartbeat.
        node.watchdog_armed = node.ensure(0x1016, 1, "I", host << 16 | timeout_ms)


def set_cycle(node: Node) -> None:
    """Some drives take their cycle from 0x1006, and not from 0x60C2. Others watch SYNC by it."""
    cycle_us = 1000 * node.axis.spec.period_ms
    if (found := node.find(0x1006, 0, "I")) is None:
        return
    sync = node.find(0x1005, 0, "I") or 0
    if sync & SYNC_PRODUCER and node.offer(0x1005, 0, "I", sync & ~SYNC_PRODUCER):
        return  # with a cycle, it would begin to send SYNC itself
    node.has_cycle = True
    why = node.offer(0x1006, 0, "I", cycle_us) if found != cycle_us else None
    if why and (found or why.for_value):
        raise node.refused(0x1006, 0, cycle_us, why)


def end_cycle(node: Node) -> None:
    """So that the drive does not miss SYNC."""
    if node.has_cycle:
        node.offer(0x1006, 0, "I", 0)


def map_answer(node: Node) -> None:
    _map(node, 0x1800, 0x180, _ANSWER)


def has_answer_mapped(node: Node) -> bool:
    return _is_mapped(node, 0x1800, 0x180, _ANSWER)


def is_marked(node: Node) -> bool:
    """Whether the drive still has what diecam wrote. A maker's tool can save the mapping, but no
    drive saves its controlword, which diecam never leaves at 0."""
    return has_answer_mapped(node) and node.find(CONTROLWORD, 0, "H") != 0


def _is_cmmp(node: Node) -> bool:
    return (
        node.vendor_id == FESTO
        and node.mode == IP
        and node.find(0x60C0, 0, "h") == _UNBUFFERED_LINES
    )


def _period_us(node: Node) -> int | None:
    value, power = node.raw(0x60C2, 1), node.find(0x60C2, 2, "b")
    if not value or power is None:
        return None
    return round(int.from_bytes(value[:2], "little") * math.pow(10, power + 6))


def _set_period(node: Node) -> None:
    """Both parts are written, even one that is right already: the AKD acts only on the pair."""
    value, power = node.raw(0x60C2, 1), node.raw(0x60C2, 2)
    period_ms = node.axis.spec.period_ms
    if not value or _is_cmmp(node):
        return
    exponent = -3
    if power and _offer_sized(node, 2, exponent, len(power)):
        exponent = node.read(0x60C2, 2, "b")  # its unit is fixed
    units = min(round(period_ms * 10.0 ** (-3 - exponent)), 256 ** min(len(value), 2) - 1)
    why = _offer_sized(node, 1, units, len(value))
    if (found_us := _period_us(node)) == 1000 * period_ms or (found_us is None and not why):
        return
    if why:
        raise node.refused(0x60C2, 1, units, why)
    raise node.refusal(
        f"does not take a cycle of {period_ms} ms in its object 0x60C2. Give a period_ms that its "
        "manual allows."
    )


def _offer_sized(node: Node, sub: int, value: int, size: int) -> Aborted | None:
    """The profile gives each part of 0x60C2 one byte, and some drives give it two."""
    forms = "bh" if value < 0 else "BH"
    return node.offer(0x60C2, sub, forms[size == 2 or value > 255], value)


def _set_interpolation(node: Node) -> None:
    found = node.find(0x60C0, 0, "h")
    why = node.offer(0x60C0, 0, "h", 0) if found and not _is_cmmp(node) else None
    if why and not (found == _UNBUFFERED_LINES and why.for_value):
        raise node.refused(0x60C0, 0, 0, why)
    # Empty the buffer, and open it. A drive that needs this and refuses it never sets bit 12.
    for access in (0, 1):
        node.offer(0x60C4, 6, "B", access)


def _is_mapped(node: Node, index: int, base: int, entries: list[int]) -> bool:
    table = index + 0x200
    return (
        (node.find(index, 1, "I") or 0) & (_PDO_OFF | 0x7FF) == base + node.id
        and node.find(index, 2, "B") == 1
        and node.find(table, 0, "B") == len(entries)
        and all(node.find(table, sub, "I") == entry for sub, entry in enumerate(entries, 1))
    )


def _map(node: Node, index: int, base: int, entries: list[int]) -> None:
    if _is_mapped(node, index, base, entries):
        return
    table, was = index + 0x200, node.read(index, 1, "I")
    node.write(index, 1, "I", was | _PDO_OFF)
    node.write(index, 2, "B", 1)  # on each SYNC
    node.write(table, 0, "B", 0)
    for number, entry in enumerate(entries, 1):
        node.write(table, number, "I", entry)
    node.write(table, 0, "B", len(entries))
    # Bit 30 is "no remote requests", which some drives insist on.
    node.write(index, 1, "I", base + node.id | was & 1 << 30)
