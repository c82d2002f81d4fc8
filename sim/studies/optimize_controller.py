"""What the core itself adds to the optimiser's idea of the controller."""

from dataclasses import replace

from diecam.errors import DesignError
from diecam.profiles import Machine
from diecam.profiles.optimize.model.controller import ON_PAPER, ControllerLimits
from diecam.sim.control.program import Program
from diecam.sim.studies.search import rate_ceiling


def controller_of(machine: Machine) -> ControllerLimits:
    """For `diecam.profiles.optimize.optimize`: the rates and the machines that the core takes."""
    return replace(ON_PAPER, highest_rate=rate_ceiling(machine), takes=_takes)


def _takes(machine: Machine) -> bool:
    if not ON_PAPER.takes(machine):
        return False
    try:
        Program.from_machine(machine, encoder=False)
    except DesignError:
        return False
    return True
