"""The four-bar linkage: a crank and rocker, or a drag link."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array, Jet, line
from diecam.profiles.schema.base import Angle, Length, SpecError
from diecam.profiles.stages.base import Crank, Figure
from diecam.profiles.stages.parts import Part, part
from diecam.profiles.stages.planar import (
    Body,
    Point,
    arm,
    bar,
    between,
    corner,
    fixed,
    minus,
    rotor,
    seen_from,
)

_IN_LINE = 1e-9  # of the links' length; a triangle as flat as this has no side to stay on


class FourBar(Crank):
    """A crank at (0, 0) drives a rocker at (frame, 0). The output is the rocker's rotation.

    The coupler meets the rocker to the left of the line from the crank pin to the rocker's
    pivot. That settles the assembly at each angle alone, so the linkage cannot flip.
    """

    output_unit = "deg"

    type: Literal["four_bar"]
    frame_mm: Length
    crank_mm: Length
    coupler_mm: Length
    rocker_mm: Length
    start_deg: Angle = 0.0
    """The crank's angle from the frame line at input 0."""

    @model_validator(mode="after")
    def _can_be_assembled(self) -> Self:
        links = {key: getattr(self, key) for key in type(self).model_fields if key.endswith("_mm")}
        longest = max(links, key=links.__getitem__)
        others = sum(links.values()) - links[longest]
        if links[longest] >= others * (1 - 4 * _IN_LINE):
            raise SpecError(
                f"is too long for the linkage to be assembled. Keep it below {others:g}, the sum "
                "of the other three links.",
                longest,
            )
        least, most = self._crank_range()
        if not least < abs(math.remainder(self.start_deg, 360)) < most:
            raise SpecError(
                f"puts the crank at {self.start_deg:g} degrees, where the linkage cannot be "
                f"assembled. It holds together from {max(least, 0):.3f} to {min(most, 180):.3f} "
                f"degrees on either side of the frame. {self._coupler_remedy()}",
                "start_deg",
            )
        kite = (self.frame_mm, self.crank_mm) == (self.rocker_mm, self.coupler_mm)
        if kite and math.remainder(self.start_deg, 360) < 0:
            raise SpecError(
                "folds the coupler back onto the crank, so the rocker would stand still. Start "
                "between 0 and 180, or change a length.",
                "start_deg",
            )
        return self

    def _crank_range(self) -> tuple[float, float]:
        """The crank's angles from the frame, up to 180, between which the triangle closes."""
        slack = _IN_LINE * (self.coupler_mm + self.rocker_mm)
        folded = abs(self.coupler_mm - self.rocker_mm) + slack
        stretched = self.coupler_mm + self.rocker_mm - slack
        frame, crank = self.frame_mm, self.crank_mm
        return (
            _angle(frame, crank, folded) if folded >= abs(frame - crank) else -math.inf,
            _angle(frame, crank, stretched) if stretched <= frame + crank else math.inf,
        )

    def _coupler_remedy(self) -> str:
        near, far = abs(self.frame_mm - self.crank_mm), self.frame_mm + self.crank_mm
        least, most = max(far - self.rocker_mm, self.rocker_mm - near), self.rocker_mm + near
        if least < most:
            return f"For a full turn, coupler_mm must lie between {least:g} and {most:g}."
        if near == 0:
            return "For a full turn, crank_mm and frame_mm must differ."
        return f"For a full turn, rocker_mm must exceed {(far - near) / 2:g}."

    def travel(self) -> tuple[float, float]:
        least, most = self._crank_range()
        start = math.remainder(self.start_deg, 360)
        low = least if math.isfinite(least) else -most
        high = most if math.isfinite(most) else 360 - least
        return (low - start, high - start) if start >= 0 else (-high - start, -low - start)

    def check_reach(self, low: float, high: float) -> None:
        super().check_reach(low, high)
        least, most = self.travel()
        if low <= least or high >= most:
            remedy = self._coupler_remedy()
            raise SpecError(
                f"does not let the crank turn from input {low:g} to {high:g}: coupler and rocker "
                f"fall in line at {least:.3f} and {most:.3f}. {remedy}",
                next(key for key in ("coupler_mm", "rocker_mm", "crank_mm") if key in remedy),
            )

    @property
    def per_turn(self) -> float:
        return 360.0 if self.crank_mm > self.frame_mm else 0.0

    def _rocker(self, x: Array) -> Jet:
        direction, square = seen_from(self.frame_mm, self.crank_mm, x + self.start_deg)
        return minus(direction, corner(self.rocker_mm, square, self.coupler_mm))

    def jet(self, x: Array) -> Jet:
        rocker = self._rocker(np.append(x, 0.0))  # input 0 rides along, which saves a pass
        pos, d1, d2, d3 = (values[:-1].reshape(np.shape(x)) for values in rocker)
        return Jet(pos - rocker.pos[-1], d1, d2, d3)

    def dead_centres(self) -> tuple[float, ...]:
        # Crank and coupler are in line, stretched out or folded, with their end at `reach`.
        frame, rocker, folded = self.frame_mm, self.rocker_mm, self.crank_mm - self.coupler_mm
        least, most = self.travel()
        found = []
        for reach in (self.crank_mm + self.coupler_mm, folded):
            if abs(frame - rocker) < abs(reach) < frame + rocker:
                angle = _angle(frame, abs(reach), rocker)
                if reach == folded:
                    angle = angle + 180 if folded < 0 else -angle
                at = (angle - self.start_deg) % 360
                if at < most or at - 360 > least:
                    found.append(at)
        return tuple(sorted(found))

    def joints(self, x: Array) -> dict[str, Point]:
        return {
            "shaft": fixed(x),
            "pin": arm(self.crank_mm, line(x, 1, self.start_deg)),
            "elbow": arm(self.rocker_mm, self._rocker(x), self.frame_mm),
            "pivot": fixed(x, self.frame_mm),
        }

    def bodies(self, x: Array) -> dict[str, Body]:
        _, pin, elbow, pivot = self.joints(x).values()
        return {
            "crank": rotor(line(x, 1, self.start_deg)),
            "coupler": bar(pin, elbow),
            "rocker": bar(pivot, elbow, self._rocker(x)),
        }

    def transmission(self, x: Array) -> dict[str, Array]:
        _, pin, elbow, pivot = self.joints(x).values()
        return {"coupler to rocker": between(pin, elbow, pivot)}

    def figures(self, motion: Curve) -> list[Figure]:
        least, most = self.travel()
        if math.isfinite(most):
            return [
                Figure("least_input_deg", "locks at input", least),
                Figure("most_input_deg", "and at input", most),
            ]
        if self.per_turn:
            return []
        first, second = self.dead_centres()
        slow = max(second - first, 360 - second + first)
        swing = float(np.ptp(self.jet(np.array([first, second])).pos))
        return [
            Figure("swing_deg", "rocker's full swing", swing),
            Figure("time_ratio", "slow stroke over quick stroke", slow / (360 - slow)),
        ]

    def parts(self, x: Array) -> list[Part]:
        _, pin, elbow, _ = (joint.place for joint in self.joints(x).values())
        return [
            part("frame", "frame", 0, self.frame_mm),
            part("crank", "link", 0, pin),
            part("coupler", "link", pin, elbow),
            part("rocker", "plate", self.frame_mm, elbow),
            part("joints", "joint", pin, elbow),
            part("pivots", "pivot", 0, self.frame_mm),
        ]


def _angle(a: float, b: float, opposite: float) -> float:
    cosine = (a * a + b * b - opposite**2) / (2 * a * b)
    return math.degrees(math.acos(min(max(cosine, -1), 1)))
