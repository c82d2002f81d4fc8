"""The interface between the player and a kind of drive. Positions are in the axis's own unit."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from diecam.errors import InputError, LinkError
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.wire import Wire
from diecam.hw.session.homing import Homing
from diecam.profiles.machine.axis import Axis
from diecam.profiles.schema.controller import BrakeSpec
from diecam.profiles.schema.drive import AnyDrive

S = TypeVar("S", bound=AnyDrive, covariant=True)

LINE_SHARE = 0.9  # the most of a line that a run may plan to use
POLL_SHARE = 0.75  # of a period, from a point to the poll for its answers
ENABLE_S = 3.0  # for a drive to come on
WAYS = {1: "positive", -1: "negative"}

log = logging.getLogger("diecam")


@dataclass(frozen=True, eq=False)
class DriveAxis(Generic[S]):
    """An axis, its drive's keys, and what its cam asks of that drive."""

    axis: Axis
    spec: S
    home: float  # the cam's position at master 0
    low: float  # the cam's extremes within one cycle
    high: float
    advance: float
    cam_vel: float  # the peak
    approach_vel: float
    dwelling: NDArray[np.bool_]  # round the cycle: whether it dwells from there for a whole period
    brake: BrakeSpec | None = None
    home_position: float | None = None  # as the file states it
    states_homing: bool = False  # whether the file says how the axis is homed
    homing_direction: int = -1

    @property
    def name(self) -> str:
        return self.axis.name

    @property
    def unit(self) -> str:
        return self.axis.input_unit

    @property
    def stroke(self) -> float:
        return self.high - self.low

    def margin(self, resolution: float) -> float:
        """Positions this near count as the same, because a servo is never exactly in place."""
        return max(2 * resolution, self.axis.spec.tolerance, 1e-4 * self.stroke)

    @property
    def peak_vel(self) -> float:
        return max(self.cam_vel, self.approach_vel)

    def dwells_at(self, master_deg: float) -> bool:
        return bool(self.dwelling[int(master_deg / 360 * len(self.dwelling)) % len(self.dwelling)])

    @property
    def zero_key(self) -> str:
        return "zero_turns" if hasattr(self.spec, "zero_turns") else "zero_counts"

    @property
    def has_watchdog(self) -> bool:
        """Whether a watchdog is to be armed."""
        return getattr(self.spec, "watchdog_ms", 0) > 0

    @property
    def vertical(self) -> bool:
        load = self.axis.spec.load
        return bool(load and (load.vertical or any(part.vertical for part in load.parts)))


class Setpoint(NamedTuple):
    position: float
    velocity: float = 0.0
    acceleration: float = 0.0


@dataclass(frozen=True)
class StreamPoint:
    """What the core gives for one period. Points are numbered from 0."""

    number: int
    master_deg: float
    axes: Mapping[str, Setpoint]
    last: bool = False


@dataclass(frozen=True)
class Reading:
    """Where an axis was at the point of this number."""

    axis: str
    number: int
    position: float
    # A drive with a queue also tells its own following error. `position` is then its setpoint.
    error: float | None = None
    time_s: float = 0.0
    finished: bool = False


@dataclass(frozen=True)
class DriveFault:
    """A reason to stop. An axis that has `failed` follows its cam no more."""

    axis: str
    text: str  # goes after "The drive of 'press' "
    failed: bool = False


class HomingProgress(NamedTuple):
    done: bool  # the drive has found its home, and rests there
    position: float  # by its present counter


class Driver(ABC, Generic[S]):
    """The drives on one port. Only `clear_faults` and what follows it may write to a drive.

    An object serves one job, and has only the axes of that job. Each begins with `identify`.

    - A run or a jog: `plan`, `clear_faults`, `enable`, `send` and `poll`, `release`.
    - A search: `plan_homing`, `clear_faults`, `enable`, `start_homing`, `poll_homing`, `teach`,
      `release`. A search that fails or is stopped has `abort_homing` in the place of `teach`.
    - Teaching: `plan_homing`, `clear_faults`, `teach`.

    Every method may raise LinkError. During a run that means the whole port is lost; a problem of
    one drive is a `DriveFault`.
    """

    interpolation: ClassVar[Literal["step", "line", "cubic"]]  # how the drive joins the points
    on_can_bus: ClassVar[bool] = False  # whether a port may be a can:// URL

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[S]]) -> None:
        """Raises InputError for what can be refused without opening the port."""
        self.wire, self.clock, self.axes = wire, wire.clock, axes
        self.period_s = axes[0].spec.period_ms / 1000
        self.late_s = min(axis.spec.late_ms for axis in axes) / 1000
        # Silence is counted in points, so that a stalled host does not blame the drive.
        self.silent_points = max(math.ceil(3 * self.late_s / self.period_s), 5)
        self.reply_timeout_s = max(self.late_s, 0.5)  # for one reply, outside a run

    @abstractmethod
    def identify(self) -> list[DriveInfo]:
        """Read what each drive is and where it stands. Refuse one that cannot play a cam."""

    @abstractmethod
    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        """Given how far each axis will go, say what `enable` will set, or refuse."""

    @abstractmethod
    def clear_faults(self) -> None: ...

    @abstractmethod
    def enable(self) -> dict[str, float]:
        """Arm the watchdogs and turn the drives on where they stand. Returns those positions."""

    @abstractmethod
    def send(self, point: StreamPoint) -> None: ...

    @abstractmethod
    def poll(self) -> list[Reading | DriveFault]:
        """What the drives have said since the last call."""

    @abstractmethod
    def release(self, name: str, power_off: bool) -> None:
        """Leave this drive holding still, with no watchdog to trip; or else turn it off."""

    @abstractmethod
    def fault_of(self, name: str) -> str | None:
        """Ask this drive for its fault."""

    def lost_of(self, name: str) -> str | None:
        """Ask this drive for an alarm that can have spoilt its position, as `DriveInfo.lost`."""
        return None

    def leave_limit(self, name: str, way: int) -> None:
        """Called before `plan`, for a job that starts on the limit switch of this way, one of
        `DriveInfo.limits`. From now on that switch is no fault. It writes nothing."""

    def set_brake(self, name: str, *, closed: bool) -> None:
        """For an axis with `brake`: opened after `enable`, closed before `release` turns it off.
        The caller waits for the brake. A drive that works its brake by itself does nothing here,
        and its `plan` sees to it that the torque outlasts `close_ms`."""

    def plan_homing(self, step: Homing) -> list[str]:
        """Say what this step, of the method "drive" or "teach", sets in the drive, or refuse."""
        raise self._cannot_home(step.axis)

    def start_homing(self, step: Homing) -> None:
        """Start the drive's own search, as it is set up in the drive. It is on, and at rest."""
        raise self._cannot_home(step.axis)

    def poll_homing(self, name: str) -> HomingProgress:
        """Called every period, with `wire.pause` between. Raises if the search has failed."""
        raise self._cannot_home(name)

    def abort_homing(self, name: str) -> None:
        """Stop the search, and hold the axis where it comes to rest."""
        raise self._cannot_home(name)

    def teach(self, name: str, position: float) -> None:
        """Set the counter so that, by the file's zero, the axis stands at this position, and set
        the homed flag. Nothing moves or is saved. A drive that is on keeps holding, and one that
        is off is left off."""
        raise self._cannot_home(name)

    def _cannot_home(self, name: str) -> LinkError:
        return self.refusal(name, "cannot be homed from here. Home it with its maker's tool.")

    def counter(self, name: str) -> "PositionCounter | None":
        """The drive's counter, if it wraps. Known after `identify`."""
        return None

    def wake(self) -> None:
        """Called before `identify`, in a job that is armed and may clear faults: bring back a drive
        that a fault has made silent."""

    def first_point_s(self) -> float:
        """When a run's first point is due. A drive that has a beat since `enable` keeps it."""
        return self.clock.now() + self.period_s

    def feed_watchdogs(self) -> None:
        """Keep the drives that are on from missing the host. Called often while any port is waited
        for, before and after the run. It must not wait."""

    def close(self) -> None:
        self.wire.close()

    def refusal(self, name: str, text: str) -> LinkError:
        return LinkError(f"The drive of '{name}' on {self.wire.name} {text}")

    def require_baud(self, characters: float) -> None:
        """Refuse a line that cannot carry so many characters each period."""
        needed = 10 * characters / LINE_SHARE / self.period_s
        if needed > self.wire.baud:
            raise InputError(
                f"{self.wire.baud} baud cannot carry a point every {self.period_s * 1000:g} ms for "
                f"{', '.join(axis.name for axis in self.axes)}: that takes {needed:.0f} baud. "
                f"Raise `baud`, or period_ms to "
                f"{math.ceil(self.period_s * 1000 * needed / self.wire.baud)} or more."
            )

    def require_distinct(self, key: str, addresses: Sequence[object]) -> None:
        for at, address in enumerate(addresses):
            if (first := addresses.index(address)) < at:
                raise InputError(
                    f"'{self.axes[first].name}' and '{self.axes[at].name}' name the same drive on "
                    f"{self.wire.name}. Give one of them another {key}, or a port of its own."
                )

    def require_watchdog_time(self, name: str, watchdog_ms: int) -> None:
        if 0 < watchdog_ms < (least := max(round(5000 * self.period_s), 100)):
            raise InputError(
                f"axes.{name}.drive.watchdog_ms = {watchdog_ms} would trip in a sound run. "
                f"Give {least} or more, or 0 for none."
            )


class QueueDriver(Driver[S]):
    """Drives that keep time themselves. `send` adds to their queues."""

    depth: int  # how many points may wait; known after `identify`

    @abstractmethod
    def begin(self) -> None:
        """Start playing the queues."""

    @abstractmethod
    def retract(self, count: int, newest: StreamPoint) -> None:
        """Take back so many points. `newest` is the last that stays."""

    @abstractmethod
    def delay(self, name: str, ms: int) -> None:
        """Make this drive's next rests longer, or shorter, by so much in all."""


def nearest(value: float, near: float, modulus: float) -> float:
    """Of all that differ from `value` by whole moduli, the one nearest to `near`."""
    return value + round((near - value) / modulus) * modulus


@dataclass(frozen=True)
class PositionCounter:
    """A drive's position counter, which runs from `least` and wraps after `modulus` counts."""

    axis: DriveAxis[Any]  # its keys have counts_per_unit and zero_counts
    least: int = -(2**31)
    modulus: int = 2**32

    @property
    def counts_per_unit(self) -> float:
        return float(self.axis.spec.counts_per_unit)

    @property
    def zero_counts(self) -> int:
        return int(self.axis.spec.zero_counts)

    @property
    def span(self) -> float:
        """One wrap, in the axis's unit."""
        return self.modulus / abs(self.counts_per_unit)

    def unwrapped(self, position: float) -> int:
        return self.zero_counts + round(position * self.counts_per_unit)

    def counts(self, position: float) -> int:
        return (self.unwrapped(position) - self.least) % self.modulus + self.least

    def position(self, counts: int, near: float | None = None) -> float:
        """A reading is taken to be within half a wrap of `near`, by default of the cam."""
        close = self.unwrapped(self.axis.home if near is None else near)
        return (nearest(counts, close, self.modulus) - self.zero_counts) / self.counts_per_unit

    def zero_at(self, position: float) -> int:
        """The `zero_counts` by which a reading finds the cam once the axis has come here. It is
        another when an endless axis is half a wrap from its zero."""
        axis = self.axis
        slip = self.position(self.counts(position)) - position
        if not axis.advance or abs(nearest(slip, 0, axis.advance) * self.counts_per_unit) <= 1:
            return self.zero_counts
        return self.counts(round((position - axis.home) / axis.advance) * axis.advance)

    def can_lose_zero(self, reach: tuple[float, float]) -> bool:
        """Whether `zero_at` is another zero anywhere within this reach."""
        far = max(abs(end - self.axis.home) for end in reach) >= self.span / 2
        return far and self.zero_at(self.axis.home + self.span) != self.zero_counts

    def note_wrap(self, position: float) -> None:
        if (zero := self.zero_at(position)) != self.zero_counts:
            log.warning(
                "The counter of '%s' has wrapped, so its zero has moved. Before the next run, set "
                "zero_counts = %d.",
                self.axis.name,
                zero,
            )
