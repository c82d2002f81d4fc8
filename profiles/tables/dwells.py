"""The dwells of a table whose numbers are noisy or rounded.

`find_dwells` works on the points, before a curve is fitted. It gives each dwell's level, and ends
it early enough for the fit to start the move smoothly. `curve_dwells` works on a curve that already
passes through such points, and gives the windows in which that curve stands still.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.verify.windows import Window, runs
from diecam.units import CYCLE_DEG

MIN_DWELL_DEG = 1.0

_MIN_NOISY_DWELL_DEG = 5.0
_SAMPLE_DEG = 0.1
_STAIR_STEPS = 4.5  # flats that are fewer rounding steps apart belong to one staircase


@dataclass(frozen=True)
class Dwell:
    start: float  # from 0 to 360
    end: float  # beyond 360 if the dwell crosses the wrap
    level: float
    # For the moves before and after: their angles, and whether they lie above the level.
    sides: tuple[tuple[float, float, bool], ...] = ()


def find_dwells(x: Array, y: Array, tolerance: float) -> list[Dwell]:
    """Stretches that stay within the tolerance of one level, less the slow ends of the moves."""
    count, advance = len(x) - 1, y[-1] - y[0]
    if np.ptp(y) <= 2 * tolerance and not advance:
        return [Dwell(0, CYCLE_DEG, float(y.min() + y.max()) / 2)]
    laps = np.repeat(np.arange(-1, 3), count)
    x, y = np.tile(x[:-1], 4) + CYCLE_DEG * laps, np.tile(y[:-1], 4) + advance * laps
    taken = np.zeros(count, dtype=bool)
    dwells = []
    for first, last in _level_runs(x[count : 2 * count + 1], y[count : 2 * count + 1], tolerance):
        quarter, middle = (last - first) // 4, count + (first + last) // 2
        if taken[middle % count]:
            continue
        core = y[count + first + quarter : count + last - quarter + 1]
        level = float(np.clip(np.median(core), core.max() - tolerance, core.min() + tolerance))
        ends = [
            _end(
                side * x[middle::side][: count + 1], y[middle::side][: count + 1] - level, tolerance
            )
            for side in (-1, 1)
        ]
        back, on = ends
        start, end = x[middle - back.kept], x[middle + on.kept]
        # A reversal or a slow move also stays near one level, but all of it is the end of a move.
        still = on.start + back.start >= 0.4 * (x[middle + on.near] - x[middle - back.near])
        points = np.arange(middle - back.kept, middle + on.kept + 1) % count
        if not (still and MIN_DWELL_DEG - 1e-9 <= end - start < CYCLE_DEG) or taken[points].any():
            continue
        taken[np.arange(middle - back.near, middle + on.near + 1) % count] = True
        lap = laps[middle - back.kept]
        shift = lap * CYCLE_DEG
        sides = (
            (x[middle - back.furthest] - shift, start - shift, back.above),
            (end - shift, x[middle + on.furthest] - shift, on.above),
        )
        own = x[count + points[[0, -1]]]  # exact, as the first cycle has them
        end = own[1] + CYCLE_DEG * (own[1] <= own[0])
        dwells.append(Dwell(own[0], end, level - lap * advance, sides))
    return dwells


def _level_runs(x: Array, y: Array, tolerance: float) -> list[tuple[int, int]]:
    """First and last points of runs that fit a band of twice the tolerance, longest first."""
    found, first = [], 0
    low = high = float(y[0])
    for at, value in enumerate([*y.tolist(), np.inf]):
        low, high = min(low, value), max(high, value)
        if high - low > 2 * tolerance:
            if at - first > 1 and x[at - 1] - x[first] >= MIN_DWELL_DEG / 2:
                found.append((first, at - 1))
            first, low, high = at, value, value
    return sorted(found, key=lambda run: x[run[0]] - x[run[1]])


class _End(NamedTuple):
    """One end of a dwell. Points count outwards from its middle."""

    near: int  # the last point that is near the level
    kept: int  # the last that belongs to the dwell
    start: float  # where the move seems to start, as an angle that rises outwards
    furthest: int  # the point at which the move is furthest from the level
    above: bool


def _end(x: Array, off: Array, tolerance: float) -> _End:
    outside = np.abs(off) > tolerance
    if outside[0] or not outside.any():
        return _End(0, 0, -np.inf, 0, True)
    last = int(outside.argmax()) - 1
    above = bool(off[last + 1] > 0)
    away = (off if above else -off)[last + 1 :]
    away = away[: np.append(away <= -tolerance, True).argmax()]
    furthest = int(away.argmax())
    # A move leaves rest as a cubic, so the cube root of its distance points back to its start.
    # Most of that way is given back: the rest of it is far below the tolerance.
    near = int((away > 3 * tolerance).argmax())
    far = int((away >= 8 * away[near]).argmax()) or furthest
    start = x[last]
    if far > near and (away[far] >= 8 * away[near] or near + 2 < far):
        x_near, x_far = x[last + 1 + near], x[last + 1 + far]
        start = x_near - (x_far - x_near) / max(np.cbrt(away[far] / away[near]) - 1, 1e-9)
    kept = min(last, int(np.searchsorted(x, x[last] - 0.8 * (x[last] - start))))
    # Where the dwell itself has no noise, a point that differs from it is on the move.
    exact = int((off != 0).argmax()) - 1
    if exact > 0 and x[exact + 1] >= start:
        kept = min(kept, exact)
    return _End(last, kept, min(start, x[last]), last + 1 + furthest, above)


def curve_dwells(curve: Curve, noise: float, step: float) -> list[Window]:
    """The windows in which the curve is flat, or stays within `noise` for some degrees.

    Rounding to `step` turns the slow end of a move into stairs. Those are not dwells.
    """
    width = round(_MIN_NOISY_DWELL_DEG / _SAMPLE_DEG)
    edges = (_SAMPLE_DEG * np.arange(round(CYCLE_DEG / _SAMPLE_DEG) + width)).round(9)
    starts = np.ptp(sliding_window_view(curve(edges).pos, width + 1), axis=1) <= noise
    flat = np.any([np.roll(starts, shift) for shift in range(width)], axis=0)
    found = list(runs(curve.breaks, curve.resting))
    for start, end in runs(edges[: len(flat) + 1], flat):
        inside = [w for w in found if (sum(w) / 2 - start) % CYCLE_DEG < end - start]
        if len(inside) != 1 or inside[0][1] - inside[0][0] < (end - start) / 2:
            found = [*(window for window in found if window not in inside), (start, end)]
    return _without_stairs(curve, sorted(found), step) if step and found else sorted(found)


def _without_stairs(curve: Curve, dwells: list[Window], step: float) -> list[Window]:
    """Keep one flat of each staircase: the one where the motion reverses, or else the longest."""
    starts, ends = np.array(dwells).T
    levels = curve((starts + ends) / 2).pos
    gaps = np.diff(starts, append=starts[0] + CYCLE_DEG) - (ends - starts)
    rises = np.diff(levels, append=levels[0] + curve.advance)
    linked = (np.abs(rises) < _STAIR_STEPS * step) & (gaps < 2 * _MIN_NOISY_DWELL_DEG)
    first = int(np.argmin(linked)) + 1
    order = np.roll(np.arange(len(dwells)), -first)
    kept = []
    for flight in np.split(order, np.flatnonzero(~linked[order][:-1]) + 1):
        height = np.cumsum(np.append(0, rises[flight[:-1]]))
        beyond = np.maximum(height - height[[0, -1]].max(), height[[0, -1]].min() - height)
        best = beyond.argmax() if beyond.max() > step / 2 else (ends - starts)[flight].argmax()
        kept.append(dwells[flight[best]])
    return sorted(kept)
