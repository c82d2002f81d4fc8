"""`simulate`: the steady run, then the scenarios, and the verdict."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from diecam.ccore.units import whole_in_range
from diecam.errors import DesignError, InputError, suggest
from diecam.profiles import Machine
from diecam.profiles.schema.scenario import MAX_SEED, ScenarioSpec, scenario_names
from diecam.sim.monitors.timing import point_findings, stream_figures, stream_findings
from diecam.sim.results import RunFigures, Samples, SimulationResult, Traces
from diecam.sim.runs.findings import design_errors, passes, with_design
from diecam.sim.runs.loop import to_traces
from diecam.sim.runs.run import Observers, Run, Setup, not_run
from diecam.sim.runs.scenarios import run_scenario
from diecam.sim.runs.trial import trial_findings
from diecam.units import Progress

DEFAULT_CYCLES = 3
MAX_TICKS = 10_000_000_000  # four weeks at 4 kHz

_CYCLE_ROWS = 4000  # at most, in `steady_cycle`
_EVENT_CYCLES = 3  # roughly, a scenario's run-in and event, for the progress bar


def simulate(
    machine: Machine,
    cycles: int = DEFAULT_CYCLES,
    *,
    scenarios: Sequence[str] | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Tick the core against the machine's plants for so many cycles at its rate, and judge the run.

    If that passes, the file's scenarios follow. Those named in `scenarios` run in any case, and
    no others. What passes all that must also start and stop under the controller's supervision.
    A design that fails is a result, never an error. `progress` gets the share that is done, and a
    state.
    """
    chosen = choose_scenarios(machine, scenarios)
    setup = set_up(machine, cycles, seed, list(chosen.values()))
    lengths = (each.cycles + _EVENT_CYCLES for each in chosen.values())
    shares = np.cumsum([0, cycles + 1, *lengths, _EVENT_CYCLES])

    def show(part: int, state: str) -> Callable[[int], None]:
        def on_batch(ticks: int) -> None:
            done = ticks * machine.rate_per_hour / 3600 / machine.tick_hz + 1
            if progress:
                share = min(shares[part] + done, shares[part + 1]) / shares[-1]
                progress(max(float(share), 0.0), state or f"cycle {int(done) - 1:,}")

        return on_batch

    try:
        figures, last_cycle = _steady(setup, cycles, show(0, ""))
    except DesignError as error:
        figures, last_cycle = not_run("table", error), None
    findings = with_design(design_errors(machine), figures.findings)
    skipped = tuple(chosen) if scenarios is None and not passes(findings) else ()
    results = tuple(
        run_scenario(setup, spec, name, Observers(on_batch=show(part, name)))
        for part, (name, spec) in enumerate(chosen.items(), 1)
        if not skipped
    )
    findings += [finding for result in results for finding in result.findings]
    if passes(findings):
        findings += trial_findings(setup, show(len(chosen) + 1, "start and stop"))
    stream = None
    if line := machine.spec.simulation.stream:
        stream = stream_figures(line, len(machine.axes), machine.tick_hz)
        findings += stream_findings(line, stream, machine.tick_hz)
        if passes(findings):
            findings += point_findings(setup.supervised, stream.point_ms)
    findings.sort(key=lambda finding: finding.severity != "error")
    return SimulationResult(
        **vars(replace(figures, passed=passes(findings), findings=tuple(findings))),
        rate_per_hour=machine.rate_per_hour,
        cycles=cycles,
        seed=setup.seed,
        stream=stream,
        scenarios=results,
        scenarios_not_run=skipped,
        steady_cycle=last_cycle,
    )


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
    program, rows = setup.unsupervised, list[Samples]()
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
