"""CiA 402 drives behind an SLCAN adapter: expedited SDO, one PDO each way, SYNC and heartbeat."""

import re
import struct
from collections.abc import Iterator, Sequence

from diecam.hw.drives.base import DriveAxis, PositionCounter
from diecam.hw.drives.simulated import SimDevice, SimMotor
from diecam.profiles.schema.drive import Cia402Spec

Frame = tuple[int, bytes]

DISABLED, READY, SWITCHED_ON, ENABLED, QUICK_STOP, FAULT = 0x40, 0x21, 0x23, 0x27, 0x07, 0x08

_FRAME = re.compile(r"t([0-9A-F]{3})([0-8])((?:[0-9A-F]{2})*)")
_READ_ONLY = (0x1000, 0x1008, 0x603F, 0x6041, 0x6061, 0x6064, 0x6502)


class SimNode:
    """Its motor's position counts on, and what it reports wraps."""

    def __init__(self, number: int, counts: int) -> None:
        self.number, self.motor = number, SimMotor(counts)
        self.state, self.operational = DISABLED, False
        self.outbox: list[Frame] = []
        self._unheard_s: float | None = None
        self._received: bytes | None = None
        self._controlword = 0
        words = {
            "I": [(0x1000, 0, 0x20192), (0x1005, 0, 0x80), (0x1016, 1, 0), (0x6502, 0, 0xC1)],
            "H": [(0x603F, 0, 0), (0x6040, 0, 0), (0x6041, 0, 0)],
            "i": [(0x6064, 0, 0), (0x607A, 0, 0), (0x60C1, 1, 0)],
            "b": [(0x6060, 0, 0), (0x6061, 0, 0), (0x60C2, 2, -3)],
            "B": [(0x60C2, 1, 1), (0x1400, 2, 255), (0x1800, 2, 255), (0x1600, 0, 0)],
        }
        words["B"] += [(0x1A00, 0, 0)]
        words["I"] += [(0x1400, 1, 0x200 + number), (0x1800, 1, 0x180 + number)]
        words["I"] += [(0x607F, 0, 2**32 - 1), (0x1008, 0, int.from_bytes(b"Sim", "little"))]
        words["I"] += [(table, sub, 0) for table in (0x1600, 0x1A00) for sub in (1, 2, 3, 4)]
        self.forms = {(i, sub): form for form, rows in words.items() for i, sub, _ in rows}
        self.values = {(i, sub): value for rows in words.values() for i, sub, value in rows}

    @property
    def wrap(self) -> tuple[int, int]:
        """The least position, and how many there are."""
        low, high = self.values.get((0x607B, 1), -(2**31)), self.values.get((0x607B, 2), 2**31 - 1)
        return low, high - low + 1

    def fail(self, code: int) -> None:
        self.state, self.motor.powered, self.values[0x603F, 0] = FAULT, False, code
        self.outbox.append((0x80 + self.number, struct.pack("<HB5x", code, 1)))

    def advance(self, seconds: float) -> None:
        self.motor.advance(seconds)
        if self._unheard_s is not None:
            self._unheard_s += seconds
            if self._unheard_s * 1000 > self.values[0x1016, 1] & 0xFFFF:
                self._unheard_s = None
                self.fail(0x8130)

    def take(self, identifier: int, data: bytes) -> None:
        has_watchdog = self.values.get((0x1016, 1), 0)
        if identifier == 0 and len(data) == 2 and data[1] in (0, self.number):
            self.operational = data[0] == 1
        elif identifier == 0x600 + self.number and len(data) == 8 and data[0] != 0x80:
            self.outbox.append((0x580 + self.number, self._sdo(data)))
        elif has_watchdog & 0xFFFF and identifier == 0x700 + (has_watchdog >> 16):
            self._unheard_s = 0.0
        elif self.operational and identifier == self.values[0x1400, 1]:
            self._received = data
        elif self.operational and identifier == 0x80:
            self._sync()

    def _sdo(self, request: bytes) -> bytes:
        command, index, sub = struct.unpack_from("<BHB", request)
        key, head = (index, sub), request[1:4]
        if key not in self.values:
            return b"\x80" + head + struct.pack("<I", 0x06020000)
        size = struct.calcsize(self.forms[key])
        if command == 0x40:
            return bytes([0x43 | (4 - size) << 2]) + head + self._packed(key).ljust(4, b"\0")
        if index in _READ_ONLY or command != 0x23 | (4 - size) << 2:
            code = 0x06010002 if index in _READ_ONLY else 0x06070010
            return b"\x80" + head + struct.pack("<I", code)
        self._store(key, request[4:])
        return b"\x60" + head + bytes(4)

    def _packed(self, key: tuple[int, int]) -> bytes:
        least, modulus = self.wrap
        self.values[0x6064, 0] = (round(self.motor.position) - least) % modulus + least
        self.values[0x6041, 0] = self.state | 0x210 | 0x1000 * (self.state == ENABLED)
        self.values[0x6061, 0] = self.values[0x6060, 0]
        return struct.pack("<" + self.forms[key], self.values[key])

    def _store(self, key: tuple[int, int], data: bytes) -> None:
        (self.values[key],) = struct.unpack_from("<" + self.forms[key], data)
        if key == (0x1016, 1):
            self._unheard_s = None
        elif key == (0x6040, 0):
            self._control(self.values[key])

    def _control(self, word: int) -> None:
        reset, self._controlword = word & ~self._controlword & 0x80, word
        if self.state == FAULT:
            self.state = DISABLED if reset else FAULT
        elif not word & 2:
            self.state = DISABLED
        elif not word & 4:
            self.state = QUICK_STOP if self.state == ENABLED else DISABLED
        elif not word & 1:
            self.state = READY
        elif self.state != DISABLED:
            self.state = ENABLED if word & 8 else SWITCHED_ON
        if not self.motor.powered:
            self.motor.target = self.motor.position
        self.motor.powered = self.state in (ENABLED, QUICK_STOP)

    def _mapped(self, table: int) -> Iterator[tuple[tuple[int, int], int]]:
        for sub in range(1, self.values[table, 0] + 1):
            entry = self.values[table, sub]
            yield (entry >> 16, entry >> 8 & 0xFF), (entry & 0xFF) // 8

    def _sync(self) -> None:
        if self.values[0x1800, 2] == 1 and self.values[0x1800, 1] < 2**31:
            data = b"".join(self._packed(key) for key, _ in self._mapped(0x1A00))
            self.outbox.append((self.values[0x1800, 1] & 0x7FF, data))
        received, self._received = self._received, None
        if received is None:
            return
        if len(received) != sum(size for _, size in self._mapped(0x1600)):
            self.outbox.append((0x80 + self.number, struct.pack("<HB5x", 0x8210, 0x11)))
            return
        for key, size in self._mapped(0x1600):
            self._store(key, received[:size])
            received = received[size:]
        mode = self.values[0x6060, 0]
        if self.state == ENABLED and (mode == 8 or (mode == 7 and self._controlword & 0x10)):
            target, modulus = self.values[(0x607A, 0) if mode == 8 else (0x60C1, 1)], self.wrap[1]
            self.motor.command(target + round((self.motor.target - target) / modulus) * modulus)


class SimSlcanAdapter(SimDevice):
    def __init__(self, nodes: Sequence[SimNode]) -> None:
        super().__init__()
        self.nodes = nodes
        self._open = False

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
    return SimSlcanAdapter([SimNode(a.spec.node, PositionCounter(a).counts(a.home)) for a in axes])
