"""How a run on off-the-shelf drives is shown."""

from typing import TYPE_CHECKING

import typer

from diecam.cli.hardware import INTERRUPTED, per_axis, say_plan, say_scenarios, verdict
from diecam.cli.terminal import say, say_json, tell
from diecam.errors import LinkError

if TYPE_CHECKING:
    from diecam.hw.drives import DriveResult

_BETWEEN = {
    "step": "Holding each point",
    "cubic": "On the cubic between points",
    "line": "On the straight line between points",
}


def conclude(result: "DriveResult", as_json: bool, unarmed_status: int) -> None:
    """Show a run, and end with its exit status."""
    if as_json:
        say_json(result)
    else:
        say_run(result)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)
    if result.refusal:
        tell(f"With --arm, this run would be refused. {result.refusal}")
        raise typer.Exit(unarmed_status)
    if not result.moved:
        faulty = any(drive.fault for drive in result.drives)
        tell(
            "Nothing was moved. Make sure that the machine is clear, then add --arm."
            + " The faults stay until you add --clear-faults too." * faulty
        )
        raise typer.Exit(unarmed_status)
    if result.mismatches:
        raise LinkError(
            f"{result.mismatches:,} readings were further from their setpoints than the tolerance. "
            "Tune the drives, lower the rate or period_ms, or allow more with --tolerance."
        )


def say_run(result: "DriveResult") -> None:
    """Print what was planned or played, and how it went."""
    from diecam.hw.drives.registry import driver_class

    units = result.units
    for drive in result.drives:
        state = f"FAULT: {drive.fault}" if drive.fault else "on" if drive.powered else "off"
        port = "simulated" if result.simulated else f"on {drive.port}"
        place = f"{drive.position:z.6g} {units[drive.axis]}"
        say(f"Drive of {drive.axis}: {drive.name} ({port}), found at {place}, {state}")
    if not result.moved:
        say_plan(result.plan)
    between = _BETWEEN[driver_class(result.drives[0].type).interpolation]
    say(f"{between}, off the cam by at most: {per_axis(result.deviation, units)}")
    if result.tolerance:
        say(f"Tolerance: {per_axis(result.tolerance, units)}")
    if result.moved:
        _say_figures(result)


def _say_figures(result: "DriveResult") -> None:
    timing, line = result.timing, result.line
    say_scenarios(result.scenarios, "readings")
    say(f"Following error, largest: {per_axis(result.following_error, result.units)}")
    say(f"Following error, RMS: {per_axis(result.following_error_rms, result.units)}")
    jitter = (
        f"{timing.jitter_median_ms:g} ms median, {timing.jitter_p99_ms:g} ms at 99 %, "
        f"{timing.jitter_worst_ms:g} ms at worst"
    )
    spare = f"; {timing.least_buffer_ms:.0f} ms to spare" if timing.least_buffer_ms else ""
    slips = f"; {timing.slips:,} late points slowed the run" if timing.slips else ""
    say(f"Send jitter: {'none, in simulated time' if result.simulated else jitter}{spare}{slips}")
    say(
        f"Line: {line.sent_bytes:,} bytes sent, {line.received_bytes:,} received, "
        f"{line.damaged_replies:,} replies damaged, {line.missing_replies:,} missing"
    )
    say(
        f"{verdict(result)}, {timing.points:,} points of {timing.period_ms:g} ms, "
        f"{result.ticks_compared:,} readings"
    )
