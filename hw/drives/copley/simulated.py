"""Copley drives on one serial line, with the queue of parameter 0x115."""

import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diecam.hw.drives.base import DriveAxis, PositionCounter
from diecam.hw.drives.simulated import SimDevice, SimMotor
from diecam.profiles.schema.drive import CopleySpec

_LINE = re.compile(r"(\d*)(?:\.([a-d]))? ?([gst]) +(?:([rf])(0x[0-9a-f]+|\d+))?((?: *-?\w+)*) *")
_ERROR_S = 1e-4  # the following error is the travel in this time
_LIVE, _FLASH_ONLY = (0x17, 0x2D, 0x35, 0xA0, 0xC9, 0x115), (0x54, 0x81)
_DISABLING = 0x7F | 1 << 11 | 1 << 15  # of 0xA0
_LATCHES = {2: 0, 3: 1, 4: 4, 5: 2, 6: 3, 7: 5, 8: 6, 9: 18}  # from a bit of 0xA4 to that of 0xA0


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
        self.flash = {0x24: 0, 0x3A: 2**31 - 1, 0x54: 0, 0x81: 0, 0xB8: 0, 0xB9: 0, 0xBA: 0}
        self.flash |= {0xC2: 514, 0xC3: 0, 0xC6: 0, 0xC8: 0, 0x123: 0, 0x124: 0}
        self.brake_s: float | None = None  # the time that its motor's brake takes, if it has one
        self.queue: deque[PvtPoint] = deque()
        self.underflows = 0
        self.conditions = 0  # of 0xA0: causes that are present, and that no setting latches
        self._start()
        self.referenced = True

    def _start(self) -> None:
        self.values = {key: value for key, value in self.flash.items() if key not in _FLASH_ONLY}
        self.values |= {0xA1: 1 << 20, 0xA4: 0}
        self.playing: PvtPoint | None = None
        self.referenced = self.homing = self._homing_failed = self._found = self._wanted = False
        self._into_s = self._velocity = 0.0
        self._switched_s = math.inf  # since it was told to come on or go off
        self.motor.powered = False
        self.queue.clear()

    def power_cycle(self) -> None:
        self._start()
        self.motor.set_counter(0)
        self._switched_s = 0.0

    def fail(self, latched: int) -> None:
        self.values[0xA4] |= latched
        self.values[0xA1] |= sum(1 << at for bit, at in _LATCHES.items() if latched >> bit & 1)
        self._switch()

    def lose_feedback(self, slip: float) -> None:
        self.motor.set_counter(self.motor.position + slip)
        self.fail(1 << 7)

    def disturb(self, conditions: int) -> None:
        """These conditions are present from now on. With 0, the drive comes back on by itself."""
        self.conditions = conditions
        self._switch()

    @property
    def _tripped(self) -> bool:
        return bool(self.values[0xA4] or self.conditions & _DISABLING)

    def _switch(self) -> None:
        """The brake's output follows at once. After a command, the torque outlasts it by 0x54."""
        motor, wanted = self.motor, bool(self.values[0x24]) and not self._tripped
        if wanted != self._wanted:
            self._wanted, self._switched_s = wanted, 0.0
        if not wanted:
            self._abort()
        if not motor.powered:
            motor.target = round(motor.position)
        lasting = motor.powered and self._switched_s * 1000 < self.flash[0x54]
        motor.powered = wanted or (lasting and not self._tripped)
        if self.brake_s is not None and self._switched_s >= self.brake_s:
            motor.braked = not wanted
        self.values[0xA1] |= self._status()

    def _status(self) -> int:
        motor, latched = self.motor, bool(self.values[0xA4])
        status = self.conditions | (not self.values[0x24]) << 12 | latched << 22
        status |= (not self._wanted) << 14 | (not motor.powered) << 15
        status |= (motor.at_limit > 0) << 9 | (motor.at_limit < 0) << 10
        status |= (motor.true_position >= motor.home_switch) << 26
        high, low = self.values[0xB8], self.values[0xB9]
        if self.referenced and low < high:
            status |= (motor.position > high) << 16 | (motor.position < low) << 17
        return status | bool(self.playing or self.homing) << 27

    def _abort(self) -> None:
        self._homing_failed |= self.homing
        self.playing, self._velocity, self.homing = None, 0.0, False

    def advance(self, seconds: float) -> None:
        """In steps that end where the torque goes and where the brake has moved."""
        for due_s in sorted((self.flash[0x54] / 1000, self.brake_s or 0.0)):
            if 0 < (step_s := due_s - self._switched_s + 1e-9) < seconds:
                self._advance(step_s)
                seconds -= step_s
        self._advance(seconds)

    def _advance(self, seconds: float) -> None:
        motor, before = self.motor, self.motor.target
        if self.homing:
            self._search(seconds)
        elif self.playing:
            self._play(seconds)
            status = self._status()
            if (motor.target > before and status & 0x10200) or (
                motor.target < before and status & 0x20400
            ):
                motor.target = before
                self._abort()
        if not motor.powered:
            motor.advance(seconds)
        elif not (motor.jammed or motor.braked):
            motor.position = motor.target - self._velocity * _ERROR_S
        self._switched_s += seconds
        self._switch()

    def _search(self, seconds: float) -> None:
        """The counter is set at the switch. The drive then moves on to its new zero."""
        motor = self.motor
        left = -motor.target if self._found else motor.home_switch - motor.offset - motor.target
        step = self.values[0xC3] / 10 * seconds
        motor.target += max(-step, min(left, step))
        if abs(left) > step:
            return
        motor.position = motor.target
        if self._found:
            self.homing, self.referenced = False, True
        else:
            motor.set_counter(-self.values[0xC6])
            self._found = True

    def _play(self, seconds: float) -> None:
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

    def _play_next(self) -> None:
        self.playing = self.queue.popleft()
        self.motor.command(self.playing.position)

    def get(self, parameter: int, bank: str = "r") -> str:
        motor = self.motor
        commanded = motor.target if motor.powered else motor.position
        if parameter not in self.values and parameter not in (*_LIVE, *_FLASH_ONLY):
            raise CommandRefused(9)
        if bank == "f" or parameter in _FLASH_ONLY:
            if bank != "f" or parameter not in self.flash:
                raise CommandRefused(15)
            return f"v {self.flash[parameter]}"
        wrap = self.values[0x123]
        match parameter:
            case 0x17 | 0x2D:
                counts = _int32(motor.position if parameter == 0x17 else commanded)
                return f"v {counts % wrap if wrap else counts}"
            case 0x35:
                return f"v {round(commanded - motor.position)}"
            case 0xA0:
                return f"v {self._status()}"
            case 0xC9:
                bits = self._homing_failed << 11 | self.referenced << 12 | self.homing << 13
                return f"v {bits | bool(self.playing or self.homing) << 15}"
            case 0x115:
                return f"v {self.capacity - len(self.queue)} 0 0"
        return f"v {self.values[parameter]}"

    def set(self, parameter: int, values: list[int]) -> None:
        if not values:
            raise CommandRefused(4)
        if parameter == 0x115:
            self._queue(*values[:3])
            return
        if parameter == 0x17:
            self.motor.set_counter(values[0])
        elif parameter not in self.values:
            raise CommandRefused(9)
        elif parameter in (0xA1, 0xA4):
            self.values[parameter] &= ~values[0]
        else:
            self.values[parameter] = values[0]
        self._switch()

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
        elif command == 2:
            self._home()
        elif command != 1:
            raise CommandRefused(10)
        elif self.values[0xC8] != 3:
            raise CommandRefused(25)
        elif self.playing:
            raise CommandRefused(18)
        elif self.queue and self.motor.powered:
            self._into_s = 0.0
            self._play_next()

    def _home(self) -> None:
        if self.playing or self.homing:
            raise CommandRefused(18)
        self.referenced, self.homing, self._homing_failed = False, self._wanted, not self._wanted
        self._found = not self.values[0xC2] & 0x2F  # the present position is the home
        if self.homing and self._found:
            self.motor.set_counter(-self.values[0xC6])
            self._search(0.0)


class SimCopleyChain(SimDevice):
    def __init__(self, drives: Mapping[tuple[int, str], SimAmplifier]) -> None:
        super().__init__()
        self.drives = drives
        self.baud = 9600

    def power_cycle(self) -> None:
        super().power_cycle()
        self.baud = 9600
        for drive in self.drives.values():
            drive.power_cycle()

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
            parameter, values = int(found[5] or "0", 0), [int(v, 0) for v in found[6].split()]
        except ValueError:
            raise CommandRefused(33) from None
        if found[3] == "s" and parameter == 0x90 and values:
            self.baud = values[0]
            return "\xfe"  # an "ok" at a rate that the host is not yet at
        if (drive := self.drives.get((int(found[1] or 0), found[2] or "a"))) is None:
            raise CommandRefused(36)
        if found[3] == "g":
            return drive.get(parameter, found[4])
        if found[3] == "s":
            drive.set(parameter, values)
        else:
            drive.trajectory(values[0] if values else -1)
        return "ok"


def device_for(axes: Sequence[DriveAxis[CopleySpec]]) -> SimCopleyChain:
    """The drives of these axes on one line: off, and standing as at master 0."""
    drives: dict[tuple[int, str], SimAmplifier] = {}
    for axis in axes:
        drive = SimAmplifier(PositionCounter(axis).counts(axis.home))
        speed = round(10 * axis.approach_vel * abs(axis.spec.counts_per_unit))
        drive.flash[0xC3] = drive.values[0xC3] = speed
        drive.flash[0x54] = math.ceil(axis.brake.close_ms) if axis.brake else 0
        drives[axis.spec.node, axis.spec.axis or "a"] = drive
    return SimCopleyChain(drives)
