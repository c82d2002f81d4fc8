"""One axis of a machine: its motion, from the driven input to the tool."""

from dataclasses import dataclass, replace

import numpy as np

from diecam.errors import DesignError
from diecam.profiles.inverse import design_at_tool
from diecam.profiles.motion.curve import Curve, shifted, uniform
from diecam.profiles.motion.cutter import rotary_cutter
from diecam.profiles.motion.program import program
from diecam.profiles.schema.base import SpecError, Unit
from diecam.profiles.schema.cam import check_cam
from diecam.profiles.schema.load import check_load
from diecam.profiles.schema.machine import AxisSpec, Limits
from diecam.profiles.schema.motion import Copy, Points, RotaryCutter
from diecam.profiles.stages.base import through, units
from diecam.profiles.tables.quintics import through_points


@dataclass(frozen=True, eq=False)
class Axis:
    """`curves` and `units` have an entry for the input of each stage and, last, for the tool."""

    name: str
    spec: AxisSpec
    curves: tuple[Curve, ...]
    units: tuple[Unit, ...]

    @property
    def input(self) -> Curve:
        """What the motor or the cam follower does."""
        return self.curves[0]

    @property
    def output(self) -> Curve:
        """What the tool does."""
        return self.curves[-1]

    @property
    def input_unit(self) -> Unit:
        return self.units[0]

    @property
    def output_unit(self) -> Unit:
        return self.units[-1]

    @property
    def limits(self) -> Limits:
        return self.spec.limits

    @property
    def counts_per_unit(self) -> float:
        return self.spec.counts_per_unit


def build_axis(name: str, spec: AxisSpec) -> Axis:
    """Work out the curves of an axis's input and tool."""
    curve, unit = _motion(spec)
    chain_units = _units(spec, unit)
    if spec.advance is not None:
        curve = replace(curve, advance=spec.advance)
    curve = shifted(curve, spec.phase_deg)
    if spec.servo:
        try:
            spec.servo.check_units(chain_units[0], chain_units[-1])
        except SpecError as error:
            raise error.under("servo") from None
    if spec.motion_at == "output":
        try:
            curves = design_at_tool(curve, spec)
        except DesignError as error:
            raise DesignError(f"{name}: {error}") from None
    elif spec.continuous:
        raise SpecError('applies to motion_at = "output" alone. Remove it.', "continuous")
    else:
        curves = through(curve, spec.stages)
    check_load(spec, curves, chain_units)
    check_cam(spec, curves, chain_units)
    return Axis(name, spec, tuple(curves), tuple(chain_units))


def _units(spec: AxisSpec, unit: Unit | None) -> list[Unit]:
    """The units along the chain, given that of the motion if its form settles it."""
    if unit and spec.motion_at == "output" and any(stage.output_unit for stage in spec.stages):
        found = units(spec.stages, spec.unit)
        if found[-1] != unit:
            raise SpecError(
                f"does not suit this motion, which is in {unit}: the tool moves in {found[-1]}. "
                "Remove it, or change the stages.",
                "motion_at",
            )
        return found
    if unit and spec.unit not in (None, unit):
        raise SpecError(f"does not suit this motion, which is in {unit}. Remove it.", "unit")
    return units(spec.stages, unit or spec.unit)


def _motion(spec: AxisSpec) -> tuple[Curve, Unit | None]:
    """The motion as the file states it, and its unit if its form settles that."""
    motion = spec.motion
    if isinstance(motion, list):
        return program(motion, spec.start, spec.start_deg), None
    for key in ("start", "start_deg"):
        if getattr(spec, key):
            raise SpecError("applies to a list of segments alone. Use 'phase_deg'.", key)
    try:
        if isinstance(motion, RotaryCutter):
            return rotary_cutter(motion), "deg"
        if isinstance(motion, Copy):
            return through(uniform(), motion.stages)[-1], units(motion.stages, "deg")[-1]
        if isinstance(motion, Points):
            return through_points(np.array(motion.points)), None
    except SpecError as error:
        raise error.under("motion") from None
    return uniform(), "deg"
