"""`stream` and `hil`: run a machine on a diecam device, and judge it against the simulator."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Literal

from diecam.ccore.units import PHASES, in_range
from diecam.errors import InputError, suggest
from diecam.files import StrPath
from diecam.hw.link import feed
from diecam.hw.link.client import Port
from diecam.hw.link.connection import SAMPLE_SHARE, Connection, check_host_timeout, connected
from diecam.hw.link.follow import follow_line, follow_step
from diecam.hw.link.hil_runner import HilRunner
from diecam.hw.link.results import StreamResult
from diecam.hw.link.run import BoardOptions, BoardRun
from diecam.hw.session.hil_script import SHIFT_DEG
from diecam.hw.session.plan import checked_cycles, checked_program, run_step
from diecam.profiles import Machine
from diecam.sim.control import streaming
from diecam.sim.studies.verdict import pulse_warning
from diecam.units import Progress

MODES = ("tables", "setpoints")

log = logging.getLogger("diecam")


def stream(
    machine: Machine,
    port: Port,
    cycles: int = 3,
    *,
    axes: Sequence[str] | None = None,
    arm: bool = False,
    baud: int = 115200,
    mode: Literal["tables", "setpoints"] = "tables",
    follow: bool = False,
    from_zero: bool = False,
    host_timeout_s: float = 1.0,
    buffer_s: float = 0.75,
    power_off: bool = False,
    record: StrPath | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> StreamResult:
    """Run so many cycles on the device at `port`: a pyserial URL, "sim", or an open port.

    Without `arm`, a real device is only identified. Setting `stop` ends the run on the cam.
    `progress` is called with the share done and a line of text. docs/link.md has the rest.
    Raises DesignError if the machine fails its check, and LinkError if the line or device fails.
    """
    cycles = checked_cycles(cycles)
    in_range("buffer time in seconds", buffer_s, 0.01, 60)
    if mode not in MODES:
        raise InputError(f"There is no mode '{mode}'. {suggest(str(mode), MODES)}")
    if follow and mode == "setpoints":
        raise InputError('Streamed setpoints cannot follow an encoder. Use `mode="tables"`.')
    options = BoardOptions(host_timeout_s, from_zero, progress, stop, power_off)
    with _connected(
        machine, port, baud, axes, options, follow=follow, tables=mode == "tables"
    ) as board:
        if mode == "setpoints":
            return _stream_setpoints(board, cycles, buffer_s, arm, record)
        if follow:
            steps = [board.upload_step, follow_step(machine, cycles)]
            script = partial(follow_line, machine=machine, cycles=cycles)
        else:
            steps = [board.upload_step, run_step(board.program.config, cycles)]
            script = partial(_run_tables, cycles=cycles)
        return board.carry_out(steps, arm, record, SAMPLE_SHARE, script)


def hil(
    machine: Machine,
    port: Port,
    cycles: int = 3,
    *,
    axes: Sequence[str] | None = None,
    arm: bool = False,
    baud: int = 115200,
    from_zero: bool = False,
    host_timeout_s: float = 1.0,
    power_off: bool = False,
    record: StrPath | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> StreamResult:
    """Start, change speed, change tables, shift phase and stop; then run `cycles` at full rate.

    The arguments are those of `stream`. The result lists each scenario.
    """
    cycles = checked_cycles(cycles)
    options = BoardOptions(host_timeout_s, from_zero, progress, stop, power_off)
    with _connected(machine, port, baud, axes, options) as board:
        script = HilRunner(machine, board.program, board.client.hello.device.memory_bytes)
        plan = [
            board.upload_step,
            "Start at 50 % of the rate and go up to 80 %. Change to tables of the same motion and "
            f"back, shift all axes by {SHIFT_DEG:g} deg and back, and stop.",
            f"End that cycle, run {cycles:,} more at {machine.rate_per_hour:,g} per hour, and stop "
            "at master 0.",
        ]
        result = board.carry_out(
            plan, arm, record, SAMPLE_SHARE, lambda run: script.play(run, cycles)
        )
        return replace(result, scenarios=tuple(script.results))


def _run_tables(run: BoardRun, cycles: int) -> None:
    run.goal = cycles * PHASES
    run.load_tables()
    run.place()
    run.couple()
    run.activity = "running"
    run.send(run.program.commands.move(cycles, relative=False))
    run.wait(lambda state: not state.moving)


def _stream_setpoints(
    board: Connection, cycles: int, buffer_s: float, arm: bool, record: StrPath | None
) -> StreamResult:
    program, client = board.program, board.client
    feeder = feed.Feeder(
        feed.plan_feed(
            program, cycles, client.line.bytes_per_s, buffer_s, client.hello.device.memory_bytes
        ),
        program.config.tick_hz,
    )
    plan = [
        f"Stream a point every {feeder.figures.point_ms:g} ms for {', '.join(program.cams)}.",
        run_step(program.config, cycles),
    ]
    result = board.carry_out(
        plan, arm, record, streaming.SAMPLE_SHARE, lambda run: feeder.play(run, cycles)
    )
    return replace(result, queue=feeder.figures)


@contextmanager
def _connected(
    machine: Machine,
    port: Port,
    baud: int,
    axes: Sequence[str] | None,
    options: BoardOptions,
    *,
    follow: bool = False,
    tables: bool = True,
) -> Iterator[Connection]:
    check_host_timeout(port, baud, options.host_timeout_s)
    program = checked_program(
        machine, [axes] if isinstance(axes, str) else axes, follow=follow, tables=tables
    )
    if machine.spec.controller.encoder and not follow:
        log.warning("The master is virtual. To follow the line encoder, stream with `follow=True`.")
    with connected(machine, program, port, baud, options, tables) as board:
        if board.client.hello.device.max_counts_per_s and (warning := pulse_warning(machine)):
            log.warning("Warning: %s", warning)
        yield board
