"""Copley drives on one serial line, with the queue of parameter 0x115."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diecam.hw.drives.base import DriveAxis, PositionCounter
from diecam.hw.drives.simulated import SimDevice, SimMotor
from diecam.profiles.schema.drive import CopleySpec

_LINE = re.compile(r"(\d*)(?:\.([a-d]))? ?([gst]) +(?:r(0x[0-9a-f]+|\d+))?((?: *-?\w+)*) *")
_ERROR_S = 1e-4  # the following error is the travel in this time


class CommandRefused(Exception):
    """With the drive's error code."""


class PvtPoint(NamedTuple):
    time_s: float
    position: int
    velocity: float


def _int32(counts: float) -> int:
    return (round(counts) + 2**31) % 2**32 - 2**31


class SimAmplifier:
    """Its motor's position counts on, and what it reports wraps."""

    def __init__(self, counts: int, capacity: int = 32) -> None:
        self.motor = SimMotor(counts)
        self.capacity = capacity
        self.clock_rate = 1.0
        self.values = {0x24: 0, 0x3A: 2**31 - 1, 0xA4: 0, 0xC8: 0}
        self.queue: deque[PvtPoint] = deque()
        self.playing: PvtPoint | None = None
        self.underflows = 0
        self._into_s = self._velocity = 0.0

    def fail(self, latched: int) -> None:
        self.values[0xA4] |= latched
        self.motor.powered = False
        self._abort()

    def _abort(self) -> None:
        self.playing, self._velocity = None, 0.0

    def advance(self, seconds: float) -> None:
        self._into_s += seconds * self.clock_rate
        while self.playing and self._into_s >= self.playing.time_s:
            if not self.playing.time_s or not self.queue:
                self.underflows += bool(self.playing.time_s)
                self.motor.target = self.playing.position
                self._abort()
            else:
                self._into_s -= self.playing.time_s
                self._play_next()
        if self.playing and self.queue:
            start, end = self.playing, self.queue[0]
            time_s, x = start.time_s, self._into_s / start.time_s
            self.motor.target = (
                start.position
                + (end.position - start.position) * x * x * (3 - 2 * x)
                + time_s * x * (1 - x) * (start.velocity * (1 - x) - end.velocity * x)
            )
            self._velocity = (end.position - start.position) / time_s
        if self.motor.powered and not self.motor.jammed:
            self.motor.position = self.motor.target - self._velocity * _ERROR_S

    def _play_next(self) -> None:
        self.playing = self.queue.popleft()
        self.motor.command(self.playing.position)

    def get(self, parameter: int) -> str:
        motor, latched = self.motor, bool(self.values[0xA4])
        commanded = motor.target if motor.powered else motor.position
        live = {
            0x17: _int32(motor.position),
            0x2D: _int32(commanded),
            0x35: round(commanded - motor.position),
            0xA0: (not self.values[0x24]) << 12 | latched << 22 | bool(self.playing) << 27,
            0xC9: bool(self.playing) << 15,
            0x115: f"{self.capacity - len(self.queue)} 0 0",
        }
        if parameter not in live and parameter not in self.values:
            raise CommandRefused(9)
        return f"v {live.get(parameter, self.values.get(parameter))}"

    def set(self, parameter: int, values: list[int]) -> None:
        if not values:
            raise CommandRefused(4)
        if parameter == 0x115:
            self._queue(*values[:3])
            return
        if parameter not in self.values:
            raise CommandRefused(9)
        if parameter == 0xA4:
            self.values[0xA4] &= ~values[0]
        else:
            self.values[parameter] = values[0]
        if not self.motor.powered:
            self.motor.target = round(self.motor.position)
        self.motor.powered = bool(self.values[0x24]) and not self.values[0xA4]

    def _queue(self, word: int, position: int | None = None, velocity: int = 0) -> None:
        if word == 0x8000:
            self.queue.clear()
            self._abort()
        elif word >> 8 == 0x81:
            for _ in range(min(word & 0xFF, len(self.queue))):
                self.queue.pop()
        elif position is None:
            raise CommandRefused(4)
        elif word & ~0x10FF or position != _int32(position) or velocity != _int32(velocity):
            raise CommandRefused(10)
        elif len(self.queue) >= self.capacity:
            raise CommandRefused(24)
        else:
            before = self.queue[-1] if self.queue else self.playing
            last = before.position if before else round(self.motor.target)
            # An absolute point is not taken the short way round the wrap.
            step = position if word & 0x1000 else position - _int32(last)
            self.queue.append(PvtPoint((word & 0xFF) / 1000, last + step, velocity / 10))

    def trajectory(self, command: int) -> None:
        if command == 0:
            self._abort()
        elif command != 1:
            raise CommandRefused(10)
        elif self.values[0xC8] != 3:
            raise CommandRefused(25)
        elif self.playing:
            raise CommandRefused(18)
        elif self.queue and self.motor.powered:
            self._into_s = 0.0
            self._play_next()


class SimCopleyChain(SimDevice):
    def __init__(self, drives: Mapping[tuple[int, str], SimAmplifier]) -> None:
        super().__init__()
        self.drives = drives
        self.baud = 9600

    def advance(self, seconds: float) -> None:
        for drive in self.drives.values():
            drive.advance(seconds)

    def take(self, line: str) -> None:
        try:
            self.say(self._answer(line) + "\r")
        except CommandRefused as refusal:
            self.say(f"e {refusal}\r")

    def _answer(self, line: str) -> str:
        if not (found := _LINE.fullmatch(line)) or (found[3] == "t") != (found[4] is None):
            raise CommandRefused(33)
        try:
            parameter, values = int(found[4] or "0", 0), [int(v, 0) for v in found[5].split()]
        except ValueError:
            raise CommandRefused(33) from None
        if found[3] == "s" and parameter == 0x90 and values:
            self.baud = values[0]
            return "\xfe"  # an "ok" at a rate that the host is not yet at
        if (drive := self.drives.get((int(found[1] or 0), found[2] or "a"))) is None:
            raise CommandRefused(36)
        if found[3] == "g":
            return drive.get(parameter)
        if found[3] == "s":
            drive.set(parameter, values)
        else:
            drive.trajectory(values[0] if values else -1)
        return "ok"


def device_for(axes: Sequence[DriveAxis[CopleySpec]]) -> SimCopleyChain:
    """The drives of these axes on one line: off, and standing as at master 0."""
    return SimCopleyChain(
        {
            (a.spec.node, a.spec.axis or "a"): SimAmplifier(PositionCounter(a).counts(a.home))
            for a in axes
        }
    )
