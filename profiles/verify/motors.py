"""A motor against its limits by the rigid model, and the rate at which it reaches each one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from diecam.profiles.dynamics.motor import RigidDrive, rigid_drive
from diecam.profiles.machine.axis import Axis
from diecam.profiles.schema.plant import ServoSpec
from diecam.profiles.verify.finding import Finding
from diecam.profiles.verify.limits import WORDS
from diecam.profiles.verify.rates import highest_passing_rate
from diecam.profiles.verify.windows import Window, runs
from diecam.units import CYCLE_DEG, master_deg_s

MOTOR_UNITS = {"peak_torque": "Nm", "rms_torque": "Nm", "motor_speed": "rpm", "braking_power": "W"}

_BETWEEN_NODES = 1e-5  # the share of a limit that is left for a peak between two nodes


def motor_limits(servo: ServoSpec) -> dict[str, float]:
    """Each limit that the file states, by the kind of its figure in `MotorDuty.figure`."""
    limits = {
        "peak_torque": servo.motor.peak_torque_nm,
        "rms_torque": servo.motor.rated_torque_nm,
        "motor_speed": servo.motor.max_speed_rpm,
        "braking_power": servo.max_braking_power_w,
    }
    return {kind: limit for kind, limit in limits.items() if limit is not None}


def drive_at(axis: Axis, rate_per_hour: float) -> RigidDrive:
    """The rigid model that stands for this motor at this rate.

    A cut that is over before the speed loop can answer is carried by the inertia, as by a
    flywheel. The model then leaves it out, and only the simulation judges it.
    """
    uncut, windows, crossover_rad_s = _cut_and_loop(axis)
    cut_deg = sum(end - start for start, end in windows) or CYCLE_DEG
    brief = cut_deg / master_deg_s(rate_per_hour) * crossover_rad_s < 1
    return uncut if brief else rigid_drive(axis)


def cut_windows(axis: Axis) -> tuple[Window, ...]:
    """The master angles over which this axis's motor cuts."""
    return _cut_and_loop(axis)[1]


@lru_cache(maxsize=32)
def _cut_and_loop(axis: Axis) -> tuple[RigidDrive, tuple[Window, ...], float]:
    """The drive without its cut, the angles that the cut takes, and the speed loop's crossover."""
    drive, load, servo = rigid_drive(axis), axis.spec.load, axis.spec.servo
    if not (load and load.cut and servo):
        return drive, (), math.inf
    spec = axis.spec.model_copy(update={"load": load.model_copy(update={"cut": None})})
    uncut, (_, weight_deg, motion) = RigidDrive(replace(axis, spec=spec)), drive.cycle_cells
    free = uncut.load(motion.pos, motion.pos[:, 2:3], np.sign(motion.d1[:, 2:3]))
    cutting = ~np.isclose(drive.cycle_load.static, free.static).all(axis=1)
    windows = runs(np.append(0, np.cumsum(weight_deg.sum(axis=1))), np.asarray(cutting))
    crossover = math.tau * servo.loops.bandwidth_hz
    if gain := servo.loops.speed_gain_nm_s_rad:
        at_motor = (drive.dynamics.input_scale / servo.rad_per_unit) ** 2
        crossover = gain / (servo.inertia_kg_m2 + float(free.inertia.mean()) * at_motor)
    return uncut, windows, crossover


def motor_figure(axis: Axis, kind: str, rate_per_hour: float) -> float:
    """A figure of `MotorDuty` at this steady rate."""
    return drive_at(axis, rate_per_hour).duty(master_deg_s(rate_per_hour)).figure(kind)


def rate_at_motor_limit(axis: Axis, kind: str, limit: float, most: float = math.inf) -> float:
    """The highest steady rate per hour at which this figure keeps its limit; 0 if there is none.

    It is infinite if the rate `most` keeps the limit, which saves the search.
    """
    allowed = limit * (1 - _BETWEEN_NODES)
    return highest_passing_rate(lambda rate: motor_figure(axis, kind, rate) <= allowed, most)


def motor_findings(axis: Axis, rate_per_hour: float) -> Iterator[Finding]:
    """An error for each limit of the axis's motor that it exceeds at this steady rate."""
    if (servo := axis.spec.servo) is None:
        return
    duty = drive_at(axis, rate_per_hour).duty(master_deg_s(rate_per_hour))
    for kind, limit in motor_limits(servo).items():
        if (value := duty.figure(kind)) <= limit:
            continue
        angle, unit = None, MOTOR_UNITS[kind]
        if kind == "peak_torque":  # as the motor sees it at the speed of that moment
            at = int(duty.state.derated_torque_nm.argmax())
            needed = abs(float(duty.state.torque_nm.flat[at]))
            value, limit = needed, limit * needed / value
            angle = float(duty.cells.master_deg.flat[at])
        place = "" if angle is None else f" at master {angle:.1f} deg"
        yield Finding(
            "error",
            kind,
            f"{axis.name}: by the rigid model, the {WORDS[kind]} is {value:,.5g} {unit}{place}, "
            f"above the limit of {limit:,.5g}.",
            "Use a larger motor or another reduction, lengthen the moves, or lower the rate.",
            axis=axis.name,
            master_deg=angle,
            value=value,
            limit=limit,
        )


def crawl_findings(axis: Axis) -> Iterator[Finding]:
    """A warning if only inertia carries the axis through its hardest load, such as a cut."""
    if (servo := axis.spec.servo) is None:
        return
    duty, limit = rigid_drive(axis).duty(0.0), servo.motor.peak_torque_nm
    if (value := duty.figure("peak_torque")) > limit:
        angle = float(duty.cells.master_deg.flat[duty.state.derated_torque_nm.argmax()])
        yield Finding(
            "warning",
            "crawl_torque",
            f"{axis.name}: at a crawl, the motor needs {value:,.5g} Nm at master {angle:.1f} deg, "
            f"above its peak torque of {limit:,.5g}. It cannot start or stop there.",
            "Use a larger motor or another reduction.",
            axis=axis.name,
            master_deg=angle,
            value=value,
            limit=limit,
        )
