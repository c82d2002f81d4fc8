"""The machine as `diecam stream` runs it. It fails only if the controller refuses or trips."""

from dataclasses import replace

from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.sim.control.program import Program
from diecam.sim.control.refusals import not_taken, require_rate, tripped
from diecam.sim.control.streaming import representative_cycles
from diecam.sim.runs.loop import Until
from diecam.sim.runs.run import Observers, Run, Setup

_FULL_CYCLES = 2  # at speed, between the ramps
# Ramps that take longer are so gentle that the steady rate stands for them.
MOST_RAMP_TICKS = 2_000_000


def trial_findings(setup: Setup) -> list[Finding]:
    """From its virtual master and, if it has one, from its encoder on a steady line."""
    machine, observers = setup.machine, Observers()
    try:
        require_rate(setup.supervised)
        run = Run(setup, setup.supervised, False, observers)
        _start_and_stop(run)
        how = "From rest at master 0, up to the rate and back to rest"
        if machine.spec.controller.encoder and not run.controller.fault:
            run = Run(setup, setup.following, False, observers)
            run.follow_shaft()
            run.run_in_to()
            run.go(run.ticks_in(_FULL_CYCLES), Until.FAULT)
            how = "Following the encoder on a steady line"
    except DesignError as error:
        return [not_taken("refused", error)]
    if run.controller.fault is None:
        found = [each for each in run.finish().findings if each.kind == "runaway"]
    else:
        found = [tripped(run.controller.fault, run.program.config.encoder is not None)]
    return [replace(each, message=f"{how}: {each.message}") for each in found]


def _ramps_are_short(program: Program) -> bool:
    return program.config.ramp_s * program.config.tick_hz <= MOST_RAMP_TICKS


def _start_and_stop(run: Run) -> None:
    program = run.program
    if not _ramps_are_short(program):
        run.run_in_to()
        run.go(run.ticks_in(_FULL_CYCLES), Until.FAULT)
        return
    run.stand(0)
    run.controller.send(program.commands.move(representative_cycles(program)))
    run.go(1)
    while not (run.controller.at_rest or run.controller.fault or run.loop.lost_axis):
        run.go(run.ticks_in(1), Until.FAULT)
