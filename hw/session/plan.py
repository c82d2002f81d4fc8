"""What is settled before anything moves, on a board and on drives alike."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from diecam.ccore import Config
from diecam.ccore.units import whole_in_range
from diecam.errors import DesignError, InputError
from diecam.profiles import Machine
from diecam.profiles.schema.controller import AxisControlSpec
from diecam.profiles.verify.motors import MOTOR_UNITS
from diecam.sim.control.program import ControllerKeyError, Program
from diecam.sim.control.zones import interlocks_of, interlocks_off_the_cams
from diecam.sim.runs.findings import design_errors, split_errors
from diecam.sim.studies.verdict import verdict_warning

MAX_CYCLES = 1_000_000_000

log = logging.getLogger("diecam")


def checked_cycles(cycles: int) -> int:
    """The number of cycles of a run, or InputError."""
    return whole_in_range("number of cycles", cycles, 1, MAX_CYCLES)


def run_step(config: Config, cycles: int, how: str = "") -> str:
    """The line of the plan for a run from rest to rest."""
    return (
        f"Ramp up in {config.ramp_s:.2g} s, run {cycles:,} cycles at "
        f"{config.rate_per_hour:,g} per hour{how}, and stop at master 0."
    )


def checked_program(
    machine: Machine,
    axes: Sequence[str] | None,
    *,
    follow: bool,
    tables: bool,
    verdict: bool = True,
) -> Program:
    """The program for these axes, of a machine whose motions pass their check.
    If it fails the whole verdict, that is logged as a warning.

    An axis keeps its place in the file as its channel, because that is how the board is wired.
    """
    names = [machine.axis(name).name for name in axes] if axes else list(machine.axes)
    if follow and machine.spec.controller.encoder is None:
        raise InputError(
            f"{machine.source} has no master encoder to follow. "
            "Describe one under [controller.encoder], or leave out `follow`."
        )
    # The controller knows nothing of the motors, so it can still play a machine that overloads one.
    of_ramps = split_errors(machine)[1]
    for worst in design_errors(machine):
        if worst.kind not in MOTOR_UNITS and worst not in of_ramps:
            raise DesignError(
                f"{machine.source} fails its check, so nothing was run. {worst.message} "
                f"{worst.remedy} 'diecam check' lists every finding."
            )
    whole = Program.from_machine(machine, encoder=follow)
    if verdict and (warning := verdict_warning(machine)):
        log.warning("Warning: %s", warning)
    config = whole.config
    if config.switches and not (tables and set(names) == set(whole.cams)):
        log.warning(
            "The cam switches stay off. They run only from a board's tables, with every axis."
        )
        config = replace(config, switches=())
    return only_axes(Program(config, whole.cams), names)


def unjudged_program(machine: Machine) -> Program:
    """For jogs and homing, which are slow enough for a machine that fails its check."""
    program = _supervised_as_far_as_it_can_be(machine)
    # These moves leave the cams, and may meet levels that no cam reaches.
    with suppress(InputError):  # more ranges than the controller holds
        wider = replace(program.config, interlocks=interlocks_off_the_cams(machine))
        return replace(program, config=wider)
    return program


def _supervised_as_far_as_it_can_be(machine: Machine) -> Program:
    with suppress(ControllerKeyError):
        return Program.from_machine(machine, encoder=False)
    # The ramps or the travel do not suit the cams. What guards a slow move still holds.
    bare = Program.from_machine(machine, supervise=False, encoder=False)
    (interlocks, periods), axes = interlocks_of(machine), []
    for axis in bare.config.axes:
        keys = machine.spec.controller.axes.get(axis.name, AxisControlSpec())
        axes.append(
            replace(
                axis,
                travel=(keys.travel[0], keys.travel[1]) if keys.travel else None,
                following_error=keys.following_error,
                following_lag_s=keys.following_lag_ms / 1000,
                period=periods.get(axis.name),
            )
        )
    most_back_deg = machine.spec.controller.reverse_limit_deg
    config = replace(bare.config, axes=axes, interlocks=interlocks, max_reverse_deg=most_back_deg)
    return Program(config, bare.cams)


def only_axes(program: Program, names: Sequence[str]) -> Program:
    """The program for some of its axes."""
    cams = {name: cam for name, cam in program.cams.items() if name in names}
    return Program(_only(program.config, list(cams)), cams)


def _only(config: Config, names: Sequence[str]) -> Config:
    if len(names) == len(config.axes):
        return config
    interlocks = []
    for lock in config.interlocks:
        involved = {zone.axis for zone in (*lock.when, *lock.forbid)}
        if involved <= set(names):
            interlocks.append(lock)
        elif involved & set(names):
            log.warning(
                "The interlock '%s' is not supervised, because %s will not run. Keep it clear.",
                lock.name,
                " and ".join(sorted(involved - set(names))),
            )
    # An idle axis holds its channel, and stands at a 0 that means nothing.
    axes = [
        axis if axis.name in names else replace(axis, travel=None)
        for axis in config.axes[: config.index(names[-1]) + 1]
    ]
    return replace(config, axes=axes, interlocks=interlocks)
