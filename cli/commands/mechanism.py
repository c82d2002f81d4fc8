"""Commands that look at a mechanism: `mechanism` and `rank-laws`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from diecam.cli.options import DESIGN, AsJson, AxisName, MachineFile, Rate
from diecam.cli.terminal import say, say_json, say_table

if TYPE_CHECKING:
    from diecam.profiles.analysis.mechanism import StageFigures

app = typer.Typer()

_UNITS = {"_mm": "mm", "_deg": "deg", "_percent": "%"}
_RATES = {"_s": "/s", "_s2": "/s^2"}


@app.command(rich_help_panel=DESIGN)
def mechanism(
    file: MachineFile,
    axis: Annotated[str | None, typer.Option("--axis", help="One axis. By default, all.")] = None,
    rate: Rate = None,
    as_json: AsJson = False,
) -> None:
    """Show derived sizes, transmission angles, dead centres and what the tool does."""
    from diecam import profiles
    from diecam.profiles.analysis.mechanism import mechanisms

    machine = profiles.load(file).at_rate(rate)
    result = mechanisms(machine, axis)
    if as_json:
        say_json(result)
        return
    say(f"{machine.name}, at {result.rate_per_hour:,g} per hour")
    for name, described in result.axes.items():
        say(f"\n{name}")
        for stage in described.stages:
            _say_stage(stage)
        say("  tool")
        _say_figures(described.tool, described.labels)


@app.command("rank-laws", rich_help_panel=DESIGN)
def rank_laws(
    file: MachineFile, axis: AxisName = None, rate: Rate = None, as_json: AsJson = False
) -> None:
    """Try each motion law on an axis, and rank them by what the tool does."""
    from diecam import profiles
    from diecam.profiles.analysis import ranking

    result = ranking.rank_laws(profiles.load(file).at_rate(rate), axis)
    if as_json:
        say_json(result)
        return
    tool, driven = result.output_unit, result.input_unit
    say(f"{result.axis}, at {result.rate_per_hour:,g} per hour, by the tool's peak acceleration\n")
    units = ["", *(tool + per for per in ("/s", "/s^2", "/s^3", "/s^2", "/s"))]
    say_table(
        ["law", "vel", "acc", "jerk", "acc step", "last mm", "input vel", "input acc", "max rate"],
        [
            [*units, f"{driven}/s", f"{driven}/s^2", "per hour"],
            *([row.law, *map(_cell, list(vars(row).values())[1:])] for row in result.laws),
        ],
    )
    for law, reason in result.refused.items():
        say(f"{law}: {reason}.")


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return "inf" if math.isinf(value) else f"{value:,.{1 if abs(value) < 1000 else 0}f}"


def _fixed(value: float) -> str:
    return f"{round(value, 3) + 0.0:,.3f}"  # never "-0.000"


def _unit(key: str) -> str:
    for ending, per in _RATES.items():
        if key.endswith(ending):
            return _unit(key.removesuffix(ending)) + per
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")


def _say_figures(figures: dict[str, float], labels: dict[str, str]) -> None:
    for key, value in figures.items():
        text = _fixed(value) if _unit(key) else f"{value:.5f}"
        say(f"    {labels[key]:<42}{text:>14} {_unit(key)}".rstrip())


def _say_stage(stage: "StageFigures") -> None:
    taken, given = (" to ".join(map(_fixed, r)) for r in (stage.input_range, stage.output_range))
    title = f"{stage.type}{' (copied)' if stage.copied else ''}"
    say(f"  {title}: {taken} {stage.input_unit} in, {given} {stage.output_unit} out")
    _say_figures(stage.figures, stage.labels)
    for name, angle in stage.transmission.items():
        say(
            f"    transmission angle, {name}: {angle.least_deg:.1f} to {angle.most_deg:.1f} deg, "
            f"worst at master {angle.worst_at_master_deg:.1f}"
        )
    for centre in stage.dead_centres:
        when = ", ".join(f"{angle:.1f}" for angle in centre.master_deg)
        say(
            f"    dead centre at input {_fixed(centre.input)} {stage.input_unit}, output "
            f"{round(centre.output, 6) + 0.0:.6f} {stage.output_unit}: "
            + (f"at master {when}" if when else "not reached")
        )
    for advice in stage.advice:
        say(f"    Note: {advice}")
