"""The figures and findings of one axis, from the instruments of the C loop."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from diecam.profiles import Axis, Machine
from diecam.profiles.schema.plant import RPM
from diecam.profiles.verify.limits import ORDERS, WORDS, rate_unit
from diecam.profiles.verify.motors import MOTOR_UNITS, motor_limits
from diecam.profiles.verify.ramps import RAMP_ALLOWANCE
from diecam.sim._plant import ffi, lib
from diecam.sim.monitors.peak_hold import (
    Moment,
    PeakHold,
    Reading,
    TimedFinding,
    figure,
    timed,
)
from diecam.sim.plant.mechanics import Column
from diecam.sim.plant.servo import AxisModel, Servo
from diecam.sim.results import AxisFigures, ServoFigures

# The core's velocity and acceleration are float32, and within this share of their peaks.
FLOAT_ALLOWANCE = 2e-5
_SPEED_ROUNDING = 2e-6

_SETPOINT_WATCHES = {"vel": lib.SIM_WATCH_VEL, "acc": lib.SIM_WATCH_ACC, "jerk": lib.SIM_WATCH_JERK}
_SERVO_WATCHES = (
    lib.SIM_WATCH_DEMAND,
    lib.SIM_WATCH_SPEED,
    lib.SIM_WATCH_TRIP,
    lib.SIM_WATCH_TOOL_ERROR,
    lib.SIM_WATCH_TOOL_ACC,
)


class Sums(NamedTuple):
    """Over the ticks so far."""

    torque_squared: float
    braking: float


@dataclass(frozen=True)
class AxisMonitor:
    """`c` is the axis's `sim_axis`. A run that is not `steady` is a scenario, and has ramps."""

    machine: Machine
    model: AxisModel
    c: Any
    steady: bool

    def reset(self) -> None:
        """Forget what has been seen, and set the limits."""
        c, machine = self.c, self.machine
        limits, c.lost = _limits(self.model, machine)
        if control := machine.spec.controller.axes.get(self.model.axis.name):
            c.following_lag_s = control.following_lag_ms / 1000
        for watch, limit in zip(c.watches, limits, strict=True):
            watch.worst, watch.limit = 0.0, limit
        c.sums = (0.0, 0.0, 0.0, 0.0)

    def readings(self) -> list[Reading]:
        """What the servo makes of the setpoints. An ideal axis has nothing that varies."""
        axis, servo = self.model.axis, self.model.servo
        if servo is None:
            return []
        rpm = servo.spec.rad_per_unit / RPM
        return [
            Reading(
                kind,
                axis.name,
                f"the {what} of {axis.name}",
                unit,
                seen.worst * scale,
                seen.limit * scale,
            )
            for kind, what, unit, watch, scale in (
                ("peak_torque", "torque", "% of the motor's", lib.SIM_WATCH_DEMAND, 100),
                ("motor_speed", "motor speed", "rpm", lib.SIM_WATCH_SPEED, rpm),
                ("following_error", "following error", axis.input_unit, lib.SIM_WATCH_TRIP, 1),
                ("tool_error", "tool error", axis.output_unit, lib.SIM_WATCH_TOOL_ERROR, 1),
                (
                    "tool_acc",
                    WORDS["tool_acc"],
                    rate_unit(axis.output_unit, 2),
                    lib.SIM_WATCH_TOOL_ACC,
                    1,
                ),
            )
            if math.isfinite((seen := self.c.watches[watch]).limit)
        ]

    def mean_readings(self, before: Sums, ticks: int) -> list[Reading]:
        """The means over so many ticks, which began with these sums."""
        if (servo := self.model.servo) is None:
            return []
        name, limits = self.model.axis.name, motor_limits(servo.spec)
        means = zip(("rms_torque", "braking_power"), self._means(servo, before, ticks), strict=True)
        return [
            Reading(
                kind, name, f"the {WORDS[kind]} of {name}", MOTOR_UNITS[kind], value, limits[kind]
            )
            for kind, value in means
            if kind in limits
        ]

    def _means(self, servo: Servo, before: Sums, ticks: int) -> tuple[float, float]:
        squared, power = (
            (now - then) / max(ticks, 1) for now, then in zip(self.sums, before, strict=True)
        )
        return math.sqrt(squared) / servo.spec.rad_per_unit, power

    def forget_peaks(self) -> None:
        """Begin each of `readings` again, unless it has passed its limit."""
        for number in _SERVO_WATCHES if self.model.servo else ():
            if (watch := self.c.watches[number]).worst <= watch.limit:
                watch.worst = 0.0

    @contextmanager
    def apart(self) -> Iterator[None]:
        """Inside, `readings` begin again. Afterwards they are those of the whole run."""
        earlier = ffi.new("sim_watch[]", list(self.c.watches))
        self.forget_peaks()
        yield
        for number in _SERVO_WATCHES:
            if earlier[number].worst >= self.c.watches[number].worst:
                self.c.watches[number] = earlier[number]

    def _worst(self, watch: int, scale: float = 1.0) -> PeakHold:
        c = self.c.watches[watch]
        first = Moment(c.first.tick, c.first.master_deg) if c.worst > c.limit else None
        return PeakHold(c.limit * scale, c.worst * scale, Moment(c.at.tick, c.at.master_deg), first)

    def figures(self, ticks: int, cycles: float) -> AxisFigures:
        axis, servo = self.model.axis, self.model.servo
        vel, acc, jerk = (self._worst(watch).value for watch in _SETPOINT_WATCHES.values())
        motor = self._servo_figures(servo, ticks, cycles) if servo else None
        peaks = vel, acc, jerk, self._worst(lib.SIM_WATCH_TOOL_ACC).value
        return AxisFigures(axis.input_unit, axis.output_unit, not servo, *peaks, motor)

    def _servo_figures(self, servo: Servo, ticks: int, cycles: float) -> ServoFigures:
        rad, motor, sums = servo.spec.rad_per_unit, servo.spec.motor, self.c.sums
        rms_nm = math.sqrt(sums.torque_squared / max(ticks, 1)) / rad
        rpm = self._worst(lib.SIM_WATCH_SPEED, rad / RPM).value
        per_cycle = 1 / self.machine.tick_hz / cycles if cycles > 0 else 0.0
        return ServoFigures(
            following_error=self._worst(lib.SIM_WATCH_FOLLOWING).value,
            tool_error=self._worst(lib.SIM_WATCH_TOOL_ERROR).value,
            peak_torque_nm=self._worst(lib.SIM_WATCH_TORQUE, 1 / rad).value,
            peak_torque_share=min(self._worst(lib.SIM_WATCH_DEMAND).value, 1.0),
            rms_torque_nm=rms_nm,
            rms_torque_share=rms_nm / motor.rated_torque_nm,
            peak_speed_rpm=rpm,
            peak_speed_share=rpm / motor.max_speed_rpm,
            drawn_j_per_cycle=(sums.power + sums.braking) * per_cycle,
            regenerated_j_per_cycle=sums.braking * per_cycle,
            peak_braking_power_w=self._worst(lib.SIM_WATCH_BRAKING).value,
            gains=servo.gains,
        )

    @property
    def saturated(self) -> bool:
        return self._worst(lib.SIM_WATCH_DEMAND).first is not None

    @property
    def sums(self) -> Sums:
        return Sums(self.c.sums.torque_squared, self.c.sums.braking)

    def findings(self, need: "AxisMonitor | None") -> list[TimedFinding]:
        """`need` is the same axis in a run whose motors had no torque limit."""
        found = [each for name in _SETPOINT_WATCHES for each in self._setpoint_findings(name)]
        found += self._tool_acc_findings()
        if servo := self.model.servo:
            found += self._torque_findings(servo, need or self) + self._speed_findings(servo)
            found += self._error_findings(servo)
        return found

    def _setpoint_findings(self, name: str) -> list[TimedFinding]:
        axis, order = self.model.axis, ORDERS[name]
        seen, limit = self._worst(_SETPOINT_WATCHES[name]), getattr(axis.limits, name)
        if seen.first is None:
            return []
        severity: Literal["error", "warning"] = "error"
        if self.steady:
            rate = self.machine.rate_per_hour * (limit / seen.value) ** (1 / order)
            remedy = f"Run at no more than {_floor(rate)} per hour, or give the move more angle."
        else:
            remedy = "Lower the rate, or make the change gentler in [controller]."
            if order > 1 and seen.value <= (seen.limit or 0) * RAMP_ALLOWANCE:
                severity = "warning"  # the controller's ramps may go this far
        what = (
            f"{axis.name}: the set {WORDS[name]} reaches {seen.value:,.7g} "
            f"{rate_unit(axis.input_unit, order)} {{at}}, above the limit of {limit:,.7g}."
        )
        return timed(name, axis.name, replace(seen, limit=limit), what, remedy, severity)

    def _tool_acc_findings(self) -> list[TimedFinding]:
        axis, seen = self.model.axis, self._worst(lib.SIM_WATCH_TOOL_ACC)
        # As for the setpoints, a cam that uses all of the limit could not start or stop otherwise.
        allowed = (
            not (self.steady or self.model.servo)
            and seen.value <= (seen.limit or 0) * RAMP_ALLOWANCE
        )
        return timed(
            "tool_acc",
            axis.name,
            replace(seen, limit=axis.limits.tool_acc),
            f"{axis.name}: the tool's acceleration reaches {figure(seen.value)} "
            f"{rate_unit(axis.output_unit, 2)} {{at}}, above the limit of "
            f"{axis.limits.tool_acc or 0:,.7g}.",
            "Lower the rate, or lengthen the move"
            + (". Ringing and backlash add to the design's peak." if self.model.servo else "."),
            "warning" if allowed else "error",
        )

    def _torque_findings(self, servo: Servo, need: "AxisMonitor") -> list[TimedFinding]:
        if not self.saturated:
            return []
        name, source = self.model.axis.name, need if need.saturated else self
        rpm = abs(source.c.watches[lib.SIM_WATCH_DEMAND].speed) * servo.spec.rad_per_unit / RPM
        seen = source._worst(lib.SIM_WATCH_DEMAND, float(servo.spec.motor.torque_limit_nm(rpm)))
        seen.first = self._worst(lib.SIM_WATCH_DEMAND).first
        return timed(
            "peak_torque",
            name,
            seen,
            f"{name}: the drive needs {figure(seen.value)} Nm at {figure(rpm)} rpm {{at}}, and the "
            f"motor gives {figure(seen.limit or 0)} Nm there.",
            "Use a stronger motor or another reduction, lengthen the move, or lower the rate.",
        )

    def _speed_findings(self, servo: Servo) -> list[TimedFinding]:
        name, top = self.model.axis.name, servo.spec.motor.max_speed_rpm
        seen = self._worst(lib.SIM_WATCH_SPEED, servo.spec.rad_per_unit / RPM)
        share = top / max(seen.value, top)
        return timed(
            "motor_speed",
            name,
            replace(seen, limit=top),
            f"{name}: the motor reaches {figure(seen.value)} rpm {{at}}, above its {top:,g}.",
            f"Use a reduction below {figure(servo.spec.gearbox.reduction * share)}, or run below "
            f"{_floor(self.machine.rate_per_hour * share)} per hour.",
        )

    def _error_findings(self, servo: Servo) -> list[TimedFinding]:
        axis, loops = self.model.axis, servo.spec.loops
        trip, tool = self._worst(lib.SIM_WATCH_TRIP), self._worst(lib.SIM_WATCH_TOOL_ERROR)
        from_delay = loops.delay_ms / 1000 * self._worst(lib.SIM_WATCH_VEL).value
        if self.saturated:
            remedy = "The motor runs out of torque: see to that first."
        elif from_delay > self._worst(lib.SIM_WATCH_FOLLOWING).value / 2:
            remedy = "Most of the lag is delay_ms times speed: shorten that, or allow for it."
        elif loops.speed_feedforward < 1:
            remedy = "Raise speed_feedforward, or the position gain."
        else:
            remedy = "Raise bandwidth_hz, stiffen the mechanism, or lower the rate."
        # The controller compares a reading with the setpoint of the tick before.
        lead_ms = 1000 / self.machine.tick_hz - loops.delay_ms
        unallowed_s = lead_ms / 1000 - self.c.following_lag_s
        trip_remedy = remedy
        if (
            not self.saturated
            and unallowed_s * self._worst(lib.SIM_WATCH_VEL).value > trip.value / 2
        ):
            trip_remedy = (
                "Most of it is the way that the axis moves within a tick. Allow for that with "
                f"following_lag_ms = {figure(lead_ms)} in [controller.axes.{axis.name}]."
            )
        lag = " beyond what its lag explains" if self.c.following_lag_s else ""
        return timed(
            "following_error",
            axis.name,
            trip,
            f"{axis.name}: the following error reaches {figure(trip.value)} {axis.input_unit}{lag} "
            f"{{at}}, and the controller trips at {trip.limit:g}.",
            trip_remedy,
        ) + timed(
            "tool_error",
            axis.name,
            tool,
            f"{axis.name}: the tool is {figure(tool.value)} {axis.output_unit} from its place "
            f"{{at}}; {tool.limit:g} is allowed.",
            remedy,
        )

    def mean_findings(self, before: Sums, from_tick: int, to_tick: int) -> list[TimedFinding]:
        """A mean has no moment of its own, so each is placed at its peak, and listed last."""
        if (servo := self.model.servo) is None:
            return []
        name, rated = self.model.axis.name, servo.spec.motor.rated_torque_nm
        rms, power = self._means(servo, before, to_tick - from_tick)
        most = servo.spec.max_braking_power_w
        end = Moment(to_tick, 0)
        return timed(
            "rms_torque",
            name,
            PeakHold(
                rated, rms, self._worst(lib.SIM_WATCH_TORQUE).at, end if rms > rated else None
            ),
            f"{name}: the RMS torque is {figure(rms)} Nm, above the rated {rated:g} Nm, so the "
            "motor overheats. The torque peaks {at}.",
            "Use a larger motor or another reduction, lengthen the moves, or lower the rate.",
        ) + timed(
            "braking_power",
            name,
            PeakHold(
                most,
                power,
                self._worst(lib.SIM_WATCH_BRAKING).at,
                end if most is not None and power > most else None,
            ),
            f"{name}: the motor feeds back {figure(power)} W on average, and the drive takes "
            f"{most or 0:,g} W. Braking is hardest {{at}}.",
            "Fit a larger braking resistor, share the DC bus, or lower the rate.",
        )


@lru_cache(maxsize=64)
def _limits(model: AxisModel, machine: Machine) -> tuple[list[float], float]:
    """The limit of each watch, and the following error at which the axis counts as lost."""
    axis = model.axis
    limits = {watch: _allowed(axis, machine, name) for name, watch in _SETPOINT_WATCHES.items()}
    if axis.limits.tool_acc:
        error = _tool_acc_error(model, machine)
        limits[lib.SIM_WATCH_TOOL_ACC] = _allowed(axis, machine, "tool_acc") + error
    if servo := axis.spec.servo:
        limits[lib.SIM_WATCH_DEMAND] = 1.0
        limits[lib.SIM_WATCH_SPEED] = servo.motor.max_speed_rpm * RPM / servo.rad_per_unit
        limits[lib.SIM_WATCH_TOOL_ERROR] = servo.max_tool_error or math.inf
    if control := machine.spec.controller.axes.get(axis.name):
        limits[lib.SIM_WATCH_TRIP] = control.following_error or math.inf
    lost = 1000 * sum(float(np.ptp(curve.samples.pos)) + 1 for curve in axis.curves)
    return [limits.get(watch, math.inf) for watch in range(lib.SIM_WATCHES)], lost


def _allowed(axis: Axis, machine: Machine, name: str) -> float:
    allowed = float(getattr(axis.limits, name) or math.inf) * (1 + FLOAT_ALLOWANCE)
    if name != "jerk":
        return allowed
    # Jerk is the change of acceleration over a tick, so it inherits the rounding of both.
    peak_acc = float(np.abs(axis.input.samples.d2).max()) * machine.master_deg_s**2
    return allowed + FLOAT_ALLOWANCE * peak_acc * machine.tick_hz


def _tool_acc_error(model: AxisModel, machine: Machine) -> float:
    """The tool's acceleration is a difference of rounded speeds. And `check` judges it on the
    design, so an ideal axis is not blamed for what its table's tolerance adds."""
    axis, speed = model.axis, machine.master_deg_s
    top_speed = float(np.abs(axis.output.samples.d1).max()) * speed
    rounding = _SPEED_ROUNDING * top_speed * machine.tick_hz
    if model.servo:
        return rounding
    angles = np.arange(0.05, 360, 0.1)
    error = machine.table(axis.name).curve(angles).d2 - axis.input(angles).d2
    ratio = np.abs(model.mechanics.mechanism.nodes[:, Column.SLOPE]).max()
    return rounding + float(np.abs(error).max() * ratio) * speed**2


def _floor(rate: float) -> str:
    return f"{math.floor(rate * 10) / 10:,.1f}"
