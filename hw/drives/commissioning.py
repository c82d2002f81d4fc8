"""`status`, `jog` and `home` on the drives of a machine file."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace

from diecam.errors import LinkError
from diecam.hw.drives import plan
from diecam.hw.drives.group import deferred_interrupt
from diecam.hw.drives.homing import home_axes, homing_plan
from diecam.hw.drives.jogging import axis_jog, master_jog, stand_of
from diecam.hw.drives.reference import Reference
from diecam.hw.drives.station import Port, Station
from diecam.hw.drives.wire import Clock
from diecam.hw.session.homing import plan_homing
from diecam.hw.session.plan import unjudged_program
from diecam.hw.session.reference import AxisStatus, MoveResult, Status
from diecam.profiles import Machine
from diecam.sim.control.program import Program


def status(
    machine: Machine,
    port: Port,
    *,
    axes: Sequence[str] | None = None,
    baud: int = 115200,
    clock: Clock | None = None,
) -> Status:
    """Read the drives of these axes, by default of all that have one. Nothing is written to them.

    A drive that cannot be read has the reason as its `fault`. If none can, that is a LinkError.
    """
    names = list(plan.specs_of(machine, axes or _driven(machine)))
    program, station = _station(machine, port, names, baud, clock)
    return _survey(program, station, names)


def jog(
    machine: Machine,
    port: Port,
    axis: str | None,
    by: float,
    *,
    vel: float | None = None,
    arm: bool = False,
    baud: int = 115200,
    clear_faults: bool = False,
    power_off: bool = False,
    stop: threading.Event | None = None,
    clock: Clock | None = None,
) -> MoveResult:
    """Move one axis slowly by so much, in its unit. It need not be referenced.

    With `axis=None`, inch the master by so many degrees, with all axes on their cams. Without
    `arm`, real drives are only read. The other arguments are those of `stream`.
    """
    names = list(plan.specs_of(machine, None if axis is None else [axis]))
    program, station = _station(machine, port, names, baud, clock, on_cams=axis is None)
    armed = arm or station.sim
    before = _survey(program, station, needed=names, armed=armed, wake=clear_faults)
    with station.open(names, armed=armed) as drives:
        if axis is None:
            move, steps = master_jog(program, drives, by, vel)
        else:
            move, steps = axis_jog(program, drives, by, vel, before.positions)
        move = replace(move, clear_faults=clear_faults, power_off=power_off)
        lines = (*move.first_steps(), *steps, *drives.power_off_steps(power_off))
        if not armed or (stop and stop.is_set()):
            return MoveResult(False, lines, before, before, interrupted=armed)
        with deferred_interrupt(stop) as event:
            interrupted = move.play(event).interrupted
    after = _survey(program, station)
    return MoveResult(True, lines, before, after, interrupted)


def home(
    machine: Machine,
    port: Port,
    *,
    axes: Sequence[str] | None = None,
    teach: Mapping[str, float] | None = None,
    arm: bool = False,
    baud: int = 115200,
    clear_faults: bool = False,
    power_off: bool = False,
    stop: threading.Event | None = None,
    clock: Clock | None = None,
) -> MoveResult:
    """Reference axes by their `homing` keys, one by one, in an order that keeps the interlocks.

    `teach` gives axes and the positions that they stand at now. With neither it nor `axes`, every
    axis that has a drive is homed. Without `arm`, real drives are only read.
    """
    asked = [axes] if isinstance(axes, str) else list(axes or (() if teach else _driven(machine)))
    names = list(plan.specs_of(machine, [*asked, *(teach or ())]))
    program, station = _station(machine, port, names, baud, clock)
    armed = arm or station.sim
    before = _survey(program, station, needed=names, armed=armed, wake=clear_faults)
    steps = plan_homing(machine, program, asked, teach, before.positions, named=bool(axes))
    lines = homing_plan(station, steps, clear_faults=clear_faults, power_off=power_off)
    if not armed or (stop and stop.is_set()):
        return MoveResult(False, lines, before, before, interrupted=armed)
    with deferred_interrupt(stop) as event:
        done = home_axes(station, steps, event, clear_faults=clear_faults, power_off=power_off)
    after = _survey(program, station)
    return MoveResult(True, lines, before, after, interrupted=not done)


def _driven(machine: Machine) -> list[str]:
    return [name for name, axis in machine.axes.items() if axis.spec.drive]


def _station(
    machine: Machine,
    port: Port,
    names: Sequence[str],
    baud: int,
    clock: Clock | None,
    on_cams: bool = False,
) -> tuple[Program, Station]:
    """With every drive of the same type as these, because an interlock may need its position."""
    first = plan.specs_of(machine, names)[names[0]]
    program = plan.with_whole_ticks(unjudged_program(machine), first.period_ms)
    axes = [
        plan.drive_axis(machine, program, name, spec)
        for name, axis in machine.axes.items()
        if (spec := axis.spec.drive) and spec.type == first.type
        if name in names or not isinstance(port, Mapping) or name in port
    ]
    return program, Station(machine.name, axes, port, baud, clock, on_cams)


def _survey(
    program: Program,
    station: Station,
    names: Sequence[str] = (),
    *,
    needed: Sequence[str] = (),
    armed: bool = False,
    wake: bool = False,
) -> Status:
    """One drive at a time, since a machine is commissioned before all of them answer."""
    found: dict[str, Reference] = {}
    rows, errors = [], []
    for name in names or station.axes:
        try:
            with station.open([name], armed=armed, wake=wake and name in needed) as drives:
                found |= drives.references
            rows.append(found[name].status)
        except LinkError as error:
            if name in needed:
                raise
            errors.append(error)
            cause = "its drive cannot be read"
            rows.append(
                AxisStatus(name, station.axes[name].unit, None, False, cause, fault=str(error))
            )
    if not found:
        raise errors[0]
    for at, row in enumerate(rows):
        own = found.get(row.axis)
        twins = [
            name
            for name, each in found.items()
            if own and own is not each
            if each.drive == own.drive
        ]
        if twins and row.axis not in needed:
            cause = f"it names the same drive as '{twins[0]}'"
            rows[at] = replace(row, referenced=False, cause=cause)
    master_deg = None
    if all(row.referenced for row in rows) and len(rows) == len(program.cams):
        start = stand_of(program, found)
        master_deg = None if start.off_cam else start.master_deg % 360
    device = "; ".join(each.info.name for each in found.values())
    faults = "; ".join(f"{row.axis}: {row.fault}" for row in rows if row.fault)
    return Status(device, station.sim, tuple(rows), master_deg, faults or None)
