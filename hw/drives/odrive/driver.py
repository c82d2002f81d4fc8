"""ODrive: checksummed ASCII positions with velocity and torque feed-forward. The host keeps time.

A point always carries both feed-forwards, because one that is left out stays in force. Only one
query is outstanding, because firmware 0.6 drops a reply while it sends another.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from diecam.hw.drives.base import (
    ENABLE_S,
    DriveAxis,
    DriveFault,
    Driver,
    Reading,
    Setpoint,
    StreamPoint,
    log,
    nearest,
)
from diecam.hw.drives.odrive.line import ERRORS, AsciiLine, numbers
from diecam.hw.drives.odrive.motor import ODriveMotor, float32_step
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.torque import TorqueFeedForward
from diecam.hw.drives.wire import Wire
from diecam.profiles.schema.drive import ODriveSpec

IDLE, CLOSED_LOOP = 1, 8
PASS_THROUGH = 1
FINE_TURNS = 1024  # beyond this, float32 has steps of 0.0001 turn and more

_CIRCULAR = "controller.config.circular_setpoints"
_RANGE = "controller.config.circular_setpoint_range"
_CIRCULAR_POSITION = "encoder.pos_circular"
_WATCHDOG = "config.enable_watchdog"
_WATCHDOG_BIT = {"error": 0x800, "disarm_reason": 0x1000000}
_STILL_TURNS_S = 0.5


@dataclass(frozen=True)
class _Query:
    motor: ODriveMotor
    property: str | None  # None for `f`
    number: int  # of the point before it
    near: float
    repeated: bool  # so the reply may be the late one to an earlier point


class ODrive(Driver[ODriveSpec]):
    interpolation = "step"

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[ODriveSpec]]) -> None:
        super().__init__(wire, axes)
        self.require_distinct("axis (0 or 1)", [axis.spec.axis for axis in axes])
        self._motors = {
            axis.name: ODriveMotor(axis, TorqueFeedForward(axis, axis.spec.units_per_turn))
            for axis in axes
        }
        for axis in axes:
            self.require_watchdog_time(axis.name, axis.spec.watchdog_ms)
        self.require_baud(30 + 36 * len(axes))  # a query, and a `p` line each
        self._line = AsciiLine(wire, self.reply_timeout_s, self.refusal)
        self._query_cycle = cycle(
            (motor, kind)
            for kind in ("position", "position", "state", "position", "position", "error")
            for motor in self._motors.values()
        )
        self._asked: _Query | None = None
        self._ask_again = False
        self._sent = self._heard = self._quiet_until = 0
        self._fed_s = -math.inf

    # ---- Before and after a run: one exchange at a time.

    def identify(self) -> list[DriveInfo]:
        name = self._line.board(self.axes[0].name)
        return [self._identify(motor, name) for motor in self._motors.values()]

    def _identify(self, motor: ODriveMotor, board: str) -> DriveInfo:
        name, per_turn = motor.axis.name, abs(motor.axis.spec.units_per_turn)
        turns, speed = self._line.feedback(motor)
        state = self._line.read(motor, "current_state")
        if state is None:
            raise self.refusal(name, f"has no axis{motor.number}.current_state. Is it an ODrive?")
        if state not in (0, IDLE, CLOSED_LOOP) or abs(speed) > _STILL_TURNS_S:
            raise self.refusal(
                name, f"is busy: in state {state:g}, at {speed:g} turns/s. Wait until it rests."
            )
        motor.powered = state == CLOSED_LOOP
        motor.error_property = next(
            (key for key in _WATCHDOG_BIT if self._line.read(motor, key) is not None), None
        )
        motor.watchdog_was_armed = bool(self._line.read(motor, _WATCHDOG))
        motor.wrap = (self._line.read(motor, _CIRCULAR) and self._line.read(motor, _RANGE)) or 0.0
        self._locate(motor)
        limit = self._line.read(motor, "controller.config.vel_limit")
        return DriveInfo(
            axis=name,
            type="odrive",
            name=f"{board}, motor {motor.number}",
            port=self.wire.name,
            position=motor.position,
            resolution=max(float32_step(motor.wrap or turns), 1e-6) * per_turn,
            powered=motor.powered,
            max_vel=limit * per_turn if limit else None,
            fault=self.fault_of(name),
        )

    def _locate(self, motor: ODriveMotor) -> None:
        turns = self._line.feedback(motor)[0]
        circular = self._line.read(motor, _CIRCULAR_POSITION) if motor.wrap else None
        motor.reads_circular = circular is not None
        if circular is not None:
            # The two differ by whole turns, unless the axis was homed. Then the circular one
            # gives back the digits that the linear one has lost.
            refined = nearest(circular, turns, 1)
            turns = refined if abs(refined - turns) <= 2 * float32_step(turns) else turns
            motor.offset = circular - turns
        motor.position = motor.units(turns)

    def fault_of(self, name: str) -> str | None:
        motor = self._motors[name]
        code = self._line.read(motor, motor.error_property) if motor.error_property else None
        return self._fault(motor, code) if code else None

    def _fault(self, motor: ODriveMotor, code: float) -> str:
        bits = int(code) if math.isfinite(code) else -1
        expired = bits & _WATCHDOG_BIT[motor.error_property or "error"]
        return f"error {bits:#x}" + " (its watchdog expired)" * bool(expired)

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        steps = []
        for name, motor in self._motors.items():
            axis = motor.axis
            # An error of half the range would be taken the wrong way round.
            least = 8 * axis.peak_vel / abs(axis.spec.units_per_turn) * self.period_s
            far = max(abs(motor.turns(end)) for end in reach[name]) > FINE_TURNS
            if motor.wrap < least if motor.wrap else far and axis.advance:
                motor.wanted_wrap = 2.0 ** math.ceil(math.log2(max(4 * least, 16)))
                self._require_circular(motor)
                steps.append(
                    f"Give '{name}' circular setpoints over {motor.wanted_wrap:g} turns, so that "
                    "float32 stays fine. Its motor is off while that is set."
                )
            elif far and not motor.wrap:
                log.warning(
                    "The drive of '%s' is beyond %d turns, where its positions are coarse. "
                    "Home it nearer to 0.",
                    name,
                    FINE_TURNS,
                )
            if axis.spec.watchdog_ms:
                steps.append(
                    f"Arm the watchdog of '{name}': after {axis.spec.watchdog_ms} ms without the "
                    "host, it lets go of the motor."
                )
            elif motor.watchdog_was_armed:
                steps.append(f"Disarm the watchdog of '{name}', because watchdog_ms is 0.")
        return steps

    def _require_circular(self, motor: ODriveMotor) -> None:
        name = motor.axis.name
        if self._line.read(motor, _CIRCULAR) is None:
            raise self.refusal(
                name,
                f"has no circular setpoints, and this run goes beyond {FINE_TURNS} turns, where "
                "its float32 positions grow coarse. Run fewer cycles, from a reading near 0.",
            )
        if motor.powered and motor.axis.vertical:
            raise self.refusal(
                name,
                "needs other circular setpoints, which can be set only with the motor off, and it "
                "holds a vertical load. Secure the load, and put the motor in idle.",
            )

    def clear_faults(self) -> None:
        for motor in self._motors.values():
            self._line.write(f"u {motor.number}")  # else an expired watchdog trips again at once
        self._line.write("sc")

    def enable(self) -> dict[str, float]:
        for motor in self._motors.values():
            if motor.wanted_wrap:
                self._enter(motor, IDLE)
                self._line.set(motor, _RANGE, motor.wanted_wrap)
                self._line.set(motor, _CIRCULAR, 1)
                motor.wrap = motor.wanted_wrap
            self._locate(motor)
            motor.commanded = True
            self._line.write(motor.command(Setpoint(motor.position)))
            if self._line.read(motor, "controller.config.input_mode") not in (None, PASS_THROUGH):
                self._line.set(motor, "controller.config.input_mode", PASS_THROUGH)
            self._arm_watchdog(motor)
            self._enter(motor, CLOSED_LOOP)
        for motor in self._motors.values():
            self._locate(motor)
        return {name: motor.position for name, motor in self._motors.items()}

    def _arm_watchdog(self, motor: ODriveMotor) -> None:
        if not (timeout_ms := motor.axis.spec.watchdog_ms):
            if motor.watchdog_was_armed:  # as a killed run leaves it; it would trip after this one
                self._line.set(motor, _WATCHDOG, 0)
            return
        if self._line.set(motor, "config.watchdog_timeout", timeout_ms / 1000, needed=False):
            self._line.write(f"u {motor.number}")
            motor.watchdog_armed = True
            motor.watchdog_armed = self._line.set(motor, _WATCHDOG, 1, needed=False)
        if not motor.watchdog_armed:
            log.warning("The drive of '%s' has no watchdog to arm.", motor.axis.name)

    def _enter(self, motor: ODriveMotor, state: int) -> None:
        for attempt in range(round(ENABLE_S / 0.02)):
            if self._line.read(motor, "current_state") == state:
                return
            if state == CLOSED_LOOP and attempt and (fault := self.fault_of(motor.axis.name)):
                raise self.refusal(
                    motor.axis.name,
                    f"would not come on: {fault}. Are its motor and encoder set up?",
                )
            if attempt % 50 == 0:  # a damaged line is dropped without a word
                self._line.write(f"w axis{motor.number}.requested_state {state}")
            self.wire.pause(0.02)
        raise self.refusal(
            motor.axis.name, f"did not go to state {state}. Check its power and its calibration."
        )

    def feed_watchdogs(self) -> None:
        feeds = [f"u {motor.number}" for motor in self._motors.values() if motor.watchdog_armed]
        if feeds and self.clock.now() - self._fed_s >= self.period_s:
            self._fed_s = self.clock.now()
            self._line.write(*feeds)

    def release(self, name: str, power_off: bool) -> None:
        motor = self._motors[name]
        # First both motors, unconfirmed, in case it is only the replies that are lost.
        for each in self._motors.values():
            if each.commanded:
                self._line.write(each.command(Setpoint(each.position)))
                each.commanded = False
                if each.watchdog_armed:
                    self._line.write(f"w axis{each.number}.{_WATCHDOG} 0")
        if motor.watchdog_armed:
            self.wire.pause(2 * self.period_s)  # for the run's last reply
            self._line.set(motor, _WATCHDOG, 0)
            motor.watchdog_armed = False
        if power_off:
            self._enter(motor, IDLE)

    # ---- The run: nothing waits.

    def send(self, point: StreamPoint) -> None:
        lines = self._query(point.number - 1)
        for name, motor in self._motors.items():
            motor.position = point.axes[name].position
            lines.append(motor.command(point.axes[name]))
        self._sent = point.number
        self._line.write(*lines)

    def _query(self, number: int) -> list[str]:
        if number < self._quiet_until:
            return []
        repeated = False
        if asked := self._asked:
            if not self._ask_again and number - asked.number < self.silent_points // 3:
                return []
            self.wire.unanswered += not self._ask_again
            motor, key, repeated = (
                asked.motor,
                asked.property,
                asked.repeated or not self._ask_again,
            )
        else:
            motor, kind = next(self._query_cycle)
            key = _CIRCULAR_POSITION if motor.reads_circular else None
            if kind != "position":
                key = (kind == "error" and motor.error_property) or "current_state"
        self._asked, self._ask_again = _Query(motor, key, number, motor.position, repeated), False
        return [f"r axis{motor.number}.{key}" if key else f"f {motor.number}"]

    def poll(self) -> list[Reading | DriveFault]:
        events: list[Reading | DriveFault] = []
        for line in self.wire.lines():
            asked, text = self._asked, self._line.checked(line)
            if text is None:
                self._ask_again = True
            elif text.startswith(ERRORS):
                events.append(DriveFault(self.axes[0].name, f"answered '{text}'."))
            elif asked and len(values := numbers(text)) == (1 if asked.property else 2):
                self._asked = None
                if asked.repeated:
                    # Let the other reply pass too, if there is one.
                    self._quiet_until = self._sent + min(self.silent_points // 10, 3)
                else:
                    self._heard = self._sent
                events += self._interpret(asked, values[0])
        if self._sent - self._heard > self.silent_points:
            text = "gives no reply that can be read. Check the cable."
            events += [DriveFault(name, text) for name in self._motors]
        return events

    def _interpret(self, asked: _Query, value: float) -> list[Reading | DriveFault]:
        motor, name = asked.motor, asked.motor.axis.name
        if not math.isfinite(value):
            return [DriveFault(name, "has no valid position. Check its encoder.", True)]
        if asked.property == "current_state":
            return [] if value == CLOSED_LOOP else [DriveFault(name, "has turned off.", True)]
        if asked.property and asked.property == motor.error_property:
            return [DriveFault(name, "has a fault.", True)] if value else []
        if asked.repeated:
            return []
        if motor.wrap:
            value = nearest(value - motor.offset, motor.turns(asked.near), motor.wrap)
        return [Reading(name, asked.number, motor.units(value))]


DRIVER = ODrive
