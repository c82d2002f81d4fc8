"""Cranks that move a slide: the eccentric and the slider-crank."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array, Jet, line
from diecam.profiles.schema.base import Length, SpecError
from diecam.profiles.stages.base import Crank, Figure
from diecam.profiles.stages.parts import Part, block, part, platen
from diecam.profiles.stages.planar import Body, Point, arm, bar, fixed, leg, plus, rotor, still


class Eccentric(Crank):
    """An eccentric disc under a flat plate, or a Scotch yoke. Input 0 is the bottom."""

    type: Literal["eccentric"]
    radius_mm: Length
    """The eccentricity: half the stroke."""

    def _centre(self, x: Array) -> Point:
        return arm(self.radius_mm, line(x, 1, -90))

    def jet(self, x: Array) -> Jet:
        return self._centre(x).y.scaled(1, self.radius_mm)

    def dead_centres(self) -> tuple[float, ...]:
        return 0.0, 180.0

    def joints(self, x: Array) -> dict[str, Point]:
        return {"shaft": fixed(x), "centre": self._centre(x)}

    def bodies(self, x: Array) -> dict[str, Body]:
        return {"shaft": rotor(line(x)), "eccentric": Body(*self._centre(x), line(x))}

    def figures(self, motion: Curve) -> list[Figure]:
        return [Figure("stroke_mm", "full stroke", 2 * self.radius_mm)]

    def parts(self, x: Array) -> list[Part]:
        centre, disc = self._centre(x).place, 2.5 * self.radius_mm  # any disc gives this motion
        return [
            part("eccentric", "wheel", centre, radius_mm=disc),
            part("throw", "link", 0, centre),
            *platen(centre.imag + disc, 2 * disc, self.radius_mm + disc),
            part("centre", "joint", centre),
            part("shaft", "pivot", 0),
        ]


class SliderCrank(Crank):
    """A crank and a rod push a slide along +x. At input 0 the slide is nearest to the shaft."""

    type: Literal["slider_crank"]
    crank_mm: Length
    rod_mm: Length

    @model_validator(mode="after")
    def _can_turn(self) -> Self:
        if self.rod_mm <= self.crank_mm:
            raise SpecError(
                f"is too short for the crank to turn. Make it longer than {self.crank_mm:g}.",
                "rod_mm",
            )
        return self

    def jet(self, x: Array) -> Jet:
        return self.joints(x)["slide"].x.scaled(1, self.crank_mm - self.rod_mm)

    def dead_centres(self) -> tuple[float, ...]:
        return 0.0, 180.0

    def joints(self, x: Array) -> dict[str, Point]:
        pin = arm(-self.crank_mm, line(x))
        slide = Point(plus(pin.x, leg(self.rod_mm, pin.y)), still(x))
        return {"shaft": fixed(x), "pin": pin, "slide": slide}

    def bodies(self, x: Array) -> dict[str, Body]:
        _, pin, slide = self.joints(x).values()
        return {"crank": rotor(line(x)), "rod": bar(pin, slide), "slide": Body(*slide, still(x))}

    def transmission(self, x: Array) -> dict[str, Array]:
        sine = self.crank_mm / self.rod_mm * np.sin(np.radians(x))
        return {"rod to slide": np.degrees(np.arccos(sine))}

    def figures(self, motion: Curve) -> list[Figure]:
        return [
            Figure("stroke_mm", "full stroke", 2 * self.crank_mm),
            Figure("rod_ratio", "crank over rod", self.crank_mm / self.rod_mm),
        ]

    def parts(self, x: Array) -> list[Part]:
        _, pin, slide = (joint.place for joint in self.joints(x).values())
        size, reach = 0.12 * self.rod_mm, self.crank_mm + 0.12 * self.rod_mm
        way = self.rod_mm - 0.35j * size
        return [
            part("way", "frame", way - reach, way + reach),
            part("crank circle", "wheel", 0, radius_mm=self.crank_mm),
            block("slide", slide, 1.4 * size, 0.7 * size),
            part("crank", "link", 0, pin),
            part("rod", "link", pin, slide),
            part("joints", "joint", pin, slide),
            part("shaft", "pivot", 0),
        ]
