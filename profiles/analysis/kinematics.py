"""An axis's kinematics at evenly spaced master angles."""

import math

import numpy as np

from diecam.errors import InputError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import SAME_ANGLE_DEG
from diecam.profiles.motion.jet import Array
from diecam.units import CYCLE_DEG

MIN_STEP_DEG = 0.001


def master_angles(step_deg: float) -> Array:
    """0, step, 2 step and so on, below 360."""
    if not MIN_STEP_DEG <= step_deg <= CYCLE_DEG:
        raise InputError(
            f"The step of {step_deg:g} degrees is out of range. Give {MIN_STEP_DEG} to 360."
        )
    count = math.ceil((CYCLE_DEG - SAME_ANGLE_DEG) / step_deg)
    return np.round(np.arange(count, dtype=float) * step_deg, 11)  # 0.3, not 0.30000000000000004


def kinematics(
    machine: Machine, axis: str | None = None, step_deg: float = 1.0
) -> dict[str, Array]:
    """Columns for the input, the tool and each stage. Derivatives are per second."""
    chosen = machine.axis(axis)
    master = master_angles(step_deg)
    motions = [curve(master).per_second(machine.master_deg_s) for curve in chosen.curves]
    columns = {"master_deg": master}
    for side, jet in (("input", motions[0]), ("output", motions[-1])):
        columns |= {f"{side}_pos": jet.pos, f"{side}_vel": jet.d1, f"{side}_acc": jet.d2}
    for number, stage in enumerate(chosen.spec.stages):
        for name, values in stage.columns(motions[number]).items():
            columns[f"stage{number + 1}_{name}" if name in columns else name] = values
    return columns
