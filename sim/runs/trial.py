"""Whether a device would run the machine at all.

The steady run has no supervision and no ramps, and a file need not have scenarios. So the machine
is also run as `diecam stream` runs it, and fails if the controller refuses it or trips.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from diecam.ccore import Command, Refused, Status
from diecam.ccore.device import Queue, points_of
from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.sim.control.program import Misfit, Program
from diecam.sim.control.refusals import not_taken, tripped
from diecam.sim.runs.loop import Until
from diecam.sim.runs.run import Observers, Run, Setup

_FULL_CYCLES = 2  # at speed, between the ramps
# Ramps that take longer are so gentle that the steady rate stands for them.
_MOST_RAMP_TICKS = 2_000_000
_CHUNK_POINTS = 64
_HELD_POINTS = 8  # left in the queue, which stops when it runs dry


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


def _move(program: Program) -> Command:
    """The two ramps together cover the distance of one ramp's time at full speed."""
    ramp_cycles = math.ceil(program.config.ramp_s * program.rate_per_hour / 3600)
    return program.commands.move(ramp_cycles + _FULL_CYCLES)


def _start_and_stop(run: Run) -> None:
    program = run.program
    if not _ramps_are_short(program):
        run.run_in_to()
        run.go(run.ticks_in(_FULL_CYCLES), Until.FAULT)
        return
    run.stand(0)
    run.controller.send(_move(program))
    run.go(1)
    while not (run.controller.at_rest or run.controller.fault or run.loop.lost_axis):
        run.go(run.ticks_in(1), Until.FAULT)


def point_findings(program: Program, point_ms: float) -> list[Finding]:
    """Whether the device's queue takes the points of such a run. It joins them by cubics."""
    config = program.config
    point_ticks = round(point_ms * config.tick_hz / 1000)
    controller, resting = program.controller(), program.controller()
    for each in (controller, resting):
        each.preset(0)
    queue, ticks = Queue(resting, point_ticks, 1), _CHUNK_POINTS * point_ticks
    controller.send(_move(program))
    held = _HELD_POINTS * point_ticks
    while held or not (controller.at_rest or controller.fault):
        points = points_of(controller.step(ticks), point_ticks)
        try:
            queue.push(points, False)
        except Refused as error:
            return [_too_few_points(error, point_ms)]
        if held:
            queue.play()
        queue.step(ticks - held)
        held = 0
    return []


def _too_few_points(error: Refused, point_ms: float) -> Finding:
    problem, remedy = "the curves through them go beyond its limits", "Lower the rate"
    if error.status == Status.BAD_NUMBER:
        problem = "it moves more than 2,000,000 counts between two"
        remedy = "Lower its counts_per_unit"
    return Finding(
        "error",
        "line_bandwidth",
        f"{error.axis}: with streamed points {point_ms:g} ms apart, {problem}.",
        f"{remedy}, raise the baud rate, or upload tables, which need no stream.",
        error.axis,
    )
