"""The core's setpoints, tick by tick, as a CSV or `.npz` file."""

from dataclasses import dataclass
from pathlib import Path

from diecam.ccore import Trace
from diecam.ccore.units import whole_in_range
from diecam.columns import Block, check_size, column_writer
from diecam.errors import InputError
from diecam.files import StrPath
from diecam.hw.export.model import FileFormat
from diecam.profiles import Machine
from diecam.sim.control.program import Program

FORMAT = 1

_BLOCK_TICKS = 1 << 15


@dataclass(frozen=True)
class SetpointExport:
    """What a file of setpoints holds."""

    ticks: int

    @property
    def summary(self) -> str:
        return f"{self.ticks:,} ticks."


def write_setpoints(
    machine: Machine, path: StrPath, axis: str | None = None, cycles: int = 1
) -> int:
    """Write every tick of so many cycles at the machine's rate, and return the number of ticks.

    The path's suffix, `.csv` or `.npz`, chooses the format. Without `axis`, all are written.
    """
    names = list(machine.axes) if axis is None else [machine.axis(axis).name]
    whole_in_range("number of cycles", cycles, 1, 2**31)
    program = Program.from_machine(machine, supervise=False, encoder=False)
    ticks = program.ticks_in(cycles)
    check_size(path, ticks, 3 + 4 * len(names))
    facts: dict[str, str | int | float] = {
        "machine": machine.name,
        "rate_per_hour": float(machine.rate_per_hour),
        "tick_hz": machine.tick_hz,
    }
    facts |= {f"{name}.counts_per_unit": machine.axes[name].counts_per_unit for name in names}
    controller = program.controller()
    controller.preset()
    with column_writer(path, "setpoints", FORMAT, facts) as add:
        add(_columns(controller.now(), names))
        for done in range(1, ticks, _BLOCK_TICKS):
            add(_columns(controller.step(min(_BLOCK_TICKS, ticks - done)), names))
    return ticks


def _columns(trace: Trace, names: list[str]) -> Block:
    columns = {"tick": trace.tick, "time_s": trace.time_s, "master_deg": trace.master_deg}
    position, velocity, acceleration = trace.position, trace.velocity, trace.acceleration
    for name in names:
        index = trace.config.index(name)
        unit = trace.config.axes[index].unit
        columns[f"{name}.position_{unit}"] = position[:, index]
        columns[f"{name}.velocity_{unit}_s"] = velocity[:, index]
        columns[f"{name}.acceleration_{unit}_s2"] = acceleration[:, index]
        columns[f"{name}.counts"] = trace.counts[:, index]
    return columns


def _write(machine: Machine, path: Path, axis: str | None, cycles: int = 1) -> SetpointExport:
    return SetpointExport(write_setpoints(machine, path, axis, cycles))


def _write_npz(machine: Machine, path: Path, axis: str | None, cycles: int = 1) -> SetpointExport:
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: the format npz needs a name that ends in .npz.")
    return _write(machine, path, axis, cycles)


CSV = FileFormat("setpoints", ".csv", _write, ("cycles",))
NPZ = FileFormat("npz", ".npz", _write_npz, ("cycles",))
