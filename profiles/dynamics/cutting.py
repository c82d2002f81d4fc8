"""The cutting force of a press plate or a rotary knife, against the tool's position."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.load import CuttingSpec


@dataclass(frozen=True)
class Cutting:
    """The force is normal to the sheet. A knife that turns feels it on the arm r sin(angle left).

    Positions are the tool's, in mm or degrees.
    """

    spec: CuttingSpec
    end: float  # where the cut is deepest
    knife_radius_mm: float | None  # None for a tool that slides

    @property
    def direction(self) -> int:
        return -1 if self.spec.backward else 1

    @cached_property
    def length(self) -> float:
        """The tool's travel from first contact to the end of the cut."""
        return float(self._travel_left(np.zeros(1))[0])

    @property
    def start(self) -> float:
        """The position at first contact. A knife meets it again in each turn."""
        return self.end - self.direction * self.length

    def corners(self, low: float, high: float) -> Array:
        """The positions in this range at which the force changes its formula."""
        depths = [row[0] for row in self.spec.curve or [[0.0], [self.spec.total_depth_mm]]]
        found = self.end - self.direction * self._travel_left(np.array(depths))
        if self.knife_radius_mm:
            first, last = math.floor((low - self.end) / 360), math.ceil((high - self.end) / 360)
            found = np.add.outer(360.0 * np.arange(first, last + 1), found).ravel()
        return np.asarray(found[(found > low) & (found < high)])

    def normal_n(self, pos: Array, near: Array | None = None) -> Array:
        """The force on the edge while it goes in. `near` picks the side of first contact."""
        left, here = self._left(pos, near)
        spec = self.spec
        if spec.curve:
            radius = self.knife_radius_mm
            above = 2 * radius * np.sin(np.radians(left) / 2) ** 2 if radius else left
            rows = np.array(spec.curve)
            force = np.interp(spec.total_depth_mm - above, rows[:, 0], rows[:, 1])
        else:
            share = np.clip(1 - left / self.length, 0, 1) if spec.build_up == "linear" else 1.0
            force = share * np.full_like(left, (spec.rule_mm or 0) * (spec.force_n_mm or 0))
        inside = (here < self.length) & ((here >= 0) | (self.knife_radius_mm is None))
        return np.asarray(spec.bluntness * force * inside)

    def resistance(self, pos: Array, near: Array | None = None) -> Array:
        """In N, or N m on a knife. It acts against `direction` alone."""
        force = self.normal_n(pos, near)
        if self.knife_radius_mm is None:
            return force
        arm = np.sin(np.radians(self._left(pos, near)[0])).clip(0) * self.knife_radius_mm / 1000
        return np.asarray(force * arm)

    def _left(self, pos: Array, near: Array | None) -> tuple[Array, Array]:
        """The travel that is left to the end of the cut, from `pos` and from `near`."""
        left = self.direction * (self.end - pos)
        here = left if near is None else self.direction * (self.end - near)
        turns = 360 * np.round(here / 360) if self.knife_radius_mm else 0
        return left - turns, here - turns

    def _travel_left(self, depth_mm: Array) -> Array:
        above = self.spec.total_depth_mm - depth_mm
        if self.knife_radius_mm is None:
            return above
        return np.asarray(np.degrees(2 * np.arcsin(np.sqrt(above / (2 * self.knife_radius_mm)))))
