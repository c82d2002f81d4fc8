"""A motion over the master cycle: smooth pieces with exact derivatives, repeating for ever."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diecam.profiles.motion.jet import Array, Index, Jet, line
from diecam.units import CYCLE_DEG

SAME_ANGLE_DEG = 1e-9  # angles this close differ by rounding alone

_GRID_DEG = 0.05
_STEP_SHARE = 1e-6  # of a derivative's peak; a smaller step is rounding


@dataclass(frozen=True)
class Step:
    """A jump at a joint. `order` is 0 in position, 1 in slope and 2 in curvature."""

    master_deg: float
    order: int
    size: float

    @property
    def quantity(self) -> str:
        return ("position", "velocity", "acceleration")[self.order]


@dataclass(frozen=True, eq=False)
class Curve:
    """Position against master angle. Derivatives are per master degree.

    `piece(index, master_deg)` is the formula of each piece. It holds at both ends of the piece,
    so both sides of a joint are exact.
    """

    breaks: Array  # rising from 0 to 360: where the formula changes
    piece: Callable[[Index, Array], Jet]
    advance: float  # what each cycle adds to the position
    joints: Array  # the breaks where the user's segments meet

    def __call__(self, master_deg: ArrayLike) -> Jet:
        """The motion at any master angle of any cycle, taken just after a joint."""
        master = np.asarray(master_deg, dtype=float)
        cycle = np.floor((master + SAME_ANGLE_DEG / 2) / CYCLE_DEG)
        angle = master - cycle * CYCLE_DEG
        jet = self.piece(self.index_at(angle + SAME_ANGLE_DEG / 2), angle)
        return jet._replace(pos=jet.pos + cycle * self.advance)

    def index_at(self, angle: Array) -> Index:
        """The piece that each angle of the first cycle lies in."""
        return np.asarray(np.searchsorted(self.breaks[1:-1], angle, side="right"))

    @cached_property
    def known(self) -> dict[Hashable, Any]:
        """Results of searches on this curve. They hold at any rate."""
        return {}

    @cached_property
    def middles(self) -> Array:
        return (self.breaks[:-1] + self.breaks[1:]) / 2

    @cached_property
    def grid(self) -> tuple[Index, Array]:
        """Piece indices and angles that sample every piece, both of its ends included."""
        lengths = np.diff(self.breaks)
        least = 32 if len(lengths) < 4096 else 6
        counts = np.maximum(np.ceil(lengths / _GRID_DEG).astype(np.intp), least) + 1
        index = np.repeat(np.arange(len(lengths)), counts)
        share = (np.arange(len(index)) - (np.cumsum(counts) - counts)[index]) / (counts[index] - 1)
        return index, self.breaks[index] * (1 - share) + self.breaks[index + 1] * share

    @cached_property
    def samples(self) -> Jet:
        """The motion on `grid`."""
        return self.piece(*self.grid)

    @cached_property
    def resting(self) -> NDArray[np.bool_]:
        """For each piece, whether it is a dwell."""
        return np.equal(np.bincount(self.grid[0], weights=np.abs(self.samples.d1)), 0)

    @cached_property
    def sides(self) -> tuple[Jet, Jet]:
        """The motion just before and just after each break. The last break repeats the first."""
        index = np.arange(len(self.middles))
        starts = np.array(self.piece(index, self.breaks[:-1]))
        ends = np.array(self.piece(index, self.breaks[1:]))
        cycle = np.array([[self.advance], [0], [0], [0]])
        before = np.hstack([ends[:, -1:] - cycle, ends])
        after = np.hstack([starts, starts[:, :1] + cycle])
        return Jet(*before), Jet(*after)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The lowest derivative that jumps at each break. One at the wrap has the angle 0."""
        before, after = self.sides
        jumps = (np.array(after) - np.array(before))[:3, :-1]
        pos, d1, d2 = (float(np.abs(values).max()) for values in self.samples[:3])
        noise = [1e-9 * max(pos, 1), _STEP_SHARE * d1 + 1e-15, _STEP_SHARE * d2 + 1e-12 * d1]
        found = np.abs(jumps) > np.array(noise)[:, None]
        return tuple(
            Step(float(self.breaks[at]), order, float(jumps[order, at]))
            for at in np.flatnonzero(found.any(axis=0))
            for order in [int(found[:, at].argmax())]
        )


_P = ParamSpec("_P")
_R = TypeVar("_R")


def remembered(
    search: Callable[Concatenate[Curve, _P], _R],
) -> Callable[Concatenate[Curve, _P], _R]:
    """Runs a search once for each curve and each set of arguments."""

    @wraps(search)
    def recall(curve: Curve, /, *args: _P.args, **keys: _P.kwargs) -> _R:
        key = search, args, tuple(keys.items())
        if key not in curve.known:
            curve.known[key] = search(curve, *args, **keys)
        return cast(_R, curve.known[key])

    return recall


def merged_breaks(*groups: Array) -> Array:
    """All these angles in order from 0 to 360, less those that only rounding sets apart."""
    inner = np.sort(np.concatenate(groups))
    inner = inner[inner < CYCLE_DEG - SAME_ANGLE_DEG]
    inner = inner[np.diff(inner.clip(0), prepend=0.0) > SAME_ANGLE_DEG]
    return np.concatenate([[0.0], inner, [CYCLE_DEG]])


def uniform() -> Curve:
    """One turn per cycle, as on a line shaft."""
    return Curve(np.array([0, CYCLE_DEG]), lambda _, x: line(x), CYCLE_DEG, np.empty(0))


def shifted(curve: Curve, phase_deg: float) -> Curve:
    """The same motion, `phase_deg` later. Pieces may cross master 0."""
    if phase_deg == 0:
        return curve
    breaks = merged_breaks((curve.breaks[:-1] + phase_deg) % CYCLE_DEG)
    earlier = (breaks[:-1] + breaks[1:]) / 2 - phase_deg
    cycle = np.floor(earlier / CYCLE_DEG)
    parent = curve.index_at(earlier - cycle * CYCLE_DEG)
    delay, lift = phase_deg + cycle * CYCLE_DEG, cycle * curve.advance

    def piece(index: Index, x: Array) -> Jet:
        jet = curve.piece(parent[index], x - delay[index])
        return jet._replace(pos=jet.pos + lift[index])

    return Curve(breaks, piece, curve.advance, np.sort((curve.joints + phase_deg) % CYCLE_DEG))


def difference(first: Curve, second: Curve) -> Curve:
    """`first` minus `second`, with the breaks of both."""
    breaks = merged_breaks(first.breaks, second.breaks)
    middles = (breaks[:-1] + breaks[1:]) / 2
    in_first, in_second = first.index_at(middles), second.index_at(middles)

    def piece(index: Index, x: Array) -> Jet:
        return Jet(*np.subtract(first.piece(in_first[index], x), second.piece(in_second[index], x)))

    return Curve(breaks, piece, first.advance - second.advance, np.empty(0))
