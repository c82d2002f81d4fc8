"""Several press drives, side by side under one load."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from diecam.errors import InputError
from diecam.profiles.dynamics.figures import (
    SPEED_VARIATION_PERCENT,
    LoadFigures,
    figures_of,
    loaded_cycle,
)
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.extremes import span
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.load import LoadSpec, check_load
from diecam.profiles.verify.limits import limited_peak


@dataclass(frozen=True)
class PressFigures:
    stages: tuple[str, ...]
    stroke_mm: float
    peak_plate_acc_mm_s2: float  # infinite where the velocity steps
    contact_ms: float | None  # with the rules in the board, going in or coming out
    loads: LoadFigures


@dataclass(frozen=True)
class Comparison:
    rate_per_hour: float
    load_from: str
    presses: dict[str, PressFigures]  # the lowest peak torque at the line shaft first


def compare_presses(
    machine: Machine,
    axes: Sequence[str] = (),
    load_from: str | None = None,
    speed_variation_percent: float = SPEED_VARIATION_PERCENT,
) -> Comparison:
    """Give each press the plate and the cut of one axis. Each keeps its parts and efficiency.

    By default the presses are all the axes whose tool moves in mm and returns, and the load is
    that of the first one that has any.
    """
    chosen = [machine.axis(name) for name in dict.fromkeys(axes)]
    chosen = chosen or [axis for axis in machine.axes.values() if _is_press(axis)]
    loaded = [machine.axis(load_from)] if load_from is not None else chosen
    for axis in (*chosen, *loaded):
        if not _is_press(axis):
            raise InputError(
                f"The axis '{axis.name}' is no press. Name axes whose tool moves in mm and returns."
            )
    if len(chosen) < 2:
        raise InputError(
            f"{machine.source}: there must be two presses to compare, not {len(chosen)}. "
            "Give each drive an axis whose tool moves in mm."
        )
    found = next(((a.name, a.spec.load) for a in loaded if a.spec.load), None)
    if found is None:
        raise InputError(
            f"{machine.source}: there is no load to compare under. Give the axis "
            f"'{loaded[0].name}' one, such as load = {{ mass_kg = 400, vertical = true }}."
        )
    presses = {
        axis.name: _press(machine, _under(axis, found[1]), speed_variation_percent)
        for axis in chosen
    }
    ranked = sorted(presses.items(), key=lambda item: item[1].loads.power.peak)
    return Comparison(machine.rate_per_hour, found[0], dict(ranked))


def _is_press(axis: Axis) -> bool:
    return axis.output_unit == "mm" and not axis.output.advance


def _under(axis: Axis, load: LoadSpec) -> Axis:
    own = axis.spec.load or LoadSpec()
    cut = load.cut and load.cut.model_copy(update={"at": None})  # each cuts at its own top
    load = load.model_copy(update={"cut": cut, "parts": own.parts, "efficiency": own.efficiency})
    # Without its cam, since a table of several lobes is slower than the line shaft that all share.
    spec = axis.spec.model_copy(update={"load": load, "cam": None})
    try:
        check_load(spec, axis.curves, axis.units)
    except SpecError as error:
        key = ".".join(map(str, error.path))
        raise InputError(f"On the axis '{axis.name}', {key} {error.problem}") from None
    return replace(axis, spec=spec)


def _press(machine: Machine, axis: Axis, variation_percent: float) -> PressFigures:
    cycle = loaded_cycle(axis, machine.master_deg_s)
    low, high = span(axis.output)
    contact_ms = None
    if cut := cycle.dynamics.cut:
        state, seconds = cycle.quadrature
        inside = cut.direction * (state.tool_near - cut.start) > 0
        contact_ms = 1000 * float(np.sum(seconds * inside))
    return PressFigures(
        stages=tuple(stage.type for stage in axis.spec.stages),
        stroke_mm=high - low,
        peak_plate_acc_mm_s2=limited_peak(axis.output, 2, None, machine.master_deg_s).value,
        contact_ms=contact_ms,
        loads=figures_of(cycle, machine.rate_per_hour, variation_percent, None),
    )
