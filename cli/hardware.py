"""What `stream`, `hil` and `rig` share: options, Ctrl-C, and how a run is shown."""

import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diecam.cli.messages import with_options
from diecam.cli.terminal import say, say_json, say_table, tell
from diecam.errors import LinkError

if TYPE_CHECKING:
    from diecam.hw.drives import DriveResult
    from diecam.hw.link import ScenarioResult, StreamResult

INTERRUPTED = 130  # as a shell reports Ctrl-C

Port = Annotated[
    str,
    typer.Option(
        "--port", metavar="URL", help="COM3, /dev/ttyACM0, socket://HOST:PORT, or sim for a trial."
    ),
]
Axes = Annotated[
    list[str] | None,
    typer.Option("--axis", metavar="NAME", help="Run only this axis. May be repeated."),
]
Arm = Annotated[bool, typer.Option("--arm", help="Really do it. Else only show the plan.")]
Baud = Annotated[int, typer.Option("--baud", help="The line's baud rate.")]
FromZero = Annotated[
    bool,
    typer.Option("--from-zero", help="The axes stand as at master 0, whatever the device recalls."),
]
HostTimeout = Annotated[
    float | None,
    typer.Option(
        "--host-timeout", help="A board stops after so many seconds without the host. Default 1."
    ),
]
NoDrives = Annotated[
    bool, typer.Option("--no-drives", help="Run a diecam board, though the file names drives.")
]
ClearFaults = Annotated[
    bool, typer.Option("--clear-faults", help="Drives: clear their faults before the run.")
]
PowerOff = Annotated[
    bool,
    typer.Option(
        "--power-off", help="Turn the drives off afterwards. A load without a brake falls."
    ),
]
Record = Annotated[
    Path | None,
    typer.Option("--record", metavar="FILE", help="Write setpoints and actual positions as CSV."),
]


@contextmanager
def stop_on_signal(patient: bool = False) -> Iterator[threading.Event]:
    """Ctrl-C and its kin ask for an orderly stop. A second one ends the program at once, unless it
    is `patient`: drives cannot finish the stop without the host."""
    stop = threading.Event()

    def ask(number: int, frame: object) -> None:
        if stop.is_set() and not patient:
            raise KeyboardInterrupt
        stop.set()

    names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a hang-up is to be ignored.
    hang_up = getattr(signal, "SIGHUP", None)
    before = {
        number: signal.signal(number, ask)
        for number in numbers
        if number != hang_up or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def conclude(result: "StreamResult", as_json: bool, unarmed_status: int) -> None:
    """Show a run, and end with its exit status."""
    if as_json:
        say_json(result)
    else:
        say_run(result)
    if not result.moved:
        tell("Nothing was moved. Make sure that the machine is clear, then add --arm.")
        raise typer.Exit(unarmed_status)
    if result.mismatches:
        raise LinkError(
            f"The device's setpoints differ from the simulator's from about tick "
            f"{result.first_mismatch_tick:,}, so the machine was stopped. Flash the firmware that "
            "comes with this diecam; a build of your own needs -ffp-contract=off."
        )
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


def say_run(result: "StreamResult") -> None:
    """Print what was planned or played, and how it went."""
    say(f"Device: {result.device.name} ({result.device.kind})")
    if not result.moved:
        say_plan(result.plan)
        return
    say_scenarios(result.scenarios, "ticks")
    if queue := result.queue:
        least = (
            "" if queue.least_buffer_ms is None else f", {queue.least_buffer_ms:.0f} ms to spare"
        )
        say(f"Queue: a point every {queue.point_ms:g} ms{least}")
        say(f"Between points, off the cam by at most: {per_axis(queue.deviation, result.units)}")
    if result.following_error:
        say(f"Largest sampled following error: {per_axis(result.following_error, result.units)}")
    line = result.line
    say(
        f"Line: {line.sent_bytes:,} bytes sent, {line.received_bytes:,} received, "
        f"{line.damaged_frames:,} frames damaged, {line.retries:,} retries"
    )
    say(
        f"{verdict(result)}, {result.ticks_compared:,} ticks compared with the simulator, "
        f"{result.mismatches:,} mismatches"
    )


def say_plan(steps: Sequence[str]) -> None:
    """Print the steps of a run, with numbers."""
    say("Plan:")
    for number, step in enumerate(steps, 1):
        say(f"  {number}. {with_options(step)}")


def say_scenarios(scenarios: Sequence["ScenarioResult"], compared: str) -> None:
    """Print a table of the scenarios of `hil`, if there are any."""
    if scenarios:
        rows = [
            (each.name, f"{each.ticks_compared:,}", f"{each.mismatches:,}", _outcome(each))
            for each in scenarios
        ]
        say_table(("scenario", compared, "mismatches", ""), rows)


def _outcome(scenario: "ScenarioResult") -> str:
    """One that neither passed nor had a mismatch was cut short."""
    return "passed" if scenario.passed else "failed" if scenario.mismatches else "stopped"


def verdict(result: "StreamResult | DriveResult") -> str:
    """The last line of a run."""
    word = "STOPPED on the cam" if result.interrupted else "PASSED" if result.passed else "FAILED"
    cycles = f"{round(result.cycles, 2):,.12g} cycle{'s' * (result.cycles != 1)}"
    return f"{word}: {cycles} in {result.device_s:.1f} s"


def per_axis(values: Mapping[str, float], units: Mapping[str, str]) -> str:
    """One value for each axis, with its unit."""
    return ", ".join(f"{name} {value:.3g} {units[name]}" for name, value in values.items())
