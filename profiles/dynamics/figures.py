"""What a drive must give: power against the master angle, and the figures of a cycle."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from diecam.errors import InputError
from diecam.profiles.analysis.kinematics import master_angles
from diecam.profiles.dynamics.cycle import Cycle, State
from diecam.profiles.dynamics.joints import joint_forces
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.extremes import Extreme, span
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.cam import FaceCam

SPEED_VARIATION_PERCENT = 5.0

_AT_THE_END_MM = 0.001

log = logging.getLogger("diecam")


@dataclass(frozen=True)
class PeakAndRms:
    """A force, torque or power over one cycle."""

    unit: str
    peak: float  # the greatest magnitude
    peak_master_deg: float
    rms: float
    mean: float


@dataclass(frozen=True)
class Flywheel:
    """For a drive of constant torque, on a shaft that turns steadily."""

    speed_variation_percent: float  # highest less lowest speed, over the mean
    speed_rpm: float
    energy_swing_j: float
    inertia_kg_m2: float  # of all that turns with that shaft, the motor included


@dataclass(frozen=True)
class LoadFigures:
    axis: str
    rate_per_hour: float
    input: PeakAndRms  # at the driven input
    shaft: PeakAndRms  # at a line shaft or camshaft that drives it
    power: PeakAndRms
    energy_j: float  # per cycle, if all braking energy is recovered
    energy_drawn_j: float  # if none is
    work_j: dict[str, float]  # the components of `energy_j`
    flywheel: Flywheel
    peak_joint_forces_n: dict[str, Extreme]


def power(machine: Machine, axis: str | None = None, step_deg: float = 1.0) -> dict[str, Array]:
    """Columns of power and of the input's force or torque, with components, and joint forces."""
    master = master_angles(step_deg)
    cycle = loaded_cycle(machine.axis(axis), machine.master_deg_s)
    state = cycle.at(master)
    quantity, unit = ("force", "n") if cycle.axis.input_unit == "mm" else ("torque", "nm")
    components = state.components
    columns = {"master_deg": master, "power_w": state.power}
    columns |= {f"power_{name}_w": force * state.vel for name, force in components.items()}
    columns[f"input_{quantity}_{unit}"] = state.force
    columns |= {f"input_{name}_{unit}": force for name, force in components.items()}
    columns["shaft_torque_nm"] = state.power / _shaft_rad_s(cycle)
    return columns | {f"{name}_n": force for name, force in joint_forces(cycle, state).items()}


def load_figures(
    machine: Machine,
    axis: str | None = None,
    speed_variation_percent: float = SPEED_VARIATION_PERCENT,
    flywheel_rpm: float | None = None,
) -> LoadFigures:
    """Peaks, RMS values, energy and the flywheel, which by default is on the line shaft."""
    cycle = loaded_cycle(machine.axis(axis), machine.master_deg_s)
    return figures_of(cycle, machine.rate_per_hour, speed_variation_percent, flywheel_rpm)


def loaded_cycle(axis: Axis, master_deg_s: float) -> Cycle:
    """The cycle of an axis that has a load, with a notice of anything that it leaves out."""
    if axis.spec.load is None:
        raise InputError(
            f"The axis '{axis.name}' has no load. Add, for example, "
            f"load = {{ {'mass_kg = 100' if axis.output_unit == 'mm' else 'inertia_kg_m2 = 1'} }}."
        )
    for step in [step for step in axis.input.steps if step.order < 2][:1]:
        log.warning(
            "%s: the %s steps at master %g. These loads leave out that blow, which is infinite.",
            axis.name,
            step.quantity,
            step.master_deg,
        )
    for part in axis.spec.load.parts:
        if part.link == "sector" and part.mass_kg and not axis.spec.stages[part.stage - 1].to_scale:
            log.warning("%s: the sector's mass is left out. Give its stage carrier_mm.", axis.name)
    cycle = Cycle(axis, master_deg_s)
    if cut := cycle.dynamics.cut:
        low, high = span(axis.output)
        start = cut.start + 360 * math.ceil((low - cut.start) / 360) * bool(cut.knife_radius_mm)
        if not low - 1e-6 <= start <= high + 1e-6:
            log.warning(
                "%s: the tool moves from %g to %g and never passes first contact, at %g. "
                "Check 'at' in its cut.",
                *(axis.name, low, high, cut.start),
            )
        elif axis.output.advance * cut.direction < 0:
            log.warning("%s: the knife turns against its cut. Check 'backward'.", axis.name)
        elif not cut.knife_radius_mm:
            beyond = high - cut.end if cut.direction > 0 else cut.end - low
            if abs(beyond) > _AT_THE_END_MM:
                effect = "beyond, under the last force" if beyond > 0 else "short, with part undone"
                log.warning(
                    "%s: the cut ends at %g, but the tool turns back %.4g mm %s. "
                    "Check 'at' in its cut.",
                    *(axis.name, cut.end, abs(beyond), effect),
                )
    return cycle


def figures_of(
    cycle: Cycle, rate_per_hour: float, variation_percent: float, flywheel_rpm: float | None
) -> LoadFigures:
    """The loads of one cycle, with the flywheel for this variation of speed."""
    if not 0.01 <= variation_percent <= 50:
        raise InputError(
            f"The speed variation of {variation_percent:g} % is out of range. Give 0.01 to 50."
        )
    if flywheel_rpm is not None and not 0.001 <= flywheel_rpm <= 1e5:
        raise InputError(
            f"The flywheel's speed of {flywheel_rpm:g} rpm is out of range. Give 0.001 to 100,000."
        )
    state, seconds = cycle.quadrature
    peaks = cycle.highest(lambda state: _magnitudes(cycle, state))
    share = seconds / cycle.period_s
    watts = _peak_and_rms("W", peaks.pop("power"), state.power, share)
    unit = "N" if cycle.axis.input_unit == "mm" else "N m"
    omega = _shaft_rad_s(cycle)
    surplus = np.cumsum(((state.power - watts.mean) * seconds).sum(axis=1))
    swing = float(np.ptp(surplus))
    wheel = flywheel_rpm * math.pi / 30 if flywheel_rpm else omega
    return LoadFigures(
        axis=cycle.axis.name,
        rate_per_hour=rate_per_hour,
        input=_peak_and_rms(unit, peaks.pop("input"), state.force, share),
        shaft=PeakAndRms(
            "N m", watts.peak / omega, watts.peak_master_deg, watts.rms / omega, watts.mean / omega
        ),
        power=watts,
        energy_j=watts.mean * cycle.period_s,
        energy_drawn_j=float(np.sum(state.power.clip(0) * seconds)),
        work_j={
            name: float(np.sum(force * state.vel * seconds))
            for name, force in state.components.items()
        },
        flywheel=Flywheel(
            variation_percent,
            wheel * 30 / math.pi,
            swing,
            swing / (variation_percent / 100 * wheel**2),
        ),
        peak_joint_forces_n=peaks,
    )


def _shaft_rad_s(cycle: Cycle) -> float:
    cam = cycle.axis.spec.cam
    return math.radians(cycle.master_deg_s) / (cam.lobes if isinstance(cam, FaceCam) else 1)


def _magnitudes(cycle: Cycle, state: State) -> dict[str, Array]:
    found = {"input": state.force, "power": state.power, **joint_forces(cycle, state)}
    return {name: np.abs(values) for name, values in found.items()}


def _peak_and_rms(unit: str, peak: Extreme, values: Array, share: Array) -> PeakAndRms:
    rms = math.sqrt(np.sum(values**2 * share))
    return PeakAndRms(unit, peak.value, peak.master_deg, rms, float(np.sum(values * share)))
