"""The way in: `demo`, `init`, `schema` and `run`."""

from pathlib import Path
from typing import Annotated

import typer

from diecam.cli.options import START, MachineFile, Rate
from diecam.cli.terminal import json_text, progress, say, say_json, tell
from diecam.errors import InputError, suggest
from diecam.examples import EXAMPLES, STARTER

app = typer.Typer()

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]


@app.command(rich_help_panel=START)
def demo(out: OutFolder = Path("diecam-demo")) -> None:
    """Run the example die-cutter, then play it on the virtual rig."""
    from diecam.cli.outputs import RunOptions, produce
    from diecam.hw.link import stream

    result, _ = produce(RunOptions(STARTER, out))
    if not result.passed:
        raise typer.Exit(1)
    with progress("Virtual rig") as show:
        played = stream(result.machine, "sim", cycles=3, progress=show)
    say(
        f"Virtual rig: {played.cycles:g} cycles over pyserial, {played.ticks_compared:,} ticks "
        f"compared with the simulator, {played.mismatches} mismatches."
    )
    say("Next: 'diecam init my.toml' writes this machine, for you to change.")
    raise typer.Exit(0 if played.passed else 1)


@app.command(rich_help_panel=START)
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    example: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"One of: {', '.join(EXAMPLES)}.",
            autocompletion=lambda: [*EXAMPLES],
        ),
    ] = STARTER.stem,
) -> None:
    """Write a commented machine file to start from."""
    from diecam.files import write_whole

    if example not in EXAMPLES:
        raise InputError(f"There is no example '{example}'. {suggest(example, EXAMPLES)}")
    if file.exists():
        raise InputError(f"{file}: exists already. Give a new name, or delete it first.")
    write_whole(file, EXAMPLES[example].read_bytes())
    say(f"Wrote {file}. Next: diecam run {file} --out out")


@app.command(rich_help_panel=START)
def schema(
    out: Annotated[Path | None, typer.Option(help="Write it here instead of printing it.")] = None,
) -> None:
    """Print the machine file's JSON Schema, which gives editors completion."""
    from diecam.files import write_whole
    from diecam.profiles.schema.editors import json_schema

    if out is None:
        say_json(json_schema())
        return
    write_whole(out, json_text(json_schema()))
    say(f"Wrote {out}. Make this the first line of a machine file beside it:")
    say(f"#:schema ./{out.name}")


@app.command(rich_help_panel=START)
def run(
    file: MachineFile,
    out: OutFolder = Path("out"),
    rate: Rate = None,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show another machine file beside it.")
    ] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show a recording from stream or hil.")
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Rebuild on each save, and serve a live report.")
    ] = False,
    http_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port of --watch. 0 takes a free one.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open a browser on --watch.")] = True,
) -> None:
    """Fit, check and simulate a machine. Write its cam tables and a report."""
    from diecam.cli.outputs import RunOptions, pages, produce

    options = RunOptions(file, out, rate, compare, recording)
    if not watch:
        raise typer.Exit(0 if produce(options)[0].passed else 1)

    import sys
    import webbrowser

    from diecam.cli.watch import Watcher

    def ready(url: str) -> None:
        tell(f"Watching {file}. The report is at {url} and Ctrl-C stops.")
        if browser and sys.stdout.isatty():
            webbrowser.open(url)

    for source in options.sources:
        if not source.is_file():
            raise InputError(f"{source}: is no file. Check the path.")
    with Watcher(options.sources, lambda give_way: pages(options, give_way), http_port) as watcher:
        watcher.watch(ready)
