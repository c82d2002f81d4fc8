"""What an axis's motion has to keep: its levels in order, its dwells and its fixed parts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve, merged_breaks
from diecam.profiles.motion.cutter import sync_slope
from diecam.profiles.motion.extremes import roots
from diecam.profiles.motion.jet import Array, Index, Jet
from diecam.profiles.schema.motion import Points, RotaryCutter, Segment
from diecam.profiles.tables.dwells import curve_dwells
from diecam.profiles.tables.noise import rounding_step
from diecam.units import CYCLE_DEG

NEAR_DEG = 1e-6


@dataclass(frozen=True)
class Part:
    """A stretch of the motion as it was given. Angles count on past 360.

    A move runs one way, from one level to the next. A kept part keeps its shape and its length.
    """

    kind: Literal["move", "dwell", "kept"]
    start_deg: float
    end_deg: float
    start: float = 0.0
    end: float = 0.0
    pinned: bool = False  # it keeps its place in the cycle, too
    min_deg: float = 0.0
    min_s: float = 0.0
    segment: int | None = None  # the one that a dwell or a kept part was written as

    @property
    def length_deg(self) -> float:
        return self.end_deg - self.start_deg

    @property
    def stroke(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Outline:
    """The parts of one cycle, in order."""

    axis: Axis
    parts: tuple[Part, ...]

    @property
    def reshaped(self) -> bool:
        return any(part.kind == "move" for part in self.parts)

    @cached_property
    def tool(self) -> Curve:
        """The tool's motion, with the dwells of a noisy table made flat."""
        output = self.axis.output
        if not isinstance(self.axis.spec.motion, Points) or not self.reshaped:
            return output
        breaks = merged_breaks(
            output.breaks, np.array([p.start_deg % CYCLE_DEG for p in self.parts])
        )
        middles = (breaks[:-1] + breaks[1:]) / 2
        starts = np.array([part.start_deg for part in self.parts])
        own = np.searchsorted(starts, (middles - starts[0]) % CYCLE_DEG + starts[0], "right") - 1
        moves = np.array([part.kind != "dwell" for part in self.parts])[own]
        parent = output.index_at(middles)

        def piece(index: Index, x: Array) -> Jet:
            jet = output.piece(parent[index], x)
            return jet._replace(d1=jet.d1 * moves[index])

        return Curve(breaks, piece, output.advance, output.joints)

    def beside(self, number: int) -> tuple[Part, Part]:
        return self.parts[number - 1], self.parts[(number + 1) % len(self.parts)]

    def ends(self, number: int) -> tuple[Array, Array]:
        """Slope and curvature that a move must have at its start and its end. NaN is free."""
        part, curve = self.parts[number], self.axis.input
        found = []
        for other, angle, side in zip(
            self.beside(number), (part.start_deg, part.end_deg), (-1, 1), strict=True
        ):
            if other.kind == "kept":
                found.append(one_sided(curve, angle, side)[1:3])
            else:
                turns = other.kind == "move" and other.stroke * part.stroke < 0
                found.append(np.array([0.0, np.nan if turns else 0.0]))
        return found[0], found[1]

    def locate(self, master_deg: float) -> tuple[int, float, int]:
        """The part that an angle lies in, the angle within this cycle, and the cycles beyond."""
        lap = int((master_deg - self.parts[0].start_deg + NEAR_DEG) // CYCLE_DEG)
        angle = master_deg - lap * CYCLE_DEG
        starts = [part.start_deg for part in self.parts]
        return max(int(np.searchsorted(starts, angle + NEAR_DEG, "right")) - 1, 0), angle, lap


def one_sided(curve: Curve, master_deg: float, side: int) -> Array:
    """Position and three derivatives just before (-1) or just after (1) an angle."""
    lap = (master_deg + side * NEAR_DEG) // CYCLE_DEG
    angle = np.array([master_deg - lap * CYCLE_DEG])
    values = np.array(curve.piece(curve.index_at(angle + side * NEAR_DEG), angle))[:, 0]
    peaks = np.abs(np.array(curve.samples)).max(axis=1)
    values[1:][np.abs(values[1:]) < 1e-12 * peaks[1:]] = 0.0
    values[0] += lap * curve.advance
    return values


def whole(axis: Axis, pinned: bool, min_dwell_s: float) -> Outline:
    """The motion as it is. It can only be shifted, and if `pinned` not even that."""
    start, least_s = axis.spec.phase_deg, least_period_s(axis, 0.0, min_dwell_s)
    return Outline(axis, (Part("kept", start, start + CYCLE_DEG, pinned=pinned, min_s=least_s),))


def least_period_s(axis: Axis, min_dwell_deg: float, min_dwell_s: float) -> float:
    """The shortest cycle in which every dwell lasts. It is infinite if an angle is too small."""
    segments = axis.spec.motion if isinstance(axis.spec.motion, list) else []
    asked = min_dwell_deg or min_dwell_s or any(each.min_s for each in segments)
    found = outline(axis, min_dwell_deg, min_dwell_s) if asked else None
    parts = found.parts if found else ()
    if any(part.length_deg < part.min_deg * (1 - 1e-9) for part in parts):
        return np.inf
    return max((part.min_s * CYCLE_DEG / part.length_deg for part in parts), default=0.0)


def segment_angles(axis: Axis) -> list[tuple[float, float]]:
    """Where each segment of a list starts and ends, on the master."""
    spec = axis.spec
    assert isinstance(spec.motion, list)
    edges = [spec.start_deg, *(segment.end_deg for segment in spec.motion)]
    return list(pairwise(edge + spec.phase_deg for edge in edges))


def outline(axis: Axis, min_dwell_deg: float = 0.0, min_dwell_s: float = 0.0) -> Outline | None:
    """The parts of a motion, or None if it has no level to go by."""
    motion, curve = axis.spec.motion, axis.input
    origin = axis.spec.start_deg + axis.spec.phase_deg
    stops: Array = np.empty(0)
    noise = 1e-9 * float(np.ptp(curve.samples.pos))
    if isinstance(motion, RotaryCutter):
        half = motion.sync_deg / 2 / sync_slope(motion)
        blocks, origin = [Part("kept", origin - half, origin + half)], origin - half
    elif isinstance(motion, list):
        blocks, stops = list(_segment_blocks(axis, motion)), _stops(curve)
    elif isinstance(motion, Points):
        noise = max(noise, 2 * axis.spec.tolerance)
        step = rounding_step(np.array(motion.points)[:, 1])
        blocks = [Part("dwell", *window) for window in curve_dwells(curve, noise, step)]
        stops, noise = _stops(curve), max(noise, 1.5 * step)
    else:
        return None
    parts = _fill(curve, _joined(blocks), stops, origin, noise)
    for number, part in enumerate(parts):
        if part.kind == "dwell" and not (part.min_deg or part.min_s or part.pinned):
            parts[number] = replace(part, min_deg=min_dwell_deg, min_s=min_dwell_s)
    return Outline(axis, tuple(_levelled(axis, parts))) if parts else None


def _segment_blocks(axis: Axis, motion: list[Segment]) -> Iterator[Part]:
    level = axis.spec.start
    size = max(abs(level), *(abs(segment.to or 0.0) for segment in motion), 1e-3)
    for number, (segment, angles) in enumerate(zip(motion, segment_angles(axis), strict=True)):
        slopes = axis.input(np.linspace(*angles, 9)[1:-1]).d1
        # A stroke that is only rounding is a dwell.
        if np.abs(slopes).max() * (angles[1] - angles[0]) <= 1e-12 * size:
            least_deg, least_s = segment.min_deg or 0.0, segment.min_s or 0.0
            yield Part("dwell", *angles, 0.0, 0.0, segment.fixed, least_deg, least_s, number)
        elif is_kept(axis, number):
            yield Part("kept", *angles, pinned=segment.fixed, segment=number)


def keeps_slope(segment: Segment) -> bool:
    """A `linear` segment may follow a web, so only a written `fixed = false` frees it."""
    return segment.law == "linear" and (segment.fixed or "fixed" not in segment.model_fields_set)


def is_kept(axis: Axis, number: int) -> bool:
    """Whether a segment that moves keeps its law and its length.

    A linear one cannot where its neighbours have no travel in which to reach its speed.
    """
    motion = axis.spec.motion
    assert isinstance(motion, list)
    if motion[number].fixed or not keeps_slope(motion[number]):
        return motion[number].fixed and motion[number].law != "dwell"
    angles = segment_angles(axis)
    slope = float(axis.input(np.array([sum(angles[number]) / 2])).d1[0])
    for side, edge in zip((-1, 1), angles[number], strict=True):
        beside = (number + side) % len(motion)
        near = edge + side * 0.01 * (angles[beside][1] - angles[beside][0])
        other = float(axis.input(np.array([near])).d1[0])
        steps = motion[beside].law == "linear" and abs(other - slope) > 1e-9 * abs(slope)
        if other * slope <= 0 or steps:
            return False
    return True


def _stops(curve: Curve) -> Array:
    """Where the motion turns round, or stands for a moment at a joint."""
    before, after = (side.d1[:-1] for side in curve.sides)
    still = 1e-9 * float(np.abs(curve.samples.d1).max())
    halts = (before * after < 0) | (np.minimum(np.abs(before), np.abs(after)) <= still)
    joints = curve.breaks[:-1][halts]
    turns = roots(curve, lambda jet: jet.d1)
    if len(joints):  # rounding makes false turns next to a halt
        nearest = joints[np.searchsorted((joints[1:] + joints[:-1]) / 2, turns)]
        same = np.abs(curve(turns).pos - curve(nearest).pos) <= still
        turns = turns[~(same & (np.abs(turns - nearest) < 0.5))]
    return np.concatenate([joints, turns])


def _joined(blocks: list[Part]) -> list[Part]:
    """Make one of plain dwells that touch, across the end of the list too."""

    def touch(first: Part, second: Part, lap: float) -> bool:
        plain = all(
            p.kind == "dwell" and not (p.pinned or p.min_deg or p.min_s) for p in (first, second)
        )
        return plain and abs(second.start_deg + lap - first.end_deg) < NEAR_DEG

    joined: list[Part] = []
    for block in blocks:
        if joined and touch(joined[-1], block, 0.0):
            joined[-1] = replace(joined[-1], end_deg=block.end_deg)
        else:
            joined.append(block)
    if len(joined) > 1 and touch(joined[-1], joined[0], CYCLE_DEG):
        return [*joined[1:-1], replace(joined[-1], end_deg=joined[0].end_deg + CYCLE_DEG)]
    return joined


def _fill(
    curve: Curve, blocks: list[Part], stops: Array, origin: float, noise: float
) -> list[Part]:
    """The blocks with moves between them, from the first joint at or after `origin`."""
    if not blocks and not len(stops):
        return []
    if not blocks:  # begin at the lowest or the highest level, which no noise can have made
        first = float(stops[np.abs(curve(stops).pos - curve.samples.pos.mean()).argmax()])
        blocks = [Part("dwell", first, first)]
    parts = []
    begins = [block.start_deg for block in blocks[1:]] + [blocks[0].start_deg + CYCLE_DEG]
    for block, end in zip(blocks, begins, strict=True):
        parts += [block] if block.length_deg else []
        start = block.end_deg
        if end - start > NEAR_DEG:
            inner = np.sort((stops - start) % CYCLE_DEG) + start
            inner = inner[(inner > start + NEAR_DEG) & (inner < end - NEAR_DEG)]
            edges = _levels(curve, np.array([start, *inner, end]), noise)
            parts += [Part("move", a, b) for a, b in pairwise(edges)]
    moved = []
    for part in parts:
        lap = CYCLE_DEG * ((part.start_deg - origin + NEAR_DEG) // CYCLE_DEG)
        moved.append(replace(part, start_deg=part.start_deg - lap, end_deg=part.end_deg - lap))
    return sorted(moved, key=lambda part: part.start_deg)


def _levels(curve: Curve, angles: Array, noise: float) -> list[float]:
    """The first and the last angle, and those between at which the level is a new one."""
    pos = curve(angles).pos
    kept = [0]
    for at in range(1, len(angles) - 1):
        if abs(pos[at] - pos[kept[-1]]) > noise:
            kept.append(at)
    if len(kept) > 1 and abs(pos[-1] - pos[kept[-1]]) <= noise:
        kept.pop()
    kept.append(len(angles) - 1)
    # Noise makes false halts where a move is slow, near its ends. A true one parts two strokes.
    steps = np.diff(pos[kept])
    false = (steps[1:] * steps[:-1] > 0) & (
        np.minimum(*np.abs([steps[1:], steps[:-1]])) < 10 * noise
    )
    return [float(angles[at]) for at in np.delete(kept, 1 + np.flatnonzero(false))]


def _levelled(axis: Axis, parts: list[Part]) -> Iterator[Part]:
    """Give each part its positions, as the numbers that the user wrote where there are such."""
    curve = axis.input
    size = max(float(np.abs(curve.samples.pos).max()), 1e-3)
    digits = 12 - int(np.ceil(np.log10(size)))
    stated = [axis.spec.start]
    if isinstance(axis.spec.motion, list):
        stated += [segment.to for segment in axis.spec.motion if segment.to is not None]

    def level(angle: float) -> float:
        found = float(curve(np.array([angle + SAME_ANGLE_DEG / 4])).pos[0])
        nearest = min(stated, key=lambda value: abs(value - found))
        return nearest if abs(nearest - found) < 1e-10 * size else round(found, digits) + 0.0

    levels = []
    for number, part in enumerate(parts):
        before = parts[number - 1]
        if part.kind == "dwell":
            levels.append(level((part.start_deg + part.end_deg) / 2))
        elif before.kind == "dwell":
            levels.append(level(part.start_deg - before.length_deg / 2))
        else:
            levels.append(level(part.start_deg))
    last = level(parts[0].start_deg + CYCLE_DEG)
    exact = levels[0] + curve.advance
    levels.append(last if abs(last - exact) < 1e-14 * size else exact)
    for part, (start, end) in zip(parts, pairwise(levels), strict=True):
        yield replace(part, start=start, end=end)
