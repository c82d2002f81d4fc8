"""`stream` and `hil` on a diecam board or on servo drives, whichever the machine file names."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from diecam.errors import InputError
from diecam.hw import drives, link
from diecam.hw.drives import DriveResult
from diecam.hw.link import StreamResult
from diecam.profiles import Machine

__all__ = ["hil", "stream"]


def stream(
    machine: Machine, port: Any, cycles: int = 3, *, no_drives: bool = False, **options: Any
) -> StreamResult | DriveResult:
    """Run so many cycles: on the axes' drives if they have a `drive` entry, or else on a board.

    `options` are the keywords of `diecam.hw.drives.stream` or `diecam.hw.link.stream`. With
    `no_drives`, a board runs whatever the file says.
    """
    axes = options.get("axes")
    call = choose(machine, axes, no_drives, options, on_board=link.stream, on_drives=drives.stream)
    result: StreamResult | DriveResult = call(machine, port=port, cycles=cycles, **options)
    return result


def hil(
    machine: Machine, port: Any, cycles: int = 3, *, no_drives: bool = False, **options: Any
) -> StreamResult | DriveResult:
    """Run the scripted scenarios, and then so many cycles. The rest is as for `stream`."""
    axes = options.get("axes")
    call = choose(machine, axes, no_drives, options, on_board=link.hil, on_drives=drives.hil)
    result: StreamResult | DriveResult = call(machine, port=port, cycles=cycles, **options)
    return result


def runs_on_drives(machine: Machine, axes: Sequence[str] | None, no_drives: bool) -> bool:
    """Whether these axes run on drives, and not on a board."""
    return drives.has_drives(machine, axes) and not no_drives


def choose(
    machine: Machine,
    axes: Sequence[str] | None,
    no_drives: bool,
    options: dict[str, Any],
    *,
    on_board: Callable[..., Any],
    on_drives: Callable[..., Any],
) -> Callable[..., Any]:
    """The call for these axes. Raises InputError for an option that only the other one has."""
    driven, calls = runs_on_drives(machine, axes, no_drives), [on_board, on_drives]
    own, other = (inspect.signature(calls[at]).parameters for at in (driven, not driven))
    for keyword in options:
        if keyword in other and keyword not in own:
            raise InputError(
                f"`{keyword}` is for a diecam board, and these axes have drives. Leave it out, or "
                "add `no_drives=True`."
                if driven
                else f"`{keyword}` is for axes that run on a 'drive' entry. Leave it out."
            )
    return calls[driven]
