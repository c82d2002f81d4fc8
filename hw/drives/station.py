"""Where the drives of a machine are, and how those of one job are opened."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from diecam.errors import InputError
from diecam.hw import ports
from diecam.hw.drives import registry
from diecam.hw.drives.base import DriveAxis
from diecam.hw.drives.group import DriveGroup
from diecam.hw.drives.records import FileRecords
from diecam.hw.drives.reference import Reference
from diecam.hw.drives.simulated import SimClock, SimPort
from diecam.hw.drives.wire import Clock, OpenPort, RealClock, Wire

# A URL, "sim", an open port, or one of these for each axis.
Port = str | OpenPort | Mapping[str, str | OpenPort]


class Station:
    """Drives of one type. Simulated ones live as long as this object."""

    def __init__(
        self,
        machine: str,
        axes: Sequence[DriveAxis[Any]],
        port: Port,
        baud: int,
        clock: Clock | None,
        on_cams: bool = False,
    ) -> None:
        """For a job `on_cams`, simulated drives start homed: no earlier command can home them."""
        ports.check_baud(baud)
        self.sim = isinstance(port, str) and port.lower() in ("sim", "sim://")
        if self.sim and on_cams:
            axes = [replace(axis, states_homing=False) for axis in axes]
        self.machine, self.axes, self.baud = machine, {axis.name: axis for axis in axes}, baud
        self.clock = clock or (SimClock() if self.sim else RealClock())
        self._kind = registry.driver_class(axes[0].spec.type)
        self._groups = _groups(port, axes, self.sim)
        if self.sim:
            self._groups = [
                (SimPort(registry.simulated_device(group), self.clock, baud), group)
                for _, group in self._groups
            ]

    @contextmanager
    def open(
        self, names: Sequence[str], *, armed: bool, wake: bool = False
    ) -> Iterator[DriveGroup]:
        """Identify the drives of these axes for one job. `wake` is for one that clears faults."""
        with ExitStack() as stack:
            opened = []
            for port, group in self._groups:
                if axes := [axis for axis in group if axis.name in names]:
                    wire = Wire(_name(port) or "the given port", port, self.baud, self.clock)
                    opened.append((port, self._kind(wire, axes)))
                    stack.callback(opened[-1][1].close)
            for _, driver in opened if armed and wake else ():
                driver.wake()
            found = {}
            for port, driver in opened:
                records = port.records if isinstance(port, SimPort) else FileRecords()
                for info in driver.identify():
                    place = (not self.sim and _name(port)) or f"the port of {info.axis}"
                    axis = self.axes[info.axis]
                    found[info.axis] = Reference(self.machine, axis, info, place, records)
                    # Only a job that can clear the evidence depends on this.
                    with suppress(*() if armed else (InputError,)):
                        found[info.axis].keep_doubt(armed)
            references = {name: found[name] for name in self.axes if name in found}
            yield DriveGroup([driver for _, driver in opened], references)


def _name(port: str | OpenPort) -> str | None:
    return port if isinstance(port, str) else getattr(port, "name", None)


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
