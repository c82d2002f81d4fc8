"""The points of a run, and the readings between them. Nothing waits until `finish`.

A point always carries both feed-forwards, because one that is left out stays in force. Only one
query is outstanding, because firmware 0.6 drops a reply while it sends another.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle

from diecam.hw.drives.base import DriveFault, Reading, Setpoint, StreamPoint, log, nearest
from diecam.hw.drives.odrive.counter import CIRCULAR_POSITION, WITHIN_TURN
from diecam.hw.drives.odrive.drift import DriftFilter
from diecam.hw.drives.odrive.line import ERRORS, AsciiLine, numbers
from diecam.hw.drives.odrive.motor import CLOSED_LOOP, ODriveMotor
from diecam.hw.drives.odrive.overrun import LATE, Overrun
from diecam.hw.drives.wire import Wire

_ROUND = ("position", "position", "state", "position", "position", "error")
_SETTLED = 8  # time constants of the position loop


@dataclass(frozen=True)
class _Query:
    motor: ODriveMotor
    property: str | None  # None for `f`
    number: int  # of the point before it
    point: Setpoint
    repeated: bool = False  # so the reply may be the late one to an earlier point
    stall_s: float = 0.0  # if it follows one


class ODriveStream:
    def __init__(
        self,
        wire: Wire,
        line: AsciiLine,
        motors: Mapping[str, ODriveMotor],
        period_s: float,
        silent_points: int,
    ) -> None:
        self._wire, self._line, self._motors = wire, line, motors
        self._period_s, self._silent_points = period_s, silent_points
        self._overruns = {name: Overrun(motor, period_s) for name, motor in motors.items()}
        self._drifts = {
            name: DriftFilter(motor, motor.phase)
            for name, motor in motors.items()
            if motor.reads_circular and motor.phase is not None
        }
        self._points = {name: Setpoint(motor.position) for name, motor in motors.items()}
        self._queries = self._schedule()
        self._asked: _Query | None = None
        self._ask_again = self._glided = False
        self._sent = self._heard = self._quiet_until = 0
        self._sent_s = math.nan
        self._faults: list[DriveFault] = []

    def _schedule(self) -> Iterator[tuple[ODriveMotor, str | None]]:
        """The error of a part nearly always stops the axis too, so those are asked for seldom."""
        parts = {name: cycle(motor.error_keys[1:]) for name, motor in self._motors.items()}
        for kind in cycle((*_ROUND * 3, "part")):
            for name, motor in self._motors.items():
                if kind == "position":
                    drift = self._drifts.get(name)
                    yield motor, WITHIN_TURN if drift and drift.wants_count else _position(motor)
                elif kind == "part":
                    if key := next(parts[name], None):
                        yield motor, key
                elif kind == "error" and motor.error_keys:
                    yield motor, motor.error_keys[0]
                else:
                    yield motor, "current_state"

    def send(self, point: StreamPoint) -> None:
        now_s = self._wire.clock.now()
        gap_s, self._sent_s = now_s - self._sent_s, now_s
        stall_s = gap_s if gap_s > LATE * self._period_s else 0.0
        lines = self._query(point.number - 1, stall_s)
        for name, overrun in self._overruns.items():
            if stall_s and (distance := overrun.after(stall_s)) > overrun.allowed:
                self._faults.append(self._overrun_fault(name, f"up to {distance:.3g}", stall_s))
            self._points[name] = point.axes[name]
            lines.append(overrun.command(point.axes[name], stall_s))
            if overrun.gliding and stall_s and overrun.worst > overrun.allowed:
                self._glided = True
                log.warning("'%s' ran on past its last point, and is brought back slowly.", name)
        self._sent = point.number
        self._line.write(*lines)

    def _overrun_fault(self, name: str, distance: str, stall_s: float) -> DriveFault:
        return DriveFault(
            name,
            f"ran on past its last point by {distance} {self._motors[name].axis.unit}, where "
            f"max_overrun is {self._overruns[name].allowed:.3g}: the host sent no point for "
            f"{stall_s * 1000:.0f} ms. Close other programs, or lower the rate.",
        )

    def _query(self, number: int, stall_s: float) -> list[str]:
        if number < self._quiet_until:
            return []
        repeated = False
        if asked := self._asked:
            if not self._ask_again and number - asked.number < self._silent_points // 3:
                return []
            self._wire.unanswered += not self._ask_again
            motor, key = asked.motor, asked.property
            repeated = asked.repeated or not self._ask_again
        elif stall_s:  # see how far the fastest axis has come
            overruns = self._overruns
            name = max(
                overruns, key=lambda n: abs(overruns[n].velocity) / (overruns[n].allowed or 1)
            )
            motor, key = self._motors[name], _position(self._motors[name])
        else:
            motor, key = next(self._queries)
        self._asked = _Query(motor, key, number, self._points[motor.axis.name], repeated, stall_s)
        self._ask_again = False
        return [f"r axis{motor.number}.{key}" if key else f"f {motor.number}"]

    def poll(self) -> list[Reading | DriveFault]:
        events: list[Reading | DriveFault] = [*self._faults]
        self._faults.clear()
        for line in self._wire.lines():
            asked, text = self._asked, self._line.checked(line)
            if text is None:
                self._ask_again = True
            elif text.startswith(ERRORS):
                events.append(DriveFault(next(iter(self._motors)), f"answered '{text}'."))
            elif asked and len(values := numbers(text)) == (1 if asked.property else 2):
                self._asked = None
                if asked.repeated:
                    # Let the other reply pass too, if there is one.
                    self._quiet_until = self._sent + min(self._silent_points // 10, 3)
                else:
                    self._heard = self._sent
                events += self._interpret(asked, values[0])
        if self._sent - self._heard > self._silent_points:
            text = "gives no reply that can be read. Check the cable."
            events += [DriveFault(name, text) for name in self._motors]
        return events

    def _interpret(self, asked: _Query, value: float) -> list[Reading | DriveFault]:
        motor, name = asked.motor, asked.motor.axis.name
        if not math.isfinite(value):
            return [DriveFault(name, "has no valid position. Check its encoder.", True)]
        if asked.property == "current_state":
            return [] if value == CLOSED_LOOP else [DriveFault(name, "has turned off.", True)]
        if asked.property in motor.error_keys:
            return [DriveFault(name, "has a fault.", True)] if value else []
        if asked.repeated:
            return []
        turns = motor.turns(asked.point.position)
        events = self._watch_drift(asked, value, turns)
        if asked.property == WITHIN_TURN:
            return events
        position = motor.units(
            nearest(value - motor.offset, turns, motor.wrap) if motor.wrap else value
        )
        if asked.stall_s and (speed := asked.point.velocity):
            ahead = (position - asked.point.position) / speed - self._period_s
            if (distance := ahead * abs(speed)) > self._overruns[name].allowed:
                events.append(self._overrun_fault(name, f"{distance:.3g}", asked.stall_s))
        return [*events, Reading(name, asked.number, position)]

    def _watch_drift(self, asked: _Query, value: float, turns: float) -> list[Reading | DriveFault]:
        name = asked.motor.axis.name
        if not (drift := self._drifts.get(name)) or asked.stall_s:
            return []
        add = drift.add_count if asked.property == WITHIN_TURN else drift.add_circular
        speed = asked.point.velocity / asked.motor.axis.spec.units_per_turn
        add(asked.number * self._period_s, value, turns, speed)
        text = "has a circular position that disagrees with its count. Check its encoder."
        return [DriveFault(name, text, True)] if drift.lost else []

    def finish(self) -> None:
        """Leave no feed-forward of speed in force. A motor at rest is sent nothing, because its
        drive may have been reset, and a point would then be a leap."""
        overruns = self._overruns
        while moving := [name for name in overruns if not overruns[name].resting]:
            self._line.write(
                *(
                    overruns[name].command(Setpoint(self._motors[name].position), 0)
                    for name in moving
                )
            )
            self._wire.pause(self._period_s)
        if self._glided:
            self._wire.pause(min(_SETTLED / min(m.pos_gain or 1 for m in self._motors.values()), 2))


def _position(motor: ODriveMotor) -> str | None:
    return CIRCULAR_POSITION if motor.reads_circular else None
