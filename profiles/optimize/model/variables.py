"""One axis's unknowns, and the rows that make them a motion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from diecam.profiles.dynamics.motor import NODES, WEIGHTS, RigidDrive
from diecam.profiles.motion.jet import Array, Index
from diecam.profiles.optimize.model.candidate import ACC, POS, TIME, VEL
from diecam.profiles.optimize.model.constraints import Constraint
from diecam.profiles.optimize.model.dual import Dual, stack
from diecam.profiles.optimize.model.effort import Nodes
from diecam.profiles.optimize.model.outline import NEAR_DEG, Outline
from diecam.profiles.optimize.solve.solver import FIRM, RIGID, Model, Rows
from diecam.units import CYCLE_DEG

PERIOD = 0  # the first unknown of all
SPAN = 4  # after the four rows of a candidate: the time from each knot to the next

LEAST_DWELL_DEG = 0.1
_LEAST_SPAN_DEG = 0.02
_LEAST_SPAN_SHARE = 0.002  # of its move: the ramp of an acceleration that no jerk limit slows
_CREEP = 1e-4  # of the mean velocity. A move never stands still on its way
_KEPT_CELL_DEG = 3.0


@dataclass(frozen=True, eq=False)
class Spans:
    """Cubics, each from its start knot."""

    time: Dual
    length: Dual
    pos: Dual
    vel: Dual
    acc: Dual
    end_acc: Dual

    def at(self, u: Dual | Array | float) -> tuple[Dual, Dual, Dual]:
        """Travel, velocity and acceleration at this share of each span."""
        t, rise = self.length * u, (self.end_acc - self.acc) * u
        pos = self.pos + t * (self.vel + t * (self.acc * 0.5 + rise * (1 / 6)))
        return pos, self.vel + t * (self.acc + rise * 0.5), self.acc + rise


class AxisVariables:
    def __init__(self, outline: Outline, drive: RigidDrive, counts: list[int], offset: int) -> None:
        """`counts` are the knots of each part. The unknowns start at `offset`."""
        self.outline, self.drive, self.name = outline, drive, outline.axis.name
        self.last = np.cumsum(counts) - 1
        self.first = self.last - counts + 1
        self.index = offset + np.arange(5 * sum(counts)).reshape(5, -1)
        self.reduction = offset + self.index.size
        self.part_of = np.repeat(np.arange(len(counts)), counts)
        self.is_move = np.array([part.kind == "move" for part in outline.parts])
        self.moves: list[int] = np.flatnonzero(self.is_move).tolist()
        self.strokes = np.array([part.stroke for part in outline.parts])
        starts = np.setdiff1d(np.arange(sum(counts)), self.last)
        self.spans = starts[self.is_move[self.part_of[starts]]]  # the start knots of the cubics
        self.direction = np.sign(self.strokes)[self.part_of]
        self.ends = {number: outline.ends(number) for number in self.moves}

    def pack(self, parts: tuple[Array, ...], reduction: float) -> Array:
        knots = np.hstack(parts)
        lengths = np.diff(knots[TIME], append=0.0)
        lengths[self.last] = 0
        return np.concatenate([knots.ravel(), lengths, [reduction]])

    def unpack(self, x: Array) -> tuple[Array, ...]:
        return tuple(np.split(x[self.index[:SPAN]], self.first[1:], axis=1))

    def cubics(self, x: Array, knots: Index) -> Spans:
        rows = [self.index[row, knots] for row in (TIME, SPAN, POS, VEL, ACC)]
        return Spans(*Dual.family(x, *rows, self.index[ACC, knots + 1]))

    def duration(self, x: Array, parts: Index | int) -> Dual:
        times = self.index[TIME]
        return Dual.of(x, times[self.last[parts]]) - Dual.of(x, times[self.first[parts]])

    def bound(self, x: Array, model: Model, sized: bool) -> None:
        """Fill in the scales, the move limits and the bounds of this axis's unknowns."""
        index, period, of = self.index, x[PERIOD], self.part_of
        lengths = np.add.reduceat(x[index[SPAN]], self.first).clip(1e-6 * period)[of]
        moving = self.is_move[of]
        stroke = np.where(moving, np.abs(self.strokes[of]), 1.0)
        peak = np.maximum.reduceat(np.abs(x[index[ACC]]), self.first)[of]
        model.scale[index[TIME]] = period
        model.scale[index[POS]], model.scale[index[VEL]] = stroke, stroke / lengths
        model.scale[index[ACC]] = np.maximum(peak, stroke / lengths**2)
        model.scale[index[SPAN]] = np.where(moving, x[index[SPAN]] + 0.02 * lengths, period)
        model.share[index[ACC]] = 1.0
        model.share[index[SPAN]] = np.where(moving, 1.0, np.inf)
        creep = _CREEP * stroke / lengths
        model.low[index[VEL]] = np.where(self.direction > 0, creep, -np.inf)
        model.high[index[VEL]] = np.where(self.direction < 0, -creep, np.inf)
        model.low[index[SPAN]] = np.where(moving, 0.25 * x[index[SPAN]], 0)

        def fix(at: Index | int, value: float) -> None:
            model.low[at] = model.high[at] = value

        fix(index[POS:SPAN, ~moving], 0.0)
        fix(index[SPAN, self.last], 0.0)
        for number in self.moves:
            fix(index[POS, self.first[number]], 0.0)
            fix(index[POS, self.last[number]], self.strokes[number])
            for knot, ends in zip(self._end_knots(number), self.ends[number], strict=True):
                for at, value in zip(index[VEL:SPAN, knot], ends, strict=True):
                    model.low[at], model.high[at] = (-np.inf, np.inf) if value else (0, 0)
        model.scale[self.reduction], model.share[self.reduction] = x[self.reduction], 0.7
        fix(self.reduction, x[self.reduction])
        if sized:
            model.low[self.reduction], model.high[self.reduction] = 0.001, 1e5

    def _end_knots(self, number: int) -> tuple[int, int]:
        return int(self.first[number]), int(self.last[number])

    def motion_rows(self, x: Array, scale: Array) -> Iterator[Rows]:
        """One cycle without gaps, C2 inside the moves, each move running one way."""
        index, period = self.index, Dual.of(x, PERIOD)
        times, knots = Dual.of(x, index[TIME]), self.spans
        following = stack([times[1:], times[:1] + period])
        joints = [(following - times - Dual.of(x, index[SPAN])) / x[PERIOD]]
        if len(knots):
            spans = self.cubics(x, knots)
            for row, reached in zip((POS, VEL), spans.at(1.0), strict=False):
                at = index[row, knots + 1]
                joints.append((reached - Dual.of(x, at)) / scale[at])
            joints += self._end_rows(x, scale)
            onwards = self.middle_velocity(x) * (-self.direction[knots] / scale[index[VEL, knots]])
            yield Rows(onwards, price=RIGID, each=True)
            shares = self.duration(x, self.part_of[knots]) * _LEAST_SPAN_SHARE
            for least in (shares, period * (_LEAST_SPAN_DEG / CYCLE_DEG)):
                yield Rows((least - spans.length) / x[PERIOD], price=RIGID, each=True)
        yield Rows(stack(joints), price=RIGID, equal=True)

    def _end_rows(self, x: Array, scale: Array) -> Iterator[Dual]:
        speed = Dual.of(x, PERIOD) ** -1.0 * CYCLE_DEG
        for number in self.moves:
            for knot, ends in zip(self._end_knots(number), self.ends[number], strict=True):
                for order, value in enumerate(ends, start=1):
                    at = self.index[POS + order, knot]
                    if value and not math.isnan(value):
                        yield (Dual.of(x, at) - speed**order * value) / scale[at]
            if math.isnan(self.ends[number][1][1]):  # a reversal: both moves share its curvature
                at = self.index[ACC, self.last[number]]
                other = self.index[ACC, self.first[(number + 1) % len(self.first)]]
                yield (Dual.of(x, at) - Dual.of(x, other)) / min(scale[at], scale[other])

    def middle_velocity(self, x: Array) -> Dual:
        """Each span's middle Bezier coefficient. With the knots, these bound the velocity."""
        spans = self.cubics(x, self.spans)
        return spans.vel + spans.length * spans.acc * 0.5

    def timing_rows(self, x: Array, anchor: float) -> Iterator[Rows]:
        """Kept lengths and pinned angles. `anchor` prices a shift that nothing calls for."""
        period = Dual.of(x, PERIOD)
        for number, part in enumerate(self.outline.parts):
            constraint = Constraint("fixed", self.name, number)
            start = Dual.of(x, self.index[TIME, self.first[number]])
            shift = (start - period * (part.start_deg / CYCLE_DEG)) / x[PERIOD]
            if part.pinned or number == 0:
                yield Rows(shift, constraint, 2 * FIRM if part.pinned else anchor, equal=True)
            kept = part.pinned or part.kind == "kept"
            if kept or part.kind == "dwell":
                least = part.length_deg if kept else min(LEAST_DWELL_DEG, part.length_deg)
                short = (period * (least / CYCLE_DEG) - self.duration(x, number)) / x[PERIOD]
                yield Rows(short, constraint if kept else None, 2 * FIRM if kept else RIGID, kept)

    def roughness(self, x: Array) -> Dual:
        """Squared acceleration, and some squared jerk, over the moves, per master angle."""
        spans = self.cubics(x, self.spans)
        rise, ramp = spans.end_acc - spans.acc, self.duration(x, self.part_of[self.spans]) * 0.05
        square = (spans.acc * spans.end_acc + rise * rise * (1 / 3)) * spans.length
        total = (square + rise * rise / spans.length * ramp**2).total() * Dual.of(x, PERIOD) ** 3
        return total + 0.01 * float(np.sum(self.strokes**2))  # a knife may run at one speed

    def event(self, x: Array, master_deg: float) -> Dual:
        """When the axis now does what it did at this angle of the given motion."""
        number, angle, lap = self.outline.locate(master_deg)
        part = self.outline.parts[number]
        start = Dual.of(x, self.index[TIME, self.first[number]]) + Dual.of(x, PERIOD) * float(lap)
        share = max(0.0, (angle - part.start_deg - NEAR_DEG) / part.length_deg)
        if part.kind == "move" and share:
            travel = self._travel(number, angle)
            if 1e-9 < (share := travel / part.stroke) < 1 - 1e-9:
                knot, u = self._crossing(x, number, travel)
                span = self.cubics(x, np.array([knot]))
                pos, vel, _ = span.at(u)
                late = (pos - travel) / self._speed(x, number, vel.value)
                return span.time + span.length * u - late + Dual.of(x, PERIOD) * float(lap)
        return start + self.duration(x, number) * min(max(share, 0.0), 1.0)

    def _travel(self, number: int, angle: float) -> float:
        return (
            float(self.outline.axis.input(np.array([angle])).pos[0])
            - self.outline.parts[number].start
        )

    def _speed(self, x: Array, parts: Index | int, vel: Array) -> Array:
        """The velocity, kept off zero so that one may divide by it."""
        mean = self.strokes[parts] / self.duration(x, parts).value.clip(1e-9 * x[PERIOD])
        return np.asarray(mean * np.maximum(vel / mean, 1e-3))

    def _crossing(self, x: Array, number: int, travel: float) -> tuple[int, float]:
        """The span in which a move has come this far, and the share of that span."""
        first, last = self._end_knots(number)
        sign = self.direction[first]
        reached = np.maximum.accumulate(sign * x[self.index[POS, first + 1 : last]])
        knot = first + int(np.searchsorted(reached, sign * travel))
        _, pos, vel, acc, length = x[self.index[:, knot]].tolist()
        rise, low, high = float(x[self.index[ACC, knot + 1]]) - acc, 0.0, 1.0
        for _ in range(40):
            u = (low + high) / 2
            t = u * length
            short = sign * (pos + t * (vel + t * (acc / 2 + rise * u / 6)) - travel) < 0
            low, high = (u, high) if short else (low, u)
        return knot, u

    @cached_property
    def _corners(self) -> list[tuple[int, float]]:
        places = (self.outline.locate(angle)[:2] for angle in self.drive.corners_deg)
        found = [(n, self._travel(n, angle)) for n, angle in places if self.is_move[n]]
        return [(n, travel) for n, travel in found if 1e-9 < travel / self.strokes[n] < 1 - 1e-9]

    def nodes(self, x: Array, longest_s: float) -> Nodes:
        """Quadrature nodes over the cycle, in cells that are no longer than `longest_s`."""
        groups = [self._move_nodes(x, longest_s)] if self.moves else []
        groups += [
            self._other_nodes(x, n, longest_s) for n in np.flatnonzero(~self.is_move).tolist()
        ]
        columns = zip(*(vars(group).values() for group in groups), strict=True)
        joined = [stack(c) if isinstance(c[0], Dual) else np.concatenate(c) for c in columns]
        return Nodes(*joined)  # type: ignore[arg-type]

    def _move_nodes(self, x: Array, longest_s: float) -> Nodes:
        durations = self.duration(x, self.part_of[self.spans]).value
        counts = np.ceil(x[self.index[SPAN, self.spans]] / np.minimum(durations / 8, longest_s))
        edges = {
            knot: [(u / count, 0.0) for u in range(count + 1)]
            for knot, count in zip(
                self.spans.tolist(), counts.clip(1, 400).astype(int), strict=True
            )
        }
        for number, corner in self._corners:
            knot, u = self._crossing(x, number, corner)
            edges[knot].append((u, 1.0))
        cells = [(k, *a, *b) for k, marks in edges.items() for a, b in pairwise(sorted(marks))]
        table = np.repeat(np.array(cells), len(NODES), axis=0).T
        knots = table[0].astype(np.intp)
        spans, parts = self.cubics(x, knots), self.part_of[knots]

        def edge(u: Array, on_corner: Array) -> Dual:
            """A corner of the load stays at its position, so its time moves with the motion."""
            pos, vel, _ = spans.at(u)
            return pos.through(
                u, -on_corner / (self._speed(x, parts, vel.value) * spans.length.value)
            )

        low, high = edge(*table[1:3]), edge(*table[3:5])
        share = low + (high - low) * np.tile(NODES, len(cells))
        travel, vel, acc = spans.at(share)
        stroke = self.strokes[parts]
        starts = np.array([part.start for part in self.outline.parts])[parts]
        pos = travel.through(starts + stroke * (travel.value / stroke).clip(0, 1), 1.0)
        weight = (high - low) * spans.length * np.tile(WEIGHTS, len(cells))
        middle = np.repeat(pos.value[2 :: len(NODES)], len(NODES))
        time = spans.time + spans.length * share
        return Nodes(
            time=time,
            pos=pos,
            vel=vel,
            acc=acc,
            weight=weight,
            middle=middle,
            direction=np.sign(stroke),
            part=parts.astype(float),
        )

    def _other_nodes(self, x: Array, number: int, longest_s: float) -> Nodes:
        part, period = self.outline.parts[number], Dual.of(x, PERIOD)
        start = Dual.of(x, self.index[TIME, self.first[number]])
        if part.kind == "dwell":
            level, zero = np.array([part.start]), period * 0.0
            weight = self.duration(x, number)
            return Nodes(
                time=start,
                pos=zero + level,
                vel=zero,
                acc=zero,
                weight=weight,
                middle=level,
                direction=zero.value,
                part=zero.value + number,
            )
        width_deg = min(_KEPT_CELL_DEG, max(longest_s / x[PERIOD] * CYCLE_DEG, 0.2))
        angles, weights, jet = self.drive.cells(part.start_deg, part.end_deg, width_deg)
        per_deg = period * (1 / CYCLE_DEG)
        return Nodes(
            time=start + per_deg * (angles.ravel() - part.start_deg),
            pos=period * 0.0 + jet.pos.ravel(),
            vel=per_deg**-1.0 * jet.d1.ravel(),
            acc=per_deg**-2.0 * jet.d2.ravel(),
            weight=per_deg * weights.ravel(),
            middle=np.repeat(jet.pos[:, 2], len(NODES)),
            direction=np.repeat(np.sign(jet.d1[:, 2]), len(NODES)),
            part=np.full(angles.size, float(number)),
        )

    @cached_property
    def kept_slopes(self) -> Array:
        """Rows of the size of slope, curvature and jerk along the kept parts, per master degree."""
        kept = (part for part in self.outline.parts if part.kind == "kept")
        jets = (self.drive.cells(part.start_deg, part.end_deg, 0.5).motion for part in kept)
        sizes = [np.abs(np.array(jet[1:])).reshape(3, -1) for jet in jets]
        return np.hstack([np.empty((3, 0)), *sizes])

    @cached_property
    def kept_peaks(self) -> Array:
        return np.asarray(self.kept_slopes.max(axis=1, initial=0.0))

    @cached_property
    def arrivals(self) -> list[list[int]]:
        """The parts that lead from each dwell to the next."""
        kinds = [part.kind for part in self.outline.parts]
        dwells = [number for number, kind in enumerate(kinds) if kind == "dwell"]
        laps = pairwise([*dwells, dwells[0] + len(kinds)]) if dwells else ()
        return [[n % len(kinds) for n in range(a + 1, b)] for a, b in laps if b > a + 1]
