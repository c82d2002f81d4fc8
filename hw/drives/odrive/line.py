"""An ODrive's ASCII line: checksums, and one exchange at a time with a reply that is waited for.

Lines end in LF alone, because the parser takes CR LF for a second, unknown command.
"""

import math
import re
from collections.abc import Callable
from functools import reduce
from operator import xor

from diecam.errors import LinkError
from diecam.hw.drives.odrive.motor import ODriveMotor
from diecam.hw.drives.wire import Wire

ERRORS = ("invalid ", "not implemented", "unknown command")
_UNPRINTABLE = "lu"  # what the C library of firmware 0.5 makes of a 64-bit number
OLDEST_FIRMWARE = (0, 5, 4)

_TRIES = 3


def checksummed(text: str) -> str:
    """The line with the checksum of ODrive's ASCII protocol."""
    return f"{text}*{reduce(xor, text.encode('latin-1'), 0)}"


def numbers(text: str) -> list[float]:
    """The numbers in a reply."""
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []


class AsciiLine:
    def __init__(
        self, wire: Wire, reply_timeout_s: float, refusal: Callable[[str, str], LinkError]
    ) -> None:
        self._wire, self._reply_timeout_s, self._refusal = wire, reply_timeout_s, refusal
        self.pause = wire.pause
        self.serial: str | None = None  # known after `board`
        self._checksums = True

    def board(self, name: str) -> str:
        """What the board calls itself. A refusal names this axis."""
        for _ in range(_TRIES):
            # No newline goes first: it would run half a line that a killed program left behind.
            self._wire.discard()
            self.write("i")
            lines: list[str] = []
            while len(lines) < 3 and (line := self._wire.line(self._reply_timeout_s)):
                lines.append(line)
            self._checksums = any("*" in line for line in lines)
            texts = [text for line in lines if (text := self.checked(line))]
            if texts and len(texts) == len(lines) and texts != ["i"]:
                break
        else:
            raise self._silence(name)
        if serial := re.search(r"(?i)serial number: *(\w+)", " ".join(texts)):
            self.serial = serial[1]
        if not (found := re.search(r"(?i)firmware\D*(\d+)\.(\d+)\.(\d+)", " ".join(texts))):
            return "ODrive"
        version = ".".join(found.groups())
        # A build from source calls itself 0.0.0.
        if (0, 0, 0) < tuple(map(int, found.groups())) < OLDEST_FIRMWARE:
            raise self._refusal(
                name,
                f"has firmware {version}, whose replies are faulty. Update it to 0.5.4 or later.",
            )
        return f"ODrive {version}"

    def refusal(self, motor: ODriveMotor, text: str) -> LinkError:
        return self._refusal(motor.axis.name, text)

    def write(self, *lines: str) -> None:
        self._wire.write("".join(checksummed(line) + "\n" for line in lines))

    def checked(self, line: str) -> str | None:
        if not self._checksums:
            return line
        if line == checksummed(text := line.rpartition("*")[0]):
            return text
        self._wire.damaged += 1
        return None

    def _ask(self, motor: ODriveMotor, query: str, count: int) -> list[float] | str:
        """The numbers of the reply, or the drive's words of refusal."""
        owed = 0
        for _ in range(_TRIES):
            self._wire.discard()
            self.write(query)
            for _ in range(8):  # past replies that an earlier query left
                if (line := self._wire.line(self._reply_timeout_s)) is None:
                    self._wire.unanswered += 1
                    owed += 1
                    break
                if (text := self.checked(line)) is None:
                    break
                refused = text.startswith(ERRORS) or text == _UNPRINTABLE
                if refused or len(numbers(text)) == count:
                    self._wire.skip_lines(owed, self._reply_timeout_s)
                    return text if refused else numbers(text)
        raise self._silence(motor.axis.name)

    def _silence(self, name: str) -> LinkError:
        what = "gives no reply that can be read" if self._wire.received_bytes else "is silent"
        return self._refusal(
            name, f"{what}. Check its power, the cable, `baud`, and that it speaks ASCII there."
        )

    def feedback(self, motor: ODriveMotor) -> list[float]:
        values = self._ask(motor, f"f {motor.number}", 2)
        if isinstance(values, str):
            raise self._refusal(motor.axis.name, f"answers '{values}'. Check drive.axis.")
        if not all(abs(value) < 1e12 for value in values):
            raise self._refusal(motor.axis.name, "has no valid position. Check its encoder.")
        return values

    def read(self, motor: ODriveMotor, key: str) -> float | None:
        """A property of this motor's axis, or None. Firmware 0.5 cuts it to nine characters."""
        return self.read_path(motor, f"axis{motor.number}.{key}")

    def read_path(self, motor: ODriveMotor, path: str) -> float | None:
        values = self._ask(motor, f"r {path}", 1)
        return None if isinstance(values, str) else values[0]

    def order(self, motor: ODriveMotor, command: str) -> bool:
        """For a command that answers in words. False if the drive does not know it."""
        return not isinstance(self._ask(motor, command, 0), str)

    def set(self, motor: ODriveMotor, key: str, value: float, needed: bool = True) -> bool:
        """False if the drive has no such property. A write is silent, so it is read back."""
        for _ in range(_TRIES):
            self.write(f"w axis{motor.number}.{key} {value:g}")
            if isinstance(self._ask(motor, f"f {motor.number}", 2), str):
                self._wire.line(
                    self._reply_timeout_s
                )  # that was the write's reply, and this is f's
            if (found := self.read(motor, key)) is None and not needed:
                return False
            if found is not None and math.isclose(found, value, rel_tol=1e-3):
                return True
        raise self._refusal(
            motor.axis.name, f"does not take {key} = {value:g}. Check its firmware."
        )
