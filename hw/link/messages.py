"""The protocol's numbers, and the layout of its replies. docs/protocol.md is the specification."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

import numpy as np
from numpy.typing import NDArray

PROTOCOL = 1
TARGET_CONFIG = 255
MASTER = 255  # in place of an axis's number


class Request(IntEnum):
    HELLO = 1
    OPEN = 2
    POLL = 3
    FAULT = 4
    BEGIN = 5
    DATA = 6
    CONFIGURE = 7
    STAGE = 8
    COMMAND = 9
    STOP = 10
    QUEUE = 11
    POINTS = 12
    PLAY = 13
    STATUS = 14
    CHANNEL = 15
    REFERENCE = 16
    SEEK = 17
    POWER_OFF = 18


class Result(IntEnum):
    OK = 0
    NO_SESSION = 1
    OTHER_SESSION = 2
    UNKNOWN = 3
    MALFORMED = 4
    OUT_OF_ORDER = 5
    NO_ROOM = 6
    BAD_UPLOAD = 7
    BEYOND_BOARD = 8
    REFUSED = 9
    IN_USE = 10
    DAMAGED = 11

    @staticmethod
    def explain(result: int) -> str:
        return _REASONS.get(result, f"result {result}")


_MATCH = "Flash the firmware that comes with this diecam"
_REASONS: dict[int, str] = {
    Result.UNKNOWN: f"it does not know this request. {_MATCH}",
    Result.MALFORMED: f"it expects another layout. {_MATCH}",
    Result.OUT_OF_ORDER: "an earlier step is missing",
    Result.NO_ROOM: "its memory is full. Loosen the axes' tolerance to shorten the tables",
    Result.BAD_UPLOAD: "the upload is incomplete or damaged. Run again",
    Result.BEYOND_BOARD: "the board cannot do this tick rate, or so many axes, switches or brakes",
    Result.REFUSED: "its controller said no",
}


class BoardFlags(IntFlag):
    VIRTUAL = 1
    EMULATED = 2
    FEEDBACK = 4
    ENCODER = 8


@dataclass(frozen=True)
class DeviceInfo:
    """What a device says of itself. `kind` is "virtual", "emulated" or "real"."""

    name: str
    kind: str
    protocol: int
    max_axes: int
    max_switches: int
    min_tick_hz: int
    max_tick_hz: int
    max_counts_per_s: int | None
    memory_bytes: int
    feedback: bool
    encoder: bool


@dataclass(frozen=True)
class Hello:
    device: DeviceInfo
    session: int
    known: int  # one bit per axis whose position the device knows
    fault: int
    moving: bool

    @classmethod
    def parse(cls, body: bytes) -> Self:
        layout = struct.Struct("<4H4B4IB")
        version, bits, session, known, axes, switches, fault, moving, *rest = layout.unpack_from(
            body
        )
        low_hz, high_hz, step_rate, memory, letters = rest
        flags = BoardFlags(bits)
        name = body[layout.size :][:letters]
        kinds = {BoardFlags.VIRTUAL: "virtual", BoardFlags.EMULATED: "emulated"}
        device = DeviceInfo(
            # A terminal must not act on what a device sends.
            name="".join(chr(code) if 32 <= code < 127 else "?" for code in name),
            kind=next((kind for flag, kind in kinds.items() if flag in flags), "real"),
            protocol=version,
            max_axes=axes,
            max_switches=switches,
            min_tick_hz=low_hz,
            max_tick_hz=high_hz,
            max_counts_per_s=step_rate or None,
            memory_bytes=memory,
            feedback=BoardFlags.FEEDBACK in flags,
            encoder=BoardFlags.ENCODER in flags,
        )
        return cls(device, session, known, fault, bool(moving))


@dataclass(frozen=True)
class Parked:
    """Where the device's last run left the machine. An axis never placed has None."""

    master: int
    counts: tuple[int | None, ...]

    @classmethod
    def parse(cls, body: bytes, axes: int) -> Self:
        known, master, *counts = struct.unpack_from(f"<Hq{axes}q", body)
        return cls(master, tuple(n if known >> i & 1 else None for i, n in enumerate(counts)))


def sample_dtype(axes: int, feedback: bool) -> np.dtype[np.void]:
    """The layout of one sample of telemetry."""
    return np.dtype(
        [
            ("tick", "<u4"),
            ("checksum", "<u4"),
            ("master", "<i8"),
            ("switches", "<u2"),
            ("feedback", "<u2"),
            ("setpoints", "<u4", (axes,)),
            ("actuals", "<u4", (axes * feedback,)),
        ]
    )


@dataclass(frozen=True)
class Telemetry:
    """The device's state after `tick`, and samples from before it. Ticks wrap at 32 bits."""

    tick: int
    checksum: int
    master: int
    cycles_per_s: float
    moving: bool
    more: bool  # samples up to `tick` are still waiting
    fault: int
    master_state: int
    coupled: int
    busy: int
    queued: int
    damaged: int
    samples: NDArray[np.void]

    @classmethod
    def parse(cls, body: bytes, sample: np.dtype[np.void]) -> Self:
        layout = struct.Struct("<IIqf4B4H")
        tick, checksum, master, speed, state, fault, master_state, count, *rest = (
            layout.unpack_from(body)
        )
        coupled, busy, queued, damaged = rest
        moving, more = bool(state & 2), bool(state & 8)
        samples = np.frombuffer(body, sample, count, layout.size)
        state = (moving, more, fault, master_state, coupled, busy, queued, damaged)
        return cls(tick, checksum, master, speed, *state, samples)
