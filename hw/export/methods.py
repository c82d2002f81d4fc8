"""The ways in which controllers join points: where to put the points, and what comes of them."""

from dataclasses import replace

import numpy as np

from diecam.errors import DesignError, InputError
from diecam.hw.export.model import Method, Task
from diecam.hw.importing.points import Points
from diecam.profiles import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.tables.quintics import hermite, quintic_curve
from diecam.profiles.tables.resampling import (
    blend_steps,
    chords,
    cubic_spline,
    polyline,
    positions_at,
    require_one_slope,
    spline_points,
)
from diecam.units import CYCLE_DEG


def _master(task: Task, angles: Array) -> Array:
    return np.append(angles[:-1] * task.master_scale, task.master_per_cycle)


def _unscaled(task: Task, points: Points) -> tuple[Array, Array]:
    """Master degrees, and positions in the axis's unit."""
    angles = np.append(points.master[:-1] / task.master_scale, CYCLE_DEG)
    ends = points.master[[0, -1]] / task.master_per_cycle
    if not ((np.diff(angles) > 0).all() and np.allclose(ends, [0, 1], rtol=0, atol=1e-7)):
        raise DesignError("the master values, as they are stored, do not rise through one cycle.")
    return angles, points.position / task.slave_scale


def _place_lines(task: Task, tolerance: float) -> Points:
    if task.options.points:
        angles = np.arange(task.options.points) * CYCLE_DEG / (task.options.points - 1)
    else:
        angles = chords(task.design, tolerance, task.max_points)[0]
    master = _master(task, angles)
    if task.whole_master:
        master = np.unique(_whole_master(task, master))
        angles = np.append(master[:-1] / task.master_scale, CYCLE_DEG)
    position = positions_at(task.design, angles) * task.slave_scale
    if task.options.counts:
        # Half a count may round one way at the start and the other at the end. A dwell there must
        # follow the end as a whole.
        last_dwell = np.flatnonzero(np.append(True, position != position[-1]))[-1]
        position = np.rint(position)
        position[max(1, last_dwell) :] = position[0] + round(task.design.advance * task.slave_scale)
    return Points(task.name, master, position)


def _whole_master(task: Task, master: Array) -> Array:
    """The ends of a dwell also get the nearest counts inside it, which keep it flat."""
    design = task.design
    if task.options.points:
        return np.rint(master)
    resting = design.resting
    starts = design.breaks[:-1][resting & ~np.append(False, resting[:-1])] * task.master_scale
    ends = design.breaks[1:][resting & ~np.append(resting[1:], False)] * task.master_scale
    first, last = np.ceil(starts - 1e-6), np.floor(ends + 1e-6)
    return np.concatenate([np.rint(master), first[first < last], last[first < last]])


def _require_whole(task: Task) -> None:
    """A fraction of a count would be lost in every cycle, and the machine would creep."""
    advance = task.design.advance * task.slave_scale
    if task.options.counts and abs(advance - round(advance)) > 1e-6:
        raise DesignError(
            f"it advances by {advance:.12g} counts per cycle. Whole counts would lose "
            f"{abs(advance - round(advance)):.3g} in every cycle. Choose a scale that makes the "
            "advance whole, or leave out `counts`."
        )
    cycle, count = task.master_per_cycle, task.options.points
    if task.whole_master and not cycle.is_integer():
        raise InputError(f"`counts` needs a whole `master_per_cycle`, not {cycle:.12g}.")
    if task.whole_master and count and cycle % (count - 1):
        raise InputError(
            f"{count} points make {count - 1} steps, since both ends count, and those do not "
            f"divide {cycle:.0f} master counts evenly. Change `points`."
        )


def _place_quintics(task: Task, tolerance: float) -> Points:
    if task.design.steps:
        table = task.machine.table(task.axis.name, tolerance / 2)
        table = blend_steps(table, task.design, tolerance)
    else:
        table = task.machine.table(task.axis.name, tolerance)
    position, slope, curvature = table.after * task.slave_scale
    # Only a dwell or an exact line is marked, so the mark cannot change the curve.
    straight = np.equal(np.abs(table.coefficients[2:]).sum(axis=0), 0)
    per_unit = 1 / task.master_scale
    master = _master(task, table.knots)
    return Points(task.name, master, position, slope * per_unit, curvature * per_unit**2, straight)


def _quintic_curves(task: Task, points: Points) -> list[Curve]:
    assert points.slope is not None and points.curvature is not None
    angles, position = _unscaled(task, points)
    slope = points.slope * task.master_scale / task.slave_scale
    curvature = points.curvature * task.master_scale**2 / task.slave_scale
    values = np.array([position, slope, curvature])
    terms = hermite(np.diff(angles), values[:, :-1], values[:, 1:])
    if points.straight is not None:
        terms[1:, points.straight] = 0
        terms[1, points.straight] = (np.diff(position) / np.diff(angles))[points.straight]
    return [quintic_curve(angles, terms, float(position[-1] - position[0]))]


def _real(values: Array) -> Array:
    return values.astype(np.float32).astype(float)


def _real_angles(task: Task, angles: Array) -> Array:
    """The nearest angles that a 32-bit master can state, so that the slave can be exact there."""
    master = _real(angles * task.master_scale)
    last = np.float32(task.master_per_cycle)
    return np.where(master < last, master / task.master_scale, CYCLE_DEG)


def _real_positions(task: Task, position: Array) -> Array:
    """The finer end is rounded to suit the coarser, so that a whole advance stays exact."""
    stored = _real(position * task.slave_scale)
    advance = task.design.advance * task.slave_scale
    if abs(float(np.float32(advance)) - advance) > 1e-12 * abs(advance):
        return stored
    if abs(stored[0]) < abs(stored[-1]):
        return np.where(stored == stored[0], _real(stored[-1:] - advance), stored)
    return np.where(stored == stored[-1], _real(stored[:1] + advance), stored)


def _place_real_spline(task: Task, tolerance: float) -> Points:
    angles, position, straight = spline_points(
        task.design, tolerance, lambda angles: _real_angles(task, angles)
    )
    before, after = task.design.sides
    slopes = np.array([after.d1[0], before.d1[-1]]) * task.slave_scale / task.master_scale
    start, end = _real(slopes).tolist()
    master, position = _real(_master(task, angles)), _real_positions(task, position)
    return Points(task.name, master, position, straight=straight, end_slopes=(start, end))


def _place_real_lines(task: Task, tolerance: float) -> Points:
    angles = np.unique(_real_angles(task, chords(task.design, tolerance, task.max_points)[0]))
    position = _real_positions(task, positions_at(task.design, angles))
    straight = np.ones(len(angles) - 1, dtype=bool)
    master = _real(_master(task, angles))
    return Points(task.name, master, position, straight=straight, end_slopes=(0.0, 0.0))


def _spline_curves(task: Task, points: Points) -> list[Curve]:
    assert points.straight is not None and points.end_slopes is not None
    start, end = (slope * task.master_scale / task.slave_scale for slope in points.end_slopes)
    angles, position = _unscaled(task, points)
    return [
        cubic_spline(angles, position, points.straight, (start, end), natural)
        for natural in (False, True)
    ]


LINES = Method(
    "straight lines",
    _place_lines,
    lambda task, points: [polyline(*_unscaled(task, points))],
    _require_whole,
)
ASSUMED_LINES = replace(
    LINES, description="straight lines, since the controller's own method is not known"
)
QUINTICS = Method(
    "quintics", _place_quintics, _quintic_curves, lambda task: require_one_slope(task.design)
)
REAL_SPLINE = Method(
    "cubic splines and lines through 32-bit numbers", _place_real_spline, _spline_curves
)
REAL_LINES = Method("straight lines through 32-bit numbers", _place_real_lines, _spline_curves)
