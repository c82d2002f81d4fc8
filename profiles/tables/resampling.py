"""A motion in the forms that hold less than a cam table does."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from diecam.errors import DesignError
from diecam.profiles.motion.curve import Curve, difference, merged_breaks
from diecam.profiles.motion.extremes import peak
from diecam.profiles.motion.jet import Array
from diecam.profiles.tables.quintics import quintic_curve
from diecam.profiles.tables.table import Table

MAX_CHORD_POINTS = 200_000
MAX_SPLINE_POINTS = 10_000

Flags = NDArray[np.bool_]


def chords(
    curve: Curve, tolerance: float, max_points: int = MAX_CHORD_POINTS
) -> tuple[Array, Array, float]:
    """Master angles and positions whose straight lines hold the tolerance, and the worst error.

    A chord of length h strays by h^2 |y''| / 8, so the points are spread evenly in the integral
    of the root of |y''|. Chords that still stray are halved.
    """
    _, x = curve.grid
    density = np.sqrt(np.abs(curve.samples.d2) / (8 * 0.98 * tolerance))
    needed = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    if needed[-1] <= max_points:
        knots = _spread(_fixed_knots(curve), x, needed)
        for _ in range(24):
            if len(knots) > max_points:
                break
            positions = positions_at(curve, knots)
            error = difference(polyline(knots, positions), curve)
            worst = peak(error, 0)
            if worst.value <= tolerance:
                return knots, positions, worst.value
            at = np.append(error.grid[1][np.abs(error.samples.pos) > tolerance], worst.master_deg)
            faulty = np.unique(np.searchsorted(knots[1:-1], at))
            knots = merged_breaks(knots, (knots[faulty] + knots[faulty + 1]) / 2)
    raise DesignError(
        f"straight lines between {max_points:,} points cannot hold the tolerance of "
        f"{tolerance:g}. Allow a wider one, or use the format xyva."
    )


def _straight_pieces(curve: Curve) -> Flags:
    return np.equal(np.bincount(curve.grid[0], weights=np.abs(curve.samples.d2)), 0)


def _fixed_knots(curve: Curve) -> Array:
    """Joints, steps, and the ends of dwells and of straight runs."""
    straight = _straight_pieces(curve)
    edges = (straight[1:] != straight[:-1]) | (curve.resting[1:] != curve.resting[:-1])
    steps = np.array([step.master_deg for step in curve.steps])
    return merged_breaks(curve.joints, curve.breaks[1:-1][edges], steps)


def _spread(fixed: Array, x: Array, needed: Array) -> Array:
    """The fixed knots, and between them a knot for each unit that `needed` rises over `x`."""
    inner = [
        np.linspace(low, high, int(np.ceil(high - low)) + 1)[1:-1]
        for low, high in pairwise(np.interp(fixed, x, needed))
    ]
    return merged_breaks(fixed, np.interp(np.concatenate(inner), needed, x))


def positions_at(curve: Curve, knots: Array) -> Array:
    """The curve at these angles. Every point of a dwell has the very same value."""
    positions = curve(knots).pos
    positions[-1] = positions[0] + curve.advance
    middles = (knots[:-1] + knots[1:]) / 2
    flat = np.flatnonzero(curve.resting[curve.index_at(middles)])
    levels = curve(middles[flat]).pos
    rounding = 1e-9 * max(1.0, float(np.abs(positions).max()))
    for ends in (flat, flat + 1):
        on_dwell = np.abs(positions[ends] - levels) <= rounding
        positions[ends[on_dwell]] = levels[on_dwell]
    return positions


def polyline(knots: Array, positions: Array) -> Curve:
    """Straight lines through points from master 0 to 360."""
    terms = np.array([positions[:-1], np.diff(positions) / np.diff(knots)])
    return quintic_curve(knots, terms, float(positions[-1] - positions[0]))


def cubic_spline(
    knots: Array,
    positions: Array,
    straight: Flags,
    end_slopes: tuple[float, float],
    natural: bool = False,
) -> Curve:
    """Lines where `straight` says so, and one C2 cubic spline over each run between them.

    A run starts and ends with the slope of the line beside it or, if `natural`, without
    curvature. At the ends of the table it takes `end_slopes`.
    """
    from scipy.interpolate import CubicSpline

    secants = np.diff(positions) / np.diff(knots)
    terms = np.array([positions[:-1], secants, 0 * secants, 0 * secants])
    edges = np.flatnonzero(np.diff(np.concatenate([[True], straight, [True]])))

    def condition(line: int, table_end: float) -> tuple[int, float]:
        if not 0 <= line < len(secants):
            return 1, table_end
        return (2, 0.0) if natural else (1, float(secants[line]))

    for first, last in edges.reshape(-1, 2).tolist():
        ends = condition(first - 1, end_slopes[0]), condition(last, end_slopes[1])
        run = slice(first, last + 1)
        spline = CubicSpline(knots[run], positions[run], bc_type=ends)  # type: ignore[arg-type]
        terms[:, first:last] = spline.c[::-1]
    return quintic_curve(knots, terms, float(positions[-1] - positions[0]))


def spline_points(
    curve: Curve, tolerance: float, snap: Callable[[Array], Array]
) -> tuple[Array, Array, Flags]:
    """Angles, positions and straight segments for which `cubic_spline` holds the tolerance, with
    either of its rules. `snap` moves angles to those that can be stored."""
    fixed, lines = _fixed_knots(curve), _straight_pieces(curve)
    before, after = curve.sides
    end_slopes = float(after.d1[0]), float(before.d1[-1])
    knots = fixed
    for turn in range(60):
        knots = np.unique(snap(knots))
        if len(knots) > MAX_SPLINE_POINTS:
            break
        middles = (knots[:-1] + knots[1:]) / 2
        positions, straight = positions_at(curve, knots), lines[curve.index_at(middles)]
        errors = np.zeros_like(middles)
        for natural in (False, True):
            error = difference(cubic_spline(knots, positions, straight, end_slopes, natural), curve)
            segment = np.searchsorted(knots[1:-1], error.middles)[error.grid[0]]
            np.maximum.at(errors, segment, np.abs(error.samples.pos))
        # The first rounds even the error out, which takes fewer points than halving alone.
        if turn < 5:
            shares = np.clip((errors / (0.6 * tolerance)) ** 0.25, 0.6, 8)
            knots = _spread(fixed, knots, np.append(0, np.cumsum(np.where(straight, 1e-6, shares))))
        elif errors.max() > 0.99 * tolerance:
            knots = np.append(knots, middles[errors > max(0.99 * tolerance, errors.max() / 4)])
        else:
            return knots, positions, straight
    raise DesignError(
        f"no cubic spline of up to {MAX_SPLINE_POINTS:,} points holds the tolerance of "
        f"{tolerance:g}. Allow a wider one."
    )


def require_one_slope(design: Curve) -> None:
    """Refuse a motion that points with one position and one slope cannot hold."""
    for step in design.steps:
        if step.order < 2:
            raise DesignError(
                f"the {step.quantity} steps at master {step.master_deg:g}, which points with one "
                "slope cannot hold. Join the motion smoothly there, or use the format csv."
            )


def blend_steps(table: Table, design: Curve, tolerance: float) -> Table:
    """The table with one slope and one curvature at each point, within `tolerance` of the design.

    Each step in acceleration becomes a short ramp on the side that moves, so dwells stay flat.
    The table must leave part of the tolerance unused.
    """
    require_one_slope(design)
    allowance = tolerance - table.error
    for _ in range(12):
        blended = _with_ramps(table, allowance)
        error = peak(difference(blended.curve, design), 0).value
        if error <= tolerance:
            return replace(blended, error=error)
        allowance /= 2
    raise DesignError(
        f"the steps in acceleration cannot be blended within {tolerance:g}. "
        "Allow a wider tolerance, or use laws that join smoothly."
    )


def _with_ramps(table: Table, allowance: float) -> Table:
    knots, values = table.knots, table.before.copy()
    last = len(knots) - 1
    rows = []
    for at in np.flatnonzero(table.before[2, :-1] != table.after[2, :-1]).tolist():
        jump = table.after[2, at] - table.before[2, at]
        side = 1
        if table.curve.resting[at]:
            side, jump = -1, -jump
            values[2, at] = table.after[2, at]
            values[2, last] = values[2, 0]
            at = at or last
        length = abs(knots[at + side] - knots[at])
        # The ramp leaves the slope short by jump * width / 2. The rest of the segment makes that
        # up, and strays by a fifth of its length times the shortfall.
        width = min(length / 50, 4 * allowance / (length * abs(jump)))
        x = knots[at] + side * width
        pos, slope, curvature, _ = table.curve(x)
        rows.append([x, pos - jump * width**2 / 3, slope - side * jump * width / 2, curvature])
    points = np.column_stack([np.vstack([knots, values]), *rows])
    points = points[:, np.argsort(points[0])]
    return Table(points[0], points[1:], points[1:], table.advance)
