"""Fit a cam table to a motion, with as few points as the tolerance needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diecam.errors import DesignError
from diecam.profiles.motion.curve import Curve, difference, merged_breaks
from diecam.profiles.motion.extremes import peak
from diecam.profiles.motion.jet import Array, polynomial
from diecam.profiles.tables.quintics import hermite
from diecam.profiles.tables.table import Table
from diecam.units import CYCLE_DEG

MAX_TABLE_POINTS = 10_000

_SHORTEST_DEG = 1e-5
_SHORTEST_FOR_CAPS_DEG = 0.01  # below this, a table's jerk is mostly rounding
_TRIAL_SHARES = np.linspace(0, 1, 33)[:, None]
_TRIAL_MARGIN = 0.98  # the samples of a trial can miss the top of its error


def fit(curve: Curve, tolerance: float, caps: Sequence[float] = (math.inf,) * 3) -> Table:
    """A table within `tolerance` of the curve everywhere, and C2 wherever the curve is.

    A close fit in position can still overshoot in acceleration or jerk. `caps` bound the three
    derivatives: where the table would exceed one, it gets more points.
    """
    for step in curve.steps:
        if step.order == 0:
            raise DesignError(
                f"the position steps by {step.size:.6g} at master {step.master_deg:g}, which no "
                "cam table can hold. Make the motion end where the next part starts."
            )
    known = _free_fits(curve, tolerance)
    if known and (known[0].needed <= caps).all():
        return known[0].table
    fitter = _Fitter(curve, tolerance, np.array(caps))
    knots = fitter.place(_fixed_knots(curve))
    if len(curve.breaks) <= len(knots):
        # Knots where a law changes its formula make polynomial parts exact. Prefer them.
        knots = min(fitter.place(curve.breaks), knots, key=len)
    table = fitter.verified(knots)
    if (fitter.needed <= caps).all():
        known[:] = [_FreeFit(table, fitter.needed)]
    return table


class _FreeFit(NamedTuple):
    """A table on which the caps had no effect. Any caps from `needed` up give the same one."""

    table: Table
    needed: Array


@lru_cache(maxsize=64)
def _free_fits(curve: Curve, tolerance: float) -> list[_FreeFit]:
    """A search over rates fits one curve under many caps, and most of them do not bind."""
    return []


def _fixed_knots(curve: Curve) -> Array:
    dwell_edges = curve.breaks[1:-1][curve.resting[1:] != curve.resting[:-1]]
    wanted = merged_breaks(curve.joints, dwell_edges, np.array([s.master_deg for s in curve.steps]))
    return np.unique(_nearest_breaks(curve, wanted))


def _nearest_breaks(curve: Curve, angles: Array) -> Array:
    near = curve.breaks[curve.index_at(angles) + np.array([[0], [1]])]
    return np.asarray(np.where(angles - near[0] < near[1] - angles, *near))


def _joined_sides(curve: Curve) -> tuple[Array, Array]:
    """Values before and after each break, made identical wherever only rounding parts them."""
    before, after = (np.array(side[:3]) for side in curve.sides)
    steps_from = np.full(len(curve.breaks), 3)
    for step in curve.steps:
        steps_from[np.searchsorted(curve.breaks, step.master_deg)] = step.order
    steps_from[-1] = steps_from[0]
    smooth = np.arange(3)[:, None] < steps_from
    # A dwell has the last word, so that it stays exactly flat.
    after_dwell = np.append(curve.resting[-1], curve.resting)
    shared = np.where(after_dwell, before, after)
    for dwell in np.flatnonzero(curve.resting):
        shared[0, dwell + 1] = shared[0, dwell]
    return np.where(smooth, shared, before), np.where(smooth, shared, after)


@dataclass
class _Fitter:
    curve: Curve
    tolerance: float
    caps: Array
    # The greatest derivatives of any trial that could have been chosen.
    needed: Array = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self) -> None:
        self.before, self.after = _joined_sides(self.curve)

    def values(self, x: Array, at_breaks: Array) -> Array:
        values = np.array(self.curve(x)[:3])
        nearest = np.searchsorted(self.curve.breaks, x)
        return np.where(self.curve.breaks[nearest] == x, at_breaks[:, nearest], values)

    def fits(self, starts: Array, ends: Array, first_wins: bool = False) -> NDArray[np.bool_]:
        """Whether one quintic will do from each start to each end, judged on samples."""
        lengths = ends - starts
        quintic = hermite(lengths, self.values(starts, self.after), self.values(ends, self.before))
        trial = polynomial(quintic, lengths * _TRIAL_SHARES)
        error = np.abs(trial.pos - self.curve(starts + lengths * _TRIAL_SHARES).pos).max(axis=0)
        tops = np.abs(trial[1:]).max(axis=1) * (lengths >= _SHORTEST_FOR_CAPS_DEG)
        close = error <= _TRIAL_MARGIN * self.tolerance
        rivals = np.flatnonzero(close)[: 1 if first_wins else None]
        self.needed = np.maximum(self.needed, tops[:, rivals].max(axis=1, initial=0.0))
        return np.asarray(close & (tops <= self.caps[:, None]).all(axis=0))

    def place(self, fixed: Array) -> Array:
        knots = [0.0]
        for (start, end), easy in zip(
            pairwise(fixed), self.fits(fixed[:-1], fixed[1:]), strict=True
        ):
            knots += [end] if easy else self.divide(start, end, MAX_TABLE_POINTS - len(knots))
        return np.array(knots)

    def divide(self, start: float, end: float, budget: int) -> list[float]:
        knots = [start]
        while knots[-1] < end:
            if len(knots) > budget:
                raise self.too_fine()
            knots.append(self.furthest(knots[-1], end))
        # Longest-first leaves a stub at the end. Share the slack out, if that still fits.
        lengths, count = np.diff(knots), len(knots) - 1
        if count > 1 and lengths[-1] < lengths[-2]:
            marks = np.append(np.arange(count), count - 1 + lengths[-1] / lengths[-2])
            even = np.interp(np.linspace(0, marks[-1], count + 1), marks, knots)
            if self.fits(even[:-1], even[1:]).all():
                return list(even[1:])
        return knots[1:]

    def furthest(self, start: float, end: float) -> float:
        trials = start + np.geomspace(end - start, min(_SHORTEST_DEG, end - start), 24)
        trials[0] = end
        for _ in range(2):
            passed = self.fits(np.full_like(trials, start), trials, first_wins=True)
            if not passed.any():
                raise self.too_fine()
            best = int(passed.argmax())
            reach = float(trials[best])
            if reach == end:
                break
            trials = np.linspace(trials[max(best - 1, 0)], reach, 40)[1:]
        return reach

    def verified(self, knots: Array) -> Table:
        """The table on these knots, after halving each segment that a search finds at fault."""
        while len(knots) <= MAX_TABLE_POINTS:
            sides = self.values(knots, self.before), self.values(knots, self.after)
            table = Table(knots, *sides, self.curve.advance)
            error = difference(table.curve, self.curve)
            worst = peak(error, 0)
            lengths = np.diff(knots)
            faulty = _beyond(table, error, 0, self.tolerance)
            if (lengths[faulty] < _SHORTEST_DEG).any():
                break
            for order, cap in enumerate(self.caps, start=1):
                top = peak(table.curve, order).value
                self.needed[order - 1] = max(self.needed[order - 1], top)
                if top > cap:
                    over = _beyond(table, table.curve, order, cap)
                    faulty |= over & (lengths >= _SHORTEST_FOR_CAPS_DEG)
            if not faulty.any():
                return replace(table, error=worst.value)
            knots = np.sort(np.append(knots, self.halves(knots[:-1][faulty], knots[1:][faulty])))
        raise self.too_fine()

    def halves(self, starts: Array, ends: Array) -> Array:
        """The middle of each segment, or a break of the curve that lies near it."""
        middles = (starts + ends) / 2
        nearest = _nearest_breaks(self.curve, middles)
        return np.where(np.abs(nearest - middles) < 0.4 * (ends - starts), nearest, middles)

    def too_fine(self) -> DesignError:
        return DesignError(
            f"no table of up to {MAX_TABLE_POINTS:,} points holds the tolerance of "
            f"{self.tolerance:g}. Allow a wider one, or smooth the motion."
        )


def _beyond(table: Table, curve: Curve, order: int, bound: float) -> NDArray[np.bool_]:
    """Which segments of the table see this derivative of the curve beyond the bound."""
    index, _ = curve.grid
    angles = curve.middles[index[np.abs(curve.samples[order]) > bound]]
    if (top := peak(curve, order)).value > bound and not len(angles):
        angles = np.array([min(top.master_deg, CYCLE_DEG)])
    return np.bincount(table.curve.index_at(angles), minlength=len(table) - 1) > 0
