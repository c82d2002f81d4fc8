"""Values that carry their gradient, so that a constraint is written once, as a formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diecam.profiles.motion.jet import Array, Index


@dataclass(frozen=True, eq=False)
class Dual:
    """A column of values. Row i has the slopes `grad[i]` by the unknowns `cols[i]`.

    An unknown may stand twice in a row; its slopes then add up.
    """

    value: Array
    cols: Index
    grad: Array

    __array_ufunc__ = None  # so that an array times a Dual is a Dual

    @staticmethod
    def of(x: Array, index: ArrayLike) -> "Dual":
        """These unknowns themselves."""
        at = np.atleast_1d(np.asarray(index, dtype=np.intp))
        return Dual(x[at], at[:, None], np.ones((len(at), 1)))

    @staticmethod
    def family(x: Array, *indices: Index | int) -> list["Dual"]:
        """Unknowns that share their `cols`, so that no formula of them grows wider."""
        cols = np.stack(np.broadcast_arrays(*indices), axis=1)
        units = np.eye(len(indices))
        return [
            Dual(x[cols[:, k]], cols, np.broadcast_to(u, cols.shape)) for k, u in enumerate(units)
        ]

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Index | NDArray[np.bool_] | slice) -> "Dual":
        return Dual(self.value[rows], self.cols[rows], self.grad[rows])

    def through(self, value: Array, slope: Array | float) -> "Dual":
        """f(self), from the value and the slope of f."""
        grad = self.grad * np.asarray(slope)[..., None]
        if len(value) == len(self):
            return Dual(value, self.cols, grad)
        shape = len(value), self.cols.shape[1]
        return Dual(value, np.broadcast_to(self.cols, shape), np.broadcast_to(grad, shape))

    def _with(self, other: "Dual", value: Array, mine: Any, theirs: Any) -> "Dual":
        first, second = self.through(value, mine), other.through(value, theirs)
        if first.cols is second.cols:
            return Dual(value, first.cols, first.grad + second.grad)
        return Dual(
            value, np.hstack([first.cols, second.cols]), np.hstack([first.grad, second.grad])
        )

    def __add__(self, other: "Term") -> "Dual":
        if isinstance(other, Dual):
            return self._with(other, self.value + other.value, 1.0, 1.0)
        return self.through(self.value + other, 1.0)

    def __mul__(self, other: "Term") -> "Dual":
        if isinstance(other, Dual):
            return self._with(other, self.value * other.value, other.value, self.value)
        return self.through(self.value * other, other)

    def __pow__(self, power: float) -> "Dual":
        return self.through(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> "Dual":
        return self * -1.0

    def __sub__(self, other: "Term") -> "Dual":
        return self + -other

    def __rsub__(self, other: Array | float) -> "Dual":
        return -self + other

    def __truediv__(self, other: "Term") -> "Dual":
        return self * other**-1.0

    __radd__ = __add__
    __rmul__ = __mul__

    def total(self) -> "Dual":
        """The sum of all rows, as one row."""
        cols, where = np.unique(self.cols, return_inverse=True)
        grad = np.bincount(where.ravel(), self.grad.ravel(), len(cols))
        return Dual(self.value.sum(keepdims=True), cols[None], grad[None].astype(float))

    def dense(self, cols: Index) -> Array:
        """The slopes as a matrix over these unknowns, which are sorted and include all its own."""
        flat = np.arange(len(self))[:, None] * len(cols) + np.searchsorted(cols, self.cols)
        sums = np.bincount(flat.ravel(), self.grad.ravel(), len(self) * len(cols))
        return sums.reshape(len(self), len(cols)).astype(float)


Term = Dual | Array | float


def stack(parts: Sequence[Dual]) -> Dual:
    """The rows of all these, one under another."""
    width = max(part.cols.shape[1] for part in parts)
    cols = np.empty((sum(map(len, parts)), width), dtype=np.intp)
    grad, row = np.zeros(cols.shape), 0
    for part in parts:
        rows, used = slice(row, row + len(part)), part.cols.shape[1]
        cols[rows] = part.cols[:, :1]
        cols[rows, :used], grad[rows, :used] = part.cols, part.grad
        row = rows.stop
    return Dual(np.concatenate([part.value for part in parts]), cols, grad)
