"""The inverse of a stage at its dead centre, where the plain one divides zero by zero.

At a distance u from the dead centre, the stage's output has fallen back by u^n Q(u). At a
distance s from the master angle where it gets there, the wanted motion has fallen back by
s^k q(s). Neither Q nor q is zero there, so

    u Q(u)^(1/n) = s^(k/n) q(s)^(1/n)

is regular in u, and the input moves as s^(k/n). Its derivatives up to jerk are finite if k/n is
1, 2, or at least 3.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from diecam.errors import DesignError
from diecam.profiles.inverse.monotonic import Inverse
from diecam.profiles.motion.jet import Array, Formula, Jet, polynomial
from diecam.profiles.stages.planar import power, times

_DEGREE = 16
_NODES = 129  # far more than the degree needs, so that the rounding of the samples averages out
_HALVINGS = 14
_SHARES = np.linspace(0, 1, 33)


class DeadCentreError(DesignError):
    """The motion asks for more at a dead centre than any input can give."""

    def __init__(self, quantity: str, master_deg: float, stage: int = 0) -> None:
        super().__init__(f"the input would need infinite {quantity} at master {master_deg:g} deg")
        self.quantity, self.master_deg, self.stage = quantity, master_deg, stage


@dataclass(frozen=True)
class Flat:
    """How far a function falls back from an extreme: share^order * factor(share).

    The share runs from 0 at `origin` to 1 at `origin + length`. The length may be negative.
    """

    origin: float
    length: float
    order: int
    factor: Array  # coefficients, from the constant up

    @property
    def depth(self) -> float:
        return float(self.factor.sum())

    def root(self, share: Array, degree: int) -> Jet:
        """The `degree`th root of the fall, by the share."""
        exponent, share = self.order / degree, np.maximum(share, 0)
        gains = np.cumprod([1, exponent, exponent - 1, exponent - 2])
        lead = Jet(*(gain * share ** max(exponent - k, 0) for k, gain in enumerate(gains)))
        return times(lead, power(polynomial(self.factor, share), 1 / degree))


def flat(formula: Formula, origin: float, length: float, deepest: float = math.inf) -> Flat:
    """The formula near an extreme, over as much of `length` as one polynomial holds.

    The polynomial is the integral of the third derivative. Positions near an extreme share nearly
    all of their digits, so their differences would be noise.
    """
    _, d1, d2, _ = (float(value[0]) for value in formula(np.array([origin])))
    for tolerance in (1e-13, 1e-10, 1e-7):
        for part in length * 0.5 ** np.arange(_HALVINGS):
            third = Chebyshev.interpolate(_third, _NODES - 1, [0, 1], (formula, origin, part))
            third = third.truncate(_DEGREE + 1)
            start = Polynomial([0, d1 * part, d2 * part**2 / 2])
            size = np.abs(third.coef).sum() + np.abs(start.coef).sum()
            if size == 0 or np.abs(third.coef[-3:]).max() > tolerance * size:
                continue
            series = third.trim(tolerance * size / 100).convert(kind=Polynomial)
            terms = (start + series.integ(3)).coef
            order = int(np.argmax(np.abs(terms) > min(1e5 * tolerance, 1e-4) * size))
            found = Flat(origin, float(part), order, terms[order:] * np.sign(terms[order]))
            if order and found.depth <= deepest and polynomial(found.factor, _SHARES).pos.min() > 0:
                return found
    raise DesignError(
        f"the motion is too sharp near {origin:g} to be solved at a dead centre. Stop it short of "
        "the dead centre, or state the input's motion."
    )


def _third(share: Array, formula: Formula, origin: float, length: float) -> Array:
    return formula(origin + length * share).d3 * length**3


class Approach:
    """One side of one dead centre of a stage."""

    def __init__(self, stage: Formula, centre: float, length: float) -> None:
        self._stage = flat(stage, centre, length)
        self._inverse = Inverse(lambda share: self._stage.root(share, self._stage.order), 0, 1)

    def meet(self, motion: Formula, master_deg: float, length_deg: float) -> Flat:
        """The part of a motion that arrives here, or leaves, at this master angle."""
        found = flat(motion, master_deg, length_deg, self._stage.depth)
        exponent = found.order / self._stage.order
        if exponent < 3 and not exponent.is_integer():
            quantity = ("velocity", "acceleration", "jerk")[int(exponent)]
            raise DeadCentreError(quantity, master_deg % 360)
        return found

    def follow(self, motion: Flat, master_deg: Array) -> Jet:
        """The input, for master angles within that part."""
        share = (master_deg - motion.origin) / motion.length
        root = motion.root(share, self._stage.order).per_second(1 / motion.length)
        return self._inverse(root).scaled(self._stage.length, self._stage.origin)
