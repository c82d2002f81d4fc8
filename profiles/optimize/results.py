"""What an optimisation returns."""

from dataclasses import dataclass, field

from diecam.errors import DesignError
from diecam.profiles.machine.machine import Machine


class ConflictError(DesignError):
    """No motion was found that meets every constraint. `demands` are those that conflict."""

    def __init__(self, message: str, demands: tuple[str, ...]) -> None:
        super().__init__(message)
        self.demands = demands


@dataclass(frozen=True)
class Figure:
    value: float
    unit: str
    limit: float | None


@dataclass(frozen=True)
class AxisDesign:
    figures: dict[str, Figure]  # by kind, such as "acc" or "rms_torque"
    moving_deg: float  # the master angle that it does not rest for
    table_points: int | None
    reduction: float | None


@dataclass(frozen=True)
class DesignFigures:
    """One machine at one rate."""

    rate_per_hour: float
    passed: bool  # whether it meets every constraint there
    axes: dict[str, AxisDesign]
    margins_deg: tuple[float, ...]  # of each interlock
    quick_stop_s: float | None  # None if the design has no tables


@dataclass(frozen=True)
class Binding:
    """A constraint that holds the goal back. The gain comes from solving again with it relaxed."""

    kind: str
    axis: str | None
    what: str
    relaxed: str  # such as "from 5,000 to 5,500 mm/s"
    gain_percent: float


@dataclass(frozen=True)
class Optimized:
    """For the goal "rate", `before` is the given design at the highest rate that it passes at."""

    goal: str
    improved: bool  # if not, the motions are those that were given
    gain_percent: float | None  # None if the given design passed at no rate
    rate_per_hour: float
    stated_rate_per_hour: float
    before: DesignFigures
    after: DesignFigures
    binding: tuple[Binding, ...]
    warnings: tuple[str, ...]  # what has become worse, and work to be done on the machine
    notices: tuple[str, ...]
    machine: Machine = field(repr=False)

    @property
    def text(self) -> str:
        """The new machine file."""
        return self.machine.text
