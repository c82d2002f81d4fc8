"""Copley: ASCII points of position, velocity and time, into the drive's queue. It keeps time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from diecam.errors import InputError
from diecam.hw.drives.base import (
    LINE_SHARE,
    DriveAxis,
    DriveFault,
    HomingProgress,
    PositionCounter,
    QueueDriver,
    Reading,
    StreamPoint,
)
from diecam.hw.drives.copley import registers as reg
from diecam.hw.drives.copley.amplifier import Amplifier
from diecam.hw.drives.copley.homing import Search, homing_steps, teach
from diecam.hw.drives.copley.line import UNREAD, AmplifierError, CopleyLine, prefix
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.wire import Wire
from diecam.hw.session.homing import Homing
from diecam.profiles.schema.drive import CopleySpec

RESET_BAUD, HIGHEST_BAUD = 9600, 115200
POINTS_PER_POLL = 4

_CREEP_TENTHS = 20  # of a count, in one period
_RELATIVE, _EMPTY, _RETRACT = 0x1000, 0x8000, 0x8100


class Copley(QueueDriver[CopleySpec]):
    interpolation = "cubic"

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[CopleySpec]]) -> None:
        super().__init__(wire, axes)
        self.require_distinct("node or axis", [(a.spec.node, a.spec.axis or "a") for a in axes])
        if wire.baud > HIGHEST_BAUD:
            raise InputError(f"A Copley drive takes {HIGHEST_BAUD} baud at most. Lower `baud`.")
        # A point with its reply, and its share of five queries with theirs.
        prefixes = [len(prefix(axis)) for axis in axes]
        self.require_baud(sum(37 + n + (90 + 5 * n) / POINTS_PER_POLL for n in prefixes))
        self._line = CopleyLine(wire, self.reply_timeout_s, self.late_s, self.refusal)
        self._drives = {axis.name: Amplifier(axis, self._line, self.refusal) for axis in axes}
        self._searches: dict[str, Search] = {}
        self._pending_faults: list[Reading | DriveFault] = []

    def identify(self) -> list[DriveInfo]:
        first = next(iter(self._drives.values()))
        self.wire.set_baud(self.wire.baud)  # an earlier job may have left an open port at another
        try:
            first.get(reg.STATE)
        except AmplifierError as problem:
            if problem.code not in (None, *UNREAD) or self._line.baud == RESET_BAUD:
                raise
            self._line.use_baud(RESET_BAUD)  # as after every reset
            first.get(reg.STATE)
        found = [drive.identify() for drive in self._drives.values()]
        self.depth = min(drive.capacity for drive in self._drives.values()) - 1
        return found

    def fault_of(self, name: str) -> str | None:
        drive = self._drives[name]
        return drive.faults(drive.get(reg.STATUS))

    def lost_of(self, name: str) -> str | None:
        return self._drives[name].lost()

    def counter(self, name: str) -> PositionCounter:
        return self._drives[name].counter

    def leave_limit(self, name: str, way: int) -> None:
        self._drives[name].leaving.add(way)

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        # Each exchange also waits for the adapter, which the baud rate does not show.
        latency_s = self._line.latency_s
        if latency_s * len(self.axes) * (1 + 5 / POINTS_PER_POLL) > LINE_SHARE * self.period_s:
            raise self.refusal(
                self.axes[0].name,
                f"takes {latency_s * 1000:.1f} ms to answer, too long for a point every "
                f"{self.period_s * 1000:g} ms. Lower the USB adapter's latency timer, or raise "
                "period_ms.",
            )
        for name, drive in self._drives.items():
            drive.require_room(reach[name])
            drive.require_brake_delay()
        return [
            *self._baud_steps(),
            f"Keep the queues on {self.wire.name} full. A Copley drive has no watchdog here.",
        ]

    def _baud_steps(self) -> list[str]:
        step = f"Raise {self.wire.name} from {self._line.baud} to {self.wire.baud} baud."
        return [step] * (self._line.baud != self.wire.baud)

    def clear_faults(self) -> None:
        for drive in self._drives.values():
            if latched := drive.get(reg.LATCHED):
                drive.set(reg.LATCHED, hex(latched & 0xFFFFFFFF))
            drive.forget_past(reg.SPOILS)

    def enable(self) -> dict[str, float]:
        if self._line.baud != self.wire.baud:
            self.wire.write(f"s r{reg.BAUD:#x} {self.wire.baud}\r")
            self.clock.sleep(0.1)  # the reply comes at the new rate, and is of no use
            self._line.use_baud(self.wire.baud)
        for name, drive in self._drives.items():
            try:
                drive.set(reg.QUEUE, hex(_EMPTY))
                drive.set(reg.PROFILE, 3)
            except AmplifierError as problem:
                raise (problem if problem.code is None else drive.no_pvt(problem)) from None
            drive.capacity = drive.get(reg.QUEUE) & 0xFF
            if drive.capacity < 4 * POINTS_PER_POLL:
                raise self.refusal(name, f"has a queue of only {drive.capacity} points.")
            drive.turn_on()
            # With no checksum, a damaged digit here would be a jump.
            counts = drive.get(reg.COMMANDED)
            if counts != drive.get(reg.COMMANDED):
                raise self.refusal(name, "gives two different positions. Check the cable.")
            drive.position = drive.counter.position(counts)
            drive.require_unchanged()
        self.depth = min(drive.capacity for drive in self._drives.values()) - 1
        return {name: drive.position for name, drive in self._drives.items()}

    def release(self, name: str, power_off: bool) -> None:
        drive, self._line.hurried = self._drives[name], False
        drive.counter.note_wrap(drive.position)
        if drive.playing:
            self._line.ask(drive.axis, "t 0")
            drive.playing = False
        if power_off:
            drive.turn_off()

    # ---- Homing.

    def plan_homing(self, step: Homing) -> list[str]:
        steps = homing_steps(self._drives[step.axis], step)
        return [*self._baud_steps(), *steps] if step.method == "drive" else steps

    def start_homing(self, step: Homing) -> None:
        self._searches[step.axis] = Search(self._drives[step.axis])

    def poll_homing(self, name: str) -> HomingProgress:
        return self._searches[name].poll()

    def abort_homing(self, name: str) -> None:
        drive = self._drives[name]
        self._line.ask(drive.axis, "t 0")
        drive.wait_for(lambda: not drive.get(reg.TRAJECTORY) & (reg.HOMING | reg.RUNNING))

    def teach(self, name: str, position: float) -> None:
        teach(self._drives[name], position)

    # ---- The run.

    def send(self, point: StreamPoint) -> None:
        for drive in self._healthy():
            self._command_once(drive, self._point(drive, point))
            drive.sent, drive.ended = point.number + 1, point.last

    def _point(self, drive: Amplifier, point: StreamPoint) -> str:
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
        # A speed at the end of a span without a step would first take the axis the other way.
        if not step and abs(velocity) * self.period_s < _CREEP_TENTHS:
            velocity = 0
        return f"s r{reg.QUEUE:#x} {time_ms} {counts} {velocity}"

    def begin(self) -> None:
        if self._pending_faults:
            return
        self._line.hurried = True
        for drive in self._healthy():
            drive.playing = True
            self._command_once(drive, "t 1")

    def retract(self, count: int, newest: StreamPoint) -> None:
        for drive in self._healthy():
            self._command_once(drive, f"s r{reg.QUEUE:#x} {_RETRACT + count:#x}")
            drive.sent, drive.ended = newest.number + 1, False
            drive.position = newest.axes[drive.axis.name].position

    def delay(self, name: str, ms: int) -> None:
        self._drives[name].owed_ms = ms

    def poll(self) -> list[Reading | DriveFault]:
        readings: list[Reading | DriveFault] = []
        for drive in self._healthy():
            try:
                readings += self._read_status(drive)
            except AmplifierError as problem:
                self._fail(drive, problem.text)
        faults, self._pending_faults = self._pending_faults, []
        return faults + readings

    def _read_status(self, drive: Amplifier) -> list[Reading]:
        status = drive.get(reg.STATUS)
        running = drive.get(reg.TRAJECTORY) & reg.RUNNING
        waiting = drive.capacity - (drive.get(reg.QUEUE) & 0xFF)
        time_s = self.clock.now()
        if drive.faults(status):
            self._fail(drive, "has a fault.")
        elif why := reg.not_on(status):
            self._fail(drive, f"has turned off: {why}.")
        elif not running and not (drive.ended and not waiting):
            dry = "has stopped: its queue ran dry as the host fell behind, or it was aborted."
            # An alarm that came and went has aborted it too, and is no fault of the host.
            if alarm := reg.alarms(drive.find(reg.PAST_STATUS) or 0):
                self._fail(drive, f"was stopped by {alarm}.")
            else:
                self._fail(
                    drive, dry if drive.started or waiting < 2 else "does not start to play."
                )
        else:
            drive.playing, drive.started = bool(running), True
            position = drive.counter.position(drive.get(reg.COMMANDED), drive.position)
            error = drive.get(reg.ERROR) / drive.axis.spec.counts_per_unit
            number = min(max(drive.sent - waiting - 1, 0), drive.sent - 1)
            return [Reading(drive.axis.name, number, position, error, time_s, not running)]
        return []

    def _healthy(self) -> list[Amplifier]:
        return [drive for drive in self._drives.values() if not drive.failed]

    def _command_once(self, drive: Amplifier, command: str) -> None:
        """A command that must not be carried out twice."""
        try:
            if self._line.ask(drive.axis, command, once=True) is None:
                text = "gave a garbled reply, so a point may be lost. Check the cable."
                self._pending_faults.append(DriveFault(drive.axis.name, text))
        except AmplifierError as problem:
            self._fail(drive, problem.text)

    def _fail(self, drive: Amplifier, text: str) -> None:
        drive.failed = True
        self._pending_faults.append(DriveFault(drive.axis.name, text, True))
        with suppress(AmplifierError):
            self._line.ask(
                drive.axis, "t 0", timeout_s=self.period_s
            )  # brakes, and keeps the torque
            drive.playing = False


DRIVER = Copley
