"""Extremes, crossings and averages of a curve, found between its samples too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from diecam.profiles.motion.curve import Curve, remembered
from diecam.profiles.motion.jet import Array, Index, Jet
from diecam.units import CYCLE_DEG

Measure = Callable[[Jet], Array]

_CANDIDATES = 256


@dataclass(frozen=True)
class Extreme:
    value: float
    master_deg: float


def highest(curve: Curve, measure: Measure) -> Extreme:
    """The greatest value that `measure` takes on the curve, and the first angle that has it."""
    index, x = curve.grid
    values = measure(curve.samples)
    same = index[1:] == index[:-1]
    at = np.arange(len(x))
    left, right = at - np.append(False, same), at + np.append(same, False)
    tops = at[(values >= values[left]) & (values >= values[right])]
    # Between its samples a top can rise by no more than it drops to its neighbours.
    hope = 2 * values[tops] - np.minimum(values[left[tops]], values[right[tops]])
    tops = np.sort(tops[np.argsort(-hope, kind="stable")[:_CANDIDATES]])
    low, high, rows = x[left[tops]], x[right[tops]], np.arange(len(tops))
    pieces = np.repeat(index[tops, None], 17, axis=1)
    for _ in range(7):
        trial = np.linspace(low, high, 17, axis=1)
        found = measure(curve.piece(pieces, trial))
        best = found.argmax(axis=1)
        low, high = trial[rows, np.maximum(best - 1, 0)], trial[rows, np.minimum(best + 1, 16)]
    peaks = found[rows, best]
    top = float(peaks.max())
    first = int(np.argmax(peaks >= top - 1e-12 * abs(top)))
    return Extreme(top, float(trial[first, best[first]]))


@remembered
def peak(curve: Curve, order: int) -> Extreme:
    """The greatest magnitude of a derivative inside the pieces. Steps are not counted."""
    return highest(curve, lambda jet: np.abs(jet[order]))


@remembered
def span(curve: Curve) -> tuple[float, float]:
    """The least and the greatest position of the first cycle."""
    return -highest(curve, lambda jet: -jet.pos).value, highest(curve, lambda jet: jet.pos).value


def mean(curve: Curve, measure: Measure) -> float:
    """The average of `measure` over a cycle, by Gauss's rule on each step of the grid."""
    index, x = curve.grid
    nodes, weights = np.polynomial.legendre.leggauss(3)
    width = np.where(index[1:] == index[:-1], np.diff(x), 0)[:, None]
    at = x[:-1, None] + width * (nodes + 1) / 2
    values = measure(curve.piece(np.broadcast_to(index[:-1, None], at.shape), at))
    return float(np.sum(values * width * weights) / 2 / CYCLE_DEG)


def roots(curve: Curve, measure: Measure) -> Array:
    """The master angles at which `measure` changes sign inside a piece."""
    index, x = curve.grid
    return _roots(curve, index, x, measure(curve.samples), measure)[1]


def crossings(curve: Curve, levels: ArrayLike) -> Array:
    """The master angles at which the position passes any of these levels, however briefly."""
    index, x = curve.grid
    # With the reversals among the samples, the position is monotonic between any two.
    turn_index, turns = _roots(curve, index, x, curve.samples.d1, lambda jet: jet.d1)
    index, x = np.append(index, turn_index), np.append(x, turns)
    order = np.lexsort((x, index))
    index, x = index[order], x[order]
    pos = curve.piece(index, x).pos

    def passes(level: float) -> Array:
        return _roots(curve, index, x, pos - level, lambda jet: jet.pos - level)[1]

    return np.sort(np.concatenate([np.empty(0), *map(passes, np.ravel(levels))]))


def _roots(
    curve: Curve, index: Index, x: Array, values: Array, measure: Measure
) -> tuple[Index, Array]:
    sign = np.sign(values)
    at = np.flatnonzero((sign[1:] != sign[:-1]) & (index[1:] == index[:-1]))
    low, high = x[at], x[at + 1]
    for _ in range(46 if len(at) else 0):
        middle = (low + high) / 2
        unchanged = np.sign(measure(curve.piece(index[at], middle))) == sign[at]
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    # A sample that is itself a root needs no search, which near a flat root would stray.
    exact = np.where(sign[at] == 0, x[at], x[at + 1])
    return index[at], np.where(sign[at] * sign[at + 1] == 0, exact, (low + high) / 2)
