"""One CiA 402 drive: its objects, what it is, and where it stands."""

import math
import struct
from collections.abc import Callable

from diecam.errors import LinkError
from diecam.hw.drives.base import DriveAxis, PositionCounter, nearest
from diecam.hw.drives.cia402.answers import Answers
from diecam.hw.drives.cia402.canbus import Aborted, Network, Unanswered
from diecam.hw.drives.cia402.vendors import VENDORS, Vendor
from diecam.hw.drives.cia402.words import (
    ACTUAL,
    CONTROLWORD,
    CSP,
    IP,
    MODE_NAMES,
    STATUSWORD,
    PowerState,
)
from diecam.profiles.schema.drive import Cia402Spec

SYNC_PRODUCER = 1 << 30

_REST_S = 0.05
_NMT_STOPPED = 4


class Node:
    def __init__(
        self, network: Network, axis: DriveAxis[Cia402Spec], refusal: Callable[[str], LinkError]
    ) -> None:
        self.network, self.axis, self.id, self.refusal = network, axis, axis.spec.node, refusal
        self.counter = PositionCounter(axis)
        self.vendor_id, self.vendor = 0, Vendor()
        self.modes = self.mode = self.statusword = 0
        self.nmt_state: int | None = None  # from its heartbeat, if it sends one
        self.emergencies: dict[int, None] = {}  # the codes, with the newest last
        self.position = 0.0  # of the last setpoint, or as it was found
        self.controlword: int | None = None  # None while it is sent no setpoints
        self.watchdog_armed = self.has_cycle = self.switched = False
        self.marked = False  # whether it has had what a restart wipes out, in this job
        self.rebooted = False
        self.trailing = False  # whether the target follows the axis, which the drive moves itself
        self.leaving_limit = self.limited = False
        self.followed = False  # whether it has said so; not every drive does
        self.answers = Answers()
        self.heard = 0  # the point at which it last gave a reading
        self.answered_s = math.nan

    @property
    def state(self) -> PowerState:
        return PowerState.of(self.statusword)

    @property
    def on(self) -> bool:
        return self.state is PowerState.OPERATION_ENABLED

    def has(self, mode: int) -> bool:
        return bool(self.modes >> mode - 1 & 1)

    # ---- Objects.

    def raw(self, index: int, sub: int = 0) -> bytes | None:
        try:
            return self.network.upload(self.id, index, sub)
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

    def range_of(self, index: int) -> tuple[int, int] | None:
        low, high = self.find(index, 1, "i"), self.find(index, 2, "i")
        return (low, high) if low is not None and high is not None and low < high else None

    def offer(self, index: int, sub: int, form: str, value: int) -> Aborted | None:
        """Write an object. Returns the drive's refusal, if there is one."""
        try:
            self.network.download(self.id, index, sub, struct.pack("<" + form, value))
        except Aborted as why:
            return why
        except Unanswered:
            raise self._silence() from None
        return None

    def write(self, index: int, sub: int, form: str, value: int) -> None:
        if why := self.offer(index, sub, form, value):
            raise self.refused(index, sub, value, why)

    def ensure(self, index: int, sub: int, form: str, value: int) -> bool:
        """Write an object that differs. False if there is none."""
        if (found := self.find(index, sub, form)) not in (None, value):
            self.write(index, sub, form, value)
        return found is not None

    def refused(self, index: int, sub: int, value: int, why: Aborted) -> LinkError:
        remedy = "Look that object up in its manual."
        if why.for_value and index in (0x1006, 0x60C2):
            remedy = "Give a period_ms that its manual allows."
        elif self.on and not why.for_value:
            remedy = "It may take that only while it is off: secure the load and turn it off."
        return self.refusal(f"refuses {value:#x} for {index:#06x}:{sub}: {why}. {remedy}")

    def _silence(self) -> LinkError:
        remedy = "`clear_faults=True` starts it, in a command that is armed."
        if self.nmt_state == _NMT_STOPPED:
            return self.refusal(f"is in the NMT state Stopped, and answers nothing. {remedy}")
        return self.refusal(
            f"does not answer as node {self.id}. Check its power and node number, the bitrate "
            f"({self.axis.spec.bitrate}), the terminators and `baud`."
            + f" A node in the NMT state Stopped is silent too: {remedy}"
            * (self.nmt_state is None)
        )

    # ---- Commands, which go in the cyclic frame while it is sent one.

    def command(self, word: int) -> None:
        if self.controlword is None:
            self.write(CONTROLWORD, 0, "H", word)
        else:
            self.controlword = word

    def settle(self) -> None:
        """Wait until the statusword can show the last command."""
        periods = 2 + self.answers.on_the_way
        self.network.wait(lambda: False, periods * self.axis.spec.period_ms / 1000)

    def wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Until `done`, with the statusword kept fresh."""
        if self.controlword is not None:
            return self.network.wait(done, timeout_s)
        for _ in range(math.ceil(timeout_s / 0.01)):
            self.statusword = self.read(STATUSWORD, 0, "H")
            if done():
                return True
            self.network.wait(lambda: False, 0.01)
        return False

    # ---- What it is, and where.

    def identify(self) -> str:
        """Choose the mode, find the counter's range, and return the drive's name."""
        if (profile := self.find(0x1000, 0, "H")) not in (None, 0, 402):
            raise self.refusal(f"is a device of profile {profile}, not 402. Check the node number.")
        self.rebooted = False  # all that is known of it is read after this
        text = (self.raw(0x1008) or b"").decode("latin-1")
        self.vendor_id = self.find(0x1018, 1, "I") or 0
        self.vendor = VENDORS.get(self.vendor_id, self.vendor)
        self._choose_mode()
        sync = self.find(0x1005, 0, "I") or 0x80
        if sync & 0x7FF != 0x80:
            raise self.refusal("listens to another SYNC. Set its object 0x1005 to 0x80.")
        if sync & SYNC_PRODUCER and self.find(0x1006, 0, "I") != 0:
            raise self.refusal("sends a SYNC of its own. Set its object 0x1005 to 0x80.")
        if self.mode == CSP and self.find(0x60B0, 0, "i"):
            raise self.refusal("adds an offset to each target. Set its object 0x60B0 to 0.")
        if wrap := self.range_of(0x607B):
            # Some drives count the upper end in, and some do not. A range is even either way.
            span = wrap[1] - wrap[0]
            self.counter = PositionCounter(self.axis, wrap[0], span + span % 2)
        if self.moves():
            raise self.refusal("is moving. Wait until it rests.")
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

    def moves(self) -> bool:
        self.locate()
        before = self.position
        self.network.wait(lambda: False, _REST_S)
        self.locate()
        noise = 10 / abs(self.axis.spec.counts_per_unit)
        gap = abs(nearest(self.position, before, self.counter.span) - before)
        return gap > max(0.02 * self.axis.peak_vel * _REST_S, noise)

    def locate(self) -> None:
        self.statusword = self.read(STATUSWORD, 0, "H")
        self.position = self.counter.position(self.read(ACTUAL, 0, "i"))

    def error_code(self) -> int | None:
        """None unless it has a fault, and 0 for a fault of which it tells nothing."""
        self.statusword = self.read(STATUSWORD, 0, "H")
        if self.state not in (PowerState.FAULT, PowerState.FAULT_REACTION):
            return None
        heard = next(reversed(self.emergencies), 0)
        return self.find(0x603F, 0, "H") or heard or self.find(0x1003, 1, "H") or 0

    def fault(self) -> str | None:
        if (code := self.error_code()) is None:
            return "a quick stop is active" if self.state is PowerState.QUICK_STOP_ACTIVE else None
        return f"error {code:#06x}" + " (it missed the host's heartbeat)" * (code == 0x8130)
