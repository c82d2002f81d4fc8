"""Copley's ASCII lines: one command, then its reply."""

import math
import re
from collections.abc import Callable

from diecam.errors import LinkError
from diecam.hw.drives.base import DriveAxis
from diecam.hw.drives.wire import Wire
from diecam.profiles.schema.drive import CopleySpec

UNREAD = (1, 3, 4, 33)  # the line was damaged on its way, and not carried out

_CODES = {
    1: "too much data",
    3: "unknown command",
    4: "too little data",
    9: "unknown parameter",
    10: "value out of range",
    11: "read-only",
    18: "already moving",
    23: "the queue ran dry",
    24: "the queue is full",
    25: "wrong trajectory mode",
    33: "it could not read the line",
    36: "no such axis",
}
_REPLY = re.compile(r"ok|e \d{1,4}|v( +-?\d{1,10})+")
_TRIES = 3


class AmplifierError(LinkError):
    """Of one drive, where the port itself is sound."""

    def __init__(self, whole: LinkError, text: str, code: int | None) -> None:
        super().__init__(str(whole))
        self.text, self.code = text, code


def prefix(axis: DriveAxis[CopleySpec]) -> str:
    spec = axis.spec
    address = f"{spec.node or ''}{'.' + spec.axis if spec.axis else ''}"
    return address + " " * bool(address)


class CopleyLine:
    def __init__(
        self, wire: Wire, timeout_s: float, late_s: float, refusal: Callable[[str, str], LinkError]
    ) -> None:
        self.wire, self._timeout_s, self._late_s, self._refusal = wire, timeout_s, late_s, refusal
        self.baud = wire.baud  # the drive's
        self.latency_s = math.inf
        self.hurried = False  # during a run

    def use_baud(self, baud: int) -> None:
        self.wire.set_baud(baud)
        self.baud = baud
        self.wire.write("\r")  # ends what the drive made of bytes at another rate
        self.wire.clock.sleep(0.05)

    def get(self, axis: DriveAxis[CopleySpec], parameter: int, bank: str = "r") -> int:
        return int((self.ask(axis, f"g {bank}{parameter:#x}") or "").split()[1])

    def find(self, axis: DriveAxis[CopleySpec], parameter: int, bank: str = "r") -> int | None:
        """None if the drive has no such parameter. With no checksum, it is read until two agree."""
        try:
            values = [self.get(axis, parameter, bank)]
            for _ in range(_TRIES):
                values.append(self.get(axis, parameter, bank))
                if values[-1] == values[-2]:
                    return values[-1]
        except AmplifierError as problem:
            if problem.code in (None, *UNREAD):
                raise
            return None
        raise self._refusal(axis.name, f"gives no steady value of {parameter:#x}. Check the cable.")

    def set(self, axis: DriveAxis[CopleySpec], parameter: int, value: int | str) -> None:
        self.ask(axis, f"s r{parameter:#x} {value}")

    def ask(
        self,
        axis: DriveAxis[CopleySpec],
        command: str,
        once: bool = False,
        timeout_s: float | None = None,
    ) -> str | None:
        """The reply. With `once`, None if it is garbled."""
        line, code, owed = f"{prefix(axis)}{command}\r", None, 0
        text = "gives no reply that can be read. Check the cable and `baud`."
        for _ in range(_TRIES):
            self.wire.discard()
            began = self.wire.clock.now()
            self.wire.write(line)
            # While one drive is waited for, the others' queues drain.
            reply = self.wire.line(timeout_s or (self._late_s if self.hurried else self._timeout_s))
            if reply is None:
                self.wire.unanswered += 1
                owed += 1
                text, code = "is silent. Check its power, the cable and `baud`.", None
                if once or self.hurried:
                    break
                continue
            reply = reply.strip()
            if not _REPLY.fullmatch(reply) or reply[0] not in ("ev" if command[0] == "g" else "eo"):
                self.wire.damaged += 1
                if once:
                    return None
            elif reply[0] == "e":
                code = int(reply[2:])
                text = f"answered '{command}' with error {code}: {_CODES.get(code, 'unknown')}."
                if code not in UNREAD:
                    break
                self.wire.damaged += 1
            else:
                on_line_s = 10 * (len(line) + len(reply) + 1) / self.baud
                self.latency_s = min(self.latency_s, self.wire.clock.now() - began - on_line_s)
                self.wire.skip_lines(owed, self._timeout_s)
                return reply
        raise AmplifierError(self._refusal(axis.name, text), text, code)
