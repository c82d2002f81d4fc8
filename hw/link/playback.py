"""`stream` and `hil`: run a machine on a diecam device, and judge it against the simulator."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from diecam.ccore import MasterState
from diecam.ccore.units import PHASES, in_range
from diecam.errors import InputError, LinkError, suggest
from diecam.files import StrPath
from diecam.hw import ports
from diecam.hw.link import feed, frames
from diecam.hw.link.client import Client, Port, connect
from diecam.hw.link.hil_runner import HilRunner
from diecam.hw.link.line import RefusedError
from diecam.hw.link.plan import require_fit, table_bytes
from diecam.hw.link.protocol_sim import is_sim, sim_port
from diecam.hw.link.results import LineFigures, StreamResult
from diecam.hw.link.run import BoardOptions, BoardRun
from diecam.hw.recording import record as recording
from diecam.hw.session.hil_script import SHIFT_DEG
from diecam.hw.session.plan import checked_cycles, checked_program, run_step
from diecam.profiles import Machine
from diecam.sim.control import streaming
from diecam.sim.control.program import Program
from diecam.units import Progress

MODES = ("tables", "setpoints")
_SAMPLE_SHARE = 0.35  # of the line, while the device runs from tables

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
    options = BoardOptions(host_timeout_s, from_zero, progress, stop)
    with _connected(
        machine, port, baud, axes, options, follow=follow, tables=mode == "tables"
    ) as board:
        if mode == "setpoints":
            return _stream_setpoints(board, cycles, buffer_s, arm, record)
        plan = (
            f"Follow the line encoder from master 0 for {cycles:,} cycles, and stop at master 0."
            if follow
            else run_step(board.program.config, cycles)
        )
        steps, script = [board.upload_step, plan], _follow_line if follow else _run_tables
        return board.carry_out(steps, arm, record, _SAMPLE_SHARE, lambda run: script(run, cycles))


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
    record: StrPath | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> StreamResult:
    """Start, change speed, change tables, shift phase and stop; then run `cycles` at full rate.

    The arguments are those of `stream`. The result lists each scenario.
    """
    cycles = checked_cycles(cycles)
    options = BoardOptions(host_timeout_s, from_zero, progress, stop)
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
            plan, arm, record, _SAMPLE_SHARE, lambda run: script.play(run, cycles)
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


def _follow_line(run: BoardRun, cycles: int) -> None:
    """The encoder has no index here, so line and machine both start from master 0."""
    if run.start.master:
        raise LinkError(
            f"The machine stands at master {run.start.angle_deg:.1f} deg, and following starts "
            "from 0. Run one cycle without `follow`, which ends there."
        )
    run.goal = cycles * PHASES
    run.load_tables()
    run.place()
    run.wait(lambda state: state.master_state != MasterState.SETTLING)
    standing = 0.01 * run.program.rate_per_hour / 3600
    if (speed := abs(run.state.cycles_per_s)) > standing:
        raise LinkError(
            f"The line is running, at {speed * 3600:,.0f} per hour, so its angle is not known. "
            "Stop it at master 0, run this again, and then start the line."
        )
    run.couple()
    run.activity = "following"
    lead_s = 0.6 * run.program.config.ramp_s + 0.2  # a stop covers half of its time at speed
    run.wait(
        lambda state: (
            state.cycles_per_s > 3 * standing
            and state.master + state.cycles_per_s * lead_s * PHASES >= run.goal
        )
    )
    try:
        run.send(run.program.commands.stop_at(0, cycles))
    except RefusedError:  # too late, on a line that is still gathering speed
        run.send(run.program.commands.stop_at(0))
    run.wait(lambda state: not state.moving)


def _stream_setpoints(
    board: "_Connection", cycles: int, buffer_s: float, arm: bool, record: StrPath | None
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


@dataclass(frozen=True)
class _Connection:
    """A checked machine and an identified device."""

    machine: Machine
    program: Program
    client: Client
    options: BoardOptions

    @property
    def upload_step(self) -> str:
        names = ", ".join(self.program.cams)
        return f"Upload the tables of {names} ({table_bytes(self.program):,} bytes)."

    def carry_out(
        self,
        steps: Sequence[str],
        arm: bool,
        record: StrPath | None,
        sample_share: float,
        script: Callable[[BoardRun], None],
    ) -> StreamResult:
        device, config, line = self.client.hello.device, self.program.config, self.client.line
        units = {name: config.axes[config.index(name)].unit for name in self.program.cams}
        plan = (steps[0], self._start_step(), *steps[1:])
        if device.kind == "real" and not arm:
            return StreamResult(False, False, device, plan, units)
        with recording(
            record,
            machine=self.machine.name,
            device=device.name,
            rate_per_hour=config.rate_per_hour,
            units=units,
        ) as recorder:
            run = BoardRun(self.client, self.program, recorder, self.options)
            with run.stopping_on_exit():
                run.configure(sample_share)
                script(run)
            if run.interrupted or run.twin.mismatches:
                recorder.outcome = "mismatch" if run.twin.mismatches else "interrupted"
        damaged = line.damaged + run.damaged_at_device
        return StreamResult(
            passed=not run.interrupted and not run.twin.mismatches,
            moved=True,
            device=device,
            plan=plan,
            units=units,
            interrupted=run.interrupted,
            cycles=run.cycles,
            device_s=run.tick / config.tick_hz,
            ticks_compared=run.ticks_compared,
            mismatches=run.twin.mismatches,
            first_mismatch_tick=run.twin.first_mismatch_tick,
            following_error=run.following_error,
            line=LineFigures(line.sent_bytes, line.received_bytes, line.retries, damaged),
        )

    def _start_step(self) -> str:
        config, known = self.program.config, self.client.hello.known
        assumed = [
            f"{name} {round(float(cam.evaluate(0.0).position), 4) + 0:g} "
            + config.axes[config.index(name)].unit
            for name, cam in self.program.cams.items()
            if self.options.from_zero or not known >> config.index(name) & 1
        ]
        if not assumed:
            return "Turn the drives on, and go on from where the device's last run stopped."
        return f"Turn the drives on. The axes must stand as at master 0: {', '.join(assumed)}."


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
) -> Iterator[_Connection]:
    ports.check_baud(baud if isinstance(port, str) else port.baudrate)
    timeout_s = in_range("host timeout in seconds", options.host_timeout_s, 0.05, 60)
    frame_s = 10 * frames.MAX_MESSAGE / (baud if isinstance(port, str) else port.baudrate)
    if timeout_s < 3 * frame_s:
        raise InputError(
            f"At this baud rate one frame takes {frame_s:.2f} s, so the device would miss the "
            f"host. Raise the baud rate, or `host_timeout_s` to {3 * frame_s + 0.005:.2f} or more."
        )
    program = checked_program(
        machine, [axes] if isinstance(axes, str) else axes, follow=follow, tables=tables
    )
    if machine.spec.controller.encoder and not follow:
        log.warning("The master is virtual. To follow the line encoder, stream with `follow=True`.")
    if isinstance(port, str) and is_sim(port):
        port = sim_port(port, baud, machine)
    with connect(port, baud) as client:
        require_fit(program, client.hello.device, tables)
        yield _Connection(machine, program, client, options)
