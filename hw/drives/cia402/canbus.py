"""A CANopen network without threads: frames are read only when `pump` is called."""

import logging
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import can
import canopen
from canopen.sdo.client import SdoClient
from canopen.sdo.exceptions import SdoAbortedError, SdoCommunicationError

from diecam.errors import InputError, LinkError, suggest
from diecam.hw import ports
from diecam.hw.drives.wire import Wire

SCHEME = "can://"
ABORTS = {
    0x06010002: "it is read-only",
    0x06020000: "there is no such object",
    0x06040041: "it cannot be mapped",
    0x06040042: "the PDO is too long",
    0x06070010: "the size is wrong",
    0x06090011: "there is no such sub-index",
    0x06090030: "the value is out of range",
    0x06090031: "the value is too high",
    0x06090032: "the value is too low",
}

_RATES = {10: 0, 20: 1, 50: 2, 100: 3, 125: 4, 250: 5, 500: 6, 1000: 8}  # kbit/s
# An adapter may add four digits of time.
_FRAME = re.compile(r"t([0-7][0-9A-F]{2})([0-8])((?:[0-9A-F]{2})*)", re.I)
_OTHER = re.compile(r"[zZ]|[TrR][0-9A-F]{4,}|[VN].{4}")
_TRIES = 3

for _library in ("can", "canopen"):  # else Python prints their complaints beside ours
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Slcan(can.BusABC):
    """In place of python-can's own, which reads a byte at a time, raises on a damaged line, passes
    on short frames, and waits for each write to drain.

    The channel is left open at the end: a lone drive whose frames nobody acknowledges may fault.
    """

    def __init__(self, wire: Wire, bitrate: int) -> None:
        self._wire = wire
        self._is_shutdown = True  # until it is open
        for command in ("C", f"S{_RATES[bitrate // 1000]}", "O"):
            wire.write(command + "\r")
            wire.clock.sleep(0.02)
        wire.discard()
        super().__init__(wire.name)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._wire.write(f"t{msg.arbitration_id:03X}{msg.dlc}{msg.data.hex().upper()}\r")

    def recv(self, timeout: float | None = None) -> can.Message | None:
        for _ in range(1000):
            if (line := self._wire.line(timeout or 0)) is None:
                break
            found = _FRAME.fullmatch(line)
            if found and len(found[3]) - 2 * int(found[2]) in (0, 4):
                data = bytes.fromhex(found[3])[: int(found[2])]
                identifier = int(found[1], 16)
                return can.Message(arbitration_id=identifier, is_extended_id=False, data=data)
            self._wire.damaged += not _OTHER.fullmatch(line)
        return None


class Aborted(Exception):
    """A drive refused an SDO."""

    def __init__(self, code: int) -> None:
        super().__init__(ABORTS.get(code, f"abort code {code:#010x}"))
        self.for_value = 0x06090030 <= code <= 0x06090032  # and not for the object or the moment


class Unanswered(Exception):
    """A drive did not answer an SDO."""


class _Sdo(SdoClient):
    RESPONSE_TIMEOUT = 0

    def __init__(self, node: int, wait: Callable[[Callable[[], bool]], bool]) -> None:
        objects = canopen.ObjectDictionary()  # type: ignore[no-untyped-call]
        super().__init__(0x600 + node, 0x580 + node, objects)  # type: ignore[no-untyped-call]
        self._wait = wait

    def read_response(self) -> Any:
        self._wait(lambda: not self.responses.empty())
        return super().read_response()  # type: ignore[no-untyped-call]


class Network:
    def __init__(self, wire: Wire, bitrate: int, reply_timeout_s: float) -> None:
        self.round_trip_s = reply_timeout_s
        self._wire, self._reply_timeout_s = wire, reply_timeout_s
        self._serial = not wire.name.lower().startswith(SCHEME)
        self._bus = Slcan(wire, bitrate) if self._serial else _open(wire.name, bitrate)
        self._network = canopen.Network(self._bus)
        self._clients: dict[int, _Sdo] = {}
        self.subscribe = self._network.subscribe

    def close(self) -> None:
        with suppress(can.CanError, OSError):
            self._bus.shutdown()

    def send(self, identifier: int, data: bytes = b"") -> None:
        try:
            self._network.send_message(identifier, data)
        except (can.CanError, OSError) as error:
            raise ports.lost_error(self._wire.name, error) from error
        self._wire.sent_bytes += 0 if self._serial else len(data)

    def pump(self) -> None:
        """Hand what has arrived to the subscribers."""
        for _ in range(1000):
            try:
                frame = self._bus.recv(0)
            except (can.CanError, OSError) as error:
                raise ports.lost_error(self._wire.name, error) from error
            except (ValueError, IndexError):  # python-can's serial interfaces, on a damaged line
                self._wire.damaged += 1
                continue
            if frame is None:
                return
            if not (frame.is_error_frame or frame.is_remote_frame or frame.is_extended_id):
                self._wire.received_bytes += 0 if self._serial else len(frame.data)
                self._network.notify(frame.arbitration_id, frame.data, frame.timestamp)

    def wait(self, done: Callable[[], bool], timeout_s: float | None = None) -> bool:
        clock = self._wire.clock
        deadline = clock.now() + (timeout_s or self._reply_timeout_s)
        while True:
            over = clock.now() >= deadline
            self.pump()
            if done():
                return True
            if over:
                return False
            self._wire.pause(0.0005)

    def upload(self, node: int, index: int, sub: int) -> bytes:
        return bytes(self._transfer(node, lambda sdo: sdo.upload(index, sub)))

    def download(self, node: int, index: int, sub: int, data: bytes) -> None:
        self._transfer(node, lambda sdo: sdo.download(index, sub, data))

    def _transfer(self, node: int, action: Callable[[_Sdo], Any]) -> Any:
        if node not in self._clients:
            client = self._clients[node] = _Sdo(node, self.wait)
            client.network = self._network
            self.subscribe(client.tx_cobid, client.on_response)
        for _ in range(_TRIES):
            self.pump()  # a late reply must not answer this request
            began = self._wire.clock.now()
            try:
                result = action(self._clients[node])
            except SdoAbortedError as error:
                raise Aborted(error.code) from None
            except (SdoCommunicationError, struct.error):
                self._wire.unanswered += 1
            except (can.CanError, OSError) as error:
                raise ports.lost_error(self._wire.name, error) from error
            else:
                self.round_trip_s = min(self.round_trip_s, self._wire.clock.now() - began)
                return result
        raise Unanswered


def _open(url: str, bitrate: int) -> can.BusABC:
    interface, _, channel = url[len(SCHEME) :].partition("/")
    if interface not in can.VALID_INTERFACES:
        raise InputError(
            f"{url}: python-can has no interface '{interface}'. "
            + suggest(interface, sorted(can.VALID_INTERFACES))
        )
    if not channel:
        raise InputError(f"{url} names no channel. Write it like can://socketcan/can0.")
    try:
        number = int(channel) if channel.isdecimal() and interface != "virtual" else channel
        return can.Bus(interface=interface, channel=number, bitrate=bitrate, ignore_config=True)
    except Exception as error:  # vendors' back ends raise what they like
        raise LinkError(
            f"Port {url} cannot be opened ({error}). Check the channel and the adapter's driver."
        ) from error
