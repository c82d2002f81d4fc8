"""Simulated time, a port onto a simulated device, and the motor that all of them share."""

import math
from abc import ABC, abstractmethod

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
    """Follows its target with a first-order lag."""

    def __init__(self, position: float) -> None:
        self.position = self.target = position
        self.powered = self.jammed = False

    def command(self, target: float) -> None:
        self.target = target

    def advance(self, seconds: float) -> None:
        if self.powered and not self.jammed:
            self.position += (self.target - self.position) * -math.expm1(-seconds / LAG_S)


class SimDevice(ABC):
    """Whatever is at the far end of one line."""

    endings = b"\r"
    baud: int | None = None  # if it understands only that rate

    def __init__(self) -> None:
        self.time_s = math.nan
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

    @abstractmethod
    def advance(self, seconds: float) -> None: ...

    @abstractmethod
    def take(self, line: str) -> None: ...


class SimPort:
    name = "sim"

    def __init__(self, device: SimDevice, clock: Clock, baud: int = 115200) -> None:
        self.device, self.clock, self.baudrate = device, clock, baud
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
