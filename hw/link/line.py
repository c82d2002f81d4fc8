"""Requests and replies over a line that may damage them. All retrying is done here."""

import secrets
import struct
import time
from collections.abc import Callable

import serial

from diecam.errors import LinkError
from diecam.hw import ports
from diecam.hw.link import frames
from diecam.hw.link.messages import Request, Result

HEADER = struct.Struct("<BBH")  # request, sequence number, session
REPLY = 0x80
MAX_BODY = frames.MAX_MESSAGE - HEADER.size
READ_TIMEOUT_S = 0.005
PATIENCE_S = 3.0

_DAMAGED = HEADER.pack(REPLY, 0, 0) + bytes([Result.DAMAGED])
_LATENCY_S = 0.04  # USB adapters hold bytes back for up to 16 ms
_LEAST_TRIES = 8  # so that a host that was itself stalled does not blame the device


class RefusedError(LinkError):
    """The device understood a request and would not carry it out."""

    def __init__(self, message: str, result: int, body: bytes) -> None:
        super().__init__(message)
        self.result = result
        self.body = body


class Line:
    """One request at a time, sent again until its reply comes. The device applies it once."""

    def __init__(self, port: serial.SerialBase, name: str) -> None:
        self.name = name
        self.patience_s = PATIENCE_S
        self.retries = 0
        self.sent_bytes = 0
        self.received_bytes = 0
        self.bytes_per_s = port.baudrate / 10
        # The virtual rig keeps its own time, so that a run on it is quick and repeatable.
        self.clock: Callable[[], float] = getattr(port, "clock", time.monotonic)
        self.sleep: Callable[[float], None] = getattr(port, "sleep", time.sleep)
        self._port = port
        self._parser = frames.Parser()
        self._session = 0
        self._sequence = self._aside_sequence = 0
        self._answered = False
        self._echoed = False
        self._longest_pause_s = 0.0
        self._wrote_at = self.clock()

    @property
    def damaged(self) -> int:
        return self._parser.damaged

    @property
    def longest_pause_s(self) -> float:
        """The longest that this host has said nothing in this session, up to now."""
        return max(self._longest_pause_s, self.clock() - self._wrote_at)

    def open_session(self, previous: int) -> None:
        """Take the device over from session `previous`, whose leftovers it then drops."""
        self._session = (previous + secrets.randbelow(0xFFFE)) % 0xFFFF + 1
        self._longest_pause_s, self._wrote_at = 0.0, self.clock()
        self.request(Request.OPEN)

    def request(self, kind: Request, body: bytes = b"") -> bytes:
        """The body of the device's reply."""
        return self._body(kind, self._exchange(kind, body))

    def request_if_known(self, kind: Request, body: bytes) -> bytes | None:
        """For a request that needs no session. None if the device is too old to know it."""
        reply = self._exchange(kind, body)
        unknown = (Result.NO_SESSION, Result.OTHER_SESSION, Result.UNKNOWN)
        return None if reply[0] in unknown else self._body(kind, reply)

    def _exchange(self, kind: Request, body: bytes) -> bytes:
        frame, expected = self._next_frame(kind, body)
        line_s = (len(frame) + frames.MAX_MESSAGE) / self.bytes_per_s
        give_up = self.clock() + self.patience_s
        heard, tries = self.received_bytes, 0
        while tries < _LEAST_TRIES or self.clock() < give_up:
            self.retries += tries > 0
            tries += 1
            if tries == _LEAST_TRIES // 2:  # a device that dies in mid-reply is silent too
                heard = self.received_bytes
            self._write(frame)
            if reply := self._await(expected, line_s + _LATENCY_S * min(tries, 5)):
                self._answered = True
                return reply
        raise self._no_reply(self.received_bytes > heard)

    def send_blind(self, kind: Request) -> None:
        """A last word to a device whose replies may no longer arrive."""
        frame, _ = self._next_frame(kind, b"")
        self._write(frame * 3)

    def _next_frame(self, kind: Request, body: bytes) -> tuple[bytes, bytes]:
        # The device does not count these two, and would ignore a request that is 128 ahead.
        if kind in (Request.HELLO, Request.STATUS):
            self._aside_sequence = sequence = (self._aside_sequence + 1) % 256
        else:
            self._sequence = sequence = (self._sequence + 1) % 256
        frame = frames.encode(HEADER.pack(kind, sequence, self._session) + body)
        return frame, HEADER.pack(kind | REPLY, sequence, self._session)

    def _write(self, frame: bytes) -> None:
        self._longest_pause_s, self._wrote_at = self.longest_pause_s, self.clock()
        try:
            self._port.write(frame)
        except serial.SerialTimeoutException as error:
            raise self._no_reply(heard=False) from error
        except OSError as error:
            raise ports.lost_error(self.name, error) from error
        self.sent_bytes += len(frame)

    def _await(self, header: bytes, timeout_s: float) -> bytes | None:
        deadline, damaged, lost = self.clock() + timeout_s, self.damaged, False
        while self.clock() < deadline:
            try:
                data = self._port.read(max(1, getattr(self._port, "in_waiting", 0)))
            except OSError as error:
                raise ports.lost_error(self.name, error) from error
            self.received_bytes += len(data)
            for message in self._parser.feed(data):
                if message.startswith(header) and len(message) > HEADER.size:
                    return message[HEADER.size :]
                self._echoed |= not message[0] & REPLY
                lost |= message == _DAMAGED
            if not data and (lost or self.damaged > damaged):
                break  # the request or its reply was damaged, and the line is quiet again
        return None

    def _body(self, kind: Request, reply: bytes) -> bytes:
        result, body = reply[0], reply[1:]
        if result == Result.NO_SESSION:
            raise LinkError(
                f"The device on {self.name} was reset during the run, and has lost its tables and "
                "positions. Check its power and wiring, and home the axes."
            )
        if result == Result.OTHER_SESSION:
            raise LinkError(
                f"Another program took over the device on {self.name}, which stops the machine. "
                "Close that program and run again."
            )
        if result == Result.IN_USE:
            raise LinkError(
                f"Port {self.name} is in use. Close the other program that has it open."
            )
        if result != Result.OK:
            why = Result.explain(result)
            raise RefusedError(
                f"The device on {self.name} refused {kind.name}: {why}.", result, body
            )
        return body

    def _no_reply(self, heard: bool) -> LinkError:
        if self._echoed:
            return LinkError(
                f"Port {self.name} only echoes what is sent: it is a loopback or a terminal, "
                "not a diecam device. Check the port's name and the wiring."
            )
        if heard:
            return LinkError(
                f"The device on {self.name} sends bytes, but no reply that can be read. Check the "
                f"baud rate ({self._port.baudrate}), the cable, and that it runs diecam firmware."
            )
        if self._answered:
            return LinkError(
                f"The device on {self.name} went silent during the run. Check its power and the "
                "cable. If it is still running, it stops the machine by itself on losing the host."
            )
        return LinkError(
            f"The device on {self.name} is silent: no reply in {self.patience_s:g} s. Check its "
            f"power, the baud rate ({self._port.baudrate}), and that it runs diecam firmware."
        )
