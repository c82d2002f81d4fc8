"""Whether a device would run the machine at all.

The steady run has no supervision and no ramps, and a file need not have scenarios. So the machine
is also run as `diecam stream` runs it, and fails if the controller refuses it or trips.
"""

from collections.abc import Callable
from dataclasses import replace

from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.sim.control.program import Misfit, Program
from diecam.sim.control.refusals import not_taken, tripped
from diecam.sim.control.streaming import representative_cycles
from diecam.sim.runs.loop import Until
from diecam.sim.runs.run import Observers, Run, Setup

_FULL_CYCLES = 2  # at speed, between the ramps
# Ramps that take longer are so gentle that the steady rate stands for them.
_MOST_RAMP_TICKS = 2_000_000


def trial_findings(setup: Setup, on_batch: Callable[[int], None]) -> list[Finding]:
    """From its virtual master and, if it has one, from its encoder on a steady line."""
    machine, observers = setup.machine, Observers(on_batch=on_batch)
    try:
        _require_rate(setup.supervised)
        run = Run(setup, setup.supervised, False, observers)
        _start_and_stop(run)
        how = "From rest at master 0, up to the rate and back to rest"
        if machine.spec.controller.encoder and not run.controller.fault:
            run = Run(setup, Program.from_machine(machine), False, observers)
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


def _require_rate(program: Program) -> None:
    rate, highest = program.rate_per_hour, program.config.highest_rate_per_hour
    if rate > highest:
        raise Misfit(
            f"The rate of {rate:,.7g} per hour is above controller.max_rate_per_hour = "
            f"{highest:.7g}. Lower the rate, or raise that.",
            None,
            rate,
            highest,
        )


def _ramps_are_short(program: Program) -> bool:
    return program.config.ramp_s * program.config.tick_hz <= _MOST_RAMP_TICKS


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
