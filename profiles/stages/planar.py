"""Plane geometry on jets: points and angles that carry three derivatives. Angles are degrees."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diecam.profiles.motion.jet import Array, Jet, compose, line

RADIAN = math.pi / 180


class Point(NamedTuple):
    """A moving point, in mm, with y up."""

    x: Jet
    y: Jet

    @property
    def place(self) -> NDArray[np.complexfloating[Any, Any]]:
        """The position alone, as x + iy."""
        return self.x.pos + 1j * self.y.pos


class Body(NamedTuple):
    """A moving link: its centre of mass in mm, and its angle in degrees."""

    x: Jet
    y: Jet
    angle: Jet


def still(like: Array, value: float = 0.0) -> Jet:
    """The jet of a constant."""
    return line(like, 0.0, value)


def fixed(like: Array, x: float = 0.0, y: float = 0.0) -> Point:
    """A point that does not move."""
    return Point(still(like, x), still(like, y))


def plus(a: Jet, b: Jet) -> Jet:
    """The sum of two jets."""
    return Jet(a.pos + b.pos, a.d1 + b.d1, a.d2 + b.d2, a.d3 + b.d3)


def minus(a: Jet, b: Jet) -> Jet:
    """The difference of two jets."""
    return Jet(a.pos - b.pos, a.d1 - b.d1, a.d2 - b.d2, a.d3 - b.d3)


def times(a: Jet, b: Jet) -> Jet:
    """The product of two jets, by Leibniz's rule."""
    return Jet(
        a.pos * b.pos,
        a.d1 * b.pos + a.pos * b.d1,
        a.d2 * b.pos + 2 * a.d1 * b.d1 + a.pos * b.d2,
        a.d3 * b.pos + 3 * (a.d2 * b.d1 + a.d1 * b.d2) + a.pos * b.d3,
    )


def power(a: Jet, exponent: float) -> Jet:
    """A positive quantity, raised to any power."""
    value = a.pos**exponent
    d1 = exponent * value / a.pos
    d2 = (exponent - 1) * d1 / a.pos
    return compose(Jet(value, d1, d2, (exponent - 2) * d2 / a.pos), a)


def leg(hypotenuse: float, other: Jet) -> Jet:
    """The third side of a right triangle."""
    return power(times(other, other).scaled(-1, hypotenuse**2), 0.5)


def arm(length: float, angle: Jet, x: float = 0.0, y: float = 0.0) -> Point:
    """The end of an arm that turns about the fixed point (x, y)."""
    turn = angle.scaled(RADIAN)
    cos, sin = length * np.cos(turn.pos), length * np.sin(turn.pos)
    return Point(
        compose(Jet(x + cos, -sin, -cos, sin), turn), compose(Jet(y + sin, cos, -sin, -cos), turn)
    )


def corner(a: float, b: Jet, opposite: float) -> Jet:
    """A triangle's angle between the sides `a` and `b`, given the *square* of `b`."""
    cosine = times(b.scaled(0.5 / a, (a * a - opposite**2) / (2 * a)), power(b, -0.5))
    c = cosine.pos
    bend = 1 / (1 - c * c)
    d1 = -np.sqrt(bend)
    outer = Jet(np.arccos(c), d1, d1 * c * bend, d1 * (1 + 2 * c * c) * bend * bend)
    return compose(outer, cosine).scaled(1 / RADIAN)


def seen_from(offset: float, radius: float, angle: Array) -> tuple[Jet, Jet]:
    """The direction and the squared distance of a crank pin, seen from the point (offset, 0).

    The derivatives are by the crank's angle. The direction is continuous over any number of turns.
    """
    cos, sin = np.cos(angle * RADIAN), np.sin(angle * RADIAN)
    even, odd = 2 * offset * radius * cos, 2 * offset * radius * RADIAN * sin
    square = Jet(offset**2 + radius**2 - even, odd, even * RADIAN**2, -odd * RADIAN**2)
    if radius > offset:
        direction = angle + np.arctan2(offset * sin, radius - offset * cos) / RADIAN
    else:
        direction = 180 - np.arctan2(radius * sin, offset - radius * cos) / RADIAN
    # The direction turns at 1/2 + (radius^2 - offset^2) / (2 distance^2) of the crank's speed.
    share = (radius**2 - offset**2) / (2 * square.pos)
    growth = square.d1 / square.pos
    third = share * (2 * growth * growth - square.d2 / square.pos)
    return Jet(direction, 0.5 + share, -share * growth, third), square


def heading(start: Point, end: Point) -> Jet:
    """The direction from one point to another, between -180 and 180."""
    z, d1, d2, d3 = (
        x + 1j * y for x, y in zip(minus(end.x, start.x), minus(end.y, start.y), strict=True)
    )
    a, b, c = d1 / z, d2 / z, d3 / z  # the angle is the imaginary part of log z
    return Jet(np.angle(z), a.imag, (b - a * a).imag, (c - 3 * a * b + 2 * a**3).imag).scaled(
        1 / RADIAN
    )


def bar(start: Point, end: Point, angle: Jet | None = None) -> Body:
    """A link between two joints, with its centre of mass half-way."""
    x, y = plus(start.x, end.x).scaled(0.5), plus(start.y, end.y).scaled(0.5)
    return Body(x, y, heading(start, end) if angle is None else angle)


def rotor(angle: Jet, x: float = 0.0, y: float = 0.0) -> Body:
    """A balanced part that turns about a fixed point."""
    return Body(*fixed(angle.pos, x, y), angle)


def between(first: Point, joint: Point, second: Point) -> Array:
    """The angle at a joint between the links to two other points, from 0 to 180."""
    ratio = (first.place - joint.place) / (second.place - joint.place)
    return np.asarray(np.abs(np.angle(ratio, deg=True)))
