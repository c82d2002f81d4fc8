"""A file's points as one closed cycle, in master degrees and in mm or degrees."""

import math
from dataclasses import dataclass, replace

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.modulo import unwrapped
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import Points
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.base import LARGEST
from diecam.profiles.tables.noise import band, divided_weights, last_digit
from diecam.units import CYCLE_DEG

# In a denser table the last digit outweighs the acceleration, and no controller could hold it.
MOST_POINTS_KEPT = 4000

_CYCLES = {"deg": CYCLE_DEG, "rad": 2 * math.pi, "rev": 1.0, "%": 100.0}
_SECONDS = {"s": 1.0, "ms": 1e-3}
_LENGTHS_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "in": 25.4}
_ANGLES_DEG = {"deg": 1.0, "rad": 180 / math.pi, "rev": CYCLE_DEG}
# Cycles that a table need not state. Below 512 a count could be part of a turn in degrees.
_USUAL_CYCLES = (
    *(CYCLE_DEG, 1.0, 2 * math.pi),
    *(2.0**power for power in range(9, 33)),
    *(first * 10.0**power for first in (1, 2, 3.6, 4, 5, 8) for power in range(3, 9)),
)
_CLOSEST_DEG = 1e-6


@dataclass(frozen=True, eq=False)
class Cycle:
    """`points` run from master 0 to 360, and the file's first point is at `phase_deg`."""

    points: Points
    unit: str | None
    phase_deg: float
    rate_per_hour: float | None
    digit: float  # to which the positions are rounded, or 0


def one_cycle(points: Points, options: ImportOptions, notes: list[str]) -> Cycle:
    """The points as one cycle, in degrees and the axis's unit. Adds to `notes`."""
    points = _in_order(points, notes)
    points = unwrapped(points, options.modulo)
    unit, per_unit = _position_scale(points, options, notes)
    cycle, closed = _master_cycle(points, options, notes)
    per_deg, start = cycle / CYCLE_DEG, float(points.master[0])
    digit = last_digit(points.position) / abs(per_unit)
    digit_deg = last_digit(points.master) / per_deg
    with np.errstate(over="ignore"):
        points = replace(
            points,
            master=(points.master - start) / per_deg,
            position=points.position / per_unit,
            slope=None if points.slope is None else points.slope * per_deg / per_unit,
            curvature=None
            if points.curvature is None
            else points.curvature * per_deg**2 / per_unit,
        )
    _require_sizes(points)
    if closed:
        points.master[-1] = CYCLE_DEG
        points = _with_ends_joined(points, options, digit, notes)
    else:
        points = _with_closing_point(points, options, digit, notes)
    if points.end_slopes is not None:
        first, last = (slope * per_deg / per_unit for slope in points.end_slopes)
        points = replace(points, end_slopes=(first, last))
    if len(points) > MOST_POINTS_KEPT and options.smooth != 0:
        even = np.linspace(0, CYCLE_DEG, len(points))
        if 1e-9 < np.abs(points.master - even).max() <= min(digit_deg, even[1] / 2):
            notes.append("The master is evenly spaced but for its rounding, which is undone.")
            points = replace(points, master=even)
    gaps = np.diff(points.master)
    if (
        close := np.flatnonzero((gaps < _CLOSEST_DEG) & ((gaps != 0) | (points.slope is None)))
    ).size:
        raise InputError(
            f"{points.place(int(close[0]))}: lies within {_CLOSEST_DEG:g} degrees of the next "
            "point. Delete one of them."
        )
    rate = points.label.rate_per_hour if points.label else None
    if points.master_unit in _SECONDS:
        rate = 3600 / (cycle * _SECONDS[points.master_unit])
    return Cycle(points, unit, math.fmod(start / per_deg, CYCLE_DEG), rate, digit)


def _columns(points: Points) -> list[Array]:
    columns = points.master, points.position, points.slope, points.curvature
    return [column for column in columns if column is not None]


def _taken(points: Points, rows: np.ndarray) -> Points:
    return replace(
        points,
        master=points.master[rows],
        position=points.position[rows],
        slope=None if points.slope is None else points.slope[rows],
        curvature=None if points.curvature is None else points.curvature[rows],
        places=np.array(points.places)[rows].tolist() if points.places else (),
    )


def _in_order(points: Points, notes: list[str]) -> Points:
    values = np.array(_columns(points))
    if (wild := np.flatnonzero(~(np.abs(values) < 1e15).all(axis=0))).size:
        raise InputError(f"{points.place(int(wild[0]))}: holds a number that is far too large.")
    if points.straight is None:
        points = _taken(points, np.flatnonzero(np.append(True, np.diff(values).any(axis=0))))
        if len(points) > 1 and (np.diff(points.master) < 0).all():
            points = _taken(points, np.arange(len(points))[::-1])
            notes.append("The master falls, so the rows are taken from the last to the first.")
    if len(points) < 2 or np.ptp(points.master) == 0:
        raise InputError("has fewer than two points. A cam needs its start and its end at least.")
    steps = np.diff(points.master)
    wrong = np.flatnonzero(steps < 0 if points.slope is not None else steps <= 0)
    if wrong.size:
        at = int(wrong[0]) + 1
        raise InputError(
            f"{points.place(at)}: the master {points.master[at]:.12g} does not lie after "
            f"{points.master[at - 1]:.12g} of the point before. Give one table of one cycle, "
            "sorted, with one position for each master value; or choose other `columns`."
        )
    return points


def _position_scale(
    points: Points, options: ImportOptions, notes: list[str]
) -> tuple[str | None, float]:
    """The axis's unit, if anything states it, and how many of the file's units make one."""
    stated, label = points.position_unit, points.label
    sizes = {**_LENGTHS_MM, **_ANGLES_DEG}
    unit = "mm" if stated in _LENGTHS_MM else "deg" if stated in _ANGLES_DEG else None
    unit = label.unit if label else unit
    if options.slave_scale:
        return options.unit or unit, options.slave_scale
    if unit and options.unit not in (None, unit):
        raise InputError(
            f"gives its positions in {stated or unit}, not in {options.unit}. Leave out `unit`, "
            f"or give `slave_scale`: the table's units in one {options.unit}."
        )
    if label:
        return unit, label.slave_scale
    if stated and stated not in sizes:
        raise InputError(
            f"{points.place(0)}: the positions are not in mm or degrees ({stated.lstrip('?')!r}). "
            "Give `slave_scale`: how many of the table's units make one mm or degree."
        )
    if stated and stated != unit:
        notes.append(f"The positions are converted from '{stated}' to {unit}.")
    return options.unit or unit, 1 / sizes[stated or "mm"]


def _master_cycle(points: Points, options: ImportOptions, notes: list[str]) -> tuple[float, bool]:
    """The length of a cycle in the file's master unit, and whether the last point closes it."""
    x, label = points.master, points.label
    span, step = float(x[-1] - x[0]), float(x[-1] - x[-2])
    digit = last_digit(x)

    def reaches(length: float, cycle: float) -> bool:
        # Whole numbers are exact. Others may be rounded, by less than would hide a point.
        slack = min(1.5 * digit, 0.2 * step, 1e-3 * cycle) if digit < 1 else 0
        return abs(length - cycle) <= max(slack, min(2e-6 * cycle, 0.2 * step))

    def in_doubt(cause: str) -> InputError:
        return InputError(
            f"{points.place(len(x) - 1)}: the master runs from {x[0]:.12g} to {x[-1]:.12g}, "
            f"{cause}. Give `master_per_cycle`: the master's units in one cycle, such as 360 for "
            f"degrees, or {span:.12g} if the last point ends the cycle."
        )

    cycle = options.master_per_cycle or (label and label.master_per_cycle)
    if cycle := cycle or _CYCLES.get(points.master_unit or ""):
        if reaches(span, cycle):
            return cycle, True
        if span > cycle:
            raise in_doubt(f"which is more than one cycle of {cycle:.12g}")
        if label and not options.master_per_cycle:
            raise in_doubt(f"which falls short of {cycle:.12g}: the file may be cut short")
        if span <= cycle / 2 and not options.master_per_cycle:
            raise in_doubt(f"which leaves out half the cycle of {cycle:.12g} or more")
        return cycle, False
    plain = points.master_unit is None
    usual = [
        *_USUAL_CYCLES,
        *([64.0, 100.0, 128.0, 256.0] if points.master_unit == "counts" else []),
    ]
    closing = [(c, True) for c in usual if reaches(span, c)]
    mean = span / (len(x) - 1)
    even = np.ptp(np.diff(x)) <= max(2.5 * digit if digit < 1 else 0, 0.01 * mean)
    opening = [(c, False) for c in usual if even and not points.closed and reaches(span + mean, c)]
    if plain and not even and not points.closed and 0 < CYCLE_DEG - span <= np.diff(x).max():
        opening = [(CYCLE_DEG, False)] if span > 0.75 * CYCLE_DEG else []
    if closing == [(CYCLE_DEG, True)] and plain:
        return CYCLE_DEG, True
    timed = points.master_unit in _SECONDS or points.master_unit in _LENGTHS_MM
    if timed and points.closed:
        return span, True
    found = closing + opening
    if len(found) == 2 and not timed and closing[0][0] in (1.0, *(2.0**n for n in range(33))):
        found = closing
    if len(found) != 1 or timed:
        raise in_doubt("which leaves open where the cycle ends")
    notes.append(f"One cycle is taken as {found[0][0]:.12g} master units; see `master_per_cycle`.")
    return found[0]


def _require_sizes(points: Points) -> None:
    if (wild := np.flatnonzero(~(np.abs(_columns(points)) <= LARGEST / 2).all(axis=0))).size:
        raise InputError(
            f"{points.place(int(wild[0]))}: is beyond {LARGEST / 2:g} mm or degrees. If the "
            "positions are counts, give `slave_scale`."
        )


def _with_ends_joined(
    points: Points, options: ImportOptions, digit: float, notes: list[str]
) -> Points:
    """The ends differ by the advance. A small difference would make the axis creep."""
    y = points.position
    stroke, advance = float(np.ptp(y)), options.advance or 0.0
    miss = abs(y[-1] - y[0] - advance)
    if miss == 0 or (options.advance is None and (points.label or miss > 0.02 * stroke)):
        return points
    noise = max(2 * (options.smooth or 0), digit * 1.001 if digit < 1e-3 * stroke else 0)
    if miss > max(noise, 1e-9 * stroke, 0 if options.advance is None else 0.02 * stroke):
        remedy = (
            f"Give `advance=0` if it should return, or `advance={y[-1] - y[0]:.12g}` if it does "
            "creep on by that in each cycle."
            if options.advance is None
            else "Correct `advance`, or the table."
        )
        raise InputError(
            f"{points.place(len(y) - 1)}: the motion ends at {y[-1]:.12g}, and starts at "
            f"{y[0]:.12g}. {remedy}"
        )
    if miss > 1e-9 * stroke:
        notes.append(f"The end is moved by {miss:.3g}, to join the start.")
    position = y.copy()
    position[np.flatnonzero(np.append(True, y != y[-1]))[-1] :] = y[0] + advance  # a last dwell too
    return replace(points, position=position)


def _with_closing_point(
    points: Points, options: ImportOptions, digit: float, notes: list[str]
) -> Points:
    x, y = points.master, points.position
    advance = options.advance
    if advance is None:
        advance = _advance(x, y, options.smooth or (band(x, y, digit) if len(x) >= 30 else 0))
        if advance is None:
            raise InputError(
                f"{points.place(len(x) - 1)}: the table stops at master {x[-1]:.12g} deg from its "
                "start, and does not show where the motion is at 360. Add that point, or give "
                f"`advance`: 0 if the axis returns, or its travel per cycle ({y[-1] - y[0]:.12g} "
                "so far)."
            )
        doing = f"advance by {advance:.12g} in each cycle" if advance else "return to its start"
        notes.append(
            f"There is no closing point: the table stops {CYCLE_DEG - x[-1]:.4g} deg short. "
            f"The axis is taken to {doing}; see `advance`."
        )
    end = y[-1] if abs(y[0] + advance - y[-1]) <= 1e-12 * np.abs(y).max() else y[0] + advance
    closed = _taken(points, np.append(np.arange(len(x)), 0))
    closed.master[-1], closed.position[-1] = CYCLE_DEG, end
    straight = None if points.straight is None else np.append(points.straight, False)
    return replace(closed, straight=straight)


def _advance(x: Array, y: Array, noise: float) -> float | None:
    """What the cycle adds to the position, if the points on both sides of the gap settle it."""
    stroke, short, gap = float(np.ptp(y)), float(y[-1] - y[0]), CYCLE_DEG - x[-1]
    noise = noise if noise < 0.02 * stroke else 0.0
    if abs(short) <= max(2 * noise, 1e-9 * stroke):
        return 0.0
    if len(x) < 3 or not np.diff(x).all() or gap > 1.5 * np.diff(x).max():
        return None
    secants = np.diff(y) / np.diff(x)
    bend = 2 * np.abs(np.diff(secants)).max()
    may_return = np.abs(-short / gap - secants[[0, -1]]).max() <= bend
    turns, rests = secants.min() < 0 < secants.max(), secants[-1] == 0
    if may_return:
        return 0.0 if turns and not rests else None
    if rests and (abs(secants[0]) <= 0.36 * abs(secants[1]) or not secants[:4].all()):
        return short
    if len(x) < 6:
        return None
    # The advance that lets one polynomial pass through the points on both sides of the gap.
    estimates = []
    for count in (2, 3):
        weights = divided_weights(np.append(x[-count:] - CYCLE_DEG, x[:count]))
        estimates.append(weights @ np.append(y[-count:], y[:count]) / weights[:count].sum())
    doubt = abs(estimates[1] - estimates[0]) + 2 * noise + 1e-12 * stroke
    for digits in range(1, 10):
        nearest = float(f"{estimates[1]:.{digits}g}")
        spacing = 10.0 ** (math.floor(math.log10(abs(nearest) or 1)) + 1 - digits)
        if 20 * doubt > spacing or doubt > 0.005 * stroke:
            break
        if abs(nearest - estimates[1]) <= doubt:
            return nearest
    return None
