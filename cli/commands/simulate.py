"""`diecam simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diecam.cli.options import DESIGN, AsJson, MachineFile, Rate
from diecam.cli.terminal import progress, say, say_json, say_table, tell
from diecam.errors import InputError

if TYPE_CHECKING:
    from diecam.sim import RateSearch, SimulationResult, StopSweep
    from diecam.sim.results import RunFigures

app = typer.Typer()


@app.command(rich_help_panel=DESIGN)
def simulate(
    file: MachineFile,
    cycles: Annotated[int, typer.Option(help="Cycles to run at the steady rate.")] = 3,
    rate: Rate = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="Run only this scenario. May be repeated.")
    ] = None,
    steady: Annotated[
        bool, typer.Option("--steady", help="Run no scenario, and judge no ramp.")
    ] = False,
    max_rate: Annotated[
        bool, typer.Option("--max-rate", help="Find the highest rate that passes.")
    ] = False,
    sweep_stop: Annotated[
        bool, typer.Option("--sweep-stop", help="Stop from every angle, and report the worst.")
    ] = False,
    step_deg: Annotated[float, typer.Option(help="Master degrees between those stops.")] = 5.0,
    trace: Annotated[
        Path | None,
        typer.Option(help="Write the steady run, or the one --scenario, to a .csv or .npz file."),
    ] = None,
    every: Annotated[int, typer.Option(help="Ticks between the rows of the trace.")] = 1,
    seed: Annotated[int | None, typer.Option(help="In place of the file's seed.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run the C core against models of the drives and mechanisms, and judge the tools."""
    from diecam import profiles, sim
    from diecam.files import refuse_overwrite
    from diecam.sim.studies.traces import check_trace

    _refuse_together({"--max-rate": max_rate, "--sweep-stop": sweep_stop, "--trace": trace})
    _refuse_together({"--scenario": scenario, "--steady": steady, "--sweep-stop": sweep_stop})
    machine = profiles.load(file).at_rate(rate)
    chosen = [] if steady else scenario or None
    if trace:
        if scenario and len(scenario) > 1:
            raise InputError("A trace holds one run. Give --scenario once.")
        refuse_overwrite(file, trace)
        check_trace(machine, trace, 1 if scenario else cycles, every)
    result: SimulationResult | RateSearch | StopSweep
    with progress("Simulating") as show:
        if sweep_stop:
            result = sim.sweep_stop(machine, step_deg, seed=seed, progress=show)
        else:
            study = sim.highest_rate if max_rate else sim.simulate
            result = study(machine, cycles, scenarios=chosen, seed=seed, progress=show)
    if as_json:
        say_json(result)
    elif isinstance(result, sim.StopSweep):
        _say_sweep(machine.name, machine.rate_per_hour, result)
    elif isinstance(result, sim.RateSearch):
        _say_search(machine.name, result)
    else:
        _say_verdict(machine.name, result)
    if trace:
        name = scenario[0] if scenario else None
        with progress("Writing the trace") as show:
            sim.write_trace(
                machine, trace, cycles, scenario=name, every=every, seed=seed, progress=show
            )
        tell(f"Wrote {trace}.")
    raise typer.Exit(0 if result.passed else 1)


def _refuse_together(options: dict[str, object]) -> None:
    if len(given := [name for name, value in options.items() if value]) > 1:
        raise InputError(f"{given[0]} and {given[1]} do not go together. Give one of them.")


def _word(passed: bool) -> str:
    return "PASS" if passed else "FAIL"


def _say_verdict(name: str, result: "SimulationResult") -> None:
    from diecam.cli.verdict import say_findings

    say(f"{_word(result.passed)}  {name}, simulated at {result.rate_per_hour:,g} per hour")
    say_simulation(result)
    say_findings(result.findings)


def _say_search(name: str, search: "RateSearch") -> None:
    if search.rate_per_hour is None:
        say("No rate passes. This is the slowest that was tried:")
    else:
        say(f"Highest simulated rate: {search.rate_per_hour:,g} per hour ({search.runs} runs)")
        cause = search.limited_by
        say(f"Just above it: {cause.message}" if cause else "The controller goes no faster.")
    say()
    _say_verdict(name, search.result)


def _say_sweep(name: str, rate_per_hour: float, sweep: "StopSweep") -> None:
    from diecam.cli.verdict import say_findings

    failed = [f"{stop.at_deg:g}" for stop in sweep.stops if not stop.passed]
    worst = next(stop for stop in sweep.stops if stop.at_deg == sweep.worst_deg)
    say(f"{_word(sweep.passed)}  {name}, {len(sweep.stops)} stops from {rate_per_hour:,g} per hour")
    if failed:
        listed = ", ".join(failed[:24]) + (", ..." if len(failed) > 24 else "")
        say(f"{len(failed)} fail: those from master {listed} deg.")
    if sweep.worst.axes:
        say(
            f"The worst is from master {worst.at_deg:g} deg. It takes {worst.stop_s:.3f} s and "
            f"{worst.stop_deg:.1f} deg; the hardest load is {worst.loaded}, "
            f"at {worst.load_share:.0%} of its limit."
        )
        if ideal := [axis for axis, figures in sweep.worst.axes.items() if figures.ideal]:
            say(f"Without a servo model, and so taken as ideal: {', '.join(ideal)}.")
        _say_run(sweep.worst)
    say_findings(sweep.worst.findings)


def say_simulation(result: "SimulationResult") -> None:
    """The figures, without the verdict and the findings."""
    from diecam.cli.verdict import coverage_lines, number, stop_text

    if not result.axes:
        return
    cycles = f"{result.cycles:,} cycle{'s' * (result.cycles != 1)}"
    say(f"Quick stop: {stop_text(result)}")
    say(f"Simulated {cycles}, {number(result.simulated_s)} s.")
    for line in coverage_lines(result):
        say(line)
    _say_run(result)
    if stream := result.stream:
        say(
            f"Stream: a point every {stream.point_ms:g} ms takes {stream.line_share:.0%} of the "
            f"line; the queue keeps at least {number(max(stream.least_fill_ms, 0))} ms."
        )
    if result.scenarios:
        say()
        rows = (
            [each.name, _word(each.passed), f"{each.event_s:.3f}", *_scenario_cells(each)]
            for each in result.scenarios
        )
        say_table(["scenario", "", "takes s", "least margin", "peak torque"], rows)
    if result.scenarios_not_run:
        say(f"Not run, since the steady run fails: {', '.join(result.scenarios_not_run)}.")


def _scenario_cells(run: "RunFigures") -> list[str]:
    margins = [each.margin_deg for each in run.interlocks if each.cycle is not None]
    shares = [axis.servo.peak_torque_share for axis in run.axes.values() if axis.servo]
    return [f"{min(margins):.3f} deg" if margins else "-", f"{max(shares):.0%}" if shares else "-"]


def _say_run(run: "RunFigures") -> None:
    from diecam.cli.verdict import margin_text, number

    servos = [
        [
            name,
            f"{number(servo.following_error, 3)} {axis.unit}",
            f"{number(servo.tool_error, 3)} {axis.tool_unit}",
            f"{number(servo.peak_torque_nm, 3)} ({servo.peak_torque_share:.0%})",
            f"{number(servo.rms_torque_nm, 3)} ({servo.rms_torque_share:.0%})",
            f"{number(servo.peak_speed_rpm, 3)} ({servo.peak_speed_share:.0%})",
            number(servo.regenerated_j_per_cycle, 3),
        ]
        for name, axis in run.axes.items()
        if (servo := axis.servo)
    ]
    if servos:
        say()
        say_table(
            ["axis", "following", "tool error", "peak Nm", "RMS Nm", "rpm", "regen. J"], servos
        )
    if run.interlocks:
        say()
        rows = ([i.name, margin_text(i.margin_deg, i.margin_ms)] for i in run.interlocks)
        say_table(["interlock", "simulated margin"], rows)
    if lines := _sheet_lines(run):
        say("\n" + "\n".join(lines))


def _sheet_lines(run: "RunFigures") -> list[str]:
    lines = []
    if (register := run.register) and register.contacts:
        unit = run.axes[register.axis].tool_unit
        lines.append(
            f"Register: {register.error:+z.3f} {unit}, with {register.vibration:.3f} {unit} of "
            "vibration."
        )
    if (pressure := run.pressure) and pressure.strokes:
        lines.append(
            f"Under pressure for {pressure.least_ms:.1f} ms; the tool reaches "
            f"{pressure.reach:.3f} {run.axes[pressure.axis].tool_unit}."
        )
    lines += [
        f"Cut by {name}: length {cut.length_error_mm:+z.3f} mm, slip {cut.slip_percent:+z.2f} %."
        for name, cut in run.cuts.items()
        if cut.cuts
    ]
    if run.timing.latest_us or run.timing.missed:
        lines.append(
            f"Ticks: up to {run.timing.latest_us:.0f} us late, {run.timing.missed:,} missed."
        )
    return lines
