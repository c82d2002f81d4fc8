"""What a candidate asks of the tool and the motor, with gradients, at quadrature nodes."""

from dataclasses import dataclass

import numpy as np

from diecam.profiles.dynamics.motor import INWARD_SHARE, InputLoad, RigidDrive
from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.dual import Dual
from diecam.profiles.schema.plant import RPM, MotorSpec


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


def effort_of(drive: RigidDrive, load: InputLoad[Dual], nodes: Nodes, reduction: Dual) -> Effort:
    """The rigid model at these nodes, through a gearbox of this reduction."""
    torque, speed = drive.torque_and_speed(
        load,
        vel=nodes.vel,
        acc=nodes.acc,
        direction=nodes.direction,
        reduction=reduction,
        plain=lambda force: force.value,
    )
    return Effort(load.tool_acc(nodes.vel, nodes.acc), torque, speed)


def load_with_gradient(drive: RigidDrive, nodes: Nodes) -> InputLoad[Dual]:
    """The gradients only steer the search, so central differences are exact enough."""
    pos, step = nodes.pos.value, 1e-5 * max(float(np.ptp(nodes.pos.value)), 1e-3)
    with np.errstate(all="ignore"):  # the step may leave a linkage's reach
        around = pos + step * np.array([[0], [1], [-1]])
        found = np.array(drive.load(around, nodes.middle, nodes.direction))
        slopes = (found[:, 1] - found[:, 2]) / (2 * step * (1 - INWARD_SHARE))
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    return InputLoad(*map(nodes.pos.through, found[:, 0], slopes))


def envelope_share(motor: MotorSpec, effort: Effort) -> Dual:
    """The torque as a share of what the motor gives at that speed."""
    (_, corner, top), (_, peak, left) = motor.envelope
    rpm = effort.speed * (np.sign(effort.speed.value) / RPM)
    falling = (rpm.value > corner) & (rpm.value < top)
    slope = falling * (left - peak) / max(top - corner, 1e-9)
    return effort.torque / rpm.through(motor.torque_limit_nm(rpm.value), slope)
