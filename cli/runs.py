"""Carries out `stream` or `hil`, on a diecam board or on drives as the machine file has it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from diecam.cli import drives as on_drives
from diecam.cli import hardware
from diecam.cli.terminal import progress
from diecam.files import refuse_overwrite

_TITLES = {"stream": "Stream", "hil": "Test"}
# A test that did not run must not look passed to a script.
_UNARMED_STATUS = {"stream": 0, "hil": 2}


def run(
    command: Literal["stream", "hil"],
    file: Path,
    *,
    rate: float | None,
    no_drives: bool,
    as_json: bool,
    options: Mapping[str, object],
    **shared: Any,
) -> None:
    """`shared` and `options` are keywords of the library call that has the command's name.

    Of `options`, only those that the user gave are passed on.
    """
    from diecam.hw import playback
    from diecam.profiles import load

    if shared["record"]:
        refuse_overwrite(file, shared["record"])
    machine = load(file).at_rate(rate)
    driven = playback.runs_on_drives(machine, shared["axes"], no_drives)
    call, keywords = getattr(playback, command), shared | given(options)
    with hardware.stop_on_signal(patient=driven) as stop, progress(_TITLES[command]) as report:
        result = call(machine, no_drives=no_drives, progress=report, stop=stop, **keywords)
    conclude = on_drives.conclude if driven else hardware.conclude
    conclude(result, as_json, _UNARMED_STATUS[command])


def given(options: Mapping[str, object]) -> dict[str, object]:
    """Compared by identity, because 0 is a value that the user gave."""
    return {key: it for key, it in options.items() if it is not None and it is not False}
