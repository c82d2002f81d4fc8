"""`diecam import`."""

from pathlib import Path
from typing import Annotated

import typer

from diecam.cli.messages import with_options
from diecam.cli.options import EXCHANGE, AsJson
from diecam.cli.terminal import plain, say, say_json, say_table

app = typer.Typer()

_DOUBT = "Where the table leaves a doubt"


@app.command("import", rich_help_panel=EXCHANGE)
def import_table(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="CSV, text, xlsx, L5X, Structured Text or PLCopen XML."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The machine file to write.")],
    axis: Annotated[
        str | None, typer.Option(help="The name of the axis. By default, each cam becomes one.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="mm or deg. By default the file's, or mm.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="Cycles per hour. By default the file's, or 3,600.")
    ] = None,
    smooth: Annotated[
        float | None,
        typer.Option(help="Pass within this distance of the points. 0 keeps every point."),
    ] = None,
    interpolate: Annotated[
        str, typer.Option(help="smooth; or, as a controller does, linear or cubic.")
    ] = "smooth",
    master_per_cycle: Annotated[
        float | None, typer.Option(help="Master units in one cycle.", rich_help_panel=_DOUBT)
    ] = None,
    slave_scale: Annotated[
        float | None,
        typer.Option(help="The table's units in one mm or degree.", rich_help_panel=_DOUBT),
    ] = None,
    advance: Annotated[
        float | None,
        typer.Option(help="Travel per cycle; 0 if the axis returns.", rich_help_panel=_DOUBT),
    ] = None,
    modulo: Annotated[
        float | None,
        typer.Option(
            help="The range in which the positions wrap; 0 if they do not.", rich_help_panel=_DOUBT
        ),
    ] = None,
    cam: Annotated[
        str | None,
        typer.Option("--cam", "--sheet", help="The sheet, array or tag.", rich_help_panel=_DOUBT),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(help="MASTER,POSITION: names, or numbers from 1.", rich_help_panel=_DOUBT),
    ] = None,
    separator: Annotated[
        str | None,
        typer.Option(help="comma, semicolon, tab, space or bar.", rich_help_panel=_DOUBT),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="point or comma.", rich_help_panel=_DOUBT)
    ] = None,
    skip_lines: Annotated[
        int, typer.Option(help="Lines to pass over at the top.", rich_help_panel=_DOUBT)
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Turn an existing cam table into a machine file."""
    from diecam.files import refuse_overwrite, write_whole
    from diecam.hw import importing

    options = importing.ImportOptions(
        unit=unit,
        rate=rate,
        smooth=smooth,
        interpolate=interpolate,
        master_per_cycle=master_per_cycle,
        slave_scale=slave_scale,
        advance=advance,
        modulo=modulo,
        cam=cam,
        columns=columns,
        separator=separator,
        decimal=decimal,
        skip_lines=skip_lines,
    )
    refuse_overwrite(table, out)
    result = importing.import_table(table, axis, options)
    write_whole(out, result.text)
    if as_json:
        say_json({"file": out, **plain(result), "notes": [*map(with_options, result.notes)]})
        return
    say(f"Wrote {out}, at {result.rate_per_hour:,g} per hour.")
    say()
    say_table(
        ["axis", "unit", "points read", "points kept", "furthest point", "dwells", "advance"],
        (
            [
                *(each.axis, each.unit, f"{each.points_read:,}", f"{each.points:,}"),
                *(f"{each.distance:.2g}", str(each.dwells), f"{each.advance:.12g}"),
            ]
            for each in result.axes
        ),
    )
