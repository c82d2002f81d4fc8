"""The figures of a mechanical cam, and the verdict on it."""

import math
from dataclasses import dataclass

import numpy as np

from diecam.errors import InputError
from diecam.profiles.analysis.kinematics import master_angles
from diecam.profiles.cams.contact import (
    LiftOff,
    contact_force_n,
    follower_state,
    peak_force_n,
    stress_mpa,
)
from diecam.profiles.cams.model import MechanicalCam, mechanical_cam
from diecam.profiles.cams.sizing import least_radius
from diecam.profiles.cams.verdict import CamVerdict
from diecam.profiles.dynamics.cycle import Cycle
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.extremes import Extreme
from diecam.profiles.motion.jet import Array
from diecam.profiles.verify.finding import Finding


@dataclass(frozen=True)
class CamFigures:
    """Each extreme is the worst of all the cam's flanks. What needs a missing key is None."""

    axis: str
    type: str
    follower: str  # "translating" or "swinging"
    passed: bool
    stroke: float  # in mm, or degrees for a swinging follower
    pressure_angle_deg: Extreme
    pressure_angle_limit_deg: float
    radius_mm: float  # the prime radius, or a face cam's track radius
    least_radius_mm: float | None  # for that limit; None if the arm and pivot allow none
    convex_pitch_radius_mm: Extreme  # the tightest outward bend of the roller's path
    convex_radius_mm: Extreme  # of the surface; negative in an undercut
    concave_radius_mm: Extreme | None  # the largest cutter that fits; None if there is no hollow
    contact_force_n: Extreme | None  # on one roller
    hertz_stress_mpa: Extreme | None
    lift_off: LiftOff | None  # a conjugate pair cannot lift off
    findings: tuple[Finding, ...]


def cam_figures(
    machine: Machine, axis: str | None = None, pressure_angle_deg: float | None = None
) -> CamFigures:
    """Everything about an axis's cam. `pressure_angle_deg` replaces the file's limit."""
    chosen = machine.axis(axis)
    cam = mechanical_cam(chosen)
    if pressure_angle_deg is not None:
        if not 1 <= pressure_angle_deg <= 85:
            raise InputError(
                f"The pressure angle of {pressure_angle_deg:g} is out of range. Give 1 to 85."
            )
        cam = cam.resized(max_pressure_angle_deg=pressure_angle_deg)
    return _figures(chosen, cam, machine.master_deg_s)


def cam_columns(
    machine: Machine, axis: str | None = None, step_deg: float = 1.0
) -> dict[str, Array]:
    """Columns against the master angle. Those of a second flank begin with its name."""
    chosen = machine.axis(axis)
    cam, master = mechanical_cam(chosen), master_angles(step_deg)
    cycle = Cycle(chosen, machine.master_deg_s)
    motion, force = follower_state(cam, cycle, cycle.at(master))
    columns = {"master_deg": master, "follower_pos": motion.pos}
    for number, flank in enumerate(cam.flanks):
        touch = flank.touch(motion, master)
        found = {"pressure_angle_deg": touch.pressure_angle_deg}
        found["curvature_per_mm"] = np.where(touch.clearance > 0, touch.curvature, np.inf)
        if chosen.spec.load:
            found["contact_force_n"] = contact_force_n(touch, force)
        if chosen.spec.load and cam.spec.width_mm:
            stress = stress_mpa(cam, touch, force)
            found["hertz_stress_mpa"] = np.where(touch.clearance > 0, stress, np.inf)
        columns |= {f"{flank.name}_{key}" if number else key: v for key, v in found.items()}
    return columns


def _figures(axis: Axis, cam: MechanicalCam, master_deg_s: float) -> CamFigures:
    spec = cam.spec
    found = CamVerdict(axis, cam, master_deg_s)
    # The path's curvature is the roller's times (1 - clearance), and stays finite in an undercut.
    bend = cam.worst(lambda touch: touch.roller_curvature * (1 - touch.clearance))
    sharp = cam.worst(lambda touch: touch.curvature)
    hollow = cam.worst(lambda touch: -touch.curvature)
    pitch = _radius(bend)
    if found.fault and sharp.value > 1e6 / spec.roller_radius_mm:
        convex = Extreme(min(pitch.value - spec.roller_radius_mm, 0.0), bend.master_deg)
    else:
        convex = _radius(sharp)
    return CamFigures(
        axis=axis.name,
        type=spec.type,
        follower="swinging" if cam.swings else "translating",
        passed=all(finding.severity != "error" for finding in found.findings),
        stroke=cam.stroke[1] - cam.stroke[0],
        pressure_angle_deg=found.steepest,
        pressure_angle_limit_deg=cam.pressure_limit_deg,
        radius_mm=getattr(spec, cam.size_key),
        least_radius_mm=least_radius(cam, cam.pressure_limit_deg),
        convex_pitch_radius_mm=pitch,
        convex_radius_mm=convex,
        concave_radius_mm=_radius(hollow) if hollow.value > 1e-12 else None,
        contact_force_n=peak_force_n(cam, found.cycle) if axis.spec.load else None,
        hertz_stress_mpa=found.stress,
        lift_off=found.hold,
        findings=found.findings,
    )


def _radius(curvature: Extreme) -> Extreme:
    return Extreme(1 / curvature.value if curvature.value > 0 else math.inf, curvature.master_deg)
