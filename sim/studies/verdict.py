"""The verdict as the commands need it: quick and without a simulation, or as a warning."""

from dataclasses import replace
from functools import lru_cache

from diecam import profiles
from diecam.errors import InputError
from diecam.profiles import CheckResult, Machine
from diecam.profiles.machine.machine import with_controller
from diecam.profiles.schema.controller import AxisControlSpec
from diecam.sim.control.refusals import refusal_findings
from diecam.sim.runs.findings import design_errors
from diecam.sim.studies.simulation import DEFAULT_CYCLES, judge, set_up
from diecam.units import cycle_s

_MOST_CYCLE_TICKS = 1_000_000  # of a machine that is simulated only for a warning


def check(machine: Machine) -> CheckResult:
    """`diecam.profiles.check`, and whether the controller takes the machine. Nothing is simulated.

    Raises InputError where `simulate` does, such as for more interlocks than the controller holds.
    """
    result = profiles.check(machine)
    if result.passed and (refusals := refusal_findings(machine)):
        return replace(result, passed=False, findings=(*refusals, *result.findings))
    return result


@lru_cache(maxsize=8)
def verdict_warning(machine: Machine) -> str | None:
    """What to tell someone who uses a machine that `diecam run` does not pass."""
    if errors := design_errors(machine):
        return f"this machine fails its check. {errors[0].message}"
    if cycle_s(machine.rate_per_hour) * machine.tick_hz > _MOST_CYCLE_TICKS:
        return "this machine is too slow to simulate in passing. Judge it with 'diecam run'."
    try:
        result = judge(set_up(machine, DEFAULT_CYCLES, None))[0]
    except InputError as error:
        return f"this machine cannot be simulated, so it has no verdict. {error}"
    if result.passed:
        return None
    return f"this machine fails its simulation. {result.findings[0].message} See 'diecam run'."


def pulse_warning(machine: Machine) -> str | None:
    """What to tell someone who runs a machine by step and direction, and has not said so."""
    stated = machine.spec.controller.axes
    names = [
        name
        for name, axis in machine.axes.items()
        if axis.spec.servo and not (name in stated and stated[name].step_dir)
    ]
    if not names or verdict_warning(machine):
        return None
    axes = {
        name: stated.get(name, AxisControlSpec()).model_copy(update={"step_dir": True})
        for name in names
    }
    warning = verdict_warning(with_controller(machine, axes=stated | axes))
    return warning and (
        f"this board gives step and direction pulses, and with those {warning} "
        f"Set step_dir = true under [controller.axes] for {', '.join(names)}."
    )
