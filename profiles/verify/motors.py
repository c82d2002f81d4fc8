"""A motor's limits, and the rate at which the rigid model reaches each one."""

from diecam.profiles.dynamics.motor import RigidDrive
from diecam.profiles.schema.plant import ServoSpec
from diecam.profiles.verify.rates import highest_passing_rate
from diecam.units import master_deg_s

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


def rate_at_motor_limit(drive: RigidDrive, kind: str, limit: float) -> float:
    """The highest steady rate per hour at which this figure keeps its limit; 0 if there is none."""
    most = limit * (1 - _BETWEEN_NODES)
    return highest_passing_rate(lambda rate: drive.duty(master_deg_s(rate)).figure(kind) <= most)
