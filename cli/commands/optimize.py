"""`diecam optimize`."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diecam.cli.options import DESIGN, AsJson, MachineFile
from diecam.cli.terminal import progress, say, say_json, say_table, tell
from diecam.errors import InputError
from diecam.units import Progress

if TYPE_CHECKING:
    from diecam.profiles.optimize import Optimized
    from diecam.profiles.optimize.results import Figure

app = typer.Typer()

_LESS = {"rms_torque": "RMS torque", "energy": "energy", "vibration": "residual vibration"}


@app.command(rich_help_panel=DESIGN)
def optimize(
    file: MachineFile,
    out: Annotated[Path, typer.Option(help="The new machine file.")],
    goal: Annotated[
        str | None,
        typer.Option(
            help="rate (the default); or, at a fixed rate, rms_torque, energy, vibration."
        ),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="The fixed rate per hour, in place of the file's.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(help="The natural frequency of every tool, in Hz.")
    ] = None,
    size_gear: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS", help="Choose this axis's gear ratio too. May be repeated."),
    ] = None,
    keep_angles: Annotated[
        bool, typer.Option("--keep-angles", help="Reshape the moves, but do not retime them.")
    ] = False,
    quick_stop: Annotated[
        float | None,
        typer.Option(help="The seconds that the quick stop may take. By default, as many as now."),
    ] = None,
    reserve: Annotated[
        float | None, typer.Option(help="The percentage of every limit that is left unused.")
    ] = None,
    no_simulation: Annotated[
        bool, typer.Option("--no-simulation", help="Do not confirm the result by simulation.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Reshape and retime all axes together, for the highest rate or another goal."""
    from diecam import profiles
    from diecam.files import refuse_overwrite, write_whole
    from diecam.profiles import optimize as on_paper
    from diecam.sim import optimize as confirmed

    refuse_overwrite(file, out)
    if out.is_dir():
        raise InputError(f"{out}: is a folder. Give --out the name of the new machine file.")
    machine = profiles.load(file).at_rate(rate)
    if quick_stop is not None:
        machine = machine.replace({"controller.quick_stop_s": quick_stop})
    line_end = _line_end(file)
    settings = on_paper.settings_for(
        machine,
        goal=goal and goal.replace("-", "_"),
        keep_angles=keep_angles or None,
        frequency_hz=frequency,
        size_gear=size_gear or (),
        reserve_percent=reserve,
    )
    if rate is not None and settings.goal == "rate":
        raise InputError("--rate fixes the rate. Add --goal rms_torque, energy or vibration.")
    with progress("Optimising") as bar:
        show = _also_logged(bar)
        if no_simulation:
            controller = confirmed.controller_of(machine)
            result = on_paper.optimize(machine, settings, controller=controller, progress=show)
        else:
            result = confirmed.optimize(machine, settings, progress=show)
    write_whole(out, result.text.replace("\n", line_end))
    if as_json:
        for warning in result.warnings:
            tell(f"Warning: {warning}")
        say_json(result)
        return
    _say_result(result)
    say()
    if isinstance(result, confirmed.Confirmed):
        ideal = [name for name, axis in result.simulation.axes.items() if axis.ideal]
        say("Confirmed by simulation" + f"; taken as ideal: {', '.join(ideal)}" * bool(ideal) + ".")
        say("  It passes the verdict of 'diecam run', with starts and stops from every angle.")
        for change in result.backed_off:
            say(f"  Backed off {change}.")
    else:
        say("Not confirmed by simulation.")
    for notice in result.notices:
        say(f"Note: {notice}")
    say(f"Written to {out}")
    # Last, so that it is still on the screen.
    for warning in result.warnings:
        say()
        say(f"Warning: {warning}")


def _line_end(file: Path) -> str:
    """That of the given file, which reading hides, so that a diff shows only what changed."""
    with suppress(OSError):
        if file.is_file() and b"\r\n" in file.read_bytes().replace(b"\0", b""):
            return "\r\n"
    return "\n"


def _also_logged(bar: Progress) -> Progress:
    """Where there is no terminal for a bar, a line for each stage."""
    said: set[str] = set()

    def show(share: float, state: str) -> None:
        bar(share, state)
        if state not in said and not sys.stderr.isatty():
            said.add(state)
            tell(f"Optimising: {share:4.0%}  {state}")

    return show


def _headline(result: "Optimized") -> str:
    rate, gain = f"{result.rate_per_hour:,.10g} per hour", result.gain_percent
    if not result.improved:
        return f"{rate}. No better motions were found, so the given ones are kept."
    if result.goal != "rate":
        assert gain is not None
        change = f"{abs(gain):.1f} % {'less' if gain >= 0 else 'more'} {_LESS[result.goal]}"
        if gain > 50:
            change = f"{100 / max(100 - gain, 1e-9):,.1f} times less {_LESS[result.goal]}"
        return f"{change} at {rate}." + " The given design fails there." * (
            not result.before.passed
        )
    if gain is None:
        return f"{rate}. The given design passed at no rate."
    return (
        f"{rate}, {gain:.1f} % above the {result.before.rate_per_hour:,.10g} of the given design."
    )


def _say_result(result: "Optimized") -> None:
    say(f"{result.machine.name}: {_headline(result)}")
    say()
    say_table(["", "before", "after", "limit"], _rows(result))
    if result.binding:
        say()
        rows = ([b.what, b.relaxed, f"{b.gain_percent:.1f} %"] for b in result.binding)
        say_table(["what binds now", "relaxed", "would gain"], rows)


def _rows(result: "Optimized") -> Iterator[list[str]]:
    from diecam.cli.verdict import number
    from diecam.profiles.optimize.model.constraints import words

    def cell(figure: "Figure | None") -> str:
        return number(figure.value) if figure else "-"

    before, after = result.before, result.after
    yield ["rate, per hour", number(before.rate_per_hour), number(after.rate_per_hour), ""]
    stops = (f"{each.quick_stop_s:.2f}" if each.quick_stop_s else "-" for each in (before, after))
    yield ["quick stop from that rate, s", *stops, ""]
    for name, new in after.axes.items():
        old = before.axes[name]
        yield [name, "", "", ""]
        yield ["  moving, master deg", f"{old.moving_deg:.1f}", f"{new.moving_deg:.1f}", ""]
        for kind, figure in new.figures.items():
            label = "RMS force" if figure.unit == "N" else words(kind)
            limit = number(figure.limit) if figure.limit else ""
            yield [f"  {label}, {figure.unit}", cell(old.figures.get(kind)), cell(figure), limit]
        if old.reduction != new.reduction:
            yield ["  gear reduction", f"{old.reduction:g}", f"{new.reduction:g}", ""]
        yield ["  table points", str(old.table_points or "-"), str(new.table_points or "-"), ""]
    if result.machine.interlocks:
        yield ["margins, master deg", "", "", ""]
    for lock, *both in zip(
        result.machine.interlocks, before.margins_deg, after.margins_deg, strict=True
    ):
        margins = (f"{margin:.3f}" if math.isfinite(margin) else "-" for margin in both)
        yield [f"  {lock.name}", *margins, f"{lock.min_margin_deg:g}"]
