"""Findings, with when they came up."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from diecam.profiles import Finding

# A run ends up to a tick short of whole cycles, so what happens that near its start counts.
FIRST_CROSSING = -1.0


class Moment(NamedTuple):
    """When something happened in a run."""

    tick: float
    master_deg: float  # it counts on past 360

    @property
    def cycle(self) -> int:
        return math.floor(self.master_deg / 360 + 1e-9)

    @property
    def angle_deg(self) -> float:
        return max(0.0, self.master_deg - 360 * self.cycle)

    def __str__(self) -> str:
        cycle = "the run-in" if self.tick < 0 else f"cycle {self.cycle:,}"
        return f"in {cycle} at master {self.angle_deg:.1f} deg"


class TimedFinding(NamedTuple):
    """A finding, with the tick at which it first came up."""

    first_tick: float
    finding: Finding


@dataclass
class PeakHold:
    """The value of greatest size so far, and when one first passed the limit."""

    limit: float | None = None
    value: float = 0.0
    at: Moment | None = None
    first: Moment | None = None

    def offer(self, value: float, tick: float, master_deg: float) -> None:
        if self.at is None or abs(value) > abs(self.value):
            self.value, self.at = value, Moment(tick, master_deg)
            if self.first is None and self.limit is not None and abs(value) > self.limit:
                self.first = self.at

    def forget(self) -> None:
        """Begin again, unless the limit has been passed."""
        if self.first is None:
            self.value, self.at = 0.0, None


class Reading(NamedTuple):
    """The worst value of one quantity in a run, beside its limit."""

    kind: str  # of the finding that it leads to
    axis: str
    what: str  # such as "the tool error of press"
    unit: str
    value: float
    limit: float
    is_least: bool = False  # the limit is the least that is allowed, as for a margin

    @property
    def room(self) -> float:
        """How far it is from the limit. Below 0, it fails."""
        return self.value - self.limit if self.is_least else self.limit - self.value


def readings(kind: str, axis: str, what: str, unit: str, seen: PeakHold) -> list[Reading]:
    """The reading of a peak, if it has a limit and has been measured."""
    if seen.limit is None or seen.at is None or math.isinf(seen.limit):
        return []
    return [Reading(kind, axis, what, unit, abs(seen.value), seen.limit)]


def timed(
    kind: str,
    axis: str | None,
    seen: PeakHold,
    what: str,
    remedy: str,
    severity: Literal["error", "warning"] = "error",
) -> list[TimedFinding]:
    """The finding, if the limit was passed. `what` is a sentence with {at} for the place."""
    if seen.first is None or seen.at is None:
        return []
    head, _, tail = what.rpartition("{at}")
    finding = Finding(
        severity,
        kind,
        f"{head}{seen.at}{tail}",
        remedy,
        axis=axis,
        master_deg=seen.at.angle_deg,
        value=None if math.isnan(seen.value) else seen.value,
        limit=seen.limit,
        cycle=seen.at.cycle,
    )
    return [TimedFinding(seen.first.tick, finding)]


def in_order(found: Iterable[TimedFinding]) -> tuple[Finding, ...]:
    """Errors first, and among them what came up first."""
    ordered = sorted(found, key=lambda each: (each.finding.severity != "error", each.first_tick))
    return tuple(each.finding for each in ordered)


def figure(value: float) -> str:
    """Four digits, without an exponent in the usual range."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0:.4g}"
