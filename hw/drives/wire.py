"""A port that is not waited for, and the clock by which all waiting is done."""

import select
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from diecam.hw import ports

_POLL_S = 0.0003
_TURN_S = 0.001
_LONGEST_LINE = 512
_MOST_UNSENT = 1024


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since any fixed moment."""

    def sleep(self, seconds: float) -> None: ...


class RealClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)


class OpenPort(Protocol):
    """The part of a pyserial port that is used. `read` must not wait: give it `timeout=0`."""

    baudrate: int

    def read(self, size: int, /) -> bytes: ...

    def write(self, data: bytes, /) -> int | None: ...

    def close(self) -> None: ...


class Wire:
    """Lines of text over a port. A port that fails raises LinkError."""

    def __init__(self, name: str, port: str | OpenPort, baud: int, clock: Clock) -> None:
        self.name, self.baud, self.clock = name, baud, clock
        self.sent_bytes = self.received_bytes = self.damaged = self.unanswered = 0
        self._given = port
        self._port: OpenPort | None = None
        self.while_waiting: Callable[[], None] | None = None  # called often during a pause
        self._selectable = False
        self._partial = self._unsent = b""
        self._lines: deque[str] = deque()

    @property
    def port(self) -> OpenPort:
        """It opens on first use."""
        if self._port is None:
            given = self._given
            self._port = self._open(given) if isinstance(given, str) else given
            if connection := getattr(self._port, "_socket", None):
                # Else TCP gathers the setpoints into bursts.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._port

    def _open(self, url: str) -> OpenPort:
        port = ports.open_port(url, self.baud, 0)
        # A hung adapter must not hold up the other ports. Windows's COM ports cannot be asked.
        with suppress(OSError, ValueError):
            select.select([], [port], [], 0)
            port.write_timeout, self._selectable = 0, True
        return port

    def close(self) -> None:
        if self._port is not None and isinstance(self._given, str):
            with suppress(OSError):
                self._port.close()

    def set_baud(self, baud: int) -> None:
        try:
            self.port.baudrate = baud
        except (OSError, ValueError) as error:
            raise ports.lost_error(self.name, error) from error

    def pause(self, seconds: float) -> None:
        while self.while_waiting and seconds > 0:
            self.while_waiting()
            self.clock.sleep(min(seconds, _TURN_S))
            seconds -= _TURN_S
        if seconds > 0:
            self.clock.sleep(seconds)

    def write(self, text: str) -> None:
        self._unsent += text.encode("ascii")
        self._flush()
        if len(self._unsent) > _MOST_UNSENT:
            raise ports.lost_error(self.name, OSError("it takes no more data"))
        self.sent_bytes += len(text)

    def _flush(self) -> None:
        port: Any = self.port
        data, self._unsent = self._unsent, b""
        try:
            if not self._selectable:
                port.write(data)
            elif select.select([], [port], [], 0)[1]:  # else pyserial would spin
                self._unsent = data[port.write(data) :]
            else:
                self._unsent = data
        except OSError as error:
            raise ports.lost_error(self.name, error) from error

    def line(self, timeout_s: float = 0.0) -> str | None:
        """The next line that is not empty, without its ending."""
        deadline = self.clock.now() + timeout_s
        while not self._lines:
            # The time is taken first, so that a stalled host looks once more before it gives up.
            over = self.clock.now() >= deadline
            self._fill()
            if not self._lines:
                if over:
                    return None
                self.pause(_POLL_S)
        return self._lines.popleft()

    def skip_lines(self, count: int, timeout_s: float) -> None:
        """A question that was put again may be answered each time. The next must not get those."""
        while count and self.line(timeout_s) is not None:
            count -= 1

    def lines(self) -> list[str]:
        """Every whole line that has arrived."""
        self._fill()
        lines = list(self._lines)
        self._lines.clear()
        return lines

    def discard(self) -> None:
        self.lines()
        self._partial = b""

    def _fill(self) -> None:
        if self._unsent:
            self._flush()
        try:
            data = self.port.read(4096)
        except OSError as error:
            raise ports.lost_error(self.name, error) from error
        if data:
            self.received_bytes += len(data)
            # An SLCAN adapter's BEL is a line by itself.
            text = (self._partial + data).replace(b"\a", b"\a\r").replace(b"\n", b"\r")
            *whole, rest = text.split(b"\r")
            self._partial = rest[-_LONGEST_LINE:]
            self._lines.extend(line.decode("latin-1") for line in whole if line)
