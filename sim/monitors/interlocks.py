"""Interlock margins of the simulated tools, worked out as their conditions come and go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from diecam.profiles import Axis
from diecam.profiles.motion.curve import merged_breaks
from diecam.profiles.motion.extremes import peak
from diecam.profiles.schema.machine import Condition, Interlock
from diecam.profiles.verify.interlocks import MARGIN_ALLOWANCE_DEG
from diecam.profiles.verify.windows import counted_from, holds
from diecam.sim.monitors.peak_hold import (
    FIRST_CROSSING,
    Moment,
    PeakHold,
    Reading,
    TimedFinding,
    timed,
)
from diecam.sim.results import InterlockFigures
from diecam.sim.runs.loop import Crossing, Tracker
from diecam.units import CYCLE_DEG

_LEVEL_EPSILON = 1e-7  # a tool that rests on a level is neither above nor below it
_STANDSTILL_SHARE = 1e-3  # of the tool's top speed: a setpoint that is faster is not resting
_MOST_OPEN_OVERLAPS = 64
_NEARLY_OUT = 0.01  # of `in_position`
_WELL_INSIDE = 2  # the middle one of the tool error's five cells

Listener = Callable[[Crossing], None]


class StandstillMonitor:
    """A tool rests while its cam is in a dwell, its setpoint stands, and it has come into position.

    So a stop halfway through a move is no rest: the gripper bar is then still in the press.
    With `wary`, a tool that swings back almost out of position counts as having left it. Else
    the margin would give no sign that a slightly different run breaks the interlock.
    """

    def __init__(self, formats: Sequence[Axis], master_deg_s: float, wary: bool = False) -> None:
        axis = formats[0]
        self.listeners: list[Listener] = []
        self.moving = False
        edges, self._dwells = _dwells(tuple(formats))
        self._format = 0
        self._cells = [0, 0, _WELL_INSIDE]
        self._in_position = True
        window = in_position_window(axis)
        inner = window * (1 - (_NEARLY_OUT if wary and axis.spec.servo else 0))
        top_speed = peak(axis.output, 1).value * master_deg_s
        self.trackers = [
            Tracker((axis.name, "phase_deg"), edges, self._at(0), CYCLE_DEG),
            Tracker(
                (axis.name, "ideal_speed"),
                [_STANDSTILL_SHARE * top_speed + _LEVEL_EPSILON],
                self._at(1),
            ),
            Tracker(
                (axis.name, "tool_error"),
                [-window, -inner, inner, window],
                self._at(2),
            ),
        ]

    def change_format(self, now: Crossing) -> None:
        self._format = len(self._dwells) - 1
        self._crossed(0, now._replace(cell=self._cells[0]))

    def _at(self, which: int) -> Listener:
        return partial(self._crossed, which)

    def _crossed(self, which: int, crossing: Crossing) -> None:
        cells, dwells = self._cells, self._dwells[self._format]
        if which == 2:
            returning = abs(cells[2] - _WELL_INSIDE) == 2 or crossing.tick == -math.inf
            self._in_position = abs(crossing.cell - _WELL_INSIDE) <= returning
        cells[which] = crossing.cell
        moving = not dwells[cells[0] % len(dwells)] or cells[1] != 0 or not self._in_position
        if moving != self.moving or crossing.tick == -math.inf:
            self.moving = moving
            for listener in self.listeners:
                listener(crossing)


@lru_cache(maxsize=64)
def _dwells(formats: tuple[Axis, ...]) -> tuple[list[float], list[list[bool]]]:
    """The angles at which a dwell begins or ends, and for each format whether each cell is one."""
    edges = merged_breaks(*(each.output.breaks for each in formats))
    middles = (edges[:-1] + edges[1:]) / 2
    dwells = np.array([each.output.resting[each.output.index_at(middles)] for each in formats])
    kept = (dwells != np.roll(dwells, 1, axis=1)).any(axis=0)
    kept[0] |= not kept.any()
    return edges[:-1][kept].tolist(), np.roll(dwells[:, kept], 1, axis=1).tolist()


@lru_cache(maxsize=64)
def in_position_window(axis: Axis) -> float:
    """How near its place a tool must be to count as there. An ideal one is off only by rounding."""
    if axis.spec.servo:
        return axis.spec.servo.in_position
    angles = np.arange(0.5, CYCLE_DEG)
    tool, driven = axis.output(angles).d1, axis.input(angles).d1
    ratios = np.abs(tool[driven != 0] / driven[driven != 0])
    return 2 * float(ratios.max(initial=1.0)) / axis.counts_per_unit


class ConditionMonitor:
    """Tells `listener` when a condition on a tool starts or ceases to be as `wanted`."""

    def __init__(
        self,
        axis: Axis,
        condition: Condition,
        standstill: StandstillMonitor | None,
        listener: Callable[[bool, Crossing], None],
        wanted: bool = True,
    ) -> None:
        self._moving, self._standstill = condition.moving, standstill
        self._listener, self._wanted = listener, wanted
        self._inside, self._holds = True, False
        self.trackers = []
        if standstill and condition.moving is not None:
            standstill.listeners.append(self._update)
        if condition.above is not None or condition.below is not None:
            levels, self._cells = cells_of(axis, condition.above, condition.below)
            period = abs(axis.output.advance)
            self.trackers.append(Tracker((axis.name, "tool"), levels, self._crossed, period))

    def _crossed(self, crossing: Crossing) -> None:
        self._inside = self._cells[crossing.cell % len(self._cells)]
        self._update(crossing)

    def _update(self, crossing: Crossing) -> None:
        moves = (
            self._moving is None or not self._standstill or self._standstill.moving == self._moving
        )
        now = (self._inside and moves) == self._wanted
        if now != self._holds:
            self._holds = now
            self._listener(now, crossing)


@lru_cache(maxsize=128)
def cells_of(
    axis: Axis, above: float | None, below: float | None
) -> tuple[list[float], list[bool]]:
    """A tracker's levels, and for each of its cells whether the tool is within the bounds there."""
    pairs = ((above, _LEVEL_EPSILON), (below, -_LEVEL_EPSILON))
    levels = [level + nudge for level, nudge in pairs if level is not None]
    bounds, period = Condition(axis=axis.name, above=above, below=below), abs(axis.output.advance)
    if period and counted_from(bounds, period):
        return levels, [False, True]
    if period:
        # A tool that rests at its zero must not count as a whole advance on when it is just short.
        rests = axis.output(axis.output.middles[axis.output.resting]).pos
        at_zero = (
            np.abs((rests + period / 2) % period - period / 2) <= in_position_window(axis)
        ).any()
        wrap = -min(in_position_window(axis), period / 4) if at_zero else 0.0
        levels = [wrap, *(level for level in levels if wrap < level < wrap + period)]
        edges = np.array([*levels, wrap + period])
        inner = np.roll((edges[:-1] + edges[1:]).clip(0) / 2, 1)
    else:
        inner = np.convolve([levels[0] - 2, *levels, levels[-1] + 2], [0.5, 0.5], "valid")
    return levels, holds(bounds, inner, np.ones(len(inner), bool), 0.0).tolist()


def margin_reading_name(interlock: Interlock) -> str:
    """The `what` of an interlock's reading."""
    return f"the margin of the interlock '{interlock.name}'"


@dataclass
class _Side:
    """One of the two sets of windows that must not meet."""

    start: Moment | None = None  # of the window that is open now
    end: Moment | None = None  # of the last one
    # Windows of the other side that ended inside this one.
    overlaps: list[tuple[Moment, Moment]] = field(default_factory=list)


class InterlockMonitor:
    """The margin is that of `check`: the gap between a `when` window and the nearest one in which
    `require` fails or, where they overlap, minus the least shift that would part them."""

    def __init__(self, spec: Interlock, tick_hz: float, master_deg_s: float) -> None:
        self.spec, self._tick_hz = spec, tick_hz
        self._least_ticks = -MARGIN_ALLOWANCE_DEG / master_deg_s * tick_hz
        self._sides = (_Side(), _Side())
        self._worst = (True, math.inf, math.inf)  # passed, degrees, ticks
        self._at: Moment | None = None
        self._first: Moment | None = None

    def turn(self, side: int, on: bool, crossing: Crossing) -> None:
        now = Moment(crossing.tick, crossing.master_deg)
        own, other = self._sides[side], self._sides[1 - side]
        if on:
            own.start = now
            if other.start is None and other.end:
                self._offer(other.end, now, now if side == 0 else other.end, now)
            return
        start, own.start = own.start, None
        if start is None or now.tick == -math.inf:
            return
        own.end = now
        for window in own.overlaps:
            self._part(window, (start, now))
        own.overlaps.clear()
        if other.start and other.start.tick == -math.inf:
            self._part((start, now), (other.start, Moment(math.inf, math.inf)))
        elif other.start and len(other.overlaps) < _MOST_OPEN_OVERLAPS:
            other.overlaps.append((start, now))

    def finish(self, now: Crossing) -> None:
        for side in (0, 1):
            self.turn(side, False, now)

    def _part(self, first: tuple[Moment, Moment], second: tuple[Moment, Moment]) -> None:
        """Two windows overlap, and the first one ended first."""
        onset = max(first[0], second[0])
        options = (first[1], second[0]), (second[1], first[0])
        end, start = min(options, key=lambda pair: pair[0].tick - pair[1].tick)
        if math.isinf(end.tick - start.tick):  # a window without ends: the overlap is the other
            end, start = first[1], onset if math.isfinite(onset.tick) else Moment(0, 0)
            onset = start
        self._offer(end, start, onset, first[1])

    def _offer(self, end: Moment, start: Moment, place: Moment, known: Moment) -> None:
        """The margin runs from the end of one window to the start of the other."""
        if known.tick <= FIRST_CROSSING:
            return
        deg, ticks = start.master_deg - end.master_deg, start.tick - end.tick
        passed = (
            deg >= self.spec.min_margin_deg - MARGIN_ALLOWANCE_DEG and ticks >= self._least_ticks
        )
        if (passed, deg, ticks) < self._worst:
            self._worst, self._at = (passed, deg, ticks), place
            self._first = self._first or (None if passed else place)

    def readings(self) -> list[Reading]:
        spec, margin_deg = self.spec, self._worst[1]
        what, least = (
            margin_reading_name(spec),
            spec.min_margin_deg - MARGIN_ALLOWANCE_DEG,
        )
        found = Reading(
            kind="interlock",
            axis=spec.require.axis,
            what=what,
            unit="deg",
            value=margin_deg,
            limit=least,
            is_least=True,
        )
        return [found] if math.isfinite(margin_deg) else []

    def forget_peaks(self) -> None:
        if self._first is None:
            self._worst, self._at = (True, math.inf, math.inf), None

    def figures(self) -> InterlockFigures:
        (passed, deg, ticks), at = self._worst, self._at
        cycle, angle = (at.cycle, at.angle_deg) if at else (None, None)
        margin_ms = 1000 * ticks / self._tick_hz
        return InterlockFigures(self.spec.name, passed, deg, margin_ms, cycle, angle)

    def findings(self, modelled: bool, jammed: str | None) -> list[TimedFinding]:
        spec, found = self.spec, self.figures()
        size = f"{abs(found.margin_deg):.3f} deg ({abs(found.margin_ms):.1f} ms)"
        state = (
            f"is broken by {size}"
            if found.margin_ms < 0
            else f"has a margin of {size}, less than the {spec.min_margin_deg:g} deg asked for,"
        )
        remedy = (
            f"Retime {spec.require.axis} against {spec.when.axis} by "
            f"{spec.min_margin_deg - found.margin_deg:.1f} deg or more"
        )
        remedy += ", or cut the lag and ringing of their tools." if modelled else "."
        if jammed:
            remedy = (
                f"The machine stops too late after {jammed} jams. Lower its following_error or "
                "quick_stop_s in [controller], or run slower."
            )
        seen = PeakHold(spec.min_margin_deg, found.margin_deg, self._at, self._first)
        what = f"Interlock '{spec.name}' {state} {{at}}."
        return timed("interlock", spec.require.axis, seen, what, remedy)
