"""The `motion` key of an axis, in each of its forms."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from diecam.errors import suggest
from diecam.profiles.motion.laws import LAWS, TRANSITIONS
from diecam.profiles.schema.base import Length, Number, Spec, SpecError
from diecam.profiles.stages import Stages

MAX_SEGMENTS = 1000
MAX_POINTS = 200_000
END_VALUES = ("slope", "curvature", "jerk")

if TYPE_CHECKING:
    LawName = str
else:
    LawName = Literal[(*LAWS, *TRANSITIONS)]


class Segment(Spec):
    """One move or dwell. It starts where the one before it ended."""

    law: LawName
    end_deg: Annotated[float, Field(ge=-360, le=720)]
    """The master angle at which the segment ends."""
    to: Number | None = None
    """The absolute position at the end. A dwell has none."""
    inflection: Annotated[float, Field(ge=0.01, le=0.99)] | None = None
    """The share of the segment after which acceleration turns into deceleration."""
    mirror: bool = False
    """Run the law backwards in time: for `double_harmonic`, from reversal to dwell."""
    start_slope: Number | None = None
    """Units per master degree. For `poly5` and `poly7`; by default that of the neighbour."""
    end_slope: Number | None = None
    start_curvature: Number | None = None
    """Units per master degree squared."""
    end_curvature: Number | None = None
    start_jerk: Number | None = None
    """Units per master degree cubed. For `poly7` alone."""
    end_jerk: Number | None = None
    fixed: bool = False
    """`optimize` keeps this segment's law and both of its angles."""
    min_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """The least master angle that this dwell must last."""
    min_s: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The least time that this dwell must last."""

    def stated(self, side: str) -> list[float | None]:
        """Slope, curvature and jerk as the file gives them at the "start" or the "end"."""
        return [getattr(self, f"{side}_{name}") for name in END_VALUES]

    @model_validator(mode="after")
    def _keys_suit_the_law(self) -> Self:
        if self.to is None and self.law != "dwell":
            raise SpecError("is missing. Give the position at the end of the segment.", "to")
        for key in ("min_deg", "min_s"):
            if getattr(self, key) is not None and self.law != "dwell":
                raise SpecError("applies to a dwell alone. Remove it, or use `limits`.", key)
        for side in ("start", "end"):
            for order, value in enumerate(self.stated(side), start=1):
                if value is not None and order >= TRANSITIONS.get(self.law, 0):
                    raise SpecError(
                        f"cannot be set for the law '{self.law}'. "
                        f"Remove it, or use '{'poly7' if order == 3 else 'poly5'}'.",
                        f"{side}_{END_VALUES[order - 1]}",
                    )
        if self.law in TRANSITIONS:
            if self.mirror:
                raise SpecError("has no meaning for this law. Swap the end values.", "mirror")
            if self.inflection is not None and not 0.4 <= self.inflection <= 0.6:
                raise SpecError(
                    "would make this polynomial swing. Use 0.4 to 0.6, or split the segment.",
                    "inflection",
                )
        elif self.inflection is not None and not LAWS[self.law].symmetric:
            raise SpecError(
                f"cannot be moved in the law '{self.law}'. Remove it, or use another law.",
                "inflection",
            )
        return self


class Copy(Spec):
    """A servo repeats what a mechanism did on a line shaft."""

    type: Literal["copy"]
    stages: Annotated[Stages, Field(min_length=1)]


class RotaryCutter(Spec):
    """The angle of a knife that turns once per sheet, 0 at the cut."""

    type: Literal["rotary_cutter"]
    sheet_mm: Length
    """The web that passes in one cycle."""
    knife_radius_mm: Length
    sync_deg: Annotated[float, Field(ge=0.01, le=300)]
    """The knife angle, centred on the cut, over which the tip keeps web speed."""
    overspeed_percent: Annotated[float, Field(ge=-50, le=100)] = 0.0
    """How much faster than the web the tip runs through the cut."""
    return_path: Annotated[list[Segment], Field(max_length=MAX_SEGMENTS)] | None = None
    """Segments in place of the built-in way round, as `optimize` writes them. Angles and
    positions count from the cut. A last `poly5` joins them to the next cut."""


class Points(Spec):
    """A given table, joined by quintics."""

    type: Literal["points"]
    points: Annotated[
        list[Annotated[list[Number], Field(min_length=4, max_length=4)]],
        Field(min_length=2, max_length=MAX_POINTS),
    ]
    """Rows of master degrees, position, slope and curvature, from master 0 to 360. Two rows at
    one angle give the values before and after a step."""


_TYPES = ("copy", "rotary_cutter", "points")


def _form(motion: Any) -> str | None:
    if isinstance(motion, list):
        return "segments"
    if isinstance(motion, str):
        return "word"
    kind = motion.get("type") if isinstance(motion, dict) else getattr(motion, "type", None)
    return kind if kind in _TYPES else None


def explain_motion(motion: Any) -> SpecError:
    """Why this is none of the forms of `motion`."""
    if isinstance(motion, dict) and "type" in motion:
        return SpecError(f"is no type of motion. {suggest(str(motion['type']), _TYPES)}", "type")
    return SpecError(
        'is no motion. Give a list of segments in [ ], "uniform", or a table whose type is one '
        f"of: {', '.join(_TYPES)}."
    )


Motion = Annotated[
    Annotated[list[Segment], Field(min_length=1, max_length=MAX_SEGMENTS), Tag("segments")]
    | Annotated[Literal["uniform"], Tag("word")]
    | Annotated[Copy, Tag("copy")]
    | Annotated[RotaryCutter, Tag("rotary_cutter")]
    | Annotated[Points, Tag("points")],
    Discriminator(_form, custom_error_type="motion", custom_error_message="is no motion"),
]
