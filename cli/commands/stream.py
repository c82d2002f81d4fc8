"""`diecam stream`."""

from enum import StrEnum
from typing import Annotated

import typer

from diecam.cli import hardware, runs
from diecam.cli.options import HARDWARE, AsJson, MachineFile, Rate

app = typer.Typer()


class StreamMode(StrEnum):
    TABLES = "tables"
    SETPOINTS = "setpoints"


@app.command(rich_help_panel=HARDWARE)
def stream(
    file: MachineFile,
    port: hardware.Port,
    cycles: Annotated[int, typer.Option("--cycles", help="How many cycles to run.")] = 3,
    axis: hardware.Axes = None,
    arm: hardware.Arm = False,
    rate: Rate = None,
    baud: hardware.Baud = 115200,
    mode: Annotated[
        StreamMode | None,
        typer.Option("--mode", help="Upload the tables (default), or stream setpoints to a queue."),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Follow the line encoder, not a virtual master.")
    ] = False,
    from_zero: hardware.FromZero = False,
    host_timeout: hardware.HostTimeout = None,
    buffer: Annotated[
        float | None,
        typer.Option("--buffer", help="Seconds of streamed setpoints to send ahead. Default 0.75."),
    ] = None,
    clear_faults: hardware.ClearFaults = False,
    power_off: hardware.PowerOff = False,
    no_drives: hardware.NoDrives = False,
    record: hardware.Record = None,
    as_json: AsJson = False,
) -> None:
    """Run the cams on a rig or a drive. Ctrl-C stops the machine on the cam."""
    runs.run(
        "stream",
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
            "mode": mode,
            "follow": follow,
            "buffer_s": buffer,
            "from_zero": from_zero,
            "host_timeout_s": host_timeout,
            "clear_faults": clear_faults,
            "power_off": power_off,
        },
    )
