"""What the virtual rig's home switches and its encoder's index do, by the true positions."""

import math
from dataclasses import dataclass

from diecam.profiles import Machine

_ENDLESS_WIDTH = 0.04  # of a turn: so much of it an endless axis is on its switch


@dataclass(frozen=True)
class HomeSwitch:
    """In counts from where the axis stood when the rig was made."""

    edge: float
    direction: int
    turn: float

    def _depth(self, position: int) -> float:
        depth = (position - self.edge) * self.direction
        return (depth + self.turn / 2) % self.turn - self.turn / 2 if self.turn else depth

    def is_on(self, position: int) -> bool:
        return 0 < self._depth(position) < (_ENDLESS_WIDTH * self.turn or math.inf)

    def to_edge(self, position: int) -> float:
        depth = self._depth(position)
        return min(abs(depth), abs(depth - (_ENDLESS_WIDTH * self.turn or math.inf)))


def home_switches(machine: Machine | None) -> dict[int, HomeSwitch]:
    """By channel. Each is where the file says, and the axes stand as at master 0."""
    switches = {}
    for number, axis in enumerate(machine.axes.values() if machine else ()):
        control = machine.spec.controller.axes.get(axis.name) if machine else None
        if control and (homing := control.homing) and homing.method == "switch":
            start = float(axis.input(0.0).pos)
            edge = (homing.position or 0.0) - start
            switches[number] = HomeSwitch(
                edge * axis.counts_per_unit,
                -1 if homing.direction == "negative" else 1,
                abs(axis.input.advance) * axis.counts_per_unit,
            )
    return switches


def last_index(machine: Machine | None, counts: float) -> int | None:
    """The counter at the last index pulse of a line that has made these counts from master 0."""
    encoder = machine.spec.controller.encoder if machine else None
    if not encoder or encoder.index_deg is None:
        return None
    sign, first = -1 if encoder.reversed else 1, round(encoder.index_deg / 360 * encoder.counts)
    return sign * (first + math.floor((sign * counts - first) / encoder.counts) * encoder.counts)
