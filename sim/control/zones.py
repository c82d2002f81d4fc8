"""Restates interlocks, which speak of tools, as ranges of the inputs that the core drives.

A tool's position depends on its input's alone, so these ranges stay true however the axis is
shifted, scaled or given another table.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import Interlock, Zone
from diecam.profiles import Axis, Machine
from diecam.profiles.motion.curve import merged_breaks
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.machine import Condition
from diecam.profiles.verify.windows import holds, windows
from diecam.units import CYCLE_DEG

_GRID = np.linspace(0, CYCLE_DEG, 3601)


def interlocks_of(machine: Machine) -> tuple[tuple[Interlock, ...], dict[str, float]]:
    """The interlocks, and the turn of each endless axis whose position they look at."""
    interlocks = tuple(
        Interlock(
            each.name,
            _zones(machine.axes[each.when.axis], each.when, True),
            _zones(machine.axes[each.require.axis], each.require, False),
        )
        for each in machine.interlocks
    )
    periods = {
        zone.axis: abs(advance)
        for each in interlocks
        for zone in (*each.when, *each.forbid)
        if (advance := machine.axes[zone.axis].input.advance)
        and (zone.low, zone.high) != (-math.inf, math.inf)
    }
    return interlocks, periods


def interlocks_off_the_cams(machine: Machine) -> tuple[Interlock, ...]:
    """The interlocks, with more ranges for up to one stroke beyond each end of a cam."""
    return tuple(
        Interlock(
            lock.name,
            lock.when + _beyond(machine.axes[each.when.axis], each.when, True, lock.when),
            lock.forbid
            + _beyond(machine.axes[each.require.axis], each.require, False, lock.forbid),
        )
        for each, lock in zip(machine.interlocks, interlocks_of(machine)[0], strict=True)
    )


def _beyond(
    axis: Axis, condition: Condition, truth: bool, known: tuple[Zone, ...]
) -> tuple[Zone, ...]:
    if axis.input.advance:
        return ()
    reached = axis.input(_GRID).pos
    levels = condition.model_copy(update={"moving": None})
    moving, zones = condition.moving if truth else None, []
    for end, sign in ((float(reached.min()), -1), (float(reached.max()), 1)):
        inputs = end + sign * np.linspace(0, np.ptp(reached) or 1.0, 2001)
        tool: Array = inputs
        with np.errstate(all="ignore"):
            for stage in axis.spec.stages:
                low, high = stage.travel()
                tool = stage.jet(np.clip(tool, low, high)).pos
        wanted = holds(levels, np.nan_to_num(tool), np.ones(len(tool), bool), 0) == truth
        if (found := np.flatnonzero(wanted & np.isfinite(tool))).size:
            first = float(inputs[max(found[0] - 1, 0)])
            low, high = sorted((first, sign * math.inf))
            if not any(
                it.moving in (None, moving) and it.low <= low <= high <= it.high for it in known
            ):
                zones.append(Zone(axis.name, low, high, moving))
    return tuple(zones)


@lru_cache(maxsize=128)
def _zones(axis: Axis, condition: Condition, truth: bool) -> tuple[Zone, ...]:
    """Zones of which one holds exactly when the condition has this truth."""
    levels = condition.model_copy(update={"moving": None})
    ends = np.mod(np.ravel(windows(axis.output, levels)), CYCLE_DEG)
    edges = merged_breaks(axis.output.breaks, np.concatenate([axis.input.breaks, ends, _GRID]))
    middles = (edges[:-1] + edges[1:]) / 2
    tool_rests = axis.output.resting[axis.output.index_at(middles)]
    input_rests = axis.input.resting[axis.input.index_at(middles)]
    inside = holds(levels, axis.output(middles).pos, ~tool_rests, axis.output.advance)
    locked = tool_rests & ~input_rests  # the mechanism's own dwell
    anywhere = np.ones_like(inside)

    parts: list[tuple[NDArray[np.bool_], bool | None]]
    if condition.moving is None:
        parts = [(inside == truth, None)]
    elif condition.moving:
        parts = (
            [(inside & ~locked, True)] if truth else [(~inside | locked, None), (anywhere, False)]
        )
    elif truth:
        parts = [(inside & locked, None), (inside, False)]
    else:
        parts = [(~inside, None), (~locked, True)]
    position = axis.input(edges).pos
    return tuple(
        Zone(axis.name, low, high, moving)
        for cells, moving in parts
        for low, high in _ranges(axis, position, cells)
    )


def _ranges(axis: Axis, position: Array, cells: NDArray[np.bool_]) -> Iterator[tuple[float, float]]:
    """The input positions over the chosen cells, each of which lies between two `position`s.

    They are what the other cells leave free once those are widened by what the table may stray.
    So a design with no margin does not trip, even where the other cells are a single rest.
    """
    if cells.all():
        yield -math.inf, math.inf
        return
    slack = axis.spec.tolerance + 2 / axis.counts_per_unit
    low = np.minimum(position[:-1], position[1:])[~cells]
    high = np.maximum(position[:-1], position[1:])[~cells]
    if turn := abs(axis.input.advance):
        laps = np.floor(low / turn) * turn
        low, high = (
            np.concatenate([end - laps + lap * turn for lap in (-1, 0, 1)]) for end in (low, high)
        )
    taken = [end for pair in _merged(low - slack, high + slack) for end in pair]
    bottom, top = (0.0, turn) if turn else (position.min(), position.max())
    for start, end in zip([-math.inf, *taken[1::2]], [*taken[::2], math.inf], strict=True):
        if start < top and end > bottom:
            yield -math.inf if start <= bottom else start, math.inf if end >= top else end


def _merged(low: Array, high: Array) -> Iterator[tuple[float, float]]:
    if len(low):
        order = np.argsort(low)
        low, high = low[order], np.maximum.accumulate(high[order])
        firsts = np.flatnonzero(np.append(True, low[1:] > high[:-1]))
        yield from zip(
            low[firsts].tolist(), high[np.append(firsts[1:], 0) - 1].tolist(), strict=True
        )
