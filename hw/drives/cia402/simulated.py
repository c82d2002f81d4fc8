"""CiA 402 drives behind an SLCAN adapter: NMT, expedited SDO, one PDO each way, SYNC, heartbeat."""

import math
import re
import struct
from collections.abc import Container, Iterator, Sequence

from diecam.hw.drives.base import DriveAxis, PositionCounter
from diecam.hw.drives.cia402.simulated_profile import (
    DISABLED,
    ENABLED,
    FAULT,
    QUICK_STOP,
    READY,
    SWITCHED_ON,
    Key,
    SimProfile,
)
from diecam.hw.drives.simulated import SimDevice
from diecam.profiles.schema.drive import Cia402Spec

__all__ = ["DISABLED", "ENABLED", "FAULT", "QUICK_STOP", "READY", "SWITCHED_ON", "SimNode"]

STOPPED, OPERATIONAL, PRE_OPERATIONAL = 4, 5, 127

_FRAME = re.compile(r"t([0-9A-F]{3})([0-8])((?:[0-9A-F]{2})*)")
_READ_ONLY = (0x1000, 0x1008, 0x1018, 0x2000, 0x603F, 0x6041, 0x6061, 0x6064, 0x60FD, 0x6502)
_NMT = {0x01: OPERATIONAL, 0x02: STOPPED, 0x80: PRE_OPERATIONAL}
_OBJECTS = {
    "I": {
        (0x1000, 0): 0x20192,
        (0x1005, 0): 0x80,
        (0x1006, 0): 0,
        (0x1008, 0): int.from_bytes(b"Sim", "little"),
        (0x1016, 1): 0,
        # The profile has no homed flag, so this drive has Festo's, and with it Festo's number.
        (0x1018, 1): 0x1D,
        (0x2000, 1): 0,
        **{(table, sub): 0 for table in (0x1600, 0x1A00) for sub in (1, 2, 3, 4)},
        (0x6065, 0): 2**32 - 1,
        (0x607F, 0): 2**32 - 1,
        (0x6099, 1): 20_000,
        (0x6099, 2): 2_000,
        (0x60A9, 0): 0xB50300,  # counts a second
        (0x60FD, 0): 0,
        (0x6502, 0): 0xE1,
    },
    "H": {(0x1017, 0): 0, (0x603F, 0): 0, (0x6040, 0): 0, (0x6041, 0): 0, (0x6066, 0): 0},
    "h": {(0x6007, 0): 1, (0x605A, 0): 6, (0x60C0, 0): 0},
    "i": {(0x6064, 0): 0, (0x607A, 0): 0, (0x607C, 0): 0, (0x60C1, 1): 0},
    "b": {(0x6060, 0): 0, (0x6061, 0): 0, (0x6098, 0): 19, (0x60C2, 2): -3},
    "B": {(0x1400, 2): 255, (0x1800, 2): 255, (0x1600, 0): 0, (0x1A00, 0): 0}
    | {(0x60C2, 1): 1, (0x60C4, 6): 0},
}


class SimNode(SimProfile):
    """Its motor's position counts on, and what it reports wraps."""

    def __init__(self, number: int, counts: int) -> None:
        super().__init__(number, counts)
        self.forms: dict[Key, str] = {}
        self.saved: dict[Key, int] = {}  # what a power cycle brings back
        self.takes: dict[Key, Container[int]] = {}  # of the objects that take only some values
        self.watches_sync = False  # whether it faults if SYNC ends while 0x1006 is set
        for form, rows in _OBJECTS.items():
            for (index, sub), value in rows.items():
                self.define(index, sub, form, value)
        self.define(0x1018, 4, "I", 7000 + number)
        self.define(0x1400, 1, "I", 0x200 + number)
        self.define(0x1800, 1, "I", 0x180 + number)

    def define(self, index: int, sub: int, form: str, value: int) -> None:
        """Give it an object, with a value that outlasts a power cycle."""
        key = index, sub
        self.forms[key], self.saved[key], self.values[key] = form, value, value

    def remove(self, index: int, sub: int = 0) -> None:
        del self.saved[index, sub], self.values[index, sub]

    def _boot(self) -> None:
        super()._boot()
        self.nmt, self._unbeaten_s = PRE_OPERATIONAL, 0.0
        self._unheard_s: float | None = None
        self._received: bytes | None = None

    def power_cycle(self) -> None:
        self._boot()
        self.values |= self.saved
        self.motor.set_counter(0)
        self.outbox[:] = [(0x700 + self.number, b"\0")]

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        if self._unheard_s is not None:
            self._unheard_s += seconds
            if self._unheard_s * 1000 > self.values[0x1016, 1] & 0xFFFF:
                self._unheard_s = None
                self._lose_host()
        if self.watches_sync and 0 < 1.5e-6 * self.values[0x1006, 0] < self._unsynced_s:
            self._unsynced_s = math.nan
            self.fail(0x8100)
        self._unbeaten_s += seconds
        if 0 < self.values[0x1017, 0] <= self._unbeaten_s * 1000:
            self._unbeaten_s = 0.0
            self.outbox.append((0x700 + self.number, bytes([self.nmt])))

    def take(self, identifier: int, data: bytes) -> None:
        has_watchdog = self.values.get((0x1016, 1), 0)
        if identifier == 0 and len(data) == 2 and data[1] in (0, self.number):
            self.nmt = _NMT.get(data[0], self.nmt)
        elif has_watchdog & 0xFFFF and identifier == 0x700 + (has_watchdog >> 16):
            self._unheard_s = 0.0
        elif self.nmt == STOPPED:
            return
        elif identifier == 0x600 + self.number and len(data) == 8 and data[0] != 0x80:
            self.outbox.append((0x580 + self.number, self._sdo(data)))
        elif self.nmt == OPERATIONAL and identifier == self.values[0x1400, 1]:
            self._received = data
        elif self.nmt == OPERATIONAL and identifier == 0x80:
            self._sync()

    def _sdo(self, request: bytes) -> bytes:
        command, index, sub = struct.unpack_from("<BHB", request)
        key, head = (index, sub), request[1:4]
        if code := self._abort_code(command, key, request[4:]):
            return b"\x80" + head + struct.pack("<I", code)
        if command == 0x40:
            data = self._packed(key)
            return bytes([0x43 | (4 - len(data)) << 2]) + head + data.ljust(4, b"\0")
        self._store(key, request[4:])
        return b"\x60" + head + bytes(4)

    def _abort_code(self, command: int, key: Key, data: bytes) -> int:
        if key not in self.values:
            return 0x06020000
        if command == 0x40:
            return 0x06010001 * (key == (0x60C4, 6))
        if key[0] in _READ_ONLY:
            return 0x06010002
        if command != 0x23 | (4 - struct.calcsize(self.forms[key])) << 2:
            return 0x06070010
        (value,) = struct.unpack_from("<" + self.forms[key], data)
        return 0x06090030 * (value not in self.takes.get(key, [value]))

    def _packed(self, key: Key) -> bytes:
        self._refresh()
        return struct.pack("<" + self.forms[key], self.values[key])

    def _store(self, key: Key, data: bytes) -> None:
        (self.values[key],) = struct.unpack_from("<" + self.forms[key], data)
        if key == (0x1016, 1):
            self._unheard_s = None
        elif key == (0x1006, 0):
            self._unsynced_s = math.nan
        self._written(key)

    def _mapped(self, table: int) -> Iterator[tuple[Key, int]]:
        for sub in range(1, self.values[table, 0] + 1):
            entry = self.values[table, sub]
            yield (entry >> 16, entry >> 8 & 0xFF), (entry & 0xFF) // 8

    def _sync(self) -> None:
        self._unsynced_s = 0.0
        if self.values[0x1800, 2] == 1 and self.values[0x1800, 1] < 2**31:
            data = b"".join(self._packed(key) for key, _ in self._mapped(0x1A00))
            self.outbox.append((self.values[0x1800, 1] & 0x7FF, data))
        received, self._received = self._received, None
        if received is not None:
            if len(received) != sum(size for _, size in self._mapped(0x1600)):
                self._emergency(0x8210)
                return
            for key, size in self._mapped(0x1600):
                self._store(key, received[:size])
                received = received[size:]
            self._follow()


class SimSlcanAdapter(SimDevice):
    def __init__(self, nodes: Sequence[SimNode]) -> None:
        super().__init__()
        self.nodes = nodes
        self._open = False

    def power_cycle(self) -> None:
        super().power_cycle()
        for node in self.nodes:
            node.power_cycle()

    def advance(self, seconds: float) -> None:
        for node in self.nodes:
            node.advance(seconds)
        self._forward()

    def take(self, line: str) -> None:
        found = _FRAME.fullmatch(line)
        if line in ("O", "C"):
            self._open = line == "O"
        elif found and self._open and len(found[3]) == 2 * int(found[2]):
            for node in self.nodes:
                node.take(int(found[1], 16), bytes.fromhex(found[3]))
            self._forward()
        elif line and not re.fullmatch(r"S\d", line):
            self.say("\a")

    def _forward(self) -> None:
        for node in self.nodes:
            for identifier, data in node.outbox if self._open else ():
                self.say(f"t{identifier:03X}{len(data)}{data.hex().upper()}\r")
            node.outbox.clear()


def device_for(axes: Sequence[DriveAxis[Cia402Spec]]) -> SimSlcanAdapter:
    """The drives of these axes on one line: off, and standing as at master 0."""
    nodes = []
    for axis in axes:
        node = SimNode(axis.spec.node, PositionCounter(axis).counts(axis.home))
        speed = math.ceil(axis.approach_vel * abs(axis.spec.counts_per_unit))
        node.define(0x6099, 1, "I", min(max(speed, 1), 2**32 - 1))
        if flag := axis.spec.homed_flag:  # the file's drive has it there, and so has this one
            node.homed_flag = flag.index, flag.sub, flag.bit
            if (flag.index, flag.sub) not in node.values:
                node.define(flag.index, flag.sub, "I", 0)
        nodes.append(node)
    return SimSlcanAdapter(nodes)
