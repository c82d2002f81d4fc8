"""A value with its first three derivatives, and the chain rule, written once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Index = NDArray[np.intp]
# Arrays, or the optimiser's values with a gradient. A formula of + - * / takes either.
Values = TypeVar("Values", bound=Any)


class Jet(NamedTuple):
    """Position and its derivatives by some input: a master degree, a stage's input, or time."""

    pos: Array
    d1: Array
    d2: Array
    d3: Array

    def per_second(self, input_per_s: float) -> "Jet":
        """The same motion against time, when the input runs at a steady speed."""
        w = input_per_s
        return Jet(self.pos, self.d1 * w, self.d2 * w**2, self.d3 * w**3)

    def scaled(self, factor: float, offset: float | Array = 0.0) -> "Jet":
        return Jet(self.pos * factor + offset, self.d1 * factor, self.d2 * factor, self.d3 * factor)


Formula = Callable[[Array], Jet]


def compose(outer: Jet, inner: Jet) -> Jet:
    """The jet of f(g(x)), from that of g at x and that of f at g(x)."""
    square = inner.d1 * inner.d1
    return Jet(
        outer.pos,
        outer.d1 * inner.d1,
        outer.d2 * square + outer.d1 * inner.d2,
        (outer.d3 * square + 3 * outer.d2 * inner.d2) * inner.d1 + outer.d1 * inner.d3,
    )


def line(x: Array, slope: float = 1.0, offset: float = 0.0) -> Jet:
    """The jet of a straight line."""
    zero = np.zeros_like(x)
    return Jet(slope * x + offset, zero + slope, zero, zero)


def polynomial(coefficients: Sequence[float] | Array, x: Array) -> Jet:
    """Horner's rule with derivatives. Coefficients run from the constant up, and may be arrays."""
    pos = d1 = d2 = d3 = np.zeros_like(x)
    for coefficient in coefficients[::-1]:
        d3, d2, d1, pos = d3 * x + d2, d2 * x + d1, d1 * x + pos, pos * x + coefficient
    return Jet(pos, d1, 2 * d2, 6 * d3)


def select(formulas: Sequence[Formula], index: Index, x: Array) -> Jet:
    """Evaluate each x by the formula that its index names."""
    result = np.empty((4, *x.shape))
    for used in np.flatnonzero(np.bincount(index.ravel())).tolist():
        here = index == used
        result[:, here] = formulas[used](x[here])
    return Jet(*result)
