"""The verdict on one interlock: by the design, and by the tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from diecam.errors import DesignError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.machine import DEFAULT_TOLERANCE, Interlock
from diecam.profiles.stages.base import through
from diecam.profiles.verify.finding import Finding
from diecam.profiles.verify.windows import Window, margin, windows

# The table's tolerance and the setpoints' counts move a crossing a little.
MARGIN_ALLOWANCE_DEG = 0.01


@dataclass(frozen=True)
class InterlockCheck:
    name: str
    passed: bool
    margin_deg: float  # infinite if it can never be broken
    margin_ms: float
    master_deg: float  # where the margin is least
    when: tuple[Window, ...]
    forbidden: tuple[Window, ...]  # where `require` fails


def check_interlock(machine: Machine, interlock: Interlock) -> InterlockCheck:
    """The margin of an interlock, on the exact curves."""
    when = windows(machine.axes[interlock.when.axis].output, interlock.when)
    forbidden = windows(machine.axes[interlock.require.axis].output, interlock.require, False)
    least = margin(when, forbidden)
    passed = least.deg >= interlock.min_margin_deg - SAME_ANGLE_DEG
    margin_ms = 1000 * least.deg / machine.master_deg_s
    return InterlockCheck(
        name=interlock.name,
        passed=passed,
        margin_deg=least.deg,
        margin_ms=margin_ms,
        master_deg=least.master_deg,
        when=when,
        forbidden=forbidden,
    )


def interlock_findings(
    machine: Machine, interlock: Interlock, result: InterlockCheck
) -> Iterator[Finding]:
    """What is wrong with an interlock, in the design or in its tables."""
    if not result.passed:
        state = (
            f"is broken: the windows overlap by {-result.margin_deg:.3f} deg"
            if result.margin_deg < 0
            else f"has a margin of {result.margin_deg:.3f} deg, less than the "
            f"{interlock.min_margin_deg:g} asked for,"
        )
        yield Finding(
            "error",
            "interlock",
            f"Interlock '{interlock.name}' {state} at master {result.master_deg:.1f} deg.",
            f"Retime {interlock.require.axis} against {interlock.when.axis}. "
            "A lower rate does not help.",
            axis=interlock.require.axis,
            master_deg=result.master_deg,
            value=result.margin_deg,
            limit=interlock.min_margin_deg,
        )
        return
    yield from _table_findings(machine, interlock)
    if math.isinf(result.margin_deg):
        cause = "'require' always holds" if result.when else "'when' never holds"
        yield Finding(
            "warning",
            "idle_interlock",
            f"Interlock '{interlock.name}' guards nothing: {cause}.",
            "Check its levels, which are positions of the tool.",
        )


def _table_findings(machine: Machine, interlock: Interlock) -> Iterator[Finding]:
    """The machine runs the tables, and a coarse one can use up a margin that the design has."""
    names = interlock.when.axis, interlock.require.axis
    coarse = {name: tool for name in names if (tool := _coarse_tool(machine, name))}
    if not coarse:
        return
    first, second = (coarse.get(name, machine.axes[name].output) for name in names)
    least = margin(windows(first, interlock.when), windows(second, interlock.require, False))
    if least.deg < interlock.min_margin_deg - MARGIN_ALLOWANCE_DEG:
        yield Finding(
            "error",
            "interlock",
            f"Interlock '{interlock.name}' holds in the design, but the cam tables leave it a "
            f"margin of {least.deg:.3f} deg at master {least.master_deg:.1f} deg, less than "
            f"{interlock.min_margin_deg:g}.",
            f"Lower the tolerance of {' and '.join(coarse)}, or widen the margin.",
            axis=interlock.require.axis,
            master_deg=least.master_deg,
            value=least.deg,
            limit=interlock.min_margin_deg,
        )


def _coarse_tool(machine: Machine, name: str) -> Curve | None:
    """The tool as its table moves it, if that strays further than the default tolerance."""
    try:
        table = machine.table(name)
        if table.error > DEFAULT_TOLERANCE:
            return through(table.curve, machine.axes[name].spec.stages)[-1]
    except (DesignError, SpecError):
        pass  # the axis has a finding of its own
    return None
