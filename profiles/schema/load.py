"""The `load` key of an axis: what the mechanism has to move, lift, rub against and cut."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from diecam.errors import suggest
from diecam.profiles.motion.curve import Curve
from diecam.profiles.schema.base import Length, NotNegative, Number, Spec, SpecError, Text, Unit
from diecam.profiles.stages.base import MAX_TURNS, links_of

if TYPE_CHECKING:
    from diecam.profiles.schema.machine import AxisSpec

MAX_PARTS = 64
MAX_CURVE_POINTS = 200

Mass = Annotated[float, Field(ge=0, le=1e6)]
CurvePoint = Annotated[list[NotNegative], Field(min_length=2, max_length=2)]

# The same quantity for a part that slides and for one that turns.
_TWINS = (
    ("friction_n", "friction_nm"),
    ("viscous_n_s_m", "viscous_nm_s_rad"),
    ("spring_n", "spring_nm"),
    ("spring_n_mm", "spring_nm_deg"),
)


class Element(Spec):
    """What the tool and the other parts have in common."""

    mass_kg: Mass = 0.0
    vertical: bool = False
    """Whether its weight counts. A rising position lifts a mass that slides."""
    inertia_kg_m2: Mass = 0.0
    """Of something that turns."""
    radius_mm: Length | None = None
    """Of something that turns: where `mass_kg` sits, and a knife's edge."""
    bottom_deg: Number | None = None
    """The position at which that mass hangs lowest. Default 0, or the position of the cut."""
    friction_n: NotNegative = 0.0
    """Dry friction: the same at any speed, and against the motion."""
    friction_nm: NotNegative = 0.0
    viscous_n_s_m: NotNegative = 0.0
    """Friction in proportion to the speed."""
    viscous_nm_s_rad: NotNegative = 0.0
    spring_n: Number = 0.0
    """A spring's force at position 0. A positive one pushes towards lower positions."""
    spring_nm: Number = 0.0
    spring_n_mm: NotNegative = 0.0
    """What that force gains as the position rises."""
    spring_nm_deg: NotNegative = 0.0

    def check_motion(self, unit: Unit, advance: float, radius_mm: float | None) -> None:
        """Raises SpecError for a key that does not suit the way that this moves."""
        for twins in _TWINS:
            right, wrong = twins if unit == "mm" else twins[::-1]
            if getattr(self, wrong):
                raise SpecError(f"does not suit a part that moves in {unit}. Use {right}.", wrong)
        if unit == "mm":
            for key in ("inertia_kg_m2", "radius_mm", "bottom_deg"):
                if getattr(self, key):
                    raise SpecError(
                        "does not suit a part that moves in mm. Use mass_kg, or list what turns "
                        "under 'parts', with the stage that it drives.",
                        key,
                    )
        elif self.mass_kg and radius_mm is None:
            raise SpecError(
                "is that of a part that turns. Add radius_mm, or give inertia_kg_m2 instead.",
                "mass_kg",
            )
        elif self.mass_kg and self.vertical:
            _require_whole_turns(advance, "vertical")
        for key in _TWINS[-1]:
            if advance and getattr(self, key):
                raise SpecError(
                    f"would wind up for ever: the part advances {advance:g} {unit} each cycle. "
                    "Remove it.",
                    key,
                )


class PartSpec(Element):
    """One entry of `parts`: something that moves between the input and the tool."""

    name: Text | None = None
    stage: Annotated[int, Field(ge=1)] = 1
    """The part moves with the input of this stage, counted from 1."""
    link: str | None = None
    """Or it is this link of that stage, with `inertia_kg_m2` about its centre of mass."""
    count: Annotated[int, Field(ge=1, le=10_000)] = 1
    """How many such parts there are."""

    @model_validator(mode="after")
    def _link_has_only_mass(self) -> Self:
        for key in (*(key for twins in _TWINS for key in twins), "radius_mm", "bottom_deg"):
            if self.link is not None and getattr(self, key):
                raise SpecError(
                    "does not apply to a link, which has mass_kg, inertia_kg_m2 and vertical. "
                    "Give it in an entry without 'link'.",
                    key,
                )
        return self


class CuttingSpec(Spec):
    """The cutting force. Give `rule_mm`, `force_n_mm` and `depth_mm`, or else a `curve`."""

    rule_mm: Annotated[float, Field(gt=0, le=1e7)] | None = None
    """The length of all the rules, or of the knife."""
    force_n_mm: Annotated[float, Field(gt=0, le=1e4)] | None = None
    """The force for each mm of that length."""
    depth_mm: Annotated[float, Field(ge=0.001, le=1e4)] | None = None
    """From first contact to the end of the cut: the board, and any depth in an anvil."""
    build_up: Literal["sudden", "linear"] = "sudden"
    """The whole force from first contact, or a force that grows with the tool's travel."""
    curve: Annotated[list[CurvePoint], Field(min_length=2, max_length=MAX_CURVE_POINTS)] | None = (
        None
    )
    """Rows of depth in mm and force in N, from depth 0 to the end of the cut."""
    bluntness: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Multiplies the force."""
    at: Number | None = None
    """The tool's position at the end of the cut. Default: a press's top, or a knife's own cut."""
    backward: bool = False
    """Whether the tool cuts while its position falls."""

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        keys = ("rule_mm", "force_n_mm", "depth_mm")
        if self.curve is None:
            for key in keys:
                if getattr(self, key) is None:
                    raise SpecError(f"is missing. Give {', '.join(keys)}, or else a curve.", key)
            return self
        for key in (*keys, "build_up"):
            if getattr(self, key) not in (None, "sudden"):
                raise SpecError("is settled by the curve. Keep one of the two.", key)
        if self.curve[0][0] != 0:
            raise SpecError("does not start at first contact. Start at depth 0.", "curve", 0)
        for row, (last, this) in enumerate(pairwise(self.curve), 1):
            if this[0] - last[0] < 1e-6:
                raise SpecError("is no deeper than the row before. Sort by depth.", "curve", row)
        return self

    @property
    def total_depth_mm(self) -> float:
        return self.curve[-1][0] if self.curve else self.depth_mm or 0.0


class LoadSpec(Element):
    """The load at the tool, and the parts that move it."""

    cut: CuttingSpec | None = None
    parts: Annotated[list[PartSpec], Field(max_length=MAX_PARTS)] = Field(default=[])
    efficiency: Annotated[float, Field(ge=0.05, le=1)] = 1.0
    """Of the whole mechanism, whichever way the power flows."""


def tool_radius_mm(spec: "AxisSpec") -> float | None:
    """The radius of a tool that turns. A cutter's motion or last stage may have stated it."""
    stated = spec.load.radius_mm if spec.load else None
    sources = (*spec.stages[-1:], spec.motion, *getattr(spec.motion, "stages", [])[-1:])
    known = (getattr(source, "knife_radius_mm", None) for source in sources)
    return stated or next(filter(None, known), None)


def check_load(spec: "AxisSpec", curves: Sequence[Curve], units: Sequence[Unit]) -> None:
    """The checks that need the whole axis. Raises SpecError, with a path from the axis."""
    if spec.load is None:
        return
    radius_mm = tool_radius_mm(spec)
    try:
        spec.load.check_motion(units[-1], curves[-1].advance, radius_mm)
        if spec.load.cut:
            _check_cut(spec.load.cut, curves[-1], units[-1], radius_mm)
        for number, part in enumerate(spec.load.parts):
            try:
                _check_part(part, spec, curves, units)
            except SpecError as error:
                raise error.under("parts", number) from None
    except SpecError as error:
        raise error.under("load") from None


def _check_part(
    part: PartSpec, spec: "AxisSpec", curves: Sequence[Curve], units: Sequence[Unit]
) -> None:
    at = part.stage - 1
    if at >= max(len(spec.stages), 1):
        raise SpecError(
            f"is beyond the last stage: the axis has {len(spec.stages)}. Count from 1, and add "
            "what moves with the tool to the load itself.",
            "stage",
        )
    if part.link is None:
        part.check_motion(units[at], curves[at].advance, part.radius_mm)
        return
    links = (
        links_of(spec.stages[at], units[at], curves[at].samples.pos[::16]) if spec.stages else {}
    )
    if part.link not in links:
        remedy = suggest(part.link, links) if links else "It has none: check 'stage'."
        raise SpecError(f"is no link of stage {part.stage}. {remedy}", "link")
    # A mass that the link's motion drops unseen would make the load too small.
    across, up, turns = (bool(np.any(jet.d1) or np.any(jet.d2)) for jet in links[part.link])
    if part.mass_kg and not (across or up or part.inertia_kg_m2):
        raise SpecError(
            "has no effect alone: this link is balanced on its axis. Give inertia_kg_m2.", "mass_kg"
        )
    if part.inertia_kg_m2 and not (turns or part.mass_kg):
        raise SpecError(
            "has no effect: this link is taken not to turn. Give mass_kg; for a roller, add its "
            "inertia over the square of its radius to that.",
            "inertia_kg_m2",
        )


def _check_cut(cut: CuttingSpec, tool: Curve, unit: Unit, radius_mm: float | None) -> None:
    depth = cut.total_depth_mm
    key = "curve" if cut.curve else "depth_mm"
    if unit == "deg":
        if radius_mm is None:
            raise SpecError("is missing. A knife that turns needs it to cut.", "radius_mm")
        if depth >= radius_mm:
            problem = f"reaches the knife's axis. Keep the depth below {radius_mm:g} mm."
            raise SpecError(problem, "cut", key)
        _require_whole_turns(tool.advance, "cut")
        if (turns := float(np.ptp(tool.samples.pos)) / 360) > MAX_TURNS + 1e-6:
            problem = f"is on a knife that turns {turns:,.6g} times in a cycle."
            raise SpecError(f"{problem} The limit is {MAX_TURNS}: check the gear ratios.", "cut")
        return
    if tool.advance:
        raise SpecError(
            f"needs a tool that returns, but this one advances {tool.advance:g} mm each cycle. "
            "End the motion where it starts.",
            "cut",
        )
    stroke = float(np.ptp(tool.samples.pos))
    if depth > stroke * (1 + 1e-6):
        problem = (
            f"is deeper than the tool's stroke of {stroke:.6g} mm. Give the board's thickness."
        )
        raise SpecError(problem, "cut", key)


def _require_whole_turns(advance: float, key: str) -> None:
    if abs(advance - 360 * round(advance / 360)) > 1e-6:
        raise SpecError(
            f"would differ from cycle to cycle: the part advances {advance:g} degrees in each. "
            "Make that whole turns, or remove the key.",
            key,
        )
