"""The top of the machine file: the machine, its axes and its interlocks."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from diecam.errors import suggest
from diecam.profiles.schema.base import Angle, Number, Spec, SpecError, Text, Unit
from diecam.profiles.schema.cam import CamSpec
from diecam.profiles.schema.controller import (
    MAX_SWITCHES,
    ControllerSpec,
    SwitchSpec,
    check_controller_names,
)
from diecam.profiles.schema.drive import DriveSpec
from diecam.profiles.schema.load import LoadSpec
from diecam.profiles.schema.motion import Motion
from diecam.profiles.schema.optimize import OptimizeSpec, check_optimize_names
from diecam.profiles.schema.plant import ServoSpec
from diecam.profiles.schema.scenario import MAX_SCENARIOS, ScenarioSpec, SimulationSpec, check_names
from diecam.profiles.stages import Stages

FORMAT = 1
MAX_AXES = 16  # these two are what the core holds
MAX_INTERLOCKS = 32
MIN_RATE_PER_HOUR, MAX_RATE_PER_HOUR = 0.01, 1e6
MIN_TOLERANCE, MAX_TOLERANCE = 1e-9, 1e3
DEFAULT_TOLERANCE = 0.001

Limit = Annotated[float, Field(gt=0, le=1e15)]

_NO_FILE_NAME = re.compile(
    r'[<>:"/\\|?*\x00-\x1f\x7f-\x9f]|^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I
)


class Limits(Spec):
    """What the driven input can do, in its own unit and seconds."""

    vel: Limit | None = None
    acc: Limit | None = None
    jerk: Limit | None = None
    tool_acc: Limit | None = None
    """The acceleration of the tool, in the tool's unit: beyond it a sheet tears out."""


class AxisSpec(Spec):
    """One driven input and the mechanism from it to the tool."""

    motion: Motion
    """A list of segments, "uniform", or a table with a `type`."""
    unit: Unit | None = None
    """The unit of the input. Needed where no stage settles it."""
    start: Number = 0.0
    """The position at which the first segment starts."""
    start_deg: Angle = 0.0
    """The master angle at which the first segment starts. The last one ends 360 later."""
    advance: Number | None = None
    """What a cycle is meant to add to the position. A motion that ends elsewhere fails."""
    phase_deg: Angle = 0.0
    """Delays the whole motion by this many master degrees."""
    stages: Stages = Field(default=[])
    """The mechanism, from the driven input to the tool."""
    motion_at: Literal["input", "output"] = "input"
    """With "output", the motion describes the tool, and the input is solved through the stages."""
    continuous: bool = False
    """With motion_at = "output": carry the crank on through its dead centres, not back."""
    limits: Limits = Limits()
    tolerance: Annotated[float, Field(ge=MIN_TOLERANCE, le=MAX_TOLERANCE)] = DEFAULT_TOLERANCE
    """How far the cam table may stray from the design, in the unit of the input."""
    counts_per_unit: Annotated[float, Field(ge=0.001, le=1e8)] = 10_000.0
    """Setpoint counts for one millimetre or degree of the input."""
    fixed: bool = False
    """`optimize` keeps this motion and its phase."""
    load: LoadSpec | None = None
    """What the mechanism moves and cuts."""
    cam: CamSpec | None = None
    """The input motion, cut as a mechanical cam."""
    drive: DriveSpec | None = None
    """An off-the-shelf drive that `stream` runs."""
    servo: ServoSpec | None = None
    """The motor and its control. An axis without one follows its setpoints exactly."""

    @property
    def on_line_shaft(self) -> bool:
        """Whether steel sets its timing: a mechanical cam, or a shaft with no motor of its own."""
        return self.cam is not None or (self.motion == "uniform" and not (self.servo or self.drive))


class Condition(Spec):
    """Something true of a tool. All the tests that are given must hold."""

    axis: str
    moving: bool | None = None
    above: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.moving is None and self.above is None and self.below is None:
            raise SpecError("tests nothing. Add 'moving', 'above' or 'below'.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise SpecError(f"can never hold. Make it greater than above = {self.above}.", "below")
        return self


class Interlock(Spec):
    """Whenever `when` holds, `require` must hold too."""

    name: Text
    when: Condition
    require: Condition
    min_margin_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    """The least margin that passes, in master degrees."""


class MachineSpec(Spec):
    """A diecam machine file."""

    format: Literal[1]
    """The version of the file format."""
    name: Text
    rate_per_hour: Annotated[float, Field(ge=MIN_RATE_PER_HOUR, le=MAX_RATE_PER_HOUR)]
    """Cycles, or sheets, per hour."""
    tick_hz: Annotated[int, Field(ge=10, le=100_000)] = 4000
    """How often the core gives new setpoints."""
    axes: Annotated[dict[str, AxisSpec], Field(min_length=1, max_length=MAX_AXES)]
    interlocks: list[Interlock] = Field(default=[], max_length=MAX_INTERLOCKS)
    controller: ControllerSpec = ControllerSpec()
    switches: list[SwitchSpec] = Field(default=[], max_length=MAX_SWITCHES)
    simulation: SimulationSpec = SimulationSpec()
    scenarios: list[ScenarioSpec] = Field(default=[], max_length=MAX_SCENARIOS)
    optimize: OptimizeSpec = OptimizeSpec()

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        # Checked first: the keys of a newer file would each be called a mistake.
        stated = data.get("format") if isinstance(data, dict) else None
        if isinstance(stated, int) and stated > FORMAT:
            raise SpecError(f"is newer than format {FORMAT}. Upgrade diecam.", "format")
        return data

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        seen = set()
        for name in self.axes:
            if not 0 < len(name) <= 60 or _NO_FILE_NAME.search(name):
                raise SpecError(
                    "cannot name this axis's files on Windows. "
                    'Rename it: up to 60 characters, and none of < > : " / \\ | ? *',
                    "axes",
                    name,
                )
            if name.casefold() in seen:
                raise SpecError("differs from another axis only in case. Rename it.", "axes", name)
            seen.add(name.casefold())
        for number, interlock in enumerate(self.interlocks):
            for key, condition in (("when", interlock.when), ("require", interlock.require)):
                if condition.axis not in self.axes:
                    problem = f"is no axis of this machine. {suggest(condition.axis, self.axes)}"
                    raise SpecError(problem, "interlocks", number, key, "axis")
        check_controller_names(self.controller, self.switches, self.axes)
        for name, control in self.controller.axes.items():
            if control.step_dir and "counts_per_unit" not in self.axes[name].model_fields_set:
                problem = f"needs the size of a pulse. Set counts_per_unit under [axes.{name}]."
                raise SpecError(problem, "controller", "axes", name, "step_dir")
        check_optimize_names(self.optimize, self.axes)
        check_names(self.simulation, self.scenarios, self.axes)
        return self
