"""What the controller asks of an optimised machine: its highest rate, and room to stop in."""

from diecam.errors import DesignError, InputError
from diecam.profiles import Machine
from diecam.profiles.optimize.model.problem_spec import ControllerLimits
from diecam.profiles.verify.ramps import SPEED_RESERVE
from diecam.sim.control.program import Program
from diecam.sim.studies.search import rate_ceiling
from diecam.units import ramp_limits


def controller_of(machine: Machine) -> ControllerLimits:
    highest = rate_ceiling(machine)
    return ControllerLimits(highest, SPEED_RESERVE, *ramp_limits(1.0, 1.0), _takes, _quick_stop_s)


def _takes(machine: Machine) -> bool:
    try:
        Program.from_machine(machine, encoder=False)
    except DesignError:
        return False
    return True


def _quick_stop_s(machine: Machine) -> float | None:
    try:
        return Program.from_machine(machine, supervise=False, encoder=False).config.quick_stop_s
    except (DesignError, InputError):  # such as the given design at a rate far beyond its limits
        return None
