"""Simulated time, a port onto a simulated device, and the motor that all of them share."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from diecam.hw.drives.records import MemoryRecords, Records
from diecam.hw.drives.wire import Clock

LAG_S = 0.0015


class SimClock:
    """Time passes only while the program sleeps, so a busy computer changes nothing."""

    def __init__(self) -> None:
        self.time_s = 0.0

    def now(self) -> float:
        return self.time_s

    def sleep(self, seconds: float) -> None:
        self.time_s += max(seconds, 0.0)


class SimMotor:
    """Follows its target with a first-order lag. Figures are in the drive's counts or turns.

    `position` and `target` are by the drive's counter. `true_position` is where the shaft is: the
    same at first, and not after a power cycle. The switches are at true positions.
    """

    def __init__(self, position: float) -> None:
        self.position = self.target = position
        self.powered = self.jammed = False
        self.offset = 0.0  # of the true position from the counter
        self.home_switch = position  # where the drive's own search ends
        self.limit_switches = (-math.inf, math.inf)
        self.braked = False  # whether a brake holds the shaft now
        self.fall_speed = 0.0  # of a hanging load, while neither the motor nor a brake holds it

    @property
    def true_position(self) -> float:
        return self.position + self.offset

    @property
    def at_limit(self) -> int:
        """1 on the upper limit switch, -1 on the lower one, or else 0."""
        low, high = self.limit_switches
        return (self.true_position >= high) - (self.true_position <= low)

    def set_counter(self, reading: float) -> None:
        """The shaft stays where it is."""
        shift = reading - self.position
        self.position, self.target, self.offset = reading, self.target + shift, self.offset - shift

    def command(self, target: float) -> None:
        self.target = target

    def advance(self, seconds: float) -> None:
        if self.jammed or self.braked:
            return
        if self.powered:
            self.position += (self.target - self.position) * -math.expm1(-seconds / LAG_S)
        else:
            self.position += self.fall_speed * seconds


class SimDrive(Protocol):
    """What a test can do to one simulated drive. A new one is off, and homed."""

    motor: SimMotor

    def fail(self, code: int, /) -> None:
        """Raise the alarm of this vendor's code."""

    def lose_feedback(self, slip: float, /) -> None:
        """Raise a feedback alarm, with the counter wrong by so much from now on."""


class SimDevice(ABC):
    """Whatever is at the far end of one line."""

    endings = b"\r"
    baud: int | None = None  # if it understands only that rate

    def __init__(self) -> None:
        self.time_s = math.nan
        self.records = MemoryRecords()  # the host's, of these drives
        self._input, self._output = b"", b""

    def exchange(self, data: bytes, now_s: float) -> bytes:
        """Run up to this time, take these bytes, and return what there is to say."""
        elapsed_s, self.time_s = now_s - self.time_s, now_s
        if elapsed_s > 0:
            self.advance(elapsed_s)
        table = bytes.maketrans(self.endings, b"\r" * len(self.endings))
        *lines, self._input = (self._input + data).translate(table).split(b"\r")
        for line in lines:
            self.take(line.decode("latin-1"))
        output, self._output = self._output, b""
        return output

    def say(self, text: str) -> None:
        self._output += text.encode("latin-1")

    def power_cycle(self) -> None:
        """Turn every drive on the line off and on. A subclass adds what its drives forget: their
        counters start at 0, and their homed flags, alarms and unsaved settings are gone."""
        self._input = self._output = b""

    @abstractmethod
    def advance(self, seconds: float) -> None: ...

    @abstractmethod
    def take(self, line: str) -> None: ...


class SimPort:
    name = "sim"

    def __init__(self, device: SimDevice, clock: Clock, baud: int = 115200) -> None:
        self.device, self.clock, self.baudrate = device, clock, baud
        self.records: Records = device.records
        self._waiting = b""

    def write(self, data: bytes) -> int:
        if self.device.baud in (None, self.baudrate):
            self._waiting += self.device.exchange(data, self.clock.now())
        return len(data)

    def read(self, size: int) -> bytes:
        self._waiting += self.device.exchange(b"", self.clock.now())
        data, self._waiting = self._waiting[:size], self._waiting[size:]
        return data

    def close(self) -> None:
        """There is nothing to give back."""
