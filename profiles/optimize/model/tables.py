"""The dwells of a table of points, whose numbers may be noisy or rounded."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.verify.windows import Window, runs
from diecam.units import CYCLE_DEG

_LEAST_NOISY_DWELL_DEG = 5.0
_STEP_DEG = 0.1
_STAIR_QUANTA = 4.5


def quantum(positions: Array) -> float:
    """The step to which all these positions were rounded, if that shows as stairs; or else 0."""
    steps = np.abs(np.diff(positions))
    steps = steps[steps > 1e-9 * np.ptp(positions)]
    if len(steps) < 30 or steps.min() > 0.03 * np.ptp(positions):
        return 0.0
    counts = steps / steps.min()
    return float(steps.min()) if np.abs(counts - counts.round()).max() < 0.01 else 0.0


def table_dwells(curve: Curve, noise: float, step: float) -> list[Window]:
    """The stretches that are flat, or for some degrees flat but for the noise, less the stairs
    that rounding to `step` makes at the slow ends of a move."""
    width = round(_LEAST_NOISY_DWELL_DEG / _STEP_DEG)
    edges = (_STEP_DEG * np.arange(round(CYCLE_DEG / _STEP_DEG) + width)).round(9)
    starts = np.ptp(sliding_window_view(curve(edges).pos, width + 1), axis=1) <= noise
    flat = np.any([np.roll(starts, shift) for shift in range(width)], axis=0)
    found = list(runs(curve.breaks, curve.resting))
    for start, end in runs(edges[: len(flat) + 1], flat):
        inside = [w for w in found if (sum(w) / 2 - start) % CYCLE_DEG < end - start]
        if len(inside) != 1 or inside[0][1] - inside[0][0] < (end - start) / 2:
            found = [*(window for window in found if window not in inside), (start, end)]
    return _without_stairs(curve, sorted(found), step) if step and found else sorted(found)


def _without_stairs(curve: Curve, dwells: list[Window], step: float) -> list[Window]:
    """Of each flight of flats a step or so apart, the one where it turns, or else the longest."""
    starts, ends = np.array(dwells).T
    levels = curve((starts + ends) / 2).pos
    gaps = np.diff(starts, append=starts[0] + CYCLE_DEG) - (ends - starts)
    rises = np.diff(levels, append=levels[0] + curve.advance)
    linked = (np.abs(rises) < _STAIR_QUANTA * step) & (gaps < 2 * _LEAST_NOISY_DWELL_DEG)
    first = int(np.argmin(linked)) + 1
    order = np.roll(np.arange(len(dwells)), -first)
    kept = []
    for flight in np.split(order, np.flatnonzero(~linked[order][:-1]) + 1):
        height = np.cumsum(np.append(0, rises[flight[:-1]]))
        beyond = np.maximum(height - height[[0, -1]].max(), height[[0, -1]].min() - height)
        best = beyond.argmax() if beyond.max() > step / 2 else (ends - starts)[flight].argmax()
        kept.append(dwells[flight[best]])
    return sorted(kept)
