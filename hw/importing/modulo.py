"""Positions that start again after each turn, as those of a modulo axis do."""

from dataclasses import replace

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.points import Points


def unwrapped(points: Points, modulo: float | None) -> Points:
    """`modulo` is 0 if the positions do not wrap, and None if nobody has said."""
    rises = np.diff(points.position)
    if modulo:
        laps = np.append(0, np.cumsum(np.rint(rises / modulo)))
        return replace(points, position=points.position - modulo * laps)
    # A vendor's cam holds the positions that the controller joins, so it cannot wrap.
    joined = points.closed or points.label or points.slope is not None
    if modulo is None and not joined and (at := _jump(points)):
        raise InputError(
            f"{points.place(at)}: the position jumps from {points.position[at - 1]:.12g} to "
            f"{points.position[at]:.12g}. If the numbers wrap there, give `modulo` with their "
            "range, such as 360. If the axis does move so, give `modulo=0`. Or correct that row."
        )
    return points


def _jump(points: Points) -> int | None:
    """A point most of the stroke away from the last, far too soon for the rest of the motion."""
    rises, steps = np.diff(points.position), np.diff(points.master)
    half = np.ptp(points.position) / 2
    jumps = (np.abs(rises) > half) & (steps <= 0.13 * steps.sum())
    rest = ~jumps & (steps > 0)
    if not jumps.any() or np.count_nonzero(rises[rest]) < 4:
        return None
    fastest = np.abs(rises[rest] / steps[rest]).max()
    undone = rises[rest].sum() * rises[jumps].sum() < -(half**2)
    jumps &= np.abs(rises) > (1.5 if undone else 20) * fastest * steps
    return int(jumps.argmax()) + 1 if jumps.any() else None
