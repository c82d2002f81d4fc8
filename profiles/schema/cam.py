"""The `cam` key of an axis: its input motion, cut as a mechanical cam."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from diecam.profiles.motion.curve import Curve, difference
from diecam.profiles.motion.extremes import span
from diecam.profiles.schema.base import Length, Spec, SpecError, Unit

if TYPE_CHECKING:
    from diecam.profiles.schema.machine import AxisSpec

Modulus = Annotated[float, Field(ge=0.01, le=2000)]
Poisson = Annotated[float, Field(ge=0, le=0.5)]


class _Cam(Spec):
    type: str
    roller_radius_mm: Length
    clockwise: bool = False
    """The way that the cam turns, as drawn."""
    max_pressure_angle_deg: Annotated[float, Field(ge=1, le=85)] | None = None
    """A greater angle fails. Without it, more than 30 (45 on a swinging arm) is a warning."""
    width_mm: Length | None = None
    """The length of the line of contact. The Hertz stress needs it."""
    max_stress_mpa: Annotated[float, Field(gt=0, le=1e5)] | None = None
    """A greater Hertz stress fails."""
    modulus_gpa: Modulus = 210.0
    poisson: Poisson = 0.3
    roller_modulus_gpa: Modulus = 210.0
    roller_poisson: Poisson = 0.3

    @model_validator(mode="after")
    def _stress_has_a_width(self) -> Self:
        if self.max_stress_mpa and not self.width_mm:
            raise SpecError("is missing. max_stress_mpa needs the roller's width.", "width_mm")
        return self


class PlanarCam(_Cam):
    prime_radius_mm: Length
    """From the cam's axis to the roller's centre, at position 0."""
    offset_mm: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    """A translating follower runs on x = offset. Unless `clockwise`, positive eases a rise."""
    arm_mm: Length | None = None
    """A swinging follower's arm, from its pivot to the roller's centre."""
    pivot_mm: Length | None = None
    """From the cam's axis to that pivot."""

    @model_validator(mode="after")
    def _can_be_assembled(self) -> Self:
        radius = self.prime_radius_mm
        if self.roller_radius_mm >= radius:
            raise SpecError(
                f"leaves no cam. Keep it below prime_radius_mm = {radius:g}, which is measured to "
                "the roller's centre.",
                "roller_radius_mm",
            )
        if abs(self.offset_mm) >= radius:
            raise SpecError(f"misses the prime circle. Keep it within {radius:g}.", "offset_mm")
        if self.arm_mm is None and self.pivot_mm is None:
            return self
        if self.arm_mm is None or self.pivot_mm is None:
            missing = "pivot_mm" if self.arm_mm else "arm_mm"
            raise SpecError("is missing. A swinging follower needs arm_mm and pivot_mm.", missing)
        if self.offset_mm:
            raise SpecError("does not apply to a swinging follower. Remove it.", "offset_mm")
        least, most = abs(self.pivot_mm - self.arm_mm), self.pivot_mm + self.arm_mm
        if not least < radius < most:
            raise SpecError(
                f"is out of the arm's reach. Keep it between {least:g} and {most:g}.",
                "prime_radius_mm",
            )
        return self


class DiscCam(PlanarCam):
    """A disc with one roller, which a spring or a weight holds down."""

    type: Literal["disc"]


class ConjugateCam(PlanarCam):
    """Two discs on one shaft, and two rollers on one follower. It needs no spring."""

    type: Literal["conjugate"]


class FaceCam(_Cam):
    """A track on a turntable, which lifts rollers whose axles point at its axis."""

    type: Literal["face"]
    track_radius_mm: Length
    """From the turntable's axis to the middle of the rollers."""
    lobes: Annotated[int, Field(ge=1, le=24)] = 1
    """How often the track repeats. Each lobe has a roller, and a cycle turns the table one lobe."""
    conical: bool = True
    """Cones with their tips on the table's axis, which roll without slip; or else cylinders."""

    @model_validator(mode="after")
    def _fits_the_table(self) -> Self:
        for key, size in (
            ("roller_radius_mm", self.roller_radius_mm),
            ("width_mm", self.width_mm or 0),
        ):
            if size >= self.track_radius_mm:
                raise SpecError(f"is too large. Keep it below {self.track_radius_mm:g}.", key)
        if self.roller_radius_mm >= self.track_radius_mm * math.tan(math.pi / max(self.lobes, 3)):
            raise SpecError("sets the rollers against each other. Give fewer.", "lobes")
        return self


CamSpec = Annotated[DiscCam | ConjugateCam | FaceCam, Field(discriminator="type")]


def is_indexer(spec: "AxisSpec") -> bool:
    """Whether the cams are those inside the axis's first stage, which rock its sector."""
    return bool(spec.stages) and str(spec.stages[0].type) == "cam_gear"


def sector_ratio(spec: "AxisSpec") -> float:
    """The ratio of the axis's first stage."""
    return float(vars(spec.stages[0])["ratio"])


def follower_motion(spec: "AxisSpec", curves: Sequence[Curve]) -> Curve:
    """The input; or an indexer's sector, from its lowest position against the carrier."""
    if not is_indexer(spec):
        return curves[0]
    lag, ratio = difference(curves[0], curves[1]), sector_ratio(spec)
    low = span(lag)[0] / ratio
    return replace(lag, piece=lambda index, x: lag.piece(index, x).scaled(1 / ratio, -low))


def check_cam(spec: "AxisSpec", curves: Sequence[Curve], units: Sequence[Unit]) -> None:
    """The checks that need the whole axis. Raises SpecError, with a path from the axis."""
    cam = spec.cam
    if cam is None:
        return
    swings = isinstance(cam, PlanarCam) and cam.arm_mm is not None
    if is_indexer(spec):
        if cam.type != "conjugate":
            raise SpecError('does not suit an indexer. Use "conjugate".', "cam", "type")
        if spec.motion != "uniform":
            raise SpecError('needs a carrier that turns steadily. Use motion = "uniform".', "cam")
        carrier = vars(spec.stages[0]).get("carrier_mm")
        if carrier and cam.pivot_mm not in (None, carrier):
            problem = f"differs from the stage's carrier_mm = {carrier:g}. Make them the same."
            raise SpecError(problem, "cam", "pivot_mm")
        if cam.clockwise:
            problem = "does not apply to an indexer's fixed cams. Remove it, and turn them over."
            raise SpecError(problem, "cam", "clockwise")
    elif curves[0].advance:
        raise SpecError(
            f"cannot give a motion that advances {curves[0].advance:g} {units[0]} each cycle. "
            "End the motion where it starts.",
            "cam",
        )
    if units[0] == "deg" and isinstance(cam, FaceCam):
        raise SpecError('lifts in mm, but the input turns. Use "disc".', "cam", "type")
    if units[0] == "deg" and not swings:
        problem = "is missing. The input turns, so the follower swings: add arm_mm and pivot_mm."
        raise SpecError(problem, "cam", "arm_mm")
    if units[0] == "mm" and swings:
        problem = "does not suit an input in mm, whose follower slides. Remove it and pivot_mm."
        raise SpecError(problem, "cam", "arm_mm")
    if isinstance(cam, PlanarCam):
        check_stroke(cam, *span(follower_motion(spec, curves)))


def check_stroke(cam: PlanarCam, low: float, high: float) -> None:
    """The roller must keep to one side of the cam's axis, and clear of it."""
    radius, arm, pivot = cam.prime_radius_mm, cam.arm_mm, cam.pivot_mm
    if arm is None or pivot is None:
        height = math.sqrt(radius**2 - cam.offset_mm**2) + low
        nearest = math.hypot(height, cam.offset_mm) if height > 0 else 0
    else:
        rest = math.degrees(math.acos((arm**2 + pivot**2 - radius**2) / (2 * arm * pivot)))
        if rest + low <= 0 or rest + high >= 180:
            raise SpecError(
                f"lets the arm swing from {rest + low:.1f} to {rest + high:.1f} degrees off the "
                "line from its pivot to the cam's axis. Keep that between 0 and 180.",
                "cam",
                "prime_radius_mm",
            )
        nearest = math.sqrt(
            arm**2 + pivot**2 - 2 * arm * pivot * math.cos(math.radians(rest + low))
        )
    if nearest <= cam.roller_radius_mm:
        raise SpecError(
            f"lets the roller reach the cam's axis at position {low:g}. It is the radius at "
            "position 0: enlarge it.",
            "cam",
            "prime_radius_mm",
        )
