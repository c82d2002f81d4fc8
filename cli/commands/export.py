"""`diecam export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from diecam.cli.messages import with_options
from diecam.cli.options import EXCHANGE, AsJson, MachineFile, Rate
from diecam.cli.terminal import plain, say, say_json, say_table, tell

if TYPE_CHECKING:
    from diecam.hw.export import Export

app = typer.Typer()


class _WithFormats(TyperCommand):
    """Reads the registry only for this command's help, because loading it takes a second."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        from diecam.hw.export.registry import every_format, variants_of

        names = list(every_format())
        variants = (
            f"{name}: {' or '.join(found)}." for name in names if (found := variants_of(name))
        )
        texts = {
            "format": f"{', '.join(names[:-1])} or {names[-1]}. "
            "By default what the suffix of --out implies, or csv.",
            "variant": " ".join(variants),
        }
        for param in self.params:
            if param.name in texts:
                vars(param)["help"] = texts[param.name]
        super().format_options(ctx, formatter)


@app.command(rich_help_panel=EXCHANGE, cls=_WithFormats)
def export(
    file: MachineFile,
    target: Annotated[
        str,
        typer.Option(
            "--out", metavar="PATH", help="The file to write, or a folder/ to write into."
        ),
    ],
    axis: Annotated[str | None, typer.Option(help="The axis. By default, all of them.")] = None,
    format: Annotated[str | None, typer.Option(help="The format.")] = None,
    variant: Annotated[str | None, typer.Option(help="The format's variant.")] = None,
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
    from diecam.hw.export import Export, ExportOptions, write_export
    from diecam.profiles import load

    options = ExportOptions(
        variant=variant,
        points=points,
        max_points=max_points,
        master_per_cycle=master_per_cycle,
        slave_scale=slave_scale,
        counts=counts,
        decimal_comma=decimal_comma,
    )
    machine = load(file).at_rate(rate)
    written = write_export(
        machine,
        target,
        axis=axis,
        format=format,
        tolerance=tolerance,
        cycles=cycles,
        options=options,
    )
    result = written.result
    if as_json:
        say_json({"files": written.files, "format": written.format, **plain(result)})
    elif isinstance(result, Export):
        _say_proofs(result, list(written.files), machine.rate_per_hour)
    else:
        say(f"Wrote {written.files[0]}: {result.summary}")
    for proof in result.cams if isinstance(result, Export) else ():
        for warning in proof.warnings:
            tell(f"Warning: {proof.axis}: {with_options(warning)}")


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
