"""Scenarios: each is a few commands to the controller, with its supervision on, as in firmware."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from diecam.ccore import Cam, Fault, Refused
from diecam.errors import DesignError, InputError
from diecam.profiles import Axis, Finding, Machine
from diecam.profiles.machine.machine import tool_conditions, with_axes, with_controller
from diecam.profiles.motion.curve import shifted
from diecam.profiles.schema import scenario as kinds
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.keys import key_name
from diecam.profiles.schema.machine import MIN_TOLERANCE
from diecam.profiles.schema.scenario import ScenarioSpec
from diecam.profiles.tables.fitting import fit
from diecam.profiles.tables.quintics import through_points
from diecam.sim.control.program import Program, cam_of
from diecam.sim.control.refusals import tripped
from diecam.sim.monitors.peak_hold import PeakHold, Reading, TimedFinding, timed
from diecam.sim.plant.servo import jam
from diecam.sim.results import RunFigures, ScenarioResult
from diecam.sim.runs.findings import steady_errors, with_design
from diecam.sim.runs.loop import Until
from diecam.sim.runs.run import Observers, Run, Setup, not_run

_RING_DOWN_S = 0.5  # a stopped machine is watched for this long
_NOTICE_DEG = 10.0  # a format change is ordered this far ahead of its angle
_TIMEOUT_S = 600.0  # beyond the ramps, for a command to finish

# These leave the machine in a state that the steady run has not judged.
_LASTING = (kinds.SpeedChange, kinds.FormatChange, kinds.RegisterCorrection, kinds.MasterNoise)

_Figures = TypeVar("_Figures", bound=RunFigures)


class Played(NamedTuple):
    """`halves` has the readings of each half of a brief start or stop."""

    result: ScenarioResult
    readings: Sequence[Reading]
    halves: Sequence[Sequence[Reading]]


def run_scenario(
    setup: Setup, spec: ScenarioSpec, name: str, observers: Observers | None = None
) -> ScenarioResult:
    """Play one scenario and judge it. What the controller refuses is a finding."""
    return titled(play(setup, spec, name, observers).result, f"Scenario '{name}'")


def titled(result: _Figures, title: str) -> _Figures:
    """The run, with this title before the message of each finding."""
    findings = (replace(each, message=f"{title}: {each.message}") for each in result.findings)
    return replace(result, findings=tuple(findings))


def play(
    setup: Setup,
    spec: ScenarioSpec,
    name: str,
    observers: Observers | None = None,
    *,
    brief: bool = False,
) -> Played:
    """A scenario's result and its readings. If it is `brief`, a machine that has started is
    watched until it has settled, whatever `spec.cycles` says."""
    changed, seen, halves = None, [], []
    try:
        setup, program, changed = _prepare(setup, spec, name)
        run = Run(setup, program, False, observers or Observers(), brief=brief)
        sequence = _Sequence(run, spec, changed)
        sequence.play()
    except DesignError as error:
        figures = not_run("refused", error)
        event_s, event_deg, fault = 0.0, 0.0, None
    else:
        need = None
        if run.short_of_torque:
            need = Run(setup, program, False, Observers(), unlimited=True, brief=brief)
            _Sequence(need, spec, changed).play()
        figures, seen = run.finish(need, sequence.found), run.readings()
        event_s, event_deg, halves = sequence.event_s, sequence.event_deg, sequence.halves
        fault = report.message if (report := run.controller.fault) else None
    if changed or max(spec.percents) > 100:  # a design that the steady run has not judged
        other = changed or _at_top_speed(setup.machine, spec)
        figures = also_failing(figures, steady_errors(other))
    result = ScenarioResult(
        **vars(figures),
        name=name,
        type=spec.type,
        event_s=event_s,
        event_deg=event_deg,
        fault=fault,
    )
    return Played(result, seen, halves)


def also_failing(figures: _Figures, errors: Sequence[Finding]) -> _Figures:
    """The run, with these errors of its design."""
    findings = tuple(with_design(errors, figures.findings))
    return replace(figures, passed=figures.passed and not errors, findings=findings)


def _prepare(setup: Setup, spec: ScenarioSpec, name: str) -> tuple[Setup, Program, Machine | None]:
    """The set-up and the program that the scenario needs, and the machine after a format change."""
    machine = setup.machine
    if isinstance(spec, kinds.FormatChange):
        if name not in setup.formats:
            changed = _next_format(machine, spec, name)
            axes = {axis: changed.axes[axis] for axis in spec.motion}
            _require_same_advance(machine, axes)
            setup.formats[name] = changed, Setup.of(machine, setup.seed, axes)
        changed, own = setup.formats[name]
        return own.like(machine), setup.supervised, changed.at_rate(machine.rate_per_hour)
    if isinstance(spec, kinds.MasterNoise):
        encoder = spec.encoder or machine.spec.controller.encoder
        if encoder is None:
            raise InputError(
                f"{machine.source}: scenario '{name}' has no encoder to follow. Give it one, such "
                "as encoder = { counts = 65536 }, or add [controller.encoder]."
            )
        if spec.encoder is None:
            return setup, setup.following, None
        return setup, Program.from_machine(with_controller(machine, encoder=encoder)), None
    if max(spec.percents) > 100:
        return setup, Program.from_machine(_at_top_speed(machine, spec), encoder=False), None
    return setup, setup.supervised, None


def _at_top_speed(machine: Machine, spec: ScenarioSpec) -> Machine:
    return machine.at_rate(machine.rate_per_hour * max(spec.percents) / 100)


def _next_format(machine: Machine, spec: kinds.FormatChange, name: str) -> Machine:
    axes = {
        axis: machine.spec.axes[axis].model_copy(update={"motion": motion})
        for axis, motion in spec.motion.items()
    }
    try:
        return with_axes(machine, axes)
    except SpecError as error:
        key = key_name(error.path)
        raise InputError(f"{machine.source}: in scenario '{name}', {key} {error.problem}") from None


def _require_same_advance(machine: Machine, changed: Mapping[str, Axis]) -> None:
    """The controller counts an endless axis's position within the advance that it began with."""
    for _, bounds in tool_conditions(machine.spec):
        if bounds.axis in changed and (bounds.above, bounds.below) != (None, None):
            old, new = (axes[bounds.axis].input.advance for axes in (machine.axes, changed))
            if not math.isclose(old, new, rel_tol=1e-9):
                raise DesignError(
                    f"The advance of {bounds.axis} changes from {old:g} to {new:g}, so the levels "
                    "that watch its tool would drift. Watch it with 'moving' alone, or change this "
                    "format at rest."
                )


def _bridge(before: Machine, after: Machine, name: str, spec: kinds.FormatChange) -> Cam:
    """A table for one use: from the old table to the new one. Its way back is never run."""
    new, leave = after.axes[name], before.table(name).curve(spec.at_deg)[:3]
    join = after.table(name).curve(spec.at_deg + spec.over_deg)[:3]
    points = np.array([[0, *leave], [spec.over_deg, *join], [360, *leave]], dtype=float)
    points[2, 1] += new.input.advance
    # A looser fit could drop the two knots at which the tables must agree.
    table = fit(shifted(through_points(points), spec.at_deg), MIN_TOLERANCE)
    return Cam.from_ppoly(table.to_ppoly(), new.counts_per_unit, advance=new.input.advance)


class _Sequence:
    def __init__(self, run: Run, spec: ScenarioSpec, changed: Machine | None) -> None:
        self.run, self.spec, self._changed = run, spec, changed
        self.found: list[TimedFinding] = []
        self.halves: list[list[Reading]] = []
        self.event_s = self.event_deg = 0.0
        self._commands, self._expected = run.controller.commands, Fault.NONE
        self._percent = 100.0

    def play(self) -> None:
        run, spec = self.run, self.spec
        self._begin()
        begun = run.now
        try:
            if not run.controller.fault:
                self._event()
        except Refused as error:
            seen = PeakHold(None, math.nan, run.now, run.now)
            cause, _, remedy = str(error).partition(". ")
            self.found += timed("refused", error.axis, seen, f"{cause}, {{at}}.", remedy)
            return
        self.event_s = (run.now.tick - begun.tick) / run.machine.tick_hz
        self.event_deg = run.now.master_deg - begun.master_deg
        if not isinstance(spec, kinds.Stop) and not run.controller.fault:
            if isinstance(spec, _LASTING):
                run.run_steadily()
            started = run.brief and isinstance(spec, kinds.Start)
            ticks = run.settling_ticks() if started else run.ticks_in(spec.cycles, self._percent)
            run.go(ticks, Until.FAULT)
        if isinstance(spec, kinds.Stop) or run.controller.fault:
            self._settle()
            run.go(math.ceil(_RING_DOWN_S * run.machine.tick_hz))
        self._judge_fault()

    def _begin(self) -> None:
        run, spec = self.run, self.spec
        match spec:
            case kinds.Start():
                run.stand(spec.at_deg)
            case kinds.SpeedChange():
                run.run_in_to(spec.at_deg, spec.from_percent)
            case kinds.FormatChange():
                run.run_in_to((spec.at_deg - _NOTICE_DEG) % 360)
            case kinds.MasterNoise():
                run.follow_shaft(
                    spec.noise_deg, spec.ripple_percent, spec.ripple_hz, spec.speed_percent
                )
                self._percent = spec.speed_percent
                run.run_in_to(spec.at_deg, spec.speed_percent)
            case _:
                run.run_in_to(spec.at_deg)

    def _event(self) -> None:
        run, spec, commands, send = self.run, self.spec, self._commands, self.run.controller.send
        match spec:
            case kinds.Start():
                send(commands.run(run.machine.rate_per_hour))
            case kinds.SpeedChange():
                self._percent = spec.to_percent
                send(commands.run(run.machine.rate_per_hour * spec.to_percent / 100))
            case kinds.FormatChange():
                self._change_format(spec)
            case kinds.RegisterCorrection():
                self._correct(spec)
            case kinds.Stop():
                send(commands.stop(quick=spec.quick))
            case kinds.LostHost():
                self._expected = Fault.HOST_LOST
                run.go(math.ceil(spec.timeout_ms * run.machine.tick_hz / 1000), Until.FAULT)
                send(commands.fault(Fault.HOST_LOST))
            case kinds.MissedTicks():
                run.loop.c.stall_to = spec.ticks
                run.go(spec.ticks, Until.FAULT)
                return
            case kinds.Jam():
                if not self._jam(spec):
                    return
            case kinds.MasterNoise():
                return
        if run.brief and isinstance(spec, kinds.Start | kinds.Stop):
            self._ramp_in_halves(isinstance(spec, kinds.Stop) and spec.quick)
        else:
            self._settle()
        if isinstance(spec, kinds.RegisterCorrection) and spec.axis in run.cuts:
            run.cuts[spec.axis].judge_length_from(run.now.tick)

    def _ramp_in_halves(self, quick: bool) -> None:
        run, config = self.run, self.run.program.config
        seconds = (quick and config.quick_stop_s) or config.ramp_s
        ended = run.go(math.ceil(seconds * config.tick_hz / 2), Until.SETTLED)
        self.halves.append(run.readings())
        with run.apart():
            if not ended:
                self._settle()
            self.halves.append(run.readings())

    def _settle(self) -> None:
        run = self.run
        longest_s = _TIMEOUT_S + 4 * run.program.config.ramp_s
        ticks = math.ceil(longest_s * run.machine.tick_hz) + run.ticks_in(2, self._percent)
        if not run.go(ticks, Until.SETTLED) and not run.loop.lost_axis:
            self.found += timed(
                "unfinished",
                None,
                PeakHold(longest_s, ticks / run.machine.tick_hz, run.now, run.now),
                f"The controller is still not done after {longest_s:,.0f} s, {{at}}.",
                "Make the correction smaller, or leave the axis more room under its limits.",
            )

    def _change_format(self, spec: kinds.FormatChange) -> None:
        run = self.run
        assert self._changed is not None
        if spec.over_deg:
            bridges = {n: _bridge(run.machine, self._changed, n, spec) for n in spec.motion}
            self._take_over(bridges, spec.at_deg)
        cams = {name: cam_of(self._changed, name) for name in spec.motion}
        self._take_over(cams, spec.at_deg + spec.over_deg)
        run.change_format()

    def _take_over(self, cams: dict[str, Cam], at_deg: float) -> None:
        run = self.run
        if not run.controller.fault:
            for name, cam in cams.items():
                run.controller.stage(name, cam)
            run.controller.send(self._commands.change(list(cams), at_deg % 360))
            run.go(run.ticks_in(2), Until.CHANGED)

    def _correct(self, spec: kinds.RegisterCorrection) -> None:
        if cut := self.run.cuts.get(spec.axis):
            cut.judge_length_from(math.inf)  # moving the cut is what the correction is for
        if spec.shift_deg:
            self.run.controller.send(self._commands.phase([spec.axis], spec.shift_deg))
        if spec.offset:
            self.run.controller.send(self._commands.offset(spec.axis, spec.offset))

    def _jam(self, spec: kinds.Jam) -> bool:
        """Returns whether the controller noticed."""
        run, plant = self.run, self.run.loop.axes[spec.axis].plant
        run.jammed_axis, self._expected = spec.axis, Fault.FOLLOWING_ERROR
        jam(plant)
        jammed = run.now
        if run.go(run.ticks_in(spec.cycles), Until.FAULT):
            return True
        control = run.machine.spec.controller.axes.get(spec.axis)
        limit = control.following_error if control else None
        seen = abs(run.loop.axes[spec.axis].setpoint.position - plant.input.position)
        self.found += timed(
            "jam_unnoticed",
            spec.axis,
            PeakHold(limit, seen, jammed, jammed),
            f"{spec.axis}: the tool jams {{at}}, and {spec.cycles} cycles later the controller "
            "has not noticed.",
            f"{'Lower' if limit else 'Set'} following_error in [controller.axes.{spec.axis}].",
        )
        return False

    def _judge_fault(self) -> None:
        run, fault = self.run, self.run.controller.fault
        if fault is None or (fault.reason == self._expected and fault.axis == run.jammed_axis):
            return
        tick = fault.tick - run.controller.tick + run.loop.tick
        finding = tripped(fault, run.program.config.encoder is not None)
        self.found.append(TimedFinding(tick + 1, finding))  # after the finding about its cause
