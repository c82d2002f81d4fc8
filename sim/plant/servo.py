"""One axis as the plant needs it: the file's figures, reduced to the axis's input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from diecam.errors import InputError
from diecam.profiles import Axis, Machine
from diecam.profiles.schema.plant import RPM, ServoSpec
from diecam.sim._plant import ffi, lib
from diecam.sim.plant.mechanics import Body, Column, Mechanics, tabulate
from diecam.sim.results import Gains, Samples

MAX_STEPS_PER_LOOP = 64
_STEP_RAD = 0.25  # of the fastest vibration: the leapfrog rule then has its period within 0.3 %
_OVERSPEED = 0.1  # the driving torque fades to nothing this far above top speed
_PULSE_FILTER_S = 0.001  # assumed: of the speed that a drive takes from its step input
_SPACING = 4.0  # between the speed loop's crossover and each of the two slower corners


def derived_gains(bandwidth_hz: float, inertia_kg_m2: float) -> Gains:
    """The gains that give a rigid load of this inertia this bandwidth."""
    crossover = 2 * math.pi * bandwidth_hz
    return Gains(
        crossover / _SPACING, crossover * inertia_kg_m2, 1000 * _SPACING / crossover, inertia_kg_m2
    )


def _whole_periods(time_ms: float, rate_hz: float) -> int:
    return math.ceil(time_ms * rate_hz / 1000 - 1e-9)


@dataclass(frozen=True, eq=False)
class Servo:
    """Forces are in joules per unit of the input or the tool, as in the C."""

    axis: Axis
    spec: ServoSpec
    mechanics: Mechanics
    tick_hz: int
    source: str
    step_dir: bool = False

    @property
    def loops_per_tick(self) -> int:
        return math.ceil(self.spec.loops.loop_hz / self.tick_hz)

    @property
    def loop_hz(self) -> int:
        return self.loops_per_tick * self.tick_hz

    @property
    def dead_loops(self) -> int:
        return _whole_periods(self.spec.loops.dead_time_ms, self.loop_hz)

    @property
    def motor_inertia(self) -> float:
        return self.spec.inertia_kg_m2 * self.spec.rad_per_unit**2

    @property
    def motor_viscous(self) -> float:
        return self.spec.friction.viscous_nm_per_krpm / (1000 * RPM) * self.spec.rad_per_unit**2

    @cached_property
    def stiffness(self) -> float:
        spring = self.spec.compliance
        if spring is None:
            return 0.0
        if not self.mechanics.tool_inertia:
            raise self._refusal("compliance", "has no tool to carry. Give the axis's load a mass.")
        if spring.frequency_hz:
            return self.mechanics.tool_inertia * (2 * math.pi * spring.frequency_hz) ** 2
        return (spring.stiffness_n_mm or 0) / 1000 + math.radians(spring.stiffness_nm_deg or 0)

    @property
    def damping(self) -> float:
        ratio = self.spec.compliance.damping_ratio if self.spec.compliance else 0.0
        return 2 * ratio * math.sqrt(self.stiffness * self.mechanics.tool_inertia)

    def along_cycle(self, master_deg: Samples) -> tuple[Samples, Samples]:
        """The inertia on the motor's side of the spring, and the mechanism's ratio."""
        body, position = (
            self.mechanics.mechanism,
            np.asarray(self.axis.input(master_deg).pos, float),
        )
        return self.motor_inertia + body.at(Column.INERTIA, position), body.at(
            Column.SLOPE, position
        )

    @cached_property
    def gains(self) -> Gains:
        inertia, slope = self.along_cycle(np.arange(0.25, 360, 0.5))
        mean = np.mean(inertia + self.mechanics.tool_inertia * slope**2)
        loops = self.spec.loops
        derived = derived_gains(loops.bandwidth_hz, float(mean) / self.spec.rad_per_unit**2)
        position_gain = loops.position_gain_per_s
        return Gains(
            derived.position_gain_per_s if position_gain is None else position_gain,
            loops.speed_gain_nm_s_rad or derived.speed_gain_nm_s_rad,
            loops.integral_time_ms or derived.integral_time_ms,
            derived.inertia_kg_m2,
        )

    @cached_property
    def steps_per_loop(self) -> int:
        """Enough steps of the integrator for the fastest vibration or decay of the mechanics."""
        body, tool = self.mechanics.mechanism, self.mechanics.tool
        inertia = self.motor_inertia + body.nodes[:, Column.INERTIA]
        rates = [_own_rate(body, inertia), self.motor_viscous / float(inertia.min())]
        if self.stiffness and tool:
            mass = self.mechanics.tool_inertia
            mobility = 1 / mass + float(np.max(body.nodes[:, Column.SLOPE] ** 2 / inertia))
            rates += [math.sqrt(self.stiffness * mobility), 2 * self.damping * mobility]
            rates += [_own_rate(tool, np.full(len(tool.positions), mass))]
        steps = max(1, math.ceil(max(rates) / self.loop_hz / _STEP_RAD))
        if steps > MAX_STEPS_PER_LOOP:
            raise self._refusal(
                "compliance" if self.stiffness else "motor",
                f"gives motion at {max(rates) / 2 / math.pi:,.0f} Hz, too fast to simulate. Check "
                "the stiffness, the friction and the inertias, or leave the compliance out.",
            )
        return steps

    def fill(self, plant: Any, unlimited: bool) -> None:
        """Set up a `sim_plant`. An unlimited motor gives whatever torque is asked of it."""
        spec, rad = self.spec, self.spec.rad_per_unit
        plant.modelled, plant.compliant = True, bool(self.stiffness)
        plant.steps, plant.step_s = self.steps_per_loop, 1 / self.loop_hz / self.steps_per_loop
        if spec.loops.current_lag_ms:
            lags = 1000 * plant.step_s / spec.loops.current_lag_ms
            plant.lag_end, plant.lag_mean = math.exp(-lags), -math.expm1(-lags) / lags
        plant.motor_inertia, plant.motor_viscous = self.motor_inertia, self.motor_viscous
        plant.motor_friction = spec.friction.dry_nm * rad
        plant.efficiency = spec.gearbox.efficiency * self.mechanics.efficiency
        plant.per_efficiency = 1 / plant.efficiency
        if self.stiffness:
            plant.half_backlash = spec.gearbox.backlash / 2
            plant.stiffness, plant.damping = self.stiffness, self.damping
            plant.per_tool_inertia = 1 / self.mechanics.tool_inertia
        self._fill_loops(plant.drive)
        self._fill_envelope(plant.drive, unlimited)

    def _fill_loops(self, drive: Any) -> None:
        loops, gains, rad = self.spec.loops, self.gains, self.spec.rad_per_unit
        delay_ticks = _whole_periods(loops.delay_ms, self.tick_hz)
        for key, periods, hz in (
            ("delay_ms", delay_ticks, self.tick_hz),
            ("dead_time_ms", self.dead_loops, self.loop_hz),
        ):
            if periods >= lib.SIM_HISTORY:
                most = 1000 * (lib.SIM_HISTORY - 1) / hz
                raise self._refusal(f"loops.{key}", f"is too long. Keep it below {most:g}.")
        drive.loops, drive.loop_hz = self.loops_per_tick, self.loop_hz
        drive.loop_s = 1 / self.loop_hz
        drive.delay_ticks, drive.dead_loops = delay_ticks, self.dead_loops
        drive.lead_s = delay_ticks / self.tick_hz - loops.delay_ms / 1000
        drive.resolution = 2 * math.pi / self.spec.encoder_counts_per_turn / rad
        drive.per_resolution = 1 / drive.resolution
        drive.position_gain = gains.position_gain_per_s
        drive.speed_gain = gains.speed_gain_nm_s_rad * rad**2
        drive.integral_gain = drive.speed_gain * 1000 / gains.integral_time_ms / self.loop_hz
        drive.speed_feedforward = loops.speed_feedforward
        if self.step_dir:
            drive.tick_hz = self.tick_hz
            drive.pulse_gain = -math.expm1(-1 / (_PULSE_FILTER_S * self.tick_hz))
        # Pulses carry no acceleration.
        feedforward = 0.0 if self.step_dir else loops.torque_feedforward
        drive.inertia_feedforward = feedforward * gains.inertia_kg_m2 * rad**2

    def _fill_envelope(self, drive: Any, unlimited: bool) -> None:
        rad = self.spec.rad_per_unit
        (_, corner, top), (_, peak, left) = self.spec.motor.envelope
        drive.peak = peak * rad
        drive.corner_speed, drive.max_speed = corner * RPM / rad, top * RPM / rad
        if top > corner:
            drive.droop = (peak - left) * rad / (drive.max_speed - drive.corner_speed)
        drive.fade = 0.0 if unlimited else 1 / (_OVERSPEED * drive.max_speed)
        drive.overload = 1e12 if unlimited else 1.0

    def _refusal(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.source}: axes.{self.axis.name}.servo.{key} {problem}")


def _own_rate(body: Body, inertia: Samples) -> float:
    """How fast a body swings on its own springs, or is slowed by its viscous friction."""
    stiffness = np.abs(np.gradient(body.nodes[:, Column.FORCE], body.positions))
    return float(np.max(np.sqrt(stiffness / inertia) + 2 * body.nodes[:, Column.VISCOUS] / inertia))


@dataclass(frozen=True, eq=False)
class AxisModel:
    """All that a run needs to know about an axis, whatever the rate."""

    axis: Axis
    mechanics: Mechanics
    servo: Servo | None

    def fill(self, axis: Any, unlimited: bool = False) -> None:
        """Set up a `sim_axis`. It points into this model's tables, so keep the model alive."""
        plant = axis.plant
        axis.counts_per_unit = self.axis.counts_per_unit
        axis.per_count = 1 / self.axis.counts_per_unit
        _point(plant.mechanism, self.mechanics.mechanism)
        _point(plant.ideal, self.mechanics.mechanism)
        if self.mechanics.tool:
            _point(plant.load, self.mechanics.tool)
        if self.servo:
            self.servo.fill(plant, unlimited)


def model_axis(machine: Machine, name: str, other_formats: Sequence[Axis] = ()) -> AxisModel:
    """The model of one axis: its mechanics, and its servo if it has one."""
    axis = machine.axis(name)
    mechanics, spec = tabulate([axis, *other_formats]), axis.spec.servo
    control = machine.spec.controller.axes.get(name)
    step_dir = bool(control and control.step_dir)
    servo = None
    if spec:
        servo = Servo(axis, spec, mechanics, machine.tick_hz, machine.source, step_dir)
    return AxisModel(axis, mechanics, servo)


def _point(table: Any, body: Body) -> None:
    length = float(np.ptp(body.positions))
    table.nodes = ffi.cast("sim_node *", body.nodes.ctypes.data)
    table.cells = len(body.positions) - 1
    table.cell, table.per_cell = length / table.cells, table.cells / length
    table.low = table.start = body.positions[0]
    table.period, table.advance = length * body.endless, body.advance


def jam(plant: Any, jammed: bool = True) -> None:
    """Hold the tool of a `sim_plant`. Behind a spring, the motor can still turn."""
    plant.jammed = jammed
    if jammed:
        for body in (plant.tool,) if plant.compliant else (plant.tool, plant.input):
            body.velocity = body.acceleration = 0.0
