"""One CiA 402 drive, as far as it is read and set up by SDO."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress
from enum import Enum

from diecam.errors import DesignError, LinkError
from diecam.hw.drives.base import DriveAxis, PositionCounter, nearest
from diecam.hw.drives.cia402.answers import Answers
from diecam.hw.drives.cia402.canbus import Aborted, Network, Unanswered
from diecam.profiles.schema.drive import Cia402Spec

CONTROLWORD, STATUSWORD, MODE, MODE_SHOWN, ACTUAL = 0x6040, 0x6041, 0x6060, 0x6061, 0x6064
PROFILE_POSITION, IP, CSP = 1, 7, 8
MODE_NAMES = {CSP: "cyclic synchronous position", IP: "interpolated position"}

_TARGETS = {CSP: (0x607A, 0), IP: (0x60C1, 1)}
_PDO_OFF = 1 << 31
_SYNC_PRODUCER = 1 << 30
_REST_S = 0.05
_RPM = 0xB44700  # in the SI unit objects, below a power of ten


class PowerState(Enum):
    """The mask and the value of the statusword."""

    NOT_READY = (0x4F, 0x00)
    SWITCH_ON_DISABLED = (0x4F, 0x40)
    READY_TO_SWITCH_ON = (0x6F, 0x21)
    SWITCHED_ON = (0x6F, 0x23)
    OPERATION_ENABLED = (0x6F, 0x27)
    QUICK_STOP_ACTIVE = (0x6F, 0x07)
    FAULT_REACTION = (0x4F, 0x0F)
    FAULT = (0x4F, 0x08)

    @classmethod
    def of(cls, word: int) -> "PowerState":
        return next((each for each in cls if word & each.value[0] == each.value[1]), cls.NOT_READY)

    @property
    def spoken(self) -> str:
        return self.name.lower().replace("_", " ")


class Node:
    def __init__(
        self, network: Network, axis: DriveAxis[Cia402Spec], refusal: Callable[[str], LinkError]
    ) -> None:
        self.axis, self.id, self.refusal = axis, axis.spec.node, refusal
        self.counter = PositionCounter(axis)
        self.modes = self.mode = self.statusword = self.emergency = 0
        self.position = 0.0  # of the last setpoint, or as it was found
        self.controlword: int | None = None  # None while it is sent no setpoints
        self.watchdog_armed = self.switched = False
        self.followed = False  # whether it has said so; not every drive does
        self.answers = Answers()
        self.heard = 0  # the point at which it last gave a reading
        self.answered_s = math.nan
        self._network = network

    @property
    def state(self) -> PowerState:
        return PowerState.of(self.statusword)

    def has(self, mode: int) -> bool:
        return bool(self.modes >> mode - 1 & 1)

    # ---- Objects.

    def raw(self, index: int, sub: int = 0) -> bytes | None:
        try:
            return self._network.upload(self.id, index, sub)
        except Aborted:
            return None
        except Unanswered:
            raise self._silence() from None

    def find(self, index: int, sub: int, form: str) -> int | None:
        """None if the drive has no such object."""
        if not (data := self.raw(index, sub)):
            return None
        return int.from_bytes(data[: struct.calcsize(form)], "little", signed=form.islower())

    def read(self, index: int, sub: int, form: str) -> int:
        if (value := self.find(index, sub, form)) is None:
            raise self.refusal(f"has no object {index:#06x}:{sub}. Is it a CiA 402 drive?")
        return value

    def write(self, index: int, sub: int, form: str, value: int) -> None:
        try:
            self._network.download(self.id, index, sub, struct.pack("<" + form, value))
        except Aborted as why:
            remedy = "Look that object up in its manual."
            if self.state is PowerState.OPERATION_ENABLED:
                remedy = "It may take that only while it is off: secure the load and turn it off."
            raise self.refusal(
                f"refuses {value:#x} for {index:#06x}:{sub}: {why}. {remedy}"
            ) from None
        except Unanswered:
            raise self._silence() from None

    def ensure(self, index: int, sub: int, form: str, value: int) -> bool:
        """Write an object that differs. False if there is none."""
        if (found := self.find(index, sub, form)) not in (None, value):
            self.write(index, sub, form, value)
        return found is not None

    def _silence(self) -> LinkError:
        return self.refusal(
            f"does not answer as node {self.id}. Check its power and node number, the bitrate "
            f"({self.axis.spec.bitrate}), the terminators and `baud`."
        )

    # ---- Reading.

    def identify(self) -> str:
        """Choose the mode, find the counter's range, and return the drive's name."""
        if (profile := self.find(0x1000, 0, "H")) not in (None, 0, 402):
            raise self.refusal(f"is a device of profile {profile}, not 402. Check the node number.")
        text = (self.raw(0x1008) or b"").decode("latin-1")
        self._choose_mode()
        sync = self.find(0x1005, 0, "I") or 0x80
        if sync & 0x7FF != 0x80:
            raise self.refusal("listens to another SYNC. Set its object 0x1005 to 0x80.")
        if sync & _SYNC_PRODUCER and self.find(0x1006, 0, "I") != 0:
            raise self.refusal("sends a SYNC of its own. Set its object 0x1005 to 0x80.")
        if self.mode == CSP and self.find(0x60B0, 0, "i"):
            raise self.refusal("adds an offset to each target. Set its object 0x60B0 to 0.")
        if wrap := self._range(0x607B):
            # Some drives count the upper end in, and some do not. A range is even either way.
            span = wrap[1] - wrap[0]
            self.counter = PositionCounter(self.axis, wrap[0], span + span % 2)
        self._require_rest()
        return "".join(filter(str.isprintable, text)).strip()[:60] or "CiA 402 drive"

    def _choose_mode(self) -> None:
        wanted = {"auto": (CSP, IP), "csp": (CSP,), "ip": (IP,)}[self.axis.spec.mode]
        self.modes = self.find(0x6502, 0, "I") or 0
        if not self.modes and len(wanted) > 1:
            raise self.refusal('does not list its modes. State mode = "csp" or "ip" for it.')
        self.mode = next((mode for mode in wanted if self.has(mode) or not self.modes), 0)
        if not self.mode:
            raise self.refusal(
                f"has no {' and no '.join(MODE_NAMES[mode] for mode in wanted)} mode (its object "
                f"0x6502 is {self.modes:#x}), so it cannot play a streamed cam. "
                + ("Use another drive." if len(wanted) > 1 else "Leave out its key 'mode'.")
            )

    def _require_rest(self) -> None:
        self.locate()
        before = self.position
        self._network.wait(lambda: False, _REST_S)
        self.locate()
        noise = 10 / abs(self.axis.spec.counts_per_unit)
        gap = abs(nearest(self.position, before, self.counter.span) - before)
        if gap > max(0.02 * self.axis.peak_vel * _REST_S, noise):
            raise self.refusal("is moving. Wait until it rests.")

    def _range(self, index: int) -> tuple[int, int] | None:
        low, high = self.find(index, 1, "i"), self.find(index, 2, "i")
        return (low, high) if low is not None and high is not None and low < high else None

    def locate(self) -> None:
        self.statusword = self.read(STATUSWORD, 0, "H")
        self.position = self.counter.position(self.read(ACTUAL, 0, "i"))

    def fault(self) -> str | None:
        self.statusword = self.read(STATUSWORD, 0, "H")
        if self.state is PowerState.QUICK_STOP_ACTIVE:
            return "a quick stop is active"
        if self.state not in (PowerState.FAULT, PowerState.FAULT_REACTION):
            return None
        code = self.find(0x603F, 0, "H") or self.emergency
        return f"error {code:#06x}" + " (it missed the host's heartbeat)" * (code == 0x8130)

    def speed_limit(self) -> float | None:
        """In the axis's unit. A limit in rpm counts only if the travel of a turn is known."""
        spec, servo = self.axis.spec, self.axis.axis.spec.servo
        scale = abs(spec.counts_per_unit)
        per_turn = math.tau / servo.rad_per_unit if servo else 0.0
        per_turn = spec.counts_per_turn / scale if spec.counts_per_turn else per_turn
        limits = [(self.find(0x6080, 0, "I") or 0) * per_turn / 60]
        highest, unit = self.find(0x607F, 0, "I") or 0, self.find(0x60A9, 0, "i")
        if not unit:
            limits.append(highest / scale)
        elif unit & 0xFFFFFF == _RPM:
            limits.append(highest * 10.0 ** (unit >> 24) * per_turn / 60)
        return min(filter(None, limits), default=None)

    def require_room(self, reach: tuple[float, float], period_s: float) -> None:
        counter, axis = self.counter, self.axis
        if 4 * axis.peak_vel * abs(axis.spec.counts_per_unit) * period_s > counter.modulus:
            raise self.refusal(
                f"wraps its position every {counter.modulus:,} counts, too soon for this speed. "
                "Widen its object 0x607B, or lower period_ms."
            )
        limits, top = self._range(0x607D), counter.least + counter.modulus - 1
        if not limits or (limits[0] <= counter.least and limits[1] >= top):
            return
        wraps = counter.counts(self.position) - counter.unwrapped(self.position)
        low, high = sorted(counter.unwrapped(end) + wraps for end in reach)
        if low < limits[0] or high > limits[1]:
            raise DesignError(
                f"'{axis.name}' would run from {low:,} to {high:,} counts, beyond its drive's "
                f"limits of {limits[0]:,} to {limits[1]:,}. Check zero_counts, run fewer cycles, "
                "or widen the drive's object 0x607D."
            )

    # ---- Setting up. Nothing is stored, so a power cycle undoes it.

    def configure(self, host: int) -> None:
        index, sub = _TARGETS[self.mode]
        self._map(0x1400, 0x200, [CONTROLWORD << 16 | 16, index << 16 | sub << 8 | 32])
        self._map(0x1800, 0x180, [STATUSWORD << 16 | 16, ACTUAL << 16 | 32])
        for other in (0x1801, 0x1802, 0x1803):  # they would crowd the line
            if (identifier := self.find(other, 1, "I")) is not None:
                with suppress(LinkError):
                    self.ensure(other, 1, "I", identifier | _PDO_OFF)
        self.ensure(0x60C2, 2, "b", -3)
        self.ensure(0x60C2, 1, "B", self.axis.spec.period_ms)
        if self.mode == IP:
            self.ensure(0x60C0, 0, "h", 0)  # straight lines
        self.locate()
        self.write(index, sub, "i", self.counter.counts(self.position))
        if timeout_ms := self.axis.spec.watchdog_ms:
            # The drive starts to watch at the first heartbeat.
            self.watchdog_armed = self.ensure(0x1016, 1, "I", host << 16 | timeout_ms)

    def _map(self, index: int, base: int, entries: list[int]) -> None:
        table, identifier = index + 0x200, base + self.id
        was = self.read(index, 1, "I")
        found = [was & (_PDO_OFF | 0x7FF), self.read(index, 2, "B"), self.read(table, 0, "B")]
        if found == [identifier, 1, 2] and entries == [self.read(table, n, "I") for n in (1, 2)]:
            return
        identifier |= was & 1 << 30  # "no remote requests", which some drives insist on
        self.write(index, 1, "I", was | _PDO_OFF)
        self.write(index, 2, "B", 1)  # on each SYNC
        self.write(table, 0, "B", 0)
        for number, entry in enumerate(entries, 1):
            self.write(table, number, "I", entry)
        self.write(table, 0, "B", len(entries))
        self.write(index, 1, "I", identifier)
