"""Keys of the cam controller."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from diecam.errors import suggest
from diecam.profiles.schema.base import Angle, Number, Positive, Spec, SpecError, Text

MAX_SWITCHES = 16

Milliseconds = Annotated[float, Field(ge=0, le=1000)]
RampSeconds = Annotated[float, Field(ge=0.001, le=3600)]


class EncoderSpec(Spec):
    """The `[controller.encoder]` table: the master follows an encoder on the line."""

    counts: Annotated[int, Field(ge=16, le=2**32 - 1)]
    """Counts, after quadrature, in `cycles` machine cycles."""
    cycles: Annotated[int, Field(ge=1, le=2**28)] = 1
    """More than 1 where one cycle is not a whole number of counts: 40000 counts in 9 cycles."""
    bits: Annotated[int, Field(ge=8, le=32)] = 32
    """The width at which the counter rolls over."""
    reversed: bool = False
    """Whether the counter falls as the machine runs forwards."""
    filter_hz: Annotated[float, Field(ge=0.1, le=10_000)] | None = None
    """Higher follows more closely; lower is smoother. Default 10, or a tenth of `tick_hz`."""
    dead_time_ms: Milliseconds = 0.0
    """The delay from the encoder to the drives. The master runs this far ahead."""
    max_step_counts: Annotated[int, Field(ge=1, le=2**30)] | None = None
    """A larger step in one tick is a fault. Default: about thrice that of the highest rate."""
    fastest_stop_s: RampSeconds | None = None
    """The line's hardest stop. A harder one is taken for a broken cable. Default: a quarter of
    `quick_stop_s`."""
    index_deg: Angle | None = None
    """The master angle at the index pulse, which must come once in a cycle. With it, a board can
    follow the line from any angle."""

    @model_validator(mode="after")
    def _fine_enough(self) -> Self:
        if self.counts < 16 * self.cycles:
            raise SpecError("leaves fewer than 16 counts to a cycle. Check both keys.", "cycles")
        if self.index_deg is not None and self.cycles != 1:
            raise SpecError("needs one index pulse in each cycle, so cycles = 1.", "index_deg")
        return self


class HomingSpec(Spec):
    """How `diecam home` finds an axis's position. Values are in the unit of the axis's input."""

    method: Literal["switch", "drive", "teach"]
    """By the home input of a diecam board, by the drive's own homing, or where the axis stands."""
    position: Number | None = None
    """Where the axis is at its home. For "teach", by default where its cam is at master 0."""
    direction: Literal["negative", "positive"] = "negative"
    """The way in which the axis searches for its home."""
    vel: Positive | None = None
    """The speed of the search for a switch. Default: that of `diecam jog`."""
    limit_switch: bool = False
    """On a board, the home switch also ends the travel: to run onto it is a fault."""

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        # A default that came from the cam would move the home with each change of job.
        if self.position is None and self.method != "teach":
            raise SpecError("needs 'position'. Give the axis's position at its home.")
        return self


class BrakeSpec(Spec):
    """A holding brake that opens when it has power."""

    open_ms: Annotated[float, Field(ge=0, le=5000)] = 200.0
    """The time that the brake needs to open."""
    close_ms: Annotated[float, Field(ge=0, le=5000)] = 200.0
    """The time that the brake needs to hold the load."""


class AxisControlSpec(Spec):
    """A `[controller.axes.NAME]` table. Values are in the unit of the axis's input."""

    following_error: Positive | None = None
    """The axis fails if its feedback is further than this from its setpoint."""
    following_lag_ms: Milliseconds = 0.0
    """The allowed following error grows by the distance travelled in this time."""
    travel: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """The lowest and the highest position allowed."""
    approach_vel: Positive | None = None
    """The velocity of moves to the cam. Default: a tenth of the cam's own peak."""
    homing: HomingSpec | None = None
    """With this, the axis does not run after a power-on until it has been homed."""
    brake: BrakeSpec | None = None
    """The motor holds the load before this brake opens, and until it has closed."""
    alarm_input: bool = False
    """Whether the drive's alarm contact is wired to this axis's input on a diecam board."""
    step_dir: bool = False
    """Whether the drive takes step and direction pulses, one for each count."""

    @model_validator(mode="after")
    def _travel_rises(self) -> Self:
        if self.travel and self.travel[0] >= self.travel[1]:
            raise SpecError("does not rise. Give the lowest position first.", "travel")
        return self


class ControllerSpec(Spec):
    """The `[controller]` table."""

    ramp_s: RampSeconds | None = None
    """From rest to `rate_per_hour`. Default 1, or as much more as the limits need."""
    quick_stop_s: RampSeconds | None = None
    """From `rate_per_hour` to rest after a fault. Default 0.25, or as much as the limits need."""
    max_rate_per_hour: Annotated[float, Field(ge=0.01, le=1e7)] | None = None
    """Faster is refused. Default: 5 % above `rate_per_hour`, as far as the limits allow."""
    phasing_percent: Annotated[float, Field(ge=0.01, le=100)] = 5.0
    """The most that a phase shift adds to, or takes from, the master's speed."""
    trip_percent: Annotated[float, Field(ge=100, le=200)] = 105.0
    """A setpoint above this share of its velocity or acceleration limit is a fault."""
    max_reverse_deg: Annotated[float, Field(ge=0.01, le=36_000)] = 10.0
    """A line that runs further backwards is a fault, and no jog of the master goes further back."""
    allow_reverse: bool = False
    """Whether the machine may run backwards without limit."""
    encoder: EncoderSpec | None = None
    axes: dict[str, AxisControlSpec] = Field(default={})

    @property
    def reverse_limit_deg(self) -> float | None:
        """How far the master may run backwards, or None for no limit."""
        return None if self.allow_reverse else self.max_reverse_deg

    @model_validator(mode="after")
    def _quick_is_quicker(self) -> Self:
        if self.ramp_s and self.quick_stop_s and self.quick_stop_s > self.ramp_s:
            problem = f"is slower than ramp_s = {self.ramp_s:g}. Make it no longer than that."
            raise SpecError(problem, "quick_stop_s")
        return self


class SwitchSpec(Spec):
    """One `[[switches]]` entry: an output that is on over a range of master angles."""

    name: Text
    on_deg: Angle
    off_deg: Angle
    """It may be less than `on_deg`: the range then crosses master 0."""
    lead_ms: Milliseconds = 0.0
    """The output changes this much early, to make up for a valve's delay."""
    lead_off_ms: Milliseconds | None = None
    """The lead for going off, where it differs."""
    axis: str | None = None
    """The switch shares this axis's phase shift, and is off while that axis is not coupled."""
    forward_only: bool = False
    """Off at rest and in reverse, as a glue valve must be."""
    hysteresis_deg: Annotated[float, Field(ge=0, le=89)] | None = None
    """An edge is undone only when the master has gone this far back. Default: 0, but behind an
    encoder 1 degree, or four counts if that is more."""

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if abs((self.off_deg - self.on_deg + 180) % 360 - 180) < 1e-6:
            raise SpecError("is the same angle as on_deg. Move one of them.", "off_deg")
        return self


def check_controller_names(
    controller: ControllerSpec, switches: Sequence[SwitchSpec], axes: Collection[str]
) -> None:
    """The checks that need the whole file."""
    named: list[tuple[str | None, tuple[str | int, ...]]] = []
    named += [(name, ("controller", "axes", name)) for name in controller.axes]
    named += [(each.axis, ("switches", number, "axis")) for number, each in enumerate(switches)]
    for name, path in named:
        if name is not None and name not in axes:
            raise SpecError(f"is no axis of this machine. {suggest(name, axes)}", *path)
    for number, switch in enumerate(switches):
        if any(switch.name == other.name for other in switches[:number]):
            raise SpecError("is the name of another switch. Rename it.", "switches", number, "name")
