"""The verdict on a mechanical cam: undercut, stress, lift-off and pressure angle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diecam.profiles.cams.contact import LiftOff, lift_off, peak_stress_mpa, rate_at_stress
from diecam.profiles.cams.model import MechanicalCam
from diecam.profiles.cams.sizing import nearest_radius, sizes_without_undercut, undercut
from diecam.profiles.cams.surface import DiscFlank
from diecam.profiles.dynamics.cycle import Cycle
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.extremes import Extreme
from diecam.profiles.verify.finding import Finding

_SLACK = 1e-9  # a cam of exactly the least radius keeps its limit


@dataclass(frozen=True, eq=False)
class CamVerdict:
    """Each figure is worked out only if a limit or the caller asks for it."""

    axis: Axis
    cam: MechanicalCam
    master_deg_s: float

    @cached_property
    def cycle(self) -> Cycle:
        return Cycle(self.axis, self.master_deg_s)

    @cached_property
    def fault(self) -> Finding | None:
        return unmakeable(self.axis.name, self.cam)

    @cached_property
    def steepest(self) -> Extreme:
        return self.cam.worst(lambda touch: np.abs(touch.pressure_angle_deg))

    @cached_property
    def stress(self) -> Extreme | None:
        known = self.axis.spec.load and self.cam.spec.width_mm and not self.fault
        return peak_stress_mpa(self.cam, self.cycle) if known else None

    @cached_property
    def hold(self) -> LiftOff | None:
        is_open = self.axis.spec.load and self.cam.spec.type != "conjugate"
        return lift_off(self.cycle) if is_open else None

    @cached_property
    def highest_rates(self) -> dict[str, float]:
        """Per hour, by the kind of finding that comes up above each."""
        rates = {"lift_off": self.hold.rate_per_hour} if self.hold else {}
        if (limit := self.cam.spec.max_stress_mpa) and self.stress:
            rates["hertz_stress"] = rate_at_stress(self.cam, self.cycle, limit)
        return rates

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Errors first."""
        stress = self.stress if self.cam.spec.max_stress_mpa else None
        found = [
            *([self.fault] if self.fault else []),
            *_load_findings(self.axis, self.cam, self.master_deg_s, stress, self.hold),
            *_steepness_findings(self.axis.name, self.cam, self.steepest),
            *_pivot_findings(self.axis.name, self.cam),
        ]
        return tuple(sorted(found, key=lambda finding: finding.severity != "error"))


def unmakeable(name: str, cam: MechanicalCam) -> Finding | None:
    """Why no outline gives this motion, if that is so."""
    for step in cam.follower.steps:
        if step.order < 2:
            return Finding(
                "error",
                "undercut",
                f"{name}: the cam is undercut at master {step.master_deg:.1f} degrees, where the "
                f"{step.quantity} steps and the roller's path has a corner.",
                "No size of cam mends that. Join the segments smoothly, for example with poly5.",
                name,
                step.master_deg,
            )
    if (fault := undercut(cam)) is None:
        return None
    roller = cam.spec.roller_radius_mm
    if fault.pitch_radius_mm is None:
        cause = "the roller cuts through the lobe from its other side"
    else:
        cause = (
            f"the roller's path bends with a radius of {fault.pitch_radius_mm:.4g} mm, less than "
            f"the roller's {roller:g} mm"
        )
    options = []
    for sizes in sizes_without_undercut(cam):
        if cam.fixed and "pivot_mm" in sizes:
            sizes["the stage's carrier_mm"] = sizes["pivot_mm"]
        options.append(", ".join(f"{key} = {size:.10g}" for key, size in sizes.items()))
    return Finding(
        "error",
        "undercut",
        f"{name}: the cam is undercut at master {fault.master_deg:.1f} degrees: {cause}.",
        f"It works with {' or with '.join(options)}." if options else "Lengthen the move there.",
        axis=name,
        master_deg=fault.master_deg,
        value=fault.pitch_radius_mm,
        limit=roller,
    )


def _steepness_findings(name: str, cam: MechanicalCam, steepest: Extreme) -> Iterator[Finding]:
    limit, stated = cam.pressure_limit_deg, cam.spec.max_pressure_angle_deg is not None
    if steepest.value <= limit + _SLACK:
        return
    if (size := nearest_radius(cam, limit)) is not None:
        which = "least" if size > getattr(cam.spec, cam.size_key) else "greatest"
        remedy = f"{cam.size_key} = {size:.10g} is the {which} that keeps it."
    elif cam.swings:
        remedy = "No prime radius suits this arm and pivot: change them, or lengthen the move."
    else:
        remedy = "No radius in range keeps it: lengthen the move."
    yield Finding(
        "error" if stated else "warning",
        "pressure_angle",
        f"{name}: the cam's pressure angle is {steepest.value:.2f} degrees at master "
        f"{steepest.master_deg:.1f}, above the {'limit of' if stated else 'usual'} {limit:g}.",
        remedy,
        axis=name,
        master_deg=steepest.master_deg,
        value=steepest.value,
        limit=limit,
    )


def _pivot_findings(name: str, cam: MechanicalCam) -> Iterator[Finding]:
    """The arm's shaft usually passes through the plane of the cam, and always does for a pair."""
    flank = cam.flanks[0]
    if not isinstance(flank, DiscFlank) or not flank.arm_mm:
        return
    reach = float(np.abs(flank.centre(cam.follower.samples)).max()) - flank.roller_mm
    if reach >= flank.pivot_mm:
        yield Finding(
            "warning",
            "cam_pivot",
            f"{name}: the cam reaches {reach:.4g} mm from its axis, so it sweeps over the arm's "
            f"pivot at {flank.pivot_mm:g} mm.",
            "Keep the arm's shaft out of the cam's plane, or move the pivot further out.",
            name,
            value=reach,
            limit=flank.pivot_mm,
        )


def _load_findings(
    axis: Axis,
    cam: MechanicalCam,
    master_deg_s: float,
    stress: Extreme | None,
    hold: LiftOff | None,
) -> Iterator[Finding]:
    name, limit = axis.name, cam.spec.max_stress_mpa
    if limit and axis.spec.load is None:
        message = f"{name}: the cam's stress cannot be judged without a load."
        yield Finding("warning", "hertz_stress", message, "Add a load to the axis.", name)
    if limit and stress and cam.spec.width_mm and stress.value > limit:
        width = math.ceil(cam.spec.width_mm * (stress.value / limit) ** 2)
        yield Finding(
            "error",
            "hertz_stress",
            f"{name}: the cam's Hertz stress is {stress.value:,.0f} MPa at master "
            f"{stress.master_deg:.1f}, above the limit of {limit:g}.",
            f"It needs a width of about {width} mm, or a larger cam and roller.",
            axis=name,
            master_deg=stress.master_deg,
            value=stress.value,
            limit=limit,
        )
    rate = master_deg_s * 10
    if hold and hold.rate_per_hour < rate * (1 - _SLACK):
        key = "spring_nm" if cam.swings else "spring_n"
        step = 10.0 ** (math.floor(math.log10(max(-hold.reserve, 1e-3))) - 3)
        preload = step * math.ceil(-hold.reserve / step + 0.01)  # four digits, and never too little
        ways = [
            f"Add at least {preload:.10g} {hold.unit} of preload ({key} on a part at the input)"
        ]
        if hold.rate_per_hour >= 1:
            ways.append(f"run below {math.floor(hold.rate_per_hour):,} per hour")
        if cam.spec.type == "disc":
            ways.append('close it with a second cam (type = "conjugate")')
        yield Finding(
            "error",
            "lift_off",
            f"{name}: the follower lifts off the cam at master {hold.master_deg:.1f}.",
            ", or ".join(ways) + ".",
            axis=name,
            master_deg=hold.master_deg,
            value=rate,
            limit=hold.rate_per_hour,
        )
