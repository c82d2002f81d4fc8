"""`stream` and `hil`: identify the drives, settle the plan and, if armed, carry it out."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from diecam.ccore.units import in_range
from diecam.errors import InputError
from diecam.files import StrPath
from diecam.hw import ports
from diecam.hw.drives import plan, registry
from diecam.hw.drives.base import DriveAxis, log
from diecam.hw.drives.results import DriveResult
from diecam.hw.drives.run import DriveOptions, DriveRun
from diecam.hw.drives.simulated import SimClock, SimPort
from diecam.hw.drives.wire import Clock, OpenPort, RealClock, Wire
from diecam.hw.session.plan import checked_cycles
from diecam.profiles import Machine
from diecam.units import Progress

# A URL, "sim", an open port, or one of these for each axis.
Port = str | OpenPort | Mapping[str, str | OpenPort]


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
    or a drive fails; the machine has then been stopped.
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
    kind = registry.driver_class(first.type)
    program = plan.program_for(machine, list(specs), first.period_ms)
    if machine.spec.controller.encoder:
        log.warning("Drives play the cam against time. They do not follow the line encoder.")
    axes = [plan.drive_axis(machine, program, name, spec) for name, spec in specs.items()]
    for axis in axes:
        plan.require_speed(axis, axis.spec.max_vel, machine.rate_per_hour)
    sim = isinstance(port, str) and port.lower() in ("sim", "sim://")
    clock = clock or (SimClock() if sim else RealClock())
    with ExitStack() as stack:
        drivers = []
        for where, group in _groups(port, axes, sim):
            name = where if isinstance(where, str) else getattr(where, "name", "the given port")
            given = SimPort(registry.simulated_device(group), clock, baud) if sim else where
            drivers.append(kind(Wire("sim" if sim else name, given, baud, clock), group))
            stack.callback(drivers[-1].close)
        return DriveRun(machine, program, axes, drivers, options=options, sim=sim).run()


def _groups(
    port: Port, axes: Sequence[DriveAxis[Any]], sim: bool
) -> list[tuple[str | OpenPort, list[DriveAxis[Any]]]]:
    """The axes by port."""
    groups: dict[str | OpenPort, list[DriveAxis[Any]]] = {}
    for axis in axes:
        if isinstance(port, Mapping) and axis.name not in port:
            raise InputError(f"No port is given for '{axis.name}'. Add one.")
        where = port[axis.name] if isinstance(port, Mapping) else axis.spec.port or port
        groups.setdefault(where, []).append(axis)
    for where in () if sim else groups:
        url = where.lower() if isinstance(where, str) else ""
        if url == "sim" or url.startswith("sim://"):
            raise InputError(
                f"Simulated drives take no options, and do not mix with real ones ({where}). "
                'Give `port="sim"`, which simulates them all.'
            )
        if url.startswith("can://") and not registry.driver_class(axes[0].spec.type).on_can_bus:
            raise InputError(f"{where} is a CAN bus, and these drives need a serial port.")
    if not sim and not isinstance(port, Mapping) and port not in groups:
        raise InputError(
            f"No drive is on {port}: the machine file names {', '.join(map(str, groups))}. "
            "Give one of those, or remove a drive's 'port'."
        )
    return list(groups.items())
