"""The slotted link, and Senchyna's cross cutter that is built on it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array, Jet, line
from diecam.profiles.schema.base import Angle, Length, SpecError
from diecam.profiles.stages.base import Crank, Figure
from diecam.profiles.stages.parts import Part, Places, block, part, toward, wheel
from diecam.profiles.stages.planar import Body, Point, arm, fixed, rotor, seen_from, still
from diecam.units import CYCLE_DEG

MAX_OFFSET_RATIO = 0.99  # the link then whips round at 100 times the crank's speed


class SlottedLink(Crank):
    """A crank's pin slides in a link whose pivot is off centre, so the link turns unevenly."""

    output_unit = "deg"

    type: Literal["slotted_link"]
    offset_ratio: Annotated[float, Field(ge=0, le=MAX_OFFSET_RATIO)] | None = None
    """The pivot's offset over the crank's radius. Leave it out to have it matched to `sheet_mm`."""
    start_deg: Angle = 0.0
    """The crank's angle from the offset's direction at input 0."""
    crank_mm: Length | None = None
    """The crank's radius. For the drawing and the block's mass."""
    knife_radius_mm: Length | None = None
    """For a cutter: the radius of the circle on which the link carries the knife."""
    sheet_mm: Length | None = None
    """For a cutter: the web that passes in one turn."""
    cut_depth_mm: Length | None = None
    """For a cutter: the board's thickness plus the knife's depth in the anvil."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.offset_ratio is None and self.sheet_mm is None:
            raise SpecError(
                "is missing. Give it, or give 'sheet_mm' and 'knife_radius_mm'.", "offset_ratio"
            )
        if self.knife_radius_mm is None:
            if self.sheet_mm or self.cut_depth_mm:
                raise SpecError("is missing. A cutter needs it.", "knife_radius_mm")
            return self
        if self.cut_depth_mm and self.cut_depth_mm >= self.knife_radius_mm:
            raise SpecError(f"must be below the radius, {self.knife_radius_mm:g}.", "cut_depth_mm")
        if self.offset > MAX_OFFSET_RATIO:
            turn = math.tau * self.knife_radius_mm
            least = math.ceil(1000 * turn / (1 + MAX_OFFSET_RATIO)) / 1000
            most = math.floor(1000 * turn / (1 - MAX_OFFSET_RATIO)) / 1000
            raise SpecError(
                f"is out of this knife's reach: no offset matches it to the web. Give "
                f"{least:.12g} to {most:.12g}, or change 'knife_radius_mm'.",
                "sheet_mm",
            )
        return self

    @property
    def web_ratio(self) -> float | None:
        """The link's speed over the crank's at which the knife keeps up with the web."""
        if self.sheet_mm is None or self.knife_radius_mm is None:
            return None
        return self.sheet_mm / (math.tau * self.knife_radius_mm)

    @property
    def matching_offset(self) -> float:
        return abs(1 - 1 / (self.web_ratio or 1))

    @property
    def offset(self) -> float:
        return self.matching_offset if self.offset_ratio is None else self.offset_ratio

    @property
    def cut_crank_deg(self) -> float:
        """Long sheets are cut where the link is fastest, and short ones where it is slowest."""
        return 180.0 if (self.web_ratio or 1) < 1 else 0.0

    @property
    def per_turn(self) -> float:
        return 360.0

    def _link(self, crank_deg: Array) -> Jet:
        return seen_from(self.offset, 1.0, crank_deg)[0]

    def jet(self, x: Array) -> Jet:
        start = self._link(np.array(self.start_deg)).pos
        return self._link(x + self.start_deg).scaled(1, -start)

    def _angles(self, x: Array) -> tuple[Jet, Jet, float]:
        """Crank, link and the offset's direction, turned so that the link hangs down at the cut."""
        turn = -90 - self.cut_crank_deg
        crank = x + self.start_deg
        return line(crank, 1, turn), self._link(crank).scaled(1, turn), turn

    def joints(self, x: Array) -> dict[str, Point]:
        crank, link, turn = self._angles(x)
        radius = self.crank_mm or 0.0
        shaft = complex(-self.offset * radius * toward(turn))
        found = {
            "pivot": fixed(x),
            "shaft": fixed(x, shaft.real, shaft.imag),
            "pin": arm(radius, crank, shaft.real, shaft.imag),
        }
        if self.knife_radius_mm:
            found["knife"] = arm(self.knife_radius_mm, link)
        return found

    def bodies(self, x: Array) -> dict[str, Body]:
        (crank, link, _), at = self._angles(x), self.joints(x)
        found = {"crank": Body(*at["shaft"], crank), "link": rotor(link)}
        if self.crank_mm:
            found["block"] = Body(*at["pin"], link)
        if self.knife_radius_mm:
            found["knife"] = Body(*at["knife"], still(x))  # a parallelogram keeps it upright
        return found

    def figures(self, motion: Curve) -> list[Figure]:
        offset = self.offset
        found = [
            Figure("offset_ratio", "offset ratio", offset),
            Figure("least_speed_ratio", "link's least speed over the crank's", 1 / (1 + offset)),
            Figure("peak_speed_ratio", "link's peak speed over the crank's", 1 / (1 - offset)),
            Figure(
                "slow_half_turn_deg",
                "crank angle for the link's slow half turn",
                360 - 2 * math.degrees(math.acos(offset)),
            ),
        ]
        if self.crank_mm:
            found.append(Figure("offset_mm", "offset", offset * self.crank_mm))
        return found + self._cut_figures(motion)

    def _cut_figures(self, motion: Curve) -> list[Figure]:
        found, angle = [], 0.0
        if self.knife_radius_mm and self.cut_depth_mm:
            angle = math.acos(1 - self.cut_depth_mm / self.knife_radius_mm)
            found.append(
                Figure("cut_angle_deg", "cut angle, contact to bottom", math.degrees(angle))
            )
        if self.web_ratio is None:
            return found
        at = (self.cut_crank_deg - self.start_deg) % 360
        found += [
            Figure("matching_offset_ratio", "offset ratio that matches", self.matching_offset),
            Figure("cut_input_deg", "bottom of the cut at input", at),
            Figure("cut_output_deg", "and at output", float(self.jet(np.array(at)).pos)),
        ]
        if not motion.advance or np.min(motion.samples.d1 / motion.advance) < -1e-9:
            return found  # a crank that turns back has no one speed at the cut
        before = np.linspace(0, angle, 501)
        link = math.radians(self.cut_crank_deg) - np.sign(motion.advance) * before
        crank = np.degrees(link - np.arcsin(self.offset * np.sin(link)))
        speed = self._link(crank).d1 * _pace(motion, crank - self.start_deg)
        # What tears or buckles the web is the knife's speed along it.
        mismatch = 100 * (speed * np.cos(before) / self.web_ratio - 1)
        bottom, worst = (float(v.flat[np.abs(v).argmax()]) for v in (mismatch[:, 0], mismatch))
        found.append(Figure("mismatch_percent", "knife faster than web, at the bottom", bottom))
        if angle:
            found.append(Figure("worst_mismatch_percent", "and at worst, within the cut", worst))
        return found

    def advice(self) -> list[str]:
        if self.web_ratio is None or abs(self.offset - self.matching_offset) < 1e-3:
            return []
        if self.matching_offset > MAX_OFFSET_RATIO:
            return ["No offset matches this knife to the web. Change 'knife_radius_mm'."]
        return ["The knife does not keep web speed. Remove 'offset_ratio' to have it matched."]

    @property
    def to_scale(self) -> bool:
        return self.crank_mm is not None

    def parts(self, x: Array) -> list[Part]:
        radius = self.crank_mm or (self.knife_radius_mm or 200) / 2
        at = self.model_copy(update={"crank_mm": radius}).joints(x)
        shaft, pin = at["shaft"].place[:1], at["pin"].place
        along = toward(self._angles(x)[1].pos)
        length = max((1.25 + self.offset) * radius, self.knife_radius_mm or 0)
        return [
            part("pin's path", "guide", *(shaft + radius * toward(np.linspace(0, 360, 73)))),
            *self._cutter_parts(x, along),
            part("link", "link" if self.knife_radius_mm else "plate", 0, length * along),
            block("block", pin, 0.36 * radius, 0.22 * radius, along),
            part("crank", "link", shaft, pin),
            part("pin", "joint", pin),
            part("pivots", "pivot", 0, shaft),
        ]

    def _cutter_parts(self, x: Array, along: Places) -> list[Part]:
        if self.knife_radius_mm is None:
            return []
        radius = self.knife_radius_mm
        first, apart, blade = radius * along, 2.3 * radius, -0.35j * radius
        back, anvil = first + apart / 2, 0.5 * radius
        web = apart / 2 + blade - 1j * (radius - (self.cut_depth_mm or 0))
        return [
            *wheel("anvil", web - 1j * anvil, anvil, -x * (self.web_ratio or 1) * radius / anvil),
            part("web", "sheet", web - 2.2 * radius, web + 2.2 * radius),
            part("parallelogram", "link", first, first + apart, apart),
            part("knife", "plate", back, back + blade),
            part("joints", "joint", first, first + apart),
            part("second pivot", "pivot", apart),
        ]


def _pace(motion: Curve, inputs: Array) -> Array:
    """A crank's speed at these inputs, over its mean. A row for each of its turns in a cycle."""
    start = motion.samples.pos[0]
    turns = np.arange(round(abs(motion.advance) / 360))[:, None]
    wanted = ((inputs + 360 * turns - start) / motion.advance) % 1
    low, high = np.zeros_like(wanted), np.full_like(wanted, CYCLE_DEG)
    for _ in range(40):
        middle = (low + high) / 2
        passed = (motion(middle).pos - start) / motion.advance > wanted
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return motion(low).d1 * CYCLE_DEG / motion.advance
