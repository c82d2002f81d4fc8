"""`diecam status`, `jog`, `home` and `disable`."""

from pathlib import Path
from typing import Annotated

import typer

from diecam.cli import hardware
from diecam.cli.options import HARDWARE, AsJson, MachineFile
from diecam.cli.runs import given
from diecam.cli.status import conclude_move, say_status
from diecam.cli.terminal import say_json
from diecam.errors import InputError

app = typer.Typer()


@app.command(rich_help_panel=HARDWARE)
def status(
    port: hardware.Port,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The machine file. Drives need it.")
    ] = None,
    baud: hardware.Baud = 115200,
    no_drives: hardware.NoDrives = False,
    as_json: AsJson = False,
) -> None:
    """Show positions, references, inputs and faults. Nothing moves."""
    from diecam.hw import commissioning
    from diecam.profiles import load

    found = commissioning.status(load(file) if file else None, port, baud=baud, no_drives=no_drives)
    (say_json if as_json else say_status)(found)


@app.command(rich_help_panel=HARDWARE)
def jog(
    file: MachineFile,
    port: hardware.Port,
    axis: Annotated[
        str,
        typer.Option("--axis", metavar="NAME", help="An axis, or master for all on their cams."),
    ],
    by: Annotated[float, typer.Option("--by", help="The distance, in the axis's unit.")],
    vel: Annotated[
        float | None, typer.Option("--vel", help="In the axis's unit per second. Default: slow.")
    ] = None,
    arm: hardware.Arm = False,
    baud: hardware.Baud = 115200,
    from_zero: hardware.FromZero = False,
    clear_faults: hardware.ClearFaults = False,
    power_off: hardware.PowerOff = False,
    no_drives: hardware.NoDrives = False,
    as_json: AsJson = False,
) -> None:
    """Move one axis a little, slowly; or inch the master."""
    from diecam.hw import commissioning
    from diecam.profiles import load

    machine = load(file)
    name = None if axis == "master" and axis not in machine.axes else axis
    options = given({"from_zero": from_zero, "clear_faults": clear_faults, "power_off": power_off})
    with hardware.stop_on_signal(patient=True) as stop:
        options |= {"vel": vel, "arm": arm, "baud": baud, "stop": stop}
        result = commissioning.jog(machine, port, name, by, no_drives=no_drives, **options)
    conclude_move(result, as_json)


@app.command(rich_help_panel=HARDWARE)
def home(
    file: MachineFile,
    port: hardware.Port,
    axis: Annotated[
        list[str] | None,
        typer.Option("--axis", metavar="NAME", help="Home only this axis. May be repeated."),
    ] = None,
    teach: Annotated[
        list[str] | None,
        typer.Option(
            "--teach", metavar="NAME=POSITION", help="This axis stands there now. May be repeated."
        ),
    ] = None,
    arm: hardware.Arm = False,
    baud: hardware.Baud = 115200,
    clear_faults: hardware.ClearFaults = False,
    power_off: hardware.PowerOff = False,
    no_drives: hardware.NoDrives = False,
    as_json: AsJson = False,
) -> None:
    """Find each axis's position: by its switch, by its drive, or by teaching it."""
    from diecam.hw import commissioning
    from diecam.profiles import load

    machine, taught = load(file), _positions(teach or [])
    options = given({"clear_faults": clear_faults, "power_off": power_off})
    with hardware.stop_on_signal(patient=True) as stop:
        options |= {"arm": arm, "baud": baud, "stop": stop}
        result = commissioning.home(
            machine, port, axes=axis, teach=taught, no_drives=no_drives, **options
        )
    conclude_move(result, as_json)


@app.command(rich_help_panel=HARDWARE)
def disable(
    port: hardware.Port,
    arm: hardware.Arm = False,
    baud: hardware.Baud = 115200,
    as_json: AsJson = False,
) -> None:
    """Close a board's brakes, and turn its drives off."""
    from diecam.hw import link

    conclude_move(link.disable(port, arm=arm, baud=baud), as_json)


def _positions(words: list[str]) -> dict[str, float]:
    positions = {}
    for word in words:
        name, _, number = word.rpartition("=")
        try:
            position = float(number)
        except ValueError:
            name = ""
        if not name or name in positions:
            raise InputError(
                f"--teach {word} cannot be used. Give each axis once, with its position, "
                "such as --teach press=12.5."
            )
        positions[name] = position
    return positions
