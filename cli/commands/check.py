"""Commands that look at a design: `check`, `kinematics` and `laws`."""

import sys

import typer

from diecam.cli.options import DESIGN, AsJson, AxisName, MachineFile, Rate, StepDeg
from diecam.cli.terminal import say, say_json, say_table

app = typer.Typer()


@app.command(rich_help_panel=DESIGN)
def check(file: MachineFile, rate: Rate = None, as_json: AsJson = False) -> None:
    """Check limits, motors and interlocks without a simulation, and find the highest rate."""
    from diecam import profiles, sim
    from diecam.cli.verdict import highest_rate, say_check, say_findings

    machine = profiles.load(file).at_rate(rate)
    result = sim.check(machine)
    if as_json:
        say_json(result)
    else:
        say_check(machine.name, result, result.passed, [f"Highest rate: {highest_rate(result)}"])
        say_findings(result.findings)
    raise typer.Exit(0 if result.passed else 1)


@app.command(rich_help_panel=DESIGN)
def kinematics(
    file: MachineFile, axis: AxisName = None, step_deg: StepDeg = 1.0, rate: Rate = None
) -> None:
    """Print position, velocity and acceleration of an input and its tool, as CSV."""
    from diecam import profiles
    from diecam.files import csv_text

    columns = profiles.kinematics(profiles.load(file).at_rate(rate), axis, step_deg)
    sys.stdout.write(csv_text({name: values.tolist() for name, values in columns.items()}))


@app.command(rich_help_panel=DESIGN)
def laws(as_json: AsJson = False) -> None:
    """List the motion laws with their coefficients."""
    from diecam.profiles import law_coefficients

    found = law_coefficients()
    if as_json:
        say_json(found)
        return
    say_table(
        ["law", "velocity Cv", "accel. Ca", "jerk Cj", "power Cm", "RMS accel."],
        ([name, *(f"{v:.4f}" for v in vars(figures).values())] for name, figures in found.items()),
    )
    say("\nPeaks of a unit stroke in unit time, inside the segment.")
    say("poly5 and poly7 take their shape from their end values.")
