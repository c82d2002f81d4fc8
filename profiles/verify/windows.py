"""Where in the cycle a condition holds, and the margin between two sets of such windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diecam.profiles.motion.curve import Curve, merged_breaks, remembered
from diecam.profiles.motion.extremes import crossings, span
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.machine import Condition
from diecam.units import CYCLE_DEG

# Start and end in master degrees. The start is below 360; the end is above if it crosses 0.
Window = tuple[float, float]

WHOLE_CYCLE = (0.0, CYCLE_DEG)

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Margin:
    """How far a window can grow before it meets another. An overlap is negative."""

    deg: float
    master_deg: float  # the end of the window that is nearer


def holds(
    condition: Condition, position: Array, moving: NDArray[np.bool_], advance: float
) -> NDArray[np.bool_]:
    """The condition for each state. An endless axis counts its position within one advance."""
    # A tool that rests on a level is on neither side of it, whichever way the stages round.
    slack = np.where(moving, 0.0, _ROUNDING * np.abs(position).max(initial=abs(advance)))
    if advance:
        origin = counted_from(condition, advance)
        position = origin + np.mod(position - origin + slack, abs(advance)) - slack
    result = np.ones(position.shape, dtype=bool)
    if condition.moving is not None:
        result &= moving == condition.moving
    if condition.above is not None:
        result &= position > condition.above + slack
    if condition.below is not None:
        result &= position < condition.below - slack
    return result


def counted_from(condition: Condition, advance: float) -> float:
    """Where an endless axis starts to count: at 0, unless two levels bound a range beyond that."""
    above, below = condition.above, condition.below
    if above is None or below is None or (above >= 0 and below <= abs(advance)):
        return 0.0
    return (above + below - abs(advance)) / 2


def creeps(curve: Curve) -> bool:
    """Whether the motion advances, but goes back by more than it gains."""
    return bool(curve.advance and np.ptp(curve.samples.pos) > 2 * abs(curve.advance))


def check_levels(tool: Curve, above: float | None, below: float | None) -> None:
    """Refuses levels that an endless axis would quietly take for something else."""
    pitch = abs(tool.advance)
    if not pitch or (above is None and below is None):
        return
    counts = f"the tool advances {tool.advance:.10g} in each cycle"
    if creeps(tool):
        raise SpecError(
            f"cannot be judged: {counts}, after a stroke of {np.ptp(tool.samples.pos):.6g}, so no "
            "position comes back. End its motion where it starts.",
            "below" if above is None else "above",
        )
    if above is not None and below is not None:
        if below - above > pitch:
            problem = f"always holds: {counts}. Keep it within that of above = {above:g}."
            raise SpecError(problem, "below")
        return
    for key, level in (("above", above), ("below", below)):
        if level is not None and not 0 <= level <= pitch:
            raise SpecError(
                f"is never passed: {counts}, so its position counts from 0 to {pitch:.10g}. That "
                f"place is {level % pitch:.10g}. An interlock also takes any range, as 'above' "
                "and 'below' together.",
                key,
            )


@remembered
def windows(curve: Curve, condition: Condition, truth: bool = True) -> tuple[Window, ...]:
    """The stretches of the cycle over which the condition is true or, if asked, false."""
    levels = np.array([level for level in (condition.above, condition.below) if level is not None])
    if curve.advance and len(levels):
        pitch, (low, high) = abs(curve.advance), span(curve)
        laps = np.arange(math.floor(low / pitch), math.floor(high / pitch) + 1)
        own = np.append(levels, counted_from(condition, pitch)) % pitch
        levels = np.add.outer(laps * pitch, own)
    edges = merged_breaks(curve.breaks, crossings(curve, levels))
    middles = (edges[:-1] + edges[1:]) / 2
    moving = ~curve.resting[curve.index_at(middles)]
    return runs(edges, holds(condition, curve(middles).pos, moving, curve.advance) == truth)


def runs(edges: Array, inside: NDArray[np.bool_]) -> tuple[Window, ...]:
    """Join the intervals between `edges` that are `inside`, across master 0 too."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    found = [(float(start), float(end)) for start, end in edges[changes].reshape(-1, 2)]
    if len(found) > 1 and inside[0] and inside[-1]:
        found = [*found[1:-1], (found[-1][0], found[0][1] + CYCLE_DEG)]
    return tuple(found)


def margin(when: Sequence[Window], forbidden: Sequence[Window]) -> Margin:
    """The least margin of any `when` window. It is infinite if either set is empty."""
    if not when or not forbidden:
        return Margin(math.inf, 0.0)
    if WHOLE_CYCLE in when or WHOLE_CYCLE in forbidden:
        # A window without ends has no nearer one: the overlap is the other window.
        start, end = max(forbidden if WHOLE_CYCLE in when else when, key=lambda w: w[1] - w[0])
        return Margin(start - end, start)
    starts, ends = np.array(when).T[:, :, None]
    others = np.concatenate([np.array(forbidden) + lap * CYCLE_DEG for lap in (-1, 0, 1)])
    ahead, behind = others[:, 0] - ends, starts - others[:, 1]
    gaps = np.maximum(ahead, behind)
    at = np.unravel_index(gaps.argmin(), gaps.shape)
    edge = when[at[0]][int(ahead[at] >= behind[at])]
    return Margin(float(gaps[at]), edge % CYCLE_DEG)
