"""ODrive: checksummed ASCII positions with speed and torque feed-forward. The host keeps time."""

import math
from collections.abc import Iterator, Mapping, Sequence

from diecam.hw.drives.base import (
    DriveAxis,
    DriveFault,
    Driver,
    HomingProgress,
    Reading,
    StreamPoint,
    log,
)
from diecam.hw.drives.odrive import alarms, counter, homing, power
from diecam.hw.drives.odrive.drift import DEAD_BAND_COUNTS
from diecam.hw.drives.odrive.line import AsciiLine
from diecam.hw.drives.odrive.motor import (
    CLOSED_LOOP,
    IDLE,
    STILL_TURNS_S,
    ODriveMotor,
    float32_step,
)
from diecam.hw.drives.odrive.overrun import Overrun
from diecam.hw.drives.odrive.stream import ODriveStream
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.torque import TorqueFeedForward
from diecam.hw.drives.wire import Wire
from diecam.hw.session.homing import Homing
from diecam.profiles.schema.drive import ODriveSpec

_STEP_DIR = (
    "follows its step and direction inputs, which overwrite every point. Set "
    "config.enable_step_dir to False, and put it in idle."
)
# Settings under which the motor would not follow the points.
_RIVALS = {
    "config.enable_step_dir": _STEP_DIR,
    "step_dir_active": _STEP_DIR,
    "config.enable_sensorless_mode": (
        "runs without an encoder, and would spin as it comes on. Set "
        "config.enable_sensorless_mode to False."
    ),
    "controller.config.anticogging.calib_anticogging": (
        "is measuring its cogging, which overwrites every point. Let it finish, or reset it."
    ),
}
_STALL_ROOM_S = 0.28  # of travel: a circular range holds an overrun or a lag, either way
_UNCOUNTED = "a count that has outgrown its replies"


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
        self._stream: ODriveStream | None = None
        self._streamed = False
        self._searched: set[str] = set()
        self._fed_s = -math.inf

    # ---- Reading, and the plan.

    def identify(self) -> list[DriveInfo]:
        name = self._line.board(self.axes[0].name)
        return [self._identify(motor, name) for motor in self._motors.values()]

    def _identify(self, motor: ODriveMotor, board: str) -> DriveInfo:
        line, name, per_turn = self._line, motor.axis.name, abs(motor.axis.spec.units_per_turn)
        turns, speed = line.feedback(motor)
        state = line.read(motor, "current_state")
        if state is None:
            raise self.refusal(name, f"has no axis{motor.number}.current_state. Is it an ODrive?")
        if state not in (0, IDLE, CLOSED_LOOP) or abs(speed) > STILL_TURNS_S:
            raise self.refusal(
                name, f"is busy: in state {state:g}, at {speed:g} turns/s. Wait until it rests."
            )
        motor.powered = state == CLOSED_LOOP
        self._read_settings(motor)
        counter.locate(line, motor)
        motor.restarted = power.restarted(line, motor)
        limit = line.read(motor, "controller.config.vel_limit")
        endstops, ways = homing.endstops(line, motor), homing.endstop_ways(line, motor)
        return DriveInfo(
            axis=name,
            type="odrive",
            name=f"{board}, motor {motor.number}",
            port=self.wire.name,
            position=motor.position,
            resolution=max(float32_step(motor.wrap or turns), 1 / (motor.cpr or 1e6)) * per_turn,
            powered=motor.powered,
            max_vel=limit * per_turn if limit and math.isfinite(limit) else None,
            fault=self.fault_of(name),
            homed=motor.homed,
            restarted=motor.restarted,
            lost=self.lost_of(name),
            serial=line.serial,
            limits=tuple(ways[key] for key, pressed in endstops.items() if pressed),
            inputs={key.replace("_", " "): pressed for key, pressed in endstops.items()},
            protection=dict(self._protection(motor, limit, endstops)),
        )

    def _read_settings(self, motor: ODriveMotor) -> None:
        line = self._line
        motor.error_keys = alarms.find_error_keys(line, motor)
        motor.homed = None if (homed := line.read(motor, "is_homed")) is None else bool(homed)
        motor.watchdog_was_armed = bool(line.read(motor, power.WATCHDOG))
        motor.wrap = (line.read(motor, counter.CIRCULAR) and line.read(motor, counter.RANGE)) or 0.0
        motor.cpr = counter.read_cpr(line, motor)
        motor.pos_gain = max(line.read(motor, "controller.config.pos_gain") or 0.0, 0.0)
        motor.vel_gain = max(line.read(motor, "controller.config.vel_gain") or 0.0, 0.0)
        motor.has_brake = power.has_brake(line, motor)

    def _protection(
        self, motor: ODriveMotor, limit: float | None, endstops: Mapping[str, bool]
    ) -> Iterator[tuple[str, str]]:
        line, axis = self._line, motor.axis
        yield "following error", "none: an ODrive has no such limit"
        timeout_s = motor.watchdog_was_armed and line.read(motor, "config.watchdog_timeout")
        yield "watchdog", f"lets go after {timeout_s * 1000:g} ms" if timeout_s else "off"
        if (trips := line.read(motor, "controller.config.enable_overspeed_error")) is not None:
            share = line.read(motor, "controller.config.vel_limit_tolerance") or 0
            speed = share * (limit or 0) * abs(axis.spec.units_per_turn)
            yield "overspeed", f"lets go at {speed:.6g} {axis.unit}/s" if trips else "off"
        if current := line.read(motor, "motor.config.current_lim"):
            yield "current limit", f"{current:g} A"
        yield "endstops", " and ".join(key[:3] for key in endstops) or "none"
        yield "brake", "closes in idle" if motor.has_brake else "none"

    def fault_of(self, name: str) -> str | None:
        motor = self._motors[name]
        return alarms.fault_text(motor, alarms.read_errors(self._line, motor))

    def lost_of(self, name: str) -> str | None:
        motor = self._motors[name]
        lost = alarms.lost_text(motor, alarms.read_errors(self._line, motor))
        return lost or (None if motor.counted else _UNCOUNTED)

    def leave_limit(self, name: str, way: int) -> None:
        motor = self._motors[name]
        for key, found in homing.endstop_ways(self._line, motor).items():
            motor.excused |= alarms.ENDSTOP_BITS[key] * (found == way)

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        steps: list[str] = []
        for name, motor in self._motors.items():
            self._require_obedience(motor)
            steps += self._plan_circular(motor, reach[name])
            steps += self._plan_power(motor)
            overrun = Overrun(motor, self.period_s)
            if overrun.worst > overrun.allowed:
                steps.append(
                    f"If the host stalls at full speed, '{name}' runs on by {overrun.worst:.3g} "
                    f"{motor.axis.unit}: leave that much room. Beyond {overrun.allowed:.3g} "
                    f"{motor.axis.unit} the run fails."
                )
        return steps

    def _require_obedience(self, motor: ODriveMotor) -> None:
        line, key = self._line, "controller.config.load_encoder_axis"
        if (encoder := line.read(motor, key)) not in (None, motor.number):
            raise line.refusal(
                motor,
                f"controls its position by encoder {encoder:g}, but reports that of encoder "
                f"{motor.number}. Set {key} to {motor.number}, and put it in idle.",
            )
        for key, text in _RIVALS.items():
            if line.read(motor, key):
                raise line.refusal(motor, text)
        if motor.axis.spec.absolute_encoder and not counter.outlasts_power(line, motor):
            raise line.refusal(
                motor,
                "cannot tell this axis's position after a power cycle: that takes an absolute "
                "encoder, and a motion within half a turn of its 0. Remove absolute_encoder, and "
                "home the axis.",
            )
        if motor.axis.brake and not motor.has_brake:
            raise line.refusal(
                motor,
                "works no brake, but the machine file states one. Set mechanical_brake.config."
                "gpio_num, give that pin GPIO_MODE_MECH_BRAKE, save, and reset the drive.",
            )

    def _plan_power(self, motor: ODriveMotor) -> Iterator[str]:
        name, timeout_ms = motor.axis.name, motor.axis.spec.watchdog_ms
        if not motor.powered and abs(torque := motor.holding_torque) >= 0.0005:
            yield f"Give '{name}' {torque:.3g} N m as it comes on, to hold its load."
        if timeout_ms:
            yield (
                f"Arm the watchdog of '{name}': after {timeout_ms} ms without the host, it lets "
                "go of the motor."
            )
        elif motor.watchdog_was_armed:
            yield f"Disarm the watchdog of '{name}', because watchdog_ms is 0."

    def _plan_circular(self, motor: ODriveMotor, reach: tuple[float, float]) -> Iterator[str]:
        axis, per_turn = motor.axis, abs(motor.axis.spec.units_per_turn)
        # An error of half the range would be taken the wrong way round. A wide one drifts faster.
        least = 8 * axis.peak_vel / per_turn * self.period_s
        far = max(abs(motor.turns(end)) for end in reach) > motor.fine_turns
        if motor.wrap < least if motor.wrap else far and axis.advance:
            room = axis.peak_vel * (4 * self.period_s + _STALL_ROOM_S) + axis.stroke / 4
            wanted = max(least, room / per_turn, 4)
            motor.wanted_wrap = 2.0 ** math.ceil(math.log2(wanted))
            self._require_circular(motor)
            yield (
                f"Give '{axis.name}' circular setpoints over {motor.wanted_wrap:g} turns, so that "
                "float32 stays fine. Its motor is off while that is set."
            )
        elif far and not motor.wrap:
            log.warning(
                "The drive of '%s' is beyond %d turns, where its positions are coarse. "
                "Home it nearer to 0.",
                axis.name,
                motor.fine_turns,
            )

    def _require_circular(self, motor: ODriveMotor) -> None:
        if self._line.read(motor, counter.CIRCULAR) is None:
            raise self._line.refusal(
                motor,
                f"has no circular setpoints, and this run goes beyond {motor.fine_turns:.0f} "
                "turns, where its float32 positions grow coarse. Run fewer cycles, from a reading "
                "near 0.",
            )
        if motor.powered and motor.axis.vertical and not motor.axis.brake:
            raise self._line.refusal(
                motor,
                "needs other circular setpoints, which can be set only with the motor off, and it "
                "holds a vertical load. Secure the load, and put the motor in idle.",
            )

    # ---- On and off.

    def clear_faults(self) -> None:
        alarms.clear(self._line, list(self._motors.values()))

    def enable(self) -> dict[str, float]:
        line = self._line
        for motor in self._motors.values():
            motor.powered = line.read(motor, "current_state") == CLOSED_LOOP
            if motor.wanted_wrap:
                power.turn_off(line, motor)
                line.set(motor, counter.RANGE, motor.wanted_wrap)
                line.set(motor, counter.CIRCULAR, 1)
                motor.wrap, motor.wanted_wrap = motor.wanted_wrap, 0.0
            power.turn_on(line, motor)
        for motor in self._motors.values():
            counter.locate(line, motor)
        return {name: motor.position for name, motor in self._motors.items()}

    def set_brake(self, name: str, *, closed: bool) -> None:
        """The drive has opened it as it came on."""
        if closed:
            self._end_stream()
            power.close_brake(self._line, self._motors[name])

    def feed_watchdogs(self) -> None:
        feeds = [f"u {motor.number}" for motor in self._motors.values() if motor.watchdog_armed]
        if feeds and self.clock.now() - self._fed_s >= self.period_s:
            self._fed_s = self.clock.now()
            self._line.write(*feeds)

    def _end_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.finish()
            self.wire.pause(2 * self.period_s)  # for the run's last reply

    def release(self, name: str, power_off: bool) -> None:
        line, motor = self._line, self._motors[name]
        self._end_stream()
        # First both motors, unconfirmed, in case it is only the replies that are lost.
        for each in self._motors.values():
            if each.watchdog_armed:
                line.write(f"w axis{each.number}.{power.WATCHDOG} 0")
        power.disarm_watchdog(line, motor)
        if self._streamed and motor.phase is not None and motor.wrap:
            self._settle_circular(motor)
        if power_off:
            power.turn_off(line, motor)

    def _settle_circular(self, motor: ODriveMotor) -> None:
        """Take out the last of the drift, and leave a count that the next job can read."""
        line = self._line
        if power.restarted(line, motor) or self.lost_of(motor.axis.name):
            return
        before = motor.offset
        counter.measure_offset(line, motor)
        drift = abs(motor.offset - before)
        # Only a motor that is at its point tells the turn that an overlong count is in.
        if drift < 0.02 and power.at_its_point(line, motor):
            if drift * motor.cpr > DEAD_BAND_COUNTS:
                line.write(motor.hold())
            counter.keep_readable(line, motor)

    # ---- The run.

    def send(self, point: StreamPoint) -> None:
        if self._stream is None:
            self._streamed = True
            self._stream = ODriveStream(
                self.wire, self._line, self._motors, self.period_s, self.silent_points
            )
        self._stream.send(point)

    def poll(self) -> list[Reading | DriveFault]:
        return self._stream.poll() if self._stream else []

    # ---- Homing.

    def plan_homing(self, step: Homing) -> list[str]:
        motor = self._motors[step.axis]
        self._require_obedience(motor)
        steps = homing.plan(self._line, motor, step)
        return steps if step.method == "teach" else [*self._plan_power(motor), *steps]

    def start_homing(self, step: Homing) -> None:
        self._end_stream()
        homing.start(self._line, self._motors[step.axis])

    def poll_homing(self, name: str) -> HomingProgress:
        progress = homing.poll(self._line, self._motors[name])
        if progress.done:
            self._searched.add(name)
        return progress

    def abort_homing(self, name: str) -> None:
        self._searched.discard(name)
        homing.abort(self._line, self._motors[name])

    def teach(self, name: str, position: float) -> None:
        self._end_stream()
        homing.teach(self._line, self._motors[name], position, name in self._searched)
        self._searched.discard(name)


DRIVER = ODrive
