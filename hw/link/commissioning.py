"""`status`, `jog`, `home` and `disable` on a diecam board."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from diecam.ccore import Command
from diecam.ccore._core import lib
from diecam.errors import InputError, LinkError
from diecam.hw.link.channels import Loss, Wired
from diecam.hw.link.client import Port
from diecam.hw.link.connection import (
    SAMPLE_SHARE,
    TURN_OFF_STEP,
    Connection,
    connected,
    identified,
    turn_off,
)
from diecam.hw.link.home_switch import find_home, require_clear_of_cam, require_sound_switch
from diecam.hw.link.journal import Journal
from diecam.hw.link.references import survey
from diecam.hw.link.run import BoardOptions, BoardRun
from diecam.hw.link.wiring import channel_of, too_old
from diecam.hw.session.homing import Homing, plan_homing
from diecam.hw.session.jog import Jog, plan_inching, plan_jog, unsupervised
from diecam.hw.session.plan import checked_program, only_axes, unjudged_program
from diecam.hw.session.reference import MoveResult, Status
from diecam.profiles import Machine
from diecam.sim.control.program import Program

_HOST_TIMEOUT_S = 1.0


def status(machine: Machine | None, port: Port, *, baud: int = 115200) -> Status:
    """Read the device, even while another host runs it. Nothing in it changes."""
    with identified(port, baud, machine) as client:
        config = unjudged_program(machine).config if machine else None
        return survey(client, Journal(port, client).read()).status(machine, config)


def disable(port: Port, *, arm: bool = False, baud: int = 115200) -> MoveResult:
    """Close the brakes, and drop the enables. The axes lose their references."""
    plan = (TURN_OFF_STEP,)
    with identified(port, baud, None) as client:
        if not client.keeps_references:
            raise too_old(client, "turning the drives off")
        before = survey(client).status(None)
        if not (arm or before.simulated):
            return MoveResult(False, plan, before, before)
        if client.identify().moving:
            raise LinkError(f"The machine on {client.line.name} is moving. Stop it first.")
        client.open()
        turn_off(client)
        return MoveResult(True, plan, before, survey(client).status(None))


def jog(
    machine: Machine,
    port: Port,
    axis: str | None,
    by: float,
    *,
    vel: float | None = None,
    arm: bool = False,
    baud: int = 115200,
    from_zero: bool = False,
    power_off: bool = False,
    stop: threading.Event | None = None,
) -> MoveResult:
    """Move one axis slowly, by so much in its unit. With `axis=None`, inch the master by so many
    degrees, with all axes on their cams. docs/commissioning.md has the limits."""
    options = BoardOptions(_HOST_TIMEOUT_S, from_zero, None, stop, power_off)
    if axis is None:
        program = checked_program(machine, None, follow=False, tables=True, verdict=False)
        inching = plan_inching(program.config, by, vel)
        with connected(machine, program, port, baud, options, True) as board:
            steps = [board.upload_step, *inching.plan]
            found = board.survey().status(machine)
            return _carry_out(board, found, steps, arm, partial(_inch, inching), on_cams=True)
    if from_zero:
        raise InputError("`from_zero` is for a jog of the master. Leave it out.")
    name, whole = machine.axis(axis).name, unjudged_program(machine)
    with connected(machine, _free(whole, [name]), port, baud, options, False) as board:
        found = board.survey().status(machine)
        own = found.axes[whole.config.index(name)]
        if not board.client.keeps_references:
            raise too_old(board.client, "a jog of one axis")
        move = plan_jog(whole, name, by, vel, found.positions)
        limit = Wired.LOW_LIMIT if by < 0 else Wired.HIGH_LIMIT
        if own.inputs["home"] and channel_of(machine, name).wired & limit:
            raise LinkError(f"'{name}' stands on its limit switch. Jog it the other way.")
        steps = [f"Turn the drive of {name} on where it stands.", *move.plan]
        return _carry_out(board, found, steps, arm, partial(_jog, name, move), on_cams=False)


def home(
    machine: Machine,
    port: Port,
    *,
    axes: Sequence[str] | None = None,
    teach: Mapping[str, float] | None = None,
    arm: bool = False,
    baud: int = 115200,
    stop: threading.Event | None = None,
) -> MoveResult:
    """Reference these axes as the file says, by default all, and those in `teach` where they stand.

    When all are homed and the line's encoder has an index, this then waits for the index.
    """
    whole = unjudged_program(machine)
    names = list(dict.fromkeys(machine.axis(name).name for name in (*(teach or ()), *(axes or ()))))
    options = BoardOptions(_HOST_TIMEOUT_S, False, None, stop)
    program = _free(whole, names or list(machine.axes))
    with connected(machine, program, port, baud, options, False) as board:
        if not board.client.keeps_references:
            raise too_old(board.client, "homing")
        found = board.survey().status(machine)
        steps = plan_homing(machine, whole, axes, teach, found.positions)
        for step in steps:
            if step.method == "drive":
                raise InputError(
                    f"A board cannot start the homing of the drive of '{step.axis}'. Set method = "
                    '"switch", or home the drive with its own tool and use `teach`.'
                )
            require_clear_of_cam(machine, whole, step)
            require_sound_switch(whole, step, found.axes[whole.config.index(step.axis)])
        encoder = machine.spec.controller.encoder
        index = bool(not names and encoder and encoder.index_deg is not None)
        plan = [f"Turn the drives of {', '.join(program.cams)} on where they stand."]
        plan += [line for step in steps for line in step.plan]
        plan += ["Wait until the line has been turned past its encoder's index."] * index
        alone = not found.positions.keys() - {step.axis for step in steps}
        return _carry_out(
            board, found, plan, arm, partial(_home, steps, alone, index), on_cams=False
        )


def _free(whole: Program, names: Sequence[str]) -> Program:
    return only_axes(replace(whole, config=unsupervised(whole.config)), names)


def _carry_out(
    board: Connection,
    before: Status,
    steps: Sequence[str],
    arm: bool,
    script: Callable[[BoardRun], None],
    *,
    on_cams: bool,
) -> MoveResult:
    result = board.carry_out(steps, arm, None, SAMPLE_SHARE, script, on_cams=on_cams)
    if result.mismatches:
        raise LinkError(
            "The device's setpoints differ from the simulator's, so the machine was stopped. "
            "Flash the firmware from 'diecam firmware'."
        )
    after = board.survey().status(board.machine)
    return MoveResult(result.moved, result.plan, before, after, result.interrupted)


def _inch(inching: Jog, run: BoardRun) -> None:
    run.load_tables()
    run.place()
    run.couple()
    run.send(run.program.commands.move(inching.by / 360, 10 * inching.vel))
    run.wait(lambda state: not state.moving)


def _turn_on_in_place(run: BoardRun) -> None:
    """An axis that was never placed gets its position at master 0, but no reference."""
    assert run.parked
    placing = []
    for name in run.program.cams:
        number = run.program.config.index(name)
        if (counts := run.parked.counts[number]) is None:
            counts = lib.diecam_table_at(run.program.cams[name].pointer, 0).position
            if not run.client.channel_state(number).loss:
                run.client.set_reference(number, Loss.NOT_HOMED)
        placing.append(Command(lib.DIECAM_OP_SET_POSITION, axes=1 << number, value=counts))
    run.turn_on(*placing)


def _jog(name: str, move: Jog, run: BoardRun) -> None:
    _turn_on_in_place(run)
    run.send(run.program.commands.move_axis(name, move.by, velocity=move.vel, relative=True))
    run.wait(lambda state: not state.moving)


def _home(steps: Sequence[Homing], alone: bool, index: bool, run: BoardRun) -> None:
    """If no other axis is referenced, the master's last angle means nothing any more."""
    commands, config = run.program.commands, run.program.config
    run.twinned = False
    _turn_on_in_place(run)
    if alone:
        run.send(commands.set_master(0))
    for step in steps:
        run.client.set_reference(config.index(step.axis), Loss.NOT_HOMED)
        if step.method == "switch":
            find_home(run, step)
        run.send(commands.set_position(step.axis, step.position))
        run.poll()
        run.client.set_reference(config.index(step.axis), Loss.NONE)
    run.wait(lambda state: not index or run.client.state().indexes > 0)
