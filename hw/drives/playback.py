"""`stream` and `hil`: identify the drives, settle the plan and, if armed, carry it out."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from diecam.ccore.units import in_range
from diecam.errors import InputError, LinkError
from diecam.files import StrPath
from diecam.hw import ports
from diecam.hw.drives import plan, registry
from diecam.hw.drives.base import log
from diecam.hw.drives.commissioning import status
from diecam.hw.drives.results import DriveResult
from diecam.hw.drives.run import DriveOptions, DriveRun
from diecam.hw.drives.station import Port, Station
from diecam.hw.drives.wire import Clock
from diecam.hw.session.clearance import idle_partners, require_idle_clear
from diecam.hw.session.plan import checked_cycles
from diecam.profiles import Machine
from diecam.sim.control.program import Program
from diecam.units import Progress


def stream(
    machine: Machine,
    port: Port,
    cycles: int = 3,
    *,
    axes: Sequence[str] | None = None,
    arm: bool = False,
    baud: int = 115200,
    clear_faults: bool = False,
    power_off: bool = False,
    record: StrPath | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    clock: Clock | None = None,
) -> DriveResult:
    """Run so many cycles on the drives of the machine file. docs/drives.md has the details.

    Without `arm`, real drives are only read. Setting `stop` ends the run on the cam. `progress`
    is called with the share done and a line of text, between two points, so it must be quick.
    Raises DesignError if the machine fails its check or a drive's limits, and LinkError if a line
    or a drive fails; the machine has then been stopped. An axis that is not referenced is refused
    with LinkError, or without `arm` in the result's `refusal`.
    """
    options = DriveOptions(
        cycles=cycles,
        arm=arm,
        clear_faults=clear_faults,
        power_off=power_off,
        record=record,
        progress=progress,
        stop=stop,
    )
    return _run(machine, port, options, names=axes, baud=baud, clock=clock)


def hil(
    machine: Machine,
    port: Port,
    cycles: int = 3,
    *,
    axes: Sequence[str] | None = None,
    arm: bool = False,
    baud: int = 115200,
    tolerance: float | None = None,
    clear_faults: bool = False,
    power_off: bool = False,
    record: StrPath | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    clock: Clock | None = None,
) -> DriveResult:
    """Start, change speed, shift phase and stop; then run `cycles` at the full rate.

    Each reading must be within `tolerance` of the core's setpoints: in the axis's unit, by default
    1 % of its stroke. The other arguments are those of `stream`.
    """
    if tolerance is not None:
        in_range("tolerance", tolerance, 1e-9, 1e6)
    options = DriveOptions(
        cycles=cycles,
        arm=arm,
        clear_faults=clear_faults,
        power_off=power_off,
        record=record,
        progress=progress,
        stop=stop,
        hil=True,
        tolerance=tolerance,
    )
    return _run(machine, port, options, names=axes, baud=baud, clock=clock)


def _run(
    machine: Machine,
    port: Port,
    options: DriveOptions,
    *,
    names: Sequence[str] | None,
    baud: int,
    clock: Clock | None,
) -> DriveResult:
    options = replace(options, cycles=checked_cycles(options.cycles))
    ports.check_baud(baud)
    specs = plan.specs_of(machine, names)
    first = next(iter(specs.values()))
    registry.driver_class(first.type)  # a missing package is named before the slow check
    program = plan.program_for(machine, list(specs), first.period_ms)
    if machine.spec.controller.encoder:
        log.warning("Drives play the cam against time. They do not follow the line encoder.")
    axes = [plan.drive_axis(machine, program, name, spec) for name, spec in specs.items()]
    for axis in axes:
        plan.require_speed(axis, axis.spec.max_vel, machine.rate_per_hour)
    station = Station(machine.name, axes, port, baud, clock, on_cams=True)
    if not station.sim and len(specs) < len(machine.axes):
        _require_idle_clear(machine, list(specs), port, baud, clock)
    with station.open(list(specs), armed=options.arm, wake=options.clear_faults) as drives:
        return DriveRun(machine, program, drives, options=options, sim=station.sim).run()


def _require_idle_clear(
    machine: Machine, running: Sequence[str], port: Port, baud: int, clock: Clock | None
) -> None:
    """A drive that takes no part need not be there, or be readable."""
    config = Program.from_machine(machine, encoder=False).config
    positions: dict[str, float] = {}
    for name in idle_partners(config, running):
        with suppress(InputError, LinkError):
            positions |= status(machine, port, axes=[name], baud=baud, clock=clock).positions
    require_idle_clear(config, running, positions)
