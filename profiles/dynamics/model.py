"""An axis's whole load as a function of position alone, whatever motion it is then given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from diecam.profiles.dynamics.cutting import Cutting
from diecam.profiles.dynamics.reduced import (
    GRAVITY_M_S2,
    SI_PER_UNIT,
    Reduced,
    element,
    mass,
    ratios,
    with_losses,
)
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.extremes import span
from diecam.profiles.motion.jet import Array, compose, line
from diecam.profiles.schema.load import LoadSpec, tool_radius_mm
from diecam.profiles.schema.machine import AxisSpec
from diecam.profiles.schema.motion import Copy, RotaryCutter
from diecam.profiles.stages.base import Stage, links_of
from diecam.profiles.stages.slotted_link import SlottedLink


@dataclass(frozen=True, eq=False)
class Loaded:
    """The axis at some positions of its input. The loads are as the input feels them."""

    tool_pos: Array  # in mm or degrees
    ratio: Array  # the tool's speed over the input's, in SI
    ratio_slope: Array
    tool: Reduced
    drive: Reduced  # every other part

    @cached_property
    def whole(self) -> Reduced:
        return self.tool + self.drive


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Positions go in as mm or degrees; masses and forces come out in SI."""

    axis: Axis

    @cached_property
    def spec(self) -> LoadSpec:
        return self.axis.spec.load or LoadSpec()

    @property
    def efficiency(self) -> float:
        return self.spec.efficiency

    @property
    def input_scale(self) -> float:
        """Metres or radians in one unit of the input."""
        return SI_PER_UNIT[self.axis.input_unit]

    @property
    def tool_scale(self) -> float:
        return SI_PER_UNIT[self.axis.output_unit]

    @cached_property
    def cut(self) -> Cutting | None:
        if (cut := self.spec.cut) is None:
            return None
        if self.axis.output_unit == "deg":
            end = knife_cut_deg(self.axis.spec) if cut.at is None else cut.at
            return Cutting(cut, end, tool_radius_mm(self.axis.spec))
        end = span(self.axis.output)[not cut.backward] if cut.at is None else cut.at
        return Cutting(cut, end, None)

    @property
    def bottom_deg(self) -> float:
        """Where the mass of a tool that turns hangs lowest."""
        if self.spec.bottom_deg is not None:
            return self.spec.bottom_deg
        return self.cut.end if self.cut else knife_cut_deg(self.axis.spec)

    def tool(self, tool_pos: ArrayLike, near: Array | None = None) -> Reduced:
        """The tool alone, against its own position. `near` picks the side of first contact."""
        pos, cut = np.asarray(tool_pos, dtype=float), self.cut
        radius_mm = tool_radius_mm(self.axis.spec)
        found = element(self.spec, self.axis.output_unit, pos, 1, radius_mm, self.bottom_deg)
        if cut is None:
            return found
        side = "cut_forward" if cut.direction > 0 else "cut_backward"
        return replace(found, **{side: cut.resistance(pos, near)})

    def at(self, pos: ArrayLike, *, stage: int = 0, tool_near: Array | None = None) -> Loaded:
        """The load at the input; or, from that stage on, at the input of a stage counted from 0."""
        units, stages = self.axis.units, self.axis.spec.stages
        jet = line(np.asarray(pos, dtype=float))
        drive = Reduced.nothing(jet.pos)
        for number in range(stage, len(units)):
            if any(part.stage == number + 1 for part in self.spec.parts):
                own = self.parts(number, jet.pos) + self.links(number, jet.pos)
                drive += own.through(*ratios(jet, units[number], units[stage]))
            if number < len(stages):
                jet = compose(stages[number].jet(jet.pos), jet)
        ratio = ratios(jet, units[-1], units[stage])
        return Loaded(jet.pos, *ratio, self.tool(jet.pos, tool_near).through(*ratio), drive)

    def force(self, pos: ArrayLike, vel: ArrayLike, acc: ArrayLike) -> Array:
        """What the input must give, with the losses, for a motion in its own unit and seconds."""
        speed, gain = (np.asarray(each, dtype=float) * self.input_scale for each in (vel, acc))
        direction = np.sign(speed)
        ideal = self.at(pos).whole.total(speed, gain, direction)
        return with_losses(ideal, direction, self.efficiency)

    def parts(self, stage: int, pos: Array) -> Reduced:
        """What moves with the input of a stage."""
        found, unit = Reduced.nothing(pos), self.axis.units[stage]
        for part in self.spec.parts:
            if part.stage == stage + 1 and part.link is None:
                found += element(part, unit, pos, part.count, part.radius_mm, part.bottom_deg or 0)
        return found

    def link_masses(self, stage: int) -> dict[str, tuple[float, float, float]]:
        """Mass, moment of inertia and weight of each link of a stage that has any."""
        found: dict[str, tuple[float, float, float]] = {}
        for part in self.spec.parts:
            if part.stage == stage + 1 and part.link is not None:
                kg, inertia, weight = found.get(part.link, (0.0, 0.0, 0.0))
                found[part.link] = (
                    kg + part.count * part.mass_kg,
                    inertia + part.count * part.inertia_kg_m2,
                    weight + part.count * part.mass_kg * GRAVITY_M_S2 * part.vertical,
                )
        return found

    def links(self, stage: int, pos: Array) -> Reduced:
        """The links of a stage, against its input."""
        found, by, masses = Reduced.nothing(pos), self.axis.units[stage], self.link_masses(stage)
        bodies = links_of(self.axis.spec.stages[stage], by, pos) if masses else {}
        for name, (kg, inertia, weight) in masses.items():
            x, y, angle = bodies[name]
            found += mass(pos, kg).through(*ratios(x, "mm", by))
            found += mass(pos, kg, weight).through(*ratios(y, "mm", by))
            found += mass(pos, inertia).through(*ratios(angle, "deg", by))
        return found


def knife_cut_deg(spec: AxisSpec) -> float:
    """The tool's position at the cut of the cutter that the motion or a stage describes."""
    motion, at_tool = spec.motion, spec.motion_at == "output"
    stated = 0.0 if isinstance(motion, RotaryCutter) else None
    if isinstance(motion, Copy):
        stated = _cut_through(motion.stages, None)
    if at_tool and stated is not None:
        return stated
    return _cut_through(spec.stages, None if at_tool else stated) or 0.0


def _cut_through(stages: Sequence[Stage], at: float | None) -> float | None:
    """Where a cut at this input, or that of a slotted link among the stages, leaves the output."""
    for stage in stages:
        if isinstance(stage, SlottedLink) and (
            stage.knife_radius_mm or (at is None and stage is stages[-1])
        ):
            at = stage.cut_crank_deg - stage.start_deg
        if at is not None:
            at = float(stage.jet(np.array([at])).pos[0])
    return at
