"""The loop that sends the points, and that stops the machine on the cam whatever goes wrong."""

import math
import threading
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Sequence
from operator import methodcaller
from statistics import fmean
from typing import Any

from diecam.errors import LinkError
from diecam.hw.drives.base import POLL_SHARE, DriveFault, Driver, QueueDriver, Reading, StreamPoint
from diecam.hw.drives.following_error import FollowingErrorMonitor
from diecam.hw.drives.results import Timing
from diecam.hw.drives.setpoints import SetpointGenerator
from diecam.units import Progress

_JITTER_STEP_S = 1e-5
_SLIP_WINDOW = 100  # points
# Not whole, so that over time the polls fall all over a point, and their mean is finer than one.
_POINTS_PER_REFILL = 4.236
_SKEW_POLLS = 50
_SKEW_POINTS = 2.0


class Player(ABC):
    """`problem` is the first reason to stop the run, and `first_faulty_axis` is its axis."""

    def __init__(
        self,
        drivers: Sequence[Driver[Any]],
        generator: SetpointGenerator,
        monitor: FollowingErrorMonitor,
        cycles: int,
        progress: Progress | None,
        stop: threading.Event,
    ) -> None:
        self.problem: str | None = None
        self.first_faulty_axis: str | None = None
        self.error: Exception | None = None  # of the caller's progress function, or the disk
        self.interrupted = False
        self.lost: list[Driver[Any]] = []
        self.failed: list[str] = []
        self.generator, self.monitor = generator, monitor
        self._drivers, self._cycles, self._progress, self._stop = drivers, cycles, progress, stop
        self._clock, self._period_s = drivers[0].clock, drivers[0].period_s
        self._jitter: Counter[int] = Counter()
        self._slips = 0
        self._least_waiting: int | None = None
        self._halt_due = False
        self._reported = -math.inf

    @property
    def timing(self) -> Timing:
        def quantile_ms(share: float) -> float:
            left = share * self._jitter.total()
            for step in sorted(self._jitter):
                if (left := left - self._jitter[step]) <= 0:
                    return round(step * _JITTER_STEP_S * 1000, 2)
            return 0.0

        period_ms, least = self._period_s * 1000, self._least_waiting
        return Timing(
            period_ms=period_ms,
            points=self.generator.newest.number + 1,
            jitter_median_ms=quantile_ms(0.5),
            jitter_p99_ms=quantile_ms(0.99),
            jitter_worst_ms=quantile_ms(1.0),
            slips=self._slips,
            least_buffer_ms=None if least is None else least * period_ms,
        )

    @abstractmethod
    def play(self) -> None:
        """Until the last point is played, or no drive is left."""

    def _each(self, action: Callable[[Any], Any]) -> list[Any]:
        """Do it on every port. One that is lost does not keep the others from stopping."""
        results = []
        for driver in self._drivers:
            if driver not in self.lost:
                try:
                    results.append(action(driver))
                except LinkError as error:
                    self.lost.append(driver)
                    self._stop_for(str(error), [axis.name for axis in driver.axes])
        return results

    def _send(self, point: StreamPoint) -> None:
        self._each(methodcaller("send", point))
        self.monitor.add(point)

    def _poll(self) -> list[Reading]:
        readings = []
        for events in self._each(methodcaller("poll")):
            for event in events:
                if isinstance(event, Reading):
                    readings.append(event)
                    event = self.monitor.check(event)
                if event:
                    self._stop_for_fault(event)
        if self.problem is None and (fault := self.generator.controller.fault):
            self._stop_for(fault.message)
        return readings

    def _stop_for_fault(self, fault: DriveFault) -> None:
        self.first_faulty_axis = self.first_faulty_axis if self.problem else fault.axis
        text = f"The drive of '{fault.axis}' {fault.text}"
        self._stop_for(text, [fault.axis] * fault.failed)

    def _stop_for(self, text: str, failed: Sequence[str] = ()) -> None:
        new = [name for name in failed if name not in self.failed]
        self._halt_due |= bool(new) or self.problem is None
        self.problem = self.problem or text
        self.failed += new

    def _apply_stops(self) -> None:
        if self._halt_due:
            self._halt_due = False
            self.generator.halt(self.failed)
        elif self._stop.is_set() and not (
            self.interrupted or self.problem or self.generator.ending
        ):
            self.interrupted = True
            self.generator.stop()

    def _record_and_report(self) -> None:
        if self.error:
            return
        point = self.generator.newest
        try:
            self.monitor.record()
            if self._progress and (point.last or (point.number - self._reported) >= 10):
                self._reported, cycle = point.number, max(point.master_deg / 360, 0)
                activity = (
                    "stopping" if self.problem or self.interrupted else self.generator.activity
                )
                errors = ", ".join(f"{name} {e:.3g}" for name, e in self.monitor.largest.items())
                text = f"{activity}: cycle {cycle:.1f}; largest error {errors or 'not read yet'}"
                self._progress(min(cycle / self._cycles, 1.0), text)
        except Exception as error:
            self.error = error
            self._stop_for(str(error))

    def _sleep_until(self, time_s: float) -> float:
        self._clock.sleep(max(time_s - self._clock.now(), 0))
        return self._clock.now()

    def _note_jitter(self, error_s: float) -> None:
        self._jitter[round(abs(error_s) / _JITTER_STEP_S)] += 1


class CyclicPlayer(Player):
    """For drives that act on each point as it comes. No point is ever skipped or hurried."""

    def play(self) -> None:
        period_s, generator = self._period_s, self.generator
        self._late_s = min(driver.late_s for driver in self._drivers)
        slipped: deque[float] = deque(maxlen=_SLIP_WINDOW)
        due = max(min(driver.first_point_s() for driver in self._drivers), self._clock.now())
        before = math.nan
        while not generator.newest.last and len(self.lost) < len(self._drivers):
            self._apply_stops()
            point = generator.next()
            now = self._sleep_until(due)
            if point.number:
                self._note_jitter(now - before - period_s)
                if self._stalled(now - due):
                    generator.go_back(1)
                    generator.freeze()
                    point = generator.next()
            self._send(point)
            before, behind = now, self._clock.now() - due
            slipped.append(behind if behind > period_s / 2 else 0.0)
            self._slips += bool(slipped[-1])
            due += period_s + slipped[-1]
            crawling = sum(slipped) > max(_SLIP_WINDOW * period_s / 2, 5 * self._late_s)
            if crawling and not generator.ending:
                self._stop_for(self._late("Too many setpoints were late"))
            poll_s = due - (1 - POLL_SHARE) * period_s
            if self._stalled(max(behind, self._sleep_until(poll_s) - due)):
                generator.freeze()
            self._poll()
            self._record_and_report()

    def _stalled(self, behind_s: float) -> bool:
        """The drives have then stopped at the last point, and must stay there: to ramp down from
        the speed that they had, they would first have to leap back to it."""
        if behind_s <= self._late_s or self.generator.ending:
            return False
        self._stop_for(self._late(f"A setpoint was {behind_s * 1000:.0f} ms late"))
        return True

    def _late(self, what: str) -> str:
        return (
            f"{what}: the host fell behind, and late_ms is {self._late_s * 1000:g}. "
            "Close other programs, or raise period_ms."
        )


class QueuePlayer(Player):
    """For drives that keep time. Their queues' levels pace the host, so neither clock runs away."""

    def play(self) -> None:
        queues = [driver for driver in self._drivers if isinstance(driver, QueueDriver)]
        depth, generator = min(driver.depth for driver in queues), self.generator
        self._skews: dict[str, list[float]] = {}
        self._fill(depth)
        if not self.problem:
            self._each(methodcaller("begin"))
        interval_s, played, stuck = _POINTS_PER_REFILL * self._period_s, -1, 0
        due = self._clock.now() + interval_s
        while True:
            now = self._sleep_until(due)
            self._note_jitter(now - due)
            due = max(due, now - interval_s / 2) + interval_s
            readings = [reading for reading in self._poll() if not reading.finished]
            if not readings:
                return
            first, last = (pick(each.number for each in readings) for pick in (min, max))
            stuck = stuck + 1 if first == played else 0
            if stuck > depth:
                self._stop_for_fault(
                    DriveFault(readings[0].axis, "takes no points from its queue.", True)
                )
                return
            played, waiting = first, generator.newest.number - last
            if not generator.newest.last:
                self._least_waiting = min(waiting, self._least_waiting or waiting)
                self._watch_level(waiting, depth)
                self._align(readings, queues)
            if self._halt_due:
                # The drives have played on while a silent one was waited for.
                age_s = self._clock.now() - min(each.time_s for each in readings)
                self._take_back(waiting - math.ceil(age_s / self._period_s) - depth // 3)
            self._fill(first + depth)
            self._record_and_report()

    def _take_back(self, count: int) -> None:
        """So that a stop need not wait for the whole queue to be played."""
        if count > 0:
            self.generator.go_back(count)
            self.monitor.forget_after(self.generator.newest.number)
            self._each(methodcaller("retract", count, self.generator.newest))

    def _fill(self, count: int) -> None:
        while not self.generator.newest.last and self.generator.newest.number + 1 < count:
            self._apply_stops()
            self._send(self.generator.next())
            if self._halt_due and self.failed:
                return  # the next poll takes points back

    def _watch_level(self, waiting: int, depth: int) -> None:
        if waiting < depth // 4 and not self.generator.ending:
            self._stop_for(
                f"The host fell behind, with {waiting * self._period_s * 1000:.0f} ms of points "
                "left in the queue. Close other programs, or raise period_ms."
            )

    def _align(self, readings: Sequence[Reading], queues: Sequence[QueueDriver[Any]]) -> None:
        """Each drive has its own crystal. One that runs ahead of the others rests longer."""
        ahead = {each.axis: each.number * self._period_s - each.time_s for each in readings}
        if len(ahead) < 2 or self.problem:
            return
        axes = {axis.name: (axis, driver) for driver in queues for axis in driver.axes}
        leader = min(ahead, key=lambda name: bool(axes[name][0].dwelling.any()))
        for name in ahead.keys() - {leader}:
            samples = self._skews.setdefault(name, [])
            samples.append(ahead[name] - ahead[leader])
            if len(samples) > 2 and min(map(abs, samples[-3:])) > _SKEW_POINTS * self._period_s:
                text = (
                    f"is {abs(samples[-1]) * 1000:.0f} ms out of time with that of '{leader}'. "
                    "Separate drives are set right only in dwells: run fewer cycles, or use cia402."
                )
                self._stop_for_fault(DriveFault(name, text))
            if len(samples) == _SKEW_POLLS:
                # The first of them are from before the last correction was played.
                axes[name][1].delay(name, int(1000 * fmean(samples[_SKEW_POLLS // 3 :])))
                samples.clear()
