"""A checked machine on an identified device, and the frame around whatever is then done to it."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from diecam.ccore.units import PHASES, in_range
from diecam.errors import InputError, LinkError
from diecam.files import StrPath
from diecam.hw import ports
from diecam.hw.link import frames
from diecam.hw.link.client import Client, Port, connect
from diecam.hw.link.journal import Journal
from diecam.hw.link.plan import require_fit, table_bytes
from diecam.hw.link.protocol_sim import is_sim, sim_port
from diecam.hw.link.references import Survey, fault_name, survey
from diecam.hw.link.results import LineFigures, StreamResult
from diecam.hw.link.run import POLL_S, BoardOptions, BoardRun
from diecam.hw.link.wiring import channels_of, require_wiring, too_old
from diecam.hw.recording import record as recording
from diecam.hw.session.clearance import require_idle_clear
from diecam.profiles import Machine
from diecam.sim.control.program import Program

SAMPLE_SHARE = 0.35  # of the line, while the device runs from tables
TURN_OFF_STEP = (
    "Close the brakes, and turn the drives and the cam switches off. A raised load without a brake "
    "falls."
)
_AT_ZERO_CYCLES = 1e-6

log = logging.getLogger("diecam")


@dataclass(frozen=True)
class Connection:
    machine: Machine
    program: Program
    client: Client
    options: BoardOptions
    journal: Journal
    fresh_rig: bool  # it was made for this command, so its axes stand at master 0

    @property
    def upload_step(self) -> str:
        names = ", ".join(self.program.cams)
        return f"Upload the tables of {names} ({table_bytes(self.program):,} bytes)."

    def survey(self) -> Survey:
        return survey(self.client, self.journal.read())

    def carry_out(
        self,
        steps: Sequence[str],
        arm: bool,
        record: StrPath | None,
        sample_share: float,
        script: Callable[[BoardRun], None],
        *,
        on_cams: bool = True,
    ) -> StreamResult:
        """Without `on_cams`, the axes need no references, and `steps` is the whole plan."""
        device, config, line = self.client.hello.device, self.program.config, self.client.line
        units = {name: config.axes[config.index(name)].unit for name in self.program.cams}
        found = self.survey()
        plan = (steps[0], self._start_step(found), *steps[1:]) if on_cams else tuple(steps)
        plan += (TURN_OFF_STEP,) * self.options.power_off
        if device.kind == "real" and not arm:
            self._warn_of_rewiring(found)
            return StreamResult(False, False, device, plan, units)
        with recording(
            record,
            machine=self.machine.name,
            device=device.name,
            rate_per_hour=config.rate_per_hour,
            units=units,
        ) as recorder:
            run = BoardRun(self.client, self.program, recorder, self.options)
            self._play(run, sample_share, script, on_cams)
            if run.interrupted or run.twin.mismatches:
                recorder.outcome = "mismatch" if run.twin.mismatches else "interrupted"
        passed = not run.interrupted and not run.twin.mismatches
        if self.options.power_off and passed:
            turn_off(self.client)
        elif self.options.power_off:
            log.warning("The run was cut short, so the drives stay on.")
        damaged = line.damaged + run.damaged_at_device
        return StreamResult(
            passed=passed,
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

    def _play(
        self, run: BoardRun, sample_share: float, script: Callable[[BoardRun], None], on_cams: bool
    ) -> None:
        own = {self.program.config.index(name) for name in self.program.cams}
        noted = set(self.journal.read())
        run.before_turning_on = lambda: self.journal.write(noted | own)
        with run.stopping_on_exit():
            run.take_over()
            found = self.survey()  # again, because the machine may have moved until now
            if lost := {at for at, each in found.channels.items() if each.loss} - noted:
                noted |= lost
                self.journal.write(noted)
            if on_cams:
                self._require_referenced(found)
            self._warn_of_rewiring(found)
            if found.fault:
                name, fault = self.client.line.name, fault_name(found.fault)
                log.warning("The last run on %s ended in a fault: %s.", name, fault)
            if found.state:
                self._describe(found, on_cams)
            run.configure(sample_share)
            if on_cams:
                self._warn_of_unknown_scale(found, run.start.off_cam)
            script(run)
        ended = on_cams and not run.interrupted and not run.twin.mismatches
        if ended and abs(math.remainder(run.state.master, PHASES)) < _AT_ZERO_CYCLES * PHASES:
            self.journal.write(noted - own)

    def _describe(self, found: Survey, on_cams: bool) -> None:
        """The device is also told what only the host knows, so that it holds for the next host."""
        for number, channel in channels_of(self.machine, self.program).items():
            self.client.describe(number, channel)
        for name in () if on_cams else self.program.cams:
            number = self.program.config.index(name)
            if loss := found.loss(self.machine, number):
                self.client.set_reference(number, loss)

    def _require_referenced(self, found: Survey) -> None:
        if not (self.options.from_zero or self.fresh_rig):
            found.require_referenced(self.machine, self.program.cams)
        if len(self.program.cams) < len(self.machine.axes):
            whole = Program.from_machine(self.machine, encoder=False).config
            require_idle_clear(whole, self.program.cams, found.status(self.machine).positions)

    def _warn_of_rewiring(self, found: Survey) -> None:
        if rewiring := found.rewiring(self.machine, self.program.cams):
            log.warning("Warning: %s", rewiring.strip())

    def _warn_of_unknown_scale(self, found: Survey, off_cam: Sequence[str]) -> None:
        for name in off_cam:
            number = self.program.config.index(name)
            own = found.channels.get(number)
            if found.known >> number & 1 and not (own and own.channel):
                log.warning(
                    "Warning: older firmware or an older diecam did not store the scale of '%s'. "
                    "If its counts_per_unit has changed, stop now with Ctrl-C.",
                    name,
                )

    def _start_step(self, found: Survey) -> str:
        config = self.program.config
        try:
            self._require_referenced(found)
        except LinkError as error:
            return f"With `arm=True`, this would be refused. {error}"
        assumed = [
            f"{name} {round(float(cam.evaluate(0.0).position), 4) + 0:g} "
            + config.axes[config.index(name)].unit
            for name, cam in self.program.cams.items()
            if self.options.from_zero or not found.known >> config.index(name) & 1
        ]
        if not assumed:
            return "Turn the drives on, and go on from where the device's last run stopped."
        return f"Turn the drives on. The axes must stand as at master 0: {', '.join(assumed)}."


def turn_off(client: Client) -> None:
    """Close the brakes and drop the enables of a machine at rest, and wait until that is done."""
    client.power_off()
    while client.state().enabled:
        client.line.sleep(POLL_S)
        client.poll()


@contextmanager
def identified(port: Port, baud: int, machine: Machine | None) -> Iterator[Client]:
    """The device at a port. For `sim`, it is a new rig that models this machine."""
    ports.check_baud(baud if isinstance(port, str) else port.baudrate)
    if isinstance(port, str) and is_sim(port):
        port = sim_port(port, baud, machine)
    with connect(port, baud) as client:
        yield client


def check_host_timeout(port: Port, baud: int, host_timeout_s: float) -> None:
    """Raises InputError if the device would miss the host in a sound run."""
    baud = baud if isinstance(port, str) else port.baudrate
    ports.check_baud(baud)
    timeout_s = in_range("host timeout in seconds", host_timeout_s, 0.05, 60)
    if timeout_s < 3 * (frame_s := 10 * frames.MAX_MESSAGE / baud):
        raise InputError(
            f"At this baud rate one frame takes {frame_s:.2f} s, so the device would miss the "
            f"host. Raise the baud rate, or `host_timeout_s` to {3 * frame_s + 0.005:.2f} or more."
        )


@contextmanager
def connected(
    machine: Machine, program: Program, port: Port, baud: int, options: BoardOptions, tables: bool
) -> Iterator[Connection]:
    """A device that can run this program."""
    with identified(port, baud, machine) as client:
        require_fit(program, client.hello.device, tables)
        require_wiring(client, machine, program)
        if options.power_off and not client.keeps_references:
            raise too_old(client, "`power_off`")
        fresh_rig = isinstance(port, str) and is_sim(port)
        yield Connection(machine, program, client, options, Journal(port, client), fresh_rig)
