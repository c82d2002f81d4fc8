"""Stages whose output is in proportion to their input."""

import math
from typing import Literal, Self

from pydantic import model_validator

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array, Jet, line
from diecam.profiles.schema.base import Length, Number, SpecError
from diecam.profiles.stages.base import Figure, Stage
from diecam.profiles.stages.parts import Part, part, wheel
from diecam.profiles.stages.planar import Body, rotor, still


class LinearStage(Stage):
    @property
    def gain(self) -> float:
        """Output units for one input unit."""
        raise NotImplementedError

    def jet(self, x: Array) -> Jet:
        return line(x, self.gain)

    def advance(self, input_advance: float) -> float:
        return self.gain * input_advance


class Gear(LinearStage):
    """A gear, belt or lever of constant ratio."""

    input_unit = None
    output_unit = None

    type: Literal["gear"]
    ratio: Number
    """Output over input: below 1 for a reduction, negative if the direction reverses."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not 1e-6 <= abs(self.ratio) <= 1e6:
            raise SpecError("is out of range. Give output over input, 1e-6 to 1e6.", "ratio")
        return self

    @property
    def gain(self) -> float:
        return self.ratio

    def bodies(self, x: Array) -> dict[str, Body]:
        return {"input": rotor(line(x)), "output": rotor(self.jet(x))}


class Screw(LinearStage):
    """A screw and its nut."""

    type: Literal["screw"]
    lead_mm: Length
    """The nut's travel in one turn."""

    @property
    def gain(self) -> float:
        return self.lead_mm / 360

    def bodies(self, x: Array) -> dict[str, Body]:
        return {"screw": rotor(line(x)), "nut": Body(still(x), self.jet(x), still(x))}


class Drum(LinearStage):
    """A sprocket or roller. The output is the length of chain or web that it moves."""

    type: Literal["drum"]
    radius_mm: Length

    @property
    def gain(self) -> float:
        return math.radians(self.radius_mm)

    def bodies(self, x: Array) -> dict[str, Body]:
        return {"drum": rotor(line(x))}

    def parts(self, x: Array) -> list[Part]:
        return [*wheel("drum", 0, self.radius_mm, x - 90), part("shaft", "pivot", 0)]

    def figures(self, motion: Curve) -> list[Figure]:
        return [Figure("circumference_mm", "circumference", 360 * self.gain)]
