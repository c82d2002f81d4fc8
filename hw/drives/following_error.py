"""Commanded against actual: following errors, the tolerance of `hil`, and the recording."""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from diecam.ccore import Config
from diecam.hw.drives.base import DriveAxis, DriveFault, Reading, StreamPoint
from diecam.hw.drives.setpoints import SetpointGenerator
from diecam.hw.recording import Recorder
from diecam.hw.session.hil_script import ScenarioResult

# Without `following_error` in the file, an axis may be this far off.
DEFAULT_ERROR_SHARE = 0.05  # of its stroke
DEFAULT_LAG_S = 0.03
DEFAULT_TOLERANCE_SHARE = 0.01

_KEPT = 300  # points wait this long for their readings
_BATCH = 16
_QUEUE_DOUBT = 3  # points, between the queue's level and the position that is read after it


@dataclass(frozen=True)
class ErrorLimits:
    error: float
    lag_s: float
    tolerance: float | None


def error_limits(
    axis: DriveAxis[Any], config: Config, resolution: float, tolerance: float | None, hil: bool
) -> ErrorLimits:
    """The following errors that the host allows this drive."""
    own = config.axes[config.index(axis.name)]
    floor = max(10 * resolution, 0.01)
    tolerance = (tolerance or max(DEFAULT_TOLERANCE_SHARE * axis.stroke, floor)) if hil else None
    if own.following_error is not None:
        return ErrorLimits(own.following_error, own.following_lag_s, tolerance)
    error = max(DEFAULT_ERROR_SHARE * axis.stroke, 5 * floor)
    return ErrorLimits(error, own.following_lag_s or DEFAULT_LAG_S, tolerance)


@dataclass
class _Row:
    point: StreamPoint
    activity: str
    actuals: dict[str, float] = field(default_factory=dict)


class FollowingErrorMonitor:
    def __init__(
        self,
        generator: SetpointGenerator,
        axes: Sequence[DriveAxis[Any]],
        limits: Mapping[str, ErrorLimits],
        recorder: Recorder | None,
    ) -> None:
        self.largest: dict[str, float] = {}
        self.compared: Counter[str] = Counter()  # by activity
        self.mismatches: Counter[str] = Counter()
        self._generator, self._limits, self._recorder = generator, limits, recorder
        self._axes = {axis.name: axis for axis in axes}
        self._period_s = axes[0].spec.period_ms / 1000
        self._rows: dict[int, _Row] = {}
        # A busy disk can hold up a write for many periods, so the player must not wait for one.
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._writes: deque[Future[None]] = deque()
        self._squares = dict.fromkeys(self._axes, 0.0)
        self._readings: Counter[str] = Counter()

    @property
    def rms(self) -> dict[str, float]:
        return {name: math.sqrt(self._squares[name] / n) for name, n in self._readings.items()}

    def scenarios(self, finished: bool) -> tuple[ScenarioResult, ...]:
        names = list(self.compared)
        return tuple(
            ScenarioResult(
                name,
                not self.mismatches[name] and (finished or name != names[-1]),
                self.compared[name],
                self.mismatches[name],
            )
            for name in names
        )

    def add(self, point: StreamPoint) -> None:
        self._rows[point.number] = _Row(point, self._generator.activity)

    def forget_after(self, number: int) -> None:
        self._rows = {key: row for key, row in self._rows.items() if key <= number}

    def record(self) -> None:
        """Pass on the rows that no reading can still belong to. Raises what writing has raised."""
        while self._writes and self._writes[0].done():
            self._writes.popleft().result()
        if len(self._rows) >= _KEPT + _BATCH:
            rows = [self._rows.pop(number) for number in list(self._rows)[:_BATCH]]
            self._writes.append(self._writer.submit(self._write, rows))

    def finish(self) -> None:
        """Write the rest, once the machine rests."""
        self._writer.shutdown()
        for write in self._writes:
            write.result()
        self._write(list(self._rows.values()))

    def _write(self, rows: Sequence[_Row]) -> None:
        if self._recorder is None:
            return
        for row in rows:
            point, shifts = row.point, self._generator.start.shifts
            self._recorder.add(
                (point.number + 1) * self._generator.ticks,
                (point.number + 1) * self._period_s,
                point.master_deg,
                [point.axes[name].position - shifts[name] for name in self._axes],
                [row.actuals.get(name, math.nan) - shifts[name] for name in self._axes],
            )

    def check(self, reading: Reading) -> DriveFault | None:
        if (row := self._rows.get(reading.number)) is None:
            return None
        name, setpoint = reading.axis, row.point.axes[reading.axis]
        allowed, unit = self._limits[name], self._axes[name].unit
        if reading.error is None:
            error = setpoint.position - reading.position
            # The moment of a reading is known only to a period.
            excess = self._outside(reading, 1)
        else:
            error = reading.error
            excess = max(abs(error), self._outside(reading, _QUEUE_DOUBT))
        row.actuals[name] = setpoint.position - error
        self.largest[name] = max(abs(error), self.largest.get(name, 0.0))
        self._squares[name] += error**2
        self._readings[name] += 1
        self.compared[row.activity] += 1
        if allowed.tolerance is not None and excess > allowed.tolerance:
            self.mismatches[row.activity] += 1
        if excess <= (limit := allowed.error + allowed.lag_s * abs(setpoint.velocity)):
            return None
        return DriveFault(
            name,
            f"has a following error of {excess:.4g} {unit}, where {limit:.4g} is allowed. Look "
            f"for a jam, tune the drive, or set controller.axes.{name}.following_error.",
            True,
        )

    def _outside(self, reading: Reading, points: int) -> float:
        """How far a position is from all the setpoints around its own."""
        numbers = range(reading.number - points, reading.number + points + 1)
        near = [self._rows[n].point.axes[reading.axis].position for n in numbers if n in self._rows]
        return max(min(near) - reading.position, reading.position - max(near), 0.0)
