"""One run on identified drives: the plan, the refusals, and turning the drives on and back."""

import gc
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from diecam.errors import LinkError
from diecam.files import StrPath
from diecam.hw.drives import plan
from diecam.hw.drives.base import DriveAxis, Driver, QueueDriver, log
from diecam.hw.drives.following_error import FollowingErrorMonitor, error_limits
from diecam.hw.drives.player import CyclicPlayer, Player, QueuePlayer
from diecam.hw.drives.results import DriveInfo, DriveResult, Timing, Traffic
from diecam.hw.drives.setpoints import (
    SetpointGenerator,
    Start,
    find_start,
    start_at,
    stream_steps,
)
from diecam.hw.recording import Recorder
from diecam.hw.recording import record as recording
from diecam.hw.session.hil_script import SHIFT_DEG, hil_steps
from diecam.hw.session.plan import run_step
from diecam.profiles import Machine
from diecam.sim.control.program import Program
from diecam.units import Progress


@dataclass(frozen=True, kw_only=True)
class DriveOptions:
    """The arguments of `stream` or `hil`."""

    cycles: int
    arm: bool
    clear_faults: bool
    power_off: bool
    record: StrPath | None
    progress: Progress | None
    stop: threading.Event | None
    hil: bool = False
    tolerance: float | None = None


class DriveRun:
    def __init__(
        self,
        machine: Machine,
        program: Program,
        axes: Sequence[DriveAxis[Any]],
        drivers: Sequence[Driver[Any]],
        *,
        options: DriveOptions,
        sim: bool,
    ) -> None:
        self.machine, self.program, self.axes, self.drivers = machine, program, axes, drivers
        self.options, self.sim = options, sim
        self.driver_of = {axis.name: driver for driver in drivers for axis in driver.axes}
        for driver in drivers if options.arm and options.clear_faults else ():
            driver.wake()
        found = {info.axis: info for driver in drivers for info in driver.identify()}
        self.drives: dict[str, DriveInfo] = {axis.name: found[axis.name] for axis in axes}
        self.resolutions = {name: info.resolution for name, info in self.drives.items()}
        self.limits = {
            axis.name: error_limits(
                axis, program.config, self.resolutions[axis.name], options.tolerance, options.hil
            )
            for axis in axes
        }

    def run(self) -> DriveResult:
        machine, options, period_s = self.machine, self.options, self.drivers[0].period_s
        for axis in self.axes:
            self._check_drive(axis)
        positions = {name: info.position for name, info in self.drives.items()}
        start = find_start(self.program, self.axes, positions, self.resolutions)
        step_deg, interpolation = machine.master_deg_s * period_s, self.drivers[0].interpolation
        result = DriveResult(
            passed=False,
            moved=False,
            simulated=self.sim,
            drives=tuple(self.drives.values()),
            plan=tuple(self._plan(start)),
            units={axis.name: axis.unit for axis in self.axes},
            deviation={
                name: plan.deviation(cam, step_deg, interpolation)
                for name, cam in self.program.cams.items()
            },
            timing=Timing(period_s * 1000),
            tolerance={
                name: each.tolerance for name, each in self.limits.items() if each.tolerance
            },
        )
        if not (options.arm or self.sim):
            return result
        if options.stop and options.stop.is_set():
            return replace(result, interrupted=True)
        with (
            _deferred_interrupt(options.stop or threading.Event()) as stop,
            recording(
                options.record,
                machine=machine.name,
                device="; ".join(info.name for info in result.drives),
                rate_per_hour=machine.rate_per_hour,
                units=result.units,
            ) as recorder,
        ):
            self._require_no_fault()
            result = self._result_of(result, self._play(start, recorder, stop))
            if not result.passed:
                recorder.outcome = "interrupted" if result.interrupted else "mismatch"
        return result

    def _check_drive(self, axis: DriveAxis[Any]) -> None:
        limit = self.drives[axis.name].max_vel
        plan.require_speed(axis, limit, self.machine.rate_per_hour)
        if limit is None and axis.spec.max_vel is None:
            log.warning(
                "The drive of '%s' tells no speed limit that can be used. State it as max_vel.",
                axis.name,
            )
        if axis.vertical and axis.has_watchdog and not self.sim:
            log.warning(
                "'%s' holds a vertical load. If the host dies, the drive's watchdog can let it "
                "fall: it needs a brake. watchdog_ms = 0 leaves the watchdog off.",
                axis.name,
            )

    def _plan(self, start: Start) -> Iterator[str]:
        options, config = self.options, self.program.config
        if options.clear_faults:
            yield "Clear the drives' faults."
        # Before its last run, `hil` makes two ramps and two phase shifts.
        cycles = options.cycles + options.hil * (
            3 + (3 * config.ramp_s + 10) * config.rate_per_hour / 3600
        )
        reach = {}
        for axis in self.axes:
            shift, here = start.shifts[axis.name], start.positions[axis.name]
            ends = [axis.low + shift, axis.high + shift]
            ends += [here, *(end + (cycles - 1) * axis.advance for end in ends)]
            reach[axis.name] = min(ends), max(ends)
        for driver in self.drivers:
            yield from driver.plan(reach)
        yield "Turn the drives on where they stand."
        units = {axis.name: axis.unit for axis in self.axes}
        if moves := [
            f"{name} from {start.positions[name]:z.6g} to {start.targets[name]:z.6g} {units[name]}"
            for name in start.off_cam
        ]:
            yield f"Approach the cams slowly, in {start.approach_s:.1f} s: {', '.join(moves)}."
        if start.master_deg:
            yield f"End the cycle that stands at master {start.master_deg % 360:.1f} deg."
        if options.hil:
            yield (
                f"Start at 50 % of the rate and go up to 80 %, shift all axes by {SHIFT_DEG:g} deg "
                "and back, stop, and end that cycle."
            )
        period_ms = self.drivers[0].period_s * 1000
        yield run_step(config, options.cycles, f" with a point every {period_ms:g} ms")
        for lock in self.machine.interlocks:
            involved = {lock.when.axis, lock.require.axis}
            if involved & set(units) and (idle := involved - set(units)):
                yield f"Nothing supervises the interlock '{lock.name}': keep {idle.pop()} clear."
        yield "Turn the drives off." if options.power_off else "Leave the drives on, holding."

    def _require_no_fault(self) -> None:
        faulty = [name for name, info in self.drives.items() if info.fault]
        if self.options.clear_faults:
            for driver in dict.fromkeys(self.driver_of[name] for name in faulty):
                driver.clear_faults()
        for name in faulty:
            driver = self.driver_of[name]
            if fault := driver.fault_of(name):
                remedy = "" if self.options.clear_faults else ", and then add `clear_faults=True`"
                raise driver.refusal(
                    name, f"has a fault: {fault}. Nothing was moved. Remove its cause{remedy}."
                )

    def _play(self, planned: Start, recorder: Recorder, stop: threading.Event) -> Player:
        options, player, begun = self.options, None, []
        for driver in self.drivers:
            driver.wire.while_waiting = self._feed_watchdogs
        gc.freeze()  # a full collection of all that is loaded would take several periods
        try:
            positions: dict[str, float] = {}
            for driver in self.drivers:
                begun.append(driver)
                positions |= driver.enable()
            start = self._confirmed(planned, positions)
            script = hil_steps if options.hil else stream_steps
            generator = SetpointGenerator(
                self.program, start, script, options.cycles, self.drivers[0].period_s
            )
            monitor = FollowingErrorMonitor(generator, self.axes, self.limits, recorder)
            kind = QueuePlayer if isinstance(self.drivers[0], QueueDriver) else CyclicPlayer
            player = kind(self.drivers, generator, monitor, options.cycles, options.progress, stop)
            player.play()
        finally:
            gc.unfreeze()
            # A run that was cut short may have left a load raised, and nobody has looked yet.
            cut_short = not player or player.problem or player.interrupted
            ended = bool(player and player.generator.newest.last and not cut_short)
            unreleased = self._release(begun, player, options.power_off and ended)
            if player:
                player.monitor.finish()
        if player.error:
            raise player.error
        if player.problem:
            raise LinkError(" ".join([self._stop_message(player), *unreleased]))
        if unreleased:
            raise LinkError(" ".join(unreleased))
        if options.power_off and not ended:
            log.warning("The run was cut short, so the drives stay on.")
        return player

    def _feed_watchdogs(self) -> None:
        for driver in self.drivers:
            with suppress(LinkError):  # a lost port is reported when its own turn comes
                driver.feed_watchdogs()

    def _confirmed(self, planned: Start, positions: Mapping[str, float]) -> Start:
        """An axis may sag as its brake opens. One that is far from the plan was misread."""
        for axis in self.axes:
            gap = abs(positions[axis.name] - planned.positions[axis.name])
            if gap > self.limits[axis.name].error:
                raise self.driver_of[axis.name].refusal(
                    axis.name,
                    f"has moved by {gap:.4g} {axis.unit} since it was read, so the run was not "
                    "started. Let the machine come to rest.",
                )
        return start_at(self.program, self.axes, positions, self.resolutions, planned.master_deg)

    def _release(
        self, drivers: Sequence[Driver[Any]], player: Player | None, power_off: bool
    ) -> list[str]:
        """The sound drives go first, so that no watchdog runs out while another is waited for."""
        suspects = [*player.failed, player.first_faulty_axis] if player else []
        failures = []
        for axis in sorted(self.axes, key=lambda axis: axis.name in suspects):
            if (driver := self.driver_of[axis.name]) in drivers:
                try:
                    driver.release(axis.name, power_off)
                except LinkError:
                    risk = ", so its watchdog may turn it off" * axis.has_watchdog
                    failures.append(
                        f"The drive of '{axis.name}' did not confirm the end of the run"
                        f"{', so it may still be on' if power_off else risk}."
                    )
        return failures

    def _stop_message(self, player: Player) -> str:
        text, cycle = player.problem or "", player.generator.newest.master_deg / 360
        faults = []
        for name, driver in self.driver_of.items():
            if name in (player.first_faulty_axis, *player.failed) and driver not in player.lost:
                with suppress(LinkError):
                    faults += [f"'{name}' reports {it}" for it in [driver.fault_of(name)] if it]
        if faults:
            text += f" Now {'; '.join(faults)}. Remove the cause, and then add `clear_faults=True`."
        if len(player.failed) == len(self.axes):
            return text
        who = "The other axes were" if player.failed else "The machine was"
        return f"{text} {who} stopped on the cam, at master {cycle % 1 * 360:.1f} deg."

    def _result_of(self, result: DriveResult, player: Player) -> DriveResult:
        monitor, timing, wires = (
            player.monitor,
            player.timing,
            [driver.wire for driver in self.drivers],
        )
        counts = [(w.sent_bytes, w.received_bytes, w.damaged, w.unanswered) for w in wires]
        return replace(
            result,
            passed=not player.interrupted and not monitor.mismatches.total(),
            moved=True,
            timing=timing,
            interrupted=player.interrupted,
            cycles=max(player.generator.newest.master_deg / 360, 0.0),
            device_s=timing.points * timing.period_ms / 1000,
            ticks_compared=monitor.compared.total(),
            mismatches=monitor.mismatches.total(),
            following_error={n: monitor.largest[n] for n in self.drives if n in monitor.largest},
            following_error_rms=monitor.rms,
            line=Traffic(*map(sum, zip(*counts, strict=True))),
            scenarios=monitor.scenarios(not player.interrupted) if self.options.hil else (),
        )


@contextmanager
def _deferred_interrupt(stop: threading.Event) -> Iterator[threading.Event]:
    """A signal that would end or suspend the program, and that it has no handler for, acts once
    the machine rests. Even Ctrl-Z would stop the motors dead and trip the watchdogs."""
    names = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    usual |= {getattr(signal, name): signal.SIG_DFL for name in names if hasattr(signal, name)}
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in usual if main and signal.getsignal(number) == usual[number]]
    caught = []

    def note(number: int, frame: object) -> None:
        caught.append(number)
        stop.set()

    for number in taken:
        signal.signal(number, note)
    try:
        yield stop
    finally:
        for number in taken:
            signal.signal(number, usual[number])
    for number in dict.fromkeys(caught):
        signal.raise_signal(number)
