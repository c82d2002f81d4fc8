"""A design in the making: each move is a cubic spline with free knots.

Acceleration runs along straight lines between the knots. So the motion is C2, its jerk and
acceleration peak at the knots, and the quickest jerk-limited move is one of its shapes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from diecam.profiles.motion.jet import Array, polynomial
from diecam.profiles.optimize.model.outline import Outline
from diecam.profiles.tables.quintics import hermite
from diecam.units import CYCLE_DEG

TIME, POS, VEL, ACC = range(4)
LEAST_SPANS = 3  # from rest to rest


@dataclass(frozen=True, eq=False)
class SplineCandidate:
    """For each part of each axis: rows of time, travel, velocity and acceleration at its knots.

    A part that is no move has two knots, and only their times count.
    """

    period_s: float
    parts: Mapping[str, tuple[Array, ...]]
    reductions: Mapping[str, float]

    def at_period(self, period_s: float) -> "SplineCandidate":
        """The same cams at another rate."""
        factors = (period_s / self.period_s) ** np.array([[1.0], [0], [-1], [-2]])
        parts = {name: tuple(k * factors for k in parts) for name, parts in self.parts.items()}
        return replace(self, period_s=period_s, parts=parts)


def first_candidate(
    outlines: Mapping[str, Outline], spans: Mapping[str, int], period_s: float
) -> SplineCandidate:
    """The given timing, with a quintic for each move."""
    parts, reductions = {}, {}
    for name, outline in outlines.items():
        servo = outline.axis.spec.servo
        reductions[name] = servo.gearbox.reduction if servo else 1.0
        parts[name] = tuple(
            _first_knots(outline, n, spans[name]) for n in range(len(outline.parts))
        )
    return SplineCandidate(CYCLE_DEG, parts, reductions).at_period(period_s)


def _first_knots(outline: Outline, number: int, spans: int) -> Array:
    part = outline.parts[number]
    if part.kind != "move":
        return np.array([[part.start_deg, part.end_deg], [0, 0], [0, 0], [0, 0]], dtype=float)
    spans = max(LEAST_SPANS, min(spans, int(part.length_deg / 0.05)))
    start, end = (np.nan_to_num(values) for values in outline.ends(number))
    quintic = hermite(np.array(part.length_deg), np.append(0, start), np.append(part.stroke, end))
    angles = np.linspace(0, part.length_deg, spans + 1)
    return np.array([part.start_deg + angles, *polynomial(quintic, angles)[:3]])


def thinned(candidate: SplineCandidate, share: float) -> SplineCandidate:
    """Without the knots at which the acceleration bends by less than this share of its peak."""
    parts = {
        name: tuple(_thinned(k, share) for k in parts) for name, parts in candidate.parts.items()
    }
    return replace(candidate, parts=parts)


def _thinned(knots: Array, share: float) -> Array:
    time, acc = knots[TIME], knots[ACC]
    kept = list(range(len(time)))
    while len(kept) > LEAST_SPANS + 1:
        trials = [kept[:at] + kept[at + 1 :] for at in range(1, len(kept) - 1)]
        errors = [np.abs(np.interp(time, time[t], acc[t]) - acc).max() for t in trials]
        if min(errors) > share * np.abs(acc).max():
            break
        kept = trials[int(np.argmin(errors))]
    return knots[:, kept]
