"""What a motion asks of the tool and the motor, at the nodes of a quadrature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diecam.profiles.dynamics import Dynamics
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.extremes import crossings, span
from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.optimize.model.dual import Dual
from diecam.profiles.schema.plant import RPM
from diecam.units import CYCLE_DEG

# Lobatto's rule of five nodes on 0..1. It has both ends, where a peak usually is.
NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180

_MOST_BREAKS = 4000
_HAIR = 1e-7


@dataclass(frozen=True, eq=False)
class Nodes:
    """An axis's input against time. Each node lies in a cell in which the load is smooth."""

    time: Dual
    pos: Dual
    vel: Dual
    acc: Dual
    weight: Dual  # in seconds
    middle: Array  # the position at the middle of the node's cell
    direction: Array
    part: Array


@dataclass(frozen=True, eq=False)
class Effort:
    """Without a servo, `torque` is the force or torque at the input, in N or Nm."""

    tool_acc: Dual
    torque: Dual
    speed: Dual  # of the motor in rad/s, or of the input in SI


@dataclass(frozen=True, eq=False)
class Drive:
    """An axis's load and motor, whatever motion it is then given."""

    axis: Axis

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.axis)

    @cached_property
    def corners_deg(self) -> Array:
        """The master angles at which the mechanism or the cut changes its formula."""
        output, cut = self.axis.output, self.dynamics.cut
        changes = np.setdiff1d(output.breaks.round(8), self.axis.input.breaks.round(8))
        levels = cut.corners(*span(output)) if cut else np.empty(0)
        return np.append(changes, crossings(output, levels)) if len(levels) else changes

    def cells(self, start_deg: float, end_deg: float, width_deg: float) -> tuple[Array, Array, Jet]:
        """Angles, weights in degrees, and the input's motion as it is given. A row is a cell."""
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
        return angles, widths * WEIGHTS, jet._replace(pos=jet.pos + lap * curve.advance)

    def loads(self, pos: Array, middle: Array, direction: Array) -> Array:
        """Rows of the tool's ratio and its slope, in the axis's units; then, in SI, the inertia,
        half its slope, the force that no speed changes, and the viscous friction."""
        dynamics = self.dynamics
        near = dynamics.at(middle).tool_pos if dynamics.cut else None
        # A hair towards the middle puts a node that lies on a corner on the side of its cell.
        at = dynamics.at(pos + _HAIR * (middle - pos), tool_near=near)
        whole, per = at.whole, dynamics.input_scale
        ratio = per / dynamics.tool_scale
        steady = whole.force + whole.friction * direction + whole.cutting(direction)
        rows = (
            at.ratio * ratio,
            at.ratio_slope * ratio * per,
            whole.inertia,
            whole.inertia_slope / 2,
        )
        return np.array(np.broadcast_arrays(*rows, steady, whole.viscous))

    def effort(self, nodes: Nodes, loads: list[Dual], reduction: Dual) -> Effort:
        ratio, ratio_slope, inertia, half_slope, steady, viscous = loads
        per, servo, direction = self.dynamics.input_scale, self.axis.spec.servo, nodes.direction
        square = nodes.vel * nodes.vel
        tool_acc = ratio * nodes.acc + ratio_slope * square
        force = (
            inertia * nodes.acc + viscous * nodes.vel + half_slope * square * per
        ) * per + steady
        efficiency = self.dynamics.efficiency * (servo.gearbox.efficiency if servo else 1.0)
        force = force * efficiency ** -np.sign(force.value * direction)
        if servo is None:
            return Effort(tool_acc, force, nodes.vel * per)
        rad = reduction * (servo.rad_per_unit / servo.gearbox.reduction)
        speed, friction = nodes.vel * rad, servo.friction
        own = nodes.acc * servo.inertia_kg_m2 + nodes.vel * (
            friction.viscous_nm_per_krpm / 1e3 / RPM
        )
        return Effort(tool_acc, own * rad + force * per / rad + friction.dry_nm * direction, speed)

    def sloped_loads(self, nodes: Nodes) -> list[Dual]:
        """`loads` with slopes by position. These only steer the search, so differences will do."""
        pos, step = nodes.pos.value, 1e-5 * max(float(np.ptp(nodes.pos.value)), 1e-3)
        with np.errstate(all="ignore"):  # the step may leave a linkage's reach
            found = self.loads(
                pos + step * np.array([[0], [1], [-1]]), nodes.middle, nodes.direction
            )
            slopes = (found[:, 1] - found[:, 2]) / (2 * step * (1 - _HAIR))
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        return [nodes.pos.through(v, s) for v, s in zip(found[:, 0], slopes, strict=True)]

    def envelope_share(self, effort: Effort) -> Dual:
        """The torque as a share of what the motor gives at that speed."""
        assert self.axis.spec.servo
        motor = self.axis.spec.servo.motor
        (_, corner, top), (_, peak, left) = motor.envelope
        rpm = effort.speed * (np.sign(effort.speed.value) / RPM)
        falling = (rpm.value > corner) & (rpm.value < top)
        slope = falling * (left - peak) / max(top - corner, 1e-9)
        return effort.torque / rpm.through(motor.torque_limit_nm(rpm.value), slope)
