"""Piecewise quintics through (master, position, slope, curvature) points."""

import numpy as np

from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve
from diecam.profiles.motion.jet import Array, Index, Jet, polynomial
from diecam.profiles.schema.base import SpecError
from diecam.units import CYCLE_DEG


def hermite(length: Array, start: Array, end: Array) -> Array:
    """Coefficients, from the constant up, of the quintics with these ends.

    `start` and `end` have three rows: position, slope and curvature.
    """
    h = length
    (y0, v0, a0), (y1, v1, a1) = start, end
    r0, r1, r2 = y1 - y0 - (v0 + a0 * h / 2) * h, (v1 - v0 - a0 * h) * h, (a1 - a0) * h * h
    # On a sliver, the last bits of the ends would swamp the higher derivatives. Where positions
    # or slopes say nothing new beyond rounding, take the lower degree that the rest give.
    y, v, a = (8 * np.finfo(float).eps * np.abs([start[k], end[k]]).max() for k in range(3))
    r1 = np.where(np.abs(r1 - r2 / 2) <= (v + a * CYCLE_DEG) * h, r2 / 2, r1)
    quartic = r1 / 2 - r2 / 12
    r0 = np.where(np.abs(r0 - quartic) <= y + v * CYCLE_DEG, quartic, r0)
    c3, c4, c5 = 10 * r0 - 4 * r1 + r2 / 2, 7 * r1 - 15 * r0 - r2, 6 * r0 - 3 * r1 + r2 / 2
    return np.array(np.broadcast_arrays(y0, v0, a0 / 2, c3 / h**3, c4 / h**4, c5 / h**5))


def quintic_curve(knots: Array, coefficients: Array, advance: float) -> Curve:
    """The curve of a table's quintics."""

    def piece(index: Index, x: Array) -> Jet:
        return polynomial(coefficients[:, index], x - knots[index])

    return Curve(knots, piece, advance, np.empty(0))


def through_points(points: Array) -> Curve:
    """The curve through rows of master, position, slope and curvature, from master 0 to 360.

    Two rows at one angle give the two sides of a step.
    """
    x, values = points[:, 0], points[:, 1:].T
    for row, angle in ((0, 0.0), (len(x) - 1, CYCLE_DEG)):
        if x[row] != angle:
            raise SpecError(f"must be at master {angle:g}: points span one cycle.", "points", row)
    lengths = np.diff(x)
    wrong = np.flatnonzero((lengths != 0) & (lengths < 10 * SAME_ANGLE_DEG))
    if len(wrong):
        raise SpecError(
            f"does not lie after master {x[wrong[0]]:g}. Put the points in rising order.",
            "points",
            int(wrong[0]) + 1,
        )
    real = np.flatnonzero(lengths)
    coefficients = hermite(lengths[real], values[:, real], values[:, real + 1])
    advance = float(values[0, -1] - values[0, 0])
    return quintic_curve(np.append(x[real], CYCLE_DEG), coefficients, advance)
