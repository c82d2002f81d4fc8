"""What `diecam run` writes and prints."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from diecam import __version__
from diecam.cli.report.page import Body, page_html, report_body
from diecam.cli.terminal import json_text, plain, progress, say
from diecam.cli.verdict import say_check, say_findings
from diecam.files import refuse_overwrite, write_all
from diecam.hw.recording import read_recording
from diecam.hw.replay import replay
from diecam.hw.run import Job, run_job
from diecam.profiles import load

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class Order:
    file: Path
    out: Path
    rate: float | None = None
    compare: Path | None = None
    recording: Path | None = None

    @property
    def sources(self) -> list[Path]:
        return [path for path in (self.file, self.compare, self.recording) if path]


def produce(order: Order) -> tuple[Job, Body]:
    """Do the job, write all of its files or none, and print the verdict."""
    stored = load(order.file)
    machine = stored.at_rate(order.rate)
    other = load(order.compare) if order.compare else None
    replayed = replay(machine, read_recording(order.recording)) if order.recording else None
    with progress("Simulating") as show:
        job = run_job(machine, show)
        body = report_body(job, run_job(other, show) if other else None, replayed, stored.text)
    files: dict[Path, str | bytes] = {order.out / f"{n}.csv": csv for n, csv in job.tables.items()}
    files[order.out / "report.html"] = page_html(body)
    files[order.out / "summary.json"] = json_text(_summary(job))
    for source in order.sources:
        refuse_overwrite(source, *files)
    write_all(files)
    _say_job(job, order.out)
    return job, body


def _summary(job: Job) -> dict[str, Any]:
    return {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "name": job.machine.name,
        **plain(job.check),
        "passed": job.passed,
        "findings": job.findings,
        "simulation": job.simulation,
        "tables": [f"{name}.csv" for name in job.tables],
    }


def _say_job(job: Job, out: Path) -> None:
    say_check(job.machine.name, job.check, job.passed)
    if (run := job.simulation) and run.axes:
        say()
        scenarios = f" and {len(run.scenarios)} scenarios" * bool(run.scenarios)
        say(f"Simulated {run.cycles} cycles{scenarios}: {'passed' if run.passed else 'failed'}.")
        if ideal := [name for name, axis in run.axes.items() if axis.ideal]:
            say(f"Without a servo model, and so taken as ideal: {', '.join(ideal)}.")
    say_findings(job.findings)
    say()
    if job.passed:
        say(f"Tables: {', '.join(f'{name}.csv' for name in job.tables)} in {out}")
    else:
        stale = any((out / f"{name}.csv").exists() for name in job.machine.axes)
        say("No tables were written." + (f" Those in {out} are from an earlier run." * stale))
    say(f"Report: {out / 'report.html'}")
    sys.stdout.flush()
