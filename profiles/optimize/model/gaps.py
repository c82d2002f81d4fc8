"""Interlocks and the time under pressure, as least times from one event to another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diecam.errors import DesignError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import Curve
from diecam.profiles.optimize.model.constraints import Constraint
from diecam.profiles.optimize.model.outline import Outline
from diecam.profiles.schema.machine import Condition
from diecam.profiles.verify.windows import WHOLE_CYCLE, Window, windows
from diecam.units import CYCLE_DEG


@dataclass(frozen=True)
class Gap:
    """From an event of one axis to an event of another, each at its angle in the given motion."""

    constraint: Constraint
    first: tuple[str, float]
    second: tuple[str, float]


def gaps_of(machine: Machine, outlines: dict[str, Outline]) -> tuple[Gap, ...]:
    """Every pair of events that has to keep its distance."""
    return (*_interlock_gaps(machine, outlines), *_pressure_gaps(machine))


def _interlock_gaps(machine: Machine, outlines: dict[str, Outline]) -> Iterator[Gap]:
    """Each `when` window stays between the forbidden windows that its middle lies between."""
    for number, interlock in enumerate(machine.interlocks):
        one, other = interlock.when.axis, interlock.require.axis
        when = windows(outlines[one].tool, interlock.when)
        forbidden = _forbidden(outlines[other].tool, interlock.require)
        if not when or not forbidden:
            continue
        if WHOLE_CYCLE in when or WHOLE_CYCLE in forbidden:
            cause = "'when' always holds" if WHOLE_CYCLE in when else "'require' never holds"
            raise DesignError(
                f"No timing keeps the interlock '{interlock.name}': at the levels of {one} and "
                f"{other}, {cause}. Change the interlock or the levels."
            )
        constraint = Constraint("interlock", "", number)
        for start, end in when:
            ahead = sorted(_after(window, (start + end) / 2) for window in forbidden)
            yield Gap(constraint, (one, end), (other, ahead[0][0]))
            yield Gap(constraint, (other, ahead[-1][1] - CYCLE_DEG), (one, start))


def _forbidden(tool: Curve, require: Condition) -> tuple[Window, ...]:
    """A tool that only touches a level may cross it by rounding once it is reshaped."""
    hair = 1e-11 * float(np.abs(tool.samples.pos).max())
    nudges = (("above", require.above, hair), ("below", require.below, -hair))
    strict = {key: level + nudge for key, level, nudge in nudges if level is not None}
    return windows(tool, require, False) or windows(tool, require.model_copy(update=strict), False)


def _after(window: Window, angle: float) -> Window:
    """The first repeat of a window whose middle lies after this angle."""
    lap = CYCLE_DEG * math.floor((sum(window) / 2 - angle) / CYCLE_DEG)
    return window[0] - lap, window[1] - lap


def pressure_windows(machine: Machine) -> list[Window]:
    """The master angles over which the plate is under pressure."""
    if (pressure := machine.spec.simulation.pressure) is None:
        return []
    contact = Condition(**dict(pressure.contact))
    return [w for w in windows(machine.axes[contact.axis].output, contact) if w != WHOLE_CYCLE]


def _pressure_gaps(machine: Machine) -> Iterator[Gap]:
    if pressure := machine.spec.simulation.pressure:
        axis = pressure.contact.axis
        for start, end in pressure_windows(machine):
            yield Gap(Constraint("pressure_time", axis), (axis, start), (axis, end))
