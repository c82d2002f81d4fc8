"""A candidate as segments of the machine file, in as few digits as keep it exact enough."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.motion.laws import TRANSITIONS
from diecam.profiles.optimize.model.candidate import ACC, TIME
from diecam.profiles.optimize.model.outline import NEAR_DEG, Outline, Part, one_sided
from diecam.profiles.schema.motion import END_VALUES
from diecam.units import CYCLE_DEG

ANGLE_DIGITS = 3

_JERK_NOISE = 1e-5  # what rounding may add to a move's jerk, as a share of its peak


@dataclass(frozen=True)
class Written:
    """The segments of each part, with angles that count from the axis's `phase_deg`."""

    start_deg: float
    start: float
    parts: tuple[tuple[dict[str, Any], ...], ...]


def edges_deg(outline: Outline, parts: tuple[Array, ...], period_s: float) -> list[float]:
    """The master angle at which each part starts, and at which the last one ends."""
    given = outline.parts
    edges = [round(float(k[TIME, 0]) / period_s * CYCLE_DEG, ANGLE_DIGITS) for k in parts]
    pinned = [part.pinned or given[n - 1].pinned for n, part in enumerate(given)]
    edges = [p.start_deg if pin else e for p, pin, e in zip(given, pinned, edges, strict=True)]
    edges.append(edges[0] + CYCLE_DEG)
    for number, part in enumerate(given):
        if part.kind == "kept" and not part.pinned:  # it is shifted as a whole
            shift = round(edges[number] - part.start_deg, ANGLE_DIGITS)
            if number == len(given) - 1 and number and given[0].kind == "kept":
                shift = edges[0] - given[0].start_deg
            edges[number : number + 2] = part.start_deg + shift, part.end_deg + shift
            if number == len(given) - 1:
                edges[0] = edges[-1] - CYCLE_DEG
            edges[-1] = edges[0] + CYCLE_DEG
    for number, part in enumerate(given):
        least = max(part.min_deg, part.min_s * CYCLE_DEG / period_s)
        short = least - (edges[number + 1] - edges[number])
        if part.kind == "dwell" and 1e-10 < short < 0.01:  # by rounding alone
            step = math.ceil(short * 10**ANGLE_DIGITS) / 10**ANGLE_DIGITS
            following = (number + 1) % len(given)
            later = not pinned[following] and given[following].kind == "move"
            earlier = not pinned[number] and given[number - 1].kind == "move"
            if later and (following or not earlier):  # the start of the list had better stay
                edges[following] += step
            elif not pinned[number]:
                edges[number] -= step
            edges[-1] = edges[0] + CYCLE_DEG
    return edges


def written(
    outline: Outline, parts: tuple[Array, ...], period_s: float, phase_deg: float
) -> Written:
    """The segments of one axis's new motion."""
    edges = np.array(edges_deg(outline, parts, period_s)) - phase_deg
    # The file takes a start between -360 and 360. A cycle more or less is an advance more or less.
    laps = math.trunc(edges[0] / CYCLE_DEG)
    edges = (edges - laps * CYCLE_DEG).round(10)
    lift = -laps * outline.axis.input.advance
    per_deg2 = (period_s / CYCLE_DEG) ** 2
    groups = []
    for number, part in enumerate(outline.parts):
        start_deg, end_deg = edges[number : number + 2].tolist()
        if part.kind != "move":
            groups.append([_as_given(outline, part, end_deg, lift)])
            continue
        times, curvatures = parts[number][TIME], parts[number][ACC] * per_deg2
        angles = start_deg + (end_deg - start_deg) * (times - times[0]) / np.ptp(times)
        angles[1:-1], angles[-1] = angles[1:-1].round(ANGLE_DIGITS), end_deg
        start, end = outline.ends(number)
        if np.isnan(start[1]):  # a reversal has the curvature with which the move before it ends
            start[1] = _short(parts[number - 1][ACC, -1] * per_deg2)
        if np.isnan(end[1]):
            end[1] = _short(curvatures[-1])
        groups.append(_move(angles, curvatures, part, start, end, lift))
    return Written(float(edges[0]), outline.parts[0].start + lift, tuple(map(tuple, groups)))


def _short(value: float) -> float:
    return float(f"{value:.7g}")


def _as_given(outline: Outline, part: Part, end_deg: float, lift: float) -> dict[str, Any]:
    motion = outline.axis.spec.motion
    keys: dict[str, Any] = {"law": "dwell"}
    if part.segment is not None and isinstance(motion, list):
        keys = motion[part.segment].model_dump(exclude_unset=True)
    keys["end_deg"] = end_deg
    if part.kind == "dwell":
        kept: dict[str, Any] = {
            key: keys[key] for key in ("fixed", "min_deg", "min_s") if key in keys
        }
        return {"law": "dwell", "end_deg": end_deg, **kept}
    keys["to"] = part.end + lift
    # A transition takes what it does not state from its neighbours, and those may change.
    for side, angle, way in (("start", part.start_deg, 1), ("end", part.end_deg, -1)):
        values = one_sided(outline.axis.input, angle, way)
        for order in range(1, TRANSITIONS.get(keys["law"], 0)):
            keys.setdefault(f"{side}_{END_VALUES[order - 1]}", float(f"{values[order]:.14g}"))
    return keys


def _integrated(lengths: Array, curvatures: Array, slope: float) -> tuple[Array, Array]:
    """Travel and slope at each knot."""
    first, second = curvatures[:-1], curvatures[1:]
    slopes = slope + np.cumsum(np.append(0, lengths * (first + second) / 2))
    steps = lengths * (slopes[:-1] + lengths * (2 * first + second) / 6)
    return np.cumsum(np.append(0, steps)), slopes


def _closed(lengths: Array, curvatures: Array, start: Array, end: Array, stroke: float) -> Array:
    """The curvatures, changed as little as makes the move end exactly where it has to."""
    curvatures = np.concatenate([start[1:], curvatures[1:-1], end[1:]])
    size = float(np.abs(curvatures).max())
    curvatures[1:-1][np.abs(curvatures[1:-1]) < 1e-5 * size] = 0.0
    units = np.array([1 / lengths.sum(), 1.0])
    effects = np.array(
        [np.array(_integrated(lengths, e, 0.0))[:, -1] for e in np.eye(len(curvatures))]
    )
    miss = [stroke, end[0]] - np.array(_integrated(lengths, curvatures, start[0]))[:, -1]
    # Each changes in proportion to itself, so a cruise stays a cruise and no sign turns.
    weights = np.abs(curvatures[1:-1])
    weights += size * (np.count_nonzero(weights) < 2)
    change = np.linalg.lstsq((effects[1:-1] * units).T * weights, miss * units, rcond=None)[0]
    curvatures[1:-1] += change * weights
    return curvatures


def _move(
    angles: Array, curvatures: Array, part: Part, start: Array, end: Array, lift: float
) -> list[dict[str, Any]]:
    lengths = np.diff(angles)
    curvatures = _closed(lengths, curvatures, start, end, part.stroke)
    travel, slopes = _integrated(lengths, curvatures, start[0])
    jerks = np.abs(np.diff(curvatures)) / lengths
    segments = []
    for knot in range(1, len(angles)):
        values = [part.end + lift, *end]
        if knot < len(lengths):
            # An error in position, slope or curvature adds 60, 36 or 9 times itself over a power
            # of the span to the jerk. Over a long span, it is the acceleration that counts.
            span = float(lengths[knot - 1 : knot + 1].min())
            noise = _JERK_NOISE * min(jerks.max(), 10 * np.abs(curvatures).max() / span)
            exact = part.start + lift + travel[knot], slopes[knot], curvatures[knot]
            errors = noise * span**3 / 60, noise * span**2 / 36, noise * span / 9
            values = [_rounded(value, error) for value, error in zip(exact, errors, strict=True)]
        segment = {"law": "poly5", "end_deg": float(angles[knot]), "to": values[0]}
        for key, value in zip(("end_slope", "end_curvature"), values[1:], strict=True):
            segment |= {key: float(value)} if value else {}
        segments.append(segment)
    return segments


def _rounded(value: float, error: float) -> float:
    return round(float(value), math.ceil(-math.log10(2 * error + 1e-300))) + 0.0


def retimed(outline: Outline, edges: list[float], new: Curve, master_deg: float) -> float:
    """The angle at which the new input curve does what the old one did at this angle."""
    number, angle, _ = outline.locate(master_deg)
    part, (low, high) = outline.parts[number], edges[number : number + 2]
    if part.kind != "move" or angle < part.start_deg + NEAR_DEG:
        return low + (high - low) * max(0.0, angle - part.start_deg) / part.length_deg
    level = float(outline.axis.input(np.array([angle])).pos[0])
    angles = np.linspace(low, high, 4001)
    pos, sign = new(angles).pos, math.copysign(1, part.stroke)
    # By travel, since a phase that was wrapped puts the new curve an advance away.
    return float(np.interp(sign * (level - part.start), sign * (pos - pos[0]), angles))
