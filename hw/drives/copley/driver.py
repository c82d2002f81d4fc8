"""Copley: ASCII points of position, velocity and time, into the drive's queue. It keeps time."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from diecam.errors import InputError, LinkError
from diecam.hw.drives.base import (
    ENABLE_S,
    LINE_SHARE,
    DriveAxis,
    DriveFault,
    PositionCounter,
    QueueDriver,
    Reading,
    StreamPoint,
)
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.wire import Wire
from diecam.profiles.schema.drive import CopleySpec

LOAD_POSITION, STATE, COMMANDED, ERROR, VELOCITY_LIMIT = 0x17, 0x24, 0x2D, 0x35, 0x3A
BAUD, STATUS, LATCHED, PROFILE, TRAJECTORY, QUEUE = 0x90, 0xA0, 0xA4, 0xC8, 0xC9, 0x115
RESET_BAUD, HIGHEST_BAUD = 9600, 115200
POINTS_PER_POLL = 4

_RELATIVE, _EMPTY, _RETRACT = 0x1000, 0x8000, 0x8100
_RUNNING, _MOVING, _DISABLED = 1 << 15, 1 << 27, 1 << 12
_FAULTS = {
    9: "the positive limit switch is active",
    10: "the negative limit switch is active",
    11: "its enable input is off",
    18: "its following error is too large",
    22: "a fault is latched",
}
_CODES = {
    1: "too much data",
    3: "unknown command",
    4: "too little data",
    9: "unknown parameter",
    10: "value out of range",
    11: "read-only",
    18: "already moving",
    23: "the queue ran dry",
    24: "the queue is full",
    25: "wrong trajectory mode",
    33: "it could not read the line",
    36: "no such axis",
}
_UNREAD = (1, 3, 4, 33)  # the line was damaged on its way, and not carried out
_REPLY = re.compile(r"ok|e \d{1,4}|v( +-?\d{1,10})+")
_TRIES = 3


class _AmplifierError(LinkError):
    """Of one drive, where the port itself is sound."""

    def __init__(self, whole: LinkError, text: str, code: int | None) -> None:
        super().__init__(str(whole))
        self.text, self.code = text, code


@dataclass
class _AmplifierState:
    axis: DriveAxis[CopleySpec]
    counter: PositionCounter
    capacity: int = 0
    position: float = 0.0  # of the last point, or as it was found
    sent: int = 0
    owed_ms: int = 0
    ended: bool = False
    playing: bool = False
    started: bool = False
    failed: bool = False

    @property
    def prefix(self) -> str:
        spec = self.axis.spec
        address = f"{spec.node or ''}{'.' + spec.axis if spec.axis else ''}"
        return address + " " * bool(address)


class Copley(QueueDriver[CopleySpec]):
    interpolation = "cubic"

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[CopleySpec]]) -> None:
        super().__init__(wire, axes)
        self.require_distinct("node or axis", [(a.spec.node, a.spec.axis or "a") for a in axes])
        self._drives = {axis.name: _AmplifierState(axis, PositionCounter(axis)) for axis in axes}
        if wire.baud > HIGHEST_BAUD:
            raise InputError(f"A Copley drive takes {HIGHEST_BAUD} baud at most. Lower `baud`.")
        # A point with its reply, and its share of five queries with theirs.
        prefixes = [len(drive.prefix) for drive in self._drives.values()]
        self.require_baud(sum(37 + n + (90 + 5 * n) / POINTS_PER_POLL for n in prefixes))
        self._baud = wire.baud
        self._latency_s = math.inf
        self._running = False
        self._pending_faults: list[Reading | DriveFault] = []

    def identify(self) -> list[DriveInfo]:
        first = next(iter(self._drives.values()))
        try:
            self._get(first, STATE)
        except _AmplifierError as problem:
            if problem.code not in (None, *_UNREAD) or self._baud == RESET_BAUD:
                raise
            self._use_baud(RESET_BAUD)  # as after every reset
            self._get(first, STATE)
        found = [self._identify(drive) for drive in self._drives.values()]
        self.depth = min(drive.capacity for drive in self._drives.values()) - 1
        return found

    def _identify(self, drive: _AmplifierState) -> DriveInfo:
        name, scale = drive.axis.name, abs(drive.axis.spec.counts_per_unit)
        try:
            self._get(drive, PROFILE)
            drive.capacity = self._get(drive, QUEUE) & 0xFF
        except _AmplifierError as problem:
            if problem.code is None:
                raise
            raise self._no_pvt(name, problem) from None
        if self._get(drive, STATUS) & _MOVING or self._get(drive, TRAJECTORY) & _RUNNING:
            raise self.refusal(name, "is moving. Wait until it rests.")
        drive.position = drive.counter.position(self._get(drive, LOAD_POSITION))
        limit = 2**31 - 1  # what a point can hold
        try:
            limit = self._get(drive, VELOCITY_LIMIT)
        except _AmplifierError as problem:
            if problem.code is None:
                raise
        return DriveInfo(
            axis=name,
            type="copley",
            name=f"Copley drive {drive.prefix}".strip(),
            port=self.wire.name,
            position=drive.position,
            resolution=1 / scale,
            powered=self._get(drive, STATE) != 0,
            max_vel=limit / 10 / scale,
            fault=self.fault_of(name),
        )

    def _no_pvt(self, name: str, problem: _AmplifierError) -> LinkError:
        return self.refusal(
            name,
            f"{problem.text} It has no PVT over the serial port: update its firmware, or run it "
            'as type = "cia402".',
        )

    def fault_of(self, name: str) -> str | None:
        return _faults(self._get(self._drives[name], STATUS))

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        # Each exchange also waits for the adapter, which the baud rate does not show.
        waiting_s = self._latency_s * len(self.axes) * (1 + 5 / POINTS_PER_POLL)
        if waiting_s > LINE_SHARE * self.period_s:
            raise self.refusal(
                self.axes[0].name,
                f"takes {self._latency_s * 1000:.1f} ms to answer, too long for a point every "
                f"{self.period_s * 1000:g} ms. Lower the USB adapter's latency timer, or raise "
                "period_ms.",
            )
        steps = [f"Keep the queues on {self.wire.name} full. A Copley drive has no watchdog here."]
        if self._baud != self.wire.baud:
            steps.insert(0, f"Raise {self.wire.name} from {self._baud} to {self.wire.baud} baud.")
        return steps

    def clear_faults(self) -> None:
        for drive in self._drives.values():
            self._set(drive, LATCHED, "0xffff")

    def enable(self) -> dict[str, float]:
        if self._baud != self.wire.baud:
            self.wire.write(f"s r{BAUD:#x} {self.wire.baud}\r")
            self.clock.sleep(0.1)  # the reply comes at the new rate, and is of no use
            self._use_baud(self.wire.baud)
        for name, drive in self._drives.items():
            try:
                self._set(drive, QUEUE, hex(_EMPTY))
                self._set(drive, PROFILE, "3")
            except _AmplifierError as problem:
                raise (problem if problem.code is None else self._no_pvt(name, problem)) from None
            drive.capacity = self._get(drive, QUEUE) & 0xFF
            if drive.capacity < 4 * POINTS_PER_POLL:
                raise self.refusal(name, f"has a queue of only {drive.capacity} points.")
            self._set(drive, STATE, "31" if drive.axis.spec.stepper else "21")
            for _ in range(round(ENABLE_S / 0.02)):
                if not (status := self._get(drive, STATUS)) & _DISABLED:
                    break
                self.clock.sleep(0.02)
            if why := _faults(status) or ("it stays disabled" if status & _DISABLED else None):
                raise self.refusal(name, f"would not come on: {why}.")
            # With no checksum, a damaged digit here would be a jump.
            counts = self._get(drive, COMMANDED)
            if counts != self._get(drive, COMMANDED):
                raise self.refusal(name, "gives two different positions. Check the cable.")
            drive.position = drive.counter.position(counts)
        self.depth = min(drive.capacity for drive in self._drives.values()) - 1
        return {name: drive.position for name, drive in self._drives.items()}

    def release(self, name: str, power_off: bool) -> None:
        drive, self._running = self._drives[name], False
        drive.counter.note_wrap(drive.position)
        if drive.playing:
            self._ask(drive, "t 0")
            drive.playing = False
        if power_off:
            self._set(drive, STATE, "0")

    # ---- The run.

    def send(self, point: StreamPoint) -> None:
        for drive in self._healthy():
            self._command_once(drive, self._point(drive, point))
            drive.sent, drive.ended = point.number + 1, point.last

    def _point(self, drive: _AmplifierState, point: StreamPoint) -> str:
        counter, setpoint = drive.counter, point.axes[drive.axis.name]
        time_ms = 0 if point.last else drive.axis.spec.period_ms  # to the next point
        step = counter.unwrapped(setpoint.position) - counter.unwrapped(drive.position)
        counts = counter.counts(setpoint.position)
        if time_ms > 1 and drive.owed_ms and not step and drive.axis.dwells_at(point.master_deg):
            paid = 1 if drive.owed_ms > 0 else -1
            time_ms, drive.owed_ms = time_ms + paid, drive.owed_ms - paid
        if counts - counter.counts(drive.position) != step:
            time_ms, counts = time_ms + _RELATIVE, step  # across the counter's wrap
        drive.position = setpoint.position
        velocity = round(10 * setpoint.velocity * drive.axis.spec.counts_per_unit)
        return f"s r{QUEUE:#x} {time_ms} {counts} {velocity}"

    def begin(self) -> None:
        if self._pending_faults:
            return
        self._running = True
        for drive in self._healthy():
            drive.playing = True
            self._command_once(drive, "t 1")

    def retract(self, count: int, newest: StreamPoint) -> None:
        for drive in self._healthy():
            self._command_once(drive, f"s r{QUEUE:#x} {_RETRACT + count:#x}")
            drive.sent, drive.ended = newest.number + 1, False
            drive.position = newest.axes[drive.axis.name].position

    def delay(self, name: str, ms: int) -> None:
        self._drives[name].owed_ms = ms

    def poll(self) -> list[Reading | DriveFault]:
        readings: list[Reading | DriveFault] = []
        for drive in self._healthy():
            try:
                readings += self._read_status(drive)
            except _AmplifierError as problem:
                self._fail(drive, problem.text)
        faults, self._pending_faults = self._pending_faults, []
        return faults + readings

    def _read_status(self, drive: _AmplifierState) -> list[Reading]:
        status = self._get(drive, STATUS)
        running = self._get(drive, TRAJECTORY) & _RUNNING
        waiting = drive.capacity - (self._get(drive, QUEUE) & 0xFF)
        time_s = self.clock.now()
        if status & _DISABLED or _faults(status):
            self._fail(drive, "has a fault." if _faults(status) else "has turned off.")
        elif not running and not (drive.ended and not waiting):
            dry = "has stopped: its queue ran dry as the host fell behind, or it was aborted."
            self._fail(drive, dry if drive.started or waiting < 2 else "does not start to play.")
        else:
            drive.playing, drive.started = bool(running), True
            position = drive.counter.position(self._get(drive, COMMANDED), drive.position)
            error = self._get(drive, ERROR) / drive.axis.spec.counts_per_unit
            number = min(max(drive.sent - waiting - 1, 0), drive.sent - 1)
            return [Reading(drive.axis.name, number, position, error, time_s, not running)]
        return []

    def _healthy(self) -> list[_AmplifierState]:
        return [drive for drive in self._drives.values() if not drive.failed]

    def _command_once(self, drive: _AmplifierState, command: str) -> None:
        """A command that must not be carried out twice."""
        try:
            if self._ask(drive, command, once=True) is None:
                text = "gave a garbled reply, so a point may be lost. Check the cable."
                self._pending_faults.append(DriveFault(drive.axis.name, text))
        except _AmplifierError as problem:
            self._fail(drive, problem.text)

    def _fail(self, drive: _AmplifierState, text: str) -> None:
        drive.failed = True
        self._pending_faults.append(DriveFault(drive.axis.name, text, True))
        with suppress(_AmplifierError):
            self._ask(drive, "t 0", timeout_s=self.period_s)  # brakes, and keeps the torque
            drive.playing = False

    # ---- The line.

    def _use_baud(self, baud: int) -> None:
        self.wire.set_baud(baud)
        self._baud = baud
        self.wire.write("\r")  # ends what the drive made of bytes at another rate
        self.clock.sleep(0.05)

    def _get(self, drive: _AmplifierState, parameter: int) -> int:
        return int((self._ask(drive, f"g r{parameter:#x}") or "").split()[1])

    def _set(self, drive: _AmplifierState, parameter: int, value: str) -> None:
        self._ask(drive, f"s r{parameter:#x} {value}")

    def _ask(
        self,
        drive: _AmplifierState,
        command: str,
        once: bool = False,
        timeout_s: float | None = None,
    ) -> str | None:
        """The reply. With `once`, None if it is garbled."""
        line, code, owed = f"{drive.prefix}{command}\r", None, 0
        text = "gives no reply that can be read. Check the cable and `baud`."
        for _ in range(_TRIES):
            self.wire.discard()
            began = self.clock.now()
            self.wire.write(line)
            # While one drive is waited for, the others' queues drain.
            reply = self.wire.line(
                timeout_s or (self.late_s if self._running else self.reply_timeout_s)
            )
            if reply is None:
                self.wire.unanswered += 1
                owed += 1
                text, code = "is silent. Check its power, the cable and `baud`.", None
                if once or self._running:
                    break
                continue
            reply = reply.strip()
            if not _REPLY.fullmatch(reply) or reply[0] not in ("ev" if command[0] == "g" else "eo"):
                self.wire.damaged += 1
                if once:
                    return None
            elif reply[0] == "e":
                code = int(reply[2:])
                text = f"answered '{command}' with error {code}: {_CODES.get(code, 'unknown')}."
                if code not in _UNREAD:
                    break
                self.wire.damaged += 1
            else:
                on_line_s = 10 * (len(line) + len(reply) + 1) / self._baud
                self._latency_s = min(self._latency_s, self.clock.now() - began - on_line_s)
                self.wire.skip_lines(owed, self.reply_timeout_s)
                return reply
        raise _AmplifierError(self.refusal(drive.axis.name, text), text, code)


def _faults(status: int) -> str | None:
    return " and ".join(text for bit, text in _FAULTS.items() if status >> bit & 1) or None


DRIVER = Copley
