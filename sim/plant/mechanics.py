"""An axis's mechanism and loads as the tables that the plant reads in each step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from diecam.errors import DesignError
from diecam.profiles import Axis, Curve
from diecam.profiles.dynamics import Dynamics
from diecam.profiles.dynamics.reduced import Reduced
from diecam.sim.results import Samples

CELLS = 2048
_CELLS_IN_CUT = 32
_MOST_CELLS = 32_768
_ACROSS_CELL = np.array([-3, -1, 1, 3]) / 8
_ROUNDING = 1e-9  # of the way that the tool goes in a cell
_MARGINS = (0.02, 0.002, 0.0)  # of the travel: a real axis overshoots a little


class Column(IntEnum):
    """The fields of `sim_node`. Forces are in joules per mm or degree."""

    TOOL = 0
    SLOPE = 1
    INERTIA = 2
    INERTIA_SLOPE = 3
    FORCE = 4
    FORWARD = 5
    BACKWARD = 6
    VISCOUS = 7
    # From here on, of the cell that begins at the node.
    LINEAR = 8
    SQUARE = 9
    CUBIC = 10
    SLOPE_LINEAR = 11
    SLOPE_SQUARE = 12
    INERTIA_CHANGE = 13
    INERTIA_SLOPE_CHANGE = 14
    FORCE_CHANGE = 15
    FORWARD_CHANGE = 16
    BACKWARD_CHANGE = 17
    EVEN_BEFORE = 18
    EVEN_AFTER = 19


@dataclass(frozen=True, eq=False)
class Body:
    """Nodes at equal distances. An endless body repeats, and moves the tool on by `advance`."""

    positions: Samples
    nodes: Samples
    endless: bool
    advance: float

    def at(self, column: Column, position: Samples) -> Samples:
        period = float(np.ptp(self.positions)) if self.endless else None
        inside = (position - self.positions[0]) % period + self.positions[0] if period else position
        return np.asarray(np.interp(inside, self.positions, self.nodes[:, column]))

    def tool_at(self, position: Samples) -> Samples:
        """With what the whole turns of an endless body have moved it on."""
        laps = (position - self.positions[0]) // np.ptp(self.positions) * self.endless
        return np.asarray(self.at(Column.TOOL, position) + laps * self.advance)


@dataclass(frozen=True, eq=False)
class Mechanics:
    """Without a compliance, `mechanism` holds the tool too, and `tool` is None."""

    mechanism: Body
    tool: Body | None
    tool_inertia: float
    efficiency: float


def tabulate(formats: Sequence[Axis]) -> Mechanics:
    """The tables of an axis, over the travel of each of its formats. The first gives the loads."""
    axis, dynamics = formats[0], Dynamics(formats[0])
    compliant = bool(axis.spec.servo and axis.spec.servo.compliance)
    cells = _cells(dynamics)

    def at_input(positions: Samples) -> Reduced:
        loaded = dynamics.at(positions)
        return loaded.drive if compliant else loaded.whole

    for margin in _MARGINS:
        positions = _grid([each.input for each in formats], margin, CELLS if compliant else cells)
        with np.errstate(all="ignore"):  # the margin may lie beyond the linkage's reach
            nodes = _nodes(at_input if axis.spec.servo else None, positions, dynamics.input_scale)
            loaded = dynamics.at(positions)
        nodes[:, Column.TOOL] = loaded.tool_pos
        nodes[:, Column.SLOPE] = loaded.ratio * dynamics.input_scale / dynamics.tool_scale
        if np.isfinite(nodes).all():
            break
    else:
        raise DesignError(
            f"{axis.name}: the mechanism locks at the very end of its input's travel, where a real "
            "axis would overshoot. Shorten the stroke."
        )
    advance = axis.output.advance * np.sign(axis.input.advance)
    mechanism = _body(positions, nodes, axis.input, advance)
    if not compliant:
        return Mechanics(mechanism, None, 0.0, dynamics.efficiency)
    positions = _grid([each.output for each in formats], _MARGINS[0], cells)
    nodes = _nodes(dynamics.tool, positions, dynamics.tool_scale)
    tool = _body(positions, nodes, axis.output, 0.0)
    return Mechanics(mechanism, tool, float(nodes[0, Column.INERTIA]), dynamics.efficiency)


def _cells(dynamics: Dynamics) -> int:
    """More than the usual, where that would leave the cut too few."""
    if dynamics.cut is None:
        return CELLS
    travel = float(np.ptp(dynamics.axis.output.samples.pos))
    return min(max(CELLS, math.ceil(_CELLS_IN_CUT * travel / dynamics.cut.length)), _MOST_CELLS)


def _grid(curves: Sequence[Curve], margin: float, cells: int) -> Samples:
    positions = np.concatenate([curve.samples.pos for curve in curves])
    low, high = float(positions.min()), float(positions.max())
    if curves[0].advance:
        return np.linspace(low, low + abs(curves[0].advance), cells + 1)
    room = max(margin * (high - low), 1e-6 * max(abs(low), abs(high), 1))
    return np.linspace(low - room, high + room, cells + 1)


def _nodes(load: Callable[[Samples], Reduced] | None, positions: Samples, scale: float) -> Samples:
    """`scale` is the metres or radians in one unit of the position."""
    nodes = np.zeros((len(positions), len(Column)))
    if load is None:
        return nodes
    here = load(positions)
    nodes[:, Column.INERTIA] = here.inertia * scale**2
    nodes[:, Column.INERTIA_SLOPE] = here.inertia_slope * scale**3
    nodes[:, Column.FORCE] = here.force * scale
    nodes[:, Column.VISCOUS] = here.viscous * scale**2
    # The cut may start with a step. A node's mean over its cell keeps the work that it takes.
    around = load(positions[:, None] + (positions[1] - positions[0]) * _ACROSS_CELL)
    nodes[:, Column.FORWARD] = around.forward.mean(axis=1) * scale
    nodes[:, Column.BACKWARD] = around.backward.mean(axis=1) * scale
    return nodes


def _body(positions: Samples, nodes: Samples, curve: Curve, advance: float) -> Body:
    """Where no column but the tool's position varies, one cell says it all."""
    if (nodes[:, Column.SLOPE :] == nodes[0, Column.SLOPE :]).all():
        positions, nodes = positions[[0, -1]], nodes[[0, -1]]
    nodes = np.ascontiguousarray(nodes)
    _fill_cells(nodes, float(np.ptp(positions)) / (len(positions) - 1))
    return Body(positions, nodes, bool(curve.advance), float(advance))


def _fill_cells(nodes: Samples, width: float) -> None:
    """Work out once what the plant would otherwise work out in each step."""
    cells, changes = nodes[:-1], np.diff(nodes[:, : Column.LINEAR], axis=0)
    # The tool follows a cubic: a stiff spring would turn the error of a chord into a force.
    linear = cells[:, Column.SLOPE] * width
    bulge = changes[:, Column.TOOL] - linear
    cubic = changes[:, Column.SLOPE] * width - 2 * bulge
    square = bulge - cubic
    terms = [linear, square, cubic, 2 * square / width, 3 * cubic / width]
    cells[:, Column.LINEAR : Column.EVEN_BEFORE] = np.column_stack(
        [*terms, changes[:, Column.INERTIA : Column.VISCOUS]]
    )
    even = ~changes[:, Column.SLOPE :].any(axis=1) & (abs(bulge) <= _ROUNDING * abs(linear))
    index, others = np.flatnonzero(even), np.flatnonzero(np.r_[True, ~even, True]) - 1
    following = np.searchsorted(others, index)
    cells[index, Column.EVEN_BEFORE] = index - others[following - 1] - 1
    cells[index, Column.EVEN_AFTER] = others[following] - index
