"""One run on a device: commands go to it and to its twin, and every report is judged."""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import Cam, Command, Fault, FaultReport
from diecam.ccore._core import lib
from diecam.ccore.units import PHASES
from diecam.errors import LinkError
from diecam.hw.link import messages
from diecam.hw.link.client import Client
from diecam.hw.link.line import RefusedError
from diecam.hw.link.messages import Parked, Request, Telemetry
from diecam.hw.link.plan import table_bytes
from diecam.hw.link.start import clear_start, start_from
from diecam.hw.link.twin import Twin
from diecam.hw.recording import Recorder
from diecam.sim.control.program import Program
from diecam.units import CYCLE_DEG, Progress

POLL_S = 0.02
ENABLE_S = 0.5  # for real drives to come on
_LONGEST_PAUSE_S = 10.0  # of the host, after which nobody expects the machine to start
_SHORTEST_SAMPLE_S = 0.004
_STUCK_POLLS = 20

log = logging.getLogger("diecam")


class _EndedEarly(Exception):
    """The user asked for a stop, the device has a fault, or it disagrees with its twin."""


@dataclass(frozen=True)
class BoardOptions:
    host_timeout_s: float
    from_zero: bool
    progress: Progress | None
    stop: threading.Event | None
    power_off: bool = False


class BoardRun:
    def __init__(self, client: Client, program: Program, recorder: Recorder, options: BoardOptions):
        self.client = client
        self.program = program
        self.twin = Twin(program.config)
        self.state: Telemetry
        self.before_turning_on: Callable[[], None] = lambda: None
        self.parked: Parked | None = None
        self.start = start_from(program, None)
        self.goal = PHASES  # the master position that progress is measured against
        self.activity = "starting"
        self.tick = 0
        self.interrupted = False
        self.twinned = not program.config.encoder  # the twin sees none of the board's inputs
        self.following_error: dict[str, float] = {}
        self._recorder = recorder
        self._options = options
        self.configured = self._coupled = False
        self._damaged_before = 0
        self._fault: FaultReport | None = None
        self._ticking = (client.line.clock(), 0)  # since when, and for how many polls, it has not
        self._channels = [program.config.index(name) for name in program.cams]
        self._scales = np.array([cam.counts_per_unit for cam in program.cams.values()])
        self._recorded_from: int | None = None
        self._samples_compared = 0

    @property
    def ticks_compared(self) -> int:
        return self._samples_compared if self.program.config.encoder else self.twin.tick

    @property
    def cycles(self) -> float:
        return max(self.state.master, 0) / PHASES if self.configured else 0.0

    @property
    def damaged_at_device(self) -> int:
        return (self.state.damaged - self._damaged_before) % 2**16 if self.configured else 0

    @contextmanager
    def stopping_on_exit(self) -> Iterator[None]:
        """However the block ends, the machine is brought to rest on the cam."""
        try:
            with suppress(_EndedEarly):
                yield
            if self.configured:
                self._come_to_rest()
        except BaseException:
            # The line, or this object, may be in any state. If even this does not get through,
            # the device stops by itself when it misses the host.
            with suppress(LinkError):
                self.client.line.send_blind(Request.STOP)
            raise
        if self._fault:
            raise LinkError(self._fault_message(self._fault))

    # ---- Getting ready.

    def configure(self, line_share: float) -> None:
        """The device's samples will use this share of the line."""
        config, client = self.program.config, self.client
        size = messages.sample_dtype(len(config.axes), client.hello.device.feedback).itemsize
        sample_s = max(size / (line_share * client.line.bytes_per_s), _SHORTEST_SAMPLE_S)
        timeout_ticks = max(math.ceil(self._options.host_timeout_s * config.tick_hz), 4)
        sample_ticks = math.ceil(sample_s * config.tick_hz)
        parked = client.configure(config, timeout_ticks, sample_ticks, self._options.from_zero)
        self.configured = True
        self.parked, self.start = parked, start_from(self.program, parked)
        state = client.poll()
        self._damaged_before = state.damaged
        self.watch(state)

    def take_over(self) -> None:
        """Open a session, and wait until the machine rests."""
        self.client.open()
        while self.client.identify().moving:
            self._report(0.0, "waiting for the last run to stop")
            self.client.line.sleep(POLL_S)
            self._end_if_needed()

    def stage(self, name: str, cam: Cam, share: Callable[[int], float] | None = None) -> None:
        def sent(count: int) -> None:
            if share:
                self._report(share(count), f"uploading {name}")
                self._end_if_needed()
            else:
                self.watch(self.client.poll())  # the machine is running

        tick = self.client.stage(self.program.config.index(name), cam, sent)
        self.after(tick, partial(self.twin.controller.stage, name, cam))

    def load_tables(self) -> None:
        done, whole = 0, table_bytes(self.program)
        for name, cam in self.program.cams.items():
            self.stage(
                name, cam, partial(lambda before, count: min((before + count) / whole, 1), done)
            )
            done += len(cam.to_bytes())
        self.send(self.program.commands.change(self.program.cams))

    def place(self, phase: int | None = None) -> None:
        """Tell the device where the machine stands, which turns its drives on. `phase` is that of
        a line."""
        self.start = clear_start(self.program, self.parked, phase)
        if self.start.master < 0:
            angle = self.start.angle_deg
            log.warning("The machine stands at master %.1f deg, and first ends that cycle.", angle)
        for name in self.start.off_cam:
            log.warning("'%s' stands off its cam, and first approaches it slowly.", name)
        self.turn_on(*self.start.placing(self.program.config))

    def turn_on(self, *placing: Command) -> None:
        """Send commands that place axes, and wait for their drives and brakes."""
        self._end_if_needed()
        self.before_turning_on()
        self.send(*placing)
        self.poll()
        self._recorded_from = self.tick
        if self.client.hello.device.kind == "real":
            self._check_tick_rate()
        while self.client.keeps_references and self.client.state().waiting:
            self.pause()
            self.poll()

    def _check_tick_rate(self) -> None:
        """A board on the wrong clock would pass every comparison while it ran far too fast."""
        line, hz = self.client.line, self.program.config.tick_hz
        began = line.clock()
        self.poll()
        first = self.tick
        self.wait(lambda state: self.tick >= first + ENABLE_S * hz)
        # A slow host can only make this look slower.
        if (seen := (self.tick - first) / (line.clock() - began)) > 1.1 * hz:
            raise LinkError(
                f"The device on {line.name} ticks at {seen:.0f} Hz or more, not {hz:g}, so nothing "
                "was moved. Check the board's clock, and that the firmware was built for it."
            )

    def couple(self) -> None:
        self.activity = "approaching the cams"
        self.send(*self.start.coupling(self.program))
        self.wait(lambda state: not state.busy)
        self._coupled = True

    # ---- Running.

    def after(self, tick: int, action: Callable[[], object]) -> None:
        """The device did this after a tick whose number it gave in 32 bits."""
        if self.twinned:
            self.twin.after(self._unwrap_tick(tick), action)

    def send(self, *commands: Command) -> None:
        for command in commands:
            self._end_if_needed()
            self.require_no_pause()
            with self.unless_faulted():
                self._send(command)

    def require_no_pause(self) -> None:
        """The device misses the host only while it moves. At rest, the host has to notice."""
        pause_s = self.client.line.longest_pause_s
        if pause_s > max(self._options.host_timeout_s, _LONGEST_PAUSE_S):
            raise LinkError(
                f"This program was held up for {pause_s:.0f} s, so it does not move the machine "
                "on, which nobody may expect by now. Close other programs, and run again."
            )

    def _send(self, command: Command) -> None:
        self.after(self.client.command(command), partial(self.twin.controller.try_send, command))

    @contextmanager
    def unless_faulted(self) -> Iterator[None]:
        """A refusal because of a fault since the last poll is reported as that fault."""
        try:
            yield
        except RefusedError:
            self.poll()
            raise

    def poll(self) -> None:
        self.watch(self.client.poll())

    def watch(self, state: Telemetry) -> None:
        self._check_report(state)
        self._end_if_needed()

    def wait(self, done: Callable[[Telemetry], bool]) -> None:
        """Poll until this holds and every tick up to then has been judged."""
        self.poll()
        while self.state.more or not done(self.state):
            self.pause()
            self.poll()

    def pause(self) -> None:
        if not self.state.more:
            self.client.line.sleep(POLL_S)

    def _end_if_needed(self) -> None:
        self.interrupted = bool(self._options.stop and self._options.stop.is_set())
        if self.interrupted or self._fault or self.twin.mismatches:
            raise _EndedEarly

    def _come_to_rest(self) -> None:
        self._check_report(self.client.poll())
        if self.state.moving and not self._fault:
            self.activity = "stopping"
            self.after(self.client.stop(), self._stop_twin)
            if self.state.busy:
                with suppress(RefusedError):  # a fault may have come first, and stops everything
                    self._abandon_moves()
        while self.state.moving or self.state.more:
            self.pause()
            self._check_report(self.client.poll())

    def _stop_twin(self) -> None:
        if self.twin.queue:
            self.twin.queue.stop()
        else:
            self.twin.controller.try_send(self.program.commands.stop())

    def _abandon_moves(self) -> None:
        commands, config = self.program.commands, self.program.config
        self._send(commands.cancel())
        loose = [
            name for name in self.program.cams if ~self.state.coupled >> config.index(name) & 1
        ]
        if loose:
            self._send(commands.cam_out(loose, quick=True))

    # ---- Judging.

    def _unwrap_tick(self, tick: int) -> int:
        return self.tick + (tick - self.tick + 2**31) % 2**32 - 2**31

    def _check_report(self, state: Telemetry) -> None:
        self._require_ticking(self._unwrap_tick(state.tick))
        self.state, self.tick = state, self._unwrap_tick(state.tick)
        if state.fault and not self._fault:
            self._fault = self.client.fault(self.program.config)
            self.activity = "stopping after a fault"
        for sample in state.samples:
            self._check_sample(sample)
        if not state.more and self._comparable(self.tick):
            self.twin.compare(self.tick, state.checksum)
        share = (state.master - self.start.master) / (self.goal - self.start.master)
        rate = state.cycles_per_s * 3600
        self._report(share, f"{self.activity}: cycle {self.cycles:.1f}, {rate:,.0f} per hour")

    def _comparable(self, tick: int) -> bool:
        return self.twinned and (not self._fault or tick < self._fault.tick)

    def _require_ticking(self, tick: int) -> None:
        now, (since, polls) = self.client.line.clock(), self._ticking
        self._ticking = (now, 0) if tick != self.tick else (since, polls + 1)
        if tick == self.tick and polls > _STUCK_POLLS and now - since > self.client.line.patience_s:
            raise LinkError(
                f"The device on {self.client.line.name} answers, but its tick has stopped. "
                "Reset it, and check its timer."
            )

    def _check_sample(self, sample: np.void) -> None:
        tick, master = self._unwrap_tick(int(sample["tick"])), int(sample["master"])
        if self._comparable(tick):
            self.twin.compare(tick, int(sample["checksum"]), sample)
        if self._recorded_from is None or tick <= self._recorded_from:
            return
        # The cams give the upper bits, which a sample leaves out.
        cams = self.program.cams.values()
        on_cam = np.array([lib.diecam_table_at(cam.pointer, master).position for cam in cams])
        shifts = np.array([self.start.shifts.get(name, 0) for name in self.program.cams])
        counts = _nearest(on_cam + shifts, sample["setpoints"][self._channels]) - shifts
        if self.program.config.encoder and self._coupled:
            self._compare_with_cams(tick, counts - on_cam)
        actuals = np.full(len(counts), np.nan)
        if len(sample["actuals"]):
            measured = (int(sample["feedback"]) >> np.array(self._channels) & 1).astype(bool)
            read = _nearest(counts + shifts, sample["actuals"][self._channels]) - shifts
            actuals[measured] = (read / self._scales)[measured]
        setpoints = counts / self._scales
        for name, error in zip(
            self.program.cams, np.abs(setpoints - actuals).tolist(), strict=True
        ):
            if not math.isnan(error):
                self.following_error[name] = max(error, self.following_error.get(name, 0.0))
        time_s, master_deg = tick / self.program.config.tick_hz, master * CYCLE_DEG / PHASES
        self._recorder.add(tick, time_s, master_deg, setpoints.tolist(), actuals.tolist())

    def _compare_with_cams(self, tick: int, errors: NDArray[np.int64]) -> None:
        """Behind an encoder only the samples can be judged: each must lie on the cams."""
        if not self._fault:
            self._samples_compared += 1
            if np.abs(errors).max() > 1:
                self.twin.mismatches += 1
                self.twin.first_mismatch_tick = self.twin.first_mismatch_tick or tick

    def _report(self, share: float, text: str) -> None:
        if self._options.progress:
            self._options.progress(min(max(share, 0.0), 1.0), text)

    def _fault_message(self, fault: FaultReport) -> str:
        seconds = fault.tick / self.program.config.tick_hz
        text = f"The device on {self.client.line.name} stopped the machine after {seconds:.3f} s. "
        if fault.tick < 2:
            text = f"The device on {self.client.line.name} has a fault, so nothing was moved. "
        text += fault.message
        if fault.reason == Fault.QUEUE_DRY:
            text += (
                f" {fault.value or 0:.0f} points were left, and stopping on the cam takes "
                f"{fault.limit or 0:.0f}. The host fell behind: close other programs, raise the "
                'baud rate or `buffer_s`, or use `mode="tables"`.'
            )
        elif fault.reason == Fault.HOST_LOST:
            text += (
                f" Nothing reached the device for {self._options.host_timeout_s:g} s. Check the "
                "cable, close other programs, or raise `host_timeout_s`."
            )
        return text


def _nearest(near: NDArray[np.int64], low_bits: NDArray[np.uint32]) -> NDArray[np.int64]:
    return near + (low_bits - near.astype(np.uint32)).view(np.int32)
