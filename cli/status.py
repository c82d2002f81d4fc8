"""How the state of a board or of drives is shown, and the outcome of a jog or a homing."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import typer

from diecam.cli.hardware import INTERRUPTED, say_plan
from diecam.cli.terminal import say, say_json, tell

if TYPE_CHECKING:
    from diecam.hw.commissioning import AxisStatus, MoveResult, Status


def say_status(status: "Status") -> None:
    """Print all that is known."""
    say(f"Device: {status.device}{' (simulated)' * status.simulated}")
    say(f"Fault: {status.fault or 'none'}")
    if status.master_deg is not None:
        say(f"Master: {round(status.master_deg, 3) % 360:g} deg")
    if status.inputs:
        say(f"Inputs: {_levels(status.inputs)}")
    for axis in status.axes:
        power = "" if axis.powered is None else ", drive on" if axis.powered else ", drive off"
        say(f"{axis.axis}: {_place(axis)}{power}")
        say(f"  {_reference(axis)}")
        if axis.fault:
            say(f"  Fault: {axis.fault}")
        if axis.inputs:
            say(f"  Inputs: {_levels(axis.inputs)}")
        for name, text in axis.protection.items():
            say(f"  The drive's {name}: {text}")


def conclude_move(result: "MoveResult", as_json: bool) -> None:
    """Show a jog or a homing, and end with its exit status."""
    if as_json:
        say_json(result)
    else:
        say(f"Device: {result.after.device}{' (simulated)' * result.after.simulated}")
        say_plan(result.plan)
        for before, after in zip(result.before.axes, result.after.axes, strict=False):
            was = f", from {_place(before)}" * (_place(before) != _place(after))
            say(f"{after.axis}: {_place(after)}{was}. {_reference(after)}")
        if result.moved:
            say("STOPPED" if result.interrupted else "DONE")
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)
    if not result.moved:
        tell("Nothing was moved or changed. Make sure that the machine is clear, then add --arm.")


def _place(axis: "AxisStatus") -> str:
    if axis.position is None:
        return "no position"
    return f"{round(axis.position, 4):z.10g} {axis.unit}"


def _reference(axis: "AxisStatus") -> str:
    return "Referenced." if axis.referenced else f"NOT referenced, because {axis.cause}."


def _levels(inputs: Mapping[str, bool]) -> str:
    return ", ".join(f"{name}: {'yes' if level else 'no'}" for name, level in inputs.items())
