"""The cam and wedge-lever press of Cheterbukh, Shakhbazov and Shyrokov (2022)."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array, Jet, compose, line
from diecam.profiles.schema.base import Length, SpecError
from diecam.profiles.stages.base import Figure, Stage
from diecam.profiles.stages.parts import Part, part, platen
from diecam.profiles.stages.planar import Body, Point, bar, fixed, heading, still


class WedgeLever(Stage):
    """A roller, pushed sideways, stands a lever up and so lifts the plate."""

    input_unit = "mm"

    type: Literal["wedge_lever"]
    lever_mm: Length
    base_mm: Length
    """The height of the lever's top above the roller, at input 0."""

    @model_validator(mode="after")
    def _can_be_assembled(self) -> Self:
        if self.base_mm > self.lever_mm:
            raise SpecError(
                f"is more than the lever's length. Keep it at or below {self.lever_mm:g}.",
                "base_mm",
            )
        return self

    @property
    def upright_mm(self) -> float:
        """The roller's travel at which the lever stands upright."""
        return math.sqrt(self.lever_mm**2 - self.base_mm**2)

    def _triangle(self, x: Array) -> tuple[Array, Array]:
        foot = self.upright_mm - x
        return foot, np.sqrt(self.base_mm**2 + x * (self.upright_mm + foot))

    def jet(self, x: Array) -> Jet:
        foot, height = self._triangle(x)
        bend = self.lever_mm**2 / height**3
        return Jet(height - self.base_mm, foot / height, -bend, 3 * bend * foot / height**2)

    def advance(self, input_advance: float) -> float:
        if input_advance:
            raise SpecError(
                f"cannot follow an input that advances {input_advance:g} mm each cycle. "
                "End the motion where it starts."
            )
        return 0.0

    def travel(self) -> tuple[float, float]:
        return self.upright_mm - self.lever_mm, self.upright_mm + self.lever_mm

    def dead_centres(self) -> tuple[float, ...]:
        return (self.upright_mm,)

    def check_reach(self, low: float, high: float) -> None:
        least, most = self.travel()
        if low <= least or high >= most:
            raise SpecError(
                f"would lie flat: the roller travels from {low:g} to {high:g} mm. Keep it between "
                f"{least:.3f} and {most:.3f} mm; the lever is upright at {self.upright_mm:.3f}."
            )

    def _angle(self, x: Array) -> Jet:
        return heading(*self.joints(x).values())

    def columns(self, motion: Jet) -> dict[str, Array]:
        angle = compose(self._angle(motion.pos), motion)
        return {"lever_deg": angle.pos, "lever_vel_deg_s": angle.d1, "lever_acc_deg_s2": angle.d2}

    def joints(self, x: Array) -> dict[str, Point]:
        top = Point(still(x, self.upright_mm), self.jet(x).scaled(1, self.base_mm))
        return {"foot": fixed(x)._replace(x=line(x)), "top": top}

    def bodies(self, x: Array) -> dict[str, Body]:
        foot, top = self.joints(x).values()
        return {"roller": Body(*foot, still(x)), "lever": bar(foot, top)}

    def transmission(self, x: Array) -> dict[str, Array]:
        return {"lever to plate": self._angle(x).pos}

    def figures(self, motion: Curve) -> list[Figure]:
        start = math.degrees(math.asin(self.base_mm / self.lever_mm))
        return [
            Figure("upright_mm", "roller travel to upright", self.upright_mm),
            Figure("reach_mm", "lift when upright", self.lever_mm - self.base_mm),
            Figure("start_angle_deg", "lever angle at input 0", start),
        ]

    def parts(self, x: Array) -> list[Part]:
        # The press has a lever on each side. No key gives their spacing or the rollers' size.
        gap, roller = 0.35 * self.lever_mm, 0.09 * self.lever_mm
        foot, top = (joint.place + gap for joint in self.joints(x).values())
        half = gap + self.upright_mm + 0.3 * self.lever_mm
        return [
            part("bed", "frame", -half - 1j * roller, half - 1j * roller),
            part("push", "guide", -foot, foot),
            part("rollers", "wheel", -foot, foot, radius_mm=roller),
            part("left lever", "link", -foot, -top.conj()),
            part("right lever", "link", foot, top),
            *platen(top.imag, half, self.lever_mm),
            part("joints", "joint", -foot, foot, -top.conj(), top),
        ]
