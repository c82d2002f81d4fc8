"""Motion laws: a unit stroke in unit time, with exact derivatives to jerk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import factorial, perm, pi

import numpy as np

from diecam.profiles.motion.jet import Array, Formula, Jet, line, polynomial, select


@dataclass(frozen=True)
class Law:
    """Formulas of u, one for each interval between `breaks`, which run from 0 to 1."""

    breaks: tuple[float, ...]
    formulas: tuple[Formula, ...]
    symmetric: bool = False  # about its middle; only then can the inflection point move

    def __call__(self, u: Array) -> Jet:
        return select(self.formulas, np.searchsorted(self.breaks[1:-1], u, side="right"), u)


def mirrored(law: Law) -> Law:
    """The law run backwards in time, so that it ends as it used to start."""
    breaks = tuple(1 - u for u in reversed(law.breaks))
    return Law(breaks, tuple(map(_turned, reversed(law.formulas))), law.symmetric)


def with_inflection(law: Law, at: float) -> Law:
    """A symmetric law with its inflection point moved to u = `at`, as in VDI 2143.

    Each half is scaled alike in time and stroke, so the peak velocity stays the same.
    """
    half = law.breaks.index(0.5)
    first, second = (
        Law(
            tuple(2 * share * u for u in law.breaks[: half + 1]),
            tuple(_stretched(formula, 2 * share) for formula in law.formulas[:half]),
        )
        for share in (at, 1 - at)
    )
    second = mirrored(second)
    return Law(first.breaks + second.breaks[1:], first.formulas + second.formulas)


def transition(start: Sequence[float], end: Sequence[float], inflection: float | None) -> Formula:
    """The polynomial with these values and derivatives at u = 0 and u = 1.

    Three values at each end give a quintic and four give degree 7. An inflection point, where
    the acceleration is zero, raises the degree by one.
    """
    count = len(start)
    degrees = range(count, 2 * count + (inflection is not None))
    known = [value / factorial(order) for order, value in enumerate(start)]
    demands = [(1.0, order, value) for order, value in enumerate(end)]
    if inflection is not None:
        demands.append((inflection, 2, 0.0))
    matrix = [[perm(k, order) * u ** (k - order) for k in degrees] for u, order, _ in demands]
    rest = [value - polynomial(known, np.array(u))[order] for u, order, value in demands]
    return partial(polynomial, np.concatenate([known, np.linalg.solve(matrix, rest)]))


def _turned(formula: Formula) -> Formula:
    def turned(u: Array) -> Jet:
        jet = formula(1 - u)
        return Jet(1 - jet.pos, jet.d1, -jet.d2, jet.d3)

    return turned


def _stretched(formula: Formula, factor: float) -> Formula:
    return lambda u: formula(u / factor).per_second(1 / factor).scaled(factor)


def _wave(
    base: Sequence[float], omega: float, sine: float = 0, cosine: float = 0, start: float = 0
) -> Formula:
    """base(t) + sine * sin(omega t) + cosine * cos(omega t), with t = u - start."""

    def formula(u: Array) -> Jet:
        t = u - start
        sin, cos = np.sin(omega * t), np.cos(omega * t)
        even, odd = sine * sin + cosine * cos, omega * (sine * cos - cosine * sin)
        jet = polynomial(base, t)
        return Jet(jet.pos + even, jet.d1 + odd, jet.d2 - omega**2 * even, jet.d3 - omega**2 * odd)

    return formula


def _symmetric(*formulas: Formula, inner: Sequence[float] = ()) -> Law:
    """A whole law from its first half."""
    first = Law((0.0, *inner, 0.5), formulas)
    second = mirrored(first)
    return Law(first.breaks + second.breaks[1:], formulas + second.formulas, symmetric=True)


def _sine_constant_cosine(sine: float, constant: float, cosine: float) -> Law:
    """Acceleration in these shares of the time. What is left runs at constant velocity."""
    up, down = pi / sine, pi / cosine
    formulas = [_wave([0, 1 / up], up, sine=-1 / up**2)]
    inner = [sine / 2]
    for share, omega, bend, drop in (
        (constant, 0.0, 0.5, 0.0),
        (cosine, down, 0.0, 1 / down**2),
        (1 - sine - constant - cosine, 0.0, 0.0, 0.0),
    ):
        if share > 0:
            pos, vel = map(float, formulas[-1](np.array(inner[-1]))[:2])
            formulas.append(_wave([pos + drop, vel, bend], omega, cosine=-drop, start=inner[-1]))
            inner.append(inner[-1] + share / 2)
    scale = 0.5 / float(formulas[-1](np.array(0.5)).pos)

    def to_unit_stroke(formula: Formula) -> Formula:
        return lambda u: formula(u).scaled(scale)

    return _symmetric(*map(to_unit_stroke, formulas), inner=inner[:-1])


def _double_harmonic(u: Array) -> Jet:
    slow, fast = _wave([0.5], pi, cosine=-0.5), _wave([-0.125], 2 * pi, cosine=0.125)
    return Jet(*np.add(slow(u), fast(u)))


LAWS: dict[str, Law] = {
    "dwell": Law((0.0, 1.0), (partial(line, slope=0.0),)),
    "linear": Law((0.0, 1.0), (line,)),
    "constant_acceleration": _symmetric(partial(polynomial, [0, 0, 2])),
    "harmonic": _symmetric(_wave([0.5], pi, cosine=-0.5)),
    "cycloidal": _symmetric(_wave([0, 1], 2 * pi, sine=-1 / (2 * pi))),
    "poly345": _symmetric(partial(polynomial, [0, 0, 0, 10, -15, 6])),
    "poly4567": _symmetric(partial(polynomial, [0, 0, 0, 0, 35, -84, 70, -20])),
    "modified_sine": _sine_constant_cosine(1 / 4, 0, 3 / 4),
    "modified_trapezoid": _sine_constant_cosine(1 / 4, 1 / 2, 1 / 4),
    "modified_constant_velocity": _sine_constant_cosine(1 / 8, 0, 3 / 8),
    "double_harmonic": Law((0.0, 1.0), (_double_harmonic,)),
}

# Laws shaped by their boundary values, and how many values each takes at either end.
TRANSITIONS = {"poly5": 3, "poly7": 4}
