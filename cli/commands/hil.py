"""`diecam hil`."""

from typing import Annotated

import typer

from diecam.cli import hardware, runs
from diecam.cli.options import HARDWARE, AsJson, MachineFile, Rate

app = typer.Typer()


@app.command(rich_help_panel=HARDWARE)
def hil(
    file: MachineFile,
    port: hardware.Port,
    cycles: Annotated[
        int, typer.Option("--cycles", help="Cycles at full rate, after the scenarios.")
    ] = 3,
    axis: hardware.Axes = None,
    arm: hardware.Arm = False,
    rate: Rate = None,
    baud: hardware.Baud = 115200,
    from_zero: hardware.FromZero = False,
    host_timeout: hardware.HostTimeout = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            "--tolerance",
            help="Drives: the error allowed, in mm or degrees. Default: 1 % of the stroke.",
        ),
    ] = None,
    clear_faults: hardware.ClearFaults = False,
    power_off: hardware.PowerOff = False,
    no_drives: hardware.NoDrives = False,
    record: hardware.Record = None,
    as_json: AsJson = False,
) -> None:
    """Run scripted scenarios on a rig or a drive, and compare it with the simulator."""
    runs.run(
        "hil",
        file,
        port=port,
        cycles=cycles,
        axes=axis,
        arm=arm,
        rate=rate,
        baud=baud,
        no_drives=no_drives,
        record=record,
        as_json=as_json,
        options={
            "from_zero": from_zero,
            "host_timeout_s": host_timeout,
            "tolerance": tolerance,
            "clear_faults": clear_faults,
            "power_off": power_off,
        },
    )
