"""`status`, `jog` and `home`, on a diecam board or on servo drives as the machine file has it."""

from collections.abc import Mapping, Sequence
from typing import Any

from diecam.hw import drives, link
from diecam.hw.playback import choose
from diecam.hw.session.reference import AxisStatus, MoveResult, Status
from diecam.profiles import Machine

__all__ = ["AxisStatus", "MoveResult", "Status", "home", "jog", "status"]


def status(
    machine: Machine | None, port: Any, *, no_drives: bool = False, **options: Any
) -> Status:
    """Read positions, references, inputs and faults. Drives can be read only with a machine."""
    if machine is None:
        return link.status(None, port, **options)
    call = choose(machine, None, no_drives, options, on_board=link.status, on_drives=drives.status)
    result: Status = call(machine, port, **options)
    return result


def jog(
    machine: Machine,
    port: Any,
    axis: str | None,
    by: float,
    *,
    no_drives: bool = False,
    **options: Any,
) -> MoveResult:
    """Move one axis slowly by so much. With `axis=None`, inch the master by so many degrees.

    `options` are the keywords of `diecam.hw.drives.jog` or `diecam.hw.link.jog`.
    """
    axes = None if axis is None else [axis]
    call = choose(machine, axes, no_drives, options, on_board=link.jog, on_drives=drives.jog)
    result: MoveResult = call(machine, port, axis, by, **options)
    return result


def home(
    machine: Machine,
    port: Any,
    *,
    axes: Sequence[str] | None = None,
    teach: Mapping[str, float] | None = None,
    no_drives: bool = False,
    **options: Any,
) -> MoveResult:
    """Reference these axes as the file says, and those in `teach` where they stand. With neither,
    all are homed. `options` are the keywords of `diecam.hw.drives.home` or `diecam.hw.link.home`.
    """
    names = [*(teach or ()), *(axes or ())]
    call = choose(machine, names, no_drives, options, on_board=link.home, on_drives=drives.home)
    result: MoveResult = call(machine, port, axes=axes, teach=teach, **options)
    return result
