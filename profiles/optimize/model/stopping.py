"""Room in the limits for what a ramp of the master adds, at whatever angle it happens."""

from collections.abc import Iterable

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.dual import Dual
from diecam.profiles.optimize.model.problem_spec import ControllerLimits
from diecam.profiles.optimize.model.variables import PERIOD, AxisVariables
from diecam.profiles.verify.limits import ORDERS
from diecam.units import CYCLE_DEG

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of each span


def top_speed(
    controller: ControllerLimits, axes: Iterable[AxisVariables], x: Array, stated_rate: float | None
) -> float:
    """The speed from which the controller has to be able to stop, as a share of the rate."""
    allowed = np.inf
    for variables in axes:
        peaks = variables.kept_peaks * (CYCLE_DEG / x[PERIOD]) ** np.arange(1, 4)
        if variables.moves:
            spans = variables.cubics(x, variables.spans)
            jerk = (spans.end_acc - spans.acc) / spans.length
            moving = (np.abs(each.value).max() for each in (spans.vel, spans.acc, jerk))
            peaks = np.maximum(peaks, list(moving))
        for (kind, order), peak in zip(ORDERS.items(), peaks, strict=True):
            if peak and (limit := getattr(variables.outline.axis.limits, kind)):
                allowed = min(allowed, (limit / peak) ** (1 / order))
    if stated_rate:
        return float(max(1.0, min(stated_rate * x[PERIOD] / 3600, allowed)))
    return 1 + min(controller.speed_reserve, max(0.0, float(allowed) - 1) / 4)


def stop_excess(
    controller: ControllerLimits, variables: AxisVariables, x: Array, stop_s: float, top: float
) -> list[Dual]:
    """By the chain rule, the ramp adds its acceleration times the axis's slope, and so on."""
    alpha, beta = controller.ramp_acc / stop_s, controller.ramp_jerk / stop_s**2
    limits, rows = variables.outline.axis.limits, []
    if len(kept := variables.kept_slopes.T):
        per_s = Dual.of(x, PERIOD) ** -1.0 * CYCLE_DEG
        speed, bend, jerk = (per_s ** (n + 1) * kept[:, n] for n in range(3))
        if limits.acc:
            rows.append((bend * top**2 + speed * alpha) / limits.acc - 1.0)
        if limits.jerk:
            added = bend * (3 * alpha * top) + speed * beta
            rows.append((jerk * top**3 + added) / limits.jerk - 1.0)
    if not variables.moves:
        return rows
    spans = variables.cubics(x, variables.spans)
    for u in _SHARES:
        _, vel, acc = spans.at(u)
        speed = vel * variables.direction[variables.spans]
        for bend in (acc, -acc):
            if limits.acc:
                rows.append((bend * top**2 + speed * alpha) / limits.acc - 1.0)
            if limits.jerk:
                rise = (spans.end_acc - spans.acc) * (top**3 / limits.jerk)
                added = (bend * (3 * alpha * top) + speed * beta) / limits.jerk
                room = spans.length * (1.0 - added)
                typical = np.maximum(spans.length.value, np.abs(rise.value))
                rows += [(rise - room) / typical, (-rise - room) / typical]
    return rows
