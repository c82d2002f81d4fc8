"""One method for each thing that a device can be asked."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TypeVar

import numpy as np
import serial
from numpy.typing import NDArray

from diecam.ccore import Cam, Command, Config, FaultReport, refusal
from diecam.ccore._core import ffi
from diecam.ccore.device import MAX_AXES
from diecam.errors import LinkError
from diecam.hw import ports
from diecam.hw.link import messages
from diecam.hw.link.channels import Channel, ChannelState, DeviceState, Loss
from diecam.hw.link.line import MAX_BODY, READ_TIMEOUT_S, Line, RefusedError
from diecam.hw.link.messages import Hello, Parked, Request, Result, Telemetry

Port = str | serial.SerialBase
Parsed = TypeVar("Parsed")


@contextmanager
def connect(port: Port, baud: int = 115200) -> Iterator["Client"]:
    """Identify the device at a URL or on an open port. That alone changes nothing in it."""
    if not isinstance(port, str):
        port.timeout = READ_TIMEOUT_S
        yield Client(Line(port, port.port or "the port"))
        return
    opened = ports.open_port("sim://" if port == "sim" else port, baud, READ_TIMEOUT_S)
    try:
        yield Client(Line(opened, port))
    finally:
        with suppress(OSError):  # it may be gone
            opened.close()


class Client:
    """Methods that act in a tick return the number of the tick before it, in 32 bits."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.hello = self.identify()
        self._config: Config | None = None
        self._sample = messages.sample_dtype(0, False)

    def identify(self) -> Hello:
        return self._ask(Request.HELLO, b"", self._hello)

    @cached_property
    def keeps_references(self) -> bool:
        """The first release's firmware has none of the requests from STATUS on."""
        return self.line.request_if_known(Request.STATUS, bytes([messages.MASTER])) is not None

    def state(self) -> DeviceState:
        return self._ask(Request.STATUS, bytes([messages.MASTER]), DeviceState.parse)

    def channel_state(self, axis: int) -> ChannelState:
        return self._ask(Request.STATUS, bytes([axis]), ChannelState.parse)

    def describe(self, axis: int, channel: Channel) -> None:
        self._act(Request.CHANNEL, struct.pack("<I", axis) + channel.to_bytes())

    def set_reference(self, axis: int, loss: Loss) -> None:
        self._act(Request.REFERENCE, struct.pack("<II", 1 << axis, loss))

    def seek(self, axis: int, on_switch: bool) -> None:
        """Have the device stop this axis when its home input gets to this state."""
        self._act(Request.SEEK, struct.pack("<II", axis, on_switch))

    def power_off(self) -> None:
        """Close the brakes, and then drop the enables."""
        self._act(Request.POWER_OFF, struct.pack("<I", 2**MAX_AXES - 1))

    def open(self) -> None:
        """Take the device over. If it is running, it stops on the cam."""
        self.line.open_session(self.hello.session)

    def configure(
        self, config: Config, timeout_ticks: int, sample_ticks: int, forget: bool = False
    ) -> Parked:
        """Start afresh from tick 0, at rest and without tables. `forget` drops the positions."""
        axes, packed = len(config.axes), config.to_bytes()
        unused = (MAX_AXES - axes) * ffi.sizeof("diecam_axis_config")
        self.upload(messages.TARGET_CONFIG, packed[: len(packed) - unused])
        self._config = config
        self._sample = messages.sample_dtype(axes, self.hello.device.feedback)
        body = struct.pack("<III", timeout_ticks, sample_ticks, forget)
        return self._ask(Request.CONFIGURE, body, lambda reply: Parked.parse(reply, axes))

    def upload(self, target: int, data: bytes, sent: Callable[[int], None] | None = None) -> None:
        self.line.request(Request.BEGIN, struct.pack("<BII", target, len(data), zlib.crc32(data)))
        for offset in range(0, len(data), MAX_BODY - 4):
            chunk = data[offset : offset + MAX_BODY - 4]
            self.line.request(Request.DATA, struct.pack("<I", offset) + chunk)
            if sent:
                sent(offset + len(chunk))

    def stage(self, axis: int, cam: Cam, sent: Callable[[int], None] | None = None) -> int:
        """Upload a table, have it verified, and offer it to an axis. `sent` hears of progress."""
        self.upload(axis, cam.to_bytes(), sent)
        return self._act(Request.STAGE)

    def command(self, command: Command) -> int:
        return self._act(Request.COMMAND, command.to_bytes())

    def stop(self) -> int:
        return self._act(Request.STOP)

    def poll(self) -> Telemetry:
        return self._ask(Request.POLL, b"", self._telemetry)

    def fault(self, config: Config) -> FaultReport:
        return self._ask(
            Request.FAULT, b"", lambda reply: FaultReport.from_bytes(config, reply[:32])
        )

    def start_queue(self, point_ticks: int, ramp_ticks: int) -> tuple[int, int, int]:
        """The tick, the queue's capacity, and the points that it holds back for stopping."""
        body = struct.pack("<II", point_ticks, ramp_ticks)
        return self._ask(Request.QUEUE, body, struct.Struct("<IHH").unpack_from)

    def push(self, points: NDArray[np.void], last: bool) -> Telemetry:
        return self._ask(Request.POINTS, bytes([last]) + points.tobytes(), self._telemetry)

    def play(self) -> int:
        return self._act(Request.PLAY)

    def _hello(self, reply: bytes) -> Hello:
        (version,) = struct.unpack_from("<H", reply)
        if version != messages.PROTOCOL:
            raise LinkError(
                f"The device on {self.line.name} speaks protocol {version}, and this diecam "
                f"speaks {messages.PROTOCOL}. Flash the firmware from 'diecam firmware', or "
                "upgrade diecam."
            )
        return Hello.parse(reply)

    def _telemetry(self, reply: bytes) -> Telemetry:
        return Telemetry.parse(reply, self._sample)

    def _act(self, kind: Request, body: bytes = b"") -> int:
        return self._ask(kind, body, lambda reply: int(struct.unpack_from("<I", reply)[0]))

    def _ask(self, kind: Request, body: bytes, parse: Callable[[bytes], Parsed]) -> Parsed:
        try:
            return parse(self.line.request(kind, body))
        except RefusedError as error:
            if error.result != Result.REFUSED or len(error.body) < 2 or not self._config:
                raise
            why = refusal(self._config, error.body[0], error.body[1])
            message = f"On {self.line.name}, {kind.name}: {why}"
            raise RefusedError(message, error.result, error.body) from None
        except (struct.error, ValueError) as error:
            raise LinkError(
                f"The device on {self.line.name} gave a reply to {kind.name} that is too short. "
                "Flash the firmware from 'diecam firmware'."
            ) from error
