"""`[simulation]` and `[[scenarios]]`: what the simulator measures, and what it puts a machine
through."""

from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from diecam.errors import suggest
from diecam.profiles.schema.base import Number, Spec, SpecError, Text
from diecam.profiles.schema.controller import EncoderSpec
from diecam.profiles.schema.motion import Motion

MAX_SCENARIOS = 64
MAX_SEED = 2**63 - 1

Allowed = Annotated[float, Field(gt=0, le=1e6)]
MasterAngle = Annotated[float, Field(ge=0, le=360)]
Percent = Annotated[float, Field(ge=1, le=200)]
Milliseconds = Annotated[float, Field(ge=0, le=60_000)]
Microseconds = Annotated[float, Field(ge=0, le=1e6)]
_Named = tuple[str, tuple[str | int, ...]]  # an axis's name, and the key that gives it


class Contact(Spec):
    """Holds while a tool is beyond a position."""

    axis: str
    above: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise SpecError("needs one position of the tool. Give either 'above' or 'below'.")
        return self


class RegisterSpec(Spec):
    """Where the sheet lies, and how still, when the plate touches it."""

    axis: str
    """The transport. The two limits are in the unit of its tool."""
    contact: Contact
    max_error: Allowed | None = None
    max_vibration: Allowed | None = None
    """Half the distance between the extremes, during the contact."""


class PressureSpec(Spec):
    """How long the plate is deep enough to cut and crease."""

    contact: Contact
    min_ms: Milliseconds = 0.0


class CutSpec(Spec):
    """Limits for every knife: a `rotary_cutter`, or a `slotted_link` with a `sheet_mm`."""

    max_length_error_mm: Allowed | None = None
    max_slip_percent: Allowed | None = None
    """Of the web's speed, beyond the overspeed that the design asks for."""


class TickSpec(Spec):
    """The timing of the controller's tick."""

    jitter_us: Microseconds = 0.0
    """Each tick starts late by a random time up to this."""
    work_us: Microseconds = 0.0
    """How long a tick computes. One that does not end within its period is missed."""


class StreamSpec(Spec):
    """The serial line, where a host streams setpoints in place of tables."""

    baud: Annotated[int, Field(ge=50, le=100_000_000)] = 115_200
    point_ms: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """The time between streamed points. By default, what `diecam stream` chooses for the baud."""
    buffer_ms: Annotated[float, Field(ge=1, le=60_000)] = 750.0
    """How far the host stays ahead, beyond the reserve that the device keeps to stop on."""
    turnaround_ms: Milliseconds = 4.0
    """What a request and its reply take, beyond their time on the wire."""
    host_stall_ms: Milliseconds = 0.0
    """How long the host may do nothing."""
    host_stall_every_s: Annotated[float, Field(ge=0.001, le=1e6)] = 10.0


class SimulationSpec(Spec):
    """The `[simulation]` table."""

    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] = 0
    """For jitter and noise. The same seed gives the same run."""
    sheet_register: RegisterSpec | None = None
    pressure: PressureSpec | None = None
    cut: CutSpec = CutSpec()
    tick: TickSpec = TickSpec()
    stream: StreamSpec | None = None

    def named_axes(self) -> Iterator[_Named]:
        if self.sheet_register:
            yield self.sheet_register.axis, ("sheet_register", "axis")
            yield self.sheet_register.contact.axis, ("sheet_register", "contact", "axis")
        if self.pressure:
            yield self.pressure.contact.axis, ("pressure", "contact", "axis")


class _Scenario(Spec):
    type: str
    name: Text | None = None
    """By default, the type."""
    at_deg: MasterAngle = 0.0
    """The master angle at which it begins."""
    cycles: Annotated[int, Field(ge=1, le=1_000_000)] = 2
    """How long the machine is watched after the event, unless that stops it."""

    @property
    def percents(self) -> tuple[float, ...]:
        """The speeds that it runs at, as shares of the machine's rate."""
        return (100.0,)

    def named_axes(self) -> Iterator[_Named]:
        if (axis := getattr(self, "axis", None)) is not None:
            yield axis, ("axis",)


class Start(_Scenario):
    """From rest at `at_deg`, up the controller's ramp to the machine's rate."""

    type: Literal["start"]


class SpeedChange(_Scenario):
    """From one share of the machine's rate to another."""

    type: Literal["speed_change"]
    from_percent: Percent = 100.0
    to_percent: Percent = 100.0

    @property
    def percents(self) -> tuple[float, ...]:
        return self.from_percent, self.to_percent

    @model_validator(mode="after")
    def _changes(self) -> Self:
        if self.from_percent == self.to_percent:
            raise SpecError("changes nothing. Give a from_percent and a to_percent that differ.")
        return self


class FormatChange(_Scenario):
    """New tables take over at `at_deg`, at full speed."""

    type: Literal["format_change"]
    motion: Annotated[dict[str, Motion], Field(min_length=1)]
    """The new `motion` of each axis that changes, by its name. Its other keys stay."""
    over_deg: Annotated[float, Field(ge=0, le=350)] = 0.0
    """Where the old and the new motion agree at no angle, a quintic joins them over this many."""

    def named_axes(self) -> Iterator[_Named]:
        return ((axis, ("motion", axis)) for axis in self.motion)


class RegisterCorrection(_Scenario):
    """One axis is shifted while the machine runs."""

    type: Literal["register_correction"]
    axis: str
    shift_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    """In master degrees. A positive shift makes the axis early."""
    offset: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    """In the unit of the axis's input."""

    @model_validator(mode="after")
    def _corrects(self) -> Self:
        if not self.shift_deg and not self.offset:
            raise SpecError("corrects nothing. Give 'shift_deg' or 'offset'.")
        return self


class Stop(_Scenario):
    """The master ramps down to rest, with every axis on its cam."""

    type: Literal["stop"]
    quick: bool = True
    """The ramp of a fault, or else the ordinary one."""


class MasterNoise(_Scenario):
    """The controller follows a line shaft through an encoder."""

    type: Literal["master_noise"]
    encoder: EncoderSpec | None = None
    """By default, `[controller.encoder]`."""
    noise_deg: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Each reading is off by a random angle up to this, before it is cut to counts."""
    ripple_percent: Annotated[float, Field(ge=0, le=50)] = 0.0
    """The shaft's true speed swings by this much."""
    ripple_hz: Annotated[float, Field(ge=0.001, le=10_000)] = 5.0
    speed_percent: Annotated[float, Field(ge=1, le=100)] = 100.0
    """The shaft's mean speed, as a share of the machine's rate."""

    @property
    def percents(self) -> tuple[float, ...]:
        return (self.speed_percent,)


class LostHost(_Scenario):
    """The host falls silent. The controller runs on until its timeout, and then stops."""

    type: Literal["lost_host"]
    timeout_ms: Milliseconds = 500.0


class MissedTicks(_Scenario):
    """The drives get no new setpoint for some ticks, and repeat their last."""

    type: Literal["missed_ticks"]
    ticks: Annotated[int, Field(ge=1, le=100_000)] = 1


class Jam(_Scenario):
    """A tool stops dead. The controller has to notice, and stop the rest in time."""

    type: Literal["jam"]
    axis: str


ScenarioSpec = Annotated[
    Start
    | SpeedChange
    | FormatChange
    | RegisterCorrection
    | Stop
    | MasterNoise
    | LostHost
    | MissedTicks
    | Jam,
    Field(discriminator="type"),
]


def scenario_names(scenarios: Sequence[ScenarioSpec]) -> list[str]:
    """Each one's name. Those without one are called by their type: stop, stop 2, and so on."""
    names: list[str] = []
    taken = {scenario.name for scenario in scenarios}
    for scenario in scenarios:
        options = (f"{scenario.type} {n}".removesuffix(" 1") for n in range(1, len(scenarios) + 2))
        names.append(scenario.name or next(o for o in options if o not in taken and o not in names))
    return names


def check_names(
    simulation: SimulationSpec, scenarios: Sequence[ScenarioSpec], axes: Collection[str]
) -> None:
    """Raises SpecError for an axis that the machine lacks, or two scenarios of one name."""
    named: list[_Named] = [(axis, ("simulation", *key)) for axis, key in simulation.named_axes()]
    names = scenario_names(scenarios)
    for number, scenario in enumerate(scenarios):
        named += [(axis, ("scenarios", number, *key)) for axis, key in scenario.named_axes()]
        if names[number] in names[:number]:
            raise SpecError(
                "is the name of another scenario. Rename it.", "scenarios", number, "name"
            )
    for axis, key in named:
        if axis not in axes:
            raise SpecError(f"is no axis of this machine. {suggest(axis, axes)}", *key)
