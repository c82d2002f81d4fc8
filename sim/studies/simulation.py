"""`simulate`: the steady run, the scenarios, the runs that nobody asks for, and the verdict."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from diecam.ccore.units import whole_in_range
from diecam.errors import DesignError, InputError, suggest
from diecam.profiles import Finding, Machine
from diecam.profiles.schema.scenario import MAX_SEED, ScenarioSpec, scenario_names
from diecam.sim.control.refusals import refusal_findings
from diecam.sim.monitors.timing import point_findings, stream_figures, stream_findings
from diecam.sim.results import RunFigures, Samples, SimulationResult, Traces
from diecam.sim.runs.findings import design_errors, merged, passes, split_errors, with_design
from diecam.sim.runs.loop import to_traces
from diecam.sim.runs.run import Observers, Run, Setup, not_run
from diecam.sim.runs.scenarios import run_scenario
from diecam.sim.runs.trial import trial_findings
from diecam.sim.studies import encoder, ramps
from diecam.sim.studies.endurance import endure
from diecam.sim.studies.ramp_angles import RAMP_KINDS
from diecam.sim.studies.stage import Outcome, Recheck
from diecam.units import Progress, cycle_s

DEFAULT_CYCLES = 3
MAX_TICKS = 10_000_000_000  # four weeks at 4 kHz

_CYCLE_ROWS = 4000  # at most, in `steady_cycle`
_EVENT_CYCLES = 3  # roughly, a scenario's run-in and event, for the progress bar
_UNASKED_CYCLES = 100


def simulate(
    machine: Machine,
    cycles: int = DEFAULT_CYCLES,
    *,
    scenarios: Sequence[str] | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Tick the core against the machine's plants for so many cycles at its rate, and judge the run.

    If that passes, the file's scenarios follow. Then come a long run, starts and stops from every
    angle, and the machine's encoder at every speed. With `scenarios`, only those that it names
    are run, and one start and stop for the controller's faults.

    A design that fails is a result, never an error. `progress` gets the share that is done, and a
    state.
    """
    chosen = choose_scenarios(machine, scenarios)
    setup = set_up(machine, cycles, seed, list(chosen.values()))
    return judge(setup, cycles, scenarios, advise=True, progress=progress)[0]


def judge(
    setup: Setup,
    cycles: int = DEFAULT_CYCLES,
    names: Sequence[str] | None = None,
    *,
    advise: bool = False,
    progress: Progress | None = None,
) -> tuple[SimulationResult, Recheck | None]:
    """The verdict of `simulate`, and how to repeat the run that failed it.

    With `advise`, a remedy is searched for, which takes several times as long.
    """
    machine, chosen = setup.machine, choose_scenarios(setup.machine, names)
    lengths = [each.cycles + _EVENT_CYCLES for each in chosen.values()]
    show = _Progress(machine, progress, [cycles + 1, *lengths, _UNASKED_CYCLES])
    errors, of_ramps = split_errors(machine)
    figures, last_cycle = _steady(setup, cycles, show.part(""))
    findings = with_design(errors, figures.findings)
    outcomes = [
        Outcome(
            tuple(findings), None if passes(findings) else partial(steady_findings, cycles=cycles)
        )
    ]
    skipped = tuple(chosen) if names is None and not passes(findings) else ()
    results = []
    for name, spec in () if skipped else chosen.items():
        results.append(run_scenario(setup, spec, name, Observers(on_batch=show.part(name))))
        recheck = None if results[-1].passed else partial(_scenario_findings, spec, name)
        outcomes.append(Outcome(results[-1].findings, recheck))
    if not any(each.recheck for each in outcomes):
        stages = _unasked(setup, advise, show) if names is None else iter([_trial(setup)])
        for outcome in stages:
            outcomes.append(outcome)
            if outcome.recheck:
                break
    findings = [each for outcome in outcomes[: len(results) + 1] for each in outcome.findings]
    findings += _new(findings, [f for each in outcomes[len(results) + 1 :] for f in each.findings])
    findings = merged(findings, of_ramps)
    stream = None
    if line := machine.spec.simulation.stream:
        stream = stream_figures(line, len(machine.axes), machine.tick_hz)
        findings += stream_findings(line, stream, machine.tick_hz)
        if passes(findings):
            findings += point_findings(setup.supervised, stream.point_ms)
    quick_stop_s = setup.unsupervised.config.quick_stop_s if figures.axes else None
    findings += _stop_warnings(machine, quick_stop_s) if passes(findings) else ()
    findings.sort(key=lambda finding: finding.severity != "error")
    if progress:
        progress(1.0, "done")
    result = SimulationResult(
        **vars(replace(figures, passed=passes(findings), findings=tuple(findings))),
        rate_per_hour=machine.rate_per_hour,
        cycles=cycles,
        seed=setup.seed,
        stream=stream,
        scenarios=tuple(results),
        scenarios_not_run=skipped,
        steady_cycle=last_cycle,
        quick_stop_s=quick_stop_s,
        sweeps=tuple(each.sweep for each in outcomes if each.sweep),
        not_judged=(*_not_judged(machine, names), *(t for e in outcomes for t in e.not_judged)),
    )
    failed = next((each.recheck for each in outcomes if each.recheck), None)
    if failed is None and not result.passed:
        return result, lambda other: judge(other, cycles, names)[0].findings
    return result, failed


def steady_findings(setup: Setup, cycles: int) -> list[Finding]:
    """Those of the design and of the steady run, which come before all others."""
    return with_design(
        design_errors(setup.machine), _steady(setup, cycles, lambda ticks: None)[0].findings
    )


def _scenario_findings(spec: ScenarioSpec, name: str, setup: Setup) -> Sequence[Finding]:
    return run_scenario(setup, spec, name).findings


def _trial(setup: Setup) -> Outcome:
    findings = trial_findings(setup)
    return Outcome(tuple(findings), None if passes(findings) else trial_findings)


def _unasked(setup: Setup, advise: bool, show: "_Progress") -> Iterator[Outcome]:
    """Each stage runs only if it is asked for, so the caller can stop at the first that fails."""
    show.part("a long run")(0)
    yield _refusal(setup)
    outcome, scatter = endure(setup)
    yield outcome
    for kind in RAMP_KINDS:
        show.state(f"a {kind.name} from every angle")
        outcome = ramps.sweep_ramp(setup, kind, scatter)
        yield (
            ramps.advised(setup, kind, outcome, scatter) if advise and outcome.recheck else outcome
        )
    if setup.machine.spec.controller.encoder:
        show.state("following the encoder")
        outcome = encoder.follow_encoder(setup)
        yield encoder.advised(setup, outcome) if advise and outcome.recheck else outcome
    yield _trial(setup)


def _refusal(setup: Setup) -> Outcome:
    findings = refusal_findings(setup.machine)
    return Outcome(
        tuple(findings), (lambda other: refusal_findings(other.machine)) if findings else None
    )


def _new(known: Sequence[Finding], more: Sequence[Finding]) -> Iterator[Finding]:
    """A warning that many runs share is given once."""
    said = {(each.kind, each.axis) for each in known}
    for each in more:
        if each.severity == "error" or (each.kind, each.axis) not in said:
            said.add((each.kind, each.axis))
            yield each


def _stop_warnings(machine: Machine, quick_stop_s: float | None) -> Iterator[Finding]:
    if quick_stop_s and quick_stop_s > (one_cycle_s := cycle_s(machine.rate_per_hour)):
        stated = machine.spec.controller.quick_stop_s
        yield Finding(
            "warning",
            "quick_stop",
            f"The quick stop takes {quick_stop_s:.3g} s, which is longer than a cycle of "
            f"{one_cycle_s:.3g} s. After a fault, the machine runs on for "
            f"{quick_stop_s / one_cycle_s / 2:.2g} cycles.",
            "Shorten quick_stop_s, if the machine allows it."
            if stated
            else "For a shorter one, lower the rate, or leave more room in the limits and motors.",
            axis=None,
            master_deg=None,
            value=quick_stop_s,
            limit=one_cycle_s,
        )


def _not_judged(machine: Machine, names: Sequence[str] | None) -> Iterator[str]:
    if names is not None:
        yield "the loads in starts and stops, a long run and the encoder, as scenarios were named"
    if ideal := [name for name, axis in machine.axes.items() if not axis.spec.servo]:
        yield f"motors, lag and ringing without a servo model. Taken as ideal: {', '.join(ideal)}"
    if any(axis.spec.cam and axis.spec.cam.max_stress_mpa for axis in machine.axes.values()):
        yield "the stress of a mechanical cam in starts and stops"
    if len(machine.axes) > 1 and not machine.interlocks:
        yield "whether the tools clear each other, since the file has no interlocks"


class _Progress:
    """Turns the ticks of each part of a simulation into a share of the whole."""

    def __init__(self, machine: Machine, progress: Progress | None, cycles: list[int]) -> None:
        self._machine, self._progress = machine, progress
        self._starts, self._part = np.cumsum([0, *cycles]), -1

    def part(self, state: str) -> Callable[[int], None]:
        """Begin the next part. Call the result with the ticks that are done."""
        self._part += 1
        machine, (start, end) = self._machine, self._starts[self._part : self._part + 2]

        def on_batch(ticks: int) -> None:
            done = max(ticks * machine.rate_per_hour / 3600 / machine.tick_hz + 1, 0)
            if self._progress:
                share = min(start + done, end) / self._starts[-1]
                self._progress(float(share), state or f"cycle {max(int(done) - 1, 0):,}")

        return on_batch

    def state(self, state: str) -> None:
        """Another step within the last part."""
        if self._progress:
            self._starts[-2] += (self._starts[-1] - self._starts[-2]) // 4
            self._progress(float(self._starts[-2] / self._starts[-1]), state)


def choose_scenarios(machine: Machine, names: Sequence[str] | None) -> dict[str, ScenarioSpec]:
    """The file's scenarios with these names, or all of them."""
    specs = machine.spec.scenarios
    known = dict(zip(scenario_names(specs), specs, strict=True))
    names = [names] if isinstance(names, str) else names
    for name in names or ():
        if name not in known:
            remedy = suggest(name, known) if known else "Add [[scenarios]] to the file."
            raise InputError(f"{machine.source} has no scenario '{name}'. {remedy}")
    return known if names is None else {name: known[name] for name in names}


def set_up(
    machine: Machine, cycles: int, seed: int | None, scenarios: Sequence[ScenarioSpec] = ()
) -> Setup:
    """Check the options, and model the axes."""
    whole_in_range("number of cycles", cycles, 1, 2**31 - 1)
    seed = (
        machine.spec.simulation.seed if seed is None else whole_in_range("seed", seed, 0, MAX_SEED)
    )
    total = cycles + 1 + sum(_cycles_of(scenario) for scenario in scenarios)
    ticks = total * 3600 * machine.tick_hz / machine.rate_per_hour
    if ticks > MAX_TICKS:
        raise InputError(
            f"{cycles:,} cycles, with their run-in and scenarios, are {ticks:,.0f} ticks: above "
            f"the limit of {MAX_TICKS:,}. Simulate fewer cycles, or lower tick_hz."
        )
    return Setup.of(machine, seed)


def _cycles_of(scenario: ScenarioSpec) -> float:
    """Its length, in cycles at the machine's rate."""
    return (scenario.cycles + _EVENT_CYCLES) * 100 / min(scenario.percents)


def _steady(
    setup: Setup, cycles: int, on_batch: Callable[[int], None]
) -> tuple[RunFigures, Traces | None]:
    try:
        program, rows = setup.unsupervised, list[Samples]()
    except DesignError as error:
        return not_run("table", error), None
    run = Run(setup, program, True, Observers(on_batch=on_batch))
    run.run_in_to()
    run.go(program.ticks_in(cycles - 1))
    run.loop.record(rows.append, math.ceil(program.ticks_in(1) / _CYCLE_ROWS))
    run.go(program.ticks_in(cycles) - run.loop.tick)
    need = None
    if run.short_of_torque:
        need = Run(setup, program, True, Observers(), unlimited=True)
        need.run_in_to()
        need.go(program.ticks_in(min(cycles, DEFAULT_CYCLES)))
    if not rows:
        return run.finish(need), None
    last = to_traces(np.concatenate(rows), setup.models, setup.machine.tick_hz)
    master_deg = (last.master_deg - 360 * (cycles - 1)).clip(0, 360)
    return run.finish(need), replace(last, master_deg=master_deg)
