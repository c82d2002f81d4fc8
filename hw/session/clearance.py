"""The interlocks, for axes that move while others rest."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from diecam.ccore import Config, Interlock, Zone
from diecam.errors import LinkError


def sides(config: Config, name: str) -> Iterator[tuple[Interlock, Sequence[Zone], Sequence[Zone]]]:
    """Each interlock that watches this axis, with its own zones and those of the other axis."""
    for lock in config.interlocks:
        for own, other in ((lock.when, lock.forbid), (lock.forbid, lock.when)):
            if own and other and own[0].axis == name:
                yield lock, own, other


def touches(config: Config, zone: Zone, low: float, high: float) -> bool:
    """Whether any position from `low` to `high` is in the zone's range."""
    if not (turn := config.axes[config.index(zone.axis)].period):
        return zone.low <= high and low <= zone.high
    if high - low >= turn:
        return True
    start, end = max(zone.low, 0), min(zone.high, turn)
    lap = math.floor(low / turn) * turn
    return any(start + at <= high and low <= end + at for at in (lap, lap + turn))


def holds_at_rest(config: Config, zones: Sequence[Zone], positions: Mapping[str, float]) -> bool:
    """Whether one of these zones holds for a resting axis, or may hold if it is not referenced."""
    here = positions.get(zones[0].axis)
    return any(
        not zone.moving and (here is None or touches(config, zone, here, here)) for zone in zones
    )


def idle_partners(config: Config, running: Collection[str]) -> list[str]:
    """The axes that rest in this run, and share an interlock with one that runs."""
    others = (other[0].axis for name in running for _, _, other in sides(config, name))
    return [name for name in dict.fromkeys(others) if name not in running]


def require_idle_clear(
    config: Config, running: Collection[str], positions: Mapping[str, float]
) -> None:
    """Refuse a run of some axes while another is known to stand in their way."""
    for name in running:
        for lock, _, other in sides(config, name):
            idle = other[0].axis
            if (
                idle not in running
                and idle in positions
                and holds_at_rest(config, other, positions)
            ):
                raise LinkError(
                    f"'{idle}' stands at {positions[idle]:z.6g}, where a run of '{name}' would "
                    f"break the interlock '{lock.name}'. Nothing was moved. Jog it clear first."
                )


def enters(config: Config, zones: Sequence[Zone], start: float, end: float) -> bool:
    """Whether this move makes one of the zones hold, other than by leaving it."""
    low, high = sorted((start, end))
    for zone in zones:
        if zone.moving is False:
            if touches(config, zone, end, end) and not touches(config, zone, start, start):
                return True
        elif touches(config, zone, low, high) and not _leaves(config, zone, start, end):
            return True
    return False


def _leaves(config: Config, zone: Zone, start: float, end: float) -> bool:
    """Whether the move starts in the zone, and heads for an end of it."""
    if zone.moving or not touches(config, zone, start, start):
        return False
    return math.isfinite(zone.high if end > start else zone.low)
