"""What the controller asks of an optimised machine: its highest rate, and room to stop in."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from diecam.errors import DesignError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR
from diecam.profiles.verify.ramps import SPEED_RESERVE
from diecam.profiles.verify.stops import ramp_fault, ramps_of
from diecam.units import ramp_limits


@dataclass(frozen=True)
class ControllerLimits:
    """What the core adds to the constraints. A ramp of the master from full speed to rest in one
    second has these peaks, as shares of that speed."""

    highest_rate: float
    speed_reserve: float  # the share above the rate from which it can stop, if the limits allow
    ramp_acc: float
    ramp_jerk: float
    takes: Callable[[Machine], bool]  # whether it runs this machine, with the ramps that it states
    quick_stop_s: Callable[[Machine], float | None]


def _holds_ramps(machine: Machine) -> bool:
    try:
        return ramp_fault(machine) is None
    except DesignError:  # it has no tables
        return False


def _quick_stop_s(machine: Machine) -> float | None:
    try:
        return ramps_of(machine).quick_stop_s
    except DesignError:
        return None


ON_PAPER = ControllerLimits(
    MAX_RATE_PER_HOUR, SPEED_RESERVE, *ramp_limits(1.0, 1.0), _holds_ramps, _quick_stop_s
)


def stop_to_keep_s(machine: Machine) -> float | None:
    """The quick stop that a real machine has now, if its file does not state it.

    A file without a `[controller]` or a servo is a timing study, and has none to keep.
    """
    spec = machine.spec
    real = "controller" in spec.model_fields_set or any(axis.servo for axis in spec.axes.values())
    if not real or spec.controller.quick_stop_s or not (seconds := _quick_stop_s(machine)):
        return None
    return math.floor(seconds * 1000 + 1e-9) / 1000 or seconds
