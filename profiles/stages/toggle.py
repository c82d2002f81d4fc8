"""The toggle press, with the synthesis of Vlakh and Pasika."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from diecam.profiles.motion.curve import Curve, uniform
from diecam.profiles.motion.extremes import crossings, highest, roots, span
from diecam.profiles.motion.jet import Array, Jet, line
from diecam.profiles.schema.base import Length, SpecError
from diecam.profiles.stages.base import CUT_MM, Crank, Figure, through
from diecam.profiles.stages.parts import Part, part, platen
from diecam.profiles.stages.planar import (
    Body,
    Point,
    arm,
    bar,
    between,
    corner,
    fixed,
    leg,
    plus,
    rotor,
    seen_from,
    still,
)


class Sizes(NamedTuple):
    """What the synthesis gives."""

    link_mm: float
    swing_deg: float
    crank_mm: float
    rod_mm: float
    shaft_height_mm: float
    arm_deg: float  # the left arm's direction at input 0


class Toggle(Crank):
    """One central crank straightens a knee under each side of the plate. The top is at 180."""

    type: Literal["toggle"]
    height_mm: Length
    """From the rockers' pivots to the plate's joints, with the knees straight."""
    width_mm: Length
    """Between the rockers' pivots."""
    stroke_mm: Length
    rocker_mm: Length
    """The lower link of each knee."""
    crank: Literal["two_arm", "straight", "counter_rotating"] = "two_arm"

    @model_validator(mode="after")
    def _can_turn(self) -> Self:
        if self.rocker_mm >= self.height_mm:
            raise SpecError(
                f"leaves no length for the upper link. Keep it below {self.height_mm:g}, the "
                "height; about half of that is usual.",
                "rocker_mm",
            )
        link = self.height_mm - self.rocker_mm
        most = self.height_mm - math.sqrt(abs(self.rocker_mm**2 - link**2))
        if self.stroke_mm >= most:
            raise SpecError(
                f"would fold a link of the knee flat. Keep it below {most:.6g}.", "stroke_mm"
            )
        if not self._turns():
            wider = (self.width_mm * 1.02**step for step in range(1, 1200))
            width = next((w for w in wider if self.model_copy(update={"width_mm": w})._turns()), 0)
            raise SpecError(
                "leaves the crank no room to turn between the knees. "
                + (f"A width of {math.ceil(width)} works; so may a" if width else "Try a")
                + " shorter stroke.",
                "width_mm",
            )
        return self

    def _turns(self) -> bool:
        sizes, half = self.sizes, self.width_mm / 2
        frame = math.hypot(half, sizes.shaft_height_mm)
        folded_x = self.rocker_mm * math.sin(math.radians(sizes.swing_deg))
        return (
            folded_x < half
            and 0 < sizes.crank_mm < sizes.rod_mm
            and abs(sizes.rod_mm - self.rocker_mm) * (1 + 1e-9) < frame - sizes.crank_mm
            and (frame + sizes.crank_mm) * (1 + 1e-9) < sizes.rod_mm + self.rocker_mm
            # The folded knee must be on the same assembly as the straight one.
            and math.degrees(math.atan2(sizes.shaft_height_mm, half)) < 90 - sizes.swing_deg
        )

    @property
    def sizes(self) -> Sizes:
        half, rocker, low = self.width_mm / 2, self.rocker_mm, self.height_mm - self.stroke_mm
        link = self.height_mm - rocker
        # The law of cosines, in the half-angle form that keeps its digits for a short stroke.
        swing = 2 * math.asin(
            math.sqrt(self.stroke_mm * (2 * link - self.stroke_mm) / (4 * rocker * low))
        )
        if self.crank == "straight":
            folded = math.hypot(half - rocker * math.sin(swing), rocker * (1 - math.cos(swing)))
            crank = (half - folded) / 2
            return Sizes(link, math.degrees(swing), crank, half - crank, rocker, 0.0)
        crank = rocker * math.sin(swing / 2)
        rod, shaft = half / math.cos(swing / 2) - crank, rocker - half * math.tan(swing / 2)
        return Sizes(link, math.degrees(swing), crank, rod, shaft, -math.degrees(swing) / 2)

    def _knee(self, x: Array) -> tuple[Point, Jet]:
        """The left knee, from its pivot, and the height of the plate's joint above that."""
        sizes, half = self.sizes, self.width_mm / 2
        # Rocker, rod and crank are a four-bar, whose frame runs from the shaft to the pivot.
        frame_deg = 180 + math.degrees(math.atan2(sizes.shaft_height_mm, half))
        frame = math.hypot(half, sizes.shaft_height_mm)
        direction, square = seen_from(frame, sizes.crank_mm, x + (sizes.arm_deg - frame_deg))
        angle = plus(direction, corner(self.rocker_mm, square, sizes.rod_mm))
        knee = arm(self.rocker_mm, angle.scaled(1, frame_deg - 360))
        return knee, plus(knee.y, leg(sizes.link_mm, knee.x))

    @property
    def _right_turn(self) -> float:
        """The right side is the mirror image of the left one at this multiple of the input."""
        return 1.0 if self.crank == "counter_rotating" else -1.0

    def _heights(self, x: Array) -> tuple[Jet, Jet]:
        both = self._knee(np.stack([x, self._right_turn * x]))[1]
        left, right = (Jet(*(values[side] for values in both)) for side in (0, 1))
        return left, right.per_second(self._right_turn)

    def jet(self, x: Array) -> Jet:
        return plus(*self._heights(x)).scaled(0.5, self.stroke_mm - self.height_mm)

    def tilt(self, x: Array) -> Array:
        """The left side's lift less the right side's."""
        left, right = self._heights(x)
        return left.pos - right.pos

    def dead_centres(self) -> tuple[float, ...]:
        # A straight crank folds the two knees at different angles, which can add reversals.
        found = roots(through(uniform(), [self])[-1], lambda jet: jet.d1)
        others = found[np.abs(np.abs(found - 180) - 90) < 89]
        return tuple(sorted([0.0, 180.0, *others.tolist()]))

    def columns(self, motion: Jet) -> dict[str, Array]:
        return {"tilt_mm": self.tilt(motion.pos)}

    def joints(self, x: Array) -> dict[str, Point]:
        sizes, half = self.sizes, self.width_mm / 2
        found = {"shaft": fixed(x, 0, sizes.shaft_height_mm)}
        for side, turn, mirror in (("left", 1.0, 1), ("right", self._right_turn, -1)):
            knee, height = self._knee(turn * x)
            points = {
                "pin": arm(
                    sizes.crank_mm, line(turn * x, 1, sizes.arm_deg), 0, sizes.shaft_height_mm
                ),
                "knee": Point(knee.x.scaled(1, -half), knee.y),
                "pivot": fixed(x, -half),
                "top": Point(still(x, -half), height),
            }
            for name, point in points.items():
                across, up = (jet.per_second(turn) for jet in point)
                found[f"{side}_{name}"] = Point(across.scaled(mirror), up)
        return found

    def bodies(self, x: Array) -> dict[str, Body]:
        at = self.joints(x)
        found = {"crank": rotor(line(x), 0, self.sizes.shaft_height_mm)}
        for side in ("left", "right"):
            pin, knee, pivot, top = (at[f"{side}_{n}"] for n in ("pin", "knee", "pivot", "top"))
            found[f"{side}_rod"] = bar(knee, pin) if side == "left" else bar(pin, knee)
            found[f"{side}_rocker"] = bar(pivot, knee)
            found[f"{side}_link"] = bar(knee, top)
        return found

    def transmission(self, x: Array) -> dict[str, Array]:
        at, found = self.joints(x), {}
        for side in ("left", "right"):
            pin, knee, pivot, top = (at[f"{side}_{n}"] for n in ("pin", "knee", "pivot", "top"))
            found[f"{side} rod to rocker"] = between(pin, knee, pivot)
            found[f"{side} link to plate"] = between(knee, top, Point(still(x), top.y))
        return found

    def figures(self, motion: Curve) -> list[Figure]:
        sizes = self.sizes
        found = [
            Figure("link_mm", "upper link L4", sizes.link_mm),
            Figure("swing_deg", "rocker's swing", sizes.swing_deg),
            Figure("crank_mm", "crank L1", sizes.crank_mm),
            Figure("rod_mm", "rod L2", sizes.rod_mm),
            Figure("shaft_height_mm", "crank shaft above the pivots", sizes.shaft_height_mm),
        ]
        if self.crank != "counter_rotating":
            found.append(Figure("arms_deg", "angle between the arms", 180 + 2 * sizes.arm_deg))
        lift = through(motion, [self])[-1]
        level = span(lift)[1] - CUT_MM
        inside = highest(
            motion, lambda jet: np.abs(self.tilt(jet.pos)) * (self.jet(jet.pos).pos >= level)
        )
        edges = np.abs(self.tilt(motion(crossings(lift, [level])).pos))
        overall = highest(motion, lambda jet: np.abs(self.tilt(jet.pos)))
        return [
            *found,
            Figure("tilt_mm", "peak tilt", overall.value),
            Figure("tilt_at_cut_mm", "tilt in the last mm", float(edges.max(initial=inside.value))),
        ]

    def parts(self, x: Array) -> list[Part]:
        at = {name: joint.place for name, joint in self.joints(x).items()}
        half, shaft = self.width_mm / 2, 1j * self.sizes.shaft_height_mm
        overhang = 0.1 * (at["right_top"] - at["left_top"])
        drawn = [
            part("bed", "frame", -1.2 * half, 1.2 * half),
            platen(0, 1.2 * half, self.height_mm)[0],
            part("crank circle", "wheel", shaft, radius_mm=self.sizes.crank_mm),
            part("crank", "link", at["left_pin"], shaft, at["right_pin"]),
        ]
        for side, pivot in (("left", -half), ("right", half)):
            pin, knee, top = (at[f"{side}_{name}"] for name in ("pin", "knee", "top"))
            drawn += [
                part(f"{side} guide", "guide", pivot, pivot + 1j * self.height_mm),
                part(f"{side} rod", "link", pin, knee),
                part(f"{side} knee", "link", pivot, knee, top),
            ]
        moving = (place for name, place in at.items() if name.endswith(("pin", "knee", "top")))
        return [
            *drawn,
            part("plate", "plate", at["left_top"] - overhang, at["right_top"] + overhang),
            part("joints", "joint", *moving),
            part("pivots", "pivot", -half, shaft, half),
        ]
