"""Masses and forces as one coordinate feels them, and virtual work, written once."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.schema.base import Unit
from diecam.profiles.schema.load import Element

GRAVITY_M_S2 = 9.80665
SI_PER_UNIT: dict[Unit, float] = {"mm": 1e-3, "deg": math.pi / 180}


@dataclass(frozen=True, eq=False)
class Reduced:
    """A load against one coordinate, in SI: kg and N if it slides, kg m² and N m if it turns.

    Each force is what the drive must supply. None depends on how fast the coordinate moves.
    """

    inertia: Array
    inertia_slope: Array  # by the coordinate
    weight: Array
    spring: Array
    friction: Array  # dry, and never negative
    viscous: Array  # for unit speed
    cut_forward: Array  # resists a rising coordinate; never negative
    cut_backward: Array

    @classmethod
    def nothing(cls, like: Array) -> "Reduced":
        return cls(*[np.zeros_like(like, dtype=float)] * len(fields(cls)))

    @property
    def force(self) -> Array:
        """The part that is the same either way: weight and springs."""
        return self.weight + self.spring

    @property
    def forward(self) -> Array:
        """The resistance to a rising coordinate: dry friction and the cut."""
        return self.friction + self.cut_forward

    @property
    def backward(self) -> Array:
        return self.friction + self.cut_backward

    def __add__(self, other: "Reduced") -> "Reduced":
        return Reduced(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def through(self, ratio: Array, ratio_slope: Array) -> "Reduced":
        """The same load at a coordinate that drives this one, at this ratio."""
        square, ahead, back = ratio * ratio, np.maximum(ratio, 0), np.maximum(-ratio, 0)
        return Reduced(
            inertia=self.inertia * square,
            inertia_slope=(self.inertia_slope * square + 2 * self.inertia * ratio_slope) * ratio,
            weight=self.weight * ratio,
            spring=self.spring * ratio,
            friction=self.friction * np.abs(ratio),
            viscous=self.viscous * square,
            cut_forward=self.cut_forward * ahead + self.cut_backward * back,
            cut_backward=self.cut_backward * ahead + self.cut_forward * back,
        )

    def inertial(self, vel: Array, acc: Array) -> Array:
        """Lagrange's equation for the kinetic energy."""
        return self.inertia * acc + self.inertia_slope * vel * vel / 2

    def rubbing(self, vel: Array, direction: Array) -> Array:
        return self.friction * direction + self.viscous * vel

    def cutting(self, direction: Array) -> Array:
        """A tool that rests in the cut stays under pressure."""
        return self.cut_forward * (direction >= 0) - self.cut_backward * (direction <= 0)

    def total(self, vel: Array, acc: Array, direction: Array) -> Array:
        resistance = self.rubbing(vel, direction) + self.cutting(direction)
        return self.inertial(vel, acc) + self.force + resistance


def ratios(jet: Jet, unit: Unit, by: Unit) -> tuple[Array, Array]:
    """The first two derivatives of a jet, in SI."""
    scale, per = SI_PER_UNIT[unit], SI_PER_UNIT[by]
    return jet.d1 * (scale / per), jet.d2 * (scale / per**2)


def loss_factor(force: Array, direction: Array, efficiency: float) -> Array:
    """Above 1 where the force drives, below 1 where it brakes, and 1 at rest."""
    return np.asarray(efficiency ** -np.sign(force * direction))


def with_losses(force: Array, direction: Array, efficiency: float) -> Array:
    """The force that the drive must give, so that this one is left after the losses."""
    return np.asarray(force * loss_factor(force, direction, efficiency))


def mass(like: Array, inertia: float, weight: float = 0.0) -> Reduced:
    """A constant mass or moment of inertia."""
    none = Reduced.nothing(like)
    return replace(none, inertia=none.inertia + inertia, weight=none.weight + weight)


def element(
    spec: Element, unit: Unit, pos: Array, count: int, radius_mm: float | None, bottom_deg: float
) -> Reduced:
    """A part against its own position. Keys of the other unit are zero, as the reader checks."""
    none = Reduced.nothing(pos)
    inertia = spec.mass_kg
    weight = none.weight + spec.mass_kg * GRAVITY_M_S2 * spec.vertical
    if unit == "deg":
        radius = (radius_mm or 0) / 1000
        inertia = spec.inertia_kg_m2 + spec.mass_kg * radius**2
        weight = weight * radius * np.sin(np.radians(pos - bottom_deg))
    spring = spec.spring_n + spec.spring_nm + (spec.spring_n_mm + spec.spring_nm_deg) * pos
    return replace(
        none,
        inertia=none.inertia + count * inertia,
        weight=count * weight,
        spring=count * spring,
        friction=none.friction + count * (spec.friction_n + spec.friction_nm),
        viscous=none.viscous + count * (spec.viscous_n_s_m + spec.viscous_nm_s_rad),
    )
