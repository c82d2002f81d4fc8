"""What `diecam run` writes and prints."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from diecam import __version__
from diecam.cli.report.page import Body, page_html, report_body
from diecam.cli.terminal import json_text, plain, progress, say
from diecam.cli.verdict import coverage_lines, say_check, say_findings, search_lines, stop_text
from diecam.files import refuse_overwrite, write_all
from diecam.hw.recording import read_recording
from diecam.hw.replay import replay
from diecam.hw.run import RunResult, run
from diecam.profiles import Machine
from diecam.profiles.machine.reader import load_again

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `diecam run`."""

    file: Path
    out: Path
    rate: float | None = None
    compare: Path | None = None
    recording: Path | None = None
    _loaded: dict[Path, Machine] = field(default_factory=dict, repr=False, compare=False)

    def machine(self, file: Path) -> Machine:
        """Under `--watch`, only the axes that were edited are worked out again."""
        self._loaded[file] = load_again(file, self._loaded.get(file))
        return self._loaded[file]

    @property
    def sources(self) -> list[Path]:
        return [path for path in (self.file, self.compare, self.recording) if path]


def produce(options: RunOptions, search: bool = True) -> tuple[RunResult, Body]:
    """Run the machine, write all of its files or none, and print the verdict.

    Without `search`, the highest rate is left out.
    """
    result, body = _written(options, search)
    _say_result(result, options.out)
    return result, body


def _written(
    options: RunOptions, search: bool, give_way: Callable[[], None] = lambda: None
) -> tuple[RunResult, Body]:
    stored = options.machine(options.file)
    machine = stored.at_rate(options.rate)
    other = options.machine(options.compare) if options.compare else None
    replayed = replay(machine, read_recording(options.recording)) if options.recording else None
    with progress("Simulating") as bar:

        def show(share: float, state: str) -> None:
            give_way()
            bar(share, state)

        result = run(machine, search=search, progress=show)
        body = report_body(
            result,
            run(other, search=search, progress=show) if other else None,
            replayed,
            stored.text,
        )
    files: dict[Path, str | bytes] = {
        options.out / f"{n}.csv": csv for n, csv in result.tables.items()
    }
    files[options.out / "report.html"] = page_html(body)
    files[options.out / "summary.json"] = json_text(_summary(result))
    for source in options.sources:
        refuse_overwrite(source, *files)
    write_all(files)
    return result, body


def pages(options: RunOptions, give_way: Callable[[], None]) -> Iterator[Body]:
    """For `--watch`: the verdict at once, and then again with the highest rate."""
    yield produce(options, search=False)[1]
    result, body = _written(options, True, give_way)
    for line in search_lines(result.search) if result.search else ():
        say(line)
    sys.stdout.flush()
    yield body


def _summary(result: RunResult) -> dict[str, Any]:
    return {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "name": result.machine.name,
        **plain(result.check),
        "passed": result.passed,
        "passing_rate_per_hour": result.passing_rate_per_hour,
        "passing_rate_limited_by": result.search.limited_by if result.search else None,
        "quick_stop_s": result.simulation.quick_stop_s if result.simulation else None,
        "findings": result.findings,
        "simulation": result.simulation,
        "tables": [f"{name}.csv" for name in result.tables],
    }


def _say_result(result: RunResult, out: Path) -> None:
    simulated, lines = result.simulation, search_lines(result.search) if result.search else []
    if simulated and simulated.quick_stop_s:
        lines.insert(0, f"Quick stop: {stop_text(simulated)}")
    say_check(result.machine.name, result.check, result.passed, lines)
    if simulated and simulated.axes:
        say()
        scenarios = f" and {len(simulated.scenarios)} scenarios" * bool(simulated.scenarios)
        word = "passed" if simulated.passed else "failed"
        say(f"Simulated {simulated.cycles} cycles{scenarios}: {word}.")
        for line in coverage_lines(simulated):
            say(line)
    say_findings(result.findings)
    say()
    if result.passed:
        say(f"Tables: {', '.join(f'{name}.csv' for name in result.tables)} in {out}")
    else:
        stale = any((out / f"{name}.csv").exists() for name in result.machine.axes)
        say("No tables were written." + (f" Those in {out} are from an earlier run." * stale))
    say(f"Report: {out / 'report.html'}")
    sys.stdout.flush()
