"""Reads any of scipy's one-dimensional splines as polynomial pieces over one cycle."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diecam.errors import InputError
from diecam.units import CYCLE_DEG

Array = NDArray[np.float64]

TERMS = 6
_SAME_ANGLE_DEG = 1e-9


class Pieces(NamedTuple):
    """Piece i is the sum of terms[k, i] * (angle - breaks[i]) ** k."""

    breaks: Array  # rising from 0 to 360
    terms: Array


def shifted(terms: Array, by: Array) -> Array:
    """The same polynomials, expanded about points that lie `by` further on."""
    result = terms.copy()
    for first in range(len(terms) - 1):
        for power in range(len(terms) - 2, first - 1, -1):
            result[power] += by * result[power + 1]
    return result


def pieces_of(spline: Any) -> Pieces:
    """The polynomials of a scipy spline. Raises InputError if it cannot be a cam."""
    ppoly = _as_ppoly(spline)
    breaks = np.asarray(ppoly.x, dtype=float)
    terms = _real_terms(ppoly.c)
    if not (np.isfinite(breaks).all() and np.isfinite(terms).all()):
        raise InputError("The spline holds NaN or infinity. Check the points it was made from.")
    origins = breaks[:-1]
    if breaks[0] > breaks[-1]:
        breaks, origins, terms = breaks[::-1], origins[::-1], terms[:, ::-1]
    _require_one_cycle(breaks)
    inner = np.clip(breaks[1:-1], 0, CYCLE_DEG)
    breaks = np.concatenate([[0.0], inner, [CYCLE_DEG]])
    kept = np.diff(breaks) > 0  # a B-spline repeats its knots
    starts = breaks[:-1][kept]
    return Pieces(np.append(starts, CYCLE_DEG), shifted(terms[:, kept], starts - origins[kept]))


def _as_ppoly(spline: Any) -> Any:
    from scipy.interpolate import BPoly, BSpline, PPoly, UnivariateSpline

    if isinstance(spline, PPoly):
        return spline
    if isinstance(spline, BPoly):
        return PPoly.from_bernstein_basis(spline)
    if isinstance(spline, UnivariateSpline):
        knots, weights = spline.get_knots(), spline.get_coeffs()
        degree = len(weights) - len(knots) + 1
        spline = BSpline(np.pad(knots, degree, mode="edge"), weights, degree)
    if isinstance(spline, BSpline):
        breaks = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
        orders = range(spline.k, -1, -1)
        return PPoly(np.array([spline(breaks[:-1], n) / math.factorial(n) for n in orders]), breaks)
    raise InputError(
        f"A cam is made from a scipy spline, not from a {type(spline).__name__}. Give a PPoly, "
        "a CubicSpline, a BPoly or a BSpline, or Table.to_ppoly()."
    )


def _real_terms(coefficients: NDArray[Any]) -> Array:
    """Six rows, from the constant up."""
    if np.iscomplexobj(coefficients) or math.prod(coefficients.shape[2:]) != 1:
        raise InputError("The spline must give one real number per angle. Make one cam per axis.")
    terms = np.asarray(coefficients, dtype=float).reshape(coefficients.shape[:2])[::-1]
    if terms[TERMS:].any():
        degree = np.flatnonzero(terms.any(axis=1))[-1]
        raise InputError(f"The spline has degree {degree}. Refit it with degree 5 or less.")
    return np.pad(terms[:TERMS], ((0, max(0, TERMS - len(terms))), (0, 0)))


def _require_one_cycle(breaks: Array) -> None:
    """PPoly.from_spline keeps up to five more pieces at both ends of a periodic B-spline."""
    before = np.count_nonzero(breaks < -_SAME_ANGLE_DEG)
    after = np.count_nonzero(breaks > CYCLE_DEG + _SAME_ANGLE_DEG)
    covers = breaks[0] <= _SAME_ANGLE_DEG and breaks[-1] >= CYCLE_DEG - _SAME_ANGLE_DEG
    if not covers or before != after or before >= TERMS:
        raise InputError(
            f"The spline runs from {breaks[0]:.12g} to {breaks[-1]:.12g}. "
            "A cam needs one cycle: 0 to 360 master degrees."
        )
