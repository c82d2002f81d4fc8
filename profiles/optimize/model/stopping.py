"""The headroom for a stated stop (see verify/ramps.py), as rows of the problem."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.controller import ControllerLimits
from diecam.profiles.optimize.model.dual import Dual, stack
from diecam.profiles.optimize.model.effort import Nodes
from diecam.profiles.optimize.model.variables import PERIOD, AxisVariables
from diecam.profiles.verify.ramps import RAMP_MOMENTS, MasterRamp, speed_reserve
from diecam.profiles.verify.rates import speed_within_limits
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
        allowed = min(allowed, speed_within_limits(peaks, variables.outline.axis.limits))
    if stated_rate:
        return float(max(1.0, min(stated_rate * x[PERIOD] / 3600, allowed)))
    return 1 + speed_reserve(1.0, allowed, controller.speed_reserve)


def stop_excess(
    controller: ControllerLimits, variables: AxisVariables, x: Array, *, stop_s: float, top: float
) -> list[Dual]:
    """The share by which a stop from the speed `top` takes the axis beyond each of its limits."""
    ramp = MasterRamp(controller.ramp_acc, controller.ramp_jerk).stretched(stop_s)
    return [*_kept_excess(variables, x, ramp, top), *_move_excess(variables, x, ramp, top)]


def _kept_excess(
    variables: AxisVariables, x: Array, ramp: MasterRamp, top: float
) -> Iterator[Dual]:
    limits, kept = variables.outline.axis.limits, variables.kept_slopes.T
    if not len(kept):
        return
    master_deg_s = Dual.of(x, PERIOD) ** -1.0 * CYCLE_DEG
    speed, acc, jerk = (master_deg_s ** (n + 1) * kept[:, n] for n in range(3))
    if limits.acc:
        yield (acc * top**2 + ramp.added_acc(speed)) / limits.acc - 1.0
    if limits.jerk:
        by_acc, by_jerk = ramp.added_jerk(speed, acc, top)
        yield (jerk * top**3 + (by_acc + by_jerk)) / limits.jerk - 1.0


def _move_excess(
    variables: AxisVariables, x: Array, ramp: MasterRamp, top: float
) -> Iterator[Dual]:
    if not variables.moves:
        return
    limits, spans = variables.outline.axis.limits, variables.cubics(x, variables.spans)
    for share in _SHARES:
        _, vel, signed_acc = spans.at(share)
        speed = vel * variables.direction[variables.spans]
        for acc in (signed_acc, -signed_acc):
            if limits.acc:
                yield (acc * top**2 + ramp.added_acc(speed)) / limits.acc - 1.0
            if limits.jerk:
                # Both sides are multiplied by the span's length, which may be almost zero.
                by_acc, by_jerk = ramp.added_jerk(speed, acc, top)
                rise = (spans.end_acc - spans.acc) * (top**3 / limits.jerk)
                room = spans.length * (1.0 - (by_acc + by_jerk) / limits.jerk)
                typical = np.maximum(spans.length.value, np.abs(rise.value))
                yield (rise - room) / typical
                yield (-rise - room) / typical


def ramp_load_excess(
    controller: ControllerLimits,
    nodes: Nodes,
    share_of: Callable[[Nodes], Dual],
    *,
    stop_s: float,
    start_s: float,
) -> tuple[Dual, float]:
    """The share by which a load passes its limit, each way, in the ramp that is worst at each node.

    `share_of` gives the signed load as a share of its limit. The greatest share at a crawl is
    returned too.
    """
    speeds, shares = np.array(RAMP_MOMENTS).T
    gains = np.concatenate([-shares / stop_s, shares / start_s]) * controller.ramp_acc
    speeds = np.tile(speeds, 2)

    def ramped(speed: Array | float, gain: Array | float) -> Dual:
        acc = nodes.acc * speed**2 + nodes.vel * gain
        return share_of(replace(nodes, vel=nodes.vel * speed, acc=acc))

    # A load grows about as the square of the speed and in step with the master's acceleration.
    # That is exact enough to choose the moments.
    crawl, steady, braking = (ramped(*each).value for each in ((0, 0), (1, 0), (1, gains.min())))
    loads = np.outer(speeds**2, steady - crawl) + np.outer(gains / gains.min(), braking - steady)
    most, least = (ramped(speeds[at], gains[at]) for at in (loads.argmax(0), loads.argmin(0)))
    return stack([most, -least]) - 1.0, float(np.abs(crawl).max())
