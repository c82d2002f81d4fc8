"""The layouts of STATUS and CHANNEL: what is wired to a device, and what it knows of each axis."""

import math
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

import numpy as np

_CHANNEL = struct.Struct("<d4sI28sfHHI")


class Loss(IntEnum):
    """Why an axis has lost its reference."""

    NONE = 0
    NOT_HOMED = 1
    CHANGED = 2
    RESET = 3
    ALARM = 4
    STOP_INPUT = 5
    FAULT = 6
    POWER_OFF = 7
    HOME_MOVED = 8


class Wired(IntFlag):
    ALARM = 1
    BRAKE = 2
    LOW_LIMIT = 4
    HIGH_LIMIT = 8
    ENCODER = 16
    INDEX = 32


def printable(text: bytes) -> str:
    """A terminal must not act on what a device sends."""
    decoded = text.rstrip(b"\0").decode(errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in decoded)


def name_crc(name: str) -> int:
    """Tells names apart that are too long to be stored."""
    return zlib.crc32(name.encode())


@dataclass(frozen=True)
class Channel:
    """A `diecam_channel`."""

    counts_per_unit: float = 0.0
    unit: str = ""
    name_crc: int = 0
    name: str = ""
    home: float = math.nan
    brake_open_ms: int = 0
    brake_close_ms: int = 0
    wired: int = 0

    def counts_like(self, other: "Channel") -> bool:
        """Whether a position in counts means the same to both."""
        own, others = ((it.counts_per_unit, it.unit, it.name_crc) for it in (self, other))
        return own == others

    @property
    def home_position(self) -> float | None:
        """With the precision that a device stores."""
        return None if math.isnan(self.home) else float(np.float32(self.home))

    def to_bytes(self) -> bytes:
        fields = vars(self) | {"unit": self.unit.encode(), "name": self.name.encode()}
        return _CHANNEL.pack(*fields.values())

    @classmethod
    def parse(cls, body: bytes) -> Self:
        scale, unit, crc, name, *rest = _CHANNEL.unpack_from(body)
        return cls(scale, printable(unit), crc, printable(name), *rest)


@dataclass(frozen=True)
class ChannelState:
    counts: int
    loss: int
    channel: Channel | None  # None if no host has said in which scale it counts

    @classmethod
    def parse(cls, body: bytes) -> Self:
        counts, loss, described = struct.unpack_from("<qB?", body)
        return cls(counts, loss, Channel.parse(body[12:]) if described else None)


@dataclass(frozen=True)
class DeviceState:
    """From `known` to `seeking`, each field has one bit per axis."""

    master: int
    known: int
    lost: int
    enabled: int
    brakes_open: int
    alarms: int
    home: int
    waiting: int  # for a drive or a brake
    seeking: int
    found: int  # counts
    signals: int
    max_brakes: int
    encoder: int
    indexes: int
    index_encoder: int
    index_step: int
    marks: int
    mark_encoder: int
    mark_tick: int
    mark_age: int
    zero_encoder: int  # the counter when a host last said that the line stood at master 0
    has_zero: int
    fault_record: bytes

    @classmethod
    def parse(cls, body: bytes) -> Self:
        return cls(*struct.unpack_from("<q8Hq2H10I32s", body))
