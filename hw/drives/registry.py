"""The kinds of drive. Each is a folder here, with a `driver.py` and a `simulated.py`."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from diecam.errors import InputError
from diecam.hw.drives.base import DriveAxis, Driver
from diecam.hw.drives.simulated import SimDevice
from diecam.profiles.schema.drive import DRIVE_TYPES


def driver_class(kind: str) -> type[Driver[Any]]:
    """The driver for the `type` of a machine file's drive."""
    found: type[Driver[Any]] = _module(kind, "driver").DRIVER
    return found


def simulated_device(axes: Sequence[DriveAxis[Any]]) -> SimDevice:
    """The drives of these axes on one line: off, and standing as at master 0."""
    device: SimDevice = _module(axes[0].spec.type, "simulated").device_for(axes)
    return device


def _module(kind: str, name: str) -> Any:
    # A drive is imported only when it is used, because it may need a package of its own.
    assert kind in DRIVE_TYPES
    try:
        return import_module(f"diecam.hw.drives.{kind}.{name}")
    except ModuleNotFoundError as error:
        needs = getattr(import_module(f"diecam.hw.drives.{kind}"), "NEEDS", {})
        if (error.name or "").partition(".")[0] not in needs:
            raise
        names = " and ".join(each.partition(">")[0] for each in needs.values())
        install = " ".join(f'"{each}"' if ">" in each else each for each in needs.values())
        raise InputError(
            f"A {kind} drive needs {names}. Install them: pip install {install}"
        ) from None
