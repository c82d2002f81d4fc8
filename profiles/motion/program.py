"""A list of segments as one curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve, shifted
from diecam.profiles.motion.jet import Array, Formula, Index, Jet, select
from diecam.profiles.motion.laws import (
    LAWS,
    TRANSITIONS,
    Law,
    mirrored,
    transition,
    with_inflection,
)
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.motion import Segment
from diecam.units import CYCLE_DEG

MIN_SEGMENT_DEG = 0.01


@dataclass(frozen=True)
class _Placed:
    """A segment, with its start counted from the start of the program."""

    segment: Segment
    start_deg: float
    length_deg: float
    start: float
    stroke: float


def program(segments: Sequence[Segment], start: float = 0.0, start_deg: float = 0.0) -> Curve:
    """The motion that runs through these segments from position `start` at master `start_deg`."""
    placed = _place(segments, start, start_deg)
    formulas: list[Formula] = []
    rows = []
    for number, this in enumerate(placed):
        if this.segment.law in TRANSITIONS:
            law = _transition(placed[number - 1], this, placed[(number + 1) % len(placed)])
            height = 1.0
        else:
            law, height = _fixed_law(this.segment), this.stroke
        formulas += law.formulas
        for u in law.breaks[:-1]:
            begin = this.start_deg + u * this.length_deg
            rows.append((begin, this.start_deg, this.length_deg, this.start, height))
    begins, origins, lengths, bases, heights = np.array(rows).T
    # Segments under one law share its formulas, so each is evaluated once.
    distinct = list(dict.fromkeys(formulas))
    formula_of = np.array([distinct.index(formula) for formula in formulas])

    def piece(index: Index, x: Array) -> Jet:
        length, height = lengths[index], heights[index]
        unit = select(distinct, formula_of[index], (x - origins[index]) / length)
        pos, d1, d2, d3 = (height * value / length**order for order, value in enumerate(unit))
        return Jet(bases[index] + pos, d1, d2, d3)

    end = next((segment.to for segment in reversed(segments) if segment.to is not None), start)
    joints = np.array([this.start_deg for this in placed])
    return shifted(Curve(np.append(begins, CYCLE_DEG), piece, end - start, joints), start_deg)


def _place(segments: Sequence[Segment], position: float, start_deg: float) -> list[_Placed]:
    placed, angle = [], start_deg
    for number, segment in enumerate(segments):
        length = segment.end_deg - angle
        if length < MIN_SEGMENT_DEG - SAME_ANGLE_DEG:
            raise SpecError(
                f"must lie at least {MIN_SEGMENT_DEG} degrees after {angle:g}, where the segment "
                "starts. Angles are absolute and rise; to cross master 0, set 'start_deg' and "
                "count on past 360.",
                "motion",
                number,
                "end_deg",
            )
        end = position if segment.to is None else segment.to
        if segment.law == "dwell" and end != position:
            raise SpecError(
                f"would make a step in position at master {angle:g}: the dwell stays at "
                f"{position:g}. Remove 'to', or use a law that moves.",
                "motion",
                number,
                "to",
            )
        placed.append(_Placed(segment, angle - start_deg, length, position, end - position))
        angle, position = segment.end_deg, end
    if abs(angle - start_deg - CYCLE_DEG) > SAME_ANGLE_DEG:
        raise SpecError(
            f"does not close the cycle. The last segment must end at {start_deg + CYCLE_DEG:.12g}.",
            "motion",
            len(segments) - 1,
            "end_deg",
        )
    return placed


def _fixed_law(segment: Segment) -> Law:
    law = LAWS[segment.law]
    if segment.mirror and not law.symmetric and segment.law != "dwell":
        law = mirrored(law)
    if segment.inflection is not None:
        law = with_inflection(law, 1 - segment.inflection if segment.mirror else segment.inflection)
    return law


def _offered(neighbour: _Placed, side: str) -> list[float | None]:
    """Slope, curvature and jerk at one end of a neighbour, where they are settled."""
    if neighbour.segment.law in TRANSITIONS:
        return neighbour.segment.stated(side)
    jet = _fixed_law(neighbour.segment)(np.array([float(side == "end")]))
    return [neighbour.stroke * float(jet[k][0]) / neighbour.length_deg**k for k in (1, 2, 3)]


def _transition(before: _Placed, this: _Placed, after: _Placed) -> Law:
    def end_values(position: float, side: str, offered: list[float | None]) -> list[float]:
        values = [position]
        for order in range(1, TRANSITIONS[this.segment.law]):
            stated = this.segment.stated(side)[order - 1]
            value = (offered[order - 1] or 0.0) if stated is None else stated
            values.append(value * this.length_deg**order)
        return values

    start = end_values(0.0, "start", _offered(before, "end"))
    end = end_values(this.stroke, "end", _offered(after, "start"))
    return Law((0.0, 1.0), (transition(start, end, this.segment.inflection),))
