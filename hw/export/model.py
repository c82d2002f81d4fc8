"""What a format is, and what it is given to write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from diecam.hw.importing.options import MASTER_PER_CYCLE, require_range, require_scale
from diecam.hw.importing.points import MAX_ROWS, Label, Points
from diecam.profiles import Axis, Curve, Machine
from diecam.units import CYCLE_DEG


@dataclass(frozen=True)
class ExportOptions:
    """Each field is the option of `diecam export` with that name."""

    variant: str | None = None
    points: int | None = None  # evenly spaced, with both ends, in place of a tolerance
    max_points: int | None = None  # the controller's budget, in place of the format's own
    master_per_cycle: float | None = None  # the controller's master units in a cycle; else 360
    slave_scale: float | None = None  # the controller's units in one mm or degree; else 1
    counts: bool = False  # whole numbers, by default at the axis's counts_per_unit
    decimal_comma: bool = False

    def __post_init__(self) -> None:
        require_range("points", self.points, 2, MAX_ROWS)
        require_range("max_points", self.max_points, 2, MAX_ROWS)
        require_range("master_per_cycle", self.master_per_cycle, *MASTER_PER_CYCLE)
        require_scale(self.slave_scale)


@dataclass(frozen=True)
class Task:
    """One axis to export."""

    machine: Machine
    axis: Axis
    name: str  # an identifier in every language that is written
    tolerance: float
    max_points: int
    options: ExportOptions

    @property
    def design(self) -> Curve:
        return self.axis.input

    @property
    def master_per_cycle(self) -> float:
        return float(self.options.master_per_cycle or CYCLE_DEG)

    @property
    def master_scale(self) -> float:
        return self.master_per_cycle / CYCLE_DEG

    @property
    def slave_scale(self) -> float:
        usual = self.axis.counts_per_unit if self.options.counts else 1
        return float(self.options.slave_scale or usual)

    @property
    def whole_master(self) -> bool:
        return self.options.counts and self.options.master_per_cycle is not None

    @property
    def advances(self) -> bool:
        return abs(self.design.advance) > 1e-9

    def label(self, name: str) -> Label:
        return Label(
            name,
            self.axis.name,
            self.axis.input_unit,
            self.master_per_cycle,
            self.slave_scale,
            float(self.machine.rate_per_hour),
        )


@dataclass(frozen=True, eq=False)
class PlacedCam:
    """An axis's points, in the controller's units."""

    task: Task
    points: Points
    coupling: str  # how the controller must couple this axis


@dataclass(frozen=True)
class Method:
    """How a controller gets from one point to the next."""

    description: str
    # Points within this distance of the design, before any rounding. May raise DesignError.
    place: Callable[[Task, float], Points]
    # What the controller makes of the points, in the axis's units. Where that is in doubt there
    # are several curves, the likeliest first, and all of them must hold the tolerance.
    curves: Callable[[Task, Points], Sequence[Curve]]
    # Refuses a design that no number of points can hold.
    require: Callable[[Task], None] = lambda task: None
    # The most that the controller's own arithmetic adds to the error in position.
    rounding: Callable[[Task], float] = lambda task: 0.0


@dataclass(frozen=True)
class Format:
    """One variant of a cam table's format."""

    name: str
    suffix: str
    method: Method
    write: Callable[[Sequence[PlacedCam]], bytes]
    read: Callable[[bytes], Sequence[Points]]  # in the order in which they were written
    variant: str | None = None
    several: bool = True  # one file can hold a whole machine
    max_points: int = MAX_ROWS
    most_points: int | None = None  # to which `max_points` may raise that
    options: tuple[str, ...] = ("master_per_cycle", "slave_scale")  # besides max_points
    cyclic: str = "Repeat it every cycle."
    advancing: str = "Repeat it with each cycle's travel added to the last (relative slave)."
    # How to offset a relative slave by {}, or "" if the controller needs no offset.
    slave_offset: str = "If the drive adds the table to that position, offset it by {}"
    notes: Callable[[PlacedCam], Sequence[str]] = lambda cam: ()
    otherwise: str = ""  # a remedy for too few points, besides a wider tolerance


@dataclass(frozen=True)
class FileFormat:
    """A format that is no cam table, and so is not proved by reading it back."""

    name: str
    suffix: str
    # Called with the machine, the path and the axis, and with `options` as keywords. It writes
    # the file, and returns a dataclass of figures that has a `summary` in words.
    write: Callable[..., Any]
    options: tuple[str, ...]


POINT_OPTIONS = ("master_per_cycle", "slave_scale", "points", "counts", "decimal_comma")
