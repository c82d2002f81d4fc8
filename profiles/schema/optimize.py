"""The `[optimize]` table: what `diecam optimize` aims for, and what it may touch."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from diecam.errors import suggest
from diecam.profiles.schema.base import Spec, SpecError

Goal = Literal["rate", "rms_torque", "energy", "vibration"]


class AxisOptimizeSpec(Spec):
    """An `[optimize.axes.NAME]` table."""

    min_dwell_s: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """The least time of each dwell that states no least of its own, such as an imported one."""
    min_dwell_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    """The same, in master degrees."""
    size_gear: bool = False
    """Choose the gearbox's `reduction` too."""
    frequency_hz: Annotated[float, Field(ge=0.1, le=10_000)] | None = None
    """At which the tool rings. By default, that of the servo's `compliance`."""
    damping_ratio: Annotated[float, Field(ge=0, le=0.9)] | None = None
    """By default, that of the servo's `compliance`, or else 0."""
    max_vibration: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """The most that the tool may ring after a move, in its own unit, whatever the goal."""


class OptimizeSpec(Spec):
    """The `[optimize]` table."""

    goal: Goal = "rate"
    """Every goal but `rate` keeps `rate_per_hour`."""
    keep_angles: bool = False
    """Reshape the moves, but let each start and end where it does now."""
    reserve_percent: Annotated[float, Field(ge=0, le=90)] = 0.0
    """The share of every limit that is left unused."""
    keep_quick_stop: bool = True
    """With false, a quick stop whose time the file does not state may get longer."""
    rephase: bool = False
    """Line-shaft axes and mechanical cams may change their phase. That is work on the machine."""
    lift_off_margin_percent: Annotated[float, Field(ge=0, le=90)] = 20.0
    """The share of the force that holds a roller on its cam at rest, which it keeps at speed."""
    max_points: Annotated[int, Field(ge=8, le=1000)] = 51
    """For the cam table of each axis that is reshaped. A Siemens cam takes 51."""
    frequency_percent: Annotated[float, Field(ge=0, le=50)] = 10.0
    """How far, either way, a natural frequency may be from the stated one."""
    lowest_rate_percent: Annotated[float, Field(ge=20, le=100)] = 100.0
    """Vibration counts at every speed from this share of the rate up to the rate."""
    axes: dict[str, AxisOptimizeSpec] = Field(default={})

    def of(self, axis: str) -> AxisOptimizeSpec:
        return self.axes.get(axis) or AxisOptimizeSpec()


def check_optimize_names(optimize: OptimizeSpec, axes: Collection[str]) -> None:
    """Raises SpecError for an axis that the machine lacks."""
    for name in optimize.axes:
        if name not in axes:
            problem = f"is no axis of this machine. {suggest(name, axes)}"
            raise SpecError(problem, "optimize", "axes", name)
