"""The torque and speed of an axis's motor by the rigid model: nothing yields and nothing lags."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diecam.profiles.dynamics.model import Dynamics
from diecam.profiles.dynamics.reduced import loss_factor
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.extremes import crossings, span
from diecam.profiles.motion.jet import Array, Jet, Values
from diecam.profiles.schema.plant import RPM, MotorSpec
from diecam.units import CYCLE_DEG

# Lobatto's rule of five nodes on 0..1. It has both ends, where a peak usually is.
NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180

# The load at a node is taken this share of the way to the middle of its cell. So a node that lies
# on a corner of the load gets the value on its own side.
INWARD_SHARE = 1e-7

_CELL_DEG = 0.25
_MOST_BREAKS = 4000


class InputLoad(NamedTuple, Generic[Values]):
    """The mechanism and its load at some positions of the input. The loads are in SI."""

    tool_ratio: Values  # the tool's speed over the input's, in the axis's own units
    tool_ratio_slope: Values
    inertia: Values
    half_inertia_slope: Values
    static: Values  # weight, springs, dry friction and the cut, which no speed changes
    viscous: Values

    def tool_acc(self, vel: Values, acc: Values) -> Values:
        """The tool's acceleration for this velocity and acceleration of the input."""
        found: Values = self.tool_ratio * acc + self.tool_ratio_slope * (vel * vel)
        return found


class Cells(NamedTuple):
    """Quadrature nodes along an axis's own motion. Each row is a cell with a smooth load."""

    master_deg: Array
    weight_deg: Array
    motion: Jet  # of the input, per master degree


@dataclass(frozen=True, eq=False)
class MotorState:
    """A motor at some master angles. Without a motor, these are the input's force or torque and
    its speed, in SI."""

    motor: MotorSpec | None
    torque_nm: Array
    speed_rad_s: Array

    @property
    def derated_torque_nm(self) -> Array:
        """The size of the torque, scaled up where the motor is too fast to give its full peak.
        So it compares with `peak_torque_nm` at any speed."""
        if self.motor is None:
            return np.abs(self.torque_nm)
        available = self.motor.torque_limit_nm(self.speed_rad_s / RPM)
        return np.asarray(np.abs(self.torque_nm * (self.motor.peak_torque_nm / available)))


@dataclass(frozen=True, eq=False)
class MotorDuty:
    """A motor at every angle of the cycle, at one speed and acceleration of the master."""

    state: MotorState
    cells: Cells

    def figure(self, kind: str) -> float:
        """`peak_torque` (derated) or `rms_torque` in Nm, `motor_speed` in rpm, or the mean
        `braking_power` or `drawn_power` in W. A mean has a meaning only at a steady speed."""
        torque, speed = self.state.torque_nm, self.state.speed_rad_s
        if kind == "peak_torque":
            return float(self.state.derated_torque_nm.max())
        if kind == "motor_speed":
            return float(np.abs(speed).max() / RPM)
        share = self.cells.weight_deg / CYCLE_DEG
        if kind == "rms_torque":
            return math.sqrt(np.sum(torque**2 * share))
        sign = {"braking_power": -1, "drawn_power": 1}[kind]
        return float(np.sum((sign * torque * speed).clip(0) * share))


@dataclass(frozen=True, eq=False)
class RigidDrive:
    """An axis's motor, gearbox, mechanism and load. Keep one: it remembers the loads of a cycle."""

    axis: Axis

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.axis)

    def at(
        self, master_deg: ArrayLike, master_deg_s: ArrayLike, master_deg_s2: ArrayLike = 0.0
    ) -> MotorState:
        """The motor at these angles, speeds and accelerations of the master, which broadcast.

        A master at rest counts as creeping forward, so the friction is that of a start.
        """
        motion = self.axis.input(np.atleast_1d(np.asarray(master_deg, dtype=float)))
        speed, acc = (np.asarray(each, dtype=float) for each in (master_deg_s, master_deg_s2))
        direction = np.sign(motion.d1) * np.where(speed < 0, -1, 1)
        load = self.load(motion.pos, motion.pos, direction)
        return self._state(load, motion, direction, speed, acc)

    def duty(self, master_deg_s: float, master_deg_s2: float = 0.0) -> MotorDuty:
        """The same over the whole cycle, with both sides of every step in the load."""
        cells, way = self.cycle_cells, -1 if master_deg_s < 0 else 1
        load = self.cycle_load if way > 0 else self._cycle_load(way)
        direction = way * np.sign(cells.motion.d1[:, 2:3])
        state = self._state(load, cells.motion, direction, master_deg_s, master_deg_s2)
        return MotorDuty(state, cells)

    def torque_and_speed(
        self,
        load: InputLoad[Values],
        *,
        vel: Values,
        acc: Values,
        direction: Array,
        reduction: Values | None = None,
        plain: Callable[[Values], Array] = np.asarray,
    ) -> tuple[Values, Values]:
        """As in `MotorState`, for any motion of the input in its own unit and seconds.

        `reduction` replaces that of the gearbox. For values that carry a gradient, `plain` gives
        the numbers alone.
        """
        scale, servo = self.dynamics.input_scale, self.axis.spec.servo
        moving = (
            load.inertia * acc + load.viscous * vel + load.half_inertia_slope * (vel * vel) * scale
        )
        force = moving * scale + load.static
        efficiency = self.dynamics.efficiency * (servo.gearbox.efficiency if servo else 1.0)
        force = force * loss_factor(plain(force), direction, efficiency)
        if servo is None:
            return force, vel * scale
        rad_per_unit = (
            servo.rad_per_unit
            if reduction is None
            else reduction * (servo.rad_per_unit / servo.gearbox.reduction)
        )
        viscous_nm_s_rad = servo.friction.viscous_nm_per_krpm / 1e3 / RPM
        rotor = (acc * servo.inertia_kg_m2 + vel * viscous_nm_s_rad) * rad_per_unit
        torque = rotor + force * scale / rad_per_unit + servo.friction.dry_nm * direction
        return torque, vel * rad_per_unit

    def load(self, pos: Array, middle: Array, direction: Array) -> InputLoad[Array]:
        """The load at these positions of the input, each on the side of a corner that has
        `middle`, while the input moves in `direction`."""
        dynamics = self.dynamics
        near = dynamics.at(middle).tool_pos if dynamics.cut else None
        at = dynamics.at(pos + INWARD_SHARE * (middle - pos), tool_near=near)
        whole, scale = at.whole, dynamics.input_scale
        ratio = scale / dynamics.tool_scale
        static = whole.force + whole.friction * direction + whole.cutting(direction)
        tool = at.ratio * ratio, at.ratio_slope * ratio * scale
        inertia = whole.inertia, whole.inertia_slope / 2
        return InputLoad(*np.broadcast_arrays(*tool, *inertia, static, whole.viscous))

    @cached_property
    def corners_deg(self) -> Array:
        """The master angles at which the mechanism or the cut changes its formula."""
        output, cut = self.axis.output, self.dynamics.cut
        changes = np.setdiff1d(output.breaks.round(8), self.axis.input.breaks.round(8))
        levels = cut.corners(*span(output)) if cut else np.empty(0)
        return np.append(changes, crossings(output, levels)) if len(levels) else changes

    def cells(self, start_deg: float, end_deg: float, width_deg: float) -> Cells:
        """Cells of at most this width, which also end at each joint and each corner."""
        curve = self.axis.input
        breaks = curve.breaks if len(curve.breaks) < _MOST_BREAKS else np.empty(0)
        marks = (np.append(breaks, self.corners_deg) - start_deg) % CYCLE_DEG + start_deg
        even = np.linspace(start_deg, end_deg, int(np.ceil((end_deg - start_deg) / width_deg)) + 1)
        edges = np.union1d(even, marks[marks < end_deg])
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-7]
        widths = np.diff(edges)[:, None]
        angles = edges[:-1, None] + widths * NODES
        lap = angles[:, 2:3] // CYCLE_DEG
        within = angles - lap * CYCLE_DEG
        index = np.broadcast_to(curve.index_at(within[:, 2:3]), angles.shape)
        jet = curve.piece(index, within)
        return Cells(angles, widths * WEIGHTS, jet._replace(pos=jet.pos + lap * curve.advance))

    @cached_property
    def cycle_cells(self) -> Cells:
        return self.cells(0, CYCLE_DEG, _CELL_DEG)

    @cached_property
    def cycle_load(self) -> InputLoad[Array]:
        """The load at `cycle_cells`, while the master runs forward."""
        return self._cycle_load(1)

    def _cycle_load(self, way: int) -> InputLoad[Array]:
        motion = self.cycle_cells.motion
        return self.load(motion.pos, motion.pos[:, 2:3], way * np.sign(motion.d1[:, 2:3]))

    def _state(
        self,
        load: InputLoad[Array],
        motion: Jet,
        direction: Array,
        master_deg_s: Array | float,
        master_deg_s2: Array | float,
    ) -> MotorState:
        vel = motion.d1 * master_deg_s
        acc = motion.d2 * master_deg_s**2 + motion.d1 * master_deg_s2
        torque, speed = self.torque_and_speed(load, vel=vel, acc=acc, direction=direction)
        servo = self.axis.spec.servo
        return MotorState(servo.motor if servo else None, *np.broadcast_arrays(torque, speed))


@lru_cache(maxsize=32)
def rigid_drive(axis: Axis) -> RigidDrive:
    """The axis's `RigidDrive`. It is shared, because its loads are the same at any rate."""
    return RigidDrive(axis)
