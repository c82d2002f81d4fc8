"""What a mechanism stage is, and how a motion passes through a list of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from diecam.profiles.motion.curve import Curve, merged_breaks
from diecam.profiles.motion.extremes import crossings, span
from diecam.profiles.motion.jet import Array, Index, Jet, compose
from diecam.profiles.schema.base import Spec, SpecError, Unit
from diecam.profiles.stages.parts import Part
from diecam.profiles.stages.planar import Body, Point, still

CUT_MM = 1.0  # "at the cut" is this much of the lift, below its highest point
MAX_TURNS = 20  # of a crank in one cycle; more would slip between a curve's samples


class Figure(NamedTuple):
    """A derived size. The key ends in its unit; the label is for people."""

    key: str
    label: str
    value: float


class Stage(Spec):
    """Maps an input position to an output position, with three derivatives."""

    type: str
    input_unit: ClassVar[Unit | None] = "deg"  # None takes either
    output_unit: ClassVar[Unit | None] = "mm"  # None passes the input's on
    invertible: ClassVar[bool] = True  # False if the output rests while the input moves

    def jet(self, x: Array) -> Jet:
        """The output, and its derivatives by the input."""
        raise NotImplementedError

    def advance(self, input_advance: float) -> float:
        """The output's advance per cycle. Raises SpecError if the output would not repeat."""
        raise NotImplementedError

    def travel(self) -> tuple[float, float]:
        """The inputs between which the stage holds together, the ends left out."""
        return -math.inf, math.inf

    def check_reach(self, low: float, high: float) -> None:
        """Raises SpecError unless the stage can follow its input over this range."""

    def dead_centres(self) -> tuple[float, ...]:
        """The inputs at which the output reverses. A crank gives those from 0 to 360."""
        return ()

    def breaks(self, low: float, high: float) -> Array:
        """The inputs in this range at which the stage changes from one formula to another."""
        return np.empty(0)

    def jet_near(self, x: Array, near: Array) -> Jet:
        """`jet` by the formula that holds at `near`, so both sides of a break are exact."""
        return self.jet(x)

    def columns(self, motion: Jet) -> dict[str, Array]:
        """The stage's own kinematics, named with their units, for an input against time."""
        return {}

    def joints(self, x: Array) -> dict[str, Point]:
        """The joints by name, with their derivatives by the input."""
        return {}

    def bodies(self, x: Array) -> dict[str, Body]:
        """The moving links by name, with their derivatives by the input. The tool is not one."""
        return {}

    def parts(self, x: Array) -> list[Part]:
        """The drawing, with a frame for each input."""
        return []

    @property
    def to_scale(self) -> bool:
        """Whether the keys give the true sizes of what `parts` draws."""
        return True

    def transmission(self, x: Array) -> dict[str, Array]:
        """Transmission angles by joint, from 0 to 180 degrees. The best is 90."""
        return {}

    def figures(self, motion: Curve) -> list[Figure]:
        """Derived sizes, and what the stage does when this motion drives it."""
        return []

    def advice(self) -> list[str]:
        """What a designer should know about these sizes."""
        return []


class Crank(Stage):
    """A stage that is driven by a shaft, and stands as before after each whole turn of it."""

    @property
    def per_turn(self) -> float:
        """What one turn of the input adds to the output."""
        return 0.0

    def advance(self, input_advance: float) -> float:
        turns = round(input_advance / 360)
        if abs(input_advance - 360 * turns) > 1e-9 * max(abs(turns), 1):
            raise SpecError(
                f"would not repeat: its input advances {input_advance:.12g} degrees each cycle. "
                "Make that a whole number of turns, or end the motion where it starts."
            )
        return turns * self.per_turn

    def check_reach(self, low: float, high: float) -> None:
        if high - low > 360 * MAX_TURNS:
            raise SpecError(
                f"would turn {(high - low) / 360:,.6g} times in a cycle, and the limit is "
                f"{MAX_TURNS}. Check the motion and the gear ratios before it."
            )


def links_of(stage: Stage, unit: Unit, x: Array) -> dict[str, Body]:
    """A stage's links, for an input in this unit. Those of a gear that moves in mm slide."""
    bodies = stage.bodies(x)
    if stage.input_unit is None and unit == "mm":
        return {name: Body(still(x), body.angle, still(x)) for name, body in bodies.items()}
    return bodies


def each_turn(angles: Sequence[float] | Array, low: float, high: float) -> Array:
    """These angles of one turn, repeated over all turns from `low` to `high`."""
    turns = np.arange(math.floor(low / 360) - 1, math.floor(high / 360) + 2)
    found = np.sort(np.add.outer(360.0 * turns, angles).ravel())
    return np.asarray(found[(found >= low) & (found <= high)])


def through(curve: Curve, stages: Sequence[Stage]) -> list[Curve]:
    """The motion at the input of each stage and, last, at the tool. All have the same breaks."""
    curves = [curve]
    for number, stage in enumerate(stages):
        try:
            curves.append(_drive(curves[-1], stage))
        except SpecError as error:
            raise error.under("stages", number) from None
    return [split(each, curves[-1].breaks) for each in curves]


def split(curve: Curve, breaks: Array) -> Curve:
    """The same motion on these breaks, which include its own."""
    if len(breaks) == len(curve.breaks):
        return curve
    parent = curve.index_at((breaks[:-1] + breaks[1:]) / 2)
    return replace(curve, breaks=breaks, piece=lambda index, x: curve.piece(parent[index], x))


def units(stages: Sequence[Stage], input_unit: Unit | None) -> list[Unit]:
    """The unit at the input of each stage and, last, at the tool."""
    unit = input_unit or next((stage.input_unit for stage in stages if stage.input_unit), None)
    if unit is None:
        raise SpecError('is missing, and no stage settles it. Add unit = "mm" or "deg".', "unit")
    found = [unit]
    for number, stage in enumerate(stages):
        if stage.input_unit not in (None, found[-1]):
            raise SpecError(
                f"is driven in {stage.input_unit}, but what comes before it moves in {found[-1]}. "
                "Check the axis's unit and the order of the stages.",
                "stages",
                number,
                "type",
            )
        found.append(stage.output_unit or found[-1])
    return found


def _drive(curve: Curve, stage: Stage) -> Curve:
    advance = stage.advance(curve.advance)
    low, high = span(curve)
    stage.check_reach(low, high)
    changes = stage.breaks(low, high)
    cuts = crossings(curve, changes) if len(changes) else changes
    breaks = merged_breaks(curve.breaks, cuts)
    middles = (breaks[:-1] + breaks[1:]) / 2
    parent = curve.index_at(middles)
    near = curve.piece(parent, middles).pos

    def piece(index: Index, x: Array) -> Jet:
        inner = curve.piece(parent[index], x)
        return compose(stage.jet_near(inner.pos, near[index]), inner)

    return Curve(breaks, piece, advance, np.sort(np.append(curve.joints, cuts)))
