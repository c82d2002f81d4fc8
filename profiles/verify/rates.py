"""The rate at which a limit is reached: by formula where there is one, and else by search."""

import math
from collections.abc import Callable, Iterable

from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MIN_RATE_PER_HOUR, Limits

_SCAN_RESOLUTION = 1e-5


def speed_at_limit(peak: float, limit: float | None, order: int) -> float:
    """The master's speed at which a peak reaches its limit, as a multiple of the speed at which
    the peak was found. The peak grows with this power of the speed.

    It is infinite without a limit or without a peak, and 0 for an infinite peak.
    """
    return float((limit / peak) ** (1 / order)) if limit and peak else math.inf


def time_at_limit(peak: float, limit: float, order: int) -> float:
    """The same for the cycle time, as a multiple of the time at which the peak was found."""
    return float((peak / limit) ** (1 / order))


def speed_within_limits(peaks: Iterable[float], limits: Limits) -> float:
    """The lowest `speed_at_limit` of an axis's peak velocity, acceleration and jerk."""
    pairs = zip(peaks, (limits.vel, limits.acc, limits.jerk), strict=True)
    return min(speed_at_limit(peak, limit, order) for order, (peak, limit) in enumerate(pairs, 1))


def rounded_down(rate_per_hour: float, slack: float = 0.0) -> float:
    """Down to a whole number, or to four digits where that is finer.

    A rate that lacks only `slack` of its last digit is rounded up.
    """
    digits = max(0, 3 - math.floor(math.log10(max(rate_per_hour, MIN_RATE_PER_HOUR))))
    return round(math.floor(rate_per_hour * 10.0**digits + slack) / 10.0**digits, digits)


def bisect_rate(
    passes: Callable[[float], bool],
    low: float,
    high: float,
    *,
    resolution: float,
    middle: Callable[[float, float], float] = lambda low, high: (low + high) / 2,
) -> tuple[float, float]:
    """Bring a rate that passes and a higher one that fails together, and return both.

    They end within the share `resolution` of each other, or where `middle` finds no rate between.
    """
    while high > low * (1 + resolution) and low < (trial := middle(low, high)):
        low, high = (trial, high) if passes(trial) else (low, trial)
    return low, high


def highest_passing_rate(passes: Callable[[float], bool], most: float = math.inf) -> float:
    """The highest rate per hour that passes a cheap test: 0 if none does, and infinite if `most`
    does, or the highest that a file may state.

    The scan runs from above. Inertia can relieve a motor, so it may pass where a crawl fails.
    """
    high = min(most, MAX_RATE_PER_HOUR)
    if high < MIN_RATE_PER_HOUR or passes(high):
        return math.inf
    while high > MIN_RATE_PER_HOUR:
        if passes(low := max(high / 2, MIN_RATE_PER_HOUR)):
            return bisect_rate(passes, low, high, resolution=_SCAN_RESOLUTION)[0]
        high = low
    return 0.0


def rate_at_crossing(excess: Callable[[float], float], rate_per_hour: float) -> float:
    """The rate per hour just below which a smooth `excess` rises through zero, searched for from
    the given rate. It is 0 if no lower rate passes, and infinite if every higher one does."""
    from scipy.optimize import brentq

    rate = rate_per_hour
    fails = excess(rate) > 0
    factor = 1 / 4 if fails else 4
    while (excess(rate * factor) > 0) == fails:
        rate *= factor
        if not MIN_RATE_PER_HOUR <= rate <= MAX_RATE_PER_HOUR:
            return 0.0 if fails else math.inf
    return float(brentq(excess, rate, rate * factor, rtol=1e-9)) * (1 - 2e-9)
