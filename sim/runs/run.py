"""One run of a machine: the loop with all its monitors, from the run-in to the figures."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

from diecam.errors import DesignError
from diecam.profiles import Axis, Finding, Machine
from diecam.sim.control.program import Program
from diecam.sim.control.refusals import not_taken
from diecam.sim.monitors.axes import AxisMonitor, Sums
from diecam.sim.monitors.interlocks import ConditionMonitor, InterlockMonitor, StandstillMonitor
from diecam.sim.monitors.peak_hold import Moment, PeakHold, Reading, TimedFinding, in_order, timed
from diecam.sim.monitors.sheet import CutMonitor, PressureMonitor, RegisterMonitor, knife_of
from diecam.sim.monitors.timing import tick_findings
from diecam.sim.plant.servo import AxisModel, model_axis
from diecam.sim.plant.stability import instability, settling_s
from diecam.sim.results import RunFigures, Samples, TickFigures
from diecam.sim.runs.findings import passes
from diecam.sim.runs.loop import Crossing, Loop, Tracker, Until

SLOW_WEB = 0.1  # of the rated speed; below it, slip is not judged
# In a start or a stop that the file does not ask for, slip below this share only gives a warning.
WARNED_WEB = 0.3
LONGEST_RUN_IN_S = 20.0
_BRIEF_S = 2.0


@dataclass(frozen=True, eq=False)
class Setup:
    """What all runs of one machine share. `next_format` holds the axes after a format change."""

    machine: Machine
    models: Mapping[str, AxisModel]
    seed: int
    next_format: Mapping[str, Axis] = field(default_factory=dict)
    # By the name of a format change: its machine, and the set-up for it. They suit any rate.
    formats: dict[str, tuple[Machine, "Setup"]] = field(default_factory=dict)

    @classmethod
    def of(cls, machine: Machine, seed: int, next_format: Mapping[str, Axis] | None = None) -> Self:
        others = next_format or {}
        models = {
            name: model_axis(machine, name, [others[name]] if name in others else [])
            for name in machine.axes
        }
        return cls(machine, models, seed, others)

    def like(self, machine: Machine) -> "Setup":
        """For a machine with the same axes, at another rate or with other ramps."""
        return replace(self, machine=machine)

    @cached_property
    def unsupervised(self) -> Program:
        return Program.from_machine(self.machine, supervise=False, encoder=False)

    @cached_property
    def supervised(self) -> Program:
        return Program.from_machine(self.machine, encoder=False)

    @cached_property
    def following(self) -> Program:
        """Supervised, and behind the file's encoder."""
        return Program.from_machine(self.machine)

    @cached_property
    def settling_s(self) -> float:
        """How long the slowest axis rings. One that is unstable never settles, and is left out."""
        sound = (each.servo for name, each in self.models.items() if name not in self.unstable)
        return max((settling_s(servo) for servo in sound if servo), default=0.0)

    @cached_property
    def unstable(self) -> dict[str, Finding]:
        servos = {name: model.servo for name, model in self.models.items() if model.servo}
        return {name: found for name, servo in servos.items() if (found := instability(servo))}


@dataclass(frozen=True)
class Observers:
    """`sink` gets the rows of every `every`th tick; `on_batch` gets the ticks done."""

    sink: Callable[[Samples], None] | None = None
    every: int = 1
    on_batch: Callable[[int], None] = lambda ticks: None


class Steady(NamedTuple):
    """Where the steady part of a run begins."""

    tick: int
    sums: dict[str, Sums]


class Run:
    """Tick 0 is the first that is judged. Ticks before it are the run-in."""

    def __init__(
        self,
        setup: Setup,
        program: Program,
        steady: bool,
        observers: Observers,
        unlimited: bool = False,
        brief: bool = False,
    ) -> None:
        """A `brief` run is one that the verdict makes unasked. On a slow machine, it runs in for
        less than a cycle."""
        self.brief = brief
        self._warned_share = WARNED_WEB if brief and not program.config.encoder else 0.0
        self.setup, self.program, self.steady = setup, program, steady
        self.machine, self._observers = setup.machine, observers
        self.controller = program.controller()
        self.jammed_axis: str | None = None  # an axis whose own findings the scenario has caused
        self._from = Moment(0, 0)
        self._steady_from: Steady | None = None
        trackers = self._watch_interlocks() + self._watch_sheet()
        self.loop = Loop(self.controller, setup.models, trackers, unlimited)
        self.loop.on_batch = lambda: observers.on_batch(self.loop.tick)
        self.axes = {
            name: AxisMonitor(self.machine, model, self.loop.axes[name], steady)
            for name, model in setup.models.items()
        }
        tick, c = self.machine.spec.simulation.tick, self.loop.c
        c.seed, c.jitter_s, c.stall_to = setup.seed, tick.jitter_us / 1e6, -(2**62)
        c.slack_s -= tick.work_us / 1e6

    def _watch_interlocks(self) -> list[Tracker]:
        machine, others = self.machine, self.setup.next_format
        conditions = [each for lock in machine.interlocks for each in (lock.when, lock.require)]
        self._standstill = {
            name: StandstillMonitor(
                [axis, others.get(name, axis)], machine.master_deg_s, self.brief
            )
            for name, axis in machine.axes.items()
            if any(each.axis == name and each.moving is not None for each in conditions)
        }
        trackers = [tracker for each in self._standstill.values() for tracker in each.trackers]
        self._interlocks = []
        for spec in machine.interlocks:
            monitor = InterlockMonitor(spec, machine.tick_hz, machine.master_deg_s)
            self._interlocks.append(monitor)
            for side, condition in enumerate((spec.when, spec.require)):
                axis, still = machine.axes[condition.axis], self._standstill.get(condition.axis)
                trackers += ConditionMonitor(
                    axis, condition, still, partial(monitor.turn, side), not side
                ).trackers
        return trackers

    def _watch_sheet(self) -> list[Tracker]:
        machine, spec = self.machine, self.machine.spec.simulation
        self._register = None
        if register := spec.sheet_register:
            mechanism = self.setup.models[register.axis].mechanics.mechanism
            self._register = RegisterMonitor(machine, register, mechanism)
        self._pressure = PressureMonitor(machine, spec.pressure) if spec.pressure else None
        speeds = SLOW_WEB * machine.master_deg_s, self._warned_share * machine.master_deg_s
        self.cuts = {
            name: CutMonitor(axis, knife, spec.cut, *speeds)
            for name, axis in machine.axes.items()
            if (knife := knife_of(axis))
        }
        self._contacts = [monitor for monitor in (self._register, self._pressure) if monitor]
        self._sheet = [*self._contacts, *self.cuts.values()]
        drag = [self._register.drag.tracker] if self._register else []
        return [monitor.tracker for monitor in self._sheet] + drag

    @property
    def now(self) -> Moment:
        return Moment(self.loop.tick, self.loop.c.master_deg)

    def ticks_in(self, cycles: float, percent: float = 100.0) -> int:
        """At this share of the machine's rate. The program's own rate may be higher."""
        faster = self.program.rate_per_hour / self.machine.rate_per_hour
        return self.program.ticks_in(cycles * 100 / percent * faster)

    def settling_ticks(self, percent: float = 100.0) -> int:
        """A cycle at this share of the rate, or as many as ringing needs to settle."""
        hz, settling_s = self.machine.tick_hz, min(self.setup.settling_s, LONGEST_RUN_IN_S)
        cycles = max(1, math.ceil(settling_s * hz / self.ticks_in(1, percent)))
        most = math.ceil(max(settling_s, _BRIEF_S) * hz) if self.brief and cycles == 1 else math.inf
        return int(min(self.ticks_in(cycles, percent), most))

    def follow_shaft(
        self,
        noise_deg: float = 0.0,
        ripple_percent: float = 0.0,
        ripple_hz: float = 1.0,
        percent: float = 100.0,
    ) -> None:
        """Before `run_in_to`: let a line shaft turn the program's encoder."""
        shaft, encoder = self.loop.c.shaft, self.program.config.encoder
        assert encoder is not None
        ripple_rad_s = 2 * math.pi * ripple_hz
        shaft.counts_per_deg = encoder.counts / encoder.cycles / (-360 if encoder.reversed else 360)
        shaft.noise_deg = noise_deg
        shaft.ripple_deg = (
            ripple_percent / 100 * (percent / 100) * self.machine.master_deg_s / ripple_rad_s
        )
        shaft.ripple_rad_per_tick = ripple_rad_s / self.machine.tick_hz

    def run_in_to(self, angle_deg: float = 0.0, percent: float = 100.0) -> None:
        """Run in at this share of the rate, to pass `angle_deg` at tick 0."""
        rate = self.machine.rate_per_hour * percent / 100
        ticks, shaft = self.settling_ticks(percent), self.loop.c.shaft
        shaft.start_deg, shaft.deg_per_tick = angle_deg, rate / 10 / self.machine.tick_hz
        start_deg = angle_deg - ticks * shaft.deg_per_tick
        start_deg += shaft.ripple_deg * math.sin(-ticks * shaft.ripple_rad_per_tick)
        self.controller.preset(rate, start_deg, encoder=round(start_deg * shaft.counts_per_deg))
        self._start(-ticks)
        self._run_in(ticks)
        if not (shaft.counts_per_deg or self.controller.fault or self.loop.lost_axis):
            self.controller.preset(
                rate, angle_deg
            )  # to the bit, so that setpoints match the core's
            self.loop.c.master_deg = angle_deg
        self._judge()

    def _run_in(self, ticks: int) -> None:
        """A plant put in mid-move has yet to take up its load, and must not trip on that."""
        axes = self.controller.pointer.axes[0 : len(self.axes)]
        allowed = [axis.allowed_error for axis in axes]
        for axis in axes:
            axis.allowed_error = 2**32 - 1
        self.loop.run(ticks)
        for axis, counts in zip(axes, allowed, strict=True):
            axis.allowed_error = counts

    def stand(self, angle_deg: float) -> None:
        """Begin at rest."""
        self.controller.preset(0, angle_deg)
        self._start(0)
        self._judge()

    def _start(self, tick: int) -> None:
        for monitor in self.axes.values():
            monitor.reset()
        self.loop.start(tick)
        self._from = self.now

    def _judge(self) -> None:
        if self.loop.lost_axis:
            return  # the run-in is all there is to show
        self._from, self.loop.c.missed = self.now, 0
        for monitor in self.axes.values():
            monitor.reset()
        if self.steady:
            self.run_steadily()
        if self._observers.sink:
            self.loop.record(self._observers.sink, self._observers.every)

    def run_steadily(self) -> None:
        """The whole cycles that follow stand for ever: each has its stroke, and the means count."""
        self._steady_from = Steady(
            self.loop.tick, {name: monitor.sums for name, monitor in self.axes.items()}
        )
        for monitor in self._contacts:
            monitor.expect_strokes(self.loop)

    def go(self, ticks: int, until: Until = Until.COUNTED) -> bool:
        return self.loop.run(ticks, until)

    def readings(self) -> list[Reading]:
        """Each quantity that has a limit and can vary from one run to the next."""
        found = [each for monitor in self.axes.values() for each in monitor.readings()]
        if not (found or self.program.config.encoder):
            return []
        for name, monitor in self.axes.items():
            if since := self._steady_from:
                found += monitor.mean_readings(since.sums[name], self.loop.tick - since.tick)
        for lock in self._interlocks:
            names = (lock.spec.when.axis, lock.spec.require.axis)
            if self.program.config.encoder or any(self.setup.models[n].servo for n in names):
                found += lock.readings()
        return found + [each for monitor in self._sheet for each in monitor.readings()]

    @contextmanager
    def apart(self) -> Iterator[None]:
        """Inside, the axes' readings leave out what came before. No finding changes by that."""
        with ExitStack() as stack:
            for axis in self.axes.values():
                stack.enter_context(axis.apart())
            yield

    def forget_peaks(self) -> None:
        """Begin each of `readings` again. One that has failed is kept for its finding."""
        for axis in self.axes.values():
            axis.forget_peaks()
        for lock in self._interlocks:
            lock.forget_peaks()
        for sheet in self._sheet:
            sheet.forget_peaks()

    def change_format(self) -> None:
        """The controller has taken over the next format's tables."""
        for standstill in self._standstill.values():
            standstill.change_format(self._crossing())
        for name, axis in self.setup.next_format.items():
            if name in self.cuts and (knife := knife_of(axis)):
                self.cuts[name].knife = knife

    def _crossing(self) -> Crossing:
        return Crossing(0, 0, *self.now, 0, 0, 0, 0)

    @property
    def short_of_torque(self) -> bool:
        """Whether a run without torque limits would say how much the motors lack."""
        sound = (name for name in self.axes if name not in (self.jammed_axis, *self.setup.unstable))
        return any(self.axes[name].saturated for name in sound)

    def finish(
        self, need: "Run | None" = None, more: list[TimedFinding] | None = None
    ) -> RunFigures:
        """`need` is the same run without torque limits; `more` are the scenario's own findings."""
        for interlock in self._interlocks:
            interlock.finish(self._crossing())
        for contact in self._contacts:
            contact.finish(self.loop, not (self.controller.fault or self.loop.lost_axis))
        c, ticks = self.loop.c, int(self.loop.tick - self._from.tick)
        cycles = (c.master_deg - self._from.master_deg) / 360
        findings = in_order(self._findings(need) + (more or []))
        return RunFigures(
            passed=passes(findings),
            simulated_s=ticks / self.machine.tick_hz,
            ticks=ticks,
            axes={name: monitor.figures(ticks, cycles) for name, monitor in self.axes.items()},
            interlocks=tuple(monitor.figures() for monitor in self._interlocks),
            register=self._register.figures() if self._register else None,
            pressure=self._pressure.figures() if self._pressure else None,
            cuts={name: monitor.figures() for name, monitor in self.cuts.items()},
            timing=TickFigures(1e6 * c.latest_s, c.missed),
            findings=findings,
        )

    def _findings(self, need: "Run | None") -> list[TimedFinding]:
        found = [TimedFinding(-math.inf, finding) for finding in self.setup.unstable.values()]
        for name, monitor in self.axes.items():
            if name not in (self.jammed_axis, *self.setup.unstable):
                found += monitor.findings(need.axes[name] if need else None)
                if (since := self._steady_from) and not self.controller.fault:
                    found += monitor.mean_findings(since.sums[name], since.tick, self.loop.tick)
        for lock in self._interlocks:
            names = (lock.spec.when.axis, lock.spec.require.axis)
            found += lock.findings(
                any(self.setup.models[name].servo for name in names), self.jammed_axis
            )
        lost = self.loop.lost_axis
        for sheet in self._sheet:
            if not self.jammed_axis:  # a jam spoils the sheet in any case
                found += sheet.findings()
        if self.steady:
            c = self.loop.c
            first = Moment(c.first_missed.tick, c.first_missed.master_deg)
            found += tick_findings(self.machine, c.missed, first)
        if lost and lost != self.jammed_axis:
            limit = self.loop.axes[lost].lost
            found += timed(
                "runaway",
                lost,
                PeakHold(limit, limit, self.now, self.now),
                f"{lost}: the axis is more than {limit:,.0f} from its setpoint {{at}}, and the run "
                "ends there.",
                "Check the motor's size, the reduction and the loads.",
            )
        return found


def not_run(kind: str, error: DesignError) -> RunFigures:
    """The figures of a run that could not begin."""
    finding = not_taken(kind, error)
    finding = replace(finding, message=f"Nothing was simulated. {finding.message}")
    return RunFigures(
        passed=False,
        simulated_s=0.0,
        ticks=0,
        axes={},
        interlocks=(),
        register=None,
        pressure=None,
        cuts={},
        timing=TickFigures(0.0, 0),
        findings=(finding,),
    )
