"""`diecam export`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diecam.cli.options import EXCHANGE, AsJson, MachineFile, Rate
from diecam.cli.terminal import plain, say, say_json, say_table, tell
from diecam.errors import InputError, suggest

if TYPE_CHECKING:
    from diecam.hw.export import Export
    from diecam.profiles import Machine

app = typer.Typer()

_SETPOINTS = ("setpoints", "npz")
_OUTLINES = ("outline", "dxf")
_BY_SUFFIX = {".xlsx": "xlsx", ".l5x": "rockwell", ".scl": "siemens", ".h": "c"}
_BY_SUFFIX |= {".xml": "plcopen", ".dxf": "dxf", ".npz": "npz"}


@app.command(rich_help_panel=EXCHANGE)
def export(
    file: MachineFile,
    target: Annotated[
        str,
        typer.Option(
            "--out", metavar="PATH", help="The file to write, or a folder/ to write into."
        ),
    ],
    axis: Annotated[str | None, typer.Option(help="The axis. By default, all of them.")] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="csv, xyva, xlsx, twincat, codesys, plcopen, siemens, rockwell, lenze, sew, c, "
            "setpoints, npz, outline or dxf. By default what the suffix of --out implies, or csv."
        ),
    ] = None,
    variant: Annotated[
        str | None,
        typer.Option(
            help="plcopen: codesys or twincat. siemens: basic or points. rockwell: cubic or "
            "linear. sew: semicolon or tab."
        ),
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="In the unit of the axis. By default, the axis's own.")
    ] = None,
    points: Annotated[
        int | None, typer.Option(help="So many evenly spaced points, with both 0 and 360.")
    ] = None,
    max_points: Annotated[int | None, typer.Option(help="The most that the drive takes.")] = None,
    master_per_cycle: Annotated[
        float | None, typer.Option(help="Master units in one cycle, in place of 360.")
    ] = None,
    slave_scale: Annotated[
        float | None, typer.Option(help="The controller's units in one mm or degree.")
    ] = None,
    counts: Annotated[
        bool, typer.Option("--counts", help="Whole counts, by default at counts_per_unit.")
    ] = False,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="12,5 for 12.5; csv then has semicolons.")
    ] = False,
    cycles: Annotated[int | None, typer.Option(help="Cycles of setpoints. By default 1.")] = None,
    rate: Rate = None,
    as_json: AsJson = False,
) -> None:
    """Write a cam table for a drive or a PLC, and prove it by reading it back."""
    from diecam.cli.verdict import warn_if_failing
    from diecam.files import refuse_overwrite, write_all
    from diecam.hw.export import FORMATS, ExportOptions
    from diecam.hw.export import export as export_tables
    from diecam.profiles import check, load

    out = Path(target)
    folder = out.is_dir() or target.endswith(("/", os.sep))  # a Path forgets the closing slash
    format = (format or _implied_format(out)).lower()
    if format not in (known := (*FORMATS, *_SETPOINTS, *_OUTLINES)):
        raise InputError(f"'{format}' is no format. {suggest(format, known)}")
    options = ExportOptions(
        variant, points, max_points, master_per_cycle, slave_scale, counts, decimal_comma
    )
    unused = {} if format in FORMATS else vars(options).copy()
    unused |= {"tolerance": tolerance} if format in _SETPOINTS else {"cycles": cycles}
    for name, value in unused.items():
        if value is not None and value is not False:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to the format {format}. Leave it out."
            )
    refuse_overwrite(file, out)
    machine = load(file).at_rate(rate)
    if format in _SETPOINTS:
        _setpoints(machine, axis, format, 1 if cycles is None else cycles, out, as_json)
    elif format in _OUTLINES:
        _outline(machine, axis, format, tolerance, out, as_json)
    else:
        result = export_tables(machine, axis, format, tolerance, options)
        if folder or (len(result.files) > 1 and not out.suffix):
            files = {out / name: content for name, content in result.files.items()}
        else:
            files = {out: result.content}
        refuse_overwrite(file, *files)
        write_all(files)
        if as_json:
            say_json({"files": list(files), **plain(result)})
        else:
            _say_proofs(result, list(files), machine.rate_per_hour)
        for proof in result.cams:
            for warning in proof.warnings:
                tell(f"Warning: {proof.axis}: {warning}")
    warn_if_failing(check(machine))


def _implied_format(out: Path) -> str:
    if out.suffix.lower() == ".st":
        raise InputError("Give --format twincat or --format codesys: both write Structured Text.")
    return _BY_SUFFIX.get(out.suffix.lower(), "csv")


def _say_proofs(result: "Export", files: list[Path], rate_per_hour: float) -> None:
    say(f"Wrote {', '.join(map(str, files))}.")
    say(f"Read back and joined by {result.cams[0].interpolation}.")
    say(f"Worst error against the design, at {rate_per_hour:,g} per hour:")
    say()
    say_table(
        ["axis", "unit", "points", "position", "velocity /s", "acceleration /s^2"],
        (
            [p.axis, p.unit, str(p.points)]
            + [
                f"{error:.4g}"
                for error in (p.position_error, p.velocity_error, p.acceleration_error)
            ]
            for p in result.cams
        ),
    )
    for proof in result.cams:
        say()
        say(f"{proof.axis}: {proof.coupling}")
        for note in proof.notes:
            say(f"  {note}")


def _setpoints(
    machine: "Machine", axis: str | None, format: str, cycles: int, out: Path, as_json: bool
) -> None:
    from diecam.hw.export.setpoints import write_setpoints

    if format == "npz" and out.suffix.lower() != ".npz":
        raise InputError(f"{out}: the format npz needs a name that ends in .npz.")
    ticks = write_setpoints(machine, out, axis, cycles)
    if as_json:
        say_json({"files": [out], "format": format, "ticks": ticks})
    else:
        say(f"Wrote {out}: {ticks:,} ticks.")


def _outline(
    machine: "Machine",
    axis: str | None,
    format: str,
    tolerance: float | None,
    out: Path,
    as_json: bool,
) -> None:
    from diecam.files import write_whole
    from diecam.hw.export.outline import export_outline

    result = export_outline(machine, axis, format, tolerance)
    write_whole(out, result.content)
    if as_json:
        say_json({"files": [out], "format": format, **plain(result)})
        return
    say(f"Wrote {out}: {result.points:,} points, within {result.position_error:.3g} mm.")
    for note in result.notes:
        say(note)
